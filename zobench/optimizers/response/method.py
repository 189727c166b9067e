"""The method `response`: a step at x₀, then about 22 steps of mirrored probes, with a fit and a move after each.

model_choice.py fits the model of ξ, model_check.py sets it against the observed losses, and moving.py takes the step.
Where ξ cannot be modelled, or the model misleads, the phases of `auto` take over.
"""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from zobench.core.arrays import Array
from zobench.core.findings import Findings
from zobench.core.method import PhasedMethod, Query, Run
from zobench.core.problem import ProblemSummary
from zobench.core.roles import ANSWER, PROBE, START
from zobench.errors import UserCodeError
from zobench.optimizers.comparison import Comparison
from zobench.optimizers.history_keys import WithHistory
from zobench.optimizers.known_gradient import KnownGradientDescent
from zobench.optimizers.recommender import Answer, Recommender
from zobench.optimizers.record import FORBIDDEN
from zobench.optimizers.response import inputs, model_choice, moving, report_curves
from zobench.optimizers.response.counts import Counts
from zobench.optimizers.response.draw_table import DrawTable
from zobench.optimizers.response.family import Family
from zobench.optimizers.response.reals import Reals
from zobench.optimizers.response.state import ResponseState
from zobench.optimizers.scale import unit_of
from zobench.optimizers.search.method import Search

FAMILIES: dict[str, type[Family]] = {"counts": Counts, "reals": Reals}
_STEPS = 22  # that the budget is split into
_LEAST_STEP, _LEAST_FIRST_STEP = 5, 6  # in samples
_FIRST_RADIUS = 0.16  # as a share of each coordinate's scale
_PAIR_SHARE = 0.42  # the mirrored pairs of a step, as a share of its samples; the rest go to the centre
_TOGETHER_EVERY = 6  # one pair in so many moves all coordinates together
_TOGETHER_LENGTH = 0.7  # of that pair's move, in radii
_SECONDS_A_SAMPLE, _SECONDS_A_FITTED_COORDINATE = 1e-4, 6e-3
_MISLED = "the model's losses did not match the observed ones"


def _first_query(run: Run) -> Query | None:
    """Return the first request for samples, all at x₀, or None if no budget is left.

    They show what a draw is like.
    """
    count = max(_LEAST_FIRST_STEP, round(math.sqrt(run.budget) / 2))
    count += -count % (run.batch or 1)  # whole rounds
    count = min(count, run.budget - run.spent)
    if not count:
        return None
    return Query(run.x0[None].repeat(count, axis=1), 1, np.arange(count), np.full(count, START))


