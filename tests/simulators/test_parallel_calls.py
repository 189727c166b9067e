"""Calls of a user's simulator do not disturb each other."""

import time
from pathlib import Path

import joblib
import pytest
from support import column, rows, write

from zobench.runner.workers import Workers
from zobench.simulators import Custom

RUN = (
    "run problem=custom problem.x0=[1] estimator=co estimator.mu=1 optimizer.step_size=0.5 budget=4 "
    "evaluation.samples=1 evaluation.checkpoints=0 evaluation.checkpoint_samples=1 out=r"
)


@pytest.mark.slow
def test_a_function_that_goes_through_a_file_runs_one_call_at_a_time(zobench, monkeypatch):
    monkeypatch.setattr(joblib, "cpu_count", lambda: 3)
    write(
        "sim.py",
        "import os, pathlib, time\ndef loss(x):\n    print(os.getpid(), file=open('pids', 'a'))\n"
        "    pathlib.Path('input.dat').write_text(str(x[0]))\n    time.sleep(0.02)\n"
        "    return (float(open('input.dat').read()) - 3) ** 2",
    )
    line = f"{RUN} problem.function=sim.py:loss seeds=5"
    assert zobench(line, bare=True).count("n_jobs=-1") == 1
    assert [row["x"] for row in rows("r", "solutions.csv")] == ["[3.0]"] * 5
    assert len(set(Path("pids").read_text().split())) == 1
    assert "n_jobs" not in zobench(line, bare=True)  # nothing is left to run


@pytest.mark.parametrize(
    ("files", "is_n_jobs_set", "count"), [(None, False, 1), ([], False, 4), (None, True, 4)]
)
def test_own_folders_or_n_jobs_make_it_parallel(files, is_n_jobs_set, count):
    problem = Custom(command="echo {x}", x0=[1], files=files)
    assert Workers(4, is_n_jobs_set=is_n_jobs_set).for_simulator(problem).count == count


def test_each_run_gets_its_own_arguments(zobench):
    write(
        "sim.py",
        "class loss:\n    def __init__(self, stock): self.top = stock.pop()\n"
        "    def __call__(self, x): return self.top",
    )
    zobench(RUN, "problem.function=sim.py:loss", "problem.args.stock=[1,2,3,4,5]", "seeds=3")
    assert column("r", "obj").tolist() == [5, 5, 5]


@pytest.mark.slow
@pytest.mark.parametrize("hangs_at", [1, 3, 5])  # the fifth call measures the answer
def test_max_time_ends_a_program_that_hangs_and_the_run_goes_on(zobench, hangs_at):
    write("sim.sh", f'echo >> calls; test $(wc -l < calls) = {hangs_at} && sleep 200; echo "$1"')
    line = RUN, "problem.command=sh sim.sh {x}", "seeds=1", "problem.on_failure=skip"
    started = time.monotonic()
    assert "1 stopped" in zobench(*line, "max_time=0.7") and time.monotonic() < started + 150
    assert "1 ok" in zobench(*line) and column("r", "failed_samples") == 0
    assert rows("r", "solutions.csv")[0]["x"] == "[0.0]"
