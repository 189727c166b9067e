"""The surrogate as a method: a design around x₀, then small steps that each fit the model to the whole record."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from zobench.core.arrays import Array
from zobench.core.findings import Findings
from zobench.core.live_settings import LiveSettings
from zobench.core.method import PhasedMethod, Query, Run
from zobench.core.saving import saveable
from zobench.optimizers.comparison import Baseline, Comparison
from zobench.optimizers.history_keys import WithHistory
from zobench.optimizers.recommender import Answer, Recommender
from zobench.optimizers.scale import unit_of
from zobench.optimizers.surrogate import search
from zobench.optimizers.surrogate.model import Memory
from zobench.space.space import Space

_FIRST_STEP = 8  # samples
_STEPS = 30  # that a budget is split into
_LIVE_REACH = 0.2  # of each coordinate's scale: how far a live run's first probes may be from the answer
_LIVE_DECAY = 0.25  # that falls with this power of the share of the budget that is left
_LEAST_OPENING = 4 * _FIRST_STEP  # samples that are worth a phase before the search
_SECONDS_A_SAMPLE = 0.012
# Samples, or 300 with the comparison. Beyond them the search does as well, in a tenth of the time.
_MOST_OPENING = 276


@saveable
@dataclass(kw_only=True, eq=False)
class SurrogateState:
    """All that the surrogate keeps between steps."""

    x: Array  # the latest answer, (1, d)
    span: Array  # of the bounds that the memory is for, (d,)
    memory: Memory | None = None


def _space_from_start(run: Run, low: Array | float = -np.inf, high: Array | float = np.inf) -> Space:
    """Return the run's space between `low` and `high`, with x₀ as its origin.

    If the bounds have changed since, the origin is moved inside.
    """
    space = (run.space or Space.unbounded(run.x0.shape[1])).within(low, high)
    return replace(space, origin=space.nearest(run.start[0]))


@dataclass(frozen=True, kw_only=True)
class Surrogate(WithHistory, PhasedMethod, Recommender[SurrogateState]):
    """Bayesian optimisation with a Gaussian process and a knowledge gradient, for a few hundred losses or fewer."""

    title = "the surrogate"

    def least_budget(self, d: int) -> int:
        """Return the number of samples in the first step, which a run needs at least."""
        return _FIRST_STEP

    def step_samples(self, d: int, budget: int) -> int:
        """Return the number of samples in a step: a thirtieth of the budget, and at least eight."""
        return max(_FIRST_STEP, budget // _STEPS)

    def seconds(self, d: int, budget: int, offers: tuple[str, ...]) -> float:
        """Estimate the seconds of computing that one run takes, at a fixed cost for each sample."""
        return budget * _SECONDS_A_SAMPLE

    def uses_surrogate(self, live_settings: LiveSettings) -> bool:
        """Return True, as this method is the surrogate itself."""
        return True

    def phases(self, run: Run) -> list[Any]:
        """Return the phases: samples at x₀ if `max_change` is set, this method, and the final comparison with x₀."""
        baseline = [Baseline()] if run.live_settings.max_change else []
        return [*baseline, self, Comparison()]

    def init(self, run: Run) -> SurrogateState:
        """Return the first state, with x₀ as the answer and no fitted model."""
        return SurrogateState(x=run.x0.copy(), span=_space_from_start(run).span)

    def propose(self, run: Run, state: SurrogateState) -> Query | None:
        """Return a query for the next points, usually a thirtieth of the budget, or None if the budget is spent."""
        return self._next_query(run, state, max(1, round(run.budget / _STEPS)))

    def _next_query(self, run: Run, state: SurrogateState, size: int) -> Query | None:
        """Return a query for the next points, or None if the budget is spent, and store the model's fit in `state`.

        It has one round if the run has rounds. Otherwise it has `size` samples, or eight at first and in a live
        run.
        """
        left, rows = run.budget - run.spent, run.record.rows(self.history, run.sign)
        count = min(left, run.batch or (size if run.spent and not run.live_settings.live else _FIRST_STEP))
        if count <= 0:
            return None
        chosen, state.memory = search.propose(
            _space_from_start(run), rows.points, rows.losses, left, count, run.rng.generators[0], state.memory
        )
        if run.live_settings.live:  # near the answer, and nearer as less time is left to profit from a probe
            unit = unit_of(run)[0]
            scale = np.where(run.x0[0] > 0, np.minimum(unit, run.x0[0]), unit)
            reach = _LIVE_REACH * scale * (left / run.budget) ** _LIVE_DECAY
            reach = np.maximum(reach, run.space.increment if run.space else 0)
            chosen = state.x + (chosen - state.x).clip(-reach, reach)
        return Query(chosen[None], 1, np.arange(count))

    def answer(self, run: Run, state: SurrogateState) -> Answer:
        """Return the model's best point with its estimated loss, and store the point in `state`.

        In a live run, or under `max_change`, it stays within the range that was tried.
        """
        if not np.array_equal(span := _space_from_start(run).span, state.span):
            state.span, state.memory = span, None
        usable = run.record.usable_rows()
        if not run.iteration and not len(usable):
            return Answer(run.x0)
        space = _space_from_start(run, *run.record.tried_range(usable))
        rows = run.record.rows(self.history, run.sign)
        rng, is_final = run.rng.generators[0], run.spent >= run.budget
        x, estimated_loss = search.recommend(space, rows.points, rows.losses, rng, state.memory, is_final)
        state.x = x[None]
        # Nothing is known beyond the points that were held back.
        if run.live_settings.live or run.live_settings.max_change:
            tried = np.vstack([run.nearest(run.x0), run.record["point"][usable]])
            state.x = state.x.clip(tried.min(axis=0), tried.max(axis=0))
        return Answer(state.x, estimated_loss if (state.x == x).all() else math.nan)

    def findings(self, run: Run, state: SurrogateState) -> Findings:
        """Return a message that tells the user that the surrogate was used."""
        return Findings(message="It used the surrogate, a model of all losses.")


def opening_samples(budget: int) -> int:
    """Return how many samples of `budget` the method `auto` gives to the surrogate before its gradient search.

    It gets all of a small budget, and beyond that fewer as the budget grows, so that no budget is a cliff.
    """
    if budget <= _MOST_OPENING:
        return budget
    samples = 2 * _MOST_OPENING - budget
    return samples if samples >= _LEAST_OPENING else 0


@dataclass(frozen=True, kw_only=True)
class OpeningSurrogate(Surrogate):
    """The surrogate as a phase of `auto`, which makes way for the search after its share of the budget.

    The share is worked out at each step, as the budget can be raised.
    """

    def _run_within_share(self, run: Run) -> Run:
        """Return the run with its budget cut to the surrogate's share, which is at least one step."""
        samples = max(opening_samples(run.budget), _FIRST_STEP, run.batch or 0)
        is_whole = run.live_settings.max_change or samples > run.budget - _FIRST_STEP
        return run if is_whole else replace(run, budget=samples)

    def propose(self, run: Run, state: SurrogateState) -> Query | None:
        """Return a query for the next points, or None if the surrogate's share of the budget is spent."""
        share = self._run_within_share(run)
        # Where the search will refine its answer, steps that fill eight workers lose little.
        if share.budget < run.budget:
            return self._next_query(share, state, _FIRST_STEP)
        return super().propose(run, state)

    def answer(self, run: Run, state: SurrogateState) -> Answer:
        """Return the model's best point, as if the surrogate's share were the whole budget."""
        return super().answer(self._run_within_share(run), state)

    def stop_reason(self, run: Run, state: SurrogateState) -> str:
        """Return a reason to stop once the surrogate's share is spent and samples remain for the search, else ""."""
        share = self._run_within_share(run).budget
        return "the budget is large enough for it" if run.spent >= share < run.budget else ""
