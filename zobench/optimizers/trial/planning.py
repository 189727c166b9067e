"""The next round: a step of the centre, and mirrored probes around it on neighbouring days."""

import numpy as np

from zobench.core.arrays import Array
from zobench.core.method import Run
from zobench.core.world import WEEK
from zobench.optimizers.trial.answering import STEP, Outlook, reach

_FIRST_PROBE, _FREE_PROBE = 0.12, 0.2


def plan(run: Run, outlook: Outlook | None, centre: Array, count: int) -> tuple[Array, Array]:
    """Points (count, d) in the order of their days, and the new centre, which may lie between increments.

    Under `max_change` they are goals, which the study approaches row by row.
    """
    world, rng, last_row = run.world, run.rng.generators[0], run.record.last_point(run.start[0])
    last_row = np.where(np.isnan(last_row), centre, last_row)
    shares: Array | float = _FIRST_PROBE if world.live else _FREE_PROBE
    if outlook and outlook.is_tested:  # a history alone moves nothing
        step = (STEP if world.live else _FREE_PROBE) * min(count * run.hold / WEEK, 1 + (run.hold > 1))
        step = np.minimum(step * np.maximum(centre, run.start[0] / 10), count * world.limit(last_row) / 2)
        centre = outlook.next_centre(step)
        shares = outlook.probe_shares((run.budget - run.spent) * run.hold) if world.live else shares
    size = reach(run, centre, shares)
    # Under `max_change` it takes several rows to cross from one side to the other, so each side is kept that long.
    stay = int(np.clip(np.round(np.median(2 * size / np.maximum(world.limit(last_row), 1e-12))), 1, WEEK))
    signs = _signs(count, len(centre), stay, rng)
    if count < stay and rng.random() > count / stay:
        signs = np.where(last_row == run.nearest(centre), signs, np.sign(last_row - centre))
    return centre + size * signs * (1.25 if stay > 1 else 1), centre  # the days on the way tell less


def _signs(count: int, d: int, stay: int, rng: np.random.Generator) -> Array:
    """Blocks of a direction and its mirror image, (count, d). A coin decides which of the two comes first."""
    blocks, spare = divmod(count, 2 * stay)
    lengths = [2 * stay] * blocks + [spare] * (spare > 0)
    # Only moving all prices together tells customers who leave from those who switch. The day's shock hides
    # just that, so it needs many days, unless there are many products to tell apart.
    turns = np.floor(rng.random() + np.clip(4 / d, 0.25, 0.6) * np.arange(len(lengths) + 1))
    parts = []
    for length, is_together in zip(lengths, np.diff(turns), strict=True):
        direction = np.ones(d) if is_together else rng.permutation(np.arange(d) % 2 * 2.0 - 1)
        sides = np.where((np.arange(length) < length / 2) | (count <= stay), 1, -1) * rng.choice([-1, 1])
        rows = np.zeros((1, d)) if length == 1 and count > 3 else np.outer(sides, direction)
        # Neighbours share some of their shock. The other pairs lie apart, which lets a memory show.
        parts += np.array_split(rows, 1 if is_together else 2)
    return np.vstack([parts[i] for i in rng.permutation(len(parts))])
