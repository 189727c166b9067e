"""Ways in which a report could mislead."""

import re
import shutil
from pathlib import Path

import pytest
from support import ROOT, rewrite, rows, write

from zobench.report.grouping import GroupedRuns
from zobench.report.leaderboard import samples_to_target
from zobench.store.folder import Folder

pytestmark = pytest.mark.usefixtures("charts")


def bold(file):
    return [
        line.split("|")[1].strip("* ") for line in Path(file).read_text("utf-8").splitlines() if "**" in line
    ]


def test_ranks_and_bold_rest_on_shared_seeds(zobench):
    for estimator, seeds in (("ga", 12), ("sph", 3)):
        zobench(f"run problem=location budget=40 estimator={estimator} seeds={seeds} out=r")
    rewrite(
        "r",
        lambda row: row.update(
            dict.fromkeys(("obj", "regret"), int(row["seed"]) + (row["estimator"] == "sph"))
        ),
    )
    assert "on the 3 that all share" in zobench("report r")
    assert [(line["method"], line["mean"]) for line in rows("r/report", "ranking_location.csv")] == [
        ("ZO-GA", "1"),
        ("ZO-SPH", "2"),
    ]
    assert bold("r/report/location.md") == bold("r/report/ranking_location.md") == ["ZO-GA"]


def test_the_highest_auc_is_in_bold(zobench):
    zobench("run -m problem=strategic estimator=ga,sph budget=40 seeds=2 out=r")
    rewrite(
        "r",
        lambda row: row.update(
            dict.fromkeys(("test_auc", "test_loss"), 0.7 if row["estimator"] == "ga" else 0.6)
        ),
    )
    zobench("report r")
    cells = {
        line.split("|")[1].strip(): line.split("|")
        for line in Path("r/report/strategic.md").read_text("utf-8").splitlines()[4:6]
    }
    assert ["**" in cells[name][column] for name in ("ZO-GA", "ZO-SPH") for column in (3, 5)] == [
        False,
        True,
        True,
        False,
    ]


@pytest.mark.parametrize(("share", "expected"), [(0.9, 60), (0.5, 20), (0.75, 40), (1, float("inf"))])
def test_samples_to_target_in_a_worked_case(zobench, share, expected):
    """From 12 towards an optimum of 2."""
    zobench("run problem=location budget=80 seeds=1 out=r")
    rewrite("r", lambda row: row.update(obj=2.5, regret=0.5))
    write(
        next(Path("r/traces").iterdir()),
        "samples,iteration,obj\n0,0,12\n20,1,6.5\n40,2,3.1\n60,3,2.9\n80,4,2.5\n",
    )
    assert samples_to_target(GroupedRuns(Path("r")).cases[0], share) == {"ZO-GA": {0: expected}}


def test_tuning_prefers_a_setting_that_never_diverges(zobench):
    write(
        "c/sweep/mine.yaml",
        "seeds: 1\nset: {problem: location, budget: 40}\ntune: {trials: 2, metric: obj, grid: "
        "{optimizer.step_size: [0.01, 0.02]}}",
    )
    zobench("run --config-dir c sweep=mine out=r")
    fates = {
        ("0.01", 0): ("ok", 5),
        ("0.01", 1): ("ok", 5),
        ("0.02", 0): ("ok", -9),
        ("0.02", 1): ("diverged", ""),
    }
    rewrite(
        "r",
        lambda row: row.update(
            zip(("status", "obj"), fates[row["step_size"], int(row["seed"]) % 2], strict=True)
        ),
    )
    zobench("run --config-dir c sweep=mine out=r")
    assert [row["step_size"] for row in rows("r") if row["phase"] == "final" and not row["superseded"]] == [
        "0.01"
    ]


def test_runs_of_edited_code_are_left_out_but_a_comment_changes_nothing(zobench, examples):
    line, file = (
        "run --config-dir my_configs -m problem=location optimizer.step_size=0.05 budget=60 seeds=2 out=r",
        Path("my_configs/forward.py"),
    )
    zobench(line, "estimator=forward,ga", "estimator.N=3,5")
    write(file, file.read_text().replace("An estimator of", "My estimator,") + "# a remark\n")
    assert "0 new" in zobench(line, "estimator=forward", "estimator.N=3,5")
    write(file, file.read_text().replace("mean(axis=1)", "sum(axis=1)"))
    zobench(line, "estimator=forward", "estimator.N=3")
    assert "4 superseded" in zobench("report r")
    assert {own["method"] for own in rows("r/report", "ranking_location.csv")} == {
        "forward",
        "ZO-GA N=3",
        "ZO-GA N=5",
    }


def test_runs_of_an_older_zobench_are_flagged_or_replaced(zobench, examples):
    shutil.copytree(ROOT / "tests/stored/results_1", "r")
    zobench("run estimator=auto problem.prices=prices.csv problem.x0=0.5 budget=200 seeds=2 out=r")
    zobench("report r")
    assert {line["method"] for line in rows("r/report", "pricing.csv")} == {
        "auto",
        "ZO-OG (tuned) [older zobench]",
    }


