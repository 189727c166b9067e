"""The course of a run: a step at x₀, about 22 steps of mirrored probes with a fit and a move after each.
Where ξ cannot be modelled, or the model misleads, `auto` takes over.
"""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from zobench.core.arrays import Array
from zobench.core.method import Phased, Query, Run
from zobench.core.problem import Subject
from zobench.core.roles import ANSWER, PROBE, START
from zobench.errors import UserCodeError
from zobench.optimizers.comparison import Comparison
from zobench.optimizers.history_keys import WithHistory
from zobench.optimizers.known_gradient import KnownGradientDescent
from zobench.optimizers.recommender import Answer, Recommender
from zobench.optimizers.record import FORBIDDEN
from zobench.optimizers.response import inputs, learning, pictures
from zobench.optimizers.response.counts import Counts
from zobench.optimizers.response.family import Family
from zobench.optimizers.response.reals import Reals
from zobench.optimizers.response.seen import Seen
from zobench.optimizers.response.state import ResponseState
from zobench.optimizers.scale import unit_of
from zobench.optimizers.search.method import Search

FAMILIES: dict[str, type[Family]] = {"counts": Counts, "reals": Reals}
_STEPS, _LEAST_STEP, _FIRST_RADIUS = 22, 5, 0.16
_SECONDS_A_SAMPLE, _SECONDS_A_FITTED_COORDINATE = 1e-4, 6e-3
_MISLED = "the model's losses did not match the observed ones"


