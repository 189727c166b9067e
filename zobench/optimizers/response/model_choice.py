"""Fit each family to the recent and nearby samples, and choose the one that describes them best."""

from typing import NamedTuple

import numpy as np

from zobench.core.arrays import Array
from zobench.optimizers.response import shrinkage
from zobench.optimizers.response.draw_table import PAST, DrawTable
from zobench.optimizers.response.family import Family, FitData
from zobench.optimizers.response.state import ResponseState

CLEAR_EVIDENCE = 10.0  # twice the log likelihood ratio that counts as clear
_RECENT_SHARE = 0.6  # of the steps
_EARLY_STEPS = 4  # before this one, all steps count as recent
_NEAR = 2.5  # in radii
_MOST_ROWS = 6000
_LARGEST_SQUARE = 25  # of an error in sds, so that outliers do not choose the family
_HANDICAP = 1.03  # a factor on the squared errors of all families but the first


class Fit(NamedTuple):
    """The chosen model, and what it was fitted to."""

    name: str  # of its family
    model: Family
    window: DrawTable  # the rows that were fitted
    data: FitData  # the same, as the model got them
    centre: Array  # with the radius, what the models measure x in
    radius: Array


def fit_best_family(
    seen: DrawTable, state: ResponseState, families: dict[str, type[Family]], owners: Array | None
) -> Fit:
    """Fit each kind of model in `families` to the recent and nearby samples, and return the best fit.

    The first family wins unless another fits clearly better. Owners that are not given are estimated.
    """
    centre, radius = state.x[0], state.radius
    window = _window(seen, centre, radius)
    y = np.nan_to_num((window.x - centre) / radius)
    z = shrinkage.effect_scores(np.nan_to_num((seen.x - centre) / radius), seen.draws, seen.steps)
    owners = shrinkage.assign_owners(z) if owners is None else owners
    log_level = np.log((radius + 1e-300) / (np.abs(centre) + 0.1 * state.unit + 1e-300)).clip(-5, 3)
    data = FitData(y, window.draws, owners, z[np.arange(len(z)), owners], log_level)
    models = {name: family.fit(data) for name, family in families.items()}

    means = [model.mean(y) for model in models.values()]
    sd = next(iter(models.values())).sd(np.mean(means, axis=0))
    first, *others = ((((data.draws - mean) / sd) ** 2).clip(max=_LARGEST_SQUARE).sum() for mean in means)
    errors = [first, *(_HANDICAP * error + CLEAR_EVIDENCE for error in others)]
    name = list(models)[np.argmin(errors)]
    return Fit(name, models[name], window, data, centre, radius)


def _window(seen: DrawTable, centre: Array, radius: Array) -> DrawTable:
    """Return the rows to fit: recent ones, those near `centre`, and the user's past data until new rows
    outnumber it.
    """
    is_past, latest = seen.steps == PAST, seen.steps.max()
    distance = np.abs(np.nan_to_num((seen.x - centre) / radius)).max(axis=1)
    is_recent = seen.steps >= (0 if latest < _EARLY_STEPS else (1 - _RECENT_SHARE) * latest)
    chosen = is_recent | (distance <= _NEAR)
    if is_past.sum() >= (~is_past).sum():
        chosen |= is_past
    return seen.select(np.flatnonzero(chosen)[-_MOST_ROWS:])
