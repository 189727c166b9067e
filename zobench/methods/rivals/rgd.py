"""Repeated gradient descent, after Perdomo, Zrnic, Mendler-Dünner and Hardt (2020)."""

from zobench.core.arrays import Array
from zobench.core.method import Observed
from zobench.methods.estimator import Estimator, Step


def direct_gradient(step: Step, observed: Observed) -> Array:
    """Return the mean of ∇ₓf(x, ξ) over the draws, (R, d). It leaves out that ξ follows x."""
    assert observed.draws is not None
    return step.known.loss_gradient(step.x, observed.draws)[:, 0].mean(axis=1)


class RepeatedGradient(Estimator):
    """Repeated gradient descent (Perdomo et al., 2020): g = ∇ₓf(x, ξ) with ξ ~ D(x)."""

    needs = ("loss_gradient",)
    has_mu = False

    def point_count(self, d: int) -> int:
        """Return 1, as a step samples only at x."""
        return 1

    def points(self, step: Step) -> Array:
        """Return x itself as the only point."""
        return step.x

    def gradient(self, step: Step, observed: Observed) -> Array:
        """Return the mean of ∇ₓf(x, ξ) over the draws, which leaves out that ξ follows x."""
        return direct_gradient(step, observed)
