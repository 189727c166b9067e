"""The gradient for a known distribution: Hikima and Takeda (arXiv:2510.24929), section 2.2."""

from dataclasses import dataclass

from zobench import Estimator, Observed, Step
from zobench.core.arrays import Array
from zobench.core.keys import Count


@dataclass(frozen=True, kw_only=True)
class Score(Estimator):
    """The unbiased score-function estimator, for problems whose distribution D(x) is known.

    g is the mean of ∇ₓf + (f − c)·∇ₓ log Pr(ξ | x) over m draws at x.
    With `baseline`, each draw's c is the mean loss of the others. Without it, or with one draw, c = 0 as in the paper.
    """

    needs = ("score", "loss_gradient")
    has_mu = False

    m: Count = 10
    baseline: bool = True

    def point_count(self, d: int) -> int:
        """Return 1, as a step samples only at x."""
        return 1

    def points(self, step: Step) -> Array:
        """Return x itself as the only point."""
        return step.x

    def gradient(self, step: Step, observed: Observed) -> Array:
        """Return the mean of ∇ₓf + (f − baseline)·∇ₓ log Pr(ξ | x) over the draws, (R, d)."""
        x, draws, f, m = step.x, observed.draws, observed.losses, self.m_at(step.t)
        assert draws is not None
        c = (f.sum(axis=2, keepdims=True) - f) / (m - 1) if self.baseline and m > 1 else 0.0
        terms = step.known.loss_gradient(x, draws) + (f - c)[..., None] * step.known.score(x, draws)
        return terms[:, 0].mean(axis=1)
