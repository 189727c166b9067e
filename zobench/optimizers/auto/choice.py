"""Which method `auto` uses. The surrogate loads SciPy's optimisers, so it is imported only where it is used."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from zobench.core.keys import quiet
from zobench.core.method import Method, Outlook, Run
from zobench.optimizers.auto.method import GradientSearch
from zobench.optimizers.auto.search import Search
from zobench.optimizers.auto.version_2 import AutoOfVersion2
from zobench.optimizers.guards.checking import Checking
from zobench.optimizers.guards.handover import Handover
from zobench.optimizers.history import WithHistory

# From here on the search catches up in few dimensions, and takes a hundredth of the time.
_MANY_SAMPLES, _MOST_DIMENSIONS = 300, 100


def _too_many(run: Run) -> str:
    """Asked before each step, as the budget can be raised."""
    is_large = run.budget >= _MANY_SAMPLES
    return (
        "the budget is large enough for it" if is_large and run.iteration and not run.world.max_change else ""
    )


@dataclass(frozen=True, kw_only=True)
class Auto(WithHistory, GradientSearch):
    use_surrogate: bool = quiet(True)

    def _begins_with_surrogate(self, outlook: Outlook) -> bool:
        """The surrogate has no use for common random numbers or for ∇ₓf, and the search none for a history.
        Nor can the search keep to `max_change`.
        """
        knows_more = outlook.is_common or (self.use_gradient and outlook.has_gradient)
        is_few = outlook.budget < _MANY_SAMPLES and outlook.d <= _MOST_DIMENSIONS
        is_needed = self.history is not None or outlook.world.max_change is not None
        return is_needed or (self.use_surrogate and is_few and not knows_more)

    def composed(self, guard: Callable[[Method[Any]], Method[Any]], outlook: Outlook) -> Method[Any]:
        if outlook.is_of_version_2:
            return guard(AutoOfVersion2(use_gradient=self.use_gradient))
        if not self._begins_with_surrogate(outlook):
            return Checking(guard(self)) if outlook.is_in_time else guard(self)
        from zobench.optimizers.surrogate import Surrogate

        first = Surrogate(history=self.history)
        return Checking(
            Handover(
                first, guard(GradientSearch(use_gradient=self.use_gradient)), "The gradient search", _too_many
            )
        )

    def findings(self, run: Run, state: Search, r: int) -> dict[str, Any]:
        return {"message": "It used the gradient search."}
