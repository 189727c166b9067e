"""A run's numbers depend on its own settings and seed alone."""

import contextlib
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest
from support import ROOT, contents, process, rows, started, wait_for, write

from zobench.runner import workers

GRID = "run -m estimator=co,sph,ogvr problem=pricing,strategic,location estimator.mu=0.1,0.5 seeds=12"
GRID += " budget=400 --suggested-step-sizes"
PHASED = "run -m estimator=auto problem=pricing,strategic,location budget=60"
SLOW = "import time\ndef loss(x, rng):\n    time.sleep(0.002)\n    return x @ x + rng.normal()\n"


@pytest.mark.slow
def test_one_job_two_jobs_and_a_run_alone(zobench, monkeypatch):
    monkeypatch.setattr("zobench.runner.batches._SECONDS_A_STEP", 1)  # so that workers share even these runs
    for n_jobs in (1, 2):
        zobench(GRID, f"n_jobs={n_jobs}", f"out=r{n_jobs}")
        zobench(PHASED, "seeds=[6,7]", f"n_jobs={n_jobs}", f"out=r{n_jobs}")
    assert (2, Path.cwd()) in workers._pools
    together = contents("r1")
    assert contents("r2") == together and len(together) == 3 * (6 * 12 + 2)
    zobench(
        "run -m estimator=ogvr,sph,co problem=location,strategic,pricing estimator.mu=0.5 seeds=[7] out=alone",
        "budget=400",
    )
    zobench(PHASED, "seeds=[7]", "out=alone")
    assert len(contents("alone")) == 12
    assert contents("alone").items() <= together.items()


def test_neighbours_that_diverge_change_nothing(zobench):
    line = "run -m problem=location estimator=og budget=2000 seeds=3"
    zobench(line, "optimizer.step_size=0.001,1,10", "out=together")
    for step_size in ("0.001", "1", "10"):
        zobench(line, f"optimizer.step_size={step_size}", "out=apart")
    assert contents("together") == contents("apart")
    assert [row["status"] for row in rows("together")] == ["ok"] * 3 + ["diverged"] * 6


def test_evaluation_never_changes_a_trajectory(zobench):
    write("sim.py", SLOW.replace("0.002", "0"))
    for problem in ("problem=pricing", "problem=custom problem.function=sim.py:loss problem.x0=[1,2]"):
        solutions = []
        for count in (1, 200):
            out = f"{len(problem)}-{count}"
            zobench(
                f"run {problem} budget=400 seeds=2 evaluation.checkpoints={count} evaluation.samples={count} out={out}"
            )
            solutions.append([row["x"] for row in rows(out, "solutions.csv")])
        assert solutions[0] == solutions[1]


@pytest.fixture
def cluster(tmp_path_factory):
    """A real scheduler and two workers on loopback, in a folder apart from the user's files."""
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    address, own = (
        f"tcp://127.0.0.1:{port}",
        ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
    )
    commands = [
        ["scheduler", "--port", str(port)],
        *[["worker", address, "--nthreads", "1", "--no-nanny"]] * 2,
    ]
    options = {"cwd": tmp_path_factory.mktemp("cluster"), "stderr": subprocess.DEVNULL}
    processes = [
        subprocess.Popen([sys.executable, "-m", "dask", *command, *own], **options) for command in commands
    ]
    try:
        from distributed import Client

        with Client(address, timeout=90) as client:
            client.wait_for_workers(2, timeout=90)
        yield ["parallel=dask", f"parallel.address={address}"], processes
    finally:
        for each in processes:
            each.kill()
            each.wait()


@pytest.mark.slow
def test_a_dask_cluster_that_loses_a_worker_and_then_its_scheduler(zobench, cluster):
    on_cluster, (scheduler, worker, _) = cluster
    write("sim.py", "from shop_noise import loss\n")
    write("shop_noise.py", SLOW)
    custom = "run problem=custom problem.function=sim.py:loss problem.x0=[1,2] budget=100 seeds=12"
    custom += " evaluation.samples=1 evaluation.checkpoints=0 evaluation.checkpoint_samples=1"
    zobench(GRID, *on_cluster, "out=grid", bare=True)
    running = started(*custom.split(), *on_cluster, "out=custom")
    wait_for(lambda: list(Path("custom").glob("journal/*.csv")))
    assert running.poll() is None
    worker.kill()
    errors = running.communicate(timeout=200)[1]
    assert running.returncode == 0, errors
    for line, out in ((GRID, "grid"), (custom, "custom")):
        zobench(line, f"out={out}-local")
        assert contents(out) == contents(f"{out}-local")

    write(
        "crash.py", "import os\ndef loss(x, rng):\n    return os._exit(1) if abs(x).max() > 50 else x @ x\n"
    )
    crashing = (
        "run -m problem=custom problem.function=crash.py:loss problem.x0=[1,2] estimator.mu=1000,0.1 "
        "budget=40 seeds=2"
    )
    for out, where in (("crash-dask", on_cluster), ("crash-local", ["n_jobs=2"])):
        done = process(*crashing.split(), *where, f"out={out}")
        assert done.returncode == 1 and "Traceback" not in done.stderr
        assert [row["status"] for row in rows(out)] == ["error", "error", "ok", "ok"]
    write("slow.py", SLOW.replace("0.002", "0.03"))
    slow = "run problem=custom problem.function=slow.py:loss problem.x0=[1,2] budget=40 seeds=1"
    slow += " evaluation.samples=2 evaluation.checkpoints=0 evaluation.checkpoint_samples=1"
    zobench(slow, *on_cluster, "out=slow", bare=True)
    zobench(slow, "out=slow-local")
    assert contents("slow") == contents("slow-local") and list(Path("slow/samples").iterdir())
    write(
        "quick.py", SLOW.replace("0.002)", f"0.005); print(file=open({str(Path('calls').resolve())!r}, 'a'))")
    )
    running = started(*slow.replace("slow", "quick").replace("40", "100000").split(), *on_cluster, "out=stop")
    wait_for(lambda: Path("calls").exists() and Path("calls").stat().st_size > 200)
    os.killpg(running.pid, signal.SIGINT)
    assert "Traceback" not in running.communicate(timeout=60)[1]
    counts = [0]
    wait_for(
        lambda: time.sleep(0.3) or counts.append(Path("calls").stat().st_size) or counts[-1] == counts[-2], 20
    )
    assert len(next(Path("stop/samples").glob("*.jsonl")).read_text().splitlines()) > 30
    running = started(*custom.split(), *on_cluster, "out=lost")
    wait_for(lambda: list(Path("lost").glob("journal/*.csv")))
    scheduler.kill()
    errors = running.communicate(timeout=200)[1]
    assert running.returncode == 1 and "the Dask cluster failed" in errors and "Traceback" not in errors


