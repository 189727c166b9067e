"""Which methods `auto` uses."""

from dataclasses import dataclass
from typing import Any

from zobench.core.keys import omit_if_default
from zobench.core.live_settings import LiveSettings
from zobench.core.method import PhasedMethod, Run
from zobench.optimizers.comparison import Baseline, Comparison
from zobench.optimizers.history_keys import WithHistory
from zobench.optimizers.known_gradient import KnownGradientDescent
from zobench.optimizers.search.method import Search
from zobench.optimizers.surrogate.method import OpeningSurrogate, opening_samples

_MOST_DIMENSIONS = 100  # for the surrogate, unless it is asked for
_SEARCH_SECONDS, _TIMED_BUDGET = 0.4, 5000  # the search computes for about so long, up to this budget


@dataclass(frozen=True, kw_only=True)
class Auto(WithHistory, PhasedMethod):
    """The default method, which chooses its phases by the budget, the dimension and what the problem offers."""

    use_gradient: bool = True  # False: a pure black box, even where ∇ₓf is known
    use_surrogate: bool = omit_if_default(True)

    def least_budget(self, d: int) -> int:
        """Return the fewest samples that a run needs: the search's least budget, or with a history the surrogate's."""
        return (Search() if self.history is None else OpeningSurrogate()).least_budget(d)

    def step_samples(self, d: int, budget: int) -> int:
        """Return the number of samples in one step of the gradient search."""
        return Search().step_samples(d, budget)

    def _surrogate_samples(self, d: int, budget: int, has_gradient: bool) -> int:
        """Return how many samples the surrogate gets before the search, or 0 if it does not suit the problem."""
        is_apt = self.use_surrogate and d <= _MOST_DIMENSIONS and not (self.use_gradient and has_gradient)
        return opening_samples(budget) if is_apt else 0

    def uses_surrogate(self, live_settings: LiveSettings) -> bool:
        """True if the surrogate runs whatever the budget: with a history, or when `max_change` limits each move."""
        return self.history is not None or bool(live_settings.max_change)

    def phases(self, run: Run) -> list[Any]:
        """Return the methods that the run goes through in turn, ending with the search and the comparison with x₀.

        Before them may come a baseline, the surrogate and the descent along ∇ₓf. The surrogate has no use for
        common random numbers or for ∇ₓf. But it finds the best part of a history.
        """
        d, has_gradient = run.x0.shape[1], hasattr(run.known, "loss_gradient")
        opening: list[Any] = [Baseline()] if run.live_settings.max_change else []
        suits_surrogate = self._surrogate_samples(d, run.budget, has_gradient) > 0 and not run.is_common
        if self.uses_surrogate(run.live_settings) or suits_surrogate:
            opening.append(OpeningSurrogate(history=self.history))
        if has_gradient and self.use_gradient:
            opening.append(KnownGradientDescent())
        return [*opening, Search(self.history, trusts_start=bool(opening)), Comparison()]

    def seconds(self, d: int, budget: int, offers: tuple[str, ...]) -> float:
        """Estimate the seconds of computing that the surrogate and the search take in one run."""
        samples = self._surrogate_samples(d, budget, "loss_gradient" in offers)
        search_seconds = _SEARCH_SECONDS * max(1, budget / _TIMED_BUDGET)
        return OpeningSurrogate().seconds(d, samples, offers) + search_seconds
