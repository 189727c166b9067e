"""Simulators that are slow, flaky or outside Python, on the command line."""

import json
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest
from support import column, contents, process, rows, started, wait_for, write

from zobench import minimize

SIMULATOR = """
import os, time
def loss(x, rng, seconds=0, fails=()):
    with open("calls", "a") as file:
        print(os.getpid(), file=file)
    time.sleep(0 if os.path.exists("hurry") else seconds)
    return 1 / 0 if len(open("calls").readlines()) in fails else ((x - 3) ** 2).sum() + rng.normal()
"""
RUN = "run problem=custom problem.function=sim.py:loss problem.x0=[1,2] estimator=auto seeds=1"
SEARCH = "estimator.use_surrogate=false"  # it is quicker
LIGHT = "evaluation.samples=1 evaluation.checkpoints=0 evaluation.checkpoint_samples=1"


@pytest.fixture(autouse=True)
def simulator(offline_in_an_empty_folder):
    write("sim.py", SIMULATOR)
    write("calls", "")


def calls():
    return Path("calls").read_text().split()


def solution(folder):
    return json.loads(rows(folder, "solutions.csv")[-1]["x"])


@pytest.mark.slow
@pytest.mark.parametrize(("number", "n_jobs"), [(signal.SIGINT, 1), (signal.SIGTERM, 3), (signal.SIGKILL, 3)])
def test_a_run_goes_on_in_the_middle_whatever_the_workers(zobench, number, n_jobs):
    line = (
        f"{RUN} {SEARCH} budget=120 problem.args.seconds=0.02 evaluation.samples=2 evaluation.checkpoints=0 "
        "evaluation.checkpoint_samples=1"
    )
    running = started(*line.split(), f"n_jobs={n_jobs}", "out=r")
    wait_for(lambda: len(calls()) > 70)
    os.killpg(running.pid, number)
    assert "Traceback" not in running.communicate(timeout=60)[1] and running.returncode
    assert len(set(calls())) == n_jobs
    write("hurry", "")
    zobench(line, "out=r")
    assert len(calls()) <= 120 + 4 + 7 + 10  # `hurry` is a file that the code mentions, so ten are replayed
    zobench(line, "out=whole")
    assert contents("r") == contents("whole")


@pytest.mark.slow
def test_progress_moves_within_a_run():
    errors = process(
        *RUN.split(), SEARCH, "budget=300", "problem.args.seconds=0.012", "n_jobs=1", *LIGHT.split()
    ).stderr
    assert re.search(r"^[1-9]\d?%, [1-9]\d+ of \d+ samples, .* about \d\d:\d\d left, estimate", errors, re.M)


@pytest.mark.slow
def test_a_failure_keeps_the_answer_and_the_samples(zobench):
    line = f"{RUN} {SEARCH} budget=300 problem.args.fails=[200] out=r"
    printed = zobench(line, status=1)
    assert (
        "problem.on_failure=skip" in printed
        and "x so far" in printed
        and np.abs(np.array(solution("r")) - 3).max() < 1
    )
    zobench(
        line,
        "problem.on_failure=skip",
        "problem.verify=false",
        "evaluation.samples=1",
        "evaluation.checkpoints=0",
        "evaluation.checkpoint_samples=1",
    )
    assert len(calls()) == column("r", "samples", status="ok") + 1 + 3 and [
        row["status"] for row in rows("r") if not row["superseded"]
    ] == ["ok"]


@pytest.mark.slow
def test_failures_are_counted_and_one_in_evaluation_discards_nothing(zobench):
    assert "1 of the 48 samples that measure" in zobench(
        f"{RUN} {SEARCH} budget=96 problem.args.fails=[100] out=r"
    )
    write("calls", "")
    assert "[2 samples failed]" in zobench(
        f"{RUN} {SEARCH} budget=96 problem.args.fails=[5,50] problem.on_failure=skip out=s"
    )
    assert column("s", "failed_samples") == 2 and len(solution("r")) == 2


@pytest.mark.slow
def test_a_crash_costs_one_sample_where_failures_are_allowed():
    write(
        "sim.py", "import os\ndef loss(x, rng):\n    return os._exit(1) if rng.random() < 0.05 else x @ x\n"
    )
    assert (
        process(
            *f"{RUN} {SEARCH} budget=40 {LIGHT} problem.on_failure=skip n_jobs=2 out=r".split()
        ).returncode
        == 0
    )
    assert column("r", "failed_samples") > 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ending", "said"),
    [
        ("os._exit(3)", "exit code 3"),
        ("os.kill(os.getpid(), 14)", "SIGALRM"),
    ],
)
def test_a_crash_says_how_the_process_ended(zobench, ending, said):
    write("sim.py", f"import os\ndef loss(x):\n    {ending}\n")
    assert f"ended abruptly ({said})" in zobench(RUN, "budget=40", "n_jobs=2", status=1)