@pytest.mark.slow
def test_a_worker_that_joins_late_takes_samples_and_an_edit_reaches_a_running_cluster(
    zobench, cluster, tmp_path
):
    on_cluster, (_, early, late) = cluster
    late.kill()
    write("level.txt", "1")
    write(
        "sim.py",
        f"import os, pathlib, time\nHERE = pathlib.Path({str(tmp_path)!r})\n"
        "LEVEL = int((HERE / 'level.txt').read_text())\n"
        "def loss(x):\n    (HERE / f'by-{os.getppid()}').touch()\n"
        "    time.sleep(0.05 * (len(list(HERE.glob('by-*'))) < 2))\n    return LEVEL",
    )
    line = "run problem=custom problem.function=sim.py:loss problem.x0=[1,2] estimator=co seeds=1 max_time=60"
    line += " evaluation.samples=1 evaluation.checkpoints=0 evaluation.checkpoint_samples=1"
    running = started(*line.split(), *on_cluster, "budget=2000", "out=long")
    try:
        wait_for(Path(f"by-{early.pid}").exists)
        cluster[1].append(late := subprocess.Popen(late.args, stderr=subprocess.DEVNULL))
        wait_for(Path(f"by-{late.pid}").exists, 50)
    finally:
        running.terminate()
        running.communicate()
    for level in ("1", "2"):
        write("level.txt", level)
        zobench(line, *on_cluster, "budget=4", "out=r", bare=True)
    assert [(row["obj"], row["superseded"]) for row in rows("r")] == [("1.0", "true"), ("2.0", "")]


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("openssl"), reason="the script needs openssl")
def test_the_slurm_script_admits_only_those_who_have_its_key():
    """On loopback, with stand-ins for SLURM. In place of the sweep, it makes a small run with and without the key."""
    run = f'{sys.executable} -m zobench run problem=location budget=20 seeds=1 "$3"'
    keyless = "env $(env | grep -o '^DASK_DISTRIBUTED__COMM__TLS__CLIENT[A-Z_]*' | sed 's/^/-u /')"
    stand_ins = {
        "hostname": "echo 127.0.0.1",
        "srun": 'exec "$@" --host 127.0.0.1 --no-nanny',
        "dask": f'exec {sys.executable} -m dask "$@"',
        "zobench": f'{run} "$4" "$5" out=with; {keyless} {run} "$4" parallel.timeout=1 out=without; stat -c %a .dask-*',
    }
    for name, text in stand_ins.items():
        write(f"bin/{name}", f"#!/bin/sh\n{text}\n")
        Path("bin", name).chmod(0o755)
    variables = os.environ | {"PATH": f"{Path('bin').resolve()}:{os.environ['PATH']}"}
    with Path("printed").open("w") as output:
        script = ["bash", ROOT / "examples/slurm.sh"]
        job = subprocess.Popen(script, env=variables, stdout=output, start_new_session=True)
    try:
        job.wait(200)
    finally:  # as SLURM does when a job ends
        with contextlib.suppress(ProcessLookupError):
            os.killpg(job.pid, signal.SIGKILL)
    assert rows("with")[0]["status"] == "ok" and not Path("without/results.csv").exists()
    printed = Path("printed").read_text()
    assert printed.endswith("700\n") and "Traceback" not in printed and not list(Path().glob(".dask-*"))


@pytest.mark.slow
def test_an_absent_scheduler_is_a_clear_error(closed_port):
    done = process(
        "run", "parallel=dask", f"parallel.address=tcp://127.0.0.1:{closed_port}", "parallel.timeout=1"
    )
    assert (
        done.returncode == 1 and "no Dask scheduler answers" in done.stderr and "Traceback" not in done.stderr
    )
