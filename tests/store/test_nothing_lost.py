import contextlib
import os
import resource
import signal
from pathlib import Path

import psutil
import pytest
from support import column, contents, process, rows, started, wait_for, write

SIMULATOR = """
import os, time
def loss(x, rng):
    while os.path.exists("hold"):
        open(f"held-{os.getpid()}", "w").close()
        time.sleep(0.05)
    time.sleep(0 if os.path.exists("hurry") else 0.001)
    return x @ x + rng.normal()
"""
SWEEP = """
seeds: 8
set: {problem: custom, problem.function: "sim.py:loss", problem.x0: [1, 2], budget: 60}
grid: {estimator: [sph, og], evaluation: {samples: 5, checkpoints: 2, checkpoint_samples: 2}}
tune: {trials: 4, grid: {estimator.mu: [0.1, 0.5, 2]}}
"""
LINE = ["run", "--config-dir", "c", "sweep=mine", "n_jobs=2", "out=r"]


@pytest.fixture(autouse=True)
def sweep(offline_in_an_empty_folder):
    write("sim.py", SIMULATOR)
    write("c/sweep/mine.yaml", SWEEP)


def held_sweep():
    """A sweep with some finished runs, and both workers stuck inside the user's function."""
    running = started(*LINE)
    wait_for(lambda: list(Path("r").glob("journal/*.csv")))
    write("hold", "")
    wait_for(lambda: len(list(Path().glob("held-*"))) == 2)
    return running, [int(path.name.removeprefix("held-")) for path in Path().glob("held-*")]


def is_gone(pid):
    with contextlib.suppress(psutil.NoSuchProcess):
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    return True


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    """The results of the sweep when nothing stops it."""
    folder = tmp_path_factory.mktemp("whole")
    write(folder / "sim.py", SIMULATOR)
    write(folder / "hurry", "")
    write(folder / "c/sweep/mine.yaml", SWEEP)
    assert process(*LINE[:-2], "n_jobs=1", "out=r", cwd=folder).returncode == 0
    return contents(folder / "r")


def resumed(zobench):
    Path("hold").unlink(missing_ok=True)
    write("hurry", "")
    assert " 0 reused" not in zobench(" ".join(LINE[:-2]), "out=r")
    return contents("r")


@pytest.mark.usefixtures("charts")
@pytest.mark.slow
def test_sigkill_at_several_moments(zobench, whole):
    for moment in ("manifest.json", "journal/*2.csv", "journal/*7.csv", "traces/*.csv"):
        running = started(*LINE)
        wait_for(lambda: list(Path("r").glob(moment)))  # noqa: B023
        os.killpg(running.pid, signal.SIGKILL)
        running.communicate()
        assert running.returncode == -signal.SIGKILL
    assert "Report:" in zobench("report r")
    assert resumed(zobench) == whole


@pytest.mark.slow
@pytest.mark.parametrize(("stop", "number"), [(os.killpg, signal.SIGINT), (os.kill, signal.SIGTERM)])
def test_ctrl_c_and_sigterm_stop_the_workers_and_say_how_to_resume(zobench, whole, stop, number):
    running, workers = held_sweep()
    stop(running.pid, number)
    errors = running.communicate(timeout=60)[1]
    assert running.returncode == 128 + number
    assert "zobench " + " ".join(LINE) in errors and "Traceback" not in errors
    wait_for(lambda: all(map(is_gone, workers)))
    assert resumed(zobench) == whole


@pytest.mark.slow
def test_a_second_process_is_refused_and_workers_follow_a_killed_parent(zobench):
    running, workers = held_sweep()
    assert "another zobench process is using r" in zobench("run out=r", status=1)
    running.kill()
    wait_for(lambda: all(map(is_gone, workers)))
    running.communicate()


@pytest.mark.slow
def test_a_killed_worker(zobench, whole):
    running, workers = held_sweep()
    os.kill(workers[0], signal.SIGKILL)
    errors = running.communicate(timeout=60)[1]
    assert running.returncode == 1 and "a worker process died" in errors and "Traceback" not in errors
    assert resumed(zobench) == whole


@pytest.mark.slow
def test_a_full_disk(zobench, whole):
    """A limit on file size makes real writes fail part-way."""
    done = process(*LINE, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (6000, 6000)))
    assert done.returncode == 1 and "Free some disk space" in done.stderr and "Traceback" not in done.stderr
    assert resumed(zobench) == whole


def test_only_what_is_missing_is_run(zobench):
    line = "run -m problem=location budget=100 out=r"
    assert "4 new, 0 reused" in zobench(line, "optimizer.step_size=0.1,1e9", "seeds=2")
    assert "5 new, 4 reused" in zobench(line, "optimizer.step_size=1e9,0.2,0.10", "seeds=3")
    next(Path("r/traces").iterdir()).unlink()
    assert "1 new, 8 reused" in zobench(line, "optimizer.step_size=1e9,0.2,0.1", "seeds=3")
    assert "2 new, 0 reused" in zobench(line, "optimizer.step_size=0.1", "problem.sigma=2", "seeds=2")
    assert len(rows("r")) == 11


def test_changed_data_or_engine_never_reuses_or_overwrites(zobench, monkeypatch):
    line = "run problem.prices=p.csv budget=100 seeds=1 out=r"
    for prices in ("1\n2\n", "1\n3\n"):
        write("p.csv", prices)
        assert "1 new, 0 reused" in zobench(line)
    monkeypatch.setattr("zobench.config.setting.engine_digest", lambda roots: "a later version")
    assert "1 new, 0 reused" in zobench(line)
    assert len(column("r", "obj", superseded="true")) == 2
    assert len(list(Path("r/traces").iterdir())) == 3


def test_someone_elses_results_csv_is_left_alone(zobench):
    write("r/results.csv", "mine")
    assert "did not write" in zobench("run out=r", status=2)
    assert Path("r/results.csv").read_text() == "mine"
