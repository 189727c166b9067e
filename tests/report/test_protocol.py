"""A comparison says what each method was given, and drops none in silence."""

import shutil
from pathlib import Path

import pytest
from support import ROOT, column, rewrite, rows, write

pytestmark = pytest.mark.usefixtures("charts")

# Short steps only gain from being longer, a step of 1000 diverges, and m = 1000 is beyond the budget.
SWEEP = """
seeds: [3, 4, 5]
set: {problem: location, problem.sigma: 0.5, budget: 200, optimizer.step_schedule: power}
grid: {estimator: [sph, ga]}
tune:
  trials: 2
  metric: regret
  grid: {optimizer.step_size: [1.0e-5, 1.0e-4, 1.0e-3]}
  by_estimator:
    ga: {optimizer.step_size: [1.0e-5, 1.0e-2, 1000], estimator.m: [1, 1000]}
"""


def protocol():
    return {line["method"]: line["protocol"] for line in rows("r/report", "protocol.csv")}


def test_the_protocol_is_stated_and_what_may_be_unfair_is_marked(zobench):
    write("c/sweep/mine.yaml", SWEEP)
    zobench("run --config-dir c sweep=mine out=r")
    printed = zobench("report r")
    assert protocol() == {
        "all": "Budget: 200 samples. 3 seeds (3 to 5). Settings: sigma = 0.5.",
        "ZO-SPH": "Settings: mu = 2; step_schedule = power. Tuned on 3 settings, with 2 trials each on other "
        "seeds, by regret: step_size = 1e-05, 0.0001, 0.001. step_size is at the edge of its grid. Tuned on "
        "fewer settings than a rival: 3 against 6.",
        "ZO-GA": "Settings: mu = 0.5; step_schedule = power. Tuned on 6 settings, with 2 trials each on other "
        "seeds, by regret: m = 1, 1000; step_size = 1e-05, 0.01, 1000.",
    }
    marks = "fewer settings than a rival: ZO-SPH (3 against 6). A choice at the edge of its grid: ZO-SPH."
    for name in ("location.tex", "ranking_location.tex", "index.html"):
        assert marks in Path("r/report", name).read_text("utf-8")
    assert printed.count("0.001†") == 1 and "0.01†" not in printed
    assert [line["step_size"] for line in rows("r/report", "hyperparameters.csv")] == ["0.001", "0.01"]

    zobench("run --config-dir c sweep=mine estimator=sph optimizer.step_size=1e-4,1e-3 out=r")
    zobench("report r")
    assert "Tuned on 2 settings" in protocol()["ZO-SPH"]  # the trials of the wider grid had no say


def test_a_default_that_results_csv_omits_is_shown_by_its_value(zobench):
    zobench(
        "run -m estimator=ga problem=strategic problem.move_cost=0.5,1,2 "
        "problem.common_random_numbers=true,false budget=40 seeds=1 out=r"
    )
    zobench("report r")
    assert "move_cost = 0.5, 1, 2" in protocol()["all"]
    assert "common_random_numbers = false, true" in protocol()["all"]


def test_only_what_is_no_default_is_listed(zobench, examples):
    zobench(
        "run --config-dir my_configs -m estimator=forward,ogvr,auto problem=location budget=60 seeds=2 out=r"
    )
    zobench("run estimator=ga optimizer=adam optimizer.beta=0.5 problem=location budget=60 seeds=[1] out=r")
    zobench("report r")
    assert protocol() == {
        "all": "Budget: 60 samples. 2 seeds (0, 1).",
        "ZO-GA+adam": "Settings: mu = 0.5; step_size = 0.03; beta = 0.5; optimizer = adam. Only 1 seed (1).",
        "ZO-OGVR": "Settings: mu = 0.5; step_size = 0.002.",
        "forward": "Settings: mu = 0.5; N = 10; m = 1; step_size = 0.02.",
        "auto": "Its defaults.",
    }


def test_the_protocol_of_an_earlier_release_is_read_from_its_trials(zobench):
    shutil.copytree(ROOT / "tests/stored/results_1", "r")
    zobench("report r")
    tried = {row["setting_id"] for row in rows("r") if row["phase"] == "tune" and row["estimator"] == "og"}
    stated = next(text for name, text in protocol().items() if name.startswith("ZO-OG"))
    assert f"Tuned on {len(tried)} settings" in stated and "does not record" in stated


def test_a_label_names_a_method_with_its_update_rule(zobench, charts):
    zobench("run -m optimizer=adam estimator.N=2,3 problem=location budget=60 seeds=2 out=r")
    rewrite("r", lambda row: row.update(label={"2": "Few", "3": "More"}[row["N"]]))
    zobench("report r --methods More,Few")
    assert [line.label for line in charts["location_regret"].panels[0].lines] == ["More", "Few"]


def theory_sweep(report, estimators, grid="{}", seeds=2):
    write(
        "my_configs/sweep/mine.yaml",
        f"report: {report}\nseeds: {seeds}\nset: {{problem: location, problem.form: nonconvex, steps: 3, "
        f"estimator: ga, evaluation: {{samples: 1}}}}\ngrid: {grid}",
    )
    return f"run --config-dir my_configs -m sweep=mine estimator={estimators} out=r"


@pytest.mark.parametrize(
    ("estimators", "names"),
    [("sph,forward", ["ZO-SPH", "forward"]), ("forward,rademacher", ["forward", "rademacher"])],
)
def test_a_theory_sweep_has_rows_for_estimators_of_ones_own(zobench, examples, charts, estimators, names):
    zobench(
        f"run --config-dir my_configs -m sweep=theory_error_mu estimator={estimators} steps=1 seeds=2 out=r"
    )
    zobench("report r")
    lines = rows("r/report", "theory_error_mu.csv")
    assert list(dict.fromkeys(line[""].split()[0] for line in lines)) == names
    assert [line["H: least"] != "–" for line in lines] == ["SPH" in line[""] for line in lines]
    least = column("r", "grad_error", estimator="forward").reshape(-1, 2).mean(axis=1).min()
    found = min(float(line["least error"]) for line in lines if line[""].startswith("forward"))
    assert found == pytest.approx(least, rel=1e-3)
    assert all(
        len(set(own.lines[0].x)) == len(own.lines[0].x) == 12 for own in charts["theory_error_mu"].panels
    )


@pytest.mark.parametrize(
    ("report", "grid"),
    [
        ("n_against_m", "{'estimator.N,estimator.m': [[1, 4], [4, 1]]}"),
        ("sphere_gauss", "{estimator.mu: [0.5, 1]}"),
        ("error_d", "{problem.dimension: [2, 3, 4]}"),
        ("samples_d", "{problem.dimension: [2, 3]}"),
        ("samples_epsilon", "{}"),
    ],
)
def test_every_analysis_takes_an_estimator_of_ones_own(zobench, examples, report, grid):
    zobench(theory_sweep(report, "sph,forward", grid))
    zobench("report r")
    table = Path(f"r/report/theory_{report}.md").read_text("utf-8")
    assert "forward" in table and ("ZO-SPH" in table or "error, sphere" in table) and "nan" not in table


def test_what_an_analysis_cannot_use_is_named(zobench, examples):
    zobench(theory_sweep("error_mu", "rgd"))
    assert "its runs have no mu" in zobench("report r")
    zobench(theory_sweep("samples_d", "forward", seeds=1))
    assert "both even and odd seeds" in zobench("report r")
    rewrite("r", lambda row: row.update(phase="tune"))
    assert "only tuning trials" in zobench("report r", status=2)
