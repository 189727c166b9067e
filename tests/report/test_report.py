import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from support import column, process, rows, write

from zobench import load_results

HOSTILE = ["=1+1", "<script>alert(1)</script>", r"50% off & $5_a \bad{", "a|b *c*"]


def test_tables_hold_the_statistics_of_results_csv(zobench):
    zobench("run -m estimator=sph,og,co budget=600 seeds=5 out=r")
    assert "synthetic" in zobench("report r")
    obj = {name: column("r", "obj", estimator=name[3:].lower()) for name in ("ZO-SPH", "ZO-OG", "ZO-CO")}
    for line in rows("r/report", "pricing.csv"):
        own = obj[line["method"]]
        assert (float(line["mean"]), float(line["sd"])) == pytest.approx((own.mean(), own.std(ddof=1)))
    best, *others = rows("r/report", "ranking_pricing.csv")
    assert best["method"] == min(obj, key=lambda name: obj[name].mean())
    assert re.search(rf"{best['method']} \| \*\*", Path("r/report/pricing.md").read_text("utf-8"))
    for line in others:
        reference = stats.ttest_rel(obj[line["method"]], obj[best["method"]])
        assert (float(line["low"]), float(line["high"])) == pytest.approx(
            reference.confidence_interval(1 - 0.05 / 3)
        )
        assert float(line["p"]) == pytest.approx(min(1, 3 * reference.pvalue))
    assert Path("r/report/pricing_mean.png").read_bytes().startswith(b"\x89PNG")
    assert Path("r/report/pricing_instance.pdf").read_bytes().startswith(b"%PDF")
    page = Path("r/report/index.html").read_text("utf-8")
    assert "budget=600" in page and not re.search(r'(src|href)="(?!data:|#)', page)


def test_diverged_runs_are_shown(zobench):
    zobench("run -m problem=location optimizer.step_size=0.05,100 seeds=2 budget=400 out=r")
    assert "2 of 2 diverged" in zobench("report r")
    assert Path("r/report/grid_location_quadratic.png").exists()


@pytest.fixture
def hostile_report(zobench):
    write(
        "$a_b&.csv", "name;price\n" + "".join(f"{name};{100 * (i + 1)}\n" for i, name in enumerate(HOSTILE))
    )
    zobench("run -m estimator=auto,co problem.prices=$a_b&.csv budget=500 seeds=2 out=r")
    zobench("report r")


def test_prices_are_in_the_files_units_and_users_text_stays_text(hostile_report):
    prices = rows("r/report", "prices.csv")
    assert [line["product"] for line in prices] == ["'=1+1", *HOSTILE[1:]]
    results = load_results("r")
    best = results.runs.groupby("estimator")["obj"].mean().idxmin()
    x = np.mean(results.runs[results.runs.estimator == best].merge(results.solutions).x.tolist(), axis=0)
    np.testing.assert_allclose([float(line["recommended price"]) for line in prices], 400 * x)
    assert "<script" not in Path("r/report/index.html").read_text("utf-8")
    assert r"a\|b \*c\*" in Path("r/report/prices.md").read_text("utf-8")


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_the_latex_compiles(charts, hostile_report):
    inputs = "".join(rf"\input{{{path.as_posix()}}}" for path in Path("r/report").glob("*.tex"))
    write(
        "all.tex",
        rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{inputs}\end{{document}}",
    )
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "all.tex"], capture_output=True, text=True, errors="replace"
    )
    assert done.returncode == 0, done.stdout


@pytest.mark.slow
def test_a_report_runs_no_code_from_the_folder_and_loads_no_deployment(zobench):
    write("r/sim.py", "open('ran', 'w').close()\ndef loss(x, rng):\n    return x @ x\n")
    zobench("run problem=custom problem.function=r/sim.py:loss problem.x0=[1] budget=40 seeds=2 out=r")
    Path("ran").unlink()
    write("r/config.yaml", "a: !!python/object/apply:builtins.open [ran, w]\n")
    done = process(
        "report", "r", env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1", "LOKY_MAX_CPU_COUNT": "1"}
    )
    assert done.returncode == 0 and "zobench.report.build" in done.stderr
    assert "zobench.deployment" not in done.stderr
    assert not Path("ran").exists()


def test_what_is_no_results_folder(zobench):
    assert "is not a folder" in zobench("report absent", status=2)
    zobench("run budget=100 seeds=1 out=all/r")
    assert "Name one of: all/r" in zobench("report all", status=2)
    write("all/r/manifest.json", json.dumps({"format_version": 99}))
    assert "Upgrade zobench" in zobench("report all/r", status=2)


def test_a_folder_loads_as_data_frames(zobench):
    zobench("run problem=location budget=400 seeds=3 out=r")
    results = load_results("r")
    assert results.runs.obj.tolist() == column("r", "obj").tolist()
    ends = results.traces.groupby("run_id").last().loc[results.runs.run_id]
    assert ends.grad_norm_sq.tolist() == pytest.approx(results.runs.grad_norm_sq.tolist())
    assert (results.traces.groupby("run_id").samples.first() == 0).all()


def test_measured_errors_lie_under_their_bound(zobench, charts):
    zobench("run sweep=theory_error_mu steps=2 seeds=4 out=r")
    zobench("report r")
    lines = rows("r/report", "theory_error_mu.csv")
    assert [line[""] for line in lines] == [panel.title for panel in charts["theory_error_mu"].panels] != []
    for line in lines:
        assert 0.02 < float(line["best μ"]) < 10 and float(line["H: least"]) > 1


@pytest.mark.slow
def test_the_theorys_experiments_are_analysed(zobench):
    for name, smaller in {
        "error_mu": "steps=2",
        "n_against_m": "steps=2",
        "sphere_gauss": "steps=1",
        "error_d": "problem.dimension=4,8,16 steps=4 estimator.N=64 estimator.m=16",
        "samples_epsilon": "estimator.N=512 estimator.m=128 estimator.mu=0.3",
    }.items():
        zobench(f"run sweep=theory_{name} {smaller} seeds=4 out=r")
    zobench("report r")
    assert len(list(Path("r/report").glob("theory_*.png"))) == 5
