"""An edit to anything that a run used makes it anew, and an untouched project reuses every run."""

import random
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, column, contents, process, rows, write

from zobench import ZobenchError, minimize

LIGHT = "evaluation.samples=2 evaluation.checkpoints=0 evaluation.checkpoint_samples=1"
RUN = f"run problem=custom problem.x0=[1,2] estimator=co budget=8 seeds=1 {LIGHT} out=r"
FUNCTION = f"{RUN} problem.function=sim.py:loss"
HEAD = """
import functools, itertools, os, sqlite3, subprocess, threading
from pathlib import Path
import numpy as np

def count():
    with open("calls", "a") as file:
        file.write(".")
"""
PYTHON = f"{sys.executable} -S"


@pytest.fixture
def zobench(zobench):
    """Of a key that is given twice, the later value counts."""

    def run(line, *more, **options):
        return zobench(*{word.partition("=")[0]: word for word in [*line.split(), *more]}.values(), **options)

    return run


def simulator(body, top=""):
    write("sim.py", f"{HEAD}\n{top}\ndef loss(x, rng, **args):\n    count()\n    {body}\n")


def calls():
    """Those since the last look."""
    made = len(Path("calls").read_text()) if Path("calls").exists() else 0
    write("calls", "")
    return made


def shown(folder="r"):
    return column(folder, "obj", superseded="", phase="final").tolist()


@pytest.mark.parametrize(
    "name", ["d.txt", "y.yml", "k.R", ".params", "2022_21.csv", ".cache/d", "../outside.txt", "r/d.txt"]
)
def test_an_edit_to_a_file_that_the_loss_opens(zobench, monkeypatch, name):
    Path("project").mkdir()
    monkeypatch.chdir("project")
    simulator(f"return float(Path({name!r}).read_text())")
    line = f"{FUNCTION} problem.verify=false"  # so that only the list can see it
    write(name, "1")
    zobench(line, "-m", "estimator=co,og")
    write(name, "2")
    assert f"{name} has changed" in zobench(line) and shown() == [2]
    write(name, "1")
    assert calls() and "2 reused" in zobench(line, "-m", "estimator=co,og")
    assert (shown(), calls()) == ([1, 1], 0)


@pytest.mark.parametrize(
    ("top", "value"),
    [
        ("LEVEL = float(np.loadtxt('d.txt'))", "LEVEL"),
        ("level = functools.cache(lambda: float(np.loadtxt('d.txt')))", "level()"),
        (
            "from concurrent.futures import ThreadPoolExecutor as T",
            "T().submit(lambda: np.loadtxt('d.txt')).result()",
        ),
        ("", "float(open('d.txt', 'r+').read())"),
    ],
)
def test_however_python_reads_it_and_whatever_the_arguments(zobench, top, value):
    simulator(f"return {value}", top)
    line = f"{FUNCTION} problem.verify=false -m"
    write("d.txt", "1")
    zobench(line, "problem.args.a=1,2")
    write("d.txt", "2")
    zobench(line, "problem.args.a=2")
    assert shown() == [2]
    assert "1 new, 1 reused" in zobench(line, "problem.args.a=1,2") and shown() == [2, 2]


def test_a_file_that_appears_or_goes(zobench):
    simulator("try:\n        return float(open('d.txt').read())\n    except OSError:\n        return 1")
    line = f"{FUNCTION} problem.verify=false"
    for out, levels in (("r", [1, 2]), ("s", [2, 1])):
        for level in levels:
            write("d.txt", "2") if level == 2 else Path("d.txt").unlink(missing_ok=True)
            zobench(line, f"out={out}")
            assert shown(out) == [level]


def test_a_file_that_one_argument_names_leaves_the_runs_of_the_others(zobench):
    simulator("return float(open(args['data']).read())")
    write("a.txt", "1")
    write("b.txt", "2")
    zobench(FUNCTION, "-m", "problem.args.data=a.txt,b.txt")
    write("a.txt", "3")
    assert "1 new, 1 reused" in zobench(FUNCTION, "-m", "problem.args.data=a.txt,b.txt")
    assert sorted(shown()) == [2, 3]


