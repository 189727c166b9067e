"""`make shop`: what a live trial of 119 days earns and costs, and whether its interval can be trusted."""

import os
import sys
import warnings
from collections.abc import Callable
from functools import partial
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

ROUND, INCREMENT, SHOPS_A_SEED, PAGE = 7, 0.1, 10, "benchmarks.md"
BIKES = Path(os.environ.get("ZOBENCH_DATA_DIR", "data"), "sales", "bike_day.csv")
LOST = "start", "answer", "candidate", "trial"
SHARES = "claimed", "falsely", "stopped", "gain covered", "cost covered"
# The % of each product's sales that 1% on each price loses; and problem=shop's `leavers` and `reference`.
HABITS = {
    "complements": ([[0.9, 0.1, 0], [0.9, 1.1, 0], [0.9, 0, 1.3]], 0, 0),
    "one price decides who comes in": ([[1.5, 0, 0], [1.5, 0.9, 0], [1.5, 0, 1.1]], 0, 0),
    "slow leavers": (np.diag([0.6, 0.9, 1.1]), 0.8, 0),
    "a reference price": (np.diag([0.8, 1.1, 1.3]), 0, 1.5),
}


class World(NamedTuple):
    x0: np.ndarray
    sell: Callable  # the next days' prices (n, d) to their units
    loss: Callable  # prices (..., d) and units (..., d) to (...)
    mean: Callable  # prices to the units of an average day
    best: np.ndarray


