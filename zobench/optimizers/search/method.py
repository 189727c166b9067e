"""The search's loop: after each step of mirrored probes, fit the model, move, and adapt the probes."""

import math
from dataclasses import dataclass, replace

import numpy as np

from zobench.core.arrays import Array
from zobench.core.history import History
from zobench.core.method import Query, Run
from zobench.core.roles import ANSWER, PROBE, START
from zobench.core.saving import saveable
from zobench.optimizers import large_losses
from zobench.optimizers.intervals import gain_interval
from zobench.optimizers.large_losses import Risk
from zobench.optimizers.recommender import Answer, Recommender
from zobench.optimizers.record import LossRows
from zobench.optimizers.repeats import Repeats
from zobench.optimizers.scale import unit_of
from zobench.optimizers.search import ladder
from zobench.optimizers.search.adaptation import adapt_frame, first_frame, limit_frame, space_of
from zobench.optimizers.search.frame import Frame
from zobench.optimizers.search.model import LocalModel
from zobench.optimizers.search.step import best_on_the_grid, best_point
from zobench.space.space import Space

_STEPS = 40  # that a budget is split into
_LEAST_STEP, _FIRST_STEP = 6, 8  # samples
_LEAST_LAST_STEP = 4  # samples: one pair, and two at the centre
_SMALL_BUDGET = 40  # below this, the steps have the least size
_SAMPLES_PER_CENTRE = 9  # one sample in so many is taken at the centre
_LEAST_WEIGHT = 0.01  # the nearness of a row that enters the fit
_TRUSTED_WEIGHT = 0.5  # the nearness of a point at which the model is trusted
_WIDENING = 1.4  # probes that feel nothing grow by this factor, then by its square, and so on
_MOST_UNIT_FROM_ZERO = 1e6  # without bounds, the scale that they may reach if x₀ is 0,
_SMALL_UNIT, _MOST_UNIT_FROM_SMALL = 0.1, 3  # if all guessed scales are small,
_MOST_GROWTH = 1000  # or, as a multiple of the guess, if the probes have outgrown that
_PROMISE = 3  # standard errors, and √d more, that the model must promise over a trusted start
# The measured gain over it must reach (_PROOF_PER_POWER · noise_power − _TOLERATED_LOSS) half widths of its interval.
_PROOF_PER_POWER, _TOLERATED_LOSS = 4, 0.5
_ROW_LIMITS = 100, 200_000  # of the number of rows that one fit may read
_MOST_NUMBERS = 2**20  # in the points that one fit reads


@saveable
@dataclass(kw_only=True, eq=False)
class SearchState:
    """All that the search keeps between steps. Its model is fitted anew from the record each time."""

    frame: Frame
    unit: Array  # (d,), each coordinate's scale, as guessed and then as found
    steps: int = 0  # that the frame has been adapted after
    widenings: int = 0  # of probes that all gave the same loss
    has_met_large: bool = False  # whether any fit has met a large loss
    is_climbing: Array | None = None  # (d,), while the ladder looks for some coordinates' scale


