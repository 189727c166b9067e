"""The course of a run: a step at x₀, about 22 steps of mirrored probes with a fit and a move after each.
Where ξ cannot be modelled, or the model misleads, `auto` takes over.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from zobench.core.arrays import Array
from zobench.core.method import Method, Observed, Outlook, Query, Run
from zobench.core.problem import Subject
from zobench.core.record import ANSWER, PROBE
from zobench.core.verdict import Evidence
from zobench.errors import UserCodeError
from zobench.optimizers.auto.geometry import unit_of
from zobench.optimizers.auto.method import GradientSearch
from zobench.optimizers.auto.version_2 import AutoOfVersion2
from zobench.optimizers.guards.checking import Checking
from zobench.optimizers.guards.handover import Handover
from zobench.optimizers.history import WithHistory
from zobench.optimizers.response import inputs, learning, pictures, version_2
from zobench.optimizers.response.counts import Counts
from zobench.optimizers.response.family import Family
from zobench.optimizers.response.reals import Reals
from zobench.optimizers.response.seen import PAST, Seen
from zobench.optimizers.response.state import Modelling
from zobench.space.space import Space

FAMILIES: dict[str, type[Family]] = {"counts": Counts, "reals": Reals}
_STEPS, _LEAST_STEP, _FIRST_RADIUS = 22, 5, 0.16
REASONS = _NOT_NUMBERS, _NO_FAMILY, _MISLED, _LOSS_FAILED, _NOT_ALLOWED = (
    "the draws are not numbers of one shape",
    "the draws are of a kind that no response model fits",
    "the model's losses did not match the observed ones",
    "the loss failed on the model's draws",
    "some points are not allowed, which the model knows nothing of",
)


def mirrored(run: Run, budget: int) -> Array:
    """The next points in radii: mirrored random signs, and a few centres."""
    d, left, batch = run.x0.shape[1], budget - run.spent, run.batch or 1
    size = batch * max(math.ceil(_LEAST_STEP / batch), round(budget // _STEPS / batch))
    if left < size:
        return np.zeros((0, d))
    size = left // batch * batch if left < 2 * size else size
    u = np.where(run.rng.uniform(pairs := round(0.42 * size), d)[0] < 0.5, -1.0, 1.0)
    # Moving all together shows the competition, and shorter moves the shape of the response.
    together = (np.arange(pairs) + run.iteration * pairs) % 6 == 1
    u[together] = 0.7 * (1.0 if d > 2 else u[together])
    return np.vstack([u, -u, np.zeros((size - 2 * pairs, d))])


def _no_prices(run: Run) -> str:
    return "" if run.spent or (run.x0 > 0).all() else "x0 does not hold prices"


@dataclass(frozen=True, kw_only=True)
class Response(WithHistory, Method[Modelling]):
    needs, history_of = ("loss",), "draws"
    lockstep = False
    fits_record = needs_record = sizes_steps = True
    families, moves = FAMILIES, learning.Moves()

    family: Literal["counts", "reals"] | None = None  # None: chosen from the draws
    owners: Any = None  # for each entry of ξ, its coordinate's number or name; None: found from the draws
    history: Any = None  # a CSV file of past decisions and draws

    @classmethod
    def read_inputs(cls, values: dict[str, Any], subject: Subject) -> dict[str, Any]:
        return super().read_inputs(values, subject) | {
            "owners": inputs.owners(values["owners"], subject.coordinates)
        }

    def least_budget(self, d: int) -> int:
        return 20

    def step_samples(self, d: int, budget: int) -> int:
        return budget // _STEPS + 6

    def composed(self, guard: Callable[[Method[Any]], Method[Any]], outlook: Outlook) -> Method[Any]:
        first, search = (
            (ResponseOfVersion2(**vars(self)), AutoOfVersion2())
            if outlook.is_of_version_2
            else (self, GradientSearch())
        )
        both = Handover(first, guard(search), "The black-box search of auto", opens_with_second=True)
        if not outlook.world.has_time or self.family == "reals":
            return Checking(both, outlook.is_of_version_2)
        from zobench.optimizers.trial.method import Trial

        return Handover(
            Trial(self.owners, self.history), Checking(both), "A model without a calendar", _no_prices
        )

    def planned(self, run: Run) -> Array:
        return mirrored(run, run.budget)

    def init(self, run: Run) -> Modelling:
        unit = unit_of(run)[0]
        return Modelling(
            x=run.x0.copy(), unit=unit, radius=np.maximum(_FIRST_RADIUS * unit, learning.least_radius(run))
        )

    def ask(self, run: Run, state: Modelling) -> Query | None:
        u = self.planned(run) if state.planned is None else state.planned
        state.planned, state.is_over = None, not 0 < len(u) <= run.budget - run.spent
        if state.is_over:
            return None
        pairs = int(u.any(axis=1).sum()) // 2
        roles = np.where(u.any(axis=1), PROBE, ANSWER)
        groups = np.r_[np.arange(pairs), np.arange(len(u) - pairs)]
        return Query((state.x + state.radius * u)[None], 1, groups, roles[None])

    def tell(self, run: Run, state: Modelling, observed: Observed) -> None:
        """The observations only judge the forecasts. All else comes from the record."""
        is_sound, draws = np.isfinite(observed.losses[0, :, 0]), inputs.as_numbers(observed.draws)
        if (observed.losses == np.inf).any():
            state.resignation = _NOT_ALLOWED
        elif not is_sound.any():
            return
        elif draws is None or (state.like is not None and draws.shape[1:] != state.like.shape):
            state.resignation = _NOT_NUMBERS
        else:
            state.like = draws[0] if state.like is None else state.like
            learning.score_forecasts(state, draws.reshape(len(draws), -1), is_sound)
        run.iteration += 1
        self._update(run, state, moves=True)

    def revise(self, run: Run, state: Modelling, has_new_bounds: bool) -> None:
        """The next fit reads the record anyway, so only a finished run needs one now."""
        state.x = run.project(state.x)
        self._update(run, state, moves=state.is_over)

    def _update(self, run: Run, state: Modelling, moves: bool) -> None:
        if state.like is None or run.record is None:
            return
        record, seen = run.record, Seen.of(run.record, state.like.size)
        low, high = record.tried_range(record.of_step(record.last_step))
        if np.isfinite([low, high]).any():  # the answer goes no further than the user would
            run = replace(run, space=run.space.within(low, high) if run.space else Space.box(low, high))
            state.x = run.project(state.x)
        try:
            if moves and not state.resignation:
                self._learn(run, state, self._with_history(run, state, seen))
        except UserCodeError:
            state.resignation = _LOSS_FAILED
        if state.resignation and len(steps := np.unique(seen.steps[seen.is_centre])):
            state.x = seen.centre(min(steps, key=lambda step: seen.losses[seen.steps == step].mean()))
        self.note_level(run, state)

    def _learn(self, run: Run, state: Modelling, seen: Seen) -> None:
        if not len(seen.x):
            return
        families = {
            name: family
            for name, family in self.families.items()
            if self.family == name == "reals" or (self.family in (None, name) and family.suits(seen.draws))
        }
        if not families:
            state.resignation = _NO_FAMILY
        elif len(np.unique(seen.x, axis=0)) > 1:
            fit = learning.fitted(
                seen, state, families, inputs.checked_owners(self.owners, seen.draws.shape[1])
            )
            state.family = learning.chosen_family(state, list(families))
            if not learning.move(state, run, seen, fit, self.moves):
                state.resignation = _MISLED
                return
            if len(planned := self.planned(run)):
                state.planned = planned
                learning.forecast(state, fit, run.nearest(state.x + state.radius * state.planned))
            state.curves = pictures.curves(fit, state.family, state.x[0])

    def _with_history(self, run: Run, state: Modelling, seen: Seen) -> Seen:
        if self.history is None or state.like is None:
            return seen
        inputs.check_history(self.history, state.like.size)
        x, draws = self.history.whole()
        if not len(x):
            return seen
        if state.past_losses is None:
            shaped = draws.astype(state.like.dtype).reshape(1, -1, 1, *state.like.shape)
            state.past_losses = run.known.loss(x[None], shaped)[0, :, 0]
        return Seen(x, draws, state.past_losses, np.full(len(x), PAST), np.zeros(len(x), bool)).joined(seen)

    @staticmethod
    def note_level(run: Run, state: Modelling) -> None:
        assert run.record is not None
        evidence = Evidence.of(run.record, state.x[0])
        losses = evidence.at_answer if len(evidence.at_answer) else evidence.at_start
        state.level = float(losses.mean()) if len(losses) else state.level

    def resignation(self, state: Modelling) -> str:
        return state.resignation

    def estimated_loss(self, state: Modelling) -> Array | None:
        return None if state.level is None else np.array([state.level])

    def findings(self, run: Run, state: Modelling, r: int) -> dict[str, Any]:
        if not state.family:
            return {}
        return {"message": f"It modelled ξ as {FAMILIES[state.family].described}.", "fit": state.curves}


class ResponseOfVersion2(Response):
    families, moves = version_2.FAMILIES, version_2.MOVES

    def planned(self, run: Run) -> Array:
        """It leaves the last samples by itself, and by another rule."""
        return mirrored(run, run.budget - max(6, round(0.04 * run.budget)))
