"""Whether a problem's `objective` is clearly not the mean of its `loss`.

A sample mean alone cannot show that. With heavy tails, it may lie many standard errors from a correct F, even on the
other side of 0, because the draws that make up the difference are too rare to come. But the random numbers are ours.
So they are also pushed far into their tails, to see how large a rare loss can be, and a gap counts only if rare
losses of that size cannot explain it. That is the range term of Bernstein's inequality.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from zobench.core.arrays import Array
from zobench.core.streams import Streams
from zobench.errors import InputError

LossSampler = Callable[[int, Streams], Array]  # from m and the random numbers to losses (R, K, m)

_CALLS = 40  # whose means give the standard error, which so holds even if the draws of one call are alike
_FEW_DRAWS, _MOST_DRAWS = 8, 1000  # at each point of a call: for a first look, and after a doubt
_NUMBERS_A_CALL = 500_000
_DOUBTFUL, _CLEAR = 3, 10  # gaps, in standard errors
_UNSEEN_EVENTS = 30  # an event that is expected so often fails to come with a chance of e⁻³⁰
# F may come from a quadrature, or from a simulation. So it may be off by this share of |F| or of the loss's sd.
_APPROXIMATION = 0.05
_FARTHEST_NORMAL, _LEAST_UNIFORM = 8.0, 1e-15  # both tails have a chance of about 10⁻¹⁵


class Mismatch(NamedTuple):
    """Evidence that a problem's `objective` is not its mean loss: the means of both over one run's points."""

    objective: float
    mean_loss: float
    is_opposite: bool  # True if the one is minus the other


class _TailStreams(Streams):
    """Random streams that give numbers far out in the tails, to show how large a rare loss can be.

    Those of a draw are all low, all high, mixed, or partly ordinary.
    """

    def _take(self, kind: str, shape: tuple[int, ...]) -> Array:
        """Return random numbers of this `kind` and `shape`, with most normal and uniform ones pushed into the tails."""
        ordinary = super()._take(kind, shape)
        if kind not in ("normal", "uniform"):
            return ordinary
        depth, side, choice = (Streams._take(self, "uniform", shape) for _ in range(3))
        pattern = (np.arange(shape[1]) % 4).reshape(-1, *[1] * (len(shape) - 2))
        is_high = np.where(pattern < 2, pattern == 1, side < 0.5)
        if kind == "normal":
            rare = np.where(is_high, 1, -1) * _FARTHEST_NORMAL * depth
        else:
            rare = np.where(is_high, 1 - _LEAST_UNIFORM**depth / 2, _LEAST_UNIFORM**depth / 2)
        return np.where((pattern == 3) & (choice < 0.5), ordinary, rare)


class _Sample:
    """Statistics that compare many sampled losses with the stated F, such as the gap between their mean and F.

    Each is (R,), over a run's points. NaN or inf make them prove nothing.
    """

    def __init__(self, sample: LossSampler, objective: Array, m: int, rng: Streams) -> None:
        losses = np.array([sample(m, rng) for _ in range(_CALLS)], float)  # (calls, R, K, m)
        residuals = losses - objective[:, :, None]
        self.count = losses[:, 0].size
        self.mean_loss = losses.mean(axis=(0, 2, 3))
        self.gap = np.abs(residuals.mean(axis=(0, 2, 3)))
        self.standard_error = losses.mean(axis=(2, 3)).std(axis=0, ddof=1) / np.sqrt(_CALLS)
        self.reach = np.abs(residuals).max(axis=(0, 2, 3))
        self.allowance = _APPROXIMATION * np.maximum(
            np.abs(objective).mean(axis=1), residuals.std(axis=(0, 2, 3))
        )

    def exceeds(self, standard_errors: float, margin: Array | float = 0.0) -> Array:
        """Return a boolean for each run: whether its mean loss is further from F than `standard_errors` standard
        errors, plus `margin` and an allowance for an approximate F.
        """
        return self.gap > standard_errors * self.standard_error + self.allowance + margin


def find_mismatch(
    sample: LossSampler, objective: Array, numbers_a_draw: int, has_own_generators: bool
) -> Mismatch | None:
    """Return the evidence that `objective` (R, K) is not the mean of the losses at its points, or None.

    NumPy's generators cannot be pushed into their tails. For a problem that uses them, only an F that is just minus
    the mean loss counts, since rare losses would hardly make up that very gap in every run.
    """
    seeds, objective = list(range(len(objective))), objective.astype(float)
    rng = Streams(seeds, "objective check")
    if not _Sample(sample, objective, _FEW_DRAWS, rng).exceeds(_DOUBTFUL).any():
        return None
    m = int(np.clip(_NUMBERS_A_CALL // (objective.size * numbers_a_draw), _FEW_DRAWS, _MOST_DRAWS))
    many, mean_objective = _Sample(sample, objective, m, rng), objective.mean(axis=1)
    is_opposite = np.abs(mean_objective + many.mean_loss) <= _APPROXIMATION * np.abs(mean_objective)
    if has_own_generators:
        is_wrong = many.exceeds(_CLEAR) & is_opposite.all()
    else:
        try:
            reach = _Sample(sample, objective, m, _TailStreams(seeds, "objective check/tails")).reach
        except InputError:  # the problem cannot take such numbers, so its tails stay unknown
            return None
        is_wrong = many.exceeds(_CLEAR, _UNSEEN_EVENTS * np.maximum(reach, many.reach) / many.count)
    if not is_wrong.any():
        return None
    r = is_wrong.argmax()
    return Mismatch(float(mean_objective[r]), float(many.mean_loss[r]), bool(is_opposite[r]))
