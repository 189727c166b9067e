"""The course of the search: after each step of mirrored probes, fit the model, move, and adapt the probes."""

import math
from dataclasses import dataclass, replace

import numpy as np

from zobench.core.arrays import Array
from zobench.core.history import History
from zobench.core.method import Query, Run
from zobench.core.roles import ANSWER, PROBE, START
from zobench.core.saving import saveable
from zobench.optimizers import large_losses
from zobench.optimizers.comparison import gain_interval
from zobench.optimizers.large_losses import Risk
from zobench.optimizers.recommender import Answer, Recommender
from zobench.optimizers.record import LossRows
from zobench.optimizers.repeats import Repeats
from zobench.optimizers.scale import unit_of
from zobench.optimizers.search import ladder
from zobench.optimizers.search.adaptation import adapted, first_frame, limited, space_of
from zobench.optimizers.search.frame import Frame
from zobench.optimizers.search.model import LocalModel
from zobench.optimizers.search.step import best_on_the_grid, best_point
from zobench.space.space import Space

_STEPS, _LEAST_STEP, _FIRST_STEP = 40, 6, 8
_MOST_NUMBERS = 2**20  # in the points that one fit reads


@saveable
@dataclass(kw_only=True, eq=False)
class SearchState:
    frame: Frame
    unit: Array  # (d,), each coordinate's scale, as guessed and then as found
    steps: int = 0  # that the frame has been adapted after
    widenings: int = 0  # of probes that felt nothing
    has_met_large: bool = False  # losses
    is_climbing: Array | None = None  # (d,), while the ladder looks for some coordinates' scale


