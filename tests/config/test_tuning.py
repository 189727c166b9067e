"""A multirun tunes the step size of each setting, and a random search gives every method as many candidates."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import column, contents, rows, write

from zobench.config import step_sizes
from zobench.config.request import Request
from zobench.config.run_plan import make_run_plan

SMALL = "problem=location problem.dimension=2 budget=80 seeds=2 evaluation.samples=1 evaluation.checkpoints=0"
SCALED = """
from dataclasses import dataclass
import zobench

@dataclass(frozen=True, kw_only=True)
class Scaled(zobench.Estimator):
    scale: float = 1.0

    def point_count(self, d):
        return 1

    def points(self, step):
        return step.x

    def gradient(self, step, observed):
        return self.scale * step.x[:, 0]
"""


def plan(line):
    return make_run_plan(Request(line.split(), True, (Path("c"),) * Path("c").exists()))


def search(loss, suggested):
    tried = step_sizes.first_rungs(suggested)
    while more := step_sizes.next_rungs(tried, best := min(tried, key=loss), tried[0]):
        assert not set(more) & set(tried)
        tried += more
    return best, tried


@given(st.floats(-9, 5), st.floats(0.1, 30), st.floats(-4, 0))
def test_the_search_finds_the_best_rung_of_any_valley(bottom, steepness, start):
    def loss(rung):
        distance = math.log10(step_sizes.step_size_at(rung)) - bottom
        return steepness * distance if distance > 0 else -distance

    best, tried = search(loss, 10**start)
    assert loss(best) == min(map(loss, range(-80, 50)))
    assert len(tried) == step_sizes.USUAL_COUNT or abs(bottom - start) > 0.5


def test_a_search_that_finds_no_valley_ends():
    best, _ = search(lambda rung: rung, 1e-3)
    assert step_sizes.step_size_at(best) < 1e-14


def test_each_setting_gets_the_step_size_that_a_closed_form_gives(zobench):
    """The one step is x ← (1 − η·scale)·x, and without strength and noise F is least at 0."""
    write("c/scaled.py", SCALED)
    write("c/estimator/scaled.yaml", "_target_: scaled.py:Scaled")
    line = f"run -cd c -m {SMALL} problem.strength=0 budget=1 estimator=scaled estimator.scale=1e-5,0.5,5e6 out=r"
    assert "tuned first" in zobench(line)
    assert column("r", "step_size", phase="final", seed="0").tolist() == [1e5, 2, 2e-7]
    assert column("r", "seed", phase="tune").min() >= 2**32
    finals = [row for row in rows("r") if row["phase"] == "final"]
    assert sum(int(row["tuning_samples"]) for row in finals) == 2 * len(column("r", "seed", phase="tune"))
    assert json.loads(finals[0]["tuning_protocol"])["search"] == "adaptive"
    before = contents("r")
    assert " 0 new" in zobench(line) and contents("r") == before
    zobench("run -cp r out=again")
    assert contents("again") == before


def test_a_setting_gets_the_same_step_size_whatever_else_the_multirun_has(zobench):
    zobench(f"run -m {SMALL} estimator.N=1,4 out=r sweep.tune.trials=2")
    zobench(f"run -m {SMALL} estimator=ga,co estimator.N=4,8 out=s sweep.tune.trials=2")
    ours, theirs = (column(out, "obj", phase="final", N="4").tolist() for out in "rs")
    assert ours == theirs and len(set(column("s", "seed", phase="tune", estimator="co"))) == 2


@pytest.mark.parametrize(
    ("line", "tuned", "untuned"),
    [
        ("estimator.mu=0.1,1", 2, 0),
        ("estimator=ga,auto estimator.m=1,2", 2, 1),
        ("estimator.N=1,100000", 2, 0),
        ("+k=1,2 estimator.N=${k}", 2, 0),
        ("sweep=plain", 2, 0),
        ("estimator.mu=0.1,1 optimizer.step_size=0.01", 0, 2),
        ("estimator.mu=0.1,1 optimizer.step_size=${estimator.mu}", 0, 2),
        ("estimator.mu=0.1,1 +experiment=fixed", 0, 2),
        ("estimator.mu=0.1,1 optimizer=fixed", 0, 2),
        ("estimator=ga,sph budget=100,200", 0, 4),
        ("estimator=cma estimator.m=1,2", 0, 2),
        ("sweep=never", 0, 2),
    ],
)
def test_which_multiruns_tune(line, tuned, untuned):
    write("c/experiment/fixed.yaml", "# @package _global_\noptimizer: {step_size: 0.01}")
    write("c/optimizer/fixed.yaml", "defaults: [gd]\nstep_size: 0.01")
    write("c/sweep/plain.yaml", "grid: {estimator.N: [1, 2]}")
    write("c/sweep/never.yaml", "grid: {estimator.N: [1, 2], tune: false}")
    found = plan(f"problem=location {line}")
    assert (len(found.tuning_groups), len(found.untuned)) == (tuned, untuned)


def test_a_simulator_is_not_charged_for_tuning(zobench):
    write("f.py", "def loss(x):\n    print('called')\n    return x @ x\n")
    line = "run -m problem=custom problem.function=f.py:loss problem.x0=[1] estimator.N=1,2 budget=8 seeds=1"
    printed = zobench(line, "out=r")
    assert "share one step size" in printed and {row["phase"] for row in rows("r")} == {"final"}
    assert printed.count("called") <= 2 * (8 + 8)
    assert "nothing to tune" in zobench(line, "sweep.tune.trials=2", status=2)


@pytest.mark.slow
def test_the_papers_advice_holds_on_week_8(zobench, real_data):
    zobench("run -m problem.week=8 estimator.mu=0.1 estimator.N=1,100 seeds=10 out=r")
    assert column("r", "regret", phase="final", N="100").mean() < 1


RANDOM = """
grid: {estimator: [ga, co]}
tune:
  samples: 16
  grid:
    estimator.mu: tag(log, interval(0.001, 10))
    optimizer.step_size: [0.001, 0.01]
  by_estimator:
    ga: {estimator.N: 'interval(1, 80)'}
