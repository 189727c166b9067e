"""A method as one named unit of an estimator, an update rule and schedules."""

from pathlib import Path

import pytest
from support import rows, write

from zobench.config.request import Request
from zobench.config.run_plan import make_run_plan
from zobench.config.tuning import TuningGroup

SPHERE = "_target_: zobench.methods.two_point.Sphere\n"
RULE = "optimizer: {name: momentum, beta: 0.5, step_size: 0.007, step_schedule: cosine}\n"
LINE = "run --config-dir c estimator=mine problem=location budget=100 seeds=1 out=r"
SWEEP = """
set: {problem: location}
grid:
  - {estimator: auto, tune: false}
  - {estimator: [ga, rademacher], optimizer: adam}
  - {estimator: [sph, ga]}
  - {estimator: sph, optimizer.output: average}
  - {estimator: co, problem: square_root}
tune: {grid: {estimator.mu: [0.1, 1]}}
"""


def test_a_label_names_the_runs_and_is_no_part_of_their_identity(zobench):
    write("c/estimator/mine.yaml", SPHERE)
    zobench(LINE)
    assert rows("r")[0]["label"] == ""
    write("c/estimator/mine.yaml", f"{SPHERE}label: ZO-μ, ours")
    assert "0 new, 1 reused" in zobench(LINE)
    assert [run["label"] for run in rows("r")] == ["ZO-μ, ours"]


@pytest.mark.parametrize(
    ("more", "expected"),
    [
        ("", ("momentum", "0.5", "0.007", "cosine")),
        ("optimizer.beta=0.2 optimizer.step_size=0.1", ("momentum", "0.2", "0.1", "cosine")),
        ("optimizer=gd", ("gd", None, "0.02", "cosine")),
    ],
)
def test_an_estimator_brings_its_rule_and_the_command_line_wins(zobench, more, expected):
    write("c/estimator/mine.yaml", SPHERE + RULE)
    zobench(f"{LINE} {more}")
    keys = ("optimizer", "optimizer.beta", "step_size", "optimizer.step_schedule")
    assert tuple(map(rows("r")[0].get, keys)) == expected


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (f"{SPHERE}optimizer: adan", "adam"),
        (f"{SPHERE}optimizer: [adam]", "must be a name"),
        (f"{SPHERE}optimizer: {{beta: 0.5}}", "key of optimizer in the YAML of estimator mine: 'beta'"),
        (f"{SPHERE}optimizer: {{step_decay: 7}}", "optimizer.step_decay must be"),
        (f"{SPHERE}label: [a]", "label of estimator mine must be a name"),
        ("_target_: zobench.methods.rivals.plugin.PlugIn\noptimizer: adam", "has its own update rule"),
    ],
)
def test_faults_in_the_yaml_are_named(zobench, text, said):
    write("c/estimator/mine.yaml", text)
    assert said in zobench(LINE, status=2)


@pytest.mark.parametrize(
    ("estimator", "expected"),
    [
        ("mine", ["location mine momentum tuned", "square_root mine momentum tuned"]),
        ("rademacher", ["location rademacher adam tuned"]),
        ("ga,auto", ["location auto", "location ga adam tuned", "location ga gd tuned"]),
    ],
)
def test_an_estimator_runs_in_the_blocks_that_name_it_or_else_once_on_each_case(estimator, expected):
    write("c/estimator/mine.yaml", SPHERE + RULE)
    write("c/sweep/blocks.yaml", SWEEP)
    found = []
    for entry in make_run_plan(
        Request(["sweep=blocks", f"estimator={estimator}"], True, (Path("c"),))
    ).entries:
        setting = entry.candidates[0] if isinstance(entry, TuningGroup) else entry
        assert setting.config.get("optimizer", {}).get("output") != "average"
        found.append(" ".join([part.name for part in setting.parts] + ["tuned"] * (setting is not entry)))
    assert found == expected
