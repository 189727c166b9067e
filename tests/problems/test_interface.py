"""`zobench.Problem`: the example, what a user's problem gets, and the slips that are refused before a sweep."""

import doctest
import pickle
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, stats
from support import ROOT, column, contents, rows, write

from zobench import Problem, ZobenchError
from zobench.config.folders import catalogue
from zobench.config.problem_checks import check_problem
from zobench.config.request import Request
from zobench.config.run_plan import make_run_plan
from zobench.core.streams import Streams
from zobench.problems import interface

PARKING = "run --config-dir my_configs problem=parking"
STALL = """
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

import zobench

MEMORY = {}


@dataclass(frozen=True, kw_only=True)
class Stall(zobench.Problem):
    dimension: int = 3
    slope: float = 2.0

    def draw_instance(self, rng):
        return {"base": rng.uniform(8, 12, self.d)}

    def draw(self, x, m, rng):
        mean = self.instance["base"] - self.slope * x
        noise = rng.normal(x.shape[1], m, self.d)
        return mean[:, :, None] + noise

    def loss(self, x, draws):
        return -(x[:, :, None] * draws).sum(axis=3)

    def objective(self, x):
        return -(x * (self.instance["base"] - self.slope * x)).sum(axis=2)

    def optimum(self):
        return self.instance["base"] / (2 * self.slope)
"""
NOISE = "rng.normal(x.shape[1], m, self.d)"
POISSON = "np.array([own.poisson(3.0, (x.shape[1], m, self.d)) - 3 for own in rng.generators])"


def stall(old="", new="", more=""):
    """Write the problem with one change, and return the command that runs it."""
    assert old in STALL
    write("conf/stall.py", STALL.replace(old, new, 1) + more)
    write("conf/problem/stall.yaml", "_target_: stall.py:Stall\nx0: [1, 1.5, 2]\n")
    return "run --config-dir conf problem=stall"


def built(folder, *overrides):
    return (
        make_run_plan(Request.from_flags(list(overrides), False, Path(folder), None, None)).untuned[0].problem
    )


def test_the_docstrings_example_runs():
    failed, tried = doctest.testmod(interface)
    assert tried and not failed


@pytest.mark.parametrize(
    "name", sorted(set(catalogue()["problem"]) - {"custom", "deployment", "simopt", "shop"})
)
def test_the_built_in_problems_keep_the_same_rules(name):
    problem = make_run_plan([f"problem={name}"]).untuned[0].problem
    assert isinstance(problem, Problem)
    check_problem(problem, replace(problem))


def test_the_examples_formulas_hold(examples):
    assert len(Path("my_configs/parking.py").read_text("utf-8").splitlines()) <= 50
    own, x = built("my_configs", "problem=parking").for_seeds([4]), np.linspace(0.5, 3, 5)

    def objective(x):
        return own.objective(x[None, None]).item()

    losses = own.loss(x[None, None], own.draw(x[None, None], 100_000, Streams([0], "draws")))
    assert abs(losses.mean() - objective(x)) < 4 * stats.sem(losses, axis=None)
    assert losses.std() < own.theory_constants()["sigma"]
    slopes = optimize.approx_fprime(x, objective)
    np.testing.assert_allclose(own.objective_gradient(x[None, None])[0, 0], slopes, atol=1e-5)
    np.testing.assert_allclose(own.optimum()[0, 0], optimize.minimize(objective, x).x, atol=1e-3)


def test_the_example_is_tuned_and_rerun_without_a_log(examples, zobench):
    zobench(f"{PARKING} -m estimator=ga estimator.N=5,20 budget=2000 seeds=3 out=r")
    assert len(set(column("r", "step_size", phase="tune"))) > 5
    regrets = column("r", "regret", phase="final")
    assert len(regrets) == 6 and regrets.min() > 0 and regrets.mean() < 0.5
    assert not list(Path("r").glob("samples/*"))
    Path("my_configs/parking.py").unlink()
    assert "figures are the same" in zobench("rerun r out=again")


def test_the_example_gets_the_theorys_bounds(examples, zobench, charts):
    zobench(f"{PARKING} sweep=theory_n_against_m seeds=2 steps=3 out=r")
    zobench("report r")
    for panel in charts["theory_n_against_m"].panels:
        measured, *bounds = panel.lines
        assert len(bounds) == 2 and all((measured.y < bound.y).all() for bound in bounds)


