"""Rule *rare*: where most losses tie, as when successes are rare, a step is worth only its few other losses.

By itself, a step with one success looks as decisive as any, and a step with none looks free of noise.
"""

import numpy as np

from zobench.core.arrays import Array
from zobench.methods.auto.constants import Constants
from zobench.methods.auto.search import PROBING, TINY, Search, mean, variance

_ENOUGH = 16  # changes from one loss to the next, for a step to count in full


def is_so(search: Search, constants: Constants) -> Array:
    return search.ties > constants.most_ties


def noise(search: Search, losses: Array, centres: Array, constants: Constants) -> Array:
    """The variance that a step shows, (R, 1). The few draws at the answer would mostly show none."""
    weight = np.maximum(1 / (search.steps + 1), 0.1) * (search.phase == PROBING)
    search.ties = search.ties + weight * (mean(losses[:, 1:] == losses[:, :-1]) - search.ties)
    is_rare = is_so(search, constants)
    return np.where(is_rare, variance(losses), variance(centres)) if is_rare.any() else variance(centres)


def least_spread(search: Search, constants: Constants) -> Array:
    """That of a difference in the long run, so that each success moves x by as much."""
    return np.sqrt(search.noise / 2) * is_so(search, constants)


def worth(search: Search, samples: int, constants: Constants) -> Array:
    """How much a step says about the shape of the probes, from 0 to 1."""
    return np.where(
        is_so(search, constants), np.minimum((1 - search.ties) * samples / _ENOUGH, 1) ** 2 + TINY, 1
    )
