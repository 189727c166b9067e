"""Helpers that several test files share."""

import csv
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

from zobench.core.descent import Descent, descend
from zobench.core.method import Run
from zobench.core.oracle import Oracle
from zobench.core.streams import Streams
from zobench.problems.location import Location

ROOT = Path(__file__).resolve().parents[1]
ZOBENCH = [sys.executable, "-m", "zobench"]


def process(*arguments, **options):
    return subprocess.run(
        [*ZOBENCH, *map(str, arguments)], capture_output=True, text=True, timeout=300, **options
    )


def started(*arguments):
    """In a process group of its own, as a shell starts it."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen([*ZOBENCH, *map(str, arguments)], text=True, start_new_session=True, **pipes)


def wait_for(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)


def rows(folder, name="results.csv"):
    with Path(folder, name).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def rewrite(folder, change, **form):
    lines = [change(row) or row for row in rows(folder)]
    with Path(folder, "results.csv").open("w", newline="", encoding=form.pop("encoding", "utf-8")) as file:
        writer = csv.DictWriter(file, list(lines[0]), **form)
        writer.writeheader()
        writer.writerows(lines)


def column(folder, name, **wanted):
    chosen = [row for row in rows(folder) if all(row[key] == value for key, value in wanted.items())]
    return np.array([float(row[name]) for row in chosen])


def contents(folder):
    """Every stored number of each run, as text, by run id."""
    solutions = {row["run_id"]: row["x"] for row in rows(folder, "solutions.csv")}
    traces = {path.stem: path.read_text() for path in Path(folder, "traces").glob("*.csv")}
    return {
        row["run_id"]: (
            {k: v for k, v in row.items() if v and k != "tuning_protocol"},  # a note, which old runs gain
            solutions.get(row["run_id"]),
            traces.get(row["run_id"]),
        )
        for row in rows(folder)
    }


def write(name, text):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text, "utf-8")


def location(x0, **keys):
    return Location(x0=x0, dimension=len(x0), **keys)


def finished_descent(method, problem, seeds, budget, watch=None):
    instances, x0 = problem.instances([problem] * len(seeds), seeds), np.tile(problem.start, (len(seeds), 1))
    oracle = Oracle(problem, instances, seeds, x0, budget)
    descent = Descent(
        method, Run(x0, budget, problem.space, oracle.known, Streams(seeds, "directions")), np.array([])
    )
    descend(descent, oracle, watch)
    return descent, instances
