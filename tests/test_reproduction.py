"""What `make tables` and `make follow-ups` run."""

import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, rows


def tables(*arguments):
    command = [sys.executable, ROOT / "scripts/reproduce.py", "tables", "--out", "o", *arguments]
    return subprocess.run(command, capture_output=True, text=True)


@pytest.mark.slow
def test_the_papers_tables_are_reproduced(real_data):
    done = tables("--data", "real")
    assert (
        done.returncode == 0 and len(done.stdout.splitlines()) < 25 and done.stdout.endswith("index.html\n")
    )
    gaps = np.abs([float(line["difference"]) for line in rows("o/paper/report", "pricing_vs_paper.csv")])
    assert len(gaps) == 30 and gaps.mean() <= 0.8 and (gaps <= 1.5).sum() >= 27
    lines = [
        line for line in rows("o/paper/report", "strategic_vs_paper.csv") if "accuracy" not in line["row"]
    ]
    assert len(lines) == 15
    assert all(abs(float(line["difference"])) <= float(line["paper_sd"]) for line in lines)


@pytest.mark.slow
def test_without_the_data_it_runs_on_stand_ins_unless_told_not_to(no_data, monkeypatch, capsys, charts):
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")  # workers would cost more than these runs
    refused = tables("--data", "real")
    assert refused.returncode and "2022_08.csv" in refused.stderr and not Path("o").exists()
    smallest = "estimator=sph estimator.N=10 estimator.mu=0.1 budget=200 seeds=2 sweep.tune.trials=1"
    main = runpy.run_path(str(ROOT / "scripts/reproduce.py"))["main"]
    assert main(["tables", "--out", "o", *smallest.split()]) == 0
    assert "The real data cannot be had" in capsys.readouterr().out
    assert {row["source"] for row in rows("o/paper-synthetic")} == {"synthetic"}
    assert not list(Path("o/paper-synthetic/report").glob("*vs_paper*"))


@pytest.mark.slow
def test_the_follow_up_papers_are_reproduced(real_data, zobench, charts):
    for line in ("sweep=guided_pricing", "sweep=piso_strategic estimator=piso problem.move_cost=0.5,8"):
        zobench(f"run {line} out=r")
    zobench("report r")
    pricing = [line for line in rows("r/report", "pricing_vs_paper.csv") if line["method"] != "ZO-OG"]
    assert len(pricing) == 24 and np.mean([abs(float(line["difference"])) for line in pricing]) <= 0.5
    losses = [float(line["ours"]) for line in rows("r/report", "strategic_vs_paper.csv")]
    assert len(losses) == 4 and max(losses) <= 0.67