"""


def test_a_random_search_spreads_as_many_candidates_for_every_method():
    write("c/sweep/random.yaml", RANDOM)
    ga, co = plan(f"sweep=random {SMALL}").tuning_groups
    assert len(ga.candidates) == len(co.candidates) == 16
    decades = np.histogram([math.log10(each.mu) for each in co.candidates], range(-3, 2))[0]
    assert decades.min() >= 3 and decades.sum() == 16
    directions = [each.config["estimator"]["N"] for each in ga.candidates]
    assert len(set(directions)) > 10 and max(directions) <= 40  # 2N samples must fit into the budget
    assert {each.step_size for each in ga.candidates} == {0.001, 0.01}


def test_more_candidates_reuse_the_earlier_ones(zobench):
    line = f"run -m {SMALL} estimator.mu=interval(0.5,2) sweep.tune.trials=1 out=r"
    zobench(line, "sweep.tune.samples=4")
    assert column("r", "mu", phase="tune").tolist() == [1.25, 0.875, 1.62, 0.688]
    zobench(line, "sweep.tune.samples=6")
    trials = {row["mu"]: float(row["obj_sampled"]) for row in rows("r") if row["phase"] == "tune"}
    (final, _) = (row for row in rows("r") if row["phase"] == "final" and not row["superseded"])
    assert len(trials) == 6 and final["mu"] == min(trials, key=trials.get)


def test_a_random_search_of_a_small_grid_takes_all_of_it():
    write("c/sweep/s.yaml", "tune: {samples: 50, grid: {estimator.mu: [1, 2, 3], estimator.N: [1, 2]}}")
    assert len(plan("sweep=s").tuning_groups[0].candidates) == 6
    assert len(plan("sweep=s sweep.tune.samples=4").tuning_groups[0].candidates) == 4


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("estimator.mu=interval(0.1,1)", "Add sweep.tune.samples"),
        ("estimator.mu=interval(1,0.1) sweep.tune.samples=4", "the lower one first"),
        ("estimator.mu=tag(log,interval(0,1)) sweep.tune.samples=4", "two positive numbers"),
        ("estimator.mu=tag(lg,interval(1,2)) sweep.tune.samples=4", "only tag"),
        ("estimator.N=interval(1.2,1.8) sweep.tune.samples=4", "no whole number"),
        ("budget=interval(100,200) sweep.tune.samples=4", "only a method's keys"),
        ("estimator.mu=interval(0.1,1) sweep.tune.samples=0", "at least 1"),
        ("sweep.tune.samples=4", "nothing to tune"),
        ("-cd c sweep=ranged", "move it to sweep.tune.grid"),
    ],
)
def test_a_faulty_random_search_is_refused(zobench, line, said):
    write("c/sweep/ranged.yaml", "grid:\n  estimator.mu: interval(0.1, 1)")
    assert said in zobench(f"run -m {line}", status=2)


def test_the_terminal_counts_the_trials_apart(zobench):
    printed = zobench(f"run -m estimator.N=1,2 {SMALL} out=r")
    assert f"{sum(row['phase'] == 'tune' for row in rows('r'))} of them were tuning trials" in printed