@pytest.mark.slow
def test_more_budget_goes_on_but_compared_budgets_stay_apart(zobench):
    line = f"{RUN} evaluation.samples=1 evaluation.checkpoints=0 evaluation.checkpoint_samples=1"
    zobench(line, "budget=20", "out=r")
    assert "went on from" in zobench(line, "budget=40", "out=r") and len(calls()) <= 40 + 7
    zobench(line, "budget=20", "out=s")
    zobench(line, "-m", "budget=20,40", "out=s")
    assert "continued_from" in rows("r")[0] and "continued_from" not in rows("s")[0]


@pytest.mark.parametrize("budget", [12, 100, 1000])
def test_measuring_takes_at_most_the_budget(zobench, budget):
    planned = re.search(
        r"at most ([\d,]+) samples, and ([\d,]+) more", zobench(f"{RUN} budget={budget} --dry-run")
    )
    spending, measuring = (int(count.replace(",", "")) for count in planned.groups())
    zobench(f"{RUN} {SEARCH} budget={budget} out=r")
    assert spending == budget >= measuring >= len(calls()) - column("r", "samples")
    assert column("r", "obj_se") == pytest.approx((budget / 2) ** -0.5, rel=0.6 if budget < 50 else 0.25)
    assert "and 2,0" in zobench(f"{RUN} budget=100 evaluation.samples=2000 --dry-run")


@pytest.mark.usefixtures("charts")
def test_maximising_by_name(zobench):
    write("sim.py", "def loss(x):\n    return 7 - ((x - 3) ** 2).sum()\n")
    printed = zobench(
        RUN.replace("auto", "auto,og"),
        "-m",
        "problem.maximize=true",
        "problem.names=[café,=A1]",
        "budget=600",
        "out=r",
    )
    assert re.search(r"auto +7\.0.*\n.*café = [23].*=A1 = [23]", printed)
    zobench("report r")
    assert [line["coordinate"] for line in rows("r/report", "solution.csv")] == ["café", "'=A1"]
    assert rows("r/report", "ranking_custom.csv")[0]["method"] == "auto"


def test_a_problem_of_your_own_with_swept_arguments_and_metrics(zobench, examples):
    write(
        "my_configs/sweep/most.yaml",
        "seeds: 2\nset: {problem: desk, budget: 200}\ngrid: {problem.wage: [1, 2]}\n"
        "tune: {metric: served, grid: {optimizer.step_size: [1e-6, 0.02]}}",
    )
    zobench("run --config-dir my_configs sweep=most problem.rate=5 out=r")
    finals = [row for row in rows("r") if row["phase"] == "final"]
    assert {(row["problem"], row["problem.rate"], row["step_size"]) for row in finals} == {
        ("desk", "5", "0.02")
    }
    assert float(finals[-1]["wages"]) == pytest.approx(2 * sum(solution("r")))
    assert "Did you mean 'served'" in zobench(
        "run --config-dir my_configs sweep=most sweep.tune.metric=serve", status=2
    )


def program(zobench, source, words="{x1} {x2} {seed}", *more, status=0):
    write("a b/sim.py", "import os, random, subprocess, sys, time\n" + source)
    line = (
        "run problem=custom problem.x0=[1,2] estimator=co estimator.mu=1 optimizer.step_size=0.5 budget=4 "
        "seeds=1 out=r"
    )
    return zobench(line, f"problem.command={sys.executable} -S 'a b/sim.py' {words}", *more, status=status)


def test_a_program_gets_its_values_as_text(zobench):
    source = (
        "assert sys.argv[1] == '$(touch ran); *'\nprint('starting')\n"
        "print(sum((float(v) - 3) ** 2 for v in sys.argv[2:]), '\\n')"
    )
    program(zobench, source, "{note} {x}", "problem.args.note='$(touch ran); *'")
    assert solution("r") == [3, 3] and not Path("ran").exists()


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("sys.exit('no licence')", "exit status 1(.|\n)*no licence"),
        ("print('done')", "'done' on its last line"),
        ("print('nan')", "returned nan"),
    ],
)
def test_a_programs_fault_is_shown(zobench, source, expected):
    assert re.search(expected, program(zobench, source, status=1))


@pytest.mark.parametrize(
    ("words", "expected"),
    [("{x1} {x3}", "Did you mean"), ("{x1} | tail", "without a shell"), ("", "never gets x")],
)
def test_a_wrong_command_is_refused(zobench, words, expected):
    assert expected in program(zobench, "", words, status=2)