def built_in(seed, is_low, **keys):
    competition = bool(seed // 5 % 2)
    below = is_low * (0.2 if competition else 0.23)  # either gives away about 12%
    problem = Shop(products=3 + seed % 5, competition=competition, below=below, **keys)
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


def cafe(seed, habit):
    """Three products with straight demand lines, a restaurant's week, and customers who have this habit."""
    x0, cost, volume = np.array([[3.2, 3.5, 5.5], [0.8, 1.3, 2.4], [120, 45, 40]])
    rng, (slopes, leaving, reference) = generator(seed, "cafe"), HABITS[habit]
    busy = iter(np.resize(KINDS[0].week, DAYS) * rng.lognormal(-0.005, 0.1, DAYS))
    visitors, usual = 1.0, x0

    def on_the_day(x):
        return volume * (1 - (x / x0 - 1) @ np.transpose(slopes)).clip(0)

    def loyal(x):
        return (1 - leaving * (x / x0 - 1) @ [[0.5], [0.2], [0.3]]).clip(0)

    def sell_one_day(x):
        nonlocal visitors, usual
        above = x / usual - 1
        rates = on_the_day(x) * visitors * (1 - reference * np.maximum(above, above / 3)).clip(0)
        visitors, usual = visitors + (loyal(x) - visitors) / 21, usual + 0.15 * (x - usual)
        return rng.poisson(rates * next(busy))

    def mean(x):
        return on_the_day(x) * loyal(x)

    def loss(x, units):
        return -np.vecdot(x - cost, units)

    best = minimize(lambda x: loss(x, mean(x)), x0, bounds=np.column_stack([x0 / 2, 2.5 * x0])).x
    return World(x0, lambda x: np.array([sell_one_day(row) for row in x]), loss, mean, best)


def threshold(seed, kind):
    """Three products whose prices are the best ones, as their sales have a step or a kink just there."""
    x0, cost, volume = np.array([[2.9, 3.9, 4.9], [1, 1.4, 1.8], [120, 80, 60]])
    rng = generator(seed, "threshold")
    busy = np.resize(KINDS[0].week, DAYS) * rng.lognormal(-0.005, 0.1, DAYS)

    def mean(x):
        rise = x / x0 - 1
        if kind == "a step":
            return volume * (1 - 0.7 * rise) * np.where(rise > 1e-9, 0.75, 1)
        return volume * (1 - np.where(rise > 0, 2.2, 0.9) * rise).clip(0)

    def loss(x, units):
        return -np.vecdot(x - cost, units)

    return World(x0, selling(mean, busy, rng), loss, mean, x0)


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


def trial(world, method, seed, hold):
    """The prices of each day, and the result."""
    terms = {"batch": ROUND, "increment": INCREMENT, "live": True, "period": 7, "budget": DAYS}
    bounds, prices = np.column_stack([world.x0 / 2, world.x0 * 2.5]), []
    optimizer = Optimizer(
        world.x0,
        method=method,
        loss=world.loss,
        vectorized=True,
        bounds=bounds,
        seed=seed,
        hold=hold,
        **terms,
    )
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # closed days look like typos
        while not optimizer.done:
            prices.append(optimizer.ask())
            optimizer.tell(draws=world.sell(prices[-1]))
    return np.vstack(prices), optimizer.result()


def holds(found, name, truth):
    """100 if the interval of this finding holds the truth, 0 if not, and NaN if there is none."""
    low, high = (found.get(f"{name}_{end}", np.nan) for end in ("low", "high"))
    return 100 * (low - 1e-9 <= truth <= high + 1e-9) if low == low else np.nan


def measured(make, method, seed, variant, hold=None):
    """In percent of the best profit. After a trial has ended by itself, the shop charges its first prices."""
    world = make(seed, variant)
    prices, found = trial(world, method, seed, hold)
    percent = -world.loss(world.best, world.mean(world.best)) / 100
    days = np.vstack([prices, np.tile(world.x0, (DAYS - len(prices), 1))])
    start, end, candidate, daily = (
        100 + world.loss(at, world.mean(at)) / percent for at in (world.x0, found.x, found.candidate, days)
    )
    gain = "candidate_gain" if "candidate_gain" in found else "gain"
    return {
        "start": start,
        "answer": end,
        "candidate": candidate,
        "trial": daily.mean(),
        "claimed": 100 * found.improved,
        "falsely": 100 * (found.improved and end >= start - 1e-9),
        "stopped": 100 * (len(prices) < DAYS),
        "gain covered": holds(found, gain, (start - candidate) * percent),
        "cost covered": holds(found, "cost", (daily - start).sum() * percent),
        "weekly": daily.reshape(-1, ROUND).mean(1),
    }


class Case(NamedTuple):
    days: str
    label: str
    make: Callable  # a seed and the variant to a World
    variant: object
    seeds: range
    method: str = "response"
    hold: int | None = None


def cases(seeds):
    worlds = {"problem=shop": built_in} | ({"bicycle days": bicycles} if BIKES.exists() else {})
    for name, make in worlds.items():
        yield Case(name, "low start", make, True, seeds)
        yield Case(name, "from the optimum", make, False, seeds)
    for habit in HABITS:
        yield Case("café", habit, cafe, habit, seeds)
    for kind in "a step", "a kink":
        yield Case("threshold", kind, threshold, kind, seeds)
    for key, value, is_low in ("complements", 1, True), ("leavers", 0.8, True), ("reference", 1.5, False):
        yield Case("problem=shop", f"{key}={value}", partial(built_in, **{key: value}), is_low, seeds)
    half = seeds[: len(seeds) // 2]
    yield Case("problem=shop", "low start, hold=1", built_in, True, half, hold=1)
    yield Case("problem=shop", "low start", built_in, True, half, "auto")
    for i, change in enumerate(("trend", "jump", "weekly cycle")):
        own = range(seeds[0] + i * len(seeds), 2**31)
        yield Case("no effect", change, no_effect, change, own[: len(seeds)])
        yield Case("no effect", change, no_effect, change, own[: len(half)], "auto")


def mean_and_error(values):
    """A figure that is the same in every run has no standard error."""
    return f"{abs(values.mean()):.1f}" + ("" if values.std() < 1e-9 else f" ± {values.sem():.1f}")


def work(folder, is_real, flags):
    if not BIKES.exists():
        print("The bicycle days are skipped: ZOBENCH_DATA_DIR has no sales/bike_day.csv.")
    rows, panels = [], {}
    for days, label, make, variant, seeds, method, hold in cases(
        range(flags.seeds.start, flags.seeds.start + SHOPS_A_SEED * len(flags.seeds))
    ):
        runs = pd.DataFrame(
            Parallel(-1)(delayed(measured)(make, method, seed, variant, hold) for seed in seeds)
        )
        shares = [f"{runs[key].mean():.0f}".replace("nan", "") for key in SHARES]
        rows.append(
            [method, days, label, str(len(runs)), *(mean_and_error(runs[key]) for key in LOST), *shares]
        )
        print(*rows[-1], sep=" | ", file=sys.stderr)
        if make in (built_in, bicycles) and method == "response" and hold is None:
            weekly, style = (
                np.stack(runs.weekly).mean(0),
                Style("#882255" if variant else "#0072B2", marker="o"),
            )
            panel = panels.setdefault(days, Panel(days, "week", "% of the best profit given away"))
            panel.lines.append(Line(label, np.arange(len(weekly)) + 1, weekly, style))
    header = ["method", "days", "case", "runs", *LOST, *SHARES]
    title = "Percent of the best profit given away (mean ± standard error), and percent of the runs"
    items = [
        Table("trials", title, header, rows, labels=3),
        Chart("shop", "What a trial costs", "", [*panels.values()]),
    ]
    folder.mkdir(parents=True, exist_ok=True)
    publish(PAGE, items, folder, flags.is_reference and BIKES.exists())


if __name__ == "__main__":
    command(__doc__, "shop", work, first_seed=6000)
