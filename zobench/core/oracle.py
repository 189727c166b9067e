"""The `Oracle`, which is a method's only way to a problem's samples."""

import numpy as np

from zobench.core.arrays import Array
from zobench.core.method import KnownFunctions, Observed, Query
from zobench.core.problem import BaseProblem, Instances
from zobench.core.streams import SharedStreams, ShuffledStreams, Streams
from zobench.errors import ZobenchError


class Population:
    """A population that follows the deployed points with a delay.

    Inertia λ: deploying x turns the distribution P into λP + (1 − λ)D(x) (Ray et al., 2022).

    So each draw comes from D(y), where y becomes the deployed point with probability 1 − λ, and otherwise stays.
    """

    def __init__(self, inertia: float, x0: Array, rng: Streams) -> None:
        self._inertia, self._rng, self._latest = inertia, rng, x0[:, None]

    def lagged_points(self, points: Array) -> Array:
        """Advance the population through the points (R, K, d) in order, and return the point it responds to at each.

        That is the deployed point, or an earlier one.
        """
        count = points.shape[1]
        follows = self._rng.uniform(count) >= self._inertia
        last_followed = np.maximum.accumulate(follows * np.arange(1, count + 1), axis=1)
        lagged = np.take_along_axis(
            np.concatenate([self._latest, points], axis=1), last_followed[..., None], 1
        )
        self._latest = lagged[:, -1:]
        return lagged


class Oracle:
    """Draws samples, counts them, and refuses to pass the budget."""

    def __init__(
        self, problem: BaseProblem, instances: Instances, seeds: list[int], x0: Array, budget: int
    ) -> None:
        self._instances, self._rng, self._budget = instances, Streams(seeds, "draws"), budget
        self._is_common = problem.common_random_numbers
        self._population = (
            Population(problem.inertia, x0, Streams(seeds, "inertia")) if problem.inertia else None
        )
        self.spent = 0
        functions = [name for name in ("loss", "loss_gradient", "score") if name in problem.offers]
        self.known = KnownFunctions(**{name: getattr(instances, name) for name in functions})

    def sample(self, query: Query) -> Observed:
        """Draw and return the query's samples, and charge them to the budget; raise if they would exceed it."""
        if self.spent + query.samples > self._budget:
            raise ZobenchError(
                f"the method asked for {query.samples:,} samples with {self._budget - self.spent:,} left."
            )
        observed = self._draw(query)
        self.spent += query.samples
        return observed

    def _draw(self, query: Query) -> Observed:
        """Draw and return the query's samples, without charging them to the budget.

        Under inertia they are drawn one by one, as each moves the population.
        """
        if self._population is None:
            return Observed(
                query.points, *self._instances.sample(query.points, query.m, self._streams(query))
            )
        each, shape = query.one_by_one(), (*query.points.shape[:2], query.m)
        lagged = self._population.lagged_points(each.points)
        losses, draws = self._instances.sample(each.points, 1, self._streams(each), lagged)
        draws = None if draws is None else draws.reshape(*shape, *draws.shape[3:])
        return Observed(query.points, losses.reshape(shape), draws)

    def pass_over(self, samples: int) -> None:
        """Charge `samples` that were drawn elsewhere to the budget, and advance the random stream past them."""
        self.spent += samples
        self._rng.bits(samples)

    def _streams(self, query: Query) -> Streams:
        """Return the random streams for a query: common to the points that are compared, reordered like them,
        or plain.
        """
        if self._is_common:
            return SharedStreams(self._rng, query.group_numbers)
        return self._rng if query.places is None else ShuffledStreams(self._rng, query.places)
