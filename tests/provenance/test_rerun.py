"""A results folder, moved away from a project that is then deleted, reruns to the same figures."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT, ZOBENCH, process, rows, write

from zobench.provenance import keeping

SMALL = "seeds=1 budget=12 n_jobs=1"
CUSTOM = f"run problem=custom problem.x0=[1,1] estimator=co {SMALL}"
ESTIMATOR = """
from dataclasses import dataclass
from zobench.methods.two_point import Sphere
from tools.scales import SCALE

@dataclass(frozen=True, kw_only=True)
class {name}(Sphere):
    N: int = SCALE
"""
SIMULATOR = """
import sys
from pathlib import Path
import numpy as np

HERE = Path(__file__).resolve().parent
sys.path.append(str(HERE.parent / "lib"))
from plant import rate
CENTRE = np.loadtxt(HERE.parent / "data" / "centre.txt")

def loss(x, rng):
    from late import shift
    Path("logs/last.txt").write_text("called")
    return rate * ((x - CENTRE) ** 2).sum() + shift + float(Path("../data/offset.txt").read_text()) + rng.normal()
"""


def give(line, *more, cwd="project", status=0, **variables):
    done = process(*line.split(), *more, cwd=cwd, env=os.environ | variables)
    assert done.returncode == status and "Traceback" not in done.stderr, done.stdout + done.stderr
    return done.stdout + done.stderr


def figures(folder):
    """Each run that the report shows, with its solution."""
    solutions = {row["run_id"]: row["x"] for row in rows(folder, "solutions.csv")}
    return sorted(
        (
            row["estimator"],
            row["phase"],
            row["seed"],
            row["status"],
            row["obj"],
            solutions.get(row["run_id"], ""),
        )
        for row in rows(folder)
        if not row["superseded"]
    )


def rerun_alone(*more):
    """All that is left of the project is its results folder, under another name."""
    shutil.move("project/r", "a referee's copy")
    shutil.rmtree("project")
    printed = give("rerun", "a referee's copy", "out=new", *more, cwd=".")
    assert figures("new") == figures("a referee's copy") and "The figures are the same" in printed
    return printed


def history(folder):
    return json.loads(Path(folder, "manifest.json").read_text())["history"]


@pytest.mark.slow
def test_own_configs_methods_and_data_with_an_edit_between_two_commands():
    shutil.copytree(ROOT / "examples/my_configs", "project/conf")
    write("project/conf/mine.py", ESTIMATOR.format(name="Mine"))
    write("project/conf/tools/scales.py", "SCALE = 2")
    write("project/conf/estimator/mine.yaml", "_target_: mine.py:Mine")
    write("project/data/prices.csv", "item,price\ntea,2\ncake,3\n")
    sweep = "set: {problem.prices: data/prices.csv, optimizer: sign}\ngrid: {estimator: [mine, forward]}\n"
    write("project/conf/sweep/s.yaml", sweep + "tune: {trials: 1, grid: {estimator.mu: [0.1, 0.2]}}")
    give(f"run -cd conf sweep=s {SMALL} out=r")
    write("project/conf/sweep/s.yaml", "grid: {problem: desk, estimator: forward, estimator.N: 3}")
    give(f"run -cd ../conf sweep=s {SMALL} out=../r", cwd="project/data")
    printed = rerun_alone()
    assert len(figures("new")) == 7
    listed = printed.partition("Command 1 of 2")[0]
    assert all(
        f"code: {name}" in listed for name in ("conf/mine.py", "conf/tools/scales.py", "../conf/desk.py")
    )
    assert "data: data/prices.csv" in listed and "have the same versions" in listed
    assert str(Path.cwd()) not in Path("a referee's copy/manifest.json").read_text()


@pytest.mark.slow
@pytest.mark.parametrize("n_jobs", [1, 2])
def test_all_that_a_simulator_loads_and_reads(n_jobs):
    write("project/code/sim.py", SIMULATOR + "\nopen('.token').read()\nimport on_path")
    for name, text in {
        "lib/plant.py": "rate = 2",
        "lib/late.py": "shift = 1",
        "more/on_path.py": "",
        "data/centre.txt": "2 3",
        "data/offset.txt": "5",
        "data/unused.txt": "",
        "code/.token": "",
        "code/logs/old.txt": "",
    }.items():
        write(f"project/{name}", text)
    line = f"{CUSTOM} problem.function=sim.py:loss out=../r"
    line += " problem.depends_on=[.token,../data/centre.txt,../data/offset.txt]"
    path = os.pathsep.join(["../more", os.environ.get("PYTHONPATH", "")])
    for _ in range(n_jobs):  # the second time it makes no call, and so reads less
        give(line.replace("n_jobs=1", f"n_jobs={n_jobs}"), cwd="project/code", PYTHONPATH=path)
    (record,) = history("project/r")
    assert not {"../data/unused.txt", "logs/last.txt"} & set(record["kept"]["files"])
    rerun_alone()


@pytest.mark.slow
def test_each_command_gets_the_version_that_it_had():
    write("project/sim.py", "def loss(x):\n    return ((x - 2) ** 2).sum()")
    give(f"{CUSTOM} problem.function=sim:loss out=r")
    write("project/sim.py", "def loss(x):\n    return 1 / 0")
    give(f"{CUSTOM} problem.function=sim:loss out=r", status=1)
    write("project/sim.py", "import os\ndef loss(x):\n    os._exit(9)")
    give(f"{CUSTOM} problem.function=sim:loss out=r", status=9)
    write("project/sim.py", "def loss(x):\n    return ((x - 3) ** 2).sum()")
    give(f"{CUSTOM} problem.function=sim:loss out=r")
    assert rerun_alone().count("It is left out: it was stopped") == 1
    assert [row["obj"] for row in rows("new")] == [row["obj"] for row in rows("a referee's copy")]
    give("rerun new out=newer", cwd=".")
    assert figures("newer") == figures("new")


@pytest.mark.slow
def test_absolute_paths_and_links_lead_to_the_copies():
    top = Path("project").resolve()
    write("project/store/v1/centre.txt", "2")
    Path("project/data").symlink_to("store/v1")
    write("project/lib/plant.py", "rate = 2")
    write(
        "project/sim.py",
        f"import os, sys\nsys.path.append('{top}/lib')\nfrom plant import rate\n"
        f"A = float(open('{top}/data/centre.txt').read())\n"
        "B = float(open(os.path.dirname(__file__) + '/data/centre.txt').read())\n"
        "def loss(x):\n    return rate * ((x - A) ** 2).sum() + B",
    )
    write(
        "project/conf/problem/p.yaml",
        f"_target_: {top}/sim.py:loss\nx0: [1, 1]\ndepends_on: {top}/data/centre.txt",
    )
    give(f"run -cd {top}/conf problem=p estimator=co {SMALL} out={top}/r")
    give(f"run -cd {top}/conf problem=p estimator=og {SMALL} out=../r", cwd="project/lib")
    write("project/p.csv", "2\n3\n")
    give(f"run problem.prices=~/p.csv estimator=og {SMALL} out=r", HOME=str(top))
    assert "will lead to the copies" in rerun_alone()
    assert len({row["case_id"] for row in rows("new")}) == 2 and not top.exists()


@pytest.mark.slow
def test_a_program_with_its_script_templates_and_folders():
    write("project/bin/sim", '#!/bin/sh\ntouch output/x; exec python "$@"')
    Path("project/bin/sim").chmod(0o755)
    write(
        "project/model.py", "from helper import centre\nprint((float(open('in.txt').read()) - centre) ** 2)"
    )
    write("project/helper.py", "centre = 2")
    write("project/in.txt.tmpl", "{x1}")
    Path("project/output").mkdir()
    path = os.pathsep.join([str(Path("project/bin").resolve()), str(Path(sys.executable).parent), os.defpath])
    line = f"{CUSTOM} problem.files=[in.txt.tmpl,output] evaluation.samples=1 evaluation.checkpoints=0 out=r"
    give(line, "problem.command=sim model.py", PATH=path)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PATH", path.partition(os.pathsep)[2])
        rerun_alone()


def test_a_config_is_kept_that_a_defaults_list_names_and_the_command_overrides(zobench):
    write("conf/config.yaml", "defaults: [{estimator: mine}]")
    write("conf/estimator/mine.yaml", "defaults: [sph]")
    zobench(f"run -cp conf estimator=og problem=location {SMALL} out=r")
    shutil.rmtree("conf")
    assert "The figures are the same" in zobench("rerun r out=new")


def test_what_differs_is_said_before_anything_runs(zobench):
    write("p.csv", "1\n2\n")
    zobench(f"run problem.prices=p.csv {SMALL} estimator=og out=r")
    manifest = json.loads(Path("r/manifest.json").read_text())
    manifest["history"][0]["versions"]["numpy"] = "1.0"
    write("r/manifest.json", json.dumps(manifest))
    (copy,) = Path("r/kept").glob("*/p.csv")
    copy.write_text("1\n3\n")
    said = zobench("rerun r --dry-run")
    assert (
        "numpy: 1.0 then" in said
        and "differs from the p.csv" in said
        and {file.name for file in Path().iterdir()} == {"p.csv", "r"}
    )
    assert "1 of the 1 run in r came out otherwise" in zobench("rerun r out=new", status=1)
    copy.unlink()
    assert "differs from the p.csv" not in zobench("rerun r --dry-run")
    Path("p.csv").unlink()
    assert "not here either: p.csv" in zobench("rerun r out=other", status=2) and not Path("other").exists()


def test_a_large_file_is_named_and_taken_from_the_working_folder(zobench, monkeypatch):
    monkeypatch.setattr(keeping, "MOST_BYTES", 3)
    write("p.csv", "1\n2\n")
    assert "r has no copy of p.csv" in zobench(f"run problem.prices=p.csv {SMALL} estimator=og out=r")
    assert not Path("r/kept").exists() and "The figures are the same" in zobench("rerun r out=new")
    write("p.csv", "1\n2\n3\n")
    assert "p.csv differs" in zobench("rerun r --dry-run")
    Path("p.csv").unlink()
    assert "not here either: p.csv" in zobench("rerun r --dry-run", status=2)


@pytest.mark.slow
def test_hidden_files_and_the_papers_data_are_not_kept(zobench, real_data):
    write(".env", "1")
    write("reader.py", "import yaml\nKEY = open('.env').read()\nfrom zobench.methods.two_point import Sphere")
    write("conf/estimator/e.yaml", "_target_: reader.py:Sphere")
    zobench(f"run -m -cd conf estimator=e problem=pricing,credit problem.week=8 {SMALL} estimator.N=1 out=r")
    assert {file.name for file in Path("r/kept").glob("*/*")} == {"reader.py", "e.yaml"}
    assert "PyYAML" in history("r")[0]["packages"]


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("r", "needs a new folder"),
        ("r out=r", "is there already"),
        ("r out=r/results.csv", "is there already"),
        ("r out=new seeds=3", "changes no setting"),
        ("absent out=new", "is not a folder"),
        ("shop out=new", "belongs to `zobench ask`"),
    ],
)
def test_what_is_refused(zobench, words, expected):
    shutil.copytree(ROOT / "tests/stored/results_2", "r")
    write("shop/deployment.json", "{}")
    assert expected in zobench(f"rerun {words}", status=2) and not Path("new").exists()


def test_a_damaged_manifest_writes_nothing_outside_the_new_folder(zobench):
    write("p.csv", "1\n2\n")
    zobench(f"run problem.prices=p.csv {SMALL} estimator=og out=r")
    write(
        "r/manifest.json",
        Path("r/manifest.json").read_text().replace('"p.csv": "', f'"{"../" * 30}p.csv": "'),
    )
    assert "outside the new folder" in zobench("rerun r out=new", status=2)
    assert Path("p.csv").read_text() == "1\n2\n"


@pytest.mark.slow
def test_a_folder_of_an_earlier_release_takes_its_files_from_the_working_folder():
    shutil.copytree(ROOT / "tests/stored/project_3", "project")
    printed = give("rerun project/results_3 out=lost", cwd=".", status=1)
    assert "0.3.0 kept no configs, code or data" in printed and "queue_sim.py" in printed
    assert "work in the folder where it was given" in printed
    assert "for all of its 3 runs" in give("rerun results_3 out=new")


def test_the_stored_folder_that_keeps_its_files():
    shutil.copytree(ROOT / "tests/stored/results_4", "r")
    assert "for all of its 2 runs" in give("rerun r out=new", cwd=".")


def test_a_multirun_of_a_release_that_tuned_no_step_size(zobench):
    shutil.copytree(ROOT / "tests/stored/project_4/multirun", "r")
    assert "for all of its 4 runs" in give("rerun r out=new", cwd=".")
    zobench("run --config-path r out=repeated")
    zobench("run --config-path new out=again")
    figures = [[float(row["obj"]) for row in rows(folder)] for folder in ("r", "new", "repeated", "again")]
    assert figures[1:] == [pytest.approx(figures[0], rel=1e-9)] * 3


@pytest.mark.slow
def test_a_stopped_rerun_ends_its_command_and_goes_on(tmp_path):
    waiting = (
        "import os, time\ndef loss(x):\n    while os.environ.get('WAIT'):\n        print('in', flush=True)\n"
    )
    write("project/sim.py", waiting + "        time.sleep(0.1)\n    return x @ x")
    give(f"{CUSTOM} problem.function=sim.py:loss out=r")
    words = [*ZOBENCH, "rerun", "project/r", "out=new"]
    with subprocess.Popen(words, stdout=subprocess.PIPE, text=True, env=os.environ | {"WAIT": "1"}) as rerun:
        assert "in\n" in rerun.stdout
        rerun.terminate()
        rerun.stdout.read()  # it ends only once the command has, too
    assert rerun.returncode == 143
    assert "The figures are the same" in give("rerun project/r out=new", cwd=".")


@pytest.mark.usefixtures("charts")
def test_methods_that_an_edit_outdates_are_named_with_the_command_that_renews_them(zobench):
    write("tools/scales.py", "SCALE = 2")
    write("methods.py", ESTIMATOR.format(name="First"))
    for name in ("first", "second"):
        write(f"conf/estimator/{name}.yaml", f"_target_: methods.py:{name.title()}")
    line = f"run -m -cd conf problem=location problem.dimension=2 {SMALL} out=r"
    zobench(line, "estimator=co")
    zobench(line, "estimator=first,og")
    write("methods.py", ESTIMATOR.format(name="First") + ESTIMATOR.format(name="Second"))
    for printed in (zobench(line, "estimator=second"), zobench("report r")):
        assert " ".join(printed.split()).count("To renew them") == 1
        assert "The runs of first are left out" in " ".join(printed.split())
        assert f"zobench {line} estimator=first,og" in " ".join(printed.split())
    assert "renew" not in zobench(line, "estimator=first")
    assert {row["estimator"] for row in rows("r") if not row["superseded"]} == {"co", "og", "first", "second"}