def test_the_data_of_a_users_method_renews_only_its_own_runs(zobench):
    write(
        "conf/mine.py",
        "from dataclasses import dataclass\nfrom zobench.methods.two_point import Sphere\n"
        "@dataclass(frozen=True, kw_only=True)\nclass Mine(Sphere):\n    UNUSED = open('w.txt').read()",
    )
    write("conf/estimator/mine.yaml", "_target_: mine.py:Mine\nN: 1")
    simulator("return x @ x")
    for line in (f"{FUNCTION} -m -cd conf", "run -m -cd conf problem=location budget=20 seeds=1 out=s"):
        write("w.txt", "1")
        zobench(line, "estimator=mine,og")
        write("w.txt", "2")
        assert "1 new, 1 reused" in zobench(line, "estimator=mine,og")
    assert len(shown("r")) == len(shown("s")) == 2


@pytest.mark.parametrize("problem", [FUNCTION, "run problem=location seeds=1 out=r"])
@pytest.mark.parametrize(
    ("name", "module"), [("mine", "mine.py:"), ("mine", "zobench.methods.two_point."), ("sph", "mine.py:")]
)
def test_an_edit_to_a_yamls_target(zobench, problem, name, module):
    simulator("return x @ x")
    write("conf/mine.py", "from zobench.methods.two_point import Gaussian, Sphere")
    line = f"{problem} -cd conf estimator={name} estimator.N=1"
    write(f"conf/estimator/{name}.yaml", f"_target_: {module}Sphere")
    zobench(line, "-m", "budget=8,10")
    write(f"conf/estimator/{name}.yaml", f"_target_: {module}Gaussian")
    assert "1 new" in zobench(line, "budget=8")
    zobench(line, "budget=8", "out=fresh")
    assert shown() == shown("fresh")


@pytest.mark.parametrize(
    ("words", "source", "file", "text", "verify"),
    [
        ("in.txt", "print(open(sys.argv[1]).read())", "in.txt", "{}", False),
        ("--in=in.txt", "print(open(sys.argv[1][5:]).read())", "in.txt", "{}", False),
        ("", "import helper; print(helper.level)", "helper.py", "level = {}", False),
        ("", "print(open('only.txt').read())", "only.txt", "{}", True),
    ],
)
def test_an_edit_to_what_a_program_reads(zobench, words, source, file, text, verify):
    write("prog.py", f"import sys\n{source}")
    line = RUN, "budget=4", f"problem.command={PYTHON} prog.py {words} {{x}}", f"problem.verify={verify}"
    write(file, text.format(1))
    zobench(*line)
    assert "1 reused" in zobench(*line)
    write(file, text.format(70))
    assert "2 new" in zobench(*line, "seeds=2") and shown() == [70, 70]


@pytest.mark.parametrize("keys", ["", "problem.common_random_numbers=true", "problem.vectorized=true"])
def test_an_environment_variable(zobench, monkeypatch, keys):
    simulator("return float(os.environ['LEVEL']) + 1e-3 * rng.normal(size=x.shape[:-1])")
    for level, expected in (("1", "1 new"), ("1", "1 reused"), ("5", "1 new"), ("1", "1 reused")):
        monkeypatch.setenv("LEVEL", level)
        assert expected in zobench(f"{FUNCTION} {keys}")
        assert shown() == pytest.approx([float(level)], abs=0.01)


def test_a_change_that_only_the_replay_sees_takes_other_methods_and_arguments_out(zobench, monkeypatch):
    simulator("return float(os.environ['LEVEL'])")
    monkeypatch.setenv("LEVEL", "1")
    zobench(FUNCTION, "-m", "estimator=co,og", "problem.args.a=1,2")
    monkeypatch.setenv("LEVEL", "2")
    zobench(FUNCTION, "estimator=sph", "estimator.N=1", "budget=10", "problem.args.a=1")
    assert shown() == [2]
    zobench(FUNCTION, "problem.args.a=2")
    assert shown() == [2, 2]


