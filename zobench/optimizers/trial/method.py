"""The course of a trial: after each round, fit the model to all days, recommend, and plan the next round."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from zobench.core.arrays import Array
from zobench.core.history import History
from zobench.core.method import Query, Run
from zobench.core.saving import saveable
from zobench.core.world import WEEK
from zobench.errors import UserCodeError
from zobench.optimizers.recommender import Answer, Recommender
from zobench.optimizers.record import FORBIDDEN, Record
from zobench.optimizers.response import inputs, shrinkage
from zobench.optimizers.trial import answering, fitting, planning, reading
from zobench.optimizers.trial.days import Days
from zobench.optimizers.trial.demand import Fit
from zobench.optimizers.trial.expected import Loss
from zobench.space.space import Space

_MOST_ROUNDS = 60
_USUAL_ORDER = 8  # its lead in log likelihood, for each entry


@saveable
@dataclass(kw_only=True, eq=False)
class TrialState:
    centre: Array  # (d,), of the latest probes that were told, and so of the answer
    planned: Array  # (d,), the centre of those that were asked for last
    seed: int  # of the draws that the recommendation and its interval share
    steps: int = 0  # those that were told
    resignation: str = ""


class Trial(Recommender[TrialState]):
    """Its verdict rests on the model, and the model on prices that were assigned to days at random."""

    needs, title, gives_verdict = ("loss",), "the model of a shop", True

    def __init__(self, owners: list[int] | None, history: History | None) -> None:
        self._owners, self._history = owners, history
        # A fit follows from the days alone, so it is no state.
        self._latest: tuple[bytes, Fit | None] = b"", None

    def least_budget(self, d: int) -> int:
        return 20

    def init(self, run: Run) -> TrialState:
        centre = run.x0[0]
        if self._history and self._history.is_randomised and run.first is None:  # go on where that trial was
            latest = np.ma.masked_invalid(self._history.points[-2 * WEEK :]).mean(axis=0)
            centre = run.project(np.where(np.ma.getmaskarray(latest), centre, latest))
        return TrialState(centre=centre, planned=centre, seed=int(run.rng.generators[0].integers(2**31)))

    def propose(self, run: Run, state: TrialState) -> Query | None:
        left, cycle = run.budget - run.spent, max(WEEK, min(run.world.period or 0, run.budget // 8))
        if (count := min(left, run.batch or cycle * math.ceil(run.budget / cycle / _MOST_ROUNDS))) <= 0:
            return None
        world, rng = run.world, run.rng.generators[0]
        limit = world.limit if world.max_change else None
        # The probes may pass what looks like a cap: the owner may only have forgotten to change a price.
        fit, loss, _, x0, centre = self._facts(run, state)
        points, state.planned = planning.plan(
            fit, loss, run.space, x0, centre, run.record.last_point(x0), count, left, world.live, limit, rng
        )
        return Query(points[None], 1, np.arange(count), places=np.arange(count))

    def answer(self, run: Run, state: TrialState) -> Answer:
        """With the loss that is expected there on an average day."""
        if run.iteration > state.steps:
            state.steps, state.centre = run.iteration, state.planned
        state.resignation = self._misfit(run)
        fit, loss, space, x0, centre = self._facts(run, state)
        if fit is None:
            return Answer(run.project(state.centre[None] if state.resignation else run.x0))
        try:
            x, level = answering.recommend(fit, loss, space, x0, centre, np.random.default_rng(state.seed))
        except UserCodeError:
            if not run.record:  # nothing is paid yet, so the user can mend it
                raise
            state.resignation = "the loss failed on the model's draws"
            return Answer(centre[None])
        return Answer(x[None], level)

    def _like(self, record: Record) -> Array | None:
        """A draw, for its shape."""
        rows = reading.rows_with_units(record)
        return np.asarray(record.draws[rows[0]]) if rows else self._history and self._history.values[0]

    def _misfit(self, run: Run) -> str:
        if not (run.start > 0).all():
            return "x0 does not hold prices"
        draws = [run.record.draws[row] for row in reading.rows_with_units(run.record)]
        if (run.record["status"] == FORBIDDEN).any():
            return "some points are not allowed"
        if not all(map(reading.is_numbers, draws)) or len({np.shape(draw) for draw in draws}) > 1:
            return "the draws are not numbers of one shape"
        # A rare negative count is a typo or a refund, and is left out.
        values = np.ravel(draws if draws or not self._history else self._history.values)
        return (
            "the draws are not units sold" if np.count_nonzero(values < 0) > max(1, len(values) / 20) else ""
        )

    def _facts(self, run: Run, state: TrialState) -> tuple[Fit | None, Loss, Space | None, Array, Array]:
        """The fit, the loss, the space as far as the user goes along with it, x₀ and the centre."""
        record, x0 = run.record, run.start[0]
        like, (low, high) = (
            None if state.resignation else self._like(record),
            record.tried_range(record.usable()),
        )
        space = run.space.within(low, high) if run.space else Space.box(low, high)

        def loss(x: Array, draws: Array) -> Array:
            return run.known.loss(x[None], draws.reshape(1, *draws.shape[:2], *np.shape(like)))[0]  # type: ignore[arg-type]

        if like is None:
            return None, loss, space, x0, space.relaxed(state.centre)
        inputs.check_history(self._history, like.size)
        days = reading.days_of(record, self._history, run.world, like.size)
        days = days._replace(units=np.where(days.units < 0, np.nan, days.units))
        if (key := b"".join(np.asarray(part, float).tobytes() for part in days)) != self._latest[0]:
            self._latest = key, fitting.fit(days, x0, self._owners_of(days), self._latest[1])
        return self._latest[1], loss, space, x0, space.relaxed(state.centre)

    def _owners_of(self, days: Days) -> Array:
        (_, d), k = days.prices.shape, days.units.shape[1]
        if (given := inputs.checked_owners(self._owners, k)) is not None:
            return given
        is_whole = np.isfinite(np.hstack([days.prices, days.units])).all(axis=1) & ~days.is_closed
        if k != d:
            whole = days.rows(is_whole)
            return shrinkage.owners_of(
                np.nan_to_num(shrinkage.effects(whole.prices, whole.units, whole.is_past))
            )
        # The entries are in the prices' order, unless the trial's days clearly show another.
        own = days.rows(is_whole & ~days.is_past)
        if len(own.time) < 2 * d:
            return np.arange(d)
        prices, units = (
            np.log(each.clip(0) + 1e-9 + half) for each, half in ((own.prices, 0), (own.units, 0.5))
        )
        z = shrinkage.effects(prices - prices.mean(1)[:, None], units - units.mean(1)[:, None], own.is_past)
        return linear_sum_assignment(-z * np.abs(z) / 2 + _USUAL_ORDER * np.eye(d), maximize=True)[1]

    def resignation(self, run: Run, state: TrialState) -> str:
        return state.resignation

    def findings(self, run: Run, state: TrialState) -> dict[str, Any]:
        fit, loss, space, x0, centre = self._facts(run, state)
        if fit is None:
            return {}
        found = answering.answer(fit, loss, space, x0, centre, np.random.default_rng(state.seed))
        said = "It modelled sales by price and calendar."
        if not found.gain_low > 0:
            said += " Sales so far do not show that the new prices beat the old ones."
        figures = {name: getattr(found, name) for name in ("gain", "gain_low", "gain_high", "elasticities")}
        has_dates = reading.has_dates(run.record, self._history)
        page = found._asdict() | {"x0": x0.tolist(), "has_dates": has_dates, "is_tested": fit.is_trial}
        return figures | {"improved": found.gain_low > 0, "message": said, "fit": page}
