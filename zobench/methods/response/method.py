"""The course of a run: a step at x₀, about 22 steps of mirrored probes with a fit and a move after each, and a
step at the answer. Where ξ cannot be modelled, or the model misleads, `auto` takes over.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from zobench.core.arrays import Array
from zobench.core.method import Method, Observed, Past, Query, Run
from zobench.core.record import ANSWER, FINAL, PROBE
from zobench.core.space import Space
from zobench.core.verdict import Evidence, Level, gain
from zobench.errors import InputError, UserCodeError
from zobench.methods.auto import Auto
from zobench.methods.auto.geometry import unit_of
from zobench.methods.guards.handover import Handover
from zobench.methods.response import inputs, learning, pictures
from zobench.methods.response.counts import Counts
from zobench.methods.response.family import Family
from zobench.methods.response.reals import Reals
from zobench.methods.response.seen import PAST, Seen, tried_range
from zobench.methods.response.state import Modelling

FAMILIES: dict[str, type[Family]] = {"counts": Counts, "reals": Reals}
_STEPS, _LEAST_STEP, _FIRST_RADIUS, _AT_THE_ANSWER = 22, 5, 0.16, 0.04
REASONS = _NOT_NUMBERS, _NO_FAMILY, _MISLED, _LOSS_FAILED, _NOT_ALLOWED = (
    "the draws are not numbers of one shape",
    "the draws are of a kind that no response model fits",
    "the model's losses did not match the observed ones",
    "the loss failed on the model's draws",
    "some points are not allowed, which the model knows nothing of",
)


def _planned(run: Run) -> Array:
    """The next points in radii: mirrored random signs and a few centres, or at the end the centre alone."""
    d, left, last = run.x0.shape[1], run.budget - run.spent, max(6, round(_AT_THE_ANSWER * run.budget))
    batch = run.batch or 1
    size = batch * max(math.ceil(_LEAST_STEP / batch), round((run.budget - last) // _STEPS / batch))
    if left < last + size:
        return np.zeros((max(left, 0), d))
    size = (left - last) // batch * batch if left < last + 2 * size else size
    u = np.where(run.rng.uniform(pairs := round(0.42 * size), d)[0] < 0.5, -1.0, 1.0)
    # Moving all together shows the competition, and shorter moves the shape of the response.
    together = (np.arange(pairs) + run.iteration * pairs) % 6 == 1
    u[together] = 0.7 * (1.0 if d > 2 else u[together])
    return np.vstack([u, -u, np.zeros((size - 2 * pairs, d))])


@dataclass(frozen=True, kw_only=True)
class Response(Method[Modelling]):
    needs = ("loss",)
    lockstep = False
    fits_record = sizes_steps = True

    family: Literal["counts", "reals"] | None = None  # None: chosen from the draws
    owners: Any = None  # for each entry of ξ, its coordinate's number or name; None: found from the draws
    history: Any = None  # a CSV file of past decisions and draws

    @staticmethod
    def read_inputs(
        values: dict[str, Any], coordinates: Sequence[str], draws: Sequence[str]
    ) -> dict[str, Any]:
        return {
            "owners": inputs.owners(values["owners"], coordinates),
            "history": inputs.past(values["history"], coordinates, draws),
        }

    def least_budget(self, d: int) -> int:
        return 20

    def step_samples(self, d: int, budget: int) -> int:
        return budget // _STEPS + 6

    def composed(self, guard: Callable[[Method[Any]], Method[Any]]) -> Method[Any]:
        return Handover(self, guard(Auto()), "The black-box search of auto")

    def init(self, run: Run) -> Modelling:
        unit = unit_of(run)[0]
        return Modelling(x=run.x0.copy(), unit=unit, radius=_FIRST_RADIUS * unit)

    def ask(self, run: Run, state: Modelling) -> Query | None:
        u = _planned(run) if state.planned is None else state.planned
        state.planned = None
        if not len(u) or len(u) > run.budget - run.spent:
            return None
        pairs = int(u.any(axis=1).sum()) // 2
        roles = np.where(u.any(axis=1), PROBE, ANSWER if pairs else FINAL)
        groups = np.r_[np.arange(pairs), np.arange(len(u) - pairs)]
        return Query((state.x + state.radius * u)[None], 1, groups, roles[None])

    def tell(self, run: Run, state: Modelling, observed: Observed) -> None:
        """The observations only judge the forecasts. All else comes from the record."""
        record = run.record
        assert record is not None
        is_sound, draws = np.isfinite(observed.losses[0, :, 0]), inputs.as_numbers(observed.draws)
        if (observed.losses == np.inf).any():
            state.resignation = _NOT_ALLOWED
        elif not is_sound.any():
            return
        elif draws is None or (state.like is not None and draws.shape[1:] != state.like.shape):
            state.resignation = _NOT_NUMBERS
        else:
            state.like = draws[0] if state.like is None else state.like
            state.is_measured = bool((record["role"][record.of_step(record.last_step)] == FINAL).any())
            learning.score_forecasts(state, draws.reshape(len(draws), -1), is_sound)
        run.iteration += 1
        self._update(run, state, moves=not state.is_measured)

    def revise(self, run: Run, state: Modelling, has_new_bounds: bool) -> None:
        """The next fit reads the record anyway, so only a finished run needs one now."""
        state.x = run.project(state.x)
        self._update(run, state, moves=state.is_measured and run.spent >= run.budget)

    def _update(self, run: Run, state: Modelling, moves: bool) -> None:
        if state.like is None or run.record is None:
            return
        seen, (low, high) = Seen.of(run.record, state.like.size), tried_range(run.record)
        if np.isfinite([low, high]).any():  # the answer goes no further than the user would
            space = run.space or Space.box(low, high)
            run = replace(run, space=replace(space, lower=space.clip(low), upper=space.clip(high)))
            state.x = run.project(state.x)
        try:
            if moves and not state.resignation:
                self._learn(run, state, self._with_history(run, state, seen))
        except UserCodeError:
            state.resignation = _LOSS_FAILED
        if state.resignation and len(steps := np.unique(seen.steps[seen.is_centre])):
            state.x = seen.centre(min(steps, key=lambda step: seen.losses[seen.steps == step].mean()))
        self.compare(run, state)

    def _learn(self, run: Run, state: Modelling, seen: Seen) -> None:
        if not len(seen.x):
            return
        families = {
            name: family
            for name, family in FAMILIES.items()
            if self.family == name == "reals" or (self.family in (None, name) and family.suits(seen.draws))
        }
        if not families:
            state.resignation = _NO_FAMILY
        elif len(np.unique(seen.x, axis=0)) > 1:
            fit = learning.fitted(
                seen, state, families, inputs.checked_owners(self.owners, seen.draws.shape[1])
            )
            state.family = learning.chosen_family(state, list(families))
            if not learning.move(state, run, seen, fit):
                state.resignation = _MISLED
                return
            state.planned = _planned(run) if run.spent < run.budget else None
            if state.planned is not None:
                learning.forecast(state, fit, run.project(state.x + state.radius * state.planned))
            state.curves = pictures.curves(fit, state.family, state.x[0])

    def _with_history(self, run: Run, state: Modelling, seen: Seen) -> Seen:
        if self.history is None or state.like is None:
            return seen
        x, draws = Past(*self.history)
        if draws.shape[1] != state.like.size:
            raise InputError(
                f"estimator.history has {draws.shape[1]} columns for ξ, but a draw has {state.like.size} entries. "
                "Leave out the others."
            )
        if state.past_losses is None:
            shaped = draws.astype(state.like.dtype).reshape(1, -1, 1, *state.like.shape)
            state.past_losses = run.known.loss(x[None], shaped)[0, :, 0]
        return Seen(x, draws, state.past_losses, np.full(len(x), PAST), np.zeros(len(x), bool)).joined(seen)

    @staticmethod
    def compare(run: Run, state: Modelling) -> None:
        """An answer that has done clearly worse than x₀ gives way to it."""
        assert run.record is not None
        evidence = Evidence.of(run.record, state.x[0])
        start, answer = Level.of(evidence.at_start), Level.of(evidence.at_answer)
        mean, reach = gain(start, answer) if start and answer and state.is_measured else (0.0, 0.0)
        is_worse = mean + reach / 2 < 0 and not state.resignation
        state.kept_start = (run.x0 if run.first is None else run.first) if is_worse else None
        losses = evidence.at_answer if len(evidence.at_answer) and not is_worse else evidence.at_start
        state.level = float(losses.mean()) if len(losses) else state.level

    def resignation(self, state: Modelling) -> str:
        return state.resignation

    def current(self, state: Modelling) -> Array:
        return state.x if state.kept_start is None else state.kept_start

    def estimated_loss(self, state: Modelling) -> Array | None:
        return None if state.level is None else np.array([state.level])

    def findings(self, state: Modelling, r: int) -> dict[str, Any]:
        if not state.family:
            return {}
        said = f"It modelled ξ as {FAMILIES[state.family].described}."
        if state.kept_start is not None:
            return {"message": f"{said} The model's answer did worse than x0."}
        return {"message": said, "fit": state.curves}