def _most_rows(d: int) -> int:
    """Return how many of the latest rows one fit may read."""
    least, most = _ROW_LIMITS
    return min(max(_MOST_NUMBERS // d, least), most)


def _accepted_space(run: Run) -> Space:
    """Return the run's space, narrowed to the range that was tried wherever the user would not go as far as asked."""
    record, space = run.record, space_of(run)
    return space.within(*record.tried_range(record.usable_rows())) if record["is_moved"].any() else space


def _blocks(run: Run, rows: LossRows) -> Array | None:
    """Return a label for each row, equal for rows that share their random numbers or their time, or None if none do."""
    if run.is_common:
        return rows.groups
    return rows.steps if run.live_settings.has_time else None


@dataclass(frozen=True)
class Search(Recommender[SearchState]):
    """A trust-region search on a local quadratic model, fitted to probes: random points in pairs mirrored about the
    centre.
    """

    title = "the gradient search"

    history: History | None = None
    trusts_start: bool = False  # True: an earlier phase found it, so it is left only for a clear gain

    def least_budget(self, d: int) -> int:
        """Return the samples that two of the smallest steps take."""
        return 2 * _LEAST_STEP

    def step_samples(self, d: int, budget: int) -> int:
        """Return the number of samples in a step: about a fortieth of the budget, and few enough that one fit reads
        four steps.
        """
        size = min(budget // _STEPS, _most_rows(d) // 4)
        # A small step that fills 2, 4 or 8 workers unevenly would leave many idle.
        if size < 2.5 * _FIRST_STEP:
            size = _FIRST_STEP * round(size / _FIRST_STEP)
        return max(_LEAST_STEP if budget < _SMALL_BUDGET else _FIRST_STEP, size)

    def init(self, run: Run) -> SearchState:
        """Return the first state: each coordinate's guessed scale, and probes of that scale around the start."""
        unit = unit_of(run)[0]
        return SearchState(
            frame=first_frame(run, unit), unit=unit, is_climbing=ladder.loose_coordinates(run, unit)
        )

    def propose(self, run: Run, state: SearchState) -> Query | None:
        """Return the next query, usually pairs of mirrored probes and a few samples at their centre, or None if too few
        samples are left.

        Samples at x₀ come first, and then any rungs of the ladder. A few pairs share their random numbers with each
        sample at the centre.
        """
        left, frame = run.budget - run.spent, state.frame
        is_first = not run.iteration and run.first is None and not len(run.record.at_start())
        size = min(self.step_samples(len(frame.centre), run.budget), _FIRST_STEP if is_first else left)
        batch = run.batch or 1
        size = batch * max(math.ceil(_LEAST_STEP / batch), round(size / batch))
        if left < size + _LEAST_STEP:  # the rest would be too little for another step
            size = left
        if size < _LEAST_LAST_STEP:
            return None
        if is_first:
            return Query(run.x0[None].repeat(size, axis=1), 1, np.arange(size), np.full(size, START))
        if state.is_climbing is not None:
            return ladder.next_rungs(run, state.unit, state.is_climbing)
        pairs = (size - max(2, size // _SAMPLES_PER_CENTRE)) // 2
        probes = frame.probes(pairs, space_of(run), run.rng.generators[0])
        centres = np.tile(frame.centre, (size - 2 * pairs, 1))
        groups = np.r_[:pairs, :pairs, : len(centres)] % len(centres)
        roles = np.repeat([PROBE, ANSWER], [2 * pairs, len(centres)])
        return Query(np.vstack([*probes, centres])[None], 1, groups, roles)

    def answer(self, run: Run, state: SearchState) -> Answer:
        """Fit the model to the rows near the centre, move the centre, and return the best guess.

        If the rows show nothing, the probes widen instead.
        """
        space, is_new = _accepted_space(run), run.iteration > state.steps
        if is_new and state.is_climbing is not None and run.iteration > 1:
            state.unit, state.is_climbing = ladder.update_scales(run, state.unit, state.is_climbing)
            state.frame = first_frame(run, state.unit)
        centre = space.project(state.frame.centre)
        frame = limit_frame(replace(state.frame, centre=centre), run, state.unit)
        state.steps, state.frame = run.iteration, frame
        rows = run.record.rows(self.history, run.sign).take(slice(-_most_rows(len(centre)), None))
        is_near = np.isfinite(rows.losses) & (
            frame.nearness(frame.to_u(rows.points - centre)) > _LEAST_WEIGHT
        )
        near = rows.take(is_near)
        if not len(near.losses) or not np.ptp(near.losses) or (near.points == near.points[0]).all():
            if is_new and (rows.points != centre).any():
                self._widen_or_retreat(run, state, rows)
            return Answer(state.frame.centre[None], large_losses.mean(near.losses))
        model = LocalModel(frame, near, _blocks(run, near))
        model.risks = self._fit_risks(state, model, rows, is_near, run.is_common)
        is_uninformative = model.shows_no_signal and not model.risks
        has_widened = is_uninformative and is_new and self._widen(run, state)
        if not has_widened:
            self._move(run, state, model, space, is_new)
        return self._answer_at(run, model, state.frame.centre, rows, space)

    def _move(self, run: Run, state: SearchState, model: LocalModel, space: Space, is_new: bool) -> None:
        """Move the centre in `state` to the model's best point, and adapt the probes' shape if the step `is_new`.

        After a correction it moves again, but the probes adapt only once a step.
        """
        frame = model.frame
        risks = [replace(risk, size=risk.size / model.unit) for risk in model.risks]
        x = best_point(frame, model.quadratic, risks, space)
        x = best_on_the_grid(frame, x, model.at, space) if space.stepped.any() else x
        state.frame = replace(frame, centre=x)
        if is_new:
            frame = adapt_frame(model, x, space_of(run))
            state.frame, state.widenings = limit_frame(frame, run, state.unit), max(0, state.widenings - 1)

    def _answer_at(self, run: Run, model: LocalModel, x: Array, rows: LossRows, space: Space) -> Answer:
        """Return the `Answer` to report, with its estimated loss: x, unless a tried point or the phase's start is a
        safer choice.

        That is the best row if the losses are exact, a tried point if only those are known to be safe, and a
        trusted start unless x clearly beats it.
        """
        near, frame = model.rows, model.frame
        if Repeats(near.points, near.losses).are_exact:
            allowed = rows.take(np.isfinite(rows.losses) & space.allows(rows.points))
            if len(allowed.losses):  # the earliest wins a tie, so a flat loss returns x₀
                return Answer(allowed.points[None, allowed.losses.argmin()], float(allowed.losses.min()))
        elif any(risk.is_wall for risk in model.risks) or np.isposinf(rows.losses).any():
            tried = near.points[
                (model.excess == 0) & (model.nearness > _TRUSTED_WEIGHT) & space.allows(near.points)
            ]
            x = tried[model.at(tried).argmin()] if len(tried) else x
        elif self.trusts_start and not model.risks and not _beats_start(run, model, x):
            x = space.nearest(run.x0[0])
        is_modelled = frame.nearness(frame.to_u(x - frame.centre)) > _TRUSTED_WEIGHT
        return Answer(x[None], float(model.at(x[None])[0]) if is_modelled else math.nan)

    @staticmethod
    def _fit_risks(
        state: SearchState, model: LocalModel, rows: LossRows, is_near: Array, is_common: bool
    ) -> list[Risk]:
        """Return fitted models of where points are not allowed (a loss of +inf) and where rare large losses or gains
        occur.

        It also notes in `state` whether a large loss has been met. They rest on all rows, so that the search does not
        forget a danger by leaving it.
        """
        is_sound, is_tried = np.isfinite(rows.losses), ~np.isnan(rows.losses)
        height = large_losses.WALL * model.unit
        edge = Risk.fit(rows.points[is_tried], ~is_sound[is_tried], height, least_bayes_factor=0)
        risks = [edge] if edge else []
        state.has_met_large |= bool(model.excess.any())
        if state.has_met_large:
            excess, limits = large_losses.find_large_losses(rows.losses[is_sound], is_common)
            excess[is_near[is_sound]], limits[is_near[is_sound]] = model.excess, model.limits
            risks += large_losses.fit_risks(rows.points[is_sound], excess, limits, model.unit)
        return risks

    def _widen_or_retreat(self, run: Run, state: SearchState, rows: LossRows) -> None:
        """Widen the probes in `state`, or move them back to an allowed point, when the rows near the centre give
        nothing to fit.

        If most recent points were forbidden, narrower probes go back to the last allowed one. Otherwise they widen.
        """
        frame, is_sound = state.frame, np.isfinite(rows.losses)
        if np.isposinf(rows.losses[-_LEAST_STEP:]).mean() > 0.5 and is_sound.any():
            state.frame = Frame(rows.points[is_sound][-1], frame.radius / 2, frame.turn, frame.stretch / 2)
        else:
            self._widen(run, state)

    @staticmethod
    def _widen(run: Run, state: SearchState) -> bool:
        """Widen the probes and the scales in `state` and return True, or return False if they may grow no more.

        A start next to nothing says nothing of the scale. So while probes feel nothing, they grow ever faster.
        """
        space, guess = _accepted_space(run), unit_of(run)[0]
        unbounded = np.zeros(len(guess))  # the scale that a coordinate without bounds may reach
        if not run.start.any():
            unbounded[:] = _MOST_UNIT_FROM_ZERO
        elif guess.max() < _SMALL_UNIT:
            unbounded[:] = _MOST_UNIT_FROM_SMALL
        if (state.frame.radius >= guess).any():
            unbounded = np.maximum(unbounded, _MOST_GROWTH * guess)
        most = np.where(np.isfinite(space.span), space.span / 2, unbounded)
        if (state.unit >= most).all() or run.spent > run.budget / 2:
            return False
        state.widenings += 1
        factors = np.minimum(_WIDENING**state.widenings, np.fmax(most / state.unit, 1))
        state.unit = state.unit * factors
        state.frame = limit_frame(replace(state.frame, radius=state.frame.radius * factors), run, state.unit)
        return True


def _beats_start(run: Run, model: LocalModel, x: Array) -> bool:
    """True if the model predicts that x beats this phase's start by more than noise could explain.

    The losses that were measured at both must not say otherwise. Noise that grows with the distance hides the
    model's misfit, so then they must even speak for x.
    """
    away, record = model.frame.to_u(run.x0[0] - x), run.record
    error = math.sqrt(model.slope_variance * model.frame.squared_distances(away))
    rows = record.usable_rows()
    is_own = record["step"][rows] > record.last_step - run.iteration
    earlier, central = rows[~is_own], rows[is_own & (record["role"][rows] == ANSWER)]
    before, now = (record["loss"][each[len(each) // 2 :]] for each in (earlier, central))
    gain, half_width = gain_interval(before, now) if min(len(before), len(now)) > 1 else (0, 0)
    is_promised = away @ model.quadratic.hessian_times(away) > (_PROMISE + math.sqrt(len(x))) * error
    return bool(is_promised and gain >= (_PROOF_PER_POWER * model.noise_power - _TOLERATED_LOSS) * half_width)
