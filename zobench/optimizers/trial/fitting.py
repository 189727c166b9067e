"""Log units = the response to prices + weekday + wandering level + covariates + the day's shock.

The calendar's terms come twice: shared by all entries, and each entry's own. All weights have normal priors, whose
variances the evidence chooses (MacKay's update). Counts are negative binomial, and outliers lose weight.
"""

import zlib
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse, special

from zobench.core.arrays import Array
from zobench.optimizers.trial.days import Days, cycle, ramps, standardised
from zobench.optimizers.trial.demand import Demand, Fit

RECENT = 182  # the days that make an average day
_ITERATIONS, _OUTLIER = 8, 2.5**2
_ELASTICITY, _SHAPE, _COMPETITION = 1.5, 1.3, 0.2  # prior means
_SHOCK, _SCATTER, _TRUST = 0.2, 0.15, 0.5
# Each group of weights: its prior sd, and the number of observations that this guess is worth.
_FIXED = 1e9
_PRIORS = {
    "elasticity": (1.2, _FIXED),
    "shape": (1.0, _FIXED),
    "competition": (0.25, _FIXED),
    "trust": (0.4, _FIXED),
    "own elasticity": (0.35, 4),
    "own shape": (0.4, _FIXED),
    "free": (3.0, _FIXED),
    "covariate": (0.5, _FIXED),
    "cycle": (0.2, 2),
    "own cycle": (0.06, 2),
    "level": (0.06, 4),
    "own level": (0.05, 4),
    "trend": (0.5, _FIXED),
    "own trend": (0.1, 2),
    "drift": (0.15, 1),
    "own drift": (0.1, 1),
}
# At these sds, a slow change in sales says next to nothing about prices.
_LOOSE = {"level": 0.2, "own level": 0.1}


def fit(days: Days, x0: Array, owners: Array, previous: Fit | None = None) -> Fit | None:
    """None until something was sold. `previous` saves fitting the same history again, and changes nothing."""
    x0, owners, is_past = np.asarray(x0, float), np.asarray(owners, int), np.asarray(days.is_past, bool)
    days = days._replace(units=np.where(np.isnan(days.prices[:, owners]), np.nan, days.units))
    past = days.rows(is_past)
    checksum = zlib.crc32(b"".join(np.array(each, float).tobytes() for each in (*past, x0, owners)))
    known = previous and previous.history
    earlier = known[1] if known and known[0] == checksum else _fitted(past, x0, owners, None)
    found = _fitted(days.rows(~is_past), x0, owners, earlier) or (
        earlier and replace(earlier, is_trial=False)
    )
    return replace(found, history=(checksum, earlier)) if found and earlier else found


class _Design(NamedTuple):
    """The weights are those of the response, then the shared columns', then each entry's own columns'."""

    to_theta: Array  # (2k + 1, p): θ = prior_theta + to_theta · the first p weights
    prior_theta: Array
    columns: Array  # (n, q), the shared and then the own
    is_drift: Array  # (q,): the column is multiplied by the entry's log price, so the elasticity moves
    places: Array  # (k, p + q), of the weights that bear on each entry
    groups: Array  # each weight's row in _PRIORS


