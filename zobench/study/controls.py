"""Control rows: a live trial spends one random row of each week at x₀. They measure its cost, with no model."""

from typing import NamedTuple

import numpy as np

from zobench.core.arrays import Array
from zobench.core.method import Query, Run
from zobench.core.roles import CONTROL, PROBE
from zobench.core.streams import generator
from zobench.optimizers.record import FREE, OK
from zobench.optimizers.response.inputs import as_numbers
from zobench.optimizers.trial.fitting import is_closed

# The confidence at which a trial ends by itself. It is high, as the question comes up every week.
_CLEAR = 0.995
_LEAST_FREEDOM, _LEAST_WEEKS = 3, 4  # for an interval, and for ending by itself


class Cost(NamedTuple):
    """How much more a live trial has lost so far than it would have by staying at x₀, with the standard error."""

    total: float
    error: float  # its standard error
    freedom: int  # the degrees of freedom of that error
    weeks: int  # that have measured it
    rows: int  # that it is the sum over
    # The least and the most that all rows have lost because x₀ itself has clearly worsened since the first week. A
    # season can do that, but so can the trial: customers stock up or leave, or a competitor reacts.
    decline: tuple[float, float] = (0.0, 0.0)

    def margin(self, confidence: float) -> float:
        """Return the cost's margin of error: its standard error times Student's t quantile at `confidence`."""
        from scipy.special import stdtrit

        return float(stdtrit(self.freedom, confidence)) * self.error

    def figures(self) -> dict[str, float]:
        """Return the cost and the ends of its 95% interval, as `cost`, `cost_low` and `cost_high`."""
        margin = self.margin(0.975)
        high = self.total + margin + self.decline[1]
        return {"cost": self.total, "cost_low": self.total - margin, "cost_high": high}

    def stop_reason(self, max_loss: float | None, gain: float) -> str:
        """Return why the trial should end, or "". The owner's own limit, `max_loss`, replaces the test.

        `gain` is the candidate's, or NaN. A trial may lose less a row than it is about to find.
        """
        if max_loss is not None:
            if self.total > max_loss:
                return f"its measured cost has passed max_loss={max_loss:g}"
            if self.total + self.decline[0] > max_loss:
                return f"with the fall at x0 since it began, its cost may have passed max_loss={max_loss:g}"
            return ""
        is_clear = self.weeks >= _LEAST_WEEKS and self.total > self.margin(_CLEAR)
        return "it was clearly losing" if is_clear and not gain > self.total / self.rows else ""


def with_controls(run: Run, query: Query, seed: int) -> Query:
    """Return the query with x₀ in place of one row in each week, as a control to measure the trial's cost against.

    The weekdays take turns in a random order.
    """
    week, each = run.live_settings.week, query.one_by_one()
    weeks, weekdays = np.divmod(run.spent + np.arange(each.samples), week)
    # In each cycle of as many weeks as a week has days, every weekday is the control once.
    turns = {n: generator(seed, f"controls {n}").permutation(week) for n in set((weeks // week).tolist())}
    is_control = weekdays == [turns[number // week][number % week] for number in weeks.tolist()]
    return each._replace(
        points=np.where(is_control[:, None], run.nearest(run.start), each.points),
        roles=np.where(is_control, CONTROL, PROBE if each.roles is None else each.roles),
        places=query.places if query.m == 1 else None,
    )


def measured_cost(run: Run, left_out: list[int]) -> Cost | None:
    """Return what the trial has cost against staying at x₀, or None while the rows are too few.

    With the weekdays' effects taken out of the losses, cost = Σ nᵥ·(mean of week v's other rows − its control row),
    where nᵥ counts those other rows. `left_out` are rows that do not count.
    """
    record, live_settings = run.record, run.live_settings
    if not (record["role"] == CONTROL).any():
        return None
    paid = np.flatnonzero(record["step"] != FREE)
    places = np.flatnonzero((record["status"][paid] == OK) & ~np.isin(paid, left_out))
    places = places[~_closed_days([record.draws[row] for row in paid[places]])]
    rows, week = paid[places], places // live_settings.week
    is_control = (record["role"][rows] == CONTROL) & ~record["is_moved"][rows]
    is_away = (record["point"][rows] != run.nearest(run.start)).any(axis=1) & ~is_control
    weeks = np.intersect1d(week[is_control], week[is_away])  # those that measure the cost
    if not len(weeks):
        return None
    days = record["day"][rows] if np.isfinite(record["day"][rows]).all() else places
    weekday = np.floor(days) % (live_settings.period or live_settings.week)
    unit = np.abs(record["loss"][rows]).max() or 1.0
    columns = np.column_stack([record["loss"][rows] / unit, weekday[:, None] == np.unique(weekday)])

    # The weekdays' effects and the noise, from how the other rows differ from their week's mean.
    others, counts = columns[~is_control], np.bincount(week[~is_control], minlength=week.max() + 1)
    means = np.zeros((len(counts), columns.shape[1]))
    np.add.at(means, week[~is_control], others / counts[week[~is_control], None])
    within = others - means[week[~is_control]]
    effects, _, rank, _ = np.linalg.lstsq(within[:, 1:], within[:, 0], 1e-9)
    freedom = len(others) - np.count_nonzero(counts) - rank
    if freedom < _LEAST_FREEDOM:
        return None
    variance = ((within[:, 0] - within[:, 1:] @ effects) ** 2).sum() / freedom

    # A week whose control row was lost or closed counts like the others.
    paying = int(counts[np.unique(week[is_away])].sum())
    weights = counts[weeks] * paying / counts[weeks].sum()
    contrasts = weights[:, None] * (means[weeks] - columns[is_control & np.isin(week, weeks)])
    costs = contrasts[:, 0] - contrasts[:, 1:] @ effects

    # The variance of their sum: from the noise and the effects' errors, or from how the weeks differ.
    imbalance = contrasts[:, 1:].sum(axis=0)
    of_weekdays = imbalance @ np.linalg.pinv(within[:, 1:].T @ within[:, 1:], 1e-9) @ imbalance
    pooled = variance * (weights**2 @ (1 + 1 / counts[weeks]) + of_weekdays)
    between = len(costs) * costs.var(ddof=1) if len(costs) > 1 else 0  # larger if a control row was a freak
    error = unit * np.sqrt(max(pooled, between))
    at_start = columns[is_control, 0] - columns[is_control, 1:] @ effects
    least, most = unit * _clear_rise(week[is_control], at_start, variance) * (week - week.min()).sum()
    return Cost(
        float(unit * costs.sum()), float(error), int(freedom), len(weeks), paying, (float(least), float(most))
    )


def _clear_rise(weeks: Array, losses: Array, least_variance: float) -> Array:
    """Return the confidence interval of the losses' slope per week if all of it lies above 0, or else (0, 0)."""
    if len(weeks) < _LEAST_WEEKS:
        return np.zeros(2)
    from scipy import stats

    line = stats.linregress(weeks, losses)
    least_error = np.sqrt(least_variance / (len(weeks) * weeks.var()))
    half_width = stats.t.ppf(_CLEAR, len(weeks) - 2) * np.fmax(line.stderr, least_error)
    ends = np.array([line.slope - half_width, line.slope + half_width])
    return ends if ends[0] > 0 else np.zeros(2)


def _closed_days(draws: list[object]) -> Array:
    """Return a mask of the days on which nothing at all was sold, going by their draws. Only units sold can tell."""
    units = as_numbers(draws) if draws and draws[0] is not None else None
    return np.zeros(len(draws), bool) if units is None else is_closed(units.reshape(len(draws), -1))
