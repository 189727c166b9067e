"""Rule *rare*: where most losses tie, as when successes are rare, a step is worth only its few other losses.

By itself, a step with one success looks as decisive as any, and a step with none looks free of noise.
"""

import numpy as np

from zobench.core.arrays import Array
from zobench.optimizers.auto.constants import Constants
from zobench.optimizers.auto.search import PROBING, TINY, Search, mean, variance

_ENOUGH = 16  # changes from one loss to the next, for a step to count in full


def is_so(search: Search, constants: Constants) -> Array:
    return search.ties > constants.most_ties


def noise(search: Search, losses: Array, centres: Array, constants: Constants) -> Array:
    """The variance that a step shows, (R, 1). The few draws at the answer would mostly show none."""
    weight = np.maximum(1 / (search.steps + 1), 0.1) * (search.phase == PROBING)
    search.ties = search.ties + weight * (mean(losses[:, 1:] == losses[:, :-1]) - search.ties)
    is_rare = is_so(search, constants)
    return np.where(is_rare, variance(losses), variance(centres)) if is_rare.any() else variance(centres)


def steadied_spread(search: Search, constants: Constants) -> Array:
    """At least that of a difference in the long run, so that each success moves x by as much."""
    if not (is_rare := is_so(search, constants)).any():
        return search.spread
    return np.maximum(search.spread, np.sqrt(search.noise / 2) * is_rare)


def worth(search: Search, samples: int, constants: Constants) -> Array | float:
    """How much a step says about the shape of the probes, from 0 to 1."""
    if not (is_rare := is_so(search, constants)).any():
        return 1.0
    return np.where(is_rare, np.minimum((1 - search.ties) * samples / _ENOUGH, 1) ** 2 + TINY, 1)