def _design(days: Days, owners: Array, history: Fit | None) -> _Design:
    """A history only suggests elasticities. How far its differences between products hold is itself a weight."""
    k, age = len(owners), days.time.max() - days.time
    hint = np.zeros(k) if history is None else history.theta[:k] - _ELASTICITY
    prior_theta = np.r_[_ELASTICITY + _TRUST * hint, np.full(k, _SHAPE), _COMPETITION]
    eye = np.eye(2 * k + 1)
    if len(set(owners)) == 1:  # one price shows no competition
        prior_theta[-1] = eye[-1, -1] = 0
    response = {
        "elasticity": eye[:, :k].sum(1, keepdims=True),
        "shape": eye[:, k:-1].sum(1, keepdims=True),
        "competition": eye[:, -1:],
        "trust": eye[:, :k] @ hint[:, None],
        "own elasticity": eye[:, :k],
        "own shape": eye[:, k:-1],
    }
    week, trend = cycle(days.time, days.period), (age[:, None] - age.mean()) / max(age.max(), RECENT)
    drift = ramps(age - RECENT / 2, RECENT / 2, 4)
    shared = {"cycle": week, "level": ramps(age, 7, 60), "trend": trend, "drift": drift}
    own = {"own cycle": week, "own level": ramps(age, 14, 12), "own trend": trend, "own drift": drift}
    own |= {"free": np.ones((len(age), 1)), "covariate": standardised(days.covariates)}
    first, second, third = (
        [name for name, block in part.items() for _ in block.T] for part in (response, shared, own)
    )
    common = len(first + second)
    places = [np.r_[:common, common + j * len(third) + np.arange(len(third))] for j in range(k)]
    return _Design(
        np.hstack(list(response.values())),
        prior_theta,
        np.hstack([*shared.values(), *own.values()]),
        np.array(["drift" in name for name in second + third]),
        np.array(places),
        np.array([list(_PRIORS).index(name) for name in first + second + k * third]),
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


def _fitted(days: Days, x0: Array, owners: Array, history: Fit | None) -> Fit | None:
    days = days.rows(np.isfinite(days.units).sum(1) > 0)
    if not np.nansum(days.units) > 0:
        return None
    is_open, units = ~days.is_closed, np.nan_to_num(days.units).astype(float)
    is_seen, is_whole = np.isfinite(days.units) & is_open[:, None], not (units % 1).any()
    typical = units.sum(0) / is_seen.sum(0).clip(1)
    typical = np.where(is_seen.any(0), typical.clip(1e-3 * typical.max()), typical.mean())
    grain = np.ones(len(owners)) if is_whole else typical / 100  # what counts as one unit for Poisson's noise
    demand, design = Demand(x0, owners, typical / typical.sum()), _design(days, owners, history)
    (n, k), p, y = units.shape, design.to_theta.shape[1], units / grain
    day = np.unique(days.time, return_inverse=True)[1]
    by_day = sparse.csr_array((np.ones(n), (day, np.arange(n))))
    scaled = np.where(design.is_drift, demand.log_ratio(days.prices).T[..., None], 1) * design.columns
    guess, worth = np.array(list(_PRIORS.values())).T
    variances, shock, scatter = guess**2, _SHOCK**2, np.full(k, _SCATTER**2)
    weights, shocks, offset = np.zeros(len(design.groups)), np.zeros(day.max() + 1), np.log(typical / grain)
    theta, fitted = design.prior_theta, np.log(y + 0.5)
    response, residual, weight = demand.response(theta, days.prices), 0 * y, 1 / (1 / (y + 0.5) + scatter)
    for _ in range(_ITERATIONS):
        # A Gauss-Newton step. The days' shocks are independent, so they are eliminated first.
        weight, slopes = weight * is_seen, demand.jacobian(theta, days.prices) @ design.to_theta
        target = fitted + residual.clip(-2, 2) - offset - response + slopes @ weights[:p]
        normal, right = np.zeros((len(weights), len(weights))), np.zeros(len(weights))
        cross = np.zeros((n, len(weights)))
        for j, places in enumerate(design.places):
            columns = np.hstack([slopes[:, j], scaled[j]])
            weighted = columns * weight[:, j, None]
            normal[np.ix_(places, places)] += weighted.T @ columns
            right[places] += target[:, j] @ weighted
            cross[:, places] += weighted
        shock_prior = np.maximum(shock, shocks**2 / _OUTLIER)
        precision, cross = by_day @ weight.sum(1) + 1 / shock_prior, by_day @ cross
        taken, day_right = cross / precision[:, None], by_day @ (weight * target).sum(1)
        normal, right = normal - cross.T @ taken, right - day_right @ taken
        covariance = linalg.inv(normal + np.diag(1 / variances[design.groups]), check_finite=False)
        weights = covariance @ right
        shocks = day_right / precision - taken @ weights
        theta = design.prior_theta + design.to_theta @ weights[:p]
        response, own = demand.response(theta, days.prices), weights[design.places[:, p:]]
        fitted = (offset + response + np.einsum("knq,kq->nk", scaled, own) + shocks[day, None]).clip(-15, 40)
        residual, weight, square = _working(y, np.exp(fitted), scatter, days.sold_out)

        learned = 1 - np.diag(covariance) / variances[design.groups]
        sums = [np.bincount(design.groups, each, len(guess)) for each in (weights**2, learned)]
        variances = (sums[0] + worth * guess**2) / (sums[1] + worth)
        shocks_learned = 1 - (1 / precision + np.vecdot(taken @ covariance, taken)) / shock_prior
        shock = ((shocks**2).clip(max=1.5 * _OUTLIER * shock).sum() + 2 * _SHOCK**2) / (
            shocks_learned.sum() + 2
        )
        poisson = np.exp(-fitted)
        free = (1 - weight / precision[day, None]).clip(0.02) * max(1 - learned.sum() / is_seen.sum(), 0.1)
        say, prior_say = is_seen * (free / (poisson + scatter)) ** 2, 3 / (poisson.mean(0) + scatter) ** 2
        scatter = (say * (square / free - poisson)).sum(0) + prior_say * _SCATTER**2
        scatter = (scatter / (say.sum(0) + prior_say)).clip(1e-4, 4)

    loose = np.maximum(variances, [_LOOSE.get(name, 0) ** 2 for name in _PRIORS])
    wary = design.to_theta @ linalg.inv(normal + np.diag(1 / loose[design.groups]), check_finite=False)[:p]
    calendar = grain * np.exp(offset + design.columns @ (own * ~design.is_drift).T) * is_open[:, None]
    at_start, is_recent = calendar * np.exp(shocks[day, None]), days.time > days.time.max() - RECENT
    if not is_open[is_recent].any():
        is_recent[:] = True
    prices = np.where(np.isnan(days.prices), x0, days.prices)
    usual, average = prices[is_recent].mean(0), at_start[is_recent].mean(0)
    return Fit(
        demand=demand,
        theta=theta,
        covariance=design.to_theta @ covariance[:p, :p] @ design.to_theta.T,
        wary=(design.prior_theta + wary @ right, wary[:, :p] @ design.to_theta.T),
        usual=usual,
        level=average * np.exp(demand.response(theta, usual)),
        scatter=scatter,
        shock=float(shock),
        is_whole=is_whole,
        is_trial=True,
        time=days.time,
        prices=prices,
        sold=units.sum(1),
        calendar=(calendar * is_seen).sum(1),
        busy=at_start.sum(1) / average.sum(),
    )
