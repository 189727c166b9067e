"""The user's loss on an average day. It may be slow, so a stand-in is built from a few hundred calls."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import special

from zobench.core.arrays import Array
from zobench.optimizers.trial.demand import Fit, size_of
from zobench.space.space import Space

Loss = Callable[[Array, Array], Array]  # x (K, d) and draws (K, m, k) to (K, m)
_PRICE_STEP, _UNITS_STEP = 0.08, 0.2


def unit_at(x: Array, x0: Array) -> Array:
    """The length that steps and probes are shares of."""
    return np.where(x0 > 0, size_of(x, x0), np.maximum(np.abs(x), size_of(x0)))


def allowed(space: Space | None, x: Array, unit: Array) -> Array:
    return x if space is None else space.nearest(x, unit)


class Expected:
    """A quadratic in the prices and the mean units, around an allowed point. For a profit it is exact.

    Its terms are each price, each entry, each entry times its owner's price, and all entries together.
    """

    def __init__(
        self, fit: Fit, loss: Loss, space: Space | None, x: Array, m: int, rng: np.random.Generator
    ) -> None:
        self.fit, self.loss, self.space, self.unit = fit, loss, space, unit_at(x, fit.demand.x0)
        self.x = x = allowed(space, x, self.unit)
        (d, k), owners, mean = (len(x), len(fit.level)), fit.demand.owners, fit.mean(x)
        strata = (rng.permuted(np.tile(np.arange(m), (2 * k + 1, 1)), axis=1).T + 0.5) / m
        factors = np.quantile(fit.busy, strata[:, :1].ravel())[:, None] + 1e-9
        factors = factors * np.exp(np.sqrt(fit.scatter) * special.ndtri(strata[:, 1 : k + 1]))
        self._factors, self._normals = factors / factors.mean(0), special.ndtri(strata[:, k + 1 :])
        self._rounding = rng.permuted(strata[:, 1 : k + 1], axis=0)

        draws, more, fewer = self._draws(mean * np.array([1, 1 + _UNITS_STEP, 1 - _UNITS_STEP])[:, None])
        more = more + (more == draws).all(0)  # even what hardly sells must move
        self.mean, step = draws.mean(0), _PRICE_STEP * self.unit
        if space is not None:
            grid = np.where(space.stepped, space.increment, step)
            step = np.ceil(step / grid) * grid
        up, down = (x + np.diag(side * step) for side in (1, -1))
        up, down = (up, down) if space is None else (space.clip(up), space.clip(down))
        rise, fall = np.diag(up - x), np.diag(down - x)
        one_more, one_fewer = (
            np.where(np.eye(k, dtype=bool)[:, None], each, draws) for each in (more, fewer)
        )
        gained, lost = more.mean(0) - self.mean, fewer.mean(0) - self.mean

        self.value = self._mean_loss(x, draws[None])[0]
        at_up, at_down = (self._mean_loss(each, draws[None]) - self.value for each in (up, down))
        at_more, at_fewer, at_all = (
            self._mean_loss(x, each) - self.value for each in (one_more, one_fewer, np.array([more, fewer]))
        )
        self._by_price, self._price_bend = _parabola(rise, fall, at_up, at_down)
        self.by_units, self._units_bend = _parabola(gained, lost, at_more, at_fewer)
        goes_up = (rise > 0)[owners]
        both = self._mean_loss(np.where(goes_up[:, None], up[owners], down[owners]), one_more) - self.value
        alone = at_more + np.where(goes_up, at_up[owners], at_down[owners])
        self._mixed = _ratio(both - alone, gained * np.where(goes_up, rise[owners], fall[owners]))
        beyond = at_all.sum() - at_more.sum() - at_fewer.sum()
        self._total_bend = _ratio(beyond, gained.sum() ** 2 + lost.sum() ** 2)
        self._steps = np.vstack([np.zeros(d), np.eye(d), -np.eye(d)]) * 1e-3 * self.unit

    def _draws(self, means: Array) -> Array:
        """The same m days for any mean units (K, k), as (K, m, k)."""
        rates = means[:, None] * self._factors
        if not self.fit.is_whole:
            return rates
        # Near enough to Poisson's quantiles, and rounded without bias.
        counts = rates + np.sqrt(rates) * self._normals + (self._normals**2 - 1) / 6 * rates.clip(max=1)
        return np.floor(counts.clip(0, 1e15) + self._rounding)

    def _mean_loss(self, x: Array, draws: Array) -> Array:
        count = max(len(np.atleast_2d(x)), len(draws))
        x, draws = np.broadcast_to(x, (count, x.shape[-1])), np.broadcast_to(draws, (count, *draws.shape[1:]))
        return self.loss(x.copy(), draws.astype(int if self.fit.is_whole else float)).mean(1)

    def _stand_in(self, x: Array, mean: Array) -> Array:
        dx, dm = x - self.x, mean - self.mean
        by_entry = self.by_units + self._units_bend * dm + self._mixed * dx[..., self.fit.demand.owners]
        by_price = self._by_price + self._price_bend * dx
        return (
            self.value
            + (by_price * dx).sum(-1)
            + (by_entry * dm).sum(-1)
            + self._total_bend * dm.sum(-1) ** 2
        )

    def __call__(self, x: Array, theta: Array | None = None) -> Array:
        """The stand-in at points (..., d), if the market is θ (..., 2k + 1)."""
        return self._stand_in(x, self.fit.mean(x, theta))

    def checked(self, x: Array) -> Array:
        """The loss itself at points (K, d), however far. The stand-in only takes out the luck of the draws."""
        draws = self._draws(self.fit.mean(x))
        return self._mean_loss(x, draws) + self(x) - self._stand_in(x, draws.mean(1))

    def derivatives(self, x: Array, theta: Array) -> tuple[Array, Array]:
        """The first and second in each price, in its units, (B, d), for points (B, d) and θ (B, 2k + 1)."""
        values = self(x[:, None] + self._steps, theta[:, None])
        up, down = np.split(values[:, 1:] - values[:, :1], 2, axis=1)
        return (up - down) / 2e-3, (up + down) / 1e-6

    def least(self, low: Array, high: Array, theta: Array | None = None) -> Array:
        """The best prices in a box, (B, d), for each θ. Without θ: for the fit, and within the constraints."""
        space, is_fit = self.space, theta is None
        theta = self.fit.theta[None] if theta is None else theta
        low, high = (low, high) if space is None else (space.clip(low), space.clip(high))
        x = np.tile(self.x.clip(low, high), (len(theta), 1))
        for _ in range(12):
            slope, bend = self.derivatives(x, theta)
            bend = np.maximum(bend, np.abs(slope) + 1e-9 * np.abs(slope).max() + 1e-300)
            goal = x - self.unit * slope / bend
            if is_fit and space is not None and space.texts:
                lengths = self.unit * np.sqrt(bend[0].min() / bend[0]).clip(1e-2)
                goal = replace(space, lower=np.minimum(low, self.x), upper=np.maximum(high, self.x)).relaxed(
                    goal, lengths
                )
            line = x[:, None] + np.array([0, 0.1, 0.3, 0.6, 1])[:, None] * (goal.clip(low, high) - x)[:, None]
            chosen = np.nan_to_num(self(line, theta[:, None]), nan=np.inf).argmin(1)
            x, before = line[np.arange(len(x)), chosen], x
            if (np.abs(x - before) < 1e-3 * self.unit).all():
                break
        return x


def _ratio(a: Array, b: Array) -> Array:
    """0 where a step had no room, or the loss had no value."""
    with np.errstate(all="ignore"):
        return np.nan_to_num(a / b, posinf=0, neginf=0)


def _parabola(up: Array, down: Array, at_up: Array, at_down: Array) -> tuple[Array, Array]:
    """a and b of a·t + b·t² through two shifts. If one shift is 0, it is a line."""
    chord_up, chord_down = _ratio(at_up, up), _ratio(at_down, down)
    bend = np.where(up * down < 0, _ratio(chord_up - chord_down, up - down), 0)
    return np.where(up != 0, chord_up - bend * up, chord_down), bend
