"""The derivatives of E f in x and in the means of ξ, from differences of f on the model's draws."""

from typing import NamedTuple

import numpy as np

from zobench.core.arrays import Array
from zobench.core.streams import generator
from zobench.optimizers.response.expected_loss import ExpectedLoss, count_chunks

_X_STEP = 0.2  # in radii
_SIDES = (1, -1)


class Derivatives(NamedTuple):
    """The first and second derivatives of E f at one point. Decisions are measured in radii."""

    by_x: Array  # (d,), the first in each coordinate, with the draws held
    bend_x: Array  # (d,), the second
    by_mean: Array  # (k,), the first in the mean of each entry
    bend_mean: Array  # (k,), the second
    mixed: Array  # ∂²f/∂y∂ξ, (d, k), at a typical draw. In pricing it is the revenue: price times units.


class Differences:
    """Finite differences of f at the point y, over the draws that the uniform numbers u (m, k) give."""

    def __init__(self, expected: ExpectedLoss, y: Array, u: Array) -> None:
        self._expected, self._losses, self._y = expected, expected.losses, y
        model = expected.model
        mean = model.mean(y[None])[0]
        sd = model.sd(mean)
        # The draws at y, and the same with each mean moved up and down by half an sd.
        self._draws, *self._moved = model.draw(np.array([mean, mean + sd / 2, mean - sd / 2])[:, None], u)
        self._typical = model.draw(mean[None], np.full((1, len(mean)), 0.5))[0]
        self._step = sd if (self._typical % 1).any() else np.ceil(sd)
        # Shifts are taken as they came out, which makes a linear loss exact.
        self._mean_shifts = [(moved - self._draws).mean(axis=0) for moved in self._moved]
        self._x_shifts = [
            np.nan_to_num((expected.decision(y + side * _X_STEP) - expected.decision(y)) / expected.radius)
            for side in _SIDES
        ]

    def derivatives(self, owners: Array) -> Derivatives:
        """Return the derivatives of E f in x and in the means of ξ, with fewer calls if f is a sum over ξ's entries.

        `owners` holds the coordinate that the model pairs with each entry.
        """
        d, k = len(self._y), len(owners)
        if d == k > 2:
            for pairing in (np.arange(k), owners):
                if len(set(pairing)) == k and self._is_sum_over(pairing):
                    return self._derivatives_of_sum(pairing)
        return self.general_derivatives()

    def general_derivatives(self) -> Derivatives:
        """Return the derivatives of E f for any f, by shifting each coordinate and each mean of ξ in turn.

        That takes 2m(d + k) calls of f, and dk more without its gradient.
        """
        y, draws, k = self._y, self._draws, len(self._typical)
        base, by_x, by_mean = float(self._losses(y[None], draws[None]).mean()), [], []
        for side, moved in zip(_SIDES, self._moved, strict=True):
            by_x.append(self._losses(y + side * _X_STEP * np.eye(len(y)), draws[None]).mean(axis=1) - base)
            values = []
            for j in np.array_split(np.arange(k), count_chunks(k * draws.size)):
                changed = np.repeat(draws[None], len(j), axis=0)
                changed[np.arange(len(j)), :, j] = moved[:, j].T
                values.append(self._losses(y[None], changed).mean(axis=1))
            by_mean.append(np.concatenate(values) - base)
        return self._from_rises(by_x, by_mean, self._mixed_derivatives())

    def _mixed_derivatives(self) -> Array:
        """Return the mixed second derivatives of f in the scaled decision and in ξ, (d, k), at the model's
        median draw.
        """
        y, expected = self._y, self._expected
        draws = np.vstack([self._typical, self._typical + np.diag(self._step)])[None]
        if hasattr(expected.run.known, "loss_gradient"):
            slopes = self._losses(y[None], draws, "loss_gradient")[0].T * expected.radius[:, None]
        else:
            has_room = expected.decision(y + _X_STEP) == expected.centre + expected.radius * (y + _X_STEP)
            sides = np.where(has_room, _X_STEP, -_X_STEP)
            values = self._losses(np.vstack([y, y + np.diag(sides)]), draws)
            slopes = (values[1:] - values[0]) / sides[:, None]
        return np.nan_to_num((slopes[:, 1:] - slopes[:, :1]) / self._step)

    def _is_sum_over(self, pairing: Array) -> bool:
        """True if f is a sum of terms in one entry and its paired coordinate, as most profits are.

        The test is that two days which swap some of their products keep their total.
        """
        rng, (m, k) = generator(0, "swaps"), self._draws.shape
        y, is_swapped = self._y + _X_STEP * rng.uniform(-1, 1, (2, m, k)), rng.random((m, k)) < 0.5
        draws = np.array([self._moved[0], np.roll(self._moved[1], 1, axis=0)])
        y = np.concatenate([y, np.where(is_swapped, y[::-1], y)])
        draws = np.concatenate([draws, np.where(is_swapped[:, pairing], draws[::-1], draws)])
        values = self._losses(y.reshape(-1, k), draws.reshape(-1, 1, k)).reshape(2, 2, m)
        return bool((np.abs(values[0].sum(0) - values[1].sum(0)) <= 1e-11 * np.abs(values).max()).all())

    def _derivatives_of_sum(self, pairing: Array) -> Derivatives:
        """Return the derivatives of an f that is a sum over the entries.

        It takes one call for each value that an entry has, and those are few where counts are small.
        """
        m, k = self._draws.shape
        values = np.vstack([self._draws, self._typical, self._typical + self._step])
        here = self._vary_each_entry(np.vstack([values, *self._moved]), pairing, 0.0)
        up, down = (self._vary_each_entry(values, pairing, side * _X_STEP) - here[: m + 2] for side in _SIDES)
        by_x = [rises[:m].mean(axis=0)[pairing.argsort()] for rises in (up, down)]
        by_mean = (here[m + 2 :].reshape(2, m, k) - here[:m]).mean(axis=1)
        mixed, width = np.zeros((k, k)), (self._x_shifts[0] - self._x_shifts[1])[pairing]
        mixed[pairing, np.arange(k)] = _ratio(np.diff(up[m:] - down[m:], axis=0)[0], width * self._step)
        return self._from_rises(by_x, [*by_mean], mixed)

    def _vary_each_entry(self, values: Array, pairing: Array, shift: float) -> Array:
        """Return f, (n, k), at the model's median draw with one entry at a time set to each of its `values` (n, k).

        That entry's coordinate is moved by `shift`.
        """
        k, found = len(pairing), []
        # A complex number holds a pair (entry, value), so that each distinct pair is evaluated once.
        distinct, places = np.unique((np.arange(k) + 1j * values).ravel(), return_inverse=True)
        for part in np.array_split(distinct, count_chunks(len(distinct) * k)):
            rows, entries = np.arange(len(part)), part.real.astype(int)
            y, draws = np.tile(self._y, (len(part), 1)), np.tile(self._typical, (len(part), 1))
            y[rows, pairing[entries]] += shift
            draws[rows, entries] = part.imag
            found.append(self._losses(y, draws[:, None])[:, 0])
        return np.concatenate(found)[places].reshape(values.shape)

    def _from_rises(self, by_x: list[Array], by_mean: list[Array], mixed: Array) -> Derivatives:
        """Return the `Derivatives`, given how much E f rose when each coordinate and each mean was shifted up
        and down.
        """
        return Derivatives(
            *_parabola_derivatives(self._x_shifts, by_x),
            *_parabola_derivatives(self._mean_shifts, by_mean),
            mixed,
        )


def _ratio(rise: Array, shift: Array) -> Array:
    """Return rise / shift, or 0 where that is not finite."""
    return np.nan_to_num(rise / np.where(shift != 0, shift, np.inf), posinf=0, neginf=0)


def _parabola_derivatives(shifts: list[Array], rises: list[Array]) -> tuple[Array, Array]:
    """Return the first and second derivative at 0 of the parabola through the origin and two points (shift, rise).

    If one shift is 0, as at a bound, the parabola is a line.
    """
    up, down = shifts
    slope_up, slope_down = map(_ratio, rises, shifts)
    bend = np.where(up * down < 0, 2 * (slope_up - slope_down) / (up - down + 1e-300), 0)
    return np.where(up != 0, slope_up - bend * up / 2, slope_down), bend
