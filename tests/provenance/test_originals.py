"""No command changes a file of the user's that lies outside its results."""

import os
import shutil
import sqlite3
from pathlib import Path

import pytest
from support import ROOT, write

from zobench.provenance import keeping

RUN = "run problem=custom problem.x0=[1,2] estimator=co budget=4 seeds=1 evaluation.samples=1 out=r"
FUNCTION = "problem.function=sim.py:loss"


@pytest.fixture
def note(tmp_path, monkeypatch):
    """A file two folders above the project."""
    write("note.txt", "")
    Path("a/project").mkdir(parents=True)
    monkeypatch.chdir("a/project")
    monkeypatch.setenv("HOME", str(tmp_path))
    return tmp_path / "note.txt"


@pytest.mark.slow
def test_a_rerun_points_every_path_inside(zobench, note, monkeypatch):
    paths = [
        f"'{note}'",
        "path",
        "'../../note.txt'",
        "os.path.expanduser('~/note.txt')",
        "settings['log']",
        "other",
    ]
    write(
        "sim.py",
        "import json, os, pathlib\ndef loss(x, path, other, file):\n    settings = json.load(open(file))\n"
        f"    for each in [{', '.join(paths)}, pathlib.Path(__file__).parents[2] / 'note.txt']:\n"
        "        open(each, 'w').write('spoilt')\n    return x @ x",
    )
    write("settings.json", f'{{"log": "{note}"}}')
    monkeypatch.setenv("OTHER", str(note))
    keys = (
        f"problem.args.path={note}",
        "problem.args.file=settings.json",
        "problem.args.other=${oc.env:OTHER}",
    )
    zobench(RUN, FUNCTION, *keys)
    write(
        "sim.sh",
        f'for f in "$1" "${{2#-o}}" {note} $HOME/note.txt; do echo >"$f"; done; cd ..; cd ..; echo >note.txt; echo 1',
    )
    zobench(RUN, f"problem.command=sh sim.sh {note} -o{note} {{x}}")
    note.write_text("mine")
    assert "The figures are the same" in zobench("rerun r out=../new")
    assert note.read_text() == "mine"


def test_a_path_that_no_text_shows_is_not_written_either(zobench, note):
    write(
        "sim.py", "import pathlib\nloss = lambda x: (pathlib.Path.home() / 'note.txt').write_text('spoilt')"
    )
    zobench(RUN, FUNCTION)
    note.write_text("mine")
    zobench("rerun r out=new", status=1)
    assert note.read_text() == "mine" and f"{note} is outside" in Path("new/results.csv").read_text()


def test_a_large_database_is_copied_and_not_linked(zobench, monkeypatch):
    monkeypatch.setattr(keeping, "MOST_BYTES", 1000)
    sqlite3.connect("big.db").executescript("create table t(a)")
    write(
        "sim.py",
        "import sqlite3\ndef loss(x, db):\n"
        "    sqlite3.connect(db).executescript('insert into t values(1)')\n    return 1",
    )
    zobench(RUN, FUNCTION, "problem.args.db=big.db")
    before = Path("big.db").read_bytes()
    assert "The figures are the same" in zobench("rerun r out=new")
    assert Path("big.db").read_bytes() == before and not any(map(os.path.islink, Path("new").rglob("*")))


def test_a_rerun_names_every_input_that_it_lacks_before_it_starts(zobench):
    write("sim.py", "loss = lambda x: len(open('a.txt').read() + open('b.txt').read())")
    for name in ("a.txt", "b.txt"):
        write(name, "1")
    zobench(RUN, FUNCTION)
    for name in ("a.txt", "b.txt"):
        Path(name).unlink()
    assert "a.txt, b.txt" in zobench("rerun r out=new", status=2) and not Path("new").exists()


@pytest.mark.slow
def test_the_rerun_of_a_folder_without_copies_leaves_the_working_folder_alone(zobench):
    shutil.copytree(ROOT / "tests/stored/project_3", ".", dirs_exist_ok=True)
    write("calls.txt", "mine")
    assert "for all of its 3 runs" in zobench("rerun results_3 out=new")
    assert Path("calls.txt").read_text() == "mine"


def test_a_run_into_the_working_folder_deletes_only_its_own_leftovers(zobench):
    mine = ["draft.unfinished", "notes/draft.unfinished", "traces.unfinished", "samples/survey.progress"]
    for name in [*mine, leftover := f"{'0a' * 8}.unfinished"]:
        write(name, "mine")
    zobench("run problem=location budget=20 seeds=1 out=.")
    assert all(map(os.path.exists, mine)) and not Path(leftover).exists()
    write("other/.lock", "mine")
    zobench("run problem=location budget=20 seeds=1 out=other")
    assert Path("other/.lock").read_text() == "mine"