@pytest.mark.parametrize("noise", [f"{NOISE} * {NOISE}", POISSON], ids=["two requests", "generators"])
def test_a_run_is_the_same_in_a_large_batch(zobench, noise):
    line = f"{stall(NOISE, noise)} estimator=ga budget=100"
    zobench(f"{line} seeds=1 out=alone"), zobench(f"{line} seeds=120 out=many")
    ((run_id, alone),) = contents("alone").items()
    assert contents("many")[run_id] == alone


@pytest.mark.parametrize("is_listed", [False, True])
def test_an_edit_to_the_code_or_its_data_makes_the_runs_anew(zobench, is_listed):
    reads = (
        '\n    @cached_property\n    def rent(self):\n        return float(Path("rent.txt").read_text())\n'
    )
    reads += "\n    objective, optimum = zobench.Problem.objective, zobench.Problem.optimum\n"
    write("rent.txt", "1")
    line = stall("draws).sum(axis=3)", "draws).sum(axis=3) + self.rent", reads) + " budget=100 seeds=2 out=r"
    line += " problem.depends_on=[rent.txt]" * is_listed
    zobench(line)
    assert "0 new, 2 reused" in zobench(line)
    write("rent.txt", "101")
    assert "2 new, 0 reused" in zobench(line)
    before, after = (column("r", "obj_sampled", superseded=mark).mean() for mark in marks("r"))
    assert after - before == pytest.approx(100, abs=1e-6)
    write("conf/stall.py", Path("conf/stall.py").read_text().replace("(8, 12", "(9, 12"))
    assert "2 new, 0 reused" in zobench(line)
    assert len(column("r", "obj", superseded="")) == 2
    assert any(Path("r/kept").rglob("rent.txt")) == is_listed


def marks(folder):
    """The values of the column `superseded`, the empty one last."""
    return sorted({row["superseded"] for row in rows(folder)}, reverse=True)


def test_the_code_travels_with_the_problem():
    stall()
    Path("sent").write_bytes(pickle.dumps(built("conf", "problem=stall", "problem.slope=4")))
    Path("conf/stall.py").unlink()
    script = "import pickle; own = pickle.load(open('sent', 'rb')).for_seeds([0]); "
    script += "print(own.slope, own.optimum().shape)"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout == "4.0 (1, 1, 3)\n", done.stderr


def test_own_metrics_can_be_tuned_on(zobench):
    more = '\n    higher_is_better = ("price",)\n\n'
    more += '    def metrics(self, x):\n        return {"price": x.mean(axis=2)}\n'
    write("conf/sweep/s.yaml", "tune:\n  metric: price\n  grid: {optimizer.step_size: [1.0e-6, 0.01]}\n")
    zobench(f"{stall(more=more)} sweep=s budget=500 seeds=1 out=r")
    assert column("r", "step_size", phase="final").tolist() == [0.01]


def test_without_an_objective_the_answer_is_sampled(zobench):
    zobench(f"{stall(STALL[STALL.index('    def objective') :])} estimator=ogvr budget=200 seeds=2 out=r")
    assert (column("r", "obj") == column("r", "obj_sampled")).all() and "regret" not in rows("r")[0]


def test_a_method_that_needs_more_says_what_to_add(zobench):
    assert "Give Stall the method loss_gradient(x, draws)" in zobench(f"{stall()} estimator=guided", status=2)


def test_a_copy_of_a_built_in_problem_gives_its_numbers(zobench):
    write("conf/mine.py", (ROOT / "zobench/problems/linear_demand.py").read_text("utf-8"))
    write("conf/problem/mine.yaml", "defaults: [linear_demand, _self_]\n_target_: mine.py:LinearDemand\n")
    zobench("run --config-dir conf -m problem=mine,linear_demand budget=200 seeds=2 out=r")
    assert (
        column("r", "regret", problem="mine").tolist()
        == column("r", "regret", problem="linear_demand").tolist()
    )