def _most_rows(d: int) -> int:
    return min(max(_MOST_NUMBERS // d, 100), 200_000)


def _space(run: Run) -> Space:
    """As far as the user goes along with it."""
    record, space = run.record, space_of(run)
    return space.within(*record.tried_range(record.usable_rows())) if record["is_moved"].any() else space


@dataclass(frozen=True)
class Search(Recommender[SearchState]):
    title = "the gradient search"

    history: History | None = None
    trusts_start: bool = False  # True: an earlier phase found it, so it is left only for a clear gain

    def least_budget(self, d: int) -> int:
        return 2 * _LEAST_STEP

    def step_samples(self, d: int, budget: int) -> int:
        size = min(budget // _STEPS, _most_rows(d) // 4)
        # A small step that fills 2, 4 or 8 workers unevenly would leave many idle.
        if size < 2.5 * _FIRST_STEP:
            size = _FIRST_STEP * round(size / _FIRST_STEP)
        return max(_LEAST_STEP if budget < 40 else _FIRST_STEP, size)

    def init(self, run: Run) -> SearchState:
        unit = unit_of(run)[0]
        return SearchState(frame=first_frame(run, unit), unit=unit, is_climbing=ladder.unscaled(run, unit))

    def propose(self, run: Run, state: SearchState) -> Query | None:
        """A few samples at x₀ come first. Later, a few pairs share their random numbers with each central one."""
        left, frame = run.budget - run.spent, state.frame
        is_first = not run.iteration and run.first is None and not len(run.record.at_start())
        size = min(self.step_samples(len(frame.centre), run.budget), _FIRST_STEP if is_first else left)
        batch = run.batch or 1
        size = batch * max(math.ceil(_LEAST_STEP / batch), round(size / batch))
        if (size := left if left < size + _LEAST_STEP else size) < 4:
            return None
        if is_first:
            return Query(run.x0[None].repeat(size, axis=1), 1, np.arange(size), np.full(size, START))
        if state.is_climbing is not None:
            return ladder.rungs(run, state.unit, state.is_climbing)
        pairs = (size - max(2, size // 9)) // 2
        probes = frame.probes(pairs, space_of(run), run.rng.generators[0])
        centres = np.tile(frame.centre, (size - 2 * pairs, 1))
        groups = np.r_[:pairs, :pairs, : len(centres)] % len(centres)
        roles = np.repeat([PROBE, ANSWER], [2 * pairs, len(centres)])
        return Query(np.vstack([*probes, centres])[None], 1, groups, roles)

    def answer(self, run: Run, state: SearchState) -> Answer:
        space, is_new = _space(run), run.iteration > state.steps
        if is_new and state.is_climbing is not None and run.iteration > 1:
            state.unit, state.is_climbing = ladder.climbed(run, state.unit, state.is_climbing)
            state.frame = first_frame(run, state.unit)
        centre = space.relaxed(state.frame.centre)
        frame = limited(replace(state.frame, centre=centre), run, state.unit)
        state.steps, state.frame = run.iteration, frame
        rows = run.record.rows(self.history, run.sign).take(slice(-_most_rows(len(centre)), None))
        is_near = np.isfinite(rows.losses) & (frame.nearness(frame.inward(rows.points - centre)) > 0.01)
        near = rows.take(is_near)
        if not len(near.losses) or not np.ptp(near.losses) or (near.points == near.points[0]).all():
            if is_new and (rows.points != centre).any():
                self._look_elsewhere(run, state, rows)
            return Answer(state.frame.centre[None], large_losses.mean(near.losses))
        blocks = near.groups if run.is_common else near.steps if run.world.has_time else None
        model = LocalModel(frame, near, blocks)
        model.risks = self._risks(state, model, rows, is_near, run.is_common)
        if not (model.is_blind and not model.risks and is_new and self._widen(run, state)):
            self._move(run, state, model, space, is_new)
        return self._answer_at(run, model, state.frame.centre, rows, space)

    def _move(self, run: Run, state: SearchState, model: LocalModel, space: Space, is_new: bool) -> None:
        """After a correction it moves again, but the probes adapt only once a step."""
        frame = model.frame
        risks = [replace(risk, size=risk.size / model.unit) for risk in model.risks]
        x = best_point(frame, model.quadratic, risks, space)
        x = best_on_the_grid(frame, x, model.at, space) if space.stepped.any() else x
        state.frame = replace(frame, centre=x)
        if is_new:
            frame = adapted(model, x, space_of(run))
            state.frame, state.widenings = limited(frame, run, state.unit), max(0, state.widenings - 1)

    def _answer_at(self, run: Run, model: LocalModel, x: Array, rows: LossRows, space: Space) -> Answer:
        """x, unless the losses are exact, or only a tried point is known to be safe, or the start is as good."""
        near, frame = model.rows, model.frame
        if Repeats(near.points, near.losses).are_exact:
            allowed = rows.take(np.isfinite(rows.losses) & space.allows(rows.points))
            if len(allowed.losses):  # the earliest wins a tie, so a flat loss returns x₀
                return Answer(allowed.points[None, allowed.losses.argmin()], float(allowed.losses.min()))
        elif any(risk.is_wall for risk in model.risks) or np.isposinf(rows.losses).any():
            tried = near.points[(model.excess == 0) & (model.nearness > 0.5) & space.allows(near.points)]
            x = tried[model.at(tried).argmin()] if len(tried) else x
        elif self.trusts_start and not model.risks and not _beats_start(run, model, x):
            x = space.nearest(run.x0[0])
        is_modelled = frame.nearness(frame.inward(x - frame.centre)) > 0.5
        return Answer(x[None], float(model.at(x[None])[0]) if is_modelled else math.nan)

    @staticmethod
    def _risks(
        state: SearchState, model: LocalModel, rows: LossRows, is_near: Array, is_common: bool
    ) -> list[Risk]:
        """They rest on all rows, so that the search does not forget a danger by leaving it."""
        is_sound, is_tried = np.isfinite(rows.losses), ~np.isnan(rows.losses)
        height = large_losses.WALL * model.unit
        edge = Risk.fitted(rows.points[is_tried], ~is_sound[is_tried], height, evidence=0)
        risks = [edge] if edge else []
        state.has_met_large |= bool(model.excess.any())
        if state.has_met_large:
            excess, limits = large_losses.large_among(rows.losses[is_sound], is_common)
            excess[is_near[is_sound]], limits[is_near[is_sound]] = model.excess, model.limits
            risks += large_losses.risks(rows.points[is_sound], excess, limits, model.unit)
        return risks

    def _look_elsewhere(self, run: Run, state: SearchState, rows: LossRows) -> None:
        """The near rows have nothing to fit: they all tie, or none was allowed."""
        frame, is_sound = state.frame, np.isfinite(rows.losses)
        if np.isposinf(rows.losses[-_LEAST_STEP:]).mean() > 0.5 and is_sound.any():
            state.frame = Frame(rows.points[is_sound][-1], frame.radius / 2, frame.turn, frame.stretch / 2)
        else:
            self._widen(run, state)

    @staticmethod
    def _widen(run: Run, state: SearchState) -> bool:
        """A start next to nothing says nothing of the scale. So while probes feel nothing, they grow ever faster."""
        space, guess = _space(run), unit_of(run)[0]
        unbounded = 1e6 if not run.start.any() else 3 * (guess.max() < 0.1)
        unbounded = np.maximum(unbounded, 1000 * guess * (state.frame.radius >= guess).any())
        most = np.where(np.isfinite(space.span), space.span / 2, unbounded)
        if (state.unit >= most).all() or run.spent > run.budget / 2:
            return False
        state.widenings += 1
        factors = np.minimum(1.4**state.widenings, np.fmax(most / state.unit, 1))
        state.unit = state.unit * factors
        state.frame = limited(replace(state.frame, radius=state.frame.radius * factors), run, state.unit)
        return True


def _beats_start(run: Run, model: LocalModel, x: Array) -> bool:
    """By more than a fit to noise would promise; nor may the losses that were measured at both say otherwise.

    Noise that grows with the distance hides the model's misfit, so then they must even speak for it.
    """
    away, record = model.frame.inward(run.x0[0] - x), run.record
    error = math.sqrt(model.slope_variance * model.frame.distances(away))
    rows = record.usable_rows()
    is_own = record["step"][rows] > record.last_step - run.iteration
    earlier, central = rows[~is_own], rows[is_own & (record["role"][rows] == ANSWER)]
    before, now = (record["loss"][each[len(each) // 2 :]] for each in (earlier, central))
    gain, reach = gain_interval(before, now) if min(len(before), len(now)) > 1 else (0, 0)
    is_promised = away @ model.quadratic.times(away) > (3 + math.sqrt(len(x))) * error
    return bool(is_promised and gain >= (4 * model.noise_power - 0.5) * reach)
