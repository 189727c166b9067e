"""The course of a trial: after each round, fit the model to all days, recommend, and plan the next round."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from zobench.core.arrays import Array
from zobench.core.history import History
from zobench.core.live_settings import WEEK
from zobench.core.method import Query, Run
from zobench.core.saving import saveable
from zobench.core.streams import Streams
from zobench.errors import InputError, UserCodeError
from zobench.optimizers.recommender import Answer, Evidence, Recommender, Slip
from zobench.optimizers.record import FORBIDDEN
from zobench.optimizers.response import inputs, shrinkage
from zobench.optimizers.response.draw_table import PAST, DrawTable, drawn_rows
from zobench.optimizers.trial import fitting, planning, slips
from zobench.optimizers.trial.answering import TrialAnalysis
from zobench.optimizers.trial.sales_model import SalesModel

_MOST_ROUNDS, _MOST_PRODUCTS = 60, 100
_USUAL_ORDER = 8  # its lead in log likelihood, for each entry


@saveable
@dataclass(kw_only=True, eq=False)
class TrialState:
    centre: Array  # (d,), of the latest probes that were told, and so of the answer
    planned: Array  # (d,), the centre of those that were asked for last
    seed: int  # of the draws behind the expected loss
    steps: int = 0  # those that were told
    resignation: str = ""


def _step_size(run: Run) -> int:
    """The points of a step: a round, or a week or more. It is whole rounds that last while a price stays."""
    if planning.is_weekly(run):
        week = run.world.week
        weeks = math.ceil(run.budget / week / _MOST_ROUNDS)
        return run.batch * math.ceil(week / run.batch) if run.batch else week * weeks
    cycle = max(WEEK, min(run.world.period or 0, run.budget // 8))
    count = run.batch or math.ceil(cycle * math.ceil(run.budget / cycle / _MOST_ROUNDS) / run.hold)
    return 2 if count == 1 < run.hold else count  # held prices are mirrored too


class Trial(Recommender[TrialState]):
    """Its evidence rests on a model, which the days that were assigned at random must bear out."""

    needs, title, brings_evidence = ("loss",), "the model of a shop", True

    def __init__(self, owners: list[int] | None, history: History | None) -> None:
        self._owners, self._history = owners, history
        self._fits: dict[
            bool, tuple[bytes, SalesModel | None]
        ] = {}  # the latest of the past, and of the trial

    def least_budget(self, d: int) -> int:
        return inputs.LEAST_BUDGET

    def init(self, run: Run) -> TrialState:
        if len(centre := run.x0[0]) > _MOST_PRODUCTS and not run.record and (centre > 0).all():
            raise InputError(
                f"response can try the prices of {_MOST_PRODUCTS} products in time, but was given {len(centre):,}. "
                "Keep to those that sell most, or give each group of products one price level."
            )
        if self._history and self._history.is_randomised and run.first is None:  # go on where that trial was
            latest = np.ma.masked_invalid(self._history.points[-2 * WEEK :]).mean(axis=0)
            centre = run.project(np.where(np.ma.getmaskarray(latest), centre, latest))
        return TrialState(centre=centre, planned=centre, seed=int(run.rng.generators[0].integers(2**31)))

    def propose(self, run: Run, state: TrialState) -> Query | None:
        if (count := min(run.budget - run.spent, _step_size(run))) <= 0:
            return None
        # The probes may pass what looks like a cap: the owner may only have forgotten to change a price.
        outlook = self._outlook(run, state)
        centre = outlook.centre if outlook else state.centre
        points, state.planned = planning.plan_round(run, outlook, centre, count, state.seed)
        return Query(points[None], 1, np.arange(count), places=np.arange(count))

    def answer(self, run: Run, state: TrialState) -> Answer:
        """With the loss that is expected there on an average day."""
        if run.iteration > state.steps:
            state.steps, state.centre = run.iteration, state.planned
        state.resignation = self._misfit(run)
        try:
            if (outlook := self._outlook(self._within_tried_range(run), state)) is None:
                return Answer(run.project(state.centre[None] if state.resignation else run.x0))
            is_free = not (run.world.live or run.world.max_change or run.world.covariates)
            if is_free and run.spent >= 2 * WEEK and not outlook.market.has_calendar:
                state.resignation = "the draws show no calendar"
            return Answer(outlook.x[None], outlook.loss, _evidence(outlook))
        except UserCodeError:
            if not run.record:  # nothing is paid yet, so the user can mend it
                raise
            state.resignation = inputs.LOSS_FAILED
            return Answer(run.project(state.centre[None]))

    def left_out(self, run: Run) -> dict[int, Slip]:
        return slips.find_slips(run)

    def _within_tried_range(self, run: Run) -> Run:
        return inputs.within_tried_range(
            run, np.setdiff1d(run.record.usable_rows(), list(self.left_out(run)))
        )

    def _draws(self, run: Run) -> Array | None:
        """None if they are not numbers of one shape."""
        draws = [run.record.draws[row] for row in drawn_rows(run.record)]
        return inputs.as_numbers(draws) if draws or not self._history else self._history.values

    def _misfit(self, run: Run) -> str:
        if not (run.start > 0).all():
            return "x0 does not hold prices"
        if (run.record["status"] == FORBIDDEN).any():
            return inputs.NOT_ALLOWED
        if (draws := self._draws(run)) is None:
            return inputs.NOT_NUMBERS
        if max(run.x0.shape[1], draws[:1].size) > _MOST_PRODUCTS:  # it was begun without a calendar
            return f"there are more than {_MOST_PRODUCTS} products"
        return "the draws are not units sold" if np.count_nonzero(draws < 0) > max(1, draws.size / 20) else ""

    def _has_dates(self, run: Run) -> bool:
        """Whether the days count from 1970."""
        past = self._history
        return bool(
            np.isfinite(run.record["day"]).any() if drawn_rows(run.record) else past and past.has_dates
        )

    def _outlook(self, run: Run, state: TrialState) -> TrialAnalysis | None:
        if state.resignation or (draws := self._draws(run)) is None or not draws.size:
            return None
        past, like = self._history, np.zeros(draws.shape[1:])
        names = list(dict.fromkeys([*(past.covariate_names if past else ()), *run.world.covariates]))
        days = DrawTable.from_record(run.record, like.size, names)
        days.draws[np.isin(drawn_rows(run.record), list(self.left_out(run)))] = np.nan
        if past:
            sold = np.where(slips.is_impossible(past.values), np.nan, past.values)
            days = days.with_history(past._replace(values=sold), self._has_dates(run))
        # Rows that nobody asked for were not set at random, and neither was a history unless zobench made it.
        is_past = days.steps == PAST
        is_past[: len(past.points) if past and past.is_randomised else 0] = False
        owners, market = self._owners_of(days, is_past), None
        period, key = run.world.period or (WEEK if past and past.has_dates else 1), b""
        for is_tested, own in (False, days.select(is_past)), (True, days.select(~is_past)):
            key += b"".join(np.asarray(part).tobytes() for part in (*own, owners, period))
            if self._fits.get(is_tested, (None,))[0] != key:
                self._fits[is_tested] = (
                    key,
                    fitting.fit_sales_model(own, run.start[0], owners, period, market),
                )
            market = self._fits[is_tested][1] or market
        own_run = replace(run, rng=Streams([state.seed], "outlook"))
        return market and TrialAnalysis(
            own_run, market, run.project(state.centre), like, bool(self._fits[True][1])
        )

    def _owners_of(self, days: DrawTable, is_past: Array) -> Array:
        d, k = days.x.shape[1], days.draws.shape[1]
        if (given := inputs.owner_indices(self._owners, k)) is not None:
            return given
        is_whole = np.isfinite(np.hstack([days.x, days.draws])).all(axis=1) & ~fitting.is_closed(days.draws)
        if k != d:
            z = shrinkage.effect_scores(days.x[is_whole], days.draws[is_whole], is_past[is_whole])
            return shrinkage.assign_owners(np.nan_to_num(z))
        # The entries are in the prices' order, unless the trial's days clearly show another.
        if len((own := days.select(is_whole & ~is_past)).x) < 2 * d:
            return np.arange(d)
        prices, units = np.log(own.x.clip(1e-9)), np.log(own.draws.clip(0) + 0.5)
        z = shrinkage.effect_scores(
            prices - prices.mean(1)[:, None], units - units.mean(1)[:, None], 0 * own.steps
        )
        return linear_sum_assignment(-z * np.abs(z) / 2 + _USUAL_ORDER * np.eye(d), maximize=True)[1]

    def stop_reason(self, run: Run, state: TrialState) -> str:
        return state.resignation

    def findings(self, run: Run, state: TrialState) -> dict[str, Any]:
        if (outlook := self._outlook(self._within_tried_range(run), state)) is None:
            return {}
        found = outlook.findings() | {"has_dates": self._has_dates(run)}
        said = f"It modelled sales by price{', earlier prices' * found['has_memory']} and calendar."
        if not found["has_memory"]:
            said += " It has measured only how customers answer on the day, so a gain may not last."
        return {"elasticities": found["elasticities"], "message": said, "fit": found}


def _evidence(outlook: TrialAnalysis) -> Evidence:
    _, gain, low, high = outlook.candidate
    found = Evidence(gain, low, high, outlook.loss, outlook.loss_at_start)
    if outlook.doubt:
        return found._replace(weakness="the observed losses contradict the model")
    if not outlook.is_tested:
        return found._replace(weakness="past prices were not set at random")
    if not (more := outlook.days_to_proof):
        return found
    note = f"If the gain is as large as it looks, a proof takes about {more:,} more samples."
    return found._replace(note=note, figures=[("samples_to_proof", more)])
