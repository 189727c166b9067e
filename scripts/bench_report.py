"""The part `report` of `make bench`: the CPU time and memory of `zobench report` on 1,000 settings."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median
from typing import NamedTuple

REPEATS = 3
ZOBENCH = [sys.executable, "-m", "zobench"]
GRID = [
    "estimator.mu=0.01,0.02,0.03,0.05,0.07,0.1,0.15,0.2,0.3,0.5",
    "estimator.N=1,2,3,4,5,6,8,10,15,20",
    "optimizer.step_size=1e-5,2e-5,5e-5,1e-4,2e-4,5e-4,1e-3,2e-3,5e-3,1e-2",
    *("estimator=ga", "problem=pricing", "budget=1000", "seeds=5"),
]


class Usage(NamedTuple):
    cpu_seconds: float  # with those of its workers
    megabytes: float  # the peak of its largest process


def measure(source: str, results: Path) -> Usage:
    """Make the report with the zobench in the folder `source`, as a whole process."""
    process = subprocess.Popen(
        [*ZOBENCH, "report", results.name],
        cwd=results.parent,
        env=os.environ | {"PYTHONPATH": source},
        stdout=subprocess.DEVNULL,
    )
    _, status, used = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"The report failed with the zobench in {source}.")
    unit = 1 if sys.platform == "darwin" else 1024
    return Usage(used.ru_utime + used.ru_stime, used.ru_maxrss * unit / 1e6)


def compare_reports(sources: dict[str, str]) -> None:
    """Print the median CPU time and the peak memory of each version. `sources` has their folders, the oldest last."""
    with tempfile.TemporaryDirectory() as folder:
        results = Path(folder, "results")
        # The oldest version makes the runs, as each later one can read them.
        environment = os.environ | {"PYTHONPATH": [*sources.values()][-1]}
        run = [*ZOBENCH, "run", "-m", *GRID, f"out={results}"]
        subprocess.run(run, cwd=folder, env=environment, check=True, capture_output=True)
        rounds = [{name: measure(own, results) for name, own in sources.items()} for _ in range(REPEATS)]
    seconds = {name: median(each[name].cpu_seconds for each in rounds) for name in sources}
    print("\nThe report of 1,000 settings with 5 seeds")
    for name in sources:
        peak = max(each[name].megabytes for each in rounds)
        ratio = "" if name == "now" else f"; now takes {seconds['now'] / seconds[name]:.2f} of that time"
        print(f"  {name}: {seconds[name]:.1f} s of CPU, {peak:.0f} MB{ratio}")
