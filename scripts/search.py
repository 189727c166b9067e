"""`make search`: the search of `auto` on synthetic problems, and its verdict under skewed noise and disasters."""

from dataclasses import replace
from itertools import product

import numpy as np
from families import BASELINE, tasks
from joblib import Parallel, delayed
from manual import command, publish, short
from shapes import DEVELOPMENT, SET_ASIDE, drawn

from zobench import minimize
from zobench.core.descent import descend
from zobench.core.oracle import Oracle
from zobench.methods.spec import MethodSpec, Recipe
from zobench.optimizers.auto import Auto
from zobench.report.table import Table
from zobench.study.phase_scheduler import PhaseScheduler
from zobench.study.task import Task

BUDGETS = 100, 400, 1000, 5000
LARGE, CLEARLY = 5, 0.1  # in depths of the bowl: a large loss, and an answer that is clearly worse or better
KINDS = "lognormal", "disasters at the optimum", "disasters that grow", "spikes everywhere"


def gap_left(name, seed):
    task = tasks()[name]
    problem = task.problems[seed % len(task.problems)]
    instances = problem.instances([problem], [seed])
    oracle = Oracle(problem, instances, [seed], problem.start[None], task.budget)
    spec = MethodSpec(
        "auto", Recipe(lambda: Auto, {"use_gradient": task.use_gradient, "use_surrogate": False})
    )
    scheduler = PhaseScheduler.start(
        spec, replace(Task.from_problem(problem, [task.budget], seed), is_in_time=False), oracle.known, 1, 1
    )
    descend(scheduler, oracle)
    objective = instances.objective(x := scheduler.answer(is_final=True)[:, None])
    gap = instances.trace_metrics(x, objective)["regret"] if task.least is None else objective - task.least
    return max(gap.item(), task.good / 100)


def shares_left(name, seed):
    """By `auto`, and by CMA-ES with its usual population and with four times that."""
    case, budget = drawn(name, seed)
    common = {"bounds": case.bounds, "budget": budget, "vectorized": True, "seed": seed}
    population = 4 + int(3 * np.log(len(case.x0)))
    methods = [{}, *({"method": "cma", "popsize": times * population} for times in (1, 4))]
    return [case.share_left(minimize(case.sample, case.x0, **common, **keys).x) for keys in methods]


def against_cma(seeds):
    rows = []
    for half, shapes in (("development", DEVELOPMENT), ("set aside", SET_ASIDE)):
        shares = Parallel(-1)(delayed(shares_left)(*key) for key in product(shapes, seeds))
        logs = np.log(shares).reshape(len(shapes), len(seeds), -1).mean(axis=1)
        ahead = (logs[:, 0] < logs[:, 1:].min(axis=1)).sum()
        print(*(f"{name}: {np.exp(own).round(4)}" for name, own in zip(shapes, logs, strict=True)), sep="\n")
        rows.append([half, *map(short, np.exp(logs.mean(axis=0))), f"{ahead} of {len(shapes)}"])
    header = ["shapes", "auto", "cma", "cma, four times the population", "auto leads on"]
    return Table("shapes", "The share of the first gap that is left", header, rows)


def hazardous(kind, budget, seed):
    """A random bowl in 1 to 5 dimensions. Whether the run met a large loss and claimed a gain, and its true gain."""
    rng = np.random.default_rng([seed, KINDS.index(kind), budget])
    x0, best = rng.uniform(1, 3, d := rng.integers(1, 6)), rng.uniform(4, 7, d)
    depth, rate, size = ((x0 - best) ** 2).sum(), rng.uniform(0.01, 0.1), rng.uniform(20, 200)

    excesses = []

    def usual(x):
        return ((x - best) ** 2).sum(axis=-1) / depth

    def spread(x):
        """Of the log of the noise. Towards the optimum its median falls, and its mean rises."""
        return 0.5 + 1.3 * np.exp(-2 * usual(x))

    def chance(x):
        shapes = [0 * usual(x), usual(x) < 0.3, np.exp(-4 * usual(x)), 1 + 0 * usual(x)]
        return rate * shapes[KINDS.index(kind)]

    def sample(x, rng):
        noise = rng.lognormal(0, spread(x)) / 3 if kind == "lognormal" else 0.1 * rng.exponential(size=len(x))
        excesses.append(noise + size * rng.gamma(4, 0.25, len(x)) * (rng.random(len(x)) < chance(x)))
        return usual(x) + excesses[-1]

    def objective(x):
        return usual(x) + (kind == "lognormal") * np.exp(spread(x) ** 2 / 2) / 3 + size * chance(x)

    found = minimize(sample, x0, bounds=(0, 10), budget=budget, vectorized=True, seed=seed)
    return np.concatenate(excesses).max() > LARGE, found.improved, float(objective(x0) - objective(found.x))


def hazards(seeds):
    rows = []
    for budget in BUDGETS:
        runs = (delayed(hazardous)(kind, budget, seed) for kind in KINDS for seed in seeds)
        has_met, claimed, gain = np.array(Parallel(-1)(runs)).T
        for answer, own in ("yes", has_met > 0), ("no", has_met == 0):
            counts = own, own & (gain > CLEARLY), own & (gain < -CLEARLY), own & (claimed > 0) & (gain < 0)
            rows += [[f"{budget:,}", answer, *(str(each.sum()) for each in counts)]] if own.any() else []
    header = ["samples", "met a large loss", "runs", "clearly better", "clearly worse", "false claims"]
    return Table("hazards", "Runs of auto under skewed noise and disasters", header, rows, labels=2)


def work(folder, is_real, flags):
    names, seeds = list(tasks()), flags.seeds[: max(1, len(flags.seeds) // 2)]
    for half, chosen in (("that shaped it", names[::2]), ("that were set aside", names[1::2])):
        gaps = Parallel(-1)(delayed(gap_left)(*key) for key in product(chosen, seeds))
        logs = np.log(gaps).reshape(len(chosen), -1).mean(axis=1) - np.log(
            [BASELINE[name] for name in chosen]
        )
        print(
            *(f"{name}: {short(ratio)}" for name, ratio in zip(chosen, np.exp(logs), strict=True)), sep="; "
        )
        print(f"On the problems {half}, it leaves {np.exp(logs.mean()):.2f} of the baseline's gap.\n")
    folder.mkdir(parents=True, exist_ok=True)
    table = hazards(range(flags.seeds[0], flags.seeds[0] + 5 * len(flags.seeds) // 2))
    publish("benchmarks.md", [against_cma(flags.seeds), table], folder, flags.is_reference)


if __name__ == "__main__":
    command(__doc__, "search", work, first_seed=8200)
