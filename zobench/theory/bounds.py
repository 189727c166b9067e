"""The bounds, under the paper's symbols.

σ² bounds the variance of f, ∇F is M-Lipschitz, and the Hessian of F is H-Lipschitz.
"""

from typing import NamedTuple

from zobench.core import checks
from zobench.errors import InputError

ESTIMATORS = ("co", "sph", "ga")


class ErrorBound(NamedTuple):
    """The four terms of the paper's bound on an estimator's error E‖g − ∇F(x)‖². `error_bound` returns it.

    Attributes
    ----------
    noise : float
        The variance from sampling f. It falls with μ.
    bias : float
        The error from smoothing F. It grows with μ.
    curvature : float
        The variance that the curvature of F adds across directions. It grows with μ.
    directions : float
        The variance from drawing directions. It is proportional to ‖∇F(x)‖².
    total : float
        The bound, which is their sum.

    Examples
    --------
    >>> bound = error_bound("co", d=4, mu=0.5, sigma=1, M=2, m=6)
    >>> bound.noise, bound.bias, bound.total
    (4.0, 3.0, 7.0)
    """

    noise: float
    bias: float
    curvature: float
    directions: float

    @property
    def total(self) -> float:
        """The whole bound, which is the sum of the four terms."""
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
    """Return the paper's bound on the error E‖g − ∇F(x)‖² of a two-point gradient estimate g, as its four terms.

    Parameters
    ----------
    estimator : {"co", "sph", "ga"}
        ZO-CO, ZO-SPH or ZO-GA.
    d : int
        The dimension.
    mu : float
        The smoothing radius μ.
    sigma : float
        A bound σ on the standard deviation of f.
    M : float, optional
        The Lipschitz constant of ∇F. It is needed unless H is given.
    H : float, optional
        The Lipschitz constant of the Hessian of F. If it is given, the bound uses it in place of M.
    N : int, default 1
        The directions of a step. "co" always has d.
    m : int, default 1
        The draws at each point.
    grad_norm : float, default 0
        ‖∇F(x)‖ at the point.

    Returns
    -------
    ErrorBound
        The paper's four terms, and their sum as `total`.

    Examples
    --------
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
    """Return the descent lemma's bound on E‖∇F‖² at an iterate drawn uniformly from x₀ … x_T.

    It is 4·gap / (η(T + 1)) + 3·mean_error.

    Parameters
    ----------
    gap : float
        F(x₀) − min F.
    step_size : float
        η, which must be at most 1/4M.
    T : int
        The number of the last iterate.
    mean_error : float
        The mean of E‖g − ∇F‖² over those T + 1 steps.
    M : float
        The Lipschitz constant of ∇F.

    Returns
    -------
    float

    Examples
    --------
    >>> descent_bound(gap=2, step_size=0.125, T=63, mean_error=0.5, M=2)
    2.5
    """
    checks.number("step_size", step_size, above=0, most=1 / (4 * checks.number("M", M, above=0)))
    checks.number("gap", gap, least=0)
    checks.number("mean_error", mean_error, least=0)
    return 4 * gap / (step_size * (checks.integer("T", T, least=0) + 1)) + 3 * mean_error


def location_M(beta: float, A_norm: float) -> float:
    """Return the Lipschitz constant of ∇F, `beta`·(1 + ‖A‖²), for draws ξ = ν + Ax: noise ν, shifted by a matrix A.

    F passes through x ↦ (x, Ax), whose norm √(1 + ‖A‖²) enters once for each derivative. The constants of the paper's
    appendix B are smaller, and do not hold.

    Parameters
    ----------
    beta : float
        The Lipschitz constant β of ∇f in (x, ξ).
    A_norm : float
        The operator norm of A.

    Returns
    -------
    float

    Examples
    --------
    With A = 1, f = (x + ξ)²/2 has β = 2, and F″ = 4.

    >>> location_M(beta=2, A_norm=1)
    4.0
    """
    return checks.number("beta", beta, least=0) * (1 + checks.number("A_norm", A_norm, least=0) ** 2)


def location_H(rho: float, A_norm: float) -> float:
    """Return the Lipschitz constant of the Hessian of F, `rho`·(1 + ‖A‖²)^1.5, for draws ξ = ν + Ax: noise ν, shifted
    by a matrix A.

    `location_M` says why it differs from the paper's.

    Parameters
    ----------
    rho : float
        The Lipschitz constant ρ of the Hessian of f in (x, ξ).
    A_norm : float
        The operator norm of A.

    Returns
    -------
    float

    Examples
    --------
    With A = 1, f = (x + ξ)³/6 has ρ = √8, and F‴ = 8.

    >>> round(location_H(rho=8**0.5, A_norm=1), 6)
    8.0
    """
    return checks.number("rho", rho, least=0) * (1 + checks.number("A_norm", A_norm, least=0) ** 2) ** 1.5
