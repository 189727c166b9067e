"""`response` as zobench 0.2 computed it. A sample log of format 1 can be read only by asking for the same points."""

import numpy as np
from scipy.optimize import minimize

from zobench.core.arrays import Array
from zobench.optimizers.response.counts import Counts, Posterior
from zobench.optimizers.response.derivatives import Derivatives, Differences
from zobench.optimizers.response.family import Family
from zobench.optimizers.response.learning import Moves
from zobench.optimizers.response.reals import Reals
from zobench.optimizers.response.step import StandIn


class _Counts(Counts):
    alternations, is_of_version_2 = 2, True

    @staticmethod
    def most_likely(posterior: Posterior, theta: Array) -> Array:
        options = {"maxiter": 30, "gtol": 1e-3, "initial_trust_radius": np.sqrt(len(theta))}
        return minimize(
            posterior.cost, theta, jac=True, hess=posterior.information, method="trust-exact", options=options
        ).x


class _StandIn(StandIn):
    def derivatives(self, differences: Differences) -> Derivatives:
        return differences.in_general()

    def least(self, low: Array, high: Array) -> Array:
        here, around = self.at(self.y[None]), 1e-4 * np.vstack([np.eye(len(low)), -np.eye(len(low))])
        scale = np.abs(self.at(self.y + 1e4 * around) - here).mean() + 1e-300

        def with_gradient(point: Array) -> tuple[float, Array]:
            values = (self.at(np.vstack([point, point + around])) - here) / scale
            return values[0], -np.diff(values[1:].reshape(2, -1), axis=0)[0] / 2e-4

        return self.minimised(with_gradient, low, high, 1.0, ftol=1e-10, gtol=1e-6)


FAMILIES: dict[str, type[Family]] = {"counts": _Counts, "reals": Reals}
MOVES = Moves(_StandIn, narrows_at_bounds=False, short_step=0)
