"""What a call of a cheap function costs, beside the release 8ff68d6, in CPU time and in turns.

A call's cost is the difference between a long and a short run, so that start-up does not count.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median

ROOT = Path(__file__).parents[1]
RELEASE = "8ff68d6"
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


def seconds_a_call(case: str, package: Path) -> float:
    """Return the CPU time of one call, under the zobench in the folder `package`."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "sim.py").write_text(SIMULATOR)
        Path(folder, "level.txt").write_text("1")
        variables = os.environ | {"PYTHONPATH": str(package), "OPENBLAS_NUM_THREADS": "1"}
        command = [sys.executable, "-c", case + TIMING]
        done = subprocess.run(command, cwd=folder, env=variables, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    _, short, long = map(float, done.stdout.split())
    return (long - short) / (LONG - SHORT)


def main() -> None:
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True)
    if archive.returncode:
        sys.exit(f"This needs the git history, with the commit {RELEASE}.")
    print(
        f"\nThe CPU time for a call of a cheap function with sph, now and in {RELEASE}; medians of {ROUNDS}"
    )
    with tempfile.TemporaryDirectory() as old:
        subprocess.run(["tar", "-x", "-C", old], input=archive.stdout, check=True)
        for name, case in CASES.items():
            rounds = [(seconds_a_call(case, ROOT), seconds_a_call(case, Path(old))) for _ in range(ROUNDS)]
            now, then = map(median, zip(*rounds, strict=True))
            ratio = median(new / former for new, former in rounds)
            print(f"  {name:28}{1e6 * now:6.1f} µs {1e6 * then:6.1f} µs {ratio:6.2f}×")


if __name__ == "__main__":
    main()
