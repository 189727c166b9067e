"""Projection onto many linear constraints that each have few coordinates, as those of x1 <= x2 <= … have."""

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dpbtrf, dpbtrs
from scipy.sparse.csgraph import reverse_cuthill_mckee

from zobench.core.arrays import Array

MOST_IN_BAND = 4  # the most coordinates of a side that is part of the band
PENALTY = 1e9  # an update of the multipliers gains up to nine digits, and a solve keeps seven
FULL_STEPS = 25  # these settle most points, but can go round in circles


class BandedProjection:
    """A projection onto many sparse linear constraints, by the method of multipliers with Newton steps on a banded
    Hessian.

    The sides are these normals, then the lower and upper bounds. The coordinates are ordered so that the Hessian is
    a band. Wider sides enter by their Schur complement.
    """

    def __init__(self, normals: Array, limits: Array, is_equality: Array) -> None:
        n, self.is_equality = normals.shape[1], is_equality
        is_pair = (np.count_nonzero(normals, axis=1) == 2) & (normals.sum(1) == 0) & ~is_equality
        # The sides x[small] ≤ x[large] + gap, as the arrays small, large and gap.
        self.pairs = (
            normals[is_pair].argmax(1),
            normals[is_pair].argmin(1),
            (limits / abs(normals).max(1))[is_pair],
        )
        sides = sparse.vstack([sparse.csr_array(normals), -sparse.eye_array(n), sparse.eye_array(n)], "csr")
        self.is_wide = np.diff(sides.indptr) > MOST_IN_BAND
        narrow = sparse.diags_array(1.0 * ~self.is_wide) @ sides
        links = (abs(narrow).T @ abs(narrow)).tocsr()
        self.order = reverse_cuthill_mckee(links, symmetric_mode=True)
        self.sides, narrow = sides[:, self.order], narrow[:, self.order]
        self.wide, self.narrow, self.squares = self.sides[self.is_wide].toarray(), narrow.T, self.sides**2
        width = np.subtract(*links[self.order][:, self.order].nonzero()).max()
        diagonals = [narrow * narrow[:, np.roll(np.arange(n), -k)] for k in range(width + 1)]
        self.band = sparse.hstack(diagonals).T.tocsr()  # from the sides' weights to the Hessian's diagonals

    def nearest(self, x: Array, lower: Array, upper: Array, scale: Array, excess: Array) -> Array | None:
        """Return the allowed point nearest to x, or None if the method does not settle.

        `excess` is how far x is beyond each side.
        """
        small, large, gap = self.pairs
        is_fixed = lower == upper
        beyond = np.array([lower - x, x - upper])
        # a ≥ 0 and a ≤ b imply b ≥ 0. With that bound too, the multipliers would not be unique.
        beyond[0, large[(lower[small] - gap >= lower[large]) & ~is_fixed[large]]] = -np.inf
        beyond[1, small[(upper[large] + gap <= upper[small]) & ~is_fixed[small]]] = -np.inf
        is_equality = np.concatenate([self.is_equality & (excess > -np.inf), is_fixed, is_fixed])
        found = self._shortest_move(np.append(excess, beyond), is_equality, scale)
        if found is None:
            return None
        move, binds = found
        at_lower, at_upper = binds[len(excess) :].reshape(2, -1)
        if (np.maximum(lower - x - move, x - upper + move) / scale).max() > 1e-6 * abs(move / scale).max():
            return None  # sides in a circle seem to imply all of each other's bounds
        return np.where(at_lower, lower, np.where(at_upper, upper, x + move)).clip(lower, upper)

    def _shortest_move(self, excess: Array, is_equality: Array, scale: Array) -> tuple[Array, Array] | None:
        """Return the shortest move y that satisfies all inequalities and a mask of those that bind, or None if none is
        found.

        It is the y of least ‖y / scale‖ with excess + sides · y ≤ 0.
        """
        curvature, least = scale[self.order] ** -2, np.where(is_equality, -np.inf, 0)
        units = 1 / (self.squares @ (1 / curvature))
        tolerance = (np.maximum(excess, 0) ** 2 * units).max() / PENALTY**2
        # First full Newton steps at the whole penalty; then a line search, with a penalty that grows.
        for penalty, steps in ((PENALTY, FULL_STEPS), (10, 10 * FULL_STEPS)):
            y, multipliers, gaps = np.zeros(len(scale)), np.zeros(len(excess)), excess
            for _ in range(steps):
                weights = penalty * units
                forces = multipliers + weights * gaps
                binds = forces > least
                step = self._newton_step(curvature, y, weights * binds, np.maximum(forces, least))
                if step is None:
                    break
                rates = self.sides @ step
                is_solved = (binds == (forces - weights * rates > least)).all()
                if not is_solved and steps > FULL_STEPS:
                    step *= _line_search(curvature * step, step, y, forces, weights, rates, least)
                y -= step
                gaps = excess + self.sides @ y
                if is_solved:
                    if multipliers.any() and (gaps**2 * units)[binds].max(initial=0) <= tolerance:
                        return y[self.order.argsort()], binds
                    multipliers = np.maximum(multipliers + weights * gaps, least)
                    penalty = min(100 * penalty, PENALTY)
        return None

    def _newton_step(self, curvature: Array, y: Array, weights: Array, forces: Array) -> Array | None:
        """Return the Newton step of the augmented Lagrangian at y, or None if its Cholesky factorisation fails."""
        band = (self.band @ weights).reshape(-1, len(y))
        band[0] += curvature
        root, has_failed = dpbtrf(band, lower=1)
        step = dpbtrs(root, curvature * y + self.narrow @ forces, lower=1)[0]
        if not has_failed and len(self.wide) and (used := self.is_wide & (weights > 0)).any():
            wide = self.wide[used[self.is_wide]]
            yields = dpbtrs(root, wide.T, lower=1)[0]
            schur = wide @ yields + np.diag(1 / weights[used])
            step += yields @ np.linalg.solve(schur, forces[used] / weights[used] - wide @ step)
        return None if has_failed else step


def _line_search(
    curved_step: Array, step: Array, y: Array, forces: Array, weights: Array, rates: Array, least: Array
) -> float:
    """Return the multiple of the step at which the augmented Lagrangian is least. Its slope is piecewise linear."""
    length = 1.0
    for _ in range(20):
        left = np.maximum(forces - length * weights * rates, least)
        change = (curved_step @ (length * step - y) - left @ rates) / (
            curved_step @ step + (left != 0) * weights @ rates**2
        )
        length = length - change if change < length else length / 2
        if abs(change) < 1e-3 * length:
            break
    return length
