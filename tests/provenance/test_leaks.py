"""A results folder is made to be handed on, so it holds only what the user has declared."""

import shutil
import stat
from pathlib import Path

import pytest
from support import column, rows, write

from zobench import minimize

SECRET = "s3cr3t-value"
RUN = "run problem=custom problem.x0=[1,2] estimator=co budget=4 seeds=1 out=r"
FUNCTION = f"{RUN} problem.function=sim.py:loss"


def copies():
    return {file.name: stat.S_IMODE(file.stat().st_mode) for file in Path("r/kept").glob("*/*")}


def leaks(folder="r"):
    files = [file for file in Path(folder).rglob("*") if file.is_file()]
    return [str(file) for file in files if SECRET.encode() in file.read_bytes() or SECRET in str(file)]


def private(name):
    write(name, SECRET)
    Path(name).chmod(0o600)


def test_what_the_simulator_merely_opens_is_not_copied_nor_left_in_a_rerun(zobench, monkeypatch):
    private("private/customers.csv")
    private("project/credentials.json")
    monkeypatch.chdir("project")
    write(
        "sim.py",
        "KEY = open('credentials.json').read()\nloss = lambda x: len(open('../private/customers.csv').read())",
    )
    assert "no copy of ../private/customers.csv, credentials.json" in zobench(FUNCTION)
    assert list(copies()) == ["sim.py"] and not leaks()
    assert "The figures are the same" in zobench("rerun r out=new") and not leaks("new")


@pytest.mark.parametrize("name", [".netrc", ".ssh/key", "link"])
def test_a_hidden_file_is_copied_only_through_depends_on_and_keeps_its_mode(zobench, name):
    private(".netrc")
    private(".ssh/key")
    Path("link").symlink_to(".netrc")
    write("sim.py", "loss = lambda x, auth: len(open(auth).read())")
    write("sim.sh", "echo 1")
    zobench(FUNCTION, f"problem.args.auth={name}")
    zobench(RUN, f"problem.command=sh sim.sh --auth={name} {{x}}")
    assert not leaks()
    zobench(FUNCTION, f"problem.args.auth={name}", f"problem.depends_on=[{name}]")
    assert copies()[Path(name).name] == 0o600


def test_a_file_that_a_key_names_is_copied_whatever_it_is_called(zobench):
    write("2022_21.csv", "1")
    Path("2022_21.csv").chmod(0o640)
    write("sim.py", "loss = lambda x, data: 1")
    zobench(FUNCTION, "problem.args.data=2022_21.csv")
    assert copies()["2022_21.csv"] == 0o640


def test_only_the_configs_that_were_composed_are_copied(zobench):
    for name in ("secrets.yaml", "db/prod.yaml", "problem/unused.yaml"):
        write(name, f"password: {SECRET}")
    write("estimator/mine.yaml", "defaults: [sph]\nN: 1")
    zobench("run --config-dir . estimator=mine problem=location budget=20 seeds=1 out=r")
    assert list(copies()) == ["mine.yaml"] and not leaks()


@pytest.mark.parametrize("choice", ["db=test", "+experiment=testing"])
def test_a_default_config_that_is_replaced_is_neither_copied_nor_missed(zobench, choice):
    write("conf/config.yaml", "defaults:\n- problem: location\n- db: prod\n- estimator: co\n- _self_")
    write("conf/experiment/testing.yaml", "# @package _global_\ndefaults:\n- override /db: test")
    write("conf/db/prod.yaml", f"password: {SECRET}")
    write("conf/db/test.yaml", "password: none")
    zobench("run -cd conf budget=20 seeds=1 out=r", choice)
    assert "test.yaml" in copies() and not leaks()
    shutil.rmtree("conf")
    assert "The figures are the same" in zobench("rerun r out=new")