LEAK, MIXED, UNREPEATABLE = (
    "numbers leak between runs",
    "only the other points or draws change",
    "called again",
)
SLIPS = [
    ("draws).sum(axis=3)", "draws).sum(axis=2)", r"loss must return .*\(R, K, m\).*shape \(4, 5, 3\)"),
    ("-(x[:, :, None] * draws)", "-(x * draws)", r"(?s)loss failed with ValueError.*stall.py, line 27"),
    ("None] + noise", "None, 0] + noise[..., 0]", r"draw must return .*\(R, K, m, n\)"),
    ("(2 * self.slope)", "(2 * self.slope) + np.zeros((1, 2, 1))", r"optimum must return .*\(R, 1, d\)"),
    ("return -(x * (", "-(x * (", "objective must return .* but returned NoneType"),
    ("slope * x\n", "slope * x.mean(axis=0)[None]\n", f"draw .*{LEAK}"),
    ("draws).sum(axis=3)", "draws).sum(axis=3) / np.linalg.norm(x)", f"loss .*{LEAK}"),
    ('mean = self.instance["base"]', 'mean = self.instance["base"][0]', f"draw .*{LEAK}"),
    ('mean = self.instance["base"]', 'mean = MEMORY.setdefault("b", self.instance["base"][:1])', LEAK),
    ("slope * x\n", "slope * x.mean(axis=1, keepdims=True)\n", f"draw .*{MIXED}"),
    ("None] * draws)", "None] * draws.mean(axis=2, keepdims=True) + 0 * draws)", f"loss .*{MIXED}"),
    (NOISE, "np.random.normal(size=(*x.shape[:2], m, self.d))", f"draw .*{UNREPEATABLE}.*np.random"),
    (
        "        noise =",
        '        mean += MEMORY.get("last", 0)\n        MEMORY["last"] = 1\n        noise =',
        UNREPEATABLE,
    ),
    ("        noise =", '        self.instance["base"] *= 0.99\n        noise =', UNREPEATABLE),
    (
        NOISE,
        "np.random.default_rng(0).normal(size=(x.shape[1], m, self.d))",
        "the same random numbers in every call",
    ),
    ("rng.uniform(8", "np.random.uniform(8", "draw_instance gave other numbers for the same seed"),
    ("12, self.d)", "12, rng.integers(1, 1000))", "the same names and shapes"),
    (NOISE, "rng.normal(m, self.d)[:, None]", "must start with K and m"),
    (NOISE, "rng.normal(0, 1, size=3)", "take only a shape"),
    ("        mean =", "        x *= 2\n        mean =", "draw changes an array that it is given"),
    ("(2 * self.slope)", "self.slope", "objective is lower at a point near x0"),
    ("+ noise", "+ np.nan * noise", "loss is not finite near x0"),
    ("mean[:, :, None] + noise", "noise < (x.mean(axis=0) / 4)[None, :, None]", f"draw .*{LEAK}"),
    ("return -(x * (", "return np.nan * (x * (", "objective is NaN at x0"),
    ("return -(x * (", "return np.where(x[..., 0] == 1, np.nan, -1) * (x * (", "objective is NaN at x0"),
    ("return -(x * (", "return (x * (", "not the mean of `loss`.*wrong sign"),
    ("return -(x * (", "return -2 * (x * (", "not the mean of `loss`.*Correct one"),
    ("mean[:, :, None] + noise", f"-mean[:, :, None] + {POISSON}", "not the mean of `loss`.*wrong sign"),
    ("mean[:, :, None] + noise", "-mean[:, :, None] * np.exp(noise - 0.5)", "not the mean of `loss`"),
    (
        "mean[:, :, None] + noise",
        "mean[:, :, None] + noise, noise[..., 0]",
        r"returned tuple.*np\.concatenate",
    ),
    ("None] + noise", "None, 0] + noise[..., 1]", r"n = 1: return draws\[\.\.\., None\]"),
    ('["base"] / (2', '["base"][:1] / (2', f"optimum .*{LEAK}"),
    ("def objective", "def exact", "regret also needs `objective`"),
    ("slope: float = 2.0", "slope: float = 2.0\n    shape: float = 2.0", r"Stall\.shape has a name"),
    ("slope: float = 2.0", "slope: float = 2.0\n    period: int = 24", r"Stall\.period has a name.*YAML"),
    ("slope: float = 2.0", "slope: float = 2.0\n    maximize = True", "negate the loss"),
    ("@dataclass(frozen=True, kw_only=True)", "", "needs the line @dataclass"),
    (
        "    def optimum",
        '    def metrics(self, x):\n        return {"seed": x[..., 0]}\n\n    def optimum',
        "cannot have 'seed'",
    ),
    (
        "    def optimum",
        '    def theory_constants(self):\n        return {"M": 4}\n\n    def optimum',
        "a number for each",
    ),
]


