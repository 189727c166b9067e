import sys
from pathlib import Path

import pytest
import yaml
from support import ROOT, column, contents, rows, write

from zobench.config.folders import catalogue

ESTIMATORS = catalogue()["estimator"]


@pytest.mark.parametrize(
    ("overrides", "expected"),
    [
        ("mu=0.1", "Did you mean 'estimator.mu'"),
        ("misspelt=1", "unknown key 'misspelt'"),
        ("+budgte=1", "Did you mean 'budget'"),
        ("+evaluation.sampels=1", "Did you mean 'evaluation.samples'"),
        ("estimater=ga", "Did you mean 'estimator'"),
        ("estimator=gauss", "Valid: auto, cma, co, dfo, epoch, ga"),
        ("sweep=paper", "unknown sweep"),
        ("estimator=co estimator.N=3", "unknown key 'estimator.N'"),
        ("estimator=auto optimizer.step_size=1", "its own update rule"),
        ("estimator.mu=0", "estimator.mu must be greater than 0"),
        ("estimator.mu=nan", "estimator.mu must be a finite number"),
        ("estimator.N=0", "estimator.N must be at least 1"),
        ("estimator.N=2.5", "whole number"),
        ("budget=19", "too small for one step of ga, which takes 20"),
        ("estimator.mu=1,2", "Add -m"),
        ("seeds=[1,1]", "none twice"),
        ("n_jobs=0", "n_jobs must not be 0"),
        ("problem.week=9", "one of 8, 12, 21"),
        ("method=ga", "Did you mean 'estimator'?"),
        ("optimizer.lr=0.1", "Did you mean 'optimizer.step_size'?"),
        ("problem.x0=[1,2]", "has 2 entries"),
        ("problem.prices=absent.csv", "cannot read absent.csv"),
        ("problem=custom", "problem.function"),
        ("parallel=dask", "parallel.address"),
        ("-m estimator.N=range(1,2000) seeds=1000", "1,999,000 runs, and the limit is 1,000,000"),
        ("problem.products=1e6", "at most 100,000"),
        ("estimator.N=1e7 budget=1e9", "20,000,000 samples"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(zobench, overrides, expected):
    assert expected in zobench(f"run {overrides}", status=2)
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    "problem",
    [pytest.param(name, marks=pytest.mark.slow) for name in ("pricing", "strategic", "location")],
)
def test_the_defaults_of_every_estimator_make_progress(zobench, problem):
    names = "co,sph,ga,og,ogvr,rademacher,orthogonal,auto"
    zobench(f"run -m problem={problem} estimator={names} seeds=2 budget=2000 evaluation.checkpoints=2 out=r")
    for name in names.split(","):
        traces = [rows("r/traces", f"{run['run_id']}.csv") for run in rows("r") if run["estimator"] == name]
        assert (
            column("r", "obj", estimator=name).mean() < sum(float(trace[0]["obj"]) for trace in traces) / 2
        ), name


@pytest.mark.parametrize("name", ESTIMATORS)
def test_every_estimator_composes(zobench, name):
    config = yaml.safe_load(zobench(f"run estimator={name} problem=location budget=1e4 --cfg job"))
    assert (config["estimator"]["name"], config["budget"]) == (name, 10_000)


@pytest.mark.slow
@pytest.mark.parametrize("name", catalogue()["sweep"])
def test_every_sweep_composes_and_leaves_nothing_out(zobench, real_data, name):
    sizes = {"paper_pricing": "6,000 runs", "paper_strategic": "5,000 runs"}
    printed = zobench(f"run sweep={name} --dry-run")
    assert sizes.get(name, " runs") in printed and "note: " not in printed


def test_a_key_that_one_estimator_lacks_does_not_duplicate_its_runs(zobench):
    zobench("run -m estimator=co,sph estimator.N=range(1,4) estimator.m=1,5 budget=100 seeds=1 out=r")
    found = [
        (row["estimator"], row["N"], row["m"], row["status"]) for row in rows("r") if row["phase"] == "final"
    ]
    assert found[:2] == [("co", "", "1", "ok"), ("co", "", "5", "skipped")]
    assert len(found) == 2 + 6


def test_divergence_is_recorded_quietly(zobench):
    printed = zobench("run problem=location optimizer.step_size=1e300 seeds=2 out=r")
    assert "2 of 2 diverged" in printed and "Warning" not in printed
    assert [(row["status"], row["obj"]) for row in rows("r")] == [("diverged", "")] * 2


def test_tuning_chooses_the_best_trial_on_seeds_of_its_own(zobench):
    write(
        "c/sweep/mine.yaml",
        "seeds: 3\ngrid: {problem: location}\n"
        "tune:\n  trials: 2\n  metric: obj\n  grid: {optimizer.step_size: [1e-4, 1e-2, 10]}\n",
    )
    zobench("run --config-dir c sweep=mine out=r")
    finals = [row for row in rows("r") if row["phase"] == "final"]
    assert {(row["step_size"], row["tuning_samples"]) for row in finals} == {
        ("0.01", str(int(column("r", "samples", phase="tune").sum())))
    }
    assert column("r", "seed", phase="tune").min() >= 2**32
    assert "at most 4,294,967,295" in zobench(f"run seeds=[{2**32}]", status=2)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_configs_saved_on_windows(zobench, encoding):
    files = {
        "sweep/mine.yaml": "# café\nseeds: 1\ngrid:\n  estimator: wide\n",
        "estimator/wide.yaml": "# café\ndefaults: [ga]\nmu: 1e-1\n",
    }
    for name, text in files.items():
        write(f"clean/{name}", text)
        write(f"windows/{name}", "")
        Path("windows", name).write_bytes(text.replace("\n", "\r\n").encode(encoding))
    for folder in ("clean", "windows"):
        zobench(f"run --config-dir {folder} sweep=mine budget=100 out={folder}-out")
    assert contents("windows-out") == contents("clean-out")
    assert column("clean-out", "mu").tolist() == [0.1]


def test_the_help_lists_the_groups(zobench):
    printed = zobench("run --help")
    assert all(file.stem in printed for file in (ROOT / "conf").glob("*/*.yaml"))
    assert "examples:" in printed


@pytest.mark.parametrize("problem", ["problem=pricing", "problem.week=8", "problem=strategic"])
def test_the_papers_problems_and_their_results_are_read_without_the_table_reader(
    zobench, real_data, monkeypatch, problem
):
    for name in [name for name in sys.modules if name.startswith("zobench.tables.")]:
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.setitem(sys.modules, "zobench.tables", None)
    zobench(f"run {problem} budget=40 seeds=1")
    assert "0 new" in zobench(f"run {problem} budget=40 seeds=1")
