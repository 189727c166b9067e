"""The bounds, under the paper's symbols.

σ² bounds the variance of f, ∇F is M-Lipschitz, and the Hessian of F is H-Lipschitz.
"""

from typing import NamedTuple

from zobench.core import checks
from zobench.errors import InputError

ESTIMATORS = ("co", "sph", "ga")


class ErrorBound(NamedTuple):
    """The terms of a bound on E‖g − ∇F(x)‖²."""

    noise: float  # from sampling f; falls with μ
    bias: float  # from smoothing F; grows with μ
    curvature: float  # the variance that the curvature of F adds across directions; grows with μ
    directions: float  # the variance from drawing directions; proportional to ‖∇F(x)‖²

    @property
    def total(self) -> float:
        return sum(self)


def error_bound(
    estimator: str,
    *,
    d: int,
    mu: float,
    sigma: float,
    M: float | None = None,
    H: float | None = None,
    N: int = 1,
    m: int = 1,
    grad_norm: float = 0.0,
) -> ErrorBound:
    """The bound for `co`, `sph` or `ga`: with a Lipschitz Hessian if H is given, and otherwise with M.

    It has the paper's four terms, and their sum as `total`. `grad_norm` is ‖∇F‖ at the point.

    >>> error_bound("co", d=4, mu=0.5, sigma=1, M=2, m=6)
    ErrorBound(noise=4.0, bias=3.0, curvature=0.0, directions=0.0)
    """
    checks.choice("estimator", estimator, ESTIMATORS)
    d, N, m = (checks.integer(name, value, least=1) for name, value in (("d", d), ("N", N), ("m", m)))
    mu, sigma = checks.number("mu", mu, above=0), checks.number("sigma", sigma, least=0)
    slope = checks.number("grad_norm", grad_norm, least=0) ** 2
    if M is None and H is None:
        raise InputError("an error bound needs M, or H for the bound with a Lipschitz Hessian.")
    noise = 3 * sigma**2 / (mu**2 * m)
    if H is None:
        size = (checks.number("M", M, least=0) * mu) ** 2
        bias, curvature = {
            "co": (3 * d / 4, 0),
            "sph": (3, 3 * d**2 / (2 * N)),
            "ga": (3 * d, 3 * d * (d + 2) * (d + 4) / (2 * N)),
        }[estimator]
    else:
        size = (checks.number("H", H, least=0) * mu**2) ** 2
        bias, curvature = {
            "co": (d / 12, 0),
            "sph": (3, d**2 / (6 * N)),
            "ga": (3 * d**2, d * (d + 2) * (d + 4) * (d + 6) / (6 * N)),
        }[estimator]
    sampling, directions = {
        "co": (d / 2, 0),
        "sph": (d**2 / N, 18 * d**2 / (N * (d + 2))),
        "ga": (d / N, 18 * d / N),
    }[estimator]
    return ErrorBound(noise * sampling, size * bias, size * curvature, slope * directions)


def descent_bound(*, gap: float, step_size: float, T: int, mean_error: float, M: float) -> float:
    """The descent lemma: a bound on E‖∇F‖² at an iterate drawn uniformly from x₀ … x_T.

    `gap` is F(x₀) − min F, and `mean_error` is the mean of E‖g − ∇F‖² over those T + 1 steps.
    """
    checks.number("step_size", step_size, above=0, most=1 / (4 * checks.number("M", M, above=0)))
    checks.number("gap", gap, least=0)
    checks.number("mean_error", mean_error, least=0)
    return 4 * gap / (step_size * (checks.integer("T", T, least=0) + 1)) + 3 * mean_error


def location_M(beta: float, A_norm: float) -> float:
    """M for ξ = ν + Ax, where ∇f is β-Lipschitz in (x, ξ) and A has this operator norm.

    F passes through x ↦ (x, Ax), whose norm √(1 + ‖A‖²) enters once for each derivative. Appendix B's
    constants are smaller, and do not hold.
    """
    return checks.number("beta", beta, least=0) * (1 + checks.number("A_norm", A_norm, least=0) ** 2)


def location_H(rho: float, A_norm: float) -> float:
    """H for ξ = ν + Ax, where the Hessian of f is ρ-Lipschitz in (x, ξ). See `location_M`."""
    return checks.number("rho", rho, least=0) * (1 + checks.number("A_norm", A_norm, least=0) ** 2) ** 1.5
