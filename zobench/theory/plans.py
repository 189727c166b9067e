"""The six theorems' choices of μ, N, m, η and T, with the constants that Θ hides made explicit."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

from zobench.core import checks
from zobench.errors import InputError
from zobench.theory.bounds import ESTIMATORS, ErrorBound, descent_bound, error_bound


class Theorem(NamedTuple):
    """What one of the paper's theorems states: how the samples needed grow with d and the target gradient norm ε, and
    which parameters it chooses.
    """

    d_exponent: float  # of the samples
    epsilon_exponent: float
    choices: str
    one_over_epsilon: int = 0  # the theorem supposes that 1/ε is at least this

    def covers(self, epsilon: float) -> bool:
        """True if the target gradient norm `epsilon` is small enough for the theorem to hold."""
        return epsilon * self.one_over_epsilon <= 1


# By estimator, and by whether the Hessian is Lipschitz. All take η ≤ 1/4M and T = Θ(ε⁻²).
THEOREMS = {
    ("co", False): Theorem(3, -6, "μ = (2σ²/mM²)^(1/4), m = Θ(d²/ε⁴)"),
    ("co", True): Theorem(2.5, -5, "μ = (18σ²/mH²)^(1/6), m = Θ(d^1.5/ε³)"),
    ("sph", False): Theorem(2, -6, "μ = Θ(ε), N = Θ(d²/ε⁴), m = 1", 3),
    ("sph", True): Theorem(2, -5, "μ = Θ(√ε), N = Θ(d²/ε³), m = 1", 3),
    ("ga", False): Theorem(2, -6, "μ = Θ(ε/√d), N = Θ(d²/ε⁴), m = 1", 3),
    ("ga", True): Theorem(2, -5, "μ = Θ(√(ε/d)), N = Θ(d²/ε³), m = 1", 4),
}


@dataclass(frozen=True)
class Plan:
    """A run's parameters, for which the paper's bounds guarantee E‖∇F‖² ≤ ε² at an iterate picked at random.

    `plan` returns it.

    Attributes
    ----------
    estimator : str
        "co", "sph" or "ga".
    order : str
        The theorem's order of the samples, in d and ε.
    mu : float
        The smoothing radius μ.
    N : int or None
        The directions of a step, or None for "co".
    m : int
        The draws at each point.
    step_size : float
        η.
    T : int
        The run takes T + 1 steps.
    samples : int
        What those steps cost.
    error : ErrorBound
        The bound on the estimator's error where ‖∇F‖ = ε.
    bound : float
        The bound on E‖∇F‖² that follows.
    overrides : list of str
        The arguments of `zobench run` that make such a run.

    Examples
    --------
    >>> planned = plan("sph", d=2, epsilon=0.25, sigma=0.1, M=2.5, gap=2)
    >>> planned.samples == 2 * planned.N * (planned.T + 1)
    True
    >>> planned.overrides[0]
    'estimator=sph'
    """

    estimator: str
    order: str
    mu: float
    N: int | None
    m: int
    step_size: float
    T: int
    samples: int
    error: ErrorBound
    bound: float

    @property
    def overrides(self) -> list[str]:
        """The arguments of `zobench run` that make a run with these parameters."""
        counts = [f"estimator.{key}={count}" for key, count in (("N", self.N), ("m", self.m)) if count]
        return [
            f"estimator={self.estimator}",
            f"estimator.mu={self.mu!r}",
            *counts,
            f"optimizer.step_size={self.step_size!r}",
            "optimizer.output=uniform",
            f"budget={self.samples}",
        ]


def _round_down(value: float) -> float:
    """Return `value` rounded down to four significant digits."""
    short = float(f"{value:.4g}")
    return short if short <= value else float(f"{value - 10 ** (math.floor(math.log10(value)) - 3) / 2:.4g}")


def _best_mu_and_error(estimator: str, count: int, **constants: Any) -> tuple[float, ErrorBound]:
    """Return the μ that balances the estimator's noise against its bias, and the error bound at that μ.

    `count` is m for `co`, and N for the others.
    """
    N, m = (1, count) if estimator == "co" else (count, 1)
    power = 2 if constants["H"] is None else 4  # the bias grows as μ to this power
    bound = partial(error_bound, estimator, N=N, m=m, **constants)
    unit = bound(mu=1.0)
    # The theorems for `co` make the noise and the bias equal.
    balance = (1 if estimator == "co" else 2 / power) * unit.noise / (unit.bias + unit.curvature)
    mu = float(f"{balance ** (1 / (power + 2)):.4g}")
    return mu, bound(mu=mu)


def _least_count(is_enough: Callable[[int], bool]) -> int:
    """Return the least positive integer for which `is_enough` is true, by doubling and then bisection."""
    too_few, count = 0, 1
    while not is_enough(count):
        too_few, count = count, 2 * count
    while count - too_few > 1:
        middle = (too_few + count) // 2
        too_few, count = (too_few, middle) if is_enough(middle) else (middle, count)
    return count


def plan(
    estimator: str, *, d: int, epsilon: float, sigma: float, M: float, gap: float, H: float | None = None
) -> Plan:
    """Return the parameters with which the paper's theorem for an estimator guarantees E‖∇F‖² ≤ ε².

    The theorems give only orders, so the constants are ours. η = 1/4M. The estimator's error gets 2/3 of ε² (3/5 with
    H), the split that needs the fewest samples; m or N is the least that keeps to it. μ is the theorem's for "co", and
    otherwise minimises the error bound. T is the least that fits the rest of ε².

    Parameters
    ----------
    estimator : {"co", "sph", "ga"}
        ZO-CO, ZO-SPH or ZO-GA.
    d : int
        The dimension.
    epsilon : float
        The target ε.
    sigma : float
        A bound σ on the standard deviation of f.
    M : float
        The Lipschitz constant of ∇F.
    gap : float
        A bound on F(x₀) − min F.
    H : float, optional
        The Lipschitz constant of the Hessian of F. If it is given, the sharper theorem is used.

    Returns
    -------
    Plan
        μ, N, m, η and T, with their cost and the bound that they reach.

    Examples
    --------
    >>> planned = plan("co", d=2, epsilon=0.25, sigma=0.1, M=2.5, gap=2)
    >>> planned.step_size, planned.bound <= 0.25**2
    (0.1, True)
    """
    checks.choice("estimator", estimator, ESTIMATORS)
    d, gap = checks.integer("d", d, least=1, most=10**12), checks.number("gap", gap, least=0, most=1e30)
    for name, value in (("epsilon", epsilon), ("sigma", sigma), ("M", M), ("H", 1 if H is None else H)):
        if name in ("sigma", "H") and value == 0:
            raise InputError(
                f"{name} = 0 leaves no best μ. It is an upper bound, so any small value is valid."
            )
        checks.number(name, checks.number(name, value, above=0), least=1e-12, most=1e12)
    share = 2 / 3 if H is None else 3 / 5  # of ε², for the estimator's error
    error_at = partial(_best_mu_and_error, estimator, d=d, sigma=sigma, M=M, H=H, grad_norm=epsilon)
    count = _least_count(lambda count: 3 * error_at(count)[1].total <= share * epsilon**2)
    mu, error = error_at(count)
    step_size = _round_down(1 / (4 * M))
    steps = max(1, math.ceil(4 * gap / (step_size * (epsilon**2 - 3 * error.total))))
    # The term in ‖∇F‖² stands on both sides of the descent lemma; this solves for it.
    other_terms = sum((error.noise, error.bias, error.curvature))
    without_directions = descent_bound(gap=gap, step_size=step_size, T=steps - 1, mean_error=other_terms, M=M)
    bound = without_directions / (1 - 3 * error.directions / epsilon**2)
    theorem = THEOREMS[estimator, H is not None]
    order = f"O(d^{theorem.d_exponent:g} ε^{theorem.epsilon_exponent:g})"
    N, m = (None, count) if estimator == "co" else (count, 1)
    return Plan(estimator, order, mu, N, m, step_size, steps - 1, 2 * (N or d) * m * steps, error, bound)
