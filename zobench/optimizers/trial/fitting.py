"""Log units = the response to prices + each entry's own calendar + what all entries share on a day.

All of it is normal a priori, with variances that the evidence chooses (MacKay's update). Counts are negative
binomial, and outliers lose weight. At last, the evidence weighs hypotheses with and without links and memory.
"""

from dataclasses import replace
from itertools import product

import numpy as np
from scipy import linalg, special

from zobench.core.arrays import Array
from zobench.optimizers.response.draw_table import DrawTable
from zobench.optimizers.trial.demand import LASTING, LINKS, PRIORS, RECENT, Demand, price_memories
from zobench.optimizers.trial.sales_model import SalesModel

YEAR, HALF_YEAR = 364, 182  # the latest days that are fitted, and those that make an average day
_NEVER_BY_CHANCE = 10  # a shop that sells this much a day was closed if it sold nothing
_ITERATIONS, _OUTLIER, _SCATTER, _PLAUSIBLE = 5, 2.5**2, 0.15, 2000
_OWN = {"free": (0.0, 3.0), "covariate": (0.0, 0.5), "own cycle": (0.0, 0.06), "own level": (0.0, 0.06)}
_LEARNT = "own cycle", "own level", "own elasticity"
_WORTH = 3  # the observations that a guessed sd is worth
_SHARED = np.array([0.15, 0.08, 0.2, 0.04, 0.4])  # sds: a day's shock, a spell, weekday, level a week, trend
_STEADY = np.array([0.01, 0.08])  # the last two, in a shop without seasons
_LINKS = {0.0: 0.7, 0.35: 0.2, 1.0: 0.1}  # their strengths, with prior probabilities
_MEMORIES = {(): 0.8, RECENT: 0.1, LASTING: 0.1}
# From these posterior probabilities, a memory widens the interval, and moves the prices.
_SUSPECTED, _SHOWN = 0.25, 0.5


def is_closed(units: Array) -> Array:
    """(n,), from units (n, k)."""
    is_seen, units = np.isfinite(units), np.nan_to_num(units)
    usual = is_seen @ (units.sum(0) / is_seen.sum(0).clip(1))
    return (units.sum(1) == 0) & (usual >= _NEVER_BY_CHANCE)


def _own_calendar(days: DrawTable, period: int) -> list[Array]:
    """The columns (n, ·) of each group in _OWN. The level's ramps rise one after the other, as a random walk."""
    known, phase = np.ma.masked_invalid(days.covariates), np.floor(days.time) % period
    covariates = ((known - known.mean(0)) / known.std(0)).filled(0.0) if known.size else days.covariates
    width = max(21, np.ptp(days.time) / 8)
    ramps = ((days.time.max() - days.time[:, None]) / width - np.arange(np.ptp(days.time) / width)).clip(0, 1)
    cycle = (phase[:, None] == np.unique(phase)) - 1 / period
    return [np.ones((len(phase), 1)), covariates, cycle, (ramps - ramps.mean(0)) * np.sqrt(width / 21)]


def _kernels(time: Array, period: int) -> Array:
    """Between the days, (5, T, T), of each part in _SHARED."""
    lag, age = np.abs(time[:, None] - time), (time - time.mean()) / max(np.ptp(time), HALF_YEAR)
    is_same_weekday = np.floor(time[:, None]) % period == np.floor(time) % period
    return np.array(
        [lag == 0, 0.7**lag, is_same_weekday, np.exp(-lag / YEAR) * YEAR / 14, np.outer(age, age)]
    )


def _working(y: Array, mean: Array, scatter: Array, sold_out: Array) -> tuple[Array, Array, Array]:
    """Each cell's residual in log units, its weight, and its expected square with outliers drawn in."""
    variance, size = 1 / mean + scatter, 1 / scatter
    deviance = 2 * (special.xlogy(y, y / mean) - (y + size) * np.log((y + size) / (mean + size)))
    kept, residual = _OUTLIER / deviance.clip(_OUTLIER), y / mean - 1
    square = np.minimum(residual**2, 1.5 * _OUTLIER * variance)
    # A lower bound counts as in a tobit model.
    edge = ((residual - 0.5 / mean) / np.sqrt(variance)).clip(-5, 5)
    hazard = np.sqrt(2 / np.pi) / special.erfcx(edge / np.sqrt(2))
    return (
        np.where(sold_out, np.sqrt(variance) / (hazard - edge), residual),
        np.where(sold_out, hazard * (hazard - edge), kept) / variance,
        np.where(sold_out, (1 + edge * hazard) * variance, square),
    )


