"""Rule *outliers*: where the answer's losses are mostly below x₀'s, its few high ones do not send it back to x₀,
unless x₀ would have shown one by now.

Outliers that strike every point alike often miss the few samples at x₀, and its mean then looks better than
it is. Ranks need no model of them: if the answer is no worse, about one of its losses exceeds the highest of n
at x₀ in every n.
"""

import numpy as np

from zobench.core.arrays import Array
from zobench.optimizers.auto.constants import Constants
from zobench.optimizers.auto.search import Search, mean

_TOO_MANY = 5  # in every n, which has a chance of e⁻⁵


def begin(search: Search, losses: Array) -> None:
    search.start_median = np.median(losses, axis=1, keepdims=True)
    search.start_highest = losses.max(axis=1, keepdims=True)
    search.start_count = np.full(search.phase.shape, losses.shape[1])


def note_answer(search: Search, losses: Array, weight: Array) -> None:
    search.wins = search.wins + weight * (mean(losses < search.start_median) - search.wins)
    search.excesses = search.excesses + weight * (mean(losses > search.start_highest) - search.excesses)


def note_start(search: Search, losses: Array) -> None:
    """Once x₀ shows an outlier of its own, the excesses so far say nothing."""
    before = search.start_highest - search.start_median
    search.start_highest = np.maximum(search.start_highest, losses.max(axis=1, keepdims=True))
    search.excesses = search.excesses * (search.start_highest - search.start_median <= 3 * before)
    search.start_count = search.start_count + losses.shape[1]


def are_excused(search: Search, constants: Constants) -> Array:
    return (search.wins > constants.most_wins) & (search.excesses * search.start_count < _TOO_MANY)
