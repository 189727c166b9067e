"""Average the price effects θ over hypotheses with and without seasons, links and memory, by their evidence."""

from itertools import product

import numpy as np
from scipy import special

from zobench.core.arrays import Array
from zobench.optimizers.trial.demand import LASTING, LINKS, RECENT
from zobench.optimizers.trial.least_squares import normal_posterior

_PLAUSIBLE = 2000  # the draws of θ from the posterior
_LINKS = {0.0: 0.7, 0.35: 0.2, 1.0: 0.1}  # their strengths, with prior probabilities
_MEMORIES = {(): 0.8, RECENT: 0.1, LASTING: 0.1}  # likewise
# From these posterior probabilities, a memory widens the interval, and moves the prices.
_SUSPECTED, _SHOWN = 0.25, 0.5


def average_hypotheses(
    calendars: list[tuple[Array, float]], prior: Array, groups: Array, p: int
) -> tuple[Array, Array, Array, bool]:
    """Return the price effects averaged over the model's variants, two sets of posterior draws of them, and whether
    earlier prices are shown to affect sales.

    The second, wary set takes a lasting memory of prices to be as likely as none beforehand.
    A hypothesis is a calendar, a strength of the links and a kind of memory. A calendar is given as its cross products
    and the log determinant of its days' covariance.
    """
    fits, chances, is_link = [], [], np.isin(groups, LINKS)
    is_on = {memory: ~np.isin(groups, RECENT + LASTING) | np.isin(groups, memory) for memory in _MEMORIES}
    for (products, size), links, memory in product(calendars, _LINKS, _MEMORIES):
        mean, root, evidence = normal_posterior(products, prior * np.where(is_link, links, is_on[memory]), p)
        fits.append((mean, root))
        chances.append(evidence - size / 2 + np.log(_LINKS[links] * _MEMORIES[memory]))
    odds = special.softmax(chances).reshape(-1, len(_MEMORIES)) + 1e-300
    # A season hides a slow effect for good. To allow in full for one unseen would be never to find anything.
    # The columns of `odds` are the memories, of which the first is none.
    suspected = odds * np.r_[True, odds[:, 1:].sum(0) > _SUSPECTED]
    sure = odds * np.r_[True, odds[:, 1:].sum(0) > _SHOWN]
    even = odds * [_MEMORIES[()] / _MEMORIES[LASTING] if memory == LASTING else 1 for memory in _MEMORIES]
    # Weak links are hard to tell from noise, so they only widen the interval.
    steers = [links in (0, 1) for _, links, _ in product(calendars, _LINKS, _MEMORIES)]
    theta = np.average([mean for mean, _ in fits], 0, sure.ravel() * steers)
    return theta, _sample_mixture(fits, suspected), _sample_mixture(fits, even), bool(sure[:, 1:].any())


def _sample_mixture(fits: list[tuple[Array, Array]], odds: Array) -> Array:
    """Return random parameter vectors, (B, p), from the normal distributions in `fits`, mixed by their `odds`.

    Each fit is a mean and a root of its covariance.
    """
    counts, rng = (_PLAUSIBLE * odds / odds.sum()).round().astype(int).ravel(), np.random.default_rng(0)
    draws = [
        mean + rng.standard_normal((n, len(mean))) @ root.T
        for n, (mean, root) in zip(counts, fits, strict=True)
    ]
    return rng.permutation(np.vstack(draws))
