"""`make shop`: what a live trial of 119 days earns and costs, and whether its interval can be trusted."""

import os
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from manual import command, publish
from scipy.optimize import minimize

from zobench import Optimizer
from zobench.core.streams import Streams, generator
from zobench.problems.shop import DAYS, KINDS, Shop
from zobench.report.charts import Chart, Line, Panel, Style
from zobench.report.table import Table

ROUND, INCREMENT, SHOPS_A_SEED, PAGE = 7, 0.1, 20, "benchmarks.md"
BIKES = Path(os.environ.get("ZOBENCH_DATA_DIR", "data"), "sales", "bike_day.csv")


class World(NamedTuple):
    x0: np.ndarray
    sell: Callable  # the next days' prices (n, d) to their units
    loss: Callable  # prices (..., d) and units (..., d) to (...)
    mean: Callable  # prices to the units of an average day
    best: np.ndarray


def built_in(seed, is_low):
    competition = bool(seed // 5 % 2)
    below = is_low * (0.2 if competition else 0.23)  # either gives away about 12%
    problem = Shop(products=3 + seed % 5, competition=competition, below=below)
    shop, rng = problem.instances([problem], [seed]), Streams([seed], "draws")
    return World(
        problem.start,
        lambda x: shop.draw(x[None], 1, rng)[0, :, 0],
        lambda x, units: -np.vecdot(x - shop.cost[0, 0], units),
        lambda x: shop.mean(np.atleast_2d(x)[None])[0].reshape(x.shape),
        shop.optimum[0, 0],
    )


def selling(mean, busy, rng):
    days = iter(busy)
    return lambda x: rng.poisson([mean(row) * next(days) for row in x])


def bicycles(seed, is_low):
    """Each product follows its own mix of casual and registered riders. Demand takes three forms in turn."""
    rng, d = generator(seed, "bicycles"), 3 + seed % 5
    riders = pd.read_csv(BIKES)[["casual", "reg"]].to_numpy()[rng.integers(731 - DAYS) :][:DAYS]
    casual = rng.uniform(0, 0.5, d)
    busy = riders / riders.mean(0) @ [casual, 1 - casual]
    listed, volume = rng.uniform(3, 12, d), 4 * 10 ** (rng.random() + rng.random(d))
    cost, elasticity = listed * rng.uniform(0.25, 0.45, d), rng.uniform(1 if seed % 3 else 1.5, 3, d)

    def mean(x):
        if seed % 3 == 0:
            return volume * (x / listed) ** -elasticity
        utility = elasticity * (1 - x / listed)
        if seed % 3 == 1:
            return volume * (1 + utility).clip(0)
        return 2 * volume * np.exp(utility) / (1 + np.exp(utility) @ volume / volume.sum())[..., None]

    def loss(x, units):
        return -np.vecdot(x - cost, units)

    best = minimize(lambda x: loss(x, mean(x)), 0.8 * listed, bounds=np.column_stack([cost, 3 * listed])).x
    x0 = np.round(best * (1 - is_low * rng.uniform(0.08, 0.32, d)), 1)
    return World(x0, selling(mean, busy, rng), loss, mean, best)


def no_effect(seed, change):
    """In even shops nothing depends on the prices. In odd ones the units do, but the takings do not."""
    rng, d, days = generator(seed, "no effect"), 3 + seed % 5, np.arange(DAYS)
    x0, volume = rng.uniform(3, 12, d).round(1), 4 * 100 ** rng.random(d)
    size = rng.choice([-0.3, 0.03, 0.5])
    busy = {
        "trend": 1 + size * days / DAYS,
        "jump": 1 + size * (days > rng.integers(20, 100)),
        "weekly cycle": np.array(KINDS[0].week)[days % 7],
    }[change] * np.exp(rng.choice([0.02, 0.2]) * rng.standard_normal(DAYS))

    def paid(x):
        return x if seed % 2 else x0 + 0 * x

    def mean(x):
        return volume * x0 / paid(x)

    sell = selling(mean, busy / busy.mean(), rng)
    return World(x0, sell, lambda x, units: -np.vecdot(paid(x), units), mean, x0)


def trial(world, method, seed):
    """The prices of each day, and the result."""
    terms = {"batch": ROUND, "increment": INCREMENT, "live": True, "period": 7, "budget": DAYS}
    bounds, prices = np.column_stack([world.x0 / 2, world.x0 * 2.5]), []
    optimizer = Optimizer(
        world.x0, method=method, loss=world.loss, vectorized=True, bounds=bounds, seed=seed, **terms
    )
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # closed days look like typos
        while not optimizer.done:
            prices.append(optimizer.ask())
            optimizer.tell(draws=world.sell(prices[-1]))
    return np.vstack(prices), optimizer.result()


def measured(make, method, seed, variant):
    """In percent of the best profit."""
    world = make(seed, variant)
    prices, found = trial(world, method, seed)
    x, low, high = found.x, found.get("gain_low", np.nan), found.get("gain_high", np.nan)
    percent = -world.loss(world.best, world.mean(world.best)) / 100
    start, end, daily = (100 + world.loss(at, world.mean(at)) / percent for at in (world.x0, x, prices))
    return {
        "start": start,
        "answer": end,
        "trial": daily.mean(),
        "covered": 100 * (low / percent - 1e-9 <= start - end <= high / percent + 1e-9)
        if low == low
        else np.nan,
        "width": (high - low) / percent,
        "claimed": 100 * found.improved,
        "weekly": daily.reshape(-1, ROUND).mean(1),
    }


def work(folder, is_real, flags):
    seeds = range(flags.seeds.start, flags.seeds.start + SHOPS_A_SEED * len(flags.seeds))
    worlds = {"problem=shop": built_in} | ({"bicycle days": bicycles} if BIKES.exists() else {})
    if not BIKES.exists():
        print("The bicycle days are skipped: ZOBENCH_DATA_DIR has no sales/bike_day.csv.")
    starts = {"low start": True, "from the optimum": False}
    cases = [
        ("response", name, start, make, starts[start], seeds)
        for name, make in worlds.items()
        for start in starts
    ]
    cases.append(("auto", "problem=shop", "low start", built_in, True, seeds[: len(seeds) // 4]))
    for i, change in enumerate(("trend", "jump", "weekly cycle")):
        count = len(seeds) // 2
        own = range(seeds[0] + i * count, 2**31)[:count]
        cases += [(method, "no effect", change, no_effect, change, own) for method in ("response", "auto")]
    rows, panels = [], {name: Panel(name, "week", "% of the best profit given away") for name in worlds}
    for method, name, label, make, variant, chosen in cases:
        runs = pd.DataFrame(Parallel(-1)(delayed(measured)(make, method, seed, variant) for seed in chosen))
        lost = [
            f"{abs(runs[key].mean()):.1f} ± {runs[key].sem():.1f}" for key in ("start", "answer", "trial")
        ]
        interval = f"{runs.covered.mean():.1f}", f"{runs.width.median():.1f}", f"{runs.claimed.mean():.1f}"
        rows.append([method, name, label, str(len(runs)), *lost, *interval])
        if name in panels and method == "response":
            weekly, style = (
                np.stack(runs.weekly).mean(0),
                Style("#882255" if variant else "#0072B2", marker="o"),
            )
            panels[name].lines.append(Line(label, np.arange(len(weekly)) + 1, weekly, style))
    header = [
        "method",
        "days",
        "case",
        "runs",
        "start",
        "answer",
        "trial",
        "covered",
        "median width",
        "gain claimed",
    ]
    title = "Percent of the best profit given away (mean ± standard error), and the gain's 95% interval"
    items = [
        Table("trials", title, header, rows, labels=3),
        Chart("shop", "What a trial costs", "", [*panels.values()]),
    ]
    folder.mkdir(parents=True, exist_ok=True)
    publish(PAGE, items, folder, flags.is_reference and BIKES.exists())


if __name__ == "__main__":
    command(__doc__, "shop", work, first_seed=5000)