def _products(own: Array, rest: Array, weight: Array, day: Array) -> tuple[Array, Array, Array]:
    """Of the columns: each entry's `own` (n, q), then the `rest` (n, k, ·), whose last is the target.

    Gives their weighted products within days, their means on each day, and each day's weight.
    """
    (n, k), weighted, by_day = weight.shape, weight[..., None] * rest, np.unique(day)[:, None] == day
    own_weighted = weight[..., None] * own[:, None]
    mixed = np.vstack(own.T @ weighted.swapaxes(0, 1))
    among_own = linalg.block_diag(*own.T @ own_weighted.swapaxes(0, 1))
    among_rest = weighted.reshape(n * k, -1).T @ rest.reshape(n * k, -1)
    sums, totals = (
        by_day @ np.hstack([own_weighted.reshape(n, -1), weighted.sum(1)]),
        by_day @ weight.sum(1) + 1e-9,
    )
    means = sums / totals[:, None]
    return np.block([[among_own, mixed], [mixed.T, among_rest]]) - sums.T @ means, means, totals


def _posterior(products: Array, prior: Array, last: int) -> tuple[Array, Array, float]:
    """Of the `last` weights: their mean, and a root of their covariance; and the log evidence."""
    mean, sd = prior
    scale, target = np.r_[sd, 1], products @ np.r_[-mean, 1]
    matrix = products * np.outer(scale, scale)
    matrix[-1] = np.r_[sd * target[:-1], target @ np.r_[-mean, 1]]
    lower = linalg.cholesky(matrix + np.eye(len(matrix)), lower=True, check_finite=False)
    root = sd[-last:, None] * linalg.lapack.dtrtri(lower[-last - 1 : -1, -last - 1 : -1], lower=True)[0].T
    evidence = -np.log(lower.diagonal()[:-1]).sum() - lower[-1, -1] ** 2 / 2
    return mean[-last:] + root @ lower[-1, -last - 1 : -1], root, evidence


def _weighed(
    calendars: list[tuple[Array, float]], prior: Array, groups: Array, p: int
) -> tuple[Array, Array, Array, bool]:
    """The mean of θ over all hypotheses, plausible and wary draws of it, and whether a memory has shown.

    A calendar is its products and the log determinant of its days' covariance.
    """
    fits, chances, is_link = [], [], np.isin(groups, LINKS)
    is_on = {memory: ~np.isin(groups, RECENT + LASTING) | np.isin(groups, memory) for memory in _MEMORIES}
    for (products, size), links, memory in product(calendars, _LINKS, _MEMORIES):
        *found, evidence = _posterior(products, prior * np.where(is_link, links, is_on[memory]), p)
        fits.append(found)
        chances.append(evidence - size / 2 + np.log(_LINKS[links] * _MEMORIES[memory]))
    odds = special.softmax(chances).reshape(-1, len(_MEMORIES)) + 1e-300
    # A season hides a slow effect for good. To allow in full for one unseen would be never to find anything.
    suspected, sure = (odds * np.r_[True, odds[:, 1:].sum(0) > least] for least in (_SUSPECTED, _SHOWN))
    even = odds * [_MEMORIES[()] / _MEMORIES[LASTING] if memory == LASTING else 1 for memory in _MEMORIES]
    # Weak links are hard to tell from noise, so they only widen the interval.
    steers = [links in (0, 1) for _, links, _ in product(calendars, _LINKS, _MEMORIES)]
    theta = np.average([mean for mean, _ in fits], 0, sure.ravel() * steers)
    return theta, _draws(fits, suspected), _draws(fits, even), bool(sure[:, 1:].any())


def _draws(fits: list[list[Array]], odds: Array) -> Array:
    """Of θ, (B, p), from a mixture of normal posteriors. Each fit is a mean and a root of its covariance."""
    counts, rng = (_PLAUSIBLE * odds / odds.sum()).round().astype(int).ravel(), np.random.default_rng(0)
    draws = [
        mean + rng.standard_normal((n, len(mean))) @ root.T
        for n, (mean, root) in zip(counts, fits, strict=True)
    ]
    return rng.permutation(np.vstack(draws))


