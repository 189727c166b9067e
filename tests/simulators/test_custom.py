from pathlib import Path

import pytest
from support import column, contents, rows, write

RUN = "run problem=custom problem.function=sim.py:loss problem.x0=[1,2] estimator=sph budget=40 out=r"


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ("return float('nan')", ["returned nan at x = [", "sim.py, line 1"]),
        ("return x", ["shape (2,) in place of one number", "sim.py, line 1"]),
        ("x.sum()", ["None, which is not a number"]),
        ("return 1 / 0", ["failed at x = [", "ZeroDivisionError", "sim.py, line 2", "return 1 / 0"]),
        ("raise SystemExit(0)", ["SystemExit"]),
    ],
)
def test_a_faulty_function_is_reported_with_the_point_and_the_line(zobench, body, expected):
    write("sim.py", f"def loss(x, rng):\n    {body}\n")
    printed = zobench(RUN, "seeds=1", status=1)
    assert all(part in printed for part in expected), printed


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("def loss(x, rng, rate): return 0", "called as loss(x, rng)"),
        ("def los(x, rng): return 0", "Did you mean 'los'"),
        ("def loss(x, rng) return 0", "SyntaxError"),
        ("import absent_module", "absent_module"),
        ("class loss:\n def draw(self, x, rng): return 0", "needs the two methods"),
    ],
)
def test_a_wrong_form_is_refused_before_anything_runs(zobench, source, expected):
    write("sim.py", source)
    assert expected in zobench(RUN, status=2)
    assert not Path("r").exists()


def test_one_failing_run_leaves_the_others_and_is_retried(zobench):
    source = (
        "import os\ndef loss(x, rng):\n    assert x[0] < 50 or os.path.exists('mended')\n    return x @ x\n"
    )
    write("sim.py", source)
    line = f"{RUN} -m estimator.mu=0.1,1000 seeds=2"
    assert "2 of the runs failed" in zobench(line, status=1)
    assert [row["status"] for row in rows("r")] == ["ok", "ok", "error", "error"]
    write("mended", "")
    assert "2 new, 2 reused" in zobench(line)


def test_an_edit_to_an_imported_file_makes_new_runs_and_keeps_the_old(zobench):
    write("sim.py", "from shop_costs import LEVEL\ndef loss(x, rng):\n    return LEVEL\n")
    for level in (1, 2):
        write("shop_costs.py", f"LEVEL = {level}\n")
        assert "1 new, 0 reused" in zobench(RUN, "seeds=1")
    assert column("r", "obj", superseded="true").tolist() == [1]
    assert column("r", "obj", superseded="").tolist() == [2]


def test_global_random_numbers_are_seeded_too(zobench):
    write(
        "sim.py",
        "import random, numpy\ndef loss(x, rng):\n    return random.random() + numpy.random.rand()\n",
    )
    zobench(RUN, "seeds=2")
    zobench(RUN.replace("out=r", "out=s"), "seeds=[1]")
    assert contents("s").items() <= contents("r").items()


def test_every_deployed_point_is_inside_the_box(zobench):
    write(
        "sim.py", "def loss(x, rng):\n    assert 0.5 <= x.min() and x.max() <= 2\n    return 100 * x.sum()\n"
    )
    zobench(RUN.replace("sph", "sph,co,og,auto"), "-m", "problem.lower=0.5", "problem.upper=2", "seeds=1")
    assert [row["status"] for row in rows("r")] == ["ok"] * 4


def test_a_class_with_any_kind_of_draw(zobench):
    write(
        "sim.py",
        "class loss:\n    def __init__(self, top): self.top = top\n"
        "    def draw(self, x, rng): return {'level': self.top}\n"
        "    def loss(self, x, xi): return xi['level']\n",
    )
    zobench(RUN.replace("sph", "ogvr"), "problem.args.top=7", "seeds=1")
    assert column("r", "obj").tolist() == [7]
    assert "needs the gradient" in zobench(RUN.replace("sph", "rgd"), "problem.args.top=7", status=2)


@pytest.mark.parametrize("member", ["__init__(self)", "metrics(self, x)", "objective(self, x)"])
def test_a_class_that_exits_is_an_error_and_no_silent_success(zobench, member):
    methods = "    def draw(self, x, rng): return 0\n    def loss(self, x, xi): return x @ x\n"
    write("sim.py", f"import sys\nclass loss:\n{methods}    def {member}: sys.exit()\n")
    assert "SystemExit" in zobench(RUN, "seeds=1", status=1)


def test_an_estimator_that_exits_is_an_error_too(zobench):
    write("c/estimator/quits.yaml", "_target_: quits.py:Quits\n")
    write(
        "c/quits.py",
        "from zobench.methods.two_point import Gaussian\n"
        "class Quits(Gaussian):\n    def gradient(self, *arguments): raise SystemExit(0)\n",
    )
    printed = zobench("run --config-dir c estimator=quits problem=location budget=40 seeds=1", status=1)
    assert "Quits.gradient raised SystemExit" in printed