def mirrored(run: Run) -> Array:
    """The next points in radii: mirrored random signs, and a few centres."""
    d, left, batch = run.x0.shape[1], run.budget - run.spent, run.batch or 1
    size = batch * max(math.ceil(_LEAST_STEP / batch), round(run.budget // _STEPS / batch))
    if left < size:
        return np.zeros((0, d))
    size = left // batch * batch if left < 2 * size else size
    u = np.where(run.rng.uniform(pairs := round(0.42 * size), d)[0] < 0.5, -1.0, 1.0)
    # Moving all together shows the competition, and shorter moves the shape of the response.
    together = (np.arange(pairs) + run.iteration * pairs) % 6 == 1
    u[together] = 0.7 * (1.0 if d > 2 else u[together])
    return np.vstack([u, -u, np.zeros((size - 2 * pairs, d))])


@dataclass(frozen=True, kw_only=True)
class Response(WithHistory, Phased, Recommender[ResponseState]):
    needs, history_of, title = ("loss",), "draws", "a model without a calendar"

    family: Literal["counts", "reals"] | None = None  # None: chosen from the draws
    owners: Any = None  # for each entry of ξ, its coordinate's number or name; None: found from the draws
    history: Any = None  # a CSV file of past decisions and draws

    @classmethod
    def read_inputs(cls, values: dict[str, Any], subject: Subject) -> dict[str, Any]:
        return super().read_inputs(values, subject) | {
            "owners": inputs.owners(values["owners"], subject.coordinates)
        }

    def least_budget(self, d: int) -> int:
        return inputs.LEAST_BUDGET

    def step_samples(self, d: int, budget: int) -> int:
        return budget // _STEPS + 6

    def seconds(self, d: int, budget: int, offers: tuple[str, ...]) -> float:
        fits = budget ** (1 / 3)  # they grow rarer as a run goes on
        return float(budget * _SECONDS_A_SAMPLE + fits * max(d, 30) * _SECONDS_A_FITTED_COORDINATE)

    def phases(self, run: Run) -> list[Any]:
        follows = hasattr(run.known, "loss_gradient")
        general = [self, *[KnownGradientDescent()] * follows, Search(trusts_start=follows), Comparison()]
        if not run.world.has_time or self.family == "reals":
            return general
        from zobench.optimizers.trial.method import Trial

        return [Trial(self.owners, self.history), *general]

    def init(self, run: Run) -> ResponseState:
        unit = unit_of(run)[0]
        return ResponseState(
            x=run.x0.copy(), unit=unit, radius=np.maximum(_FIRST_RADIUS * unit, learning.least_radius(run))
        )

    def propose(self, run: Run, state: ResponseState) -> Query | None:
        left = run.budget - run.spent
        if state.like is None:
            count = max(6, round(math.sqrt(run.budget) / 2))
            count = min(left, count + -count % (run.batch or 1))
            return (
                Query(run.x0[None].repeat(count, axis=1), 1, np.arange(count), np.full(count, START))
                if count
                else None
            )
        state.is_over = not len(u := mirrored(run))
        if state.is_over:
            return None
        pairs = int(u.any(axis=1).sum()) // 2
        groups = np.r_[np.arange(pairs), np.arange(len(u) - pairs)]
        return Query((state.x + state.radius * u)[None], 1, groups, np.where(u.any(axis=1), PROBE, ANSWER))

    def answer(self, run: Run, state: ResponseState) -> Answer:
        """It moves once after each step. The next fit reads any correction, so only a finished run needs one now."""
        record, moves = run.record, state.is_over
        if run.iteration > state.steps:
            state.steps, moves = run.iteration, self._check_step(run, state)
        state.x = run.project(state.x)
        if state.like is not None:
            self._update(run, state, moves)
        losses = at_answer if len(at_answer := record.at_answer()) else record.at_start()
        return Answer(state.x, float(losses.mean()) if len(losses) else math.nan)

    @staticmethod
    def _check_step(run: Run, state: ResponseState) -> bool:
        """Whether the latest step has shown anything."""
        record = run.record
        rows = record.of_step(record.last_step)
        sound = np.intersect1d(rows, record.usable_rows())
        draws = inputs.as_numbers([record.draws[row] for row in sound])
        if (record["status"][rows] == FORBIDDEN).any():
            state.resignation = inputs.NOT_ALLOWED
        elif not len(sound):
            return False
        elif draws is None or not draws.size or not np.isfinite(draws).all():
            state.resignation = inputs.NOT_NUMBERS
        elif state.like is None:
            state.like = draws[0]
        elif draws.shape[1:] != state.like.shape:
            state.resignation = inputs.NOT_NUMBERS
        return True

    def _update(self, run: Run, state: ResponseState, moves: bool) -> None:
        assert state.like is not None
        seen = Seen.of(run.record, state.like.size).exact()
        run = inputs.as_far_as_tried(run, run.record.of_step(run.record.last_step))
        state.x = run.project(state.x)
        try:
            if moves and not state.resignation:
                self._learn(run, state, self._with_history(run, state, seen))
        except UserCodeError:
            state.resignation = inputs.LOSS_FAILED
        if state.resignation and len(steps := np.unique(seen.steps[seen.is_centre])):
            state.x = seen.centre(min(steps, key=lambda step: seen.losses[seen.steps == step].mean()))

    def _learn(self, run: Run, state: ResponseState, seen: Seen) -> None:
        if not len(seen.x):
            return
        families = {
            name: family
            for name, family in FAMILIES.items()
            if self.family == name == "reals" or (self.family in (None, name) and family.suits(seen.draws))
        }
        if not families:
            state.resignation = "the draws are of a kind that no response model fits"
        elif len(np.unique(seen.x, axis=0)) > 1:
            fit = learning.fitted(
                seen, state, families, inputs.checked_owners(self.owners, seen.draws.shape[1])
            )
            state.resignation = "" if learning.move(state, run, seen, fit) else _MISLED
            state.family, state.curves = fit.name, pictures.curves(fit, state.x[0])

    def _with_history(self, run: Run, state: ResponseState, seen: Seen) -> Seen:
        if self.history is None or state.like is None:
            return seen
        both, (x, draws) = seen.after(self.history), self.history.exact_rows()
        if state.past_losses is None and len(x):
            shaped = draws.astype(state.like.dtype).reshape(1, -1, 1, *state.like.shape)
            state.past_losses = run.known.loss(x[None], shaped)[0, :, 0]
        is_whole = np.isfinite(np.hstack([both.x, both.draws])).all(axis=1) & ~both.sold_out.any(axis=1)
        return both.rows(is_whole)._replace(losses=np.r_[state.past_losses, seen.losses]) if len(x) else seen

    def stop_reason(self, run: Run, state: ResponseState) -> str:
        return state.resignation

    def findings(self, run: Run, state: ResponseState) -> dict[str, Any]:
        if not state.family:
            return {}
        return {"message": f"It modelled ξ as {FAMILIES[state.family].described}.", "fit": state.curves}