def test_a_slow_population_and_a_class_of_each_seed_are_replayed(zobench, monkeypatch):
    write(
        "sim.py",
        f"{HEAD}\nclass loss:\n    def __init__(self, rng): self.shift = rng.normal()\n"
        "    def draw(self, x, rng): count(); return x + self.shift + float(os.environ['LEVEL']) + rng.normal()\n"
        "    def loss(self, x, xi): return x @ xi",
    )
    line = f"{FUNCTION} problem.inertia=0.9 seeds=[3,4]"
    monkeypatch.setenv("LEVEL", "1")
    zobench(line)
    assert calls() and "2 reused" in zobench(line) and calls() == 2
    monkeypatch.setenv("LEVEL", "2")
    assert "2 new" in zobench(line)


@pytest.mark.slow
@pytest.mark.parametrize("n_jobs", [1, 2])
def test_an_edit_between_a_kill_and_the_resumption(zobench, n_jobs):
    kill = f"os.kill(os.getpid() if {n_jobs} == 1 else os.getppid(), 9)"
    simulator(
        f"os.path.getsize('calls') == 7 and {kill}; return ((x - float(open('d.txt').read())) ** 2).sum()"
    )
    line = f"{FUNCTION} problem.verify=false"
    write("d.txt", "1")
    assert process(*line.split(), f"n_jobs={n_jobs}").returncode == -9
    write("d.txt", "5")
    assert "d.txt has changed" in zobench(line)
    zobench(line, "out=fresh")
    assert shown() == shown("fresh")


def test_an_edit_during_a_run_stops_the_command_and_spoils_no_sample(zobench):
    editor = "os.path.getsize('calls') == 6 and subprocess.run('echo 5 > d.txt', shell=True)"
    simulator(f"{editor}; return ((x - float(open('d.txt').read())) ** 2).sum()")
    write("d.txt", "1")
    assert "d.txt was changed during the run" in zobench(FUNCTION, "problem.on_failure=skip", status=1)
    for level in ("5", "1"):
        write("d.txt", level)
        zobench(FUNCTION)
        zobench(FUNCTION, f"out=fresh{level}")
        assert shown() == shown(f"fresh{level}")


@pytest.mark.parametrize(
    "action",
    [
        "open('log', 'a').write(f'{len(open(\"log\").read())}')",
        "open(args['log'], 'a').write('.')",
        "subprocess.run(f'echo {x[0]} > log', shell=True); open('log').read()",
        "open('log').read(); subprocess.run('echo . >> log', shell=True)",
        "Path('new').write_text(open('log').read() + '.'); os.replace('new', 'log')",
        "db = sqlite3.connect('log'); db.executescript('create table if not exists t(a); insert into t values(1)')",
    ],
)
def test_an_untouched_project_that_keeps_a_log_reuses_every_run(zobench, action):
    simulator(f"{action}; return x @ x + rng.normal()")
    write("log", "")
    line = FUNCTION, "-m", "estimator=co,og", *(["problem.args.log=log"] if "args" in action else [])
    zobench(*line)
    for _ in range(2):
        assert calls() and "0 new, 2 reused" in zobench(*line) and Path("calls").read_text() == ".."
    assert calls() and "2 reused" in zobench(*line, "problem.verify=false") and not calls()


@pytest.mark.parametrize(
    "action",
    [
        "open(name, 'w').write('1'); open(name).read()",
        "os.system(f'echo 1 > {name}'); open(name).read(); os.remove(name)",
        "os.system(f'echo 1 > {name}'); open(name).read(); os.system(f'rm {name}')",
    ],
)
def test_a_temporary_file_for_each_call_is_not_listed(zobench, action):
    simulator(f"name = f'scratch-{{os.urandom(8).hex()}}'; {action}; return x @ x")
    assert "1 new" in zobench(FUNCTION) and "1 reused" in zobench(FUNCTION)
    assert not any("scratch" in file.read_text() for file in Path("r").rglob("*.json*"))


@pytest.mark.parametrize("exists", [False, True])
def test_a_program_that_writes_the_file_that_its_command_names(zobench, exists):
    write("sim.sh", 'echo "$2" >> "$1"; echo "$2"')
    if exists:
        write("log.txt", "")
    printed = [zobench(RUN, "problem.command=sh sim.sh log.txt {x1}") for _ in range(3)]
    assert ["1 reused" in each for each in printed] == [False, True, True]


