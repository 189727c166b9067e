"""What the losses at the answer say: how good it is, whether to go back, and whether it beats x₀."""

import numpy as np

from zobench.compat.methods_0_2.auto.constants import Constants
from zobench.compat.methods_0_2.auto.search import PROBING, TINY, Search, mean, variance
from zobench.compat.methods_0_2.method import Run
from zobench.core.arrays import Array


def note(search: Search, losses: Array, weight: Array | float) -> None:
    """Rule *level*: a running mean of the losses at the answer, and the variance of that mean."""
    search.level = search.level + weight * (mean(losses) - search.level)
    search.doubt = (1 - weight) ** 2 * search.doubt + weight**2 * search.noise / losses.shape[1]


def keep_best(search: Search, point: Array) -> None:
    """Rule *incumbent*: the point with the least level plus one standard error."""
    is_best = search.level + np.sqrt(search.doubt) <= search.best_level + np.sqrt(search.best_doubt)
    search.best = np.where(is_best, point, search.best)
    search.best_level = np.where(is_best, search.level, search.best_level)
    search.best_doubt = np.where(is_best, search.doubt, search.best_doubt)
    search.best_noise = np.where(is_best, search.noise, search.best_noise)


def errors_above(search: Search, level: Array, doubt: Array) -> Array:
    """By how many standard errors the present level is above this one."""
    return (search.level - level) / (np.sqrt(search.doubt + doubt) + TINY)


def go_back(search: Search, runs: Array, constants: Constants) -> None:
    """Rule *setback*: runs that are clearly worse than their incumbent return to it, with finer probes.

    The incumbent's own level may have been luck, so each return makes it less sure.
    """
    search.x, search.average = (np.where(runs, search.best, own) for own in (search.x, search.average))
    factor = np.where(runs, constants.caution, 1)
    search.radius, search.trust = search.radius * factor, search.trust * factor
    search.path = search.path * ~runs
    search.best_doubt = np.where(runs, 2 * search.best_doubt + search.doubt, search.best_doubt)
    search.level = np.where(runs, search.best_level, search.level)
    search.doubt = np.where(runs, search.best_doubt, search.doubt)


def note_long(search: Search, losses: Array) -> None:
    """The verdicts below need a steadier level than the one that notices a setback."""
    weight = 4 / (search.steps + 4)
    search.long_level = search.long_level + weight * (mean(losses) - search.long_level)
    search.long_doubt = (1 - weight) ** 2 * search.long_doubt + weight**2 * search.noise / losses.shape[1]


def _long_errors_above(search: Search, level: Array, doubt: Array) -> Array:
    return (search.long_level - level) / (np.sqrt(search.long_doubt + doubt) + TINY)


def keeps_anchor(search: Search) -> Array:
    """Rule *anchor*: the answer stays x₀ if the average is worse, both of late and in the long run. Where ∇ₓf
    led to a point of rest, it stays there unless the average is clearly better.
    """
    long = _long_errors_above(search, search.anchor_level, search.anchor_doubt)
    is_worse = (long > 0.5) & (errors_above(search, search.anchor_level, search.anchor_doubt) > 0.5)
    return np.where(search.anchor_level == search.start_level, is_worse, long > -1.5)


def beats_start(search: Search, is_anchored: Array | bool) -> Array:
    """Rule *verdict*: the answer is shown to beat x₀ when its level is two standard errors lower."""
    level = np.where(is_anchored, search.anchor_level, search.long_level)
    doubt = np.where(is_anchored, search.anchor_doubt, search.long_doubt)
    return search.start_level - level > 2 * np.sqrt(search.start_doubt + doubt)


def is_in_doubt(search: Search, run: Run, step_samples: int) -> Array:
    """Rule *confirm*: the last 8% of the budget goes to x₀ and the answer alone, until one is shown better."""
    if run.budget - run.spent > 0.08 * run.budget + step_samples / 2:
        return np.zeros(search.phase.shape, bool)
    return (
        (search.phase == PROBING) & (search.anchor_level == search.start_level) & ~beats_start(search, False)
    )


def confirm(search: Search, at_answer: Array, at_start: Array, is_common: bool) -> None:
    noise = variance(at_answer - at_start) / 2 if is_common else search.noise
    if is_common:  # the shared noise cancels only if both levels rest on the same samples, so both start anew
        anew = np.where(search.long_doubt == search.start_doubt, search.long_doubt, 1e6 * search.noise)
        search.long_doubt = search.start_doubt = anew
    for name, losses in (("long", at_answer), ("start", at_start)):
        level, doubt = getattr(search, f"{name}_level"), getattr(search, f"{name}_doubt")
        fresh = noise / losses.shape[1] + TINY
        weight = np.where(doubt > 0, doubt / (doubt + fresh), 0.5)  # no spread so far may hide rare outcomes
        setattr(search, f"{name}_level", level + weight * (mean(losses) - level))
        setattr(search, f"{name}_doubt", weight * fresh)
    search.level, search.doubt = search.long_level, search.long_doubt
    search.anchor_level, search.anchor_doubt = search.start_level, search.start_doubt
