"""Every statistic of a report agrees with the others, and with the runs."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from support import column, rewrite, rows, write

pytestmark = pytest.mark.usefixtures("charts")

SIMULATOR = "run -m problem=custom problem.function=sim.py:Model problem.x0=[2] estimator.N=1 budget=40 out=r"
WITH_METRIC = """
class Model:
    def __call__(self, x, rng):
        return x[0] ** 2
    def metrics(self, x):
        return {"wait": 1.0}
"""


def ranking(problem):
    return {line["method"]: line for line in rows("r/report", f"ranking_{problem}.csv")}


def test_the_guides_first_example_has_one_procedure(zobench):
    zobench("run -m estimator=co,sph,ga,og,ogvr problem=pricing out=r")
    assert "luck of tuning" not in zobench("report r")
    best, *others = ranking("pricing").values()
    for line in others:
        pair = (column("r", "regret", estimator=each["method"][3:].lower()) for each in (line, best))
        test, (low, high, p) = stats.ttest_rel(*pair), (float(line[name]) for name in ("low", "high", "p"))
        assert (low, high, p) == pytest.approx((*test.confidence_interval(0.995), min(1, 10 * test.pvalue)))
        assert (low > 0) == (p < 0.05)


@pytest.mark.parametrize("missing", ["", "nan", "inf", "-inf"])
def test_runs_without_a_value_are_counted_and_rank_as_failures(zobench, missing):
    write("sim.py", WITH_METRIC)
    zobench(SIMULATOR, "estimator=ga,sph,co", "seeds=10")
    lost = {"sph": 0, "ga": 6, "co": 10}

    def wait(row):
        seed = int(row["seed"])
        row["wait"] = missing if seed < lost[row["estimator"]] else seed + 100 * (row["estimator"] == "sph")

    rewrite("r", wait)
    printed = zobench("report r --rank-by wait")
    table = Path("r/report/custom.md").read_text("utf-8")
    assert "| 7.5 ± 1.3 (4 of 10 with a value) |" in table and "**104.5 ± 3.0**" in table
    assert "over 4 to 10 seeds" in table and "counts as failed" in printed
    assert [(name, line["failed"], line["seeds"]) for name, line in ranking("custom").items()] == [
        ("ZO-SPH", "0", "10"),
        ("ZO-GA", "6", "4"),
        ("ZO-CO", "10", "0"),
    ]
    waits = [line["with_value"] for line in rows("r/report", "custom.csv") if line["metric"] == "wait"]
    assert waits == ["0", "10", "4"]
    assert "needs two methods, and there is only one" in zobench("report r --rank-by wait --methods ga")


def test_medians_come_with_quartiles_and_decide_the_ranking(zobench, charts):
    zobench("run -m estimator=ga,sph problem=location budget=40 seeds=9 out=r")
    regrets = {"ga": np.array([20, 21, 22, 23, 24, 25, 26, 27, 5000]), "sph": 30 + np.arange(9) ** 2}
    rewrite("r", lambda row: row.update(regret=regrets[row["estimator"]][int(row["seed"])]))
    zobench("report r")
    assert list(ranking("location")) == ["ZO-SPH", "ZO-GA"]
    assert "24.0 [22.0, 26.0]*" in zobench("report r --average median")
    first, second = ranking("location").values()
    assert [first[name] for name in ("method", "median", "q1", "q3")] == ["ZO-GA", "24", "22", "26"]
    gaps = regrets["sph"] - regrets["ga"]
    assert [float(second[name]) for name in ("behind_best", "low", "high", "p")] == pytest.approx(
        [np.median(gaps), *stats.quantile_test(gaps).confidence_interval(), stats.binomtest(8, 9).pvalue]
    )
    line = charts["location_mean"].panels[0].lines[1]
    ends = line.y[-1] + np.array([-line.band[0, -1], 0, line.band[1, -1]])
    assert ends == pytest.approx(np.quantile(column("r", "obj", estimator="ga"), [0.25, 0.5, 0.75]))
