"""A method's only way to a problem."""

from collections.abc import Collection

from zobench.core.method import Known, Observed, Query
from zobench.core.problem import Simulator
from zobench.core.streams import Streams
from zobench.errors import ZobenchError


class Oracle:
    """Draws samples, counts them, and refuses to pass the budget."""

    def __init__(self, simulator: Simulator, offers: Collection[str], rng: Streams, budget: int) -> None:
        self._simulator, self._rng, self._budget = simulator, rng, budget
        self.spent = 0
        functions = [name for name in ("loss", "loss_gradient") if name in offers]
        self.known = Known(**{name: getattr(simulator, name) for name in functions})

    def sample(self, query: Query) -> Observed:
        if self.spent + query.samples > self._budget:
            raise ZobenchError(
                f"the method asked for {query.samples:,} samples with {self._budget - self.spent:,} left."
            )
        self.spent += query.samples
        return Observed(query.points, *self._simulator.sample(query.points, query.m, self._rng))
