"""`make few`: `auto` and `surrogate` beside PyBADS and Optuna, with 30, 60 and 200 samples.

The peers' finished runs are kept in the results folder, under their versions, and are not run again.
Only the whole comparison is written into the manual. For a quick look: --development --seeds 1 --budgets 30 60.
"""

import argparse
import logging
import sys
import warnings
from functools import partial
from importlib import metadata
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from few_problems import halves, named
from joblib import Memory, Parallel, delayed, hash
from manual import publish, short
from threadpoolctl import threadpool_limits

import zobench
from zobench.errors import InputError
from zobench.report.charts import Chart, Line, Palette, Panel
from zobench.report.table import BestCell, Table
from zobench.runner.command_line import run_command

BUDGETS = [30, 60, 200]
FIRST_SEED, SEEDS = 3000, 3  # nothing was developed on these
FLOOR = 0.005  # so that no problem outweighs the others by being solved to more digits
CLEARLY_WORSE = 1.1  # times the first gap


def plausible(case):
    """The bounds. An open side lies twice the start's size away, or 2 from a start of 0."""
    reach = 2 * np.where(case.x0 == 0, 1, abs(case.x0))
    return (
        np.where(np.isfinite(case.lower), case.lower, case.x0 - reach),
        np.where(np.isfinite(case.upper), case.upper, case.x0 + reach),
    )


def by_zobench(method, case, loss, budget, seed):
    bounds = list(zip(case.lower, case.upper, strict=True))
    return zobench.minimize(loss, case.x0, budget=budget, method=method, seed=seed, bounds=bounds).x


def by_pybads(case, loss, budget, seed):
    """With noise its start design has 32 points, whatever is asked, so at 30 samples it fits no model."""
    from pybads import BADS

    options = {"uncertainty_handling": True, "max_fun_evals": budget, "random_seed": seed, "display": "off"}
    options["noise_final_samples"] = min(10, budget // 10)  # its own ten would be a third of 30
    return BADS(loss, case.x0, case.lower, case.upper, *plausible(case), options=options).optimize()["x"]


def by_optuna(case, loss, budget, seed):
    import optuna

    names = [f"x{i}" for i in range(len(case.x0))]
    ranges = list(zip(names, *plausible(case), strict=True))
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed))
    study.enqueue_trial(dict(zip(names, case.x0.tolist(), strict=True)))
    study.optimize(lambda trial: loss(np.array([trial.suggest_float(*one) for one in ranges])), budget)
    return [study.best_params[name] for name in names]


METHODS = {name: partial(by_zobench, name) for name in ("auto", "surrogate")}
METHODS |= {"PyBADS": by_pybads, "Optuna": by_optuna}
PEERS = {"PyBADS": "pybads", "Optuna": "optuna"}


def share_left(method, problem, budget, seed, version=None):
    """Of the first gap, at the method's answer. `version` only tells kept runs apart."""
    case, gap = named(problem)
    rng, points = np.random.default_rng([seed, int(hash(problem)[:8], 16)]), []

    def loss(x):
        points.append(x)
        return float(case.sample(np.ravel(x), rng))

    logging.disable(logging.WARNING)
    with warnings.catch_warnings(action="ignore"), threadpool_limits(1):
        answer = np.ravel(METHODS[method](case, loss, budget, seed))
    if len(points) > budget:
        raise RuntimeError(f"{method} took {len(points)} samples of {budget} on {problem}.")
    return (case.objective(answer) - case.best) / gap


def run(folder, method, *arguments):
    if method not in PEERS:
        return share_left(method, *arguments)
    kept = Memory(folder / "peers", verbose=0).cache(share_left)
    return kept(method, *arguments, metadata.version(PEERS[method]))


def summary(runs):
    """The table and the figure."""
    methods = list(runs["method"].unique())
    medians = runs.groupby(["half", "budget", "method", "problem"])["left"].median().clip(lower=FLOOR)
    left = np.exp(np.log(medians).groupby(["half", "budget", "method"]).mean()).unstack()[methods]
    worse = (runs["left"] > CLEARLY_WORSE).groupby([runs["half"], runs["budget"], runs["method"]]).mean()
    rows = []
    for (half, budget), shares in left.iterrows():
        cells = [
            (BestCell if share == shares.min() else str)(
                f"{short(share)} ({worse[half, budget, method]:.0%})"
            )
            for method, share in shares.items()
        ]
        rows.append([half, str(budget), *cells])
    title = "The share of the first gap that is left"
    note = "In brackets: the runs that ended worse than their start by a tenth of that gap or more."
    palette, panels = Palette(), []
    for half in runs["half"].unique():
        lines = [
            Line(
                method,
                shares.index.to_numpy(),
                shares.to_numpy(),
                palette.style(method, method)._replace(marker="o"),
            )
            for method, shares in left.loc[half].items()
        ]
        panels.append(Panel(half, "samples", "share left", lines, log="xy"))
    caption = "The geometric mean over problems of the median over seeds."
    return [
        Table("few", title, ["problems", "samples", *methods], rows, note, labels=2),
        Chart("few", title, caption, panels),
    ]


def main(arguments):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("outputs"))
    parser.add_argument("--seeds", type=int, default=SEEDS)
    parser.add_argument("--budgets", type=int, nargs="+", default=BUDGETS)
    parser.add_argument("--methods", choices=METHODS, nargs="+", default=list(METHODS))
    parser.add_argument("--jobs", type=int, default=-1, help="processes; one a core by default")
    parser.add_argument("--development", action="store_true", help="only that half, on other seeds")
    flags = parser.parse_args(arguments)
    for package in [PEERS[method] for method in flags.methods if method in PEERS]:
        if not any(metadata.distributions(name=package)):
            raise InputError(f"This comparison needs the package {package}: pip install {package}")
    folder = flags.out / "few"
    folder.mkdir(parents=True, exist_ok=True)
    first_seed = 0 if flags.development else FIRST_SEED
    keys = [
        (half, method, case.name, budget, first_seed + seed)
        for half in (["development"] if flags.development else halves())
        for case, method, budget, seed in product(
            halves()[half], flags.methods, flags.budgets, range(flags.seeds)
        )
    ]
    runs = pd.DataFrame(keys, columns=["half", "method", "problem", "budget", "seed"])
    runs["left"] = Parallel(flags.jobs)(delayed(run)(folder, *key[1:]) for key in keys)
    runs.to_csv(folder / "runs.csv", index=False)
    choices = ("seeds", "budgets", "methods", "development")
    is_whole = all(getattr(flags, name) == parser.get_default(name) for name in choices)
    publish("benchmarks.md", summary(runs), folder, is_whole)
    return 0


if __name__ == "__main__":
    sys.exit(run_command(main, sys.argv[1:]))
