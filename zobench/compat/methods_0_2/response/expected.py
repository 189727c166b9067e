"""The known loss under a fitted model, and the step that lowers it. Calls of f cost no samples."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from zobench.compat.methods_0_2.method import Run
from zobench.compat.methods_0_2.response.family import Family
from zobench.core.arrays import Array

_NUMBERS_AT_ONCE = 2**21
_FEW_DRAWS, _SCANNED = 6, 10
_X_STEP = 0.2  # in radii, for differences in x


class Correction(NamedTuple):
    """What the observed losses add to the model's: slope·y + bend·y²."""

    slope: Array
    bend: Array

    def at(self, y: Array) -> Array:
        return y @ self.slope + y**2 @ self.bend


def stratified(run: Run, *shape: int) -> Array:
    """Latin hypercubes (..., m, k). For a loss that is a sum over the entries of ξ, their mean is nearly exact."""
    strata, within = run.rng.uniform(2, *shape)[0]
    return (strata.argsort(axis=-2) + within.clip(1e-6, 1 - 1e-6)) / shape[-2]


@dataclass
class Expected:
    """Points y are measured from the centre, in radii."""

    run: Run
    model: Family
    centre: Array
    radius: Array
    like: Array  # a draw, for its type and shape

    def _x(self, y: Array) -> Array:
        return self.run.project(self.centre + self.radius * y)

    def _f(self, y: Array, draws: Array, name: str = "loss") -> Array:
        """At points (K, d) and draws (K, m, k), either of which may have K = 1."""
        count, function = max(len(y), len(draws)), getattr(self.run.known, name)
        x, draws = (
            np.broadcast_to(self._x(y), (count, y.shape[1])),
            np.broadcast_to(draws, (count, *draws.shape[1:])),
        )
        size, shape = max(1, _NUMBERS_AT_ONCE // draws[0].size), (draws.shape[1], *self.like.shape)
        parts = [
            function(
                x[None, i : i + size], draws[i : i + size].astype(self.like.dtype).reshape(1, -1, *shape)
            )[0]
            for i in range(0, count, size)
        ]
        return np.concatenate(parts)

    def at(self, y: Array, u: Array | None = None) -> Array:
        """E f at points (K, d), (K,), over the draws that the numbers u (m, k) give, or a few of each point's own."""
        shape, values = (_FEW_DRAWS, self.like.size) if u is None else u.shape, []
        for own in np.array_split(y, min(len(y), -(-len(y) * shape[0] * shape[1] // _NUMBERS_AT_ONCE))):
            numbers = stratified(self.run, len(own), *shape) if u is None else u
            values.append(self._f(own, self.model.draw(self.model.mean(own)[:, None], numbers)).mean(axis=1))
        return np.concatenate(values)

    def _in_means(self, y: Array, mean: Array, draws: Array, u: Array, base: float) -> tuple[Array, Array]:
        """The first and second derivative of E f in each entry's mean."""
        step, slopes, shifts = self.model.sd(mean) / 2, [], []
        for side in (1, -1):
            moved = self.model.draw(mean + side * step, u)
            values = []
            for j in np.array_split(np.arange(len(mean)), -(-len(mean) * draws.size // _NUMBERS_AT_ONCE)):
                changed = np.repeat(draws[None], len(j), axis=0)
                changed[np.arange(len(j)), :, j] = moved[:, j].T
                values.append(self._f(y[None], changed).mean(axis=1))
            shifts.append((moved - draws).mean(axis=0))  # as it came out, which makes a linear loss exact
            slopes.append(np.nan_to_num((np.concatenate(values) - base) / shifts[-1], posinf=0, neginf=0))
        return _parabola(*shifts, *slopes)

    def _in_x(self, y: Array, draws: Array, base: float) -> tuple[Array, Array]:
        """The same in each coordinate, with the draws held."""
        shifts, slopes = [], []
        for side in (1, -1):
            points = y + side * _X_STEP * np.eye(len(y))
            shifts.append(np.nan_to_num(np.diag(self._x(points) - self._x(y)) / self.radius))
            slopes.append(
                np.nan_to_num(
                    (self._f(points, draws[None]).mean(axis=1) - base) / shifts[-1], posinf=0, neginf=0
                )
            )
        return _parabola(*shifts, *slopes)

    def _mixed(self, y: Array, mean: Array) -> Array:
        """∂²f/∂y∂ξ, (d, k), at a typical draw. In pricing it is the revenue: price times units."""
        typical = self.model.draw(mean[None], np.full((1, len(mean)), 0.5))[0]
        step = self.model.sd(mean)
        step = step if (typical % 1).any() else np.ceil(step)
        draws = np.vstack([typical, typical + np.diag(step)])[None]
        if hasattr(self.run.known, "loss_gradient"):
            slopes = self._f(y[None], draws, "loss_gradient")[0].T * self.radius[:, None]
        else:
            sides = np.where(
                self._x(y + _X_STEP) == self.centre + self.radius * (y + _X_STEP), _X_STEP, -_X_STEP
            )
            values = self._f(np.vstack([y, y + np.diag(sides)]), draws)
            slopes = (values[1:] - values[0]) / sides[:, None]
        return np.nan_to_num((slopes[:, 1:] - slopes[:, :1]) / step)

    def step(self, y: Array, low: Array, high: Array, u: Array, correction: Correction) -> Array:
        """From y to the least point in the box of a stand-in for E f: a quadratic in x and in the means of ξ,
        which keep the model's own dependence on x.
        """
        model, mean = self.model, self.model.mean(y[None])[0]
        draws = model.draw(mean, u)
        base = float(self._f(y[None], draws[None]).mean())
        (by_x, bend_x), (by_mean, bend_mean) = (
            self._in_x(y, draws, base),
            self._in_means(y, mean, draws, u, base),
        )
        mixed, sd, around = (
            self._mixed(y, mean),
            model.sd(mean),
            1e-4 * np.vstack([np.eye(len(y)), -np.eye(len(y))]),
        )

        def stand_in(points: Array) -> Array:
            dy, dm = points - y, model.mean(points) - mean
            # A bend that is measured over half an sd says little beyond two.
            bent = 4 * sd**2 * (np.sqrt(1 + (dm / (2 * sd + 1e-300)) ** 2) - 1)
            return (
                dy @ by_x
                + dy**2 @ bend_x / 2
                + dm @ by_mean
                + bent @ bend_mean
                + np.vecdot(dy @ mixed, dm)
                + correction.at(points)
            )

        scale = np.abs(stand_in(y + 1e4 * around) - stand_in(y[None])).mean() + 1e-300

        def with_gradient(point: Array) -> tuple[float, Array]:
            values = (stand_in(np.vstack([point, point + around])) - stand_in(y[None])) / scale
            return values[0], -np.diff(values[1:].reshape(2, -1), axis=0)[0] / 2e-4

        options = {"maxiter": 60, "ftol": 1e-10, "gtol": 1e-6}
        move = (
            minimize(
                with_gradient,
                y,
                jac=True,
                method="L-BFGS-B",
                bounds=np.column_stack([low, high]),
                options=options,
            ).x
            - y
        )
        # The stand-in knows of no bend between two coordinates or two entries, so the model itself has the last word.
        line = y + np.outer([-1, 0, 1], move) / (np.abs(move).max() + 1e-300)
        true, assumed = (
            np.diff(values, 2)[0] for values in (self.at(line, u) + correction.at(line), stand_in(line))
        )
        is_inside = (self._x(line) == self.centre + self.radius * line).all()
        return y + move * (assumed / true if is_inside and true > 1.3 * assumed > 0 else 1)

    def leap(self, y: Array, reach: Array, u: Array, correction: Correction) -> Array:
        """A better valley of E f within `reach` radii, sought one coordinate at a time; or y."""
        far = y.copy()
        for i in range(len(y)):
            points = y + np.outer(np.linspace(-1, 1, 2 * _SCANNED + 1), np.eye(len(y))[i]) * reach[i]
            points = (self._x(points) - self.centre) / (self.radius + 1e-300)
            values = self.at(points, u) + correction.at(points)
            best = int(values.argmin())
            if (
                values[min(best, _SCANNED) : max(best, _SCANNED) + 1].max() > values[_SCANNED]
            ):  # a hill lies between
                far[i] = points[best, i]
        both = np.array([y, far])
        return both[(self.at(both, u) + correction.at(both)).argmin()]


def _parabola(up: Array, down: Array, slope_up: Array, slope_down: Array) -> tuple[Array, Array]:
    """The derivatives at 0, from the slopes of the chords to two shifts. With one shift 0, it is a line."""
    bend = np.where(up * down < 0, 2 * (slope_up - slope_down) / (up - down + 1e-300), 0)
    return np.where(up != 0, slope_up - bend * up / 2, slope_down), bend
