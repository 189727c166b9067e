"""What a program inherits from a command, and how both end."""

import contextlib
import json
import os
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
from support import ZOBENCH, process, rows, started, wait_for, write

RUN = [
    *("run", "problem=custom", "problem.x0=[1,2]", "estimator=co", "budget=4", "seeds=2", "out=r"),
    *("evaluation.samples=1", "evaluation.checkpoints=0", "evaluation.checkpoint_samples=1"),
]
# A child, an orphan, and one in a process group of its own.
CHILDREN = """
sleep 300 & echo $! >> {0}/pids
(sleep 300 & echo $! >> {0}/pids)
bash -c 'set -m; sleep 300 & echo $! >> {0}/pids'
echo $$ >> {0}/pids
pwd >> {0}/folders
"""
only_linux = pytest.mark.skipif(sys.platform != "linux", reason="it needs /proc")


def lines(name):
    return Path(name).read_text().splitlines() if Path(name).exists() else []


def is_alive(pid):
    with contextlib.suppress(psutil.NoSuchProcess):
        return psutil.Process(int(pid)).status() != psutil.STATUS_ZOMBIE


def assert_nothing_is_left():
    assert lines("pids")
    wait_for(
        lambda: not any(map(is_alive, lines("pids"))) and not any(map(os.path.exists, lines("folders"))), 20
    )


@only_linux
@pytest.mark.parametrize("n_jobs", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_a_program_gets_the_users_environment_and_default_signals(tmp_path, n_jobs):
    users = {name: os.environ[name] for name in ("PATH", "PYTHONPATH") if name in os.environ}
    users |= {"OMP_NUM_THREADS": "8", "MKL_NUM_THREADS": "1", "LC_ALL": "C.UTF-8"}
    write(
        "sim.awk",
        'BEGIN { while ((getline line < "/proc/self/status") > 0) if (line ~ /^Sig(Blk|Ign)/) print line >> out\n'
        '  system("cp /proc/$PPID/environ " out ".environ"); print 0 }',
    )
    command = f"problem.command=awk -v out={tmp_path}/seen -f sim.awk {{x}}"
    assert process(*RUN, command, f"n_jobs={n_jobs}", env=users).returncode == 0
    assert dict(entry.split("=", 1) for entry in Path("seen.environ").read_text().split("\0")[:-1]) == users
    assert {int(line.split()[1], 16) % 2**31 for line in lines("seen")} == {0}  # higher ones are libc's


def test_our_own_blas_keeps_to_one_thread_and_a_caller_keeps_ctrl_c():
    code = (
        "import json, os, signal\nfrom zobench.runner.isolation import run_isolated, kill_all\n"
        "from zobench.runner.environment import users_environment\n"
        "seen = run_isolated(lambda: [os.environ['OMP_NUM_THREADS'], users_environment()['OMP_NUM_THREADS']])\n"
        "kill_all()\nprint(json.dumps([*seen, *signal.pthread_sigmask(signal.SIG_BLOCK, [])]))"
    )
    printed = subprocess.check_output([sys.executable, "-c", code], env=os.environ | {"OMP_NUM_THREADS": "8"})
    assert json.loads(printed) == ["1", "8"]


@only_linux
@pytest.mark.parametrize(("ending", "limit", "status"), [("echo 0", "null", 0), ("wait", 0.5, 1)])
def test_no_child_outlives_a_call(zobench, tmp_path, ending, limit, status):
    write("sim.sh", CHILDREN.format(tmp_path) + ending)
    zobench(
        *RUN, "problem.command=sh sim.sh {x}", "problem.files=[]", f"problem.timeout={limit}", status=status
    )
    assert_nothing_is_left()


@pytest.mark.slow
@only_linux
@pytest.mark.parametrize(
    ("number", "n_jobs", "send"),
    [
        (signal.SIGHUP, 1, os.kill),
        (signal.SIGHUP, 2, os.killpg),
        (signal.SIGINT, 1, os.killpg),
        (signal.SIGINT, 2, os.killpg),
        (signal.SIGTERM, 1, os.kill),
        (signal.SIGTERM, 2, os.kill),
        (signal.SIGKILL, 2, os.kill),
    ],
)
def test_no_child_outlives_a_stopped_command(tmp_path, number, n_jobs, send):
    write("sim.sh", CHILDREN.format(tmp_path) + "wait")
    keys = "problem.command=sh sim.sh {x}", "problem.files=[]", "problem.on_failure=skip", f"n_jobs={n_jobs}"
    before = signal.signal(signal.SIGHUP, signal.SIG_DFL)  # the tests themselves may run under nohup
    running = started(*RUN, *keys)
    signal.signal(signal.SIGHUP, before)
    wait_for(lambda: len(lines("folders")) == n_jobs)
    send(running.pid, number)
    errors = running.communicate(timeout=60)[1]
    assert_nothing_is_left()
    assert len(lines("folders")) == n_jobs
    if number != signal.SIGKILL:
        assert running.returncode == 128 + number and "To resume" in errors
        assert "Traceback" not in errors and "Warning" not in errors


def test_under_nohup_a_hang_up_is_ignored():
    write("sim.sh", "kill -HUP $PPID; echo 0")
    words = ["nohup", *ZOBENCH, *RUN, "problem.command=sh sim.sh {x}", "n_jobs=1"]
    subprocess.run(words, capture_output=True, check=True, timeout=120)
    assert [row["status"] for row in rows("r")] == ["ok", "ok"]


@pytest.mark.slow
@pytest.mark.parametrize(("closing", "n_jobs"), [("2>&-", 2), (">&-", 1), ("<&- >&- 2>&-", 2)])
def test_a_run_needs_no_streams(closing, n_jobs):
    write("sim.py", "import sys\ndef loss(x):\n    print(x), print(x, file=sys.stderr)\n    return x @ x")
    words = [*ZOBENCH, *RUN, "problem.function=sim.py:loss", f"n_jobs={n_jobs}"]
    subprocess.run(f"{shlex.join(words)} {closing}", shell=True, capture_output=True, check=True, timeout=120)
    assert [row["status"] for row in rows("r")] == ["ok", "ok"]


@pytest.mark.slow
def test_a_slow_run_ends_when_its_reader_has_gone():
    write("sim.sh", "[ -e slept ] || { touch slept; sleep 2.5; }; echo 0")  # the bar is drawn every 2 s
    words = [*ZOBENCH, *RUN, "problem.command=sh sim.sh {x}", "n_jobs=1"]
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as running:
        try:
            running.stdout.read(1)
            running.stdout.close()
            assert running.wait(timeout=30) == 1
        finally:
            running.kill()
    assert [row["status"] for row in rows("r")] == ["ok", "ok"]