@pytest.mark.parametrize(("old", "new", "message"), SLIPS, ids=range(len(SLIPS)))
def test_a_slip_is_refused(old, new, message):
    stall(old, new)
    with pytest.raises(ZobenchError, match=message):
        built("conf", "problem=stall")


@pytest.mark.parametrize(
    ("change", "key", "message"),
    [
        ((), "problem.depends_on=[lost.csv]", "lost.csv, which is no file"),
        ((), "problem.upper=2", "optimum lies outside"),
        ((NOISE, POISSON), "problem.common_random_numbers=true", "cannot give common random numbers"),
    ],
)
def test_a_key_that_the_problem_cannot_meet_stops_the_sweep_before_it_starts(zobench, change, key, message):
    assert message in zobench(f"{stall(*change)} {key} out=r", status=2)
    assert not Path("r").exists()


def test_what_one_setting_leaves_for_another_is_refused(zobench):
    line = stall("- self.slope * x\n", '- MEMORY.setdefault("slope", self.slope) * x\n')
    assert LEAK in zobench(f"{line} -m problem.slope=2,3", status=2)


UNIFORM = "rng.uniform(x.shape[1], m, self.d)"
# Each has the mean 0, and a sample of a million has a mean far from that.
HEAVY_TAILS = {
    "lognormal": f"30 * (np.exp(6 * {NOISE} - 18) - 1)",
    "pareto": f"(1 - {UNIFORM}) ** (-1 / 1.01) - 101",
    "a rare loss that turns the sign": f"2 * mean[:, :, None] * (1e9 * ({UNIFORM} < 1e-9) - 1)",
    "two rare events at once": f"20 * (1e8 * ({UNIFORM} > 1 - 1e-4) * ({UNIFORM} > 1 - 1e-4) - 1)",
    "generators": "np.array([own.pareto(1.01, (x.shape[1], m, self.d)) - 100 for own in rng.generators])",
}


@pytest.mark.parametrize("noise", HEAVY_TAILS.values(), ids=HEAVY_TAILS)
def test_a_correct_objective_passes_however_heavy_the_tails(noise):
    stall(NOISE, noise)
    own = built("conf", "problem=stall").for_seeds([0])
    x = own.start[None, None]
    losses = own.loss(x, own.draw(x, 10_000, Streams([0], "draws")))
    assert np.median(losses) > 0 > own.objective(x).item()  # the usual loss has the other sign


def test_a_rare_loss_that_lies_in_no_tail_can_be_declared():
    noise = f"20 * (1e9 * (abs({UNIFORM} - 0.7) < 5e-10) - 1)"
    stall(NOISE, noise)
    with pytest.raises(ZobenchError, match="set has_rare_losses = True in Stall"):
        built("conf", "problem=stall")
    stall(NOISE, noise, "\n    has_rare_losses = True\n")
    assert built("conf", "problem=stall").has_rare_losses


@pytest.mark.parametrize("shape", ["(1, 1, self.d)", "self.d"])
def test_an_optimum_that_all_runs_share_needs_no_axis_for_them(zobench, shape):
    more = f"\n    def optimum(self):\n        return np.full({shape}, 2.5)\n"
    more += "\n    def objective(self, x):\n        assert len(x) == len(self.seeds)\n"
    more += "        return -(x * (10 - 2 * x)).sum(axis=2)\n"
    zobench(f"{stall('(8, 12', '(10, 10', more)} estimator=ga budget=100 seeds=3 out=r")
    np.testing.assert_allclose(column("r", "regret"), column("r", "obj") + 3 * 12.5)


GRADIENT = (
    '\n    def objective_gradient(self, x):\n        return 2 * self.slope * x - self.instance["base"]\n'
)


@pytest.mark.parametrize(
    ("sweep", "change", "method"),
    [
        ("theory_error_mu", (), "objective_gradient(x)"),
        ("theory_error_d", (), "objective_gradient(x)"),
        ("theory_samples_epsilon", ("def optimum", "def best", GRADIENT), "optimum()"),
    ],
)
def test_a_sweep_of_the_theory_names_the_missing_method_before_it_starts(zobench, sweep, change, method):
    printed = zobench(f"{stall(*change)} problem.x0=1 sweep={sweep} out=r", status=2)
    assert f"needs the method {method}. Give Stall that method." in printed
    assert not Path("r").exists()
