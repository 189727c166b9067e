"""A program as a simulator: its words, its files, and what counts as an edit."""

import json
import os
import pickle
import subprocess
from pathlib import Path

import joblib
import numpy as np
import pytest
from support import column, rows, write

from zobench.errors import InputError
from zobench.simulators import Custom
from zobench.simulators.calling import Failure
from zobench.simulators.program import Program, split_command

# One step of central differences, which ends at the minimum of (a − 3)² + (b − 3)².
RUN = (
    "run problem=custom problem.x0=[1,2] problem.names=[a,b] estimator=co estimator.mu=1 budget=4 "
    "optimizer.step_size=0.5 evaluation.samples=1 evaluation.checkpoints=0 evaluation.checkpoint_samples=1"
)
LOSS = "awk '{print ($1 - 3) ^ 2 + ($2 - 3) ^ 2}'"
THROUGH_A_FILE = f'echo "$1 $2" > input.dat; sleep ${{PAUSE:-0.03}}; {LOSS} input.dat'


def script(name, text):
    write(name, f"#!/bin/sh\n{text}\n")
    Path(name).chmod(0o755)


def solutions(folder):
    return [json.loads(row["x"]) for row in rows(folder, "solutions.csv")]


def called(command, x=(1.5, 3.0), files=None, timeout=None, **args):
    return Program(command, ("a", "b"), args, timeout, files)(np.array(x), np.random.default_rng(0))


@pytest.fixture
def two_cores(monkeypatch):
    monkeypatch.setattr(joblib, "cpu_count", lambda: 2)


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("{a} {b:.0f} {b:d} {b:03d} --a={a:.2e}", ["1.5", "3", "3", "003", "--a=1.50e+00"]),
        ("{x:.2f} {x} v={x}", ["1.50", "3.00", "1.5", "3.0", "v=1.5 3.0"]),
        ("{a} {rate} {rate:.1f} {label:>4}", ["1.5", "2", "2.0", "  ab"]),
        ("{a} {{a}} {{c}} {{b:.0f}}", ["1.5", "{a}", "{c}", "{b:.0f}"]),
        ("""'{"a":{a},"b":{"c":1}}' '{print a?b:c}'""", ['{"a":1.5,"b":{"c":1}}', "{print a?b:c}"]),
        ("{a} {a:1} '{b: 2}' {a:1,b:2} {t:5s} {}", ["1.5", "{a:1}", "{b: 2}", "{a:1,b:2}", "{t:5s}", "{}"]),
    ],
)
def test_placeholders_are_filled_in_and_other_braces_stay(words, expected):
    script("sim", 'printf "%s\\n" "$@" > words; echo 0')
    called(f"./sim {words}", rate=2, label="ab")
    assert Path("words").read_text().splitlines() == expected


@pytest.mark.parametrize(
    ("word", "expected"),
    [
        ("{c}", "unknown placeholder"),
        ("{c:.0f}", "unknown placeholder"),
        ("{c:d}", "unknown placeholder"),
        ("{b:.0q}", "bad format"),
        ("{b:.2d}", "bad format"),
        ("{label:.2f}", "bad format"),
    ],
)
def test_a_wrong_placeholder_is_refused(word, expected):
    with pytest.raises(InputError, match=expected):
        Program(f"echo {{a}} {word}", ("a", "b"), {"label": "ab"}, None)


def test_a_fraction_is_not_passed_on_as_a_whole_number():
    with pytest.raises(Failure, match=r"not 1\.5\. Set problem.increment=1"):
        called("echo {a:d}")


@pytest.mark.parametrize(
    "path",
    [r"C:\sim\run.exe", r"data\in.txt", r"..\été\_1\.rc", r"\\host\share\a", r"runs\{a}", "C:\\runs\\"],
)
def test_a_windows_path_keeps_its_backslashes(path):
    assert split_command(f"sim '{path}' --in={path}") == ["sim", path, f"--in={path}"]


def test_escapes_work_as_in_a_posix_shell():
    words = r"""a\ b \"c\" "d\"e" f\\g \\n \$h \* 'i\\j\k' "l\m" it\'s"""
    expected = subprocess.check_output(["sh", "-c", f"printf '%s\\n' {words}"], text=True)
    assert split_command(words) == expected.splitlines()


@pytest.mark.parametrize("quote", ["", "'"])
def test_backslashes_pass_the_command_line(zobench, quote):
    script(r"C:\sim\run", 'printf "%s\\n" "$1" "$2" > words; echo 0')
    zobench(RUN, "seeds=1", rf"problem.command={quote}./C:\sim\run data\in.txt \\host\a {{x}}{quote}")
    assert Path("words").read_text().split() == [r"data\in.txt", r"\\host\a"]


