"""The next round: a step of the centre, and mirrored probes around it on neighbouring days."""

from collections.abc import Callable

import numpy as np

from zobench.core.arrays import Array
from zobench.optimizers.trial.demand import Fit
from zobench.optimizers.trial.expected import Expected, Loss, allowed, unit_at
from zobench.optimizers.trial.fitting import RECENT
from zobench.space.space import Space

Limit = Callable[[Array], Array]  # a row's prices to the most that each may change by the next row
HORIZON = 365  # the days after the trial on which its answer is taken to earn
STEP = 0.1  # the centre's longest, in a week, as a share of each price
_FIRST_PROBE, _WIDEST_PROBE, _FREE_PROBE = 0.12, 0.15, 0.2
_DRAWS, _PRIOR_DAYS, _LONGEST_HOLD = 16, 28, 7


def reach(space: Space | None, unit: Array, share: Array | float) -> Array:
    """That share of each price, and at least an increment."""
    return np.maximum(share * unit, 0 if space is None else space.increment)


def probe_shares(expected: Expected, left: int) -> Array:
    """The size of probe at which one more day of it costs what it earns back, as a share of each price.

    With curvature h, a probe δ costs hδ²/2. After n of them the best price is known to a variance of v/nδ², which
    costs hv/2nδ² on each of the T days to come. So δ⁴ = Tv/n².
    """
    fit, x = expected.fit, expected.x
    bend = expected.derivatives(x[None], fit.theta[None])[1][0]
    slope_noise = (expected.by_units * fit.mean(x)) ** 2 * (fit.noise(x) + fit.shock / len(x))
    v = np.bincount(fit.demand.owners, slope_noise, len(x)) / np.maximum(bend**2 * (bend > 0), 1e-100)
    n = min(len(fit.time), RECENT) + _PRIOR_DAYS
    return np.minimum(((min(left, RECENT) + HORIZON) * v / n**2) ** 0.25, _WIDEST_PROBE)


def plan(
    fit: Fit | None,
    loss: Loss,
    space: Space | None,
    x0: Array,
    centre: Array,
    last_row: Array | None,
    count: int,
    left: int,
    live: bool,
    max_change: Limit | None,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """Allowed points (count, d) in the order of their days, and the new centre, which may lie between increments.

    Under `max_change` they are goals, which the study approaches row by row.
    """
    shares: Array | float = _FIRST_PROBE if live else _FREE_PROBE
    last_row = x0 if last_row is None else np.where(np.isnan(last_row), centre, last_row)
    if fit is not None and fit.is_trial:  # a history alone moves nothing
        expected = Expected(fit, loss, space, centre, _DRAWS, rng)
        step = (STEP if live else _FREE_PROBE) * min(1, count / 7) * expected.unit
        if max_change is not None:
            step = np.minimum(step, count * max_change(last_row) / 2)
        centre = expected.least(centre - step, centre + step)[0]
        shares = probe_shares(expected, left) if live else shares
    unit = unit_at(centre, x0)
    size = reach(space, unit, shares)
    if max_change is None:
        return allowed(space, centre + size * _signs(count, len(x0), 1, rng), unit), centre
    # It takes several rows to cross from one side to the other, so each side is held for that long.
    hold = int(
        np.clip(np.round(np.median(2 * size / np.maximum(max_change(last_row), 1e-12))), 1, _LONGEST_HOLD)
    )
    signs = _signs(count, len(x0), hold, rng)
    size = size * (1.25 if hold > 1 else 1)  # the days on the way tell less
    if count < hold and rng.random() > count / hold:
        signs = np.where(last_row == allowed(space, centre, unit), signs, np.sign(last_row - centre))
    return allowed(space, centre + size * signs, unit), centre


def _signs(count: int, d: int, hold: int, rng: np.random.Generator) -> Array:
    """Blocks of a direction and its mirror image, (count, d). A coin decides which of the two comes first."""
    blocks, spare = divmod(count, 2 * hold)
    lengths = [2 * hold] * blocks + [spare] * (spare > 0)
    # Only moving all prices together tells customers who leave from those who switch. The day's shock hides
    # just that, so it needs many days, unless there are many products to tell apart.
    turns = np.floor(rng.random() + np.clip(4 / d, 0.25, 0.6) * np.arange(len(lengths) + 1))
    parts = []
    for length, is_together in zip(lengths, np.diff(turns), strict=True):
        direction = np.ones(d) if is_together else rng.permutation(np.arange(d) % 2 * 2.0 - 1)
        sides = np.where((np.arange(length) < length / 2) | (count <= hold), 1, -1) * rng.choice([-1, 1])
        parts.append(np.zeros((1, d)) if length == 1 and count > 3 else np.outer(sides, direction))
    return np.vstack([parts[i] for i in rng.permutation(len(parts))])