def fit_sales_model(
    days: DrawTable, x0: Array, owners: Array, period: int, history: SalesModel | None = None
) -> SalesModel | None:
    """None until something was sold. A history's prices were not set at random, so it only suggests elasticities."""
    is_known = (days.draws >= 0) & ~np.isnan(days.x[:, owners])  # a rare negative count is a typo or a refund
    days = days._replace(
        x=np.where(np.isnan(days.x), x0, days.x), draws=np.where(is_known, days.draws, np.nan)
    )
    if not np.nansum((days := days.select(is_known.any(1))).draws) > 0:
        return None
    time, day = np.unique(days.time, return_inverse=True)
    is_fitted = day >= len(time) - YEAR
    memory, days = price_memories(days.x, day, x0)[:, is_fitted], days.select(is_fitted)
    time, day = np.unique(days.time, return_inverse=True)
    is_open, units, k = ~is_closed(days.draws)[:, None], np.nan_to_num(days.draws), len(owners)
    is_seen = np.isfinite(days.draws) & is_open
    typical = units.sum(0) / is_seen.sum(0).clip(1)
    typical = np.where(is_seen.any(0), typical.clip(1e-3 * typical.max() or 1e-9), typical.mean() or 1e-9)
    grain = typical / 100 if (units % 1).any() else 1  # what counts as one unit for Poisson's noise
    hint = np.zeros(k) if history is None else history.demand.curves[0] - PRIORS["elasticity"][0]
    demand = Demand(
        x0, owners, typical / typical.sum(), hint, np.outer([PRIORS["elasticity"][0], 0], np.ones(k))
    )

    blocks, kernels = _own_calendar(days, period), _kernels(time, period)
    own, own_groups = np.hstack(blocks), np.repeat(list(_OWN), [block.shape[1] for block in blocks])
    price_groups = np.repeat(list(PRIORS), [block.shape[2] for block in demand.groups(x0[None]).values()])
    groups, p = np.r_[np.tile(own_groups, k), price_groups], len(price_groups)
    prior, is_on = np.array([(_OWN | PRIORS)[name] for name in groups]).T, ~np.isin(groups, LASTING)
    y, offset, scatter, shared = units / grain, np.log(typical / grain), np.full(k, _SCATTER**2), _SHARED**2
    fitted, residual, weight, extra = np.log(y + 0.5), 0 * y, 1 / (1 / (y + 0.5) + scatter), 0 * time
    for _ in range(_ITERATIONS):
        weight, design = weight * is_seen, demand.design(days.x, memory)
        rest = np.dstack([design, fitted + residual.clip(-2, 2) - offset])
        within, means, totals = _products(own, rest, weight, day)
        noise = np.diag(1 / totals + extra)
        precision = linalg.inv(noise + np.tensordot(shared, kernels, 1), check_finite=False)
        taken = precision @ means
        weights, root, _ = _posterior(within + means.T @ taken, prior * is_on, len(groups))
        pull, of_days = taken @ np.r_[-weights, 1], means @ np.r_[-weights, 1]
        parts, of_own = shared[:, None] * (kernels @ pull), weights[:-p].reshape(k, -1).T
        priced, demand = (
            offset + design @ weights[-p:],
            replace(demand, curves=demand.curves_of(weights[-p:])),
        )
        fitted = (priced + own @ of_own + (of_days - pull / totals)[day, None]).clip(-15, 40)
        residual, working_weight, square = _working(y, np.exp(fitted), scatter, days.sold_out)

        learnt = (1 - (root**2).sum(1) / prior[1] ** 2) * is_on
        for name in _LEARNT:
            squares = (weights[groups == name] ** 2).sum() + _WORTH * (_OWN | PRIORS)[name][1] ** 2
            prior[1, groups == name] = np.sqrt(squares / (learnt[groups == name].sum() + _WORTH))
        unexplained = precision - (explained := taken[:, :-1] @ root) @ explained.T
        shared_learnt = shared * np.tensordot(kernels, unexplained, 2)
        shared = (shared * (parts @ pull) + _WORTH * _SHARED**2) / (shared_learnt + _WORTH)
        # A day that its neighbours would not have foretold gets a variance of its own.
        extra = (((pull / precision.diagonal()) ** 2) / _OUTLIER - 1 / precision.diagonal() + extra).clip(0)
        poisson = np.exp(-fitted)
        free = (1 - weight / totals[day, None]).clip(0.02) * max(1 - learnt.sum() / is_seen.sum(), 0.1)
        say, prior_say = is_seen * (free / (poisson + scatter)) ** 2, 3 / (poisson.mean(0) + scatter) ** 2
        scatter = (say * (square / free - poisson)).sum(0) + prior_say * _SCATTER**2
        scatter, weight = (scatter / (say.sum(0) + prior_say)).clip(1e-4, 4), working_weight

    covariances = [
        noise + np.tensordot(np.r_[shared[:3], slow], kernels, 1) for slow in (shared[3:], _STEADY**2)
    ]
    calendars = [
        (within + means.T @ np.linalg.solve(each, means), np.linalg.slogdet(each)[1]) for each in covariances
    ]
    theta, plausible, wary, has_memory = _weighed(calendars, prior, groups, p)
    is_recent = days.time >= days.time[is_open[:, 0]].max() - HALF_YEAR
    usual, is_steady = design[is_recent].mean(0), own_groups != "own level"
    effects = (design - usual) @ theta
    at_usual = grain * np.exp(fitted - effects) * is_open
    level, forecast = (
        at_usual[is_recent].mean(0),
        np.exp(effects + (own * is_steady) @ of_own + parts[2, day, None]),
    )
    return SalesModel(
        demand=demand,
        theta=theta,
        plausible=plausible,
        wary=wary,
        has_memory=has_memory,
        usual=usual,
        level=level,
        scatter=scatter,
        shock=float(shared[:2].sum()),
        has_calendar=bool(np.mean(totals * (of_days - np.average(of_days, weights=totals)) ** 2) > 1.5),
        days=days,
        effects=effects,
        forecast=forecast * is_open * units.sum(0) / (forecast * is_seen).sum(0).clip(1e-300),
        calendar=grain
        * np.exp(priced - design @ theta + own @ of_own + parts[2:].sum(0)[day, None])
        * is_open,
        busy=at_usual.sum(1) / level.sum(),
    )