ENV = "${oc.env:TOKEN}"
METHOD = """
from dataclasses import dataclass
from zobench.methods.two_point import Sphere
@dataclass(frozen=True, kw_only=True)
class Mine(Sphere):
    token: str = ""
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("problem", "keys", "shown"),
    [
        (f"args: {{token: '{ENV}'}}", "", {"problem.args": f'{{"token": "{ENV}"}}'}),
        (f"token: '{ENV}'", "", {"problem.token": ENV}),
        (f"token: ${{.other}}\nother: '{ENV}'", "", {"problem.token": ENV}),
        ("token: ${oc.decode:${oc.env:TOKEN}}", "", {"problem.token": "${oc.decode:${oc.env:TOKEN}}"}),
        ("token: ${key}\nurl: ${key}@${host}", f"+key={ENV} +host=h", {"problem.url": f"{ENV}@h"}),
        ("args: ${db}", f"+db.token={ENV} +db.port=1", {"problem.args": f'{{"token": "{ENV}", "port": 1}}'}),
        ("token: ${estimator.token}", f"estimator.token={ENV}", {"estimator.token": ENV}),
    ],
)
@pytest.mark.usefixtures("charts")
def test_a_value_from_the_environment_is_stored_as_its_interpolation(
    zobench, monkeypatch, problem, keys, shown
):
    write("sim.py", "loss = lambda x, token, **more: len(token)")
    write("conf/mine.py", METHOD)
    write("conf/estimator/mine.yaml", "_target_: mine.py:Mine\nN: 1")
    write("conf/problem/p.yaml", f"_target_: sim.py:loss\nx0: [1]\n{problem}")
    line, printed = f"run -cd conf problem=p estimator=mine budget=4 seeds=1 out=r {keys}", ""
    for token, count in ((SECRET, "1 new"), (f"{SECRET}-2", "1 new"), (SECRET, "1 reused")):
        monkeypatch.setenv("TOKEN", token)
        printed += (latest := zobench(line))
        assert count in latest and column("r", "obj", superseded="").tolist() == [len(token)]
    printed += zobench("report r") + zobench(line, "--cfg", "job")
    assert shown.items() <= rows("r")[0].items() and not leaks() and SECRET not in printed
    assert "1 reused" in zobench("run --config-path r")


def test_another_value_takes_out_the_runs_of_a_users_method_on_a_built_in_problem(zobench, monkeypatch):
    write("conf/mine.py", METHOD)
    write(
        "conf/estimator/mine.yaml", f"_target_: mine.py:Mine\nN: ${{oc.decode:${{oc.env:N}}}}\ntoken: '{ENV}'"
    )
    monkeypatch.setenv("N", "2")
    for token in (SECRET, f"{SECRET}-2"):
        monkeypatch.setenv("TOKEN", token)
        zobench("run -cd conf estimator=mine problem=location budget=20 seeds=1 out=r")
    assert [(row["N"], row["superseded"]) for row in rows("r")] == [("2", "true"), ("2", "")] and not leaks()


@pytest.mark.parametrize("length", [1, 40])  # a message cuts a long command short
@pytest.mark.parametrize(
    "keys",
    [
        ["problem.command=sh sim.sh {token} {x}", f"problem.args.token={ENV}"],
        [f"problem.command='sh sim.sh {ENV} {{x}}'"],
        ["problem.function=sim.py:loss", f"problem.args.token={ENV}"],
    ],
)
def test_no_failures_message_holds_it(zobench, monkeypatch, keys, length):
    monkeypatch.setenv("TOKEN", SECRET * length)
    write("sim.sh", 'echo "$1 is refused" >&2; exit 1')
    write("sim.py", "def loss(x, token): raise ValueError(f'{token} is refused')")
    printed = zobench(RUN, *keys, status=1)
    assert f"{ENV} is refused" in rows("r")[0]["message"] and not leaks() and SECRET not in printed


def test_a_file_that_the_environment_names_is_not_copied(zobench, monkeypatch):
    private("key.json")
    monkeypatch.setenv("TOKEN", "key.json")
    write("sim.py", "loss = lambda x, key: len(open(key).read())")
    zobench(FUNCTION, f"problem.args.key={ENV}")
    assert "The figures are the same" in zobench("rerun r out=new") and not leaks() and not leaks("new")


def test_a_checkpoint_holds_no_argument():
    Path("r").mkdir()
    minimize(lambda x, token: x @ x, [1.0], (SECRET,), budget=20, method="sph", checkpoint="r/c")
    assert Path("r/c").exists() and not leaks()


def test_a_failing_program_shows_no_secret_that_it_inherits(zobench, monkeypatch):
    monkeypatch.setenv("API_KEY", SECRET)
    write("run.sh", "set -x\nT=$API_KEY\nexit 3\n")
    zobench(RUN, "problem.command=sh run.sh {x}", status=1)
    assert "T=${oc.env:API_KEY}" in rows("r")[0]["message"] and not leaks()


def test_a_deployment_reads_its_methods_secret_from_the_environment(zobench, monkeypatch):
    write(
        "c/mine.py",
        "import os\nfrom dataclasses import dataclass\nfrom zobench.methods.two_point import Sphere\n"
        "@dataclass(frozen=True, kw_only=True)\nclass Mine(Sphere):\n    token: str = ''\n"
        "    def points(self, step):\n        assert self.token == os.environ['TOKEN']\n"
        "        return super().points(step)",
    )
    write("c/estimator/mine.yaml", "_target_: mine.py:Mine\nN: 1\ntoken: ${oc.env:TOKEN}")
    monkeypatch.setenv("TOKEN", SECRET)
    zobench("ask r -cd c estimator=mine problem.x0=[1,2] budget=20")
    zobench("ask r")
    assert not leaks()
    monkeypatch.delenv("TOKEN")
    assert "'TOKEN' not found" in zobench("ask r", status=2)