@pytest.mark.parametrize(
    ("top", "noise"),
    [("", "np.random.default_rng().normal()"), ("DAYS = itertools.count()", "next(DAYS)")],
)
def test_a_simulator_that_does_not_repeat_itself_is_reused_and_says_so(zobench, top, noise):
    simulator(f"return x @ x + {noise}", top)
    zobench(FUNCTION)
    assert calls()
    for expected in (2, 0):
        printed = zobench(FUNCTION)
        assert "1 reused" in printed and printed.count("does not repeat") == 1 and calls() == expected


def test_counts_that_tie_by_chance_are_no_change(zobench):
    write("first", "")
    simulator(
        "return next(COUNTS)",
        "COUNTS = itertools.cycle([1, 1, 2] if os.path.exists('first') else [0, 0, 0, 3])",
    )
    zobench(FUNCTION, "evaluation.samples=6")
    Path("first").unlink()
    assert "1 reused" in zobench(FUNCTION, "evaluation.samples=6")


def test_a_simulator_that_now_fails_stops_the_command_and_loses_nothing(zobench, monkeypatch):
    simulator("return float(os.environ['LEVEL'])")
    monkeypatch.setenv("LEVEL", "1")
    zobench(FUNCTION)
    before = contents("r")
    monkeypatch.delenv("LEVEL")
    printed = zobench(FUNCTION, status=1)
    assert "KeyError" in printed and "problem.verify=false" in printed and contents("r") == before


@pytest.mark.usefixtures("charts")
def test_folders_of_two_versions_of_a_file_are_not_pooled(zobench):
    simulator("return float(open('d.txt').read())")
    for seed, (out, level) in enumerate({"a": "1", "b": "1", "c": "2"}.items()):
        write("d.txt", level)
        zobench(FUNCTION, f"out={out}", f"seeds=[{seed}]")
    zobench("report a b --out joint")
    assert "different versions of d.txt" in zobench("report a c --out joint", status=2)


def test_a_project_that_has_moved_reuses_its_runs(zobench, monkeypatch, tmp_path):
    write("data/d.txt", "1")
    Path("a").mkdir()
    monkeypatch.chdir("a")
    simulator(f"return float(open('{tmp_path}/data/d.txt').read())")
    zobench(FUNCTION)
    shutil.copytree(tmp_path / "a", tmp_path / "deep/er")
    monkeypatch.chdir(tmp_path / "deep/er")
    assert "1 reused" in zobench(FUNCTION)
    write(tmp_path / "data/d.txt", "2")
    assert "1 new" in zobench(FUNCTION, "problem.verify=false")


@pytest.mark.parametrize("is_edited", [False, True])
def test_the_runs_of_the_release_that_copied_every_file(zobench, monkeypatch, is_edited):
    shutil.copytree(ROOT / "tests/stored/results_4", "r")
    for name in ("code/sim.py", "code/conf/problem/plant.yaml", "lib/plant.py", "data/centre.txt"):
        write(name, next(Path("r/kept").glob(f"*/{Path(name).name}")).read_text())
    if is_edited:  # the replay cannot see this
        write("data/centre.txt", "2 3.0")
    monkeypatch.chdir("code")
    for expected in ("1 new" if is_edited else "1 reused", "1 reused"):
        assert expected in zobench("run -cd conf problem=plant estimator=co seeds=1 budget=12 out=../r")
    assert [row["estimator"] for row in rows("../r") if row["superseded"]] == ["co", "sph"] * is_edited


