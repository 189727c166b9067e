"""Spall's (1998) guidelines for the gains aₖ = a/(k + 1 + A)^0.602 and cₖ = c/(k + 1)^0.101 of SPSA.

A is a tenth of the steps. c is about the noise's sd in his units, where x and f are both of order 1; here it is
the spread σ₀ itself, or less where the differences stand clear of the noise. a makes the first step as long as
one would wish, given the mean size of a few gradient estimates at x₀: so long that pure noise would carry x about
one spread over the whole run, and well short of what the curvature would make unstable. No later step may
be more than three times as long, or one that lands where the loss is steeper would start a runaway.
"""

from types import SimpleNamespace
from typing import Any

import numpy as np

from zobench.core.arrays import Array

_ALPHA = 0.602  # the exponent of aₖ
_LONGEST_STEP = 0.1  # in z
_OF_NEWTONS_STEP = 0.25  # the most that the first step may be
_MOST_OF_THE_FIRST = 3  # how many times as long as the first a later step may be
_WIDEST, _NARROWEST = 0.5, 0.1  # c, in z


class ProjectedSPSA:
    """Nevergrad's SPSA, with its iterate and its points clipped to the bounds (2, d). It has the same interface."""

    def __init__(self, inner: Any, bounds: Array) -> None:
        self._inner, self._bounds = inner, bounds

    def ask(self) -> Any:
        """Return Nevergrad's next candidate, after clipping both its `value` and the iterate to the bounds."""
        inner = self._inner
        candidate = inner.ask()  # the first of a pair also takes the step
        back = inner.t.clip(*self._bounds) - inner.t
        inner.t += back
        inner.avg += back / (inner.idx // 2 + 1)
        return SimpleNamespace(value=(candidate.value + back).clip(*self._bounds), unclipped=candidate)

    def ask_pair(self) -> list[Any]:
        """Return the two candidates whose losses make the next finite difference."""
        first = self.ask()
        self._inner.idx += 1  # Nevergrad chooses the side by the number of losses that it was told
        second = self.ask()
        self._inner.idx -= 1
        return [first, second]

    def tell(self, candidate: Any, loss: float) -> None:
        """Pass a candidate's loss on to Nevergrad."""
        self._inner.tell(candidate.unclipped, loss)

    def recommend(self) -> Any:
        """Return the candidate that Nevergrad recommends so far."""
        return self._inner.recommend()


class CalibratedSPSA(ProjectedSPSA):
    """SPSA within bounds that first spends about a twentieth of the budget on choosing its step size and radius."""

    def __init__(self, inner: Any, bounds: Array, budget: int, rng: np.random.Generator) -> None:
        super().__init__(inner, bounds)
        self._budget, self._losses = budget, list[float]()
        self._largest_difference = np.inf
        count = min(20, max(2, budget // 60))
        signs = _WIDEST * rng.choice([-1.0, 1.0], (count, bounds.shape[1]))
        self._trials = np.concatenate([signs, -signs, 0 * signs]).clip(*bounds)

    @property
    def _is_calibrating(self) -> bool:
        """True while some of the calibration's points still lack a loss."""
        return len(self._losses) < len(self._trials)

    def ask(self) -> Any:
        """Return the next point of the calibration as a candidate, or after that SPSA's next candidate."""
        return (
            SimpleNamespace(value=self._trials[len(self._losses)]) if self._is_calibrating else super().ask()
        )

    def ask_pair(self) -> list[Any]:
        """Return the two candidates of the next finite difference, or a list of just one while calibrating.

        The calibration measures the noise, so its points come alone.
        """
        return [self.ask()] if self._is_calibrating else super().ask_pair()

    def tell(self, candidate: Any, loss: float) -> None:
        """Record a loss for the calibration, or after that pass it to SPSA with the difference within its pair capped.

        The calibration's last loss also sets the gains.
        """
        if not self._is_calibrating:
            if self._inner.idx % 2:  # the second of a pair
                first = float(self._inner.ym)
                loss = first + np.clip(loss - first, -self._largest_difference, self._largest_difference)
            super().tell(candidate, loss)
            return
        self._losses.append(loss)
        if not self._is_calibrating:
            self._set_gains()

    def _set_gains(self) -> None:
        """Set SPSA's step size, radius and cap on differences from the noise, slope and curvature of the calibration.

        The top of this file gives the rules for A, c and a.
        """
        plus, minus, at_start = np.reshape(self._losses, (3, -1))
        noise, slope = at_start.std(ddof=1), np.abs(plus - minus).mean() / (2 * _WIDEST) or 1.0
        self._inner.A = (self._budget - len(self._losses)) / 20
        self._inner.c = np.clip(noise / slope, _NARROWEST, _WIDEST)
        self._largest_difference = _MOST_OF_THE_FIRST * 2 * self._inner.c * slope
        step = min(_LONGEST_STEP, 2 / np.sqrt(self._budget))
        curvature = (plus + minus - 2 * at_start).mean() / _WIDEST**2
        self._inner.a = (self._inner.A + 1) ** _ALPHA / max(slope / step, curvature / _OF_NEWTONS_STEP)

    def recommend(self) -> Any:
        """Return the starting point as a candidate while calibrating, and after that SPSA's recommendation."""
        return SimpleNamespace(value=self._trials[-1]) if self._is_calibrating else super().recommend()
