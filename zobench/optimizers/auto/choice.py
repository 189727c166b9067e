"""Which method `auto` uses. The surrogate loads SciPy's optimisers, so it is imported only where it is used."""

from dataclasses import dataclass
from typing import Any

from zobench.core.keys import quiet
from zobench.core.method import Phased, Run
from zobench.core.world import World
from zobench.optimizers.auto.method import GradientSearch
from zobench.optimizers.history import WithHistory
from zobench.optimizers.verdict import Comparison

# From here on the search catches up in few dimensions, and takes a hundredth of the time.
_MANY_SAMPLES, _MOST_DIMENSIONS = 300, 100
_SECONDS_A_SAMPLE = 2e-5


@dataclass(frozen=True, kw_only=True)
class Auto(WithHistory, Phased):
    use_gradient: bool = True  # False: a pure black box, even where ∇ₓf is known
    use_surrogate: bool = quiet(True)

    def least_budget(self, d: int) -> int:
        return (GradientSearch() if self.history is None else self._surrogate()).least_budget(d)

    def step_samples(self, d: int, budget: int) -> int:
        return GradientSearch().step_samples(d, budget)

    def _surrogate(self) -> Any:
        from zobench.optimizers.surrogate.method import OpeningSurrogate

        return OpeningSurrogate(history=self.history, until_budget=_MANY_SAMPLES)

    def _prefers_surrogate(self, d: int, budget: int, has_gradient: bool) -> bool:
        is_few = budget < _MANY_SAMPLES and d <= _MOST_DIMENSIONS
        return self.use_surrogate and is_few and not (self.use_gradient and has_gradient)

    def uses_surrogate(self, world: World) -> bool:
        return self.history is not None or bool(world.max_change)

    def phases(self, run: Run) -> list[Any]:
        """The surrogate has no use for common random numbers or for ∇ₓf, and the search none for a history.
        Nor can the search keep to `max_change`.
        """
        search = GradientSearch(use_gradient=self.use_gradient)
        is_few = self._prefers_surrogate(run.x0.shape[1], run.budget, hasattr(run.known, "loss_gradient"))
        if self.history is None and not run.world.max_change and (run.is_common or not is_few):
            return [search, Comparison()]
        *opening, comparison = self._surrogate().phases(run)
        return [*opening, search, comparison]

    def seconds(self, d: int, budget: int, offers: tuple[str, ...]) -> float:
        if self._prefers_surrogate(d, budget, "loss_gradient" in offers):
            return float(self._surrogate().seconds(d, budget, offers))
        return budget * _SECONDS_A_SAMPLE
