"""The part `tracking` of `make bench`: the CPU time of a cheap function's call, beside that of an earlier release.

A call's cost is the difference between a long and a short run, so that start-up does not count.
"""

import os
import subprocess
import sys
import tempfile
from operator import truediv
from pathlib import Path
from statistics import median

ROUNDS, SHORT, LONG = 7, 2_000, 102_000
SIMULATOR = """
def loss(x, rng):
    return x @ x + rng.normal()

def reading(x, rng):
    with open("level.txt") as file:
        return x @ x + rng.normal() + float(file.read())
"""
# Each case defines run(budget). The process prints the CPU seconds of a short and of a long run, after one to warm up.
MINIMIZE = """
import zobench, sim
def run(budget):
    zobench.minimize(sim.loss, [1.0] * 5, budget=budget, method="sph", checkpoint={checkpoint})
"""
COMMAND = """
import contextlib, io, zobench.cli
def run(budget):
    line = "run problem=custom problem.function=sim.py:{function} problem.x0=[1,1,1,1,1] estimator=sph seeds=1 n_jobs=1"
    light = "evaluation.samples=1 evaluation.checkpoints=0 evaluation.checkpoint_samples=1"
    with contextlib.redirect_stdout(io.StringIO()):
        assert not zobench.cli.main(f"{{line}} {{light}} budget={{budget}} out=r{{budget}}".split())
"""
TIMING = f"""
import time
for budget in (100, {SHORT}, {LONG}):
    started = time.process_time()
    run(budget)
    print(time.process_time() - started)
"""
CASES = {
    "minimize": MINIMIZE.format(checkpoint=None),
    "minimize with a checkpoint": MINIMIZE.format(checkpoint='f"c{budget}"'),
    "zobench run": COMMAND.format(function="loss"),
    "zobench run, a file a call": COMMAND.format(function="reading"),
}


def seconds_a_call(case: str, package: str) -> float:
    """Return the CPU time of one call, under the zobench in the folder `package`."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "sim.py").write_text(SIMULATOR)
        Path(folder, "level.txt").write_text("1")
        variables = os.environ | {"PYTHONPATH": package, "OPENBLAS_NUM_THREADS": "1"}
        command = [sys.executable, "-c", case + TIMING]
        done = subprocess.run(command, cwd=folder, env=variables, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    _, short, long = map(float, done.stdout.split())
    return (long - short) / (LONG - SHORT)


def compare_calls(versions: dict[str, str]) -> None:
    """Print each case's time, in turns under each version. `versions` has their folders, today's first."""
    print(f"\nThe CPU time for a call of a cheap function with sph (median of {ROUNDS})")
    for name, case in CASES.items():
        now, *earlier = zip(
            *([seconds_a_call(case, folder) for folder in versions.values()] for _ in range(ROUNDS)),
            strict=True,
        )
        ratios = (
            f"{median(map(truediv, now, then)):6.2f}× {version}'s {1e6 * median(then):.1f} µs"
            for version, then in zip(list(versions)[1:], earlier, strict=True)
        )
        print(f"  {name:28}{1e6 * median(now):6.1f} µs", *ratios)
