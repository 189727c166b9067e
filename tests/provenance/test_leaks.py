"""A results folder is made to be handed on, so it holds only what the user has declared."""

import stat
from pathlib import Path

import pytest
from support import write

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


@pytest.mark.xfail(strict=True, reason="composition still reads every YAML of a config folder")
def test_only_the_configs_that_were_composed_are_copied(zobench):
    for name in ("secrets.yaml", "db/prod.yaml", "problem/unused.yaml"):
        write(name, f"password: {SECRET}")
    write("estimator/mine.yaml", "defaults: [sph]\nN: 1")
    zobench("run --config-dir . estimator=mine problem=location budget=20 seeds=1 out=r")
    assert list(copies()) == ["mine.yaml"] and not leaks()


@pytest.mark.xfail(strict=True, reason="configs and columns still hold the resolved value")
@pytest.mark.usefixtures("charts")
def test_a_value_from_the_environment_is_stored_as_its_interpolation(zobench, monkeypatch):
    write("sim.py", "loss = lambda x, token: len(token)")
    write("conf/problem/p.yaml", '_target_: sim.py:loss\nx0: [1]\nargs: {token: "${oc.env:TOKEN}"}')
    for token in (SECRET, f"{SECRET}-2"):
        monkeypatch.setenv("TOKEN", token)
        assert f" {len(token)}.0" in zobench("run -cd conf problem=p estimator=co budget=4 seeds=1 out=r")
    zobench("report r")
    assert not leaks()


def test_neither_logs_nor_the_manifest_nor_a_failures_message_hold_an_argument(zobench, monkeypatch):
    monkeypatch.setenv("TOKEN", SECRET)
    write("sim.sh", "echo >> calls; test $(wc -l < calls) -lt 3 && echo 1")
    printed = zobench(
        RUN, "problem.command=sh sim.sh {token} {x}", "problem.args.token=${oc.env:TOKEN}", status=1
    )
    assert "sim.sh '{token}'" in printed and not leaks("r/samples") and "r/manifest.json" not in leaks()


def test_a_checkpoint_holds_no_argument():
    Path("r").mkdir()
    minimize(lambda x, token: x @ x, [1.0], (SECRET,), budget=20, method="sph", checkpoint="r/c")
    assert Path("r/c").exists() and not leaks()
