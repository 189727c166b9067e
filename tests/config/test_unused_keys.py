"""No key of a sweep is dropped in silence."""

import sys

import pytest
from support import write

SOLVER = """
from dataclasses import dataclass
from cross_entropy import CrossEntropy

@dataclass(frozen=True, kw_only=True)
class Stepping(CrossEntropy):
    step_size: float = 0.1
"""


@pytest.mark.parametrize(
    ("sweep", "expected"),
    [
        (
            "grid: {estimator: [sph, ogvr]}\ntune: {by_estimator: {sph: {estimator.M: [1, 10]}}}",
            "no key of sph. Did you mean 'estimator.m'?",
        ),
        ("tune: {grid: {estimator.mu: [1, 2]}, by_estimator: {'co,og': {estimator.N: [1, 2]}}}", "co or og"),
        (
            "grid: {estimator: [ga, co]}\ntune: {by_estimator: {ga: {estimator.N: 2}, other: {estimator.N: 2}}}",
            "of co",
        ),
        ("grid: {estimator: [sph, co]}\ntune: {grid: {estimator.M: [1, 10]}}", "of sph or co"),
        ("grid: [{estimator: ogvr}, {estimator: sph, estimator.M: [1, 10]}]", "block 2 of sweep.grid"),
        ("grid: {estimator.M: [1, 10]}", "of ga"),
        ("set: {problem: location, problem.buyers: 5}", "of location"),
        ("grid: {estimator: auto, optimizer.step_size: [1, 2]}", "of auto"),
        ("grid: {estimator: auto, optimizer: adam}", "of auto"),
    ],
)
def test_a_key_that_applies_to_nothing_is_refused(zobench, sweep, expected):
    write("conf/sweep/s.yaml", sweep)
    said = zobench("run -cd conf sweep=s --dry-run", status=2)
    assert "applies to nothing" in said and expected in said


def test_the_command_may_narrow_a_sweep_or_choose_for_it(zobench):
    write("conf/sweep/s.yaml", "grid: {estimator: [sph, ogvr], estimator.M: [1, 10]}")
    assert zobench("run -cd conf sweep=s estimator=sph seeds=1 --dry-run").startswith("1 run ")
    write("conf/sweep/s.yaml", "grid: {estimator.M: [1, 10]}")
    assert "left out" not in zobench("run -cd conf sweep=s estimator=ogvr --dry-run")
    assert "estimator.M in sweep.grid is left out" in zobench("run -cd conf sweep=s estimator=co --dry-run")


def test_a_broken_method_stops_no_command_that_leaves_it_out(zobench):
    write("conf/estimator/broken.yaml", "_target_: absent.py:Broken")
    write(
        "conf/sweep/s.yaml",
        "grid: {estimator: [broken, co]}\ntune: {by_estimator: {broken: {estimator.N: 2}}}",
    )
    assert zobench("run -cd conf sweep=s estimator=co --dry-run").startswith("5 runs")


def test_a_key_that_is_both_fixed_and_tuned_is_noted(zobench):
    write("conf/sweep/s.yaml", "set: {estimator.mu: 1}\ntune: {grid: {estimator.mu: [1, 2]}}")
    assert "estimator.mu in sweep.tune.grid is not tuned" in zobench("run -cd conf sweep=s --dry-run")


def test_a_solver_is_told_that_its_step_size_is_not_tuned(zobench, examples, real_data, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    write("my_configs/stepping.py", SOLVER)
    write("my_configs/estimator/stepping.yaml", "_target_: stepping.py:Stepping")
    said = zobench("run -cd my_configs sweep=paper_pricing estimator=stepping,ga --dry-run")
    assert said.count("note: ") == 1 and "stepping is not tuned on optimizer.step_size" in said
    assert "its own estimator.step_size" in said
