import itertools
import json
import random
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.optimize import Bounds, OptimizeResult
from support import rows, write

from zobench import ZobenchError, minimize

METHODS = ["auto", "co", "sph", "ga", "og", "rademacher", "orthogonal"]


def bowl(x, rng):
    return ((x - 2) ** 2).sum() + 0.1 * rng.normal()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("budget", [23, 997])
def test_the_function_is_called_at_most_budget_times(method, budget):
    calls = []
    result = minimize(lambda x, rng: calls.append(x) or bowl(x, rng), [1, 1], budget=budget, method=method)
    assert budget - 20 < len(calls) == result.nfev <= budget


@pytest.mark.parametrize("method", METHODS)
def test_it_gives_the_command_lines_run(zobench, method):
    write("sim.py", "def loss(x, rng):\n    return ((x - 2) ** 2).sum() + 0.1 * rng.normal()\n")
    zobench(
        "run problem=custom problem.function=sim.py:loss problem.x0=[1,1] "
        f"estimator={method} budget=600 seeds=[4] out=r"
    )
    expected = json.loads(rows("r", "solutions.csv")[0]["x"])
    assert minimize(bowl, [1, 1], budget=600, method=method, seed=4).x.tolist() == expected


def test_the_result_is_in_scipys_style():
    result = minimize(bowl, np.ones(3), bounds=Bounds(0, 5))
    assert isinstance(result, OptimizeResult) and result.success and result["nit"] > 0
    assert result.fun == pytest.approx(((result.x - 2) ** 2).sum(), abs=0.05)
    assert result.trace.samples.iloc[[0, -1]].tolist() == [0, result.nfev]
    assert result.trace.x.iloc[-1].tolist() == result.x.tolist()
    assert "success: True" in repr(result)


def test_divergence_is_a_result():
    result = minimize(bowl, [1, 1], method="ga", step_size=10)
    assert (result.success, result.status) == (False, 1)
    assert np.isfinite(result.x).all() and result.nfev < 5000


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ({"method": "sphh"}, "Did you mean 'sph'"),
        ({"method": "ga", "stepsize": 1}, "Did you mean 'step_size'"),
        ({"mu": 1}, "unknown option of method auto"),
        ({"method": "ga", "mu": 0}, "mu must be greater than 0"),
        ({"budget": 1}, "too small for one step"),
        ({"seed": -1}, "seed must be at least 0"),
        ({"method": "ogvr"}, "needs the loss f"),
        ({"bounds": [(0, 1)] * 3}, "a pair for each of the 2"),
        ({"bounds": (2, 3)}, "outside its bounds"),
        ({"x0": [1, np.nan]}, "x0 must be a finite number"),
        ({"x0": [[1, 2], [3, 4]]}, r"shape \(2, 2\). Pass np.ravel"),
        ({"x0": {"a": 1, "b": 2}}, r"not a dict. Pass list\(x0.values"),
        ({"x0": []}, "the length of x0"),
    ],
)
def test_bad_arguments(arguments, expected):
    with pytest.raises(ZobenchError, match=expected):
        minimize(bowl, **{"x0": [1, 1]} | arguments)


@pytest.mark.parametrize(
    "code",
    [
        "import zobench",
        "from zobench.cli import main; main(['--help'])",
        "from zobench.cli import main; main(['run', '--help'])",
    ],
)
def test_import_and_help_load_nothing_heavy(code):
    listing = subprocess.check_output(
        [sys.executable, "-c", f"{code}\nimport sys; print(*sys.modules)"], text=True
    )
    loaded = set(listing.splitlines()[-1].split())
    assert "zobench" in loaded
    assert not loaded & {"numpy", "pandas", "matplotlib", "hydra", "omegaconf", "joblib", "numba", "scipy"}


WITH_WORKERS = """
import threading, joblib, zobench

def loss(x, rng):
    return x @ x + rng.normal()

if __name__ == "__main__":
    hook = threading.excepthook = lambda failure: None
    options = {"budget": 40, "method": "sph"}
    alone = zobench.minimize(loss, [1.0, 2.0], **options).x.tolist()
    assert zobench.minimize(loss, [1.0, 2.0], workers=2, **options).x.tolist() == alone
    assert threading.excepthook is hook
    with joblib.parallel_config("multiprocessing"):
        assert zobench.minimize(loss, [1.0, 2.0], workers=2, **options).x.tolist() == alone
"""


def test_workers_leave_the_callers_hook_alone_and_run_on_any_backend_of_joblib():
    write("script.py", WITH_WORKERS)
    done = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")


def test_threads_take_turns_with_the_global_generators():
    def loss(x):
        time.sleep(1e-4)  # lets another thread in
        return x @ x + np.random.normal() + random.random()  # noqa: NPY002

    options = {"budget": 100, "method": "sph", "N": 10}
    alone, state = minimize(loss, [1.0, 2.0], **options).x, random.getstate()
    with ThreadPoolExecutor(4) as threads:
        assert minimize(loss, [1.0, 2.0], workers=threads.map, **options).x.tolist() == alone.tolist()
    assert random.getstate() == state


def test_threads_work_at_once_if_the_function_draws_from_its_own_generator():
    calls, both = itertools.count(), threading.Barrier(2, timeout=60)

    def loss(x, rng):
        if next(calls) in (2, 3):
            both.wait()
        return x @ x + rng.normal()

    with ThreadPoolExecutor(2) as threads:
        assert minimize(loss, [1.0, 2.0], workers=threads.map, budget=20, method="sph", N=10).nfev == 20