def test_a_time_out_says_its_limit():
    with pytest.raises(Failure) as caught:
        called("sleep {b}", x=(0, 300), timeout=0.05)
    copy = pickle.loads(pickle.dumps(caught.value))
    assert isinstance(copy, Failure) and copy.seconds == 0.05
    assert str(copy).startswith("a time-out after 0.05 s")


def test_an_edit_to_a_program_on_path_makes_new_runs(zobench, monkeypatch):
    monkeypatch.setenv("PATH", f"{Path('bin').absolute()}:{os.environ['PATH']}")
    write("model.m", "")
    for words in ("{x}", "model.m {x}"):
        for loss in (1, 2):
            script("bin/sim", f"echo {loss}")
            zobench(RUN, "seeds=1", f"problem.command=sim {words}", out := f"out={len(words)}")
            assert column(out[4:], "obj", superseded="") == loss
        assert "1 reused" in zobench(RUN, "seeds=1", f"problem.command=sim {words}", out)


@pytest.mark.parametrize("command", ["python3 sim.py", "Rscript sim.R", "python3.12 sim"])
def test_a_script_counts_and_its_interpreter_does_not(monkeypatch, command):
    monkeypatch.setenv("PATH", str(Path("bin").absolute()))
    interpreter, file = command.split()
    script(f"bin/{interpreter}", "")
    write(file, "")
    assert list(Custom(command=f"{command} {{x}}", x0=[1]).checksums) == [file]


@pytest.mark.slow
def test_with_files_each_call_has_its_own_folder(zobench, two_cores, tmp_path):
    write("input.dat.tmpl", "{a} {b}\n")
    write("mesh/fine/cells", "1")
    script(
        "bin/sim", f"pwd >> {tmp_path}/folders; cat mesh/fine/cells > copy && sleep 0.03 && {LOSS} input.dat"
    )
    line = RUN, "seeds=2", "problem.command=bin/sim", "problem.files=[input.dat.tmpl,mesh]", "out=r"
    assert "working folder" not in zobench(*line, bare=True) and solutions("r") == [[3, 3]] * 2
    folders = Path("folders").read_text().split()
    assert len(set(folders)) == len(folders) > 8 and not any(map(os.path.exists, [*folders, "copy"]))
    assert "2 reused" in zobench(*line)
    for edited in ("mesh/fine/cells", "input.dat.tmpl"):
        write(edited, "{b} {a}")
        assert "2 reused" not in zobench(*line)


def test_a_template_keeps_all_but_its_placeholders(tmp_path):
    kept = b'int m[1][1] = {{0}}, v[] = {n}; if (a) {b++;}\r\n{"c": {"d": 1}} p {width:100%} caf\xe9 '
    Path("deck.tmpl").write_bytes(kept + b'{"a": {a}} {b:d} {{a}}')
    script("sim.sh", f"cp deck {tmp_path}/seen; echo 0")
    called("sh sim.sh", files=["deck.tmpl"])
    assert Path("seen").read_bytes() == kept + b'{"a": 1.5} 3 {a}'
    assert "{n}" in Custom(command="sh sim.sh", files="deck.tmpl", x0=[1, 2], names=["a", "b"]).notes[0]


def test_the_program_itself_may_be_a_template_and_files_may_lie_elsewhere(tmp_path_factory):
    write(outside := tmp_path_factory.mktemp("outside") / "factor", "4")
    script("sim.tmpl", "echo $(({b:d} * $(cat factor)))")
    assert called("./sim", files=["sim.tmpl", str(outside)]) == 12


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ("problem.files=[absent]", "no readable file or folder"),
        ("problem.files=[.]", "whole working folder"),
        ("problem.files=[deck,deck.tmpl]", "would both become deck"),
        ("problem.files=[deck.tmpl]", "unknown placeholder in deck.tmpl"),
        ("problem.files=[deck]", "never gets x"),
    ],
)
def test_wrong_files_are_refused(zobench, keys, expected):
    write("deck", "{a}")
    write("deck.tmpl", "{a} {c:.1f}")
    assert expected in zobench(RUN, "problem.command=echo", keys, status=2)


def test_a_file_that_is_edited_during_the_run_stops_it(zobench):
    write("level", "1")
    script("sim", f"cat level; echo 100 > {Path('level').resolve()}")
    keys = "problem.command=./sim {a}", "problem.files=[level]", "problem.on_failure=skip", "out=r"
    assert "level was changed during the run" in zobench(RUN, *keys, "seeds=1", status=1)


def test_a_rounded_number_is_never_minus_zero():
    script("sim", 'test "$1" = 0 && echo 1')
    assert called("./sim {a:.0f}", (-0.2, 0)) == 1
