"""Fit `auto`'s constants with CMA-ES on families.py, or with `--check` show how the present ones do.

All candidates of a generation run in lockstep, on seeds far from any that are reported. The score is the weighted
mean of log(1 + regret/good), so that no task is polished at the cost of failing another.
"""

import argparse

import cma
import numpy as np
from families import tasks
from joblib import Parallel, delayed

from zobench.core.descent import Descent, descend
from zobench.core.method import Run
from zobench.core.oracle import Oracle
from zobench.core.streams import Streams
from zobench.optimizers.auto.constants import Constants
from zobench.optimizers.auto.method import GradientSearch

FIRST_SEED, SEEDS, CANDIDATES = 1_000_000, 6, 20
LIMITS = {"sparsity": 0.6, "push": 0.9, "path_rate": 0.9, "spread_memory": 1, "caution": 0.9, "proportion": 1}
LIMITS |= {
    "lost": 2,
    "first_radius": 0.35,
    "tail": 8,
    "setback": 4,
}  # bolder values gain a little here, and are unsafe

UNFITTED = ("leap", "most_ties")  # they follow from their rules' reasons


def regrets(name, values, first_seed, count):
    """(candidates, seeds) for values of shape (candidates, constants)."""
    task, seeds = tasks()[name], list(range(first_seed, first_seed + count)) * len(values)
    problems = [task.problems[seed % len(task.problems)] for seed in seeds]
    first, x0 = problems[0], np.array([problem.start for problem in problems])
    fitted = type(
        "Fitted", (GradientSearch,), {"constants": Constants(*values.repeat(count, axis=0).T[..., None])}
    )
    instances = first.instances(problems, seeds)
    oracle = Oracle(first, instances, seeds, x0, task.budget)
    run = Run(x0, task.budget, first.space, oracle.known, Streams(seeds, "directions"))
    run.is_common = first.common_random_numbers
    descent = Descent(fitted(use_gradient=task.use_gradient), run, np.array([]))
    with np.errstate(all="ignore"):
        descend(descent, oracle)
        x = descent.answer(is_final=True)[:, None]
        F = instances.objective(x)
    regret = instances.trace_metrics(x, F)["regret"] if task.least is None else F - task.least
    return np.nan_to_num(np.maximum(regret, 0), nan=1e6).reshape(len(values), count)


def check():
    values = np.array([Constants()], dtype=float)
    found = Parallel(-1)(delayed(regrets)(name, values, FIRST_SEED - 100, 24) for name in tasks())
    for (name, task), own in zip(tasks().items(), found, strict=True):
        print(
            f"{name:24} good {task.good:<7g} median {np.median(own):<9.3g} mean {own.mean():<9.3g} worst "
            f"{own.max():.3g}"
        )


def fit(generations, spread):
    start = np.array(Constants(), dtype=float)
    most = np.array([LIMITS.get(name, np.inf) for name in Constants._fields])
    is_fitted = ~np.isin(Constants._fields, UNFITTED)
    search = cma.CMAEvolutionStrategy(0 * start, spread, {"popsize": CANDIDATES, "seed": 1, "verbose": -9})
    for generation in range(generations):
        logs = np.array(search.ask())
        values, seed = np.minimum(start * np.exp(logs * is_fitted), most), FIRST_SEED + SEEDS * generation
        found = Parallel(-1)(delayed(regrets)(name, values, seed, SEEDS) for name in reversed(tasks()))
        own = list(reversed(tasks().values()))
        costs = [np.log1p(each / task.good).mean(axis=1) for each, task in zip(found, own, strict=True)]
        scores = np.average(costs, axis=0, weights=[task.weight for task in own])
        search.tell(list(logs), (scores + 0.003 * (logs**2).sum(axis=1)).tolist())  # a pull against drifting
        mean = Constants(
            *(float(f"{value:.2g}") for value in np.minimum(start * np.exp(search.mean * is_fitted), most))
        )
        print(f"{generation} {np.median(scores):.3f} {mean}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true")
    parser.add_argument("--generations", type=int, default=60)
    parser.add_argument("--spread", type=float, default=0.35)
    flags = parser.parse_args()
    check() if flags.check else fit(flags.generations, flags.spread)