def test_only_what_is_comparable_is_pooled(zobench):
    write("sim.py", "def near(x):\n    return x @ x\ndef far(x):\n    return 1e6 * x @ x\n")
    zobench(
        "run -m estimator=ga,og problem=custom problem.function=sim.py:near,sim.py:far problem.x0=[1] "
        "budget=40 seeds=2 out=r"
    )
    zobench("run -m estimator=ga,og problem.price_seed=0,1 budget=40,60 seeds=2 out=r")
    zobench("report r")
    names = {file.stem.removeprefix("ranking_") for file in Path("r/report").glob("ranking*.csv")}
    assert {
        "custom_sim_py_near",
        "custom_sim_py_far",
        "pricing_synthetic_budget_40",
        "pricing_synthetic_price_seed_1_budget_60",
    } < names
    assert not names & {"custom", "pricing"} and Path("r/report/pricing_regret.png").exists()


def test_results_that_a_spreadsheet_saved_give_the_same_report(zobench):
    zobench(
        "run -m estimator=ga,auto optimizer.step_size=1e-5,1 estimator.mu=0.125 budget=100 seeds=3 out=a/r"
    )
    shutil.copytree("a", "b")

    def as_excel(cell):
        return (
            f"{float(cell):.15G}".replace(".", ",")
            if re.fullmatch(r"-?[\d.]+(e-\d+)?", cell)
            else cell.replace("true", "WAHR")
        )

    rewrite(
        "b/r",
        lambda row: {key: as_excel(cell) for key, cell in row.items()},
        delimiter=";",
        encoding="utf-8-sig",
    )
    assert zobench("report a/r").replace("a/r", "b/r") == zobench("report b/r")
    assert "0 new" in zobench("run estimator=auto budget=100 seeds=3 out=b/r")


def test_a_bare_report_takes_the_latest_folder(zobench):
    assert "no results folder" in zobench("report", status=2)
    for more in ("out=z", "estimator=sph", "out=a", "estimator=sph"):
        zobench(f"run problem=location budget=40 seeds=1 {more}")
    assert "latest results folder is outputs/location-sph" in zobench("report")


def tune_on_a_cliff(zobench, beyond, status, steps="0.01, 1000"):
    write("f.py", f"import math\ndef f(x):\n    return (x[0] - 1) ** 2 if abs(x[0]) < 9 else {beyond}\n")
    write("c/problem/cliff.yaml", "_target_: f.py:f\nx0: [0]\n")
    write("c/sweep/s.yaml", f"tune: {{trials: 1, grid: {{optimizer.step_size: [{steps}]}}}}")
    line = "run --config-dir c sweep=s problem=cliff estimator=sph estimator.N=1 budget=8 seeds=1 out=r"
    return zobench(line, status=status)


@pytest.mark.parametrize("beyond", ["math.inf", "math.nan", "math.exp(1e9)"])
def test_a_candidate_that_overflows_loses_the_tuning(zobench, beyond):
    assert "counted as diverged" in tune_on_a_cliff(zobench, beyond, 0)
    found = [(row["phase"], float(row["step_size"]), row["status"]) for row in rows("r")]
    assert found == [("tune", 0.01, "ok"), ("tune", 1000, "diverged"), ("final", 0.01, "ok")]
    again = tune_on_a_cliff(zobench, beyond, 0)
    assert "0 new" in again and "cliff: obj" in again


@pytest.mark.parametrize(("beyond", "steps"), [("open('absent')", "0.01, 1000"), ("math.inf", "900, 1000")])
def test_another_error_or_an_overflow_of_every_candidate_holds_up_the_final_runs(zobench, beyond, steps):
    printed = tune_on_a_cliff(zobench, beyond, 1, steps)
    assert "error in sph" in printed and "wait for their tuning" in printed


def test_a_method_without_final_runs_is_named_and_its_rival_gets_no_star(zobench):
    write("c/sweep/s.yaml", "grid: {estimator: [ga, sph]}\ntune: {trials: 1, grid: {estimator.mu: [0.1, 1]}}")
    zobench("run --config-dir c sweep=s problem=location budget=40 estimator.N=1 seeds=1 out=r")
    rewrite("r", lambda row: row.update(phase="tune") if row["estimator"] == "ga" else None)
    printed = zobench("report r")
    assert "no final runs of ZO-GA: tuning failed" in printed and "*" not in printed
    assert "ga: it has no final runs" in zobench("report r --methods ga", status=2)


def test_choosing_a_stale_method_gives_the_command_that_renews_it(zobench):
    write("f.py", "def f(x):\n    return x[0] ** 2\n")
    line = "run problem=custom problem.function=f.py:f problem.x0=[1] estimator.N=1 budget=8 seeds=1 out=r"
    zobench(line, "estimator=ga")
    write("f.py", "def f(x):\n    return x[0] ** 4\n")
    zobench(line, "estimator=sph")
    printed = zobench("report r --methods ga", status=2)
    assert "stale" in printed and re.search("To renew them: zobench run .* estimator=ga", printed)


def test_the_report_of_a_stopped_command_says_that_runs_may_be_missing(zobench, monkeypatch):
    line = "run -m estimator=co,sph problem=location budget=40 seeds=1 out=r"
    add = Folder.add

    def stop_after_one(folder, new, files):
        add(folder, new[:1], files)
        if new:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Folder, "add", stop_after_one)
        zobench(line, status=130)
    assert len(rows("r")) == 1
    assert f"has not finished: zobench {line}" in " ".join(zobench("report r").split())
    zobench(line)
    assert "not finished" not in " ".join(zobench("report r").split())
