"""The course of a trial: after each round, fit the model to all days, recommend, and plan the next round."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from zobench.core.arrays import Array
from zobench.core.findings import Findings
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
_USUAL_ORDER = 8  # the lead in log likelihood, for each entry, of taking the entries in the prices' order


@saveable
@dataclass(kw_only=True, eq=False)
class TrialState:
    """The state of a price trial: the prices that it probes around, now and next, and why it stopped.

    The fields' names are stored.
    """

    centre: Array  # (d,), of the latest probes that were told, and so of the answer
    planned: Array  # (d,), the centre of those that were asked for last
    seed: int  # of the draws behind the expected loss
    steps: int = 0  # those that were told
    stop_reason: str = ""  # why it has stopped, if it has


def _points_per_step(run: Run) -> int:
    """Return how many points the trial asks for between two fits: the user's batch, or about a week or more of them.

    If a price stays for a week, that is a number of whole rounds that last as long.
    """
    if planning.is_weekly(run):
        week = run.live_settings.week
        weeks = math.ceil(run.budget / week / _MOST_ROUNDS)
        return run.batch * math.ceil(week / run.batch) if run.batch else week * weeks
    cycle = max(WEEK, min(run.live_settings.period or 0, run.budget // 8))
    count = run.batch or math.ceil(cycle * math.ceil(run.budget / cycle / _MOST_ROUNDS) / run.hold)
    return 2 if count == 1 < run.hold else count  # held prices are mirrored too


class Trial(Recommender[TrialState]):
    """A price trial that fits a model of the shop's sales after each round, and probes around its best prices.

    Its evidence rests on that model, which the days that were assigned at random must not contradict.
    """

    needs, title, brings_evidence = ("loss",), "the model of a shop", True

    def __init__(self, owners: list[int] | None, history: History | None) -> None:
        self._owners, self._history = owners, history
        # The latest fit of the past (False) and of the trial (True), each with the bytes of what it rests on.
        self._fits: dict[bool, tuple[bytes, SalesModel | None]] = {}

    def least_budget(self, d: int) -> int:
        """Return the fewest samples that a trial needs, which is the same for any d."""
        return inputs.LEAST_BUDGET

    def init(self, run: Run) -> TrialState:
        """Return the first state, centred on x₀ or on an earlier trial's last prices, or raise if there are too many
        products.
        """
        centre = run.x0[0]
        if len(centre) > _MOST_PRODUCTS and not run.record and (centre > 0).all():
            raise InputError(
                f"response can try the prices of {_MOST_PRODUCTS} products in time, but was given {len(centre):,}. "
                "Keep to those that sell most, or give each group of products one price level."
            )
        if self._history and self._history.is_randomised and run.first is None:  # go on where that trial was
            latest = np.ma.masked_invalid(self._history.points[-2 * WEEK :]).mean(axis=0)
            centre = run.project(np.where(np.ma.getmaskarray(latest), centre, latest))
        return TrialState(centre=centre, planned=centre, seed=int(run.rng.generators[0].integers(2**31)))

    def propose(self, run: Run, state: TrialState) -> Query | None:
        """Return the next round's prices and note their centre in `state`, or return None if the budget is spent."""
        if (count := min(run.budget - run.spent, _points_per_step(run))) <= 0:
            return None
        # The probes may pass what looks like a cap: the owner may only have forgotten to change a price.
        analysis = self._analysis(run, state)
        centre = analysis.centre if analysis else state.centre
        points, state.planned = planning.plan_round(run, analysis, centre, count, state.seed)
        return Query(points[None], 1, np.arange(count), places=np.arange(count))

    def answer(self, run: Run, state: TrialState) -> Answer:
        """Refit the model, and return the best prices so far with their expected daily loss and the evidence of a gain.

        It also updates `state`: its centre, and any reason to stop.
        """
        if run.iteration > state.steps:
            state.steps, state.centre = run.iteration, state.planned
        state.stop_reason = self._reason_to_stop(run)
        try:
            if (analysis := self._analysis(self._within_tried_range(run), state)) is None:
                return Answer(run.project(state.centre[None] if state.stop_reason else run.x0))
            is_free = not (
                run.live_settings.live or run.live_settings.max_change or run.live_settings.covariates
            )
            if is_free and run.spent >= 2 * WEEK and not analysis.model.has_calendar:
                state.stop_reason = "the draws show no calendar"
            return Answer(analysis.x[None], analysis.loss, _evidence(analysis))
        except UserCodeError:
            if not run.record:  # nothing is paid yet, so the user can mend it
                raise
            state.stop_reason = inputs.LOSS_FAILED
            return Answer(run.project(state.centre[None]))

    def left_out(self, run: Run) -> dict[int, Slip]:
        """Return the rows that the trial does not learn from, each with the price or count that looks mistyped."""
        return slips.find_slips(run)

    def _within_tried_range(self, run: Run) -> Run:
        """Return the run with its bounds tightened to where the shop's owner stopped short of the asked prices.

        Mistyped rows do not count.
        """
        return inputs.within_tried_range(
            run, np.setdiff1d(run.record.usable_rows(), list(self.left_out(run)))
        )

    def _numeric_draws(self, run: Run) -> Array | None:
        """Return the run's draws as one array, or the past data's if it has none; None unless they are numbers of one
        shape.
        """
        draws = [run.record.draws[row] for row in drawn_rows(run.record)]
        return inputs.as_numbers(draws) if draws or not self._history else self._history.values

    def _reason_to_stop(self, run: Run) -> str:
        """Return why the model of a shop does not suit this run, or "" if it does."""
        if not (run.start > 0).all():
            return "x0 does not hold prices"
        if (run.record["status"] == FORBIDDEN).any():
            return inputs.NOT_ALLOWED
        if (draws := self._numeric_draws(run)) is None:
            return inputs.NOT_NUMBERS
        if max(run.x0.shape[1], draws[:1].size) > _MOST_PRODUCTS:  # it was begun without a calendar
            return f"there are more than {_MOST_PRODUCTS} products"
        if np.count_nonzero(draws < 0) > max(1, draws.size / 20):
            return "the draws are not units sold"
        return ""

    def _has_dates(self, run: Run) -> bool:
        """True if the rows carry calendar dates, and not only their order.

        Dates count from 1970.
        """
        if drawn_rows(run.record):
            return bool(np.isfinite(run.record["day"]).any())
        return bool(self._history and self._history.has_dates)

    def _analysis(self, run: Run, state: TrialState) -> TrialAnalysis | None:
        """Fit the model to all days so far and return its analysis, or None if the trial has stopped or nothing was
        sold.
        """
        if state.stop_reason or (draws := self._numeric_draws(run)) is None or not draws.size:
            return None
        past, like = self._history, np.zeros(draws.shape[1:])
        days = self._days(run, like.size)
        # Rows that nobody asked for were not set at random, and neither was a history unless zobench made it.
        is_past = days.steps == PAST
        if past and past.is_randomised:
            is_past[: len(past.points)] = False
        owners = self._owners_of(days, is_past)
        period = run.live_settings.period or (WEEK if past and past.has_dates else 1)
        past_model, trial_model = self._fit(days, is_past, run.start[0], owners, period)
        model = trial_model or past_model
        if model is None:
            return None
        own_run = replace(run, rng=Streams([state.seed], "outlook"))  # the name is part of the seed
        return TrialAnalysis(
            own_run, model, run.project(state.centre), like, is_tested=trial_model is not None
        )

    def _days(self, run: Run, entries: int) -> DrawTable:
        """Return one table of the user's past data and then the run's rows, with NaN for the draws that look
        mistyped.
        """
        past = self._history
        names = list(dict.fromkeys([*(past.covariate_names if past else ()), *run.live_settings.covariates]))
        days = DrawTable.from_record(run.record, entries, names)
        days.draws[np.isin(drawn_rows(run.record), list(self.left_out(run)))] = np.nan
        if not past:
            return days
        sold = np.where(slips.is_impossible(past.values), np.nan, past.values)
        return days.with_history(past._replace(values=sold), self._has_dates(run))

    def _fit(
        self, days: DrawTable, is_past: Array, x0: Array, owners: Array, period: int
    ) -> list[SalesModel | None]:
        """Return two sales models: one of the days before the trial, and one of the trial's days; None if they sold
        nothing.

        The second takes a hint at the elasticities from the first. Each is fitted again only when what it rests on has
        changed.
        """
        key, model = b"", None
        for is_tested, own in (False, days.select(is_past)), (True, days.select(~is_past)):
            key += b"".join(np.asarray(part).tobytes() for part in (*own, owners, period))
            if is_tested not in self._fits or self._fits[is_tested][0] != key:
                self._fits[is_tested] = key, fitting.fit_sales_model(own, x0, owners, period, model)
            model = self._fits[is_tested][1]
        return [self._fits[False][1], self._fits[True][1]]

    def _owners_of(self, days: DrawTable, is_past: Array) -> Array:
        """Return for each entry of ξ the index of its price, (k,): as the user gave it, or else as the sales
        show it.
        """
        d, k = days.x.shape[1], days.draws.shape[1]
        if (given := inputs.owner_indices(self._owners, k)) is not None:
            return given
        is_whole = np.isfinite(np.hstack([days.x, days.draws])).all(axis=1) & ~fitting.is_closed(days.draws)
        if k != d:
            z = shrinkage.effect_scores(days.x[is_whole], days.draws[is_whole], is_past[is_whole])
            return shrinkage.assign_owners(np.nan_to_num(z))
        # The entries are in the prices' order, unless the trial's days clearly show another.
        own = days.select(is_whole & ~is_past)
        if len(own.x) < 2 * d:
            return np.arange(d)
        prices, units = np.log(own.x.clip(1e-9)), np.log(own.draws.clip(0) + 0.5)
        z = shrinkage.effect_scores(
            prices - prices.mean(1)[:, None], units - units.mean(1)[:, None], 0 * own.steps
        )
        return linear_sum_assignment(-z * np.abs(z) / 2 + _USUAL_ORDER * np.eye(d), maximize=True)[1]

    def stop_reason(self, run: Run, state: TrialState) -> str:
        """Return why the trial has given up, or "" if it has not."""
        return state.stop_reason

    def findings(self, run: Run, state: TrialState) -> Findings:
        """Return the elasticities, a message and the fit's figures for the report, or empty findings if there is no
        model.
        """
        if (analysis := self._analysis(self._within_tried_range(run), state)) is None:
            return Findings()
        found = analysis.findings() | {"has_dates": self._has_dates(run)}
        if found["has_memory"]:
            said = "It modelled sales by price, earlier prices and calendar."
        else:
            said = (
                "It modelled sales by price and calendar. "
                "It has measured only how customers answer on the day, so a gain may not last."
            )
        return Findings({"elasticities": found["elasticities"]}, message=said, fit=found)


def _evidence(analysis: TrialAnalysis) -> Evidence:
    """Return the gain of the proposed prices as `Evidence`, with any reason to distrust it, or else a guess at the
    further samples that would prove it.
    """
    _, gain, low, high = analysis.candidate
    found = Evidence(gain, low, high, analysis.loss, analysis.loss_at_start)
    if analysis.doubt:
        return found._replace(weakness="the observed losses contradict the model")
    if not analysis.is_tested:
        return found._replace(weakness="past prices were not set at random")
    if not (more := analysis.days_to_proof):
        return found
    note = f"If the gain is as large as it looks, a proof takes about {more:,} more samples."
    return found._replace(note=note, figures=[("samples_to_proof", more)])