@pytest.mark.parametrize("seed", range(3))
def test_random_edits_leave_no_stale_figure(zobench, monkeypatch, seed):
    """Each source of the loss holds one of its decimal digits, so every figure tells which version it is of."""
    rng, digits = random.Random(seed), [1] * 8
    terms = "CODE", "helper.D", "AT_IMPORT", "cached()", "read('.params')", "late.D", "int(os.environ['D'])"
    terms += ("int(subprocess.check_output(['cat', 'unseen']))",)
    top = (
        "import helper, importlib, sys\nsys.path.append('lib')\nread = lambda name: int(open(name).read())\n"
        "AT_IMPORT, cached = read('a.yml'), functools.cache(lambda: read('data/b.csv'))\n"
    )
    total = " + ".join(f"10**{place} * {term}" for place, term in enumerate(terms))

    def save():
        simulator(
            f"late = importlib.import_module('LATE'.lower()); return {total}", f"{top}CODE = {digits[0]}"
        )
        for place, name in {
            1: "helper.py",
            2: "a.yml",
            3: "data/b.csv",
            4: ".params",
            5: "lib/late.py",
        }.items():
            write(name, "D = " * name.endswith(".py") + str(digits[place]))
        monkeypatch.setenv("D", str(digits[6]))
        write("unseen", str(digits[7]))

    paid = set()
    for _ in range(12):
        for place in rng.sample(range(8), rng.choice([0, 1, 1, 2])):
            digits[place] = 3 - digits[place]
        save()
        words = f"estimator={rng.choice(['co', 'og'])}", f"seeds=[{rng.randrange(2)}]", "budget=4"
        printed = zobench(FUNCTION, *words)
        assert set(shown()) == {sum(digit * 10**place for place, digit in enumerate(digits))}
        assert ("1 reused" in printed) == ((*digits, words) in paid)
        paid.add((*digits, words))


def bowl(centre, noise=lambda rng: rng.normal()):
    return lambda x, rng: ((x - centre) ** 2).sum() + noise(rng)


def resumed(function, **more):
    return minimize(function, [1.0, 1.0], **{"budget": 40, "method": "sph", "checkpoint": "c"} | more)


@pytest.mark.parametrize("budget", [40, 80])
def test_a_checkpoint_refuses_another_function(budget):
    before = resumed(bowl(3)).x.tolist()
    with pytest.raises(ZobenchError, match="another function"):
        resumed(bowl(7), budget=budget)
    assert resumed(bowl(3)).x.tolist() == before and Path("c").read_text().count('"budget"') == 1


def test_a_checkpoint_of_a_function_that_does_not_repeat_itself_goes_by_its_code():
    def first(x):
        return x @ x + np.random.default_rng().normal()

    def second(x):
        return x.sum() + np.random.default_rng().normal()

    before = resumed(first).x.tolist()
    with pytest.warns(RuntimeWarning, match="does not repeat"):
        assert resumed(first).x.tolist() == before
    with pytest.raises(ZobenchError, match="another function"):
        resumed(second)


def test_a_checkpoint_refuses_an_edited_file_but_not_one_that_the_callback_reads():
    def loss(x):
        return x @ x + float(Path("d.txt").read_text())

    for text in ("a", "b"):
        write("d.txt", "1")
        write("stop", text)
        resumed(loss, callback=lambda x: Path("stop").read_text())
    write("d.txt", "1.0")
    with pytest.raises(ZobenchError, match=r"another d\.txt"):
        resumed(loss, verify=False)


@pytest.mark.parametrize(
    ("limit", "edit"),
    [
        ("float(os.environ['CAP'])", lambda cap, patch: patch.setenv("CAP", cap)),
        ("float(subprocess.check_output(['cat', 'cap.txt']))", lambda cap, patch: write("cap.txt", cap)),
        (
            "min(float(open(f).read()) for f in glob.glob('caps/*.txt'))",
            lambda cap, patch: write(f"caps/{cap}.txt", cap),
        ),
    ],
)
def test_a_limit_that_changes_only_some_samples(zobench, monkeypatch, limit, edit):
    simulator(f"return x[0] + 100 * (x[0] > {limit})", "import glob")
    line = f"{FUNCTION} budget=40 estimator.mu=0.001 optimizer.step_size=0.1"  # x₁ falls from 1 to 0
    edit("9", monkeypatch)
    zobench(line)
    assert calls() and "1 reused" in zobench(line) and calls() == 2
    edit("0.85", monkeypatch)
    assert "1 new" in zobench(line)


def test_a_checkpoint_is_refused_for_a_function_that_differs_only_in_part():
    def plain(x):
        return x[0]

    def limited(x):
        return x[0] + 100 * (x[0] > 0.85)

    options = {"method": "co", "mu": 0.001, "step_size": 0.1, "budget": 20, "checkpoint": "log"}
    minimize(plain, [1.0], **options)
    with pytest.raises(ZobenchError, match="another function"):
        minimize(limited, [1.0], **options)