def mirrored_probes(run: Run) -> Array:
    """Return the next step's offsets from the centre, (n, d), in radii: random ±1s, their negatives, and a few zeros.

    There are none if the budget that is left is too small for a step.
    """
    d, left, batch = run.x0.shape[1], run.budget - run.spent, run.batch or 1
    size = batch * max(math.ceil(_LEAST_STEP / batch), round(run.budget // _STEPS / batch))
    if left < size:
        return np.zeros((0, d))
    if left < 2 * size:  # the last step takes what is left
        size = left // batch * batch
    pairs = round(_PAIR_SHARE * size)
    u = np.where(run.rng.uniform(pairs, d)[0] < 0.5, -1.0, 1.0)
    # Moving all together shows the competition, and shorter moves the shape of the response.
    together = (np.arange(pairs) + run.iteration * pairs) % _TOGETHER_EVERY == 1
    u[together] = _TOGETHER_LENGTH * (1.0 if d > 2 else u[together])
    return np.vstack([u, -u, np.zeros((size - 2 * pairs, d))])


@dataclass(frozen=True, kw_only=True)
class Response(WithHistory, PhasedMethod, Recommender[ResponseState]):
    """Fit a model of D(x) to the draws, and minimise the known loss under it."""

    needs, history_of, title = ("loss",), "draws", "a model without a calendar"

    family: Literal["counts", "reals"] | None = None  # None: chosen from the draws
    owners: Any = None  # for each entry of ξ, its coordinate's number or name; None: found from the draws
    history: Any = None  # a CSV file of past decisions and draws

    @classmethod
    def read_inputs(cls, values: dict[str, Any], subject: ProblemSummary) -> dict[str, Any]:
        """Return the settings that need parsing: `history` as a `History`, and `owners` as coordinate numbers."""
        return super().read_inputs(values, subject) | {
            "owners": inputs.read_owners(values["owners"], subject.coordinates)
        }

    def least_budget(self, d: int) -> int:
        """Return the fewest samples that a run needs, which is the same for any d."""
        return inputs.LEAST_BUDGET

    def step_samples(self, d: int, budget: int) -> int:
        """Return a rough count of the samples in one step, which are held in memory at once."""
        return budget // _STEPS + 6

    def seconds(self, d: int, budget: int, offers: tuple[str, ...]) -> float:
        """Return a guess at the method's own computing time for one run, in seconds."""
        fits = budget ** (1 / 3)  # they grow rarer as a run goes on
        return float(budget * _SECONDS_A_SAMPLE + fits * max(d, 30) * _SECONDS_A_FITTED_COORDINATE)

    def phases(self, run: Run) -> list[Any]:
        """Return the methods to run in order, each of which takes over when the one before it stops.

        If samples are days, a `Trial` comes first.
        """
        has_gradient = hasattr(run.known, "loss_gradient")
        descent = [KnownGradientDescent()] if has_gradient else []
        general = [self, *descent, Search(trusts_start=has_gradient), Comparison()]
        if not run.live_settings.has_time or self.family == "reals":
            return general
        from zobench.optimizers.trial.method import Trial  # it imports this package

        return [Trial(self.owners, self.history), *general]

    def init(self, run: Run) -> ResponseState:
        """Return the first state: centred on x₀, with a probing radius that is a share of each coordinate's scale."""
        unit = unit_of(run)[0]
        return ResponseState(
            x=run.x0.copy(), unit=unit, radius=np.maximum(_FIRST_RADIUS * unit, moving.least_radius(run))
        )

    def propose(self, run: Run, state: ResponseState) -> Query | None:
        """Return the next points to sample: x₀ at first, and then mirrored pairs around the centre.

        If too little budget is left for the pairs, it sets `state.is_over` and returns None.
        """
        if state.like is None:
            return _first_query(run)
        u = mirrored_probes(run)
        state.is_over = not len(u)
        if state.is_over:
            return None
        pairs = int(u.any(axis=1).sum()) // 2
        groups = np.r_[np.arange(pairs), np.arange(len(u) - pairs)]
        return Query((state.x + state.radius * u)[None], 1, groups, np.where(u.any(axis=1), PROBE, ANSWER))

    def answer(self, run: Run, state: ResponseState) -> Answer:
        """Refit the model and move the centre in `state` if new samples came in, and return that centre with its loss.

        The loss is the mean that was observed there, or else at x₀. A corrected row is read by the next fit, so only a
        finished run fits again at once.
        """
        record, moves = run.record, state.is_over
        if run.iteration > state.steps:
            state.steps, moves = run.iteration, self._check_step(run, state)
        state.x = run.project(state.x)
        if state.like is not None:
            self._update(run, state, moves)
        losses = record.at_answer()
        if not len(losses):
            losses = record.at_start()
        return Answer(state.x, float(losses.mean()) if len(losses) else math.nan)

    @staticmethod
    def _check_step(run: Run, state: ResponseState) -> bool:
        """Check the latest step's draws, note in `state` any reason to stop, and return False if the step has neither a
        usable row nor a point that was not allowed.
        """
        record = run.record
        rows = record.of_step(record.last_step)
        sound = np.intersect1d(rows, record.usable_rows())
        draws = inputs.as_numbers([record.draws[row] for row in sound])
        if (record["status"][rows] == FORBIDDEN).any():
            state.stop_reason = inputs.NOT_ALLOWED
        elif not len(sound):
            return False
        elif draws is None or not draws.size or not np.isfinite(draws).all():
            state.stop_reason = inputs.NOT_NUMBERS
        elif state.like is None:
            state.like = draws[0]
        elif draws.shape[1:] != state.like.shape:
            state.stop_reason = inputs.NOT_NUMBERS
        return True

    def _update(self, run: Run, state: ResponseState, moves: bool) -> None:
        """Update the centre in `state`: keep it within the range that the user tried, and refit and move it if `moves`.

        If the method has given up, the centre goes back to that of the step with the lowest mean loss.
        """
        assert state.like is not None
        seen = DrawTable.from_record(run.record, state.like.size).exact_rows()
        run = inputs.within_tried_range(run, run.record.of_step(run.record.last_step))
        state.x = run.project(state.x)
        try:
            if moves and not state.stop_reason:
                self._fit_and_move(run, state, self._with_history(run, state, seen))
        except UserCodeError:
            state.stop_reason = inputs.LOSS_FAILED
        steps = np.unique(seen.steps[seen.is_centre])
        if state.stop_reason and len(steps):
            state.x = seen.centre(min(steps, key=lambda step: seen.losses[seen.steps == step].mean()))

    def _fit_and_move(self, run: Run, state: ResponseState, seen: DrawTable) -> None:
        """Fit a model to the observations and move the centre, or note in the state why that cannot be done."""
        if not len(seen.x):
            return
        families = self._families_for(seen.draws)
        if not families:
            state.stop_reason = "the draws are of a kind that no response model fits"
        elif len(np.unique(seen.x, axis=0)) > 1:
            owners = inputs.owner_indices(self.owners, seen.draws.shape[1])
            fit = model_choice.fit_best_family(seen, state, families, owners)
            state.stop_reason = "" if moving.move(state, run, seen, fit) else _MISLED
            state.family, state.curves = fit.name, report_curves.curves(fit, state.x[0])

    def _families_for(self, draws: Array) -> dict[str, type[Family]]:
        """Return by name the kinds of model (counts or real numbers) that the user allows and that suit the draws.

        If asked for, "reals" takes any draws.
        """
        if self.family == "reals":
            return {"reals": Reals}
        return {
            name: family
            for name, family in FAMILIES.items()
            if self.family in (None, name) and family.suits(draws)
        }

    def _with_history(self, run: Run, state: ResponseState, seen: DrawTable) -> DrawTable:
        """Return `seen` with the complete rows of the user's past data in front, and cache their losses in `state`."""
        if self.history is None or state.like is None:
            return seen
        both = seen.with_history(self.history)
        x, draws = self.history.exact_rows()
        if not len(x):
            return seen
        if state.past_losses is None:
            shaped = draws.astype(state.like.dtype).reshape(1, -1, 1, *state.like.shape)
            state.past_losses = run.known.loss(x[None], shaped)[0, :, 0]
        is_whole = np.isfinite(np.hstack([both.x, both.draws])).all(axis=1) & ~both.sold_out.any(axis=1)
        return both.select(is_whole)._replace(losses=np.r_[state.past_losses, seen.losses])

    def stop_reason(self, run: Run, state: ResponseState) -> str:
        """Return why the method has given up, or "" if it has not."""
        return state.stop_reason

    def findings(self, run: Run, state: ResponseState) -> Findings:
        """Return for the report which kind of model was fitted and its curves, or empty findings before any fit."""
        if not state.family:
            return Findings()
        return Findings(message=f"It modelled ξ as {FAMILIES[state.family].description}.", fit=state.curves)
