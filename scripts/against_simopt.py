"""`make simopt`: our methods beside SimOpt's ASTRO-DF and Nelder–Mead and beside CMA-ES, on SimOpt's problems.

Every method gets the problem's own start and budget, with and without common random numbers. All answers are then
measured on the same fresh replications, which no method has seen.
"""

import argparse
import logging
import sys
import warnings
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed
from manual import publish
from reproduce import quietly

from zobench import load_results
from zobench.core.evaluation import sampled_objective
from zobench.report.table import BestCell, Table
from zobench.runner.command_line import run_command
from zobench.simulators.simopt import SimOpt, catalogue, supported_names

SEEDS = range(2000, 2006)
OURS, THEIRS = ("auto", "sph", "cma"), {"ASTRO-DF": "ASTRODF", "Nelder–Mead": "NELDMD"}
# Continuous and in a box, as its solvers need them.
NAMES = [name for name in supported_names() if (space := SimOpt(name=name).space) and space.is_box]
REPLICATIONS = {"AMBULANCE-1": 150, "MM1-1": 150, "CNTNEWS-1": 3000, "IRONORECONT-1": 400}  # others: 600


def their_answers(name, solver, is_common):
    problem = catalogue()[name]()
    from simopt.directory import solver_directory
    from simopt.experiment.run_solver import run_solver

    logging.disable(logging.WARNING)
    with warnings.catch_warnings(action="ignore"):
        history, _ = run_solver(
            solver_directory[solver](fixed_factors={"crn_across_solns": is_common}), problem, len(SEEDS), 1
        )
    return [own["solution"].iloc[-1] for _, own in history.groupby("mrep")]


def measured(name, answers):
    """Lower is better."""
    problem = SimOpt(name=name)
    instances, count = problem.instances([problem], [0]), REPLICATIONS.get(name, 600)
    return np.array(
        [
            sampled_objective(instances, np.array([[x]], float), count, [0], "comparison").mean.item()
            for x in answers
        ]
    )


def column(name, method, is_common, answers):
    return measured(name, their_answers(name, THEIRS[method], is_common) if answers is None else answers)


def our_answers(folder):
    light = ["evaluation.samples=1", "evaluation.checkpoints=0", "evaluation.checkpoint_samples=1"]
    for name in NAMES:
        population = 4 * (
            4 + int(3 * np.log(SimOpt(name=name).d))
        )  # noise asks for more than the package's own
        grid = [
            f"estimator={','.join(OURS)}",
            f"estimator.popsize={population}",
            "problem.common_random_numbers=false,true",
        ]
        quietly(
            "-m",
            "problem=simopt",
            f"problem.name={name}",
            *grid,
            f"seeds={list(SEEDS)}",
            *light,
            f"out={folder}",
        )
    results = load_results(folder)
    runs = results.runs.merge(results.solutions)
    groups = runs.groupby(["source", "estimator", runs["problem.common_random_numbers"].notna()])["x"]
    return {
        key: [x or SimOpt(name=key[0]).start for x in own] for key, own in groups
    }  # a diverged run has no x


def main(arguments):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("outputs"))
    folder = parser.parse_args(arguments).out / "simopt"
    ours = our_answers(folder)
    keys = [
        (name, method, is_common)
        for name in NAMES
        for method in (*OURS, *THEIRS)
        for is_common in (False, True)
    ]
    found = dict(zip(keys, Parallel(-1)(delayed(column)(*key, ours.get(key)) for key in keys), strict=True))
    starts, tables = {name: measured(name, [SimOpt(name=name).start])[0] for name in NAMES}, []
    for is_common, title in ((False, "fresh"), (True, "common")):
        rows = []
        for name, start in starts.items():
            own = [found[name, method, is_common] for method in (*OURS, *THEIRS)]
            texts = [
                f"{np.median(values):.4g}" if abs(start) < 1e4 else f"{np.median(values):,.0f}"
                for values in own
            ]
            best = texts[np.argmin([np.median(values) for values in own])]
            cells = [
                f"{text} ({worse})" if (worse := (values > start).sum()) else text
                for text, values in zip(texts, own, strict=True)
            ]
            first = f"{start + 0:.4g}" if abs(start) < 1e4 else f"{start:,.0f}"
            rows.append(
                [
                    name,
                    first,
                    *(
                        BestCell(cell) if text == best else cell
                        for cell, text in zip(cells, texts, strict=True)
                    ),
                ]
            )
        tables.append(
            Table(
                f"simopt_{title}", f"With {title} random numbers", ["problem", "start", *OURS, *THEIRS], rows
            )
        )
    publish("benchmarks.md", tables[:1], folder, True)
    publish("benchmarks.md", tables[1:], folder, False)
    return 0


if __name__ == "__main__":
    sys.exit(run_command(main, sys.argv[1:]))
