"""Fit the sales model to the days of a trial.

Log units = the response to prices + each entry's own calendar + what all entries share on a day.
All of it is normal a priori, with variances that the evidence chooses (MacKay's update). Counts are negative
binomial, and outliers lose weight. At last, the evidence weighs hypotheses with and without links and memory.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from zobench.core.arrays import Array
from zobench.optimizers.response.draw_table import DrawTable
from zobench.optimizers.trial.demand import LASTING, PRIORS, Demand, price_memories
from zobench.optimizers.trial.hypotheses import average_hypotheses
from zobench.optimizers.trial.least_squares import cross_products, normal_posterior
from zobench.optimizers.trial.sales_model import SalesModel

YEAR, HALF_YEAR = 364, 182  # the latest days that are fitted, and those that make an average day
_NEVER_BY_CHANCE = 10  # a shop that sells this much a day was closed if it sold nothing
_ITERATIONS = 5
_OUTLIER = 2.5**2  # the squared error, in sds, beyond which a cell or a day loses weight
_SCATTER = 0.15  # the guessed sd of log units beyond Poisson's noise
_CALENDAR_SHOWN = 1.5  # the variance between days, over that of their noise, which shows a calendar
_RAMP_DAYS, _MOST_RAMPS = 21, 8  # of an entry's own level: the shortest ramp, and how many there are at most
_SPELL_DECAY = 0.7  # the correlation of a spell from one day to the next
# The prior mean and sd of each group in an entry's own calendar.
_OWN = {"free": (0.0, 3.0), "covariate": (0.0, 0.5), "own cycle": (0.0, 0.06), "own level": (0.0, 0.06)}
_LEARNT = "own cycle", "own level", "own elasticity"  # the groups whose prior sd the evidence chooses
_WORTH = 3  # the observations that a guessed sd is worth
_SHARED = np.array([0.15, 0.08, 0.2, 0.04, 0.4])  # sds: a day's shock, a spell, weekday, level a week, trend
_STEADY = np.array([0.01, 0.08])  # the last two, in a shop without seasons


def is_closed(units: Array) -> Array:
    """Return a mask (n,) of the days on which the shop was closed, judging by the units sold (n, k)."""
    is_seen, units = np.isfinite(units), np.nan_to_num(units)
    usual = is_seen @ (units.sum(0) / is_seen.sum(0).clip(1))
    return (units.sum(1) == 0) & (usual >= _NEVER_BY_CHANCE)


def _own_calendar(days: DrawTable, period: int) -> list[Array]:
    """Return the features (n, ·) of a product's sales apart from prices: a constant, covariates, weekday and drift.

    They are the groups in `_OWN`. The level's ramps rise in turn, as a random walk.
    """
    known, phase = np.ma.masked_invalid(days.covariates), np.floor(days.time) % period
    covariates = ((known - known.mean(0)) / known.std(0)).filled(0.0) if known.size else days.covariates
    width = max(_RAMP_DAYS, np.ptp(days.time) / _MOST_RAMPS)
    ramps = ((days.time.max() - days.time[:, None]) / width - np.arange(np.ptp(days.time) / width)).clip(0, 1)
    cycle = (phase[:, None] == np.unique(phase)) - 1 / period
    return [
        np.ones((len(phase), 1)),
        covariates,
        cycle,
        (ramps - ramps.mean(0)) * np.sqrt(width / _RAMP_DAYS),
    ]


def _kernels(time: Array, period: int) -> Array:
    """Return the covariance between the T days, (5, T, T), of five effects on all products: a day's shock, a spell of a
    few days, the weekday, a drifting level and a trend.

    They are the parts in `_SHARED`, each at an sd of 1.
    """
    lag, age = np.abs(time[:, None] - time), (time - time.mean()) / max(np.ptp(time), HALF_YEAR)
    is_same_weekday = np.floor(time[:, None]) % period == np.floor(time) % period
    return np.array(
        [lag == 0, _SPELL_DECAY**lag, is_same_weekday, np.exp(-lag / YEAR) * YEAR / 14, np.outer(age, age)]
    )


def _working_residuals(y: Array, mean: Array, scatter: Array, sold_out: Array) -> tuple[Array, Array, Array]:
    """Return for each count in `y` its residual on the log scale, its regression weight, and its squared residual.

    Outliers lose weight, and their squares are capped. A sold-out count gives expected values.
    """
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


def fit_sales_model(
    days: DrawTable, x0: Array, owners: Array, period: int, history: SalesModel | None = None
) -> SalesModel | None:
    """Return the model fitted to the latest year of these days, or None if nothing was sold yet.

    `history` is the model of earlier days. Their prices were not set at random, so it only suggests elasticities.
    """
    is_known = (days.draws >= 0) & ~np.isnan(days.x[:, owners])  # a rare negative count is a typo or a refund
    days = days._replace(
        x=np.where(np.isnan(days.x), x0, days.x), draws=np.where(is_known, days.draws, np.nan)
    )
    days = days.select(is_known.any(1))
    if not np.nansum(days.draws) > 0:
        return None
    time, day = np.unique(days.time, return_inverse=True)
    is_fitted = day >= len(time) - YEAR
    memory = price_memories(days.x, day, x0)[:, is_fitted]
    hint = np.zeros(len(owners)) if history is None else history.demand.curves[0] - PRIORS["elasticity"][0]
    fitter = _Fitter(days.select(is_fitted), memory, x0, owners, period, hint)
    for _ in range(_ITERATIONS):
        solution = fitter.solve()
        fitter.update(solution)
    return fitter.model(solution)


class _Solution(NamedTuple):
    """The result of one weighted regression of the log units sold on prices and calendar.

    It has n rows on T days, and P weights, of which the last p are θ.
    """

    design: Array  # (n, k, p), of the prices
    within: Array  # (P + 1, P + 1), the cross products of the columns and the target within days
    means: Array  # (T, P + 1), their means on each day
    totals: Array  # (T,), each day's weight
    noise: Array  # (T, T), the covariance of the days' means without what the entries share
    precision: Array  # (T, T), the inverse of their whole covariance
    weights: Array  # (P,), the posterior's mean
    root: Array  # (P, P), a root of its covariance
    day_residuals: Array  # (T,), what the weights leave of each day's mean
    pull: Array  # (T,), the precision times those
    shared_parts: Array  # (5, T), the fitted value of each part in `_SHARED`
    own_weights: Array  # (q, k), of each entry's own calendar
    priced: Array  # (n, k), the log units by prices alone


class _Fitter:
    """Fits the sales model by iteratively reweighted least squares, and learns its variances as it goes."""

    def __init__(
        self, days: DrawTable, memory: Array, x0: Array, owners: Array, period: int, hint: Array
    ) -> None:
        k = len(owners)
        self.days, self.memory = days, memory
        time, self.day = np.unique(days.time, return_inverse=True)
        self.is_open = ~is_closed(days.draws)[:, None]
        self.is_seen = np.isfinite(days.draws) & self.is_open
        self.units = np.nan_to_num(days.draws)
        typical = self.units.sum(0) / self.is_seen.sum(0).clip(1)
        typical = np.where(
            self.is_seen.any(0), typical.clip(1e-3 * typical.max() or 1e-9), typical.mean() or 1e-9
        )
        # What counts as one unit for Poisson's noise.
        self.grain = typical / 100 if (self.units % 1).any() else 1
        self.counts, self.offset = self.units / self.grain, np.log(typical / self.grain)
        curves = np.outer([PRIORS["elasticity"][0], 0], np.ones(k))
        self.demand = Demand(x0, owners, typical / typical.sum(), hint, curves)

        # The columns: each entry's own calendar, and then the p of the prices. Each belongs to a group.
        blocks = _own_calendar(days, period)
        self.own, self.kernels = np.hstack(blocks), _kernels(time, period)
        self.own_groups = np.repeat(list(_OWN), [block.shape[1] for block in blocks])
        price_groups = np.repeat(
            list(PRIORS), [block.shape[2] for block in self.demand.groups(x0[None]).values()]
        )
        self.groups, self.p = np.r_[np.tile(self.own_groups, k), price_groups], len(price_groups)
        self.is_on = ~np.isin(self.groups, LASTING)  # a lasting memory enters only as a hypothesis

        # What the iterations refine: first the variances, and then each cell's figures, (n, k).
        self.prior = np.array([(_OWN | PRIORS)[name] for name in self.groups]).T
        self.scatter, self.shared = np.full(k, _SCATTER**2), _SHARED**2
        self.day_variance = np.zeros(len(time))  # above 0 on outlying days
        self.log_mean, self.residual = np.log(self.counts + 0.5), np.zeros_like(self.counts)
        self.weight = 1 / (1 / (self.counts + 0.5) + self.scatter) * self.is_seen

    def solve(self) -> _Solution:
        """Return the result of one Bayesian regression of the log units sold, at the present variances and weights."""
        design = self.demand.design(self.days.x, self.memory)
        target = self.log_mean + self.residual.clip(-2, 2) - self.offset
        within, means, totals = cross_products(self.own, np.dstack([design, target]), self.weight, self.day)
        noise = np.diag(1 / totals + self.day_variance)
        precision = linalg.inv(noise + np.tensordot(self.shared, self.kernels, 1), check_finite=False)
        weighted_means = precision @ means
        weights, root, _ = normal_posterior(
            within + means.T @ weighted_means, self.prior * self.is_on, len(self.groups)
        )
        pull = weighted_means @ np.r_[-weights, 1]
        return _Solution(
            design=design,
            within=within,
            means=means,
            totals=totals,
            noise=noise,
            precision=precision,
            weights=weights,
            root=root,
            day_residuals=means @ np.r_[-weights, 1],
            pull=pull,
            shared_parts=self.shared[:, None] * (self.kernels @ pull),
            own_weights=weights[: -self.p].reshape(len(self.offset), -1).T,
            priced=self.offset + design @ weights[-self.p :],
        )

    def update(self, solution: _Solution) -> None:
        """Update this fitter's demand curves, fitted means, regression weights and variances from `solution`."""
        self.demand = replace(self.demand, curves=self.demand.curves_of(solution.weights[-self.p :]))
        of_day = (solution.day_residuals - solution.pull / solution.totals)[self.day, None]
        self.log_mean = (solution.priced + self.own @ solution.own_weights + of_day).clip(-15, 40)
        self.residual, weight, squares = _working_residuals(
            self.counts, np.exp(self.log_mean), self.scatter, self.days.sold_out
        )
        # How far the data, and not the prior, have decided each weight: from 0 to 1.
        learnt = (1 - (solution.root**2).sum(1) / self.prior[1] ** 2) * self.is_on
        self._update_prior(solution.weights, learnt)
        self._update_day_variances(solution)
        self._update_scatter(squares, solution.totals, learnt.sum())
        self.weight = weight * self.is_seen

    def _update_prior(self, weights: Array, learnt: Array) -> None:
        """Re-estimate the prior sds of how products differ in weekday pattern, level and elasticity, from `weights`.

        Those are the groups in `_LEARNT`. It is MacKay's update, drawn towards each guess.
        """
        for name in _LEARNT:
            in_group = self.groups == name
            squares = (weights[in_group] ** 2).sum() + _WORTH * (_OWN | PRIORS)[name][1] ** 2
            self.prior[1, in_group] = np.sqrt(squares / (learnt[in_group].sum() + _WORTH))

    def _update_day_variances(self, solution: _Solution) -> None:
        """Re-estimate the variances of the calendar effects that all products share, and give outlying days extra
        variance.

        The former follow MacKay's update.
        """
        precision, pull = solution.precision, solution.pull
        explained = (precision @ solution.means)[:, :-1] @ solution.root
        learnt = self.shared * np.tensordot(self.kernels, precision - explained @ explained.T, 2)
        self.shared = (self.shared * (solution.shared_parts @ pull) + _WORTH * _SHARED**2) / (learnt + _WORTH)
        # A day that its neighbours would not have foretold gets a variance of its own.
        surprise = pull / precision.diagonal()
        self.day_variance = (surprise**2 / _OUTLIER - 1 / precision.diagonal() + self.day_variance).clip(0)

    def _update_scatter(self, squares: Array, totals: Array, learnt: float) -> None:
        """Set each entry's variance beyond Poisson's from its squared residuals. `learnt` counts the fitted weights."""
        poisson = np.exp(-self.log_mean)
        # The share of each cell's variance that is left in its residual, after the day's effect and the weights.
        left_by_day = (1 - self.weight / totals[self.day, None]).clip(0.02)
        free = left_by_day * max(1 - learnt / self.is_seen.sum(), 0.1)
        weight = self.is_seen * (free / (poisson + self.scatter)) ** 2
        prior_weight = _WORTH / (poisson.mean(0) + self.scatter) ** 2
        total = (weight * (squares / free - poisson)).sum(0) + prior_weight * _SCATTER**2
        self.scatter = (total / (weight.sum(0) + prior_weight)).clip(1e-4, 4)

    def _calendars(self, solution: _Solution) -> list[tuple[Array, float]]:
        """Return the regression's cross products and the log determinant of the days' covariance, once with the fitted
        seasons and once with hardly any.
        """
        calendars = []
        for slow in (self.shared[3:], _STEADY**2):
            covariance = solution.noise + np.tensordot(np.r_[self.shared[:3], slow], self.kernels, 1)
            between = solution.means.T @ np.linalg.solve(covariance, solution.means)
            calendars.append((solution.within + between, np.linalg.slogdet(covariance)[1]))
        return calendars

    def model(self, solution: _Solution) -> SalesModel:
        """Return the finished `SalesModel` from the last `solution`, with the price effects averaged over the model's
        variants.
        """
        theta, plausible, wary, has_memory = average_hypotheses(
            self._calendars(solution), self.prior, self.groups, self.p
        )
        days, is_open = self.days, self.is_open
        design, parts = solution.design, solution.shared_parts
        is_recent = days.time >= days.time[is_open[:, 0]].max() - HALF_YEAR
        usual = design[is_recent].mean(0)
        effects = (design - usual) @ theta
        at_usual = self.grain * np.exp(self.log_mean - effects) * is_open
        level = at_usual[is_recent].mean(0)

        steady_columns = self.own * (self.own_groups != "own level")
        weekday = parts[2, self.day, None]
        forecast = np.exp(effects + steady_columns @ solution.own_weights + weekday)
        weekday_and_season = parts[2:].sum(0)[self.day, None]
        log_at_start = solution.priced - design @ theta + self.own @ solution.own_weights + weekday_and_season
        deviations = solution.day_residuals - np.average(solution.day_residuals, weights=solution.totals)
        return SalesModel(
            demand=self.demand,
            theta=theta,
            plausible=plausible,
            wary=wary,
            has_memory=has_memory,
            usual=usual,
            level=level,
            scatter=self.scatter,
            shock=float(self.shared[:2].sum()),
            has_calendar=bool(np.mean(solution.totals * deviations**2) > _CALENDAR_SHOWN),
            days=days,
            effects=effects,
            forecast=forecast * is_open * self.units.sum(0) / (forecast * self.is_seen).sum(0).clip(1e-300),
            calendar=self.grain * np.exp(log_at_start) * is_open,
            busy=at_usual.sum(1) / level.sum(),
        )
