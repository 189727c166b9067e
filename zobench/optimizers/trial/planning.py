"""The next round: a step of the centre, and mirrored probes around it on neighbouring days."""

import numpy as np

from zobench.core.arrays import Array
from zobench.core.live_settings import WEEK
from zobench.core.method import Run
from zobench.core.roles import PROBE
from zobench.core.streams import generator
from zobench.optimizers.record import FREE
from zobench.optimizers.trial.answering import TrialAnalysis, is_weekly, longest_step, price_step

# Probes, as shares of each price: a live trial's before its first fit, and all of a trial whose losses do not count.
_FIRST_PROBE, _FREE_PROBE = 0.12, 0.2
_SLOW_WIDENING = 1.25  # of a probe that takes several rows to reach, as the days on the way tell less
_LEARNING_WEEKS = 12  # the fewest weeks with probes in a weekly trial
_RETURN_WEEKS = 5  # the most weeks at x₀ after them


def plan_round(
    run: Run, analysis: TrialAnalysis | None, centre: Array, count: int, seed: int = 0
) -> tuple[Array, Array]:
    """Return the prices to try in the next round, (count, d), in the order of their days, and the centre they lie
    around.

    The centre may lie between increments. Under `max_change` the points are goals, approached row by row.
    """
    live_settings, rng = run.live_settings, run.rng.generators[0]
    last_row = run.record.last_point(run.start[0])
    last_row = np.where(np.isnan(last_row), centre, last_row)
    if is_weekly(run) and _is_returning(run):
        return np.tile(run.start[0], (count, 1)), centre
    shares: Array | float = _FIRST_PROBE if live_settings.live else _FREE_PROBE
    if analysis and analysis.is_tested:  # a history alone moves nothing
        weeks = min(count * run.hold / WEEK, 2 if run.hold > 1 else 1)
        step = (longest_step(run) if live_settings.live else _FREE_PROBE) * weeks
        step = np.minimum(
            step * np.maximum(centre, run.start[0] / 10), count * live_settings.limit(last_row) / 2
        )
        centre = analysis.next_centre(step)
        shares = analysis.probe_shares((run.budget - run.spent) * run.hold) if live_settings.live else shares
    size = price_step(run, centre, shares)
    if is_weekly(run):
        spells = max(1, count // live_settings.week)
        signs = np.array(
            [_weekly_signs(run.iteration * spells + i, len(centre), seed) for i in range(spells)]
        )
        return centre + size * signs[np.arange(count) * spells // count], centre
    # Under `max_change` it takes several rows to cross from one side to the other, so each side is kept that long.
    stay = int(
        np.clip(np.round(np.median(2 * size / np.maximum(live_settings.limit(last_row), 1e-12))), 1, WEEK)
    )
    signs = _daily_signs(count, len(centre), stay, rng)
    if count < stay and rng.random() > count / stay:
        signs = np.where(last_row == run.nearest(centre), signs, np.sign(last_row - centre))
    return centre + size * signs * (_SLOW_WIDENING if stay > 1 else 1), centre


def _is_returning(run: Run) -> bool:
    """True if a trial that holds each price for a week has reached its last weeks, which it spends back at x₀.

    Customers who have slowly left then come back, which tells them from a trend or a season. It returns only once,
    however often its budget is raised.
    """
    weeks = run.budget // run.live_settings.week
    learning = max(_LEARNING_WEEKS, weeks - _RETURN_WEEKS)
    is_back = (run.record["asked"] == run.nearest(run.start)).all(axis=1) & (run.record["role"] == PROBE)
    has_returned = (is_back & (run.record["step"] != FREE)).sum() >= _RETURN_WEEKS * (
        run.live_settings.week - 1
    )
    return weeks > learning and run.spent >= learning * run.live_settings.week and not has_returned


def _share_together(d: int) -> float:
    """Return the share of the probes that move all prices in one direction.

    Only that tells customers who leave from those who switch. The day's shock hides just that, so it needs many
    days, unless there are many products to tell apart.
    """
    return float(np.clip(4 / d, 0.25, 0.6))


def _balanced_signs(d: int, rng: np.random.Generator) -> Array:
    """Return a random direction, (d,), in which half of the prices go up and half go down."""
    return rng.permutation(np.arange(d) % 2 * 2.0 - 1)


def _weekly_signs(week: int, d: int, seed: int) -> Array:
    """Return whether each price goes up (1) or down (−1) in this week, (d,).

    A fortnight's weeks mirror each other, in a random order.
    """
    fortnight, is_second = divmod(week, 2)
    rng = generator(seed, f"fortnight {fortnight}")
    turns = np.floor(generator(seed, "turns").random() + _share_together(d) * (fortnight + np.arange(2)))
    direction = np.ones(d) if turns[1] > turns[0] else _balanced_signs(d, rng)
    return direction * rng.choice([-1, 1]) * (-1) ** is_second


def _daily_signs(count: int, d: int, stay: int, rng: np.random.Generator) -> Array:
    """Return whether each price goes up (1), down (−1) or stays (0) in each of `count` rows, (count, d).

    The rows come in blocks of a direction and its mirror image. Each side lasts for `stay` rows, and a coin decides
    which of the two comes first.
    """
    blocks, spare = divmod(count, 2 * stay)
    lengths = [2 * stay] * blocks
    if spare:
        lengths.append(spare)
    turns = np.floor(rng.random() + _share_together(d) * np.arange(len(lengths) + 1))
    parts = []
    for length, is_together in zip(lengths, np.diff(turns), strict=True):
        direction = np.ones(d) if is_together else _balanced_signs(d, rng)
        sides = np.where((np.arange(length) < length / 2) | (count <= stay), 1, -1) * rng.choice([-1, 1])
        rows = np.zeros((1, d)) if length == 1 and count > 3 else np.outer(sides, direction)
        # Neighbours share some of their shock. The other pairs lie apart, which lets a memory show.
        parts += np.array_split(rows, 1 if is_together else 2)
    return np.vstack([parts[i] for i in rng.permutation(len(parts))])