@pytest.mark.slow
def test_a_time_out_kills_the_program_and_its_children(zobench):
    source = (
        "print(subprocess.Popen(['sleep', '300']).pid, file=open('child', 'w'), flush=True)\ntime.sleep(300)"
    )
    assert "time-out after 2 s" in program(zobench, source, "{x}", "problem.timeout=2", status=1)
    child = int(Path("child").read_text())
    wait_for(
        lambda: not psutil.pid_exists(child) or psutil.Process(child).status() == psutil.STATUS_ZOMBIE, 10
    )


@pytest.mark.slow
def test_numbas_cache_and_process_pools_work_in_a_users_file():
    write(
        "sim.py",
        "import numba\nfrom concurrent.futures import ProcessPoolExecutor\n"
        "@numba.njit(cache=True)\ndef square(v):\n    return v * v\n"
        "def part(v):\n    return v + 1\n"
        "def loss(x):\n    with ProcessPoolExecutor(1) as pool:\n"
        "        return square(x[0]) + pool.submit(part, 1.0).result()\n",
    )
    for n_jobs in (1, 2):
        done = process(
            *f"{RUN.replace('auto', 'co')} budget=4 {LIGHT}".split(), f"n_jobs={n_jobs}", f"out=r{n_jobs}"
        )
        assert done.returncode == 0, done.stderr
    code = "import sim; print(sim.square(3.0), len(sim.square.stats.cache_hits))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "9.0 1\n"


def test_a_file_with_the_name_of_another_module(zobench):
    write("code/random.py", "import random\ndef loss(x):\n    return random.choice([4.0])\n")
    zobench(RUN.replace("sim.py", "code/random.py"), "budget=12", "out=r")
    assert column("r", "obj") == 4


@pytest.mark.slow
def test_every_worker_builds_the_same_problem(zobench):
    write(
        "sim.py",
        "import random, time, numpy as np\nclass loss:\n    def __init__(self):\n"
        "        self.top = np.random.rand() + random.random() + np.random.default_rng().random()\n"
        "    def __call__(self, x):\n        time.sleep(0.02)\n        return ((x - self.top) ** 2).sum()\n",
    )
    line = f"{RUN.replace('auto', 'co')} budget=40 {LIGHT}"
    assert process(*line.split(), "n_jobs=2", "out=two").returncode == 0
    zobench(line, "out=one")
    assert contents("two") == contents("one")


def test_time_outs_are_tried_again_with_more_time(zobench):
    write("sim.sh", 'echo >> calls\ncase $1 in 2*) test -e patient || sleep 5;; esac\necho "$1"\n')
    line = f"run problem=custom problem.x0=[1] estimator=co estimator.mu=1 budget=2 seeds=1 {LIGHT} out=r"
    words = "problem.command=sh sim.sh {x1}", "problem.on_failure=skip"
    zobench(line, *words, "problem.timeout=0.3")
    write("patient", "")
    zobench(line, *words, "problem.timeout=0.2")
    zobench(line, *words, "problem.timeout=60")
    assert column("r", "failed_samples").tolist() == [1, 1, 0] and solution("r") == [1 - 0.01]


def test_common_random_numbers_reach_the_simulator_and_the_method(zobench):
    write("sim.py", "def loss(x, rng):\n    return ((x - 3) ** 2).sum() + 100 * rng.normal()\n")
    zobench(f"{RUN} budget=1000 problem.common_random_numbers=true {LIGHT} out=r")
    found = minimize(
        lambda x, rng: ((x - 3) ** 2).sum() + 100 * rng.normal(),
        [1, 2],
        budget=1000,
        common_random_numbers=True,
    )
    assert solution("r") == found.x.tolist() == pytest.approx([3, 3], abs=0.2)
    assert "It used common random numbers" in found.message


@pytest.mark.slow
def test_common_random_numbers_reach_a_built_in_problem(zobench):
    line = "run -m problem=location problem.sigma=30 problem.common_random_numbers=false,true seeds=3 out=r"
    zobench(line, "estimator=auto", "estimator.use_gradient=false", "evaluation.checkpoints=0")
    regrets = column("r", "regret")
    assert regrets[3:].max() < 1e-3 < regrets[:3].min()


@pytest.mark.usefixtures("charts")
@pytest.mark.slow
def test_max_time_stops_a_run_and_the_same_command_goes_on(zobench):
    line = f"{RUN.replace('auto', 'sph')} budget=200 problem.args.seconds=0.003 problem.verify=false {LIGHT}"
    printed = zobench(line, "max_time=0.15", "out=r")
    assert "1 stopped" in printed and "x so far" in printed and len(calls()) < 100
    assert "stopped" in zobench("report r")
    while "stopped" in zobench(line, "max_time=0.3", "out=r"):
        pass
    assert len(calls()) == 200 + 3
    zobench(line, "out=whole")
    assert contents("r") == contents("whole")
    assert "2 stopped" in zobench("run budget=1e9 max_time=0.05 seeds=2 out=built_in")
