"""YAMLs that name a rival by its module of 0.3, as the copies in a results folder do."""

from pathlib import Path

import pytest

from zobench.compat.targets import MOVED
from zobench.config.template import Template, built_in


@pytest.mark.parametrize("former", MOVED)
def test_each_former_target_gives_its_class(former):
    group = "optimizer" if "o2nc" in former else "estimator"
    assert Template(group, "mine", {"_target_": former}).target.__name__ == former.rpartition(".")[2]


def test_a_copy_under_the_built_in_name_keeps_the_built_in_identity():
    copy = Template("estimator", "cma", {"_target_": "zobench.methods.packaged:CMA"})
    assert copy.versions == built_in("estimator", "cma").versions


def test_runs_are_reused_after_the_target_is_updated(zobench):
    file = Path("conf/estimator/mine.yaml")
    file.parent.mkdir(parents=True)
    results = []
    for module in ("zobench.methods.storm", "zobench.methods.rivals.storm"):
        file.write_text(f"_target_: {module}.Storm\n")
        zobench("run --config-dir conf problem=location estimator=mine budget=200 seeds=1 out=runs")
        results.append(Path("runs/results.csv").read_text())
    assert results[0] == results[1]
