"""Set the observed losses against the fitted model: correct it by them, and notice when it misleads."""

import numpy as np

from zobench.core.arrays import Array
from zobench.optimizers.response import shrinkage
from zobench.optimizers.response.draw_table import DrawTable
from zobench.optimizers.response.expected_loss import Correction, ExpectedLoss, latin_hypercube
from zobench.optimizers.response.model_choice import CLEAR_EVIDENCE, Fit

_DRAWS, _DIRECTIONS = 32, 4  # over which the model's own slope and bend are measured
_LEAST_EVIDENCE = 6  # for a correction, as twice a log likelihood ratio
_RECENT_STEPS = 5  # those that the latest is compared with
_CLEAR_RISE = 4.5  # in standard errors


def fit_correction(expected: ExpectedLoss, fit: Fit) -> tuple[Correction, bool]:
    """Return a term that corrects the model's expected loss to the observed losses near the centre, and whether that
    term is so large that the model misleads.

    It misleads if the correction is clear, and larger than the model's own slope and bend.
    """
    y, activity = fit.data.y, fit.model.activity(len(fit.centre))
    u = latin_hypercube(expected.run, _DRAWS, fit.data.draws.shape[1])
    residuals = (fit.window.losses - expected.at(y))[:, None]
    residuals = residuals - residuals.mean()
    terms, evidence = [], 0.0
    for features in (y - y.mean(axis=0), y**2 - (y**2).mean(axis=0)):
        slopes, support = shrinkage.shrunk_regression(features * activity, residuals, _LEAST_EVIDENCE)
        slopes = slopes * activity[:, None]
        residuals = residuals - features @ slopes
        terms.append(slopes[:, 0])
        evidence = max(evidence, support)
    correction = Correction(*terms)

    slope, bend = _typical_slope_and_bend(expected, u)
    has_larger_slope = np.sqrt((correction.slope**2).mean()) > 1.5 * bend + slope / 2
    has_larger_bend = np.abs(correction.bend.mean()) > bend + slope / 2
    return correction, bool(evidence > CLEAR_EVIDENCE and (has_larger_slope or has_larger_bend))


def _typical_slope_and_bend(expected: ExpectedLoss, u: Array) -> tuple[float, float]:
    """Return the size of the linear and the quadratic term of E f for one coordinate, from random mirrored points."""
    d = len(expected.centre)
    signs = np.where(expected.run.rng.uniform(_DIRECTIONS, d)[0] < 0.5, -1.0, 1.0)
    values = expected.at(np.vstack([np.zeros(d), signs, -signs]), u)
    forward, backward = np.split(values[1:], 2)
    slope = np.sqrt(((forward - backward) ** 2).mean() / (4 * d))
    return slope, np.abs(values[1:].mean() - values[0]) / d


def step_to_return_to(seen: DrawTable) -> int | None:
    """Return the number of the recent step with the lowest mean loss if the latest step is clearly worse, or None.

    Probes count too, as centres are few. But the centres must show half of the rise.
    """
    latest, steps = seen.steps.max(), [step for step in np.unique(seen.steps) if step > 0]
    losses = {step: seen.losses[seen.steps == step] for step in steps}
    if len(steps) < 3 or latest not in losses:
        return None
    variances = [values.var() * len(values) / max(1, len(values) - 1) for values in losses.values()]
    best = min(steps[-_RECENT_STEPS - 1 : -1], key=lambda step: losses[step].mean())
    now, then = seen.centre_losses(latest), seen.centre_losses(best)
    if not len(now) or not len(then):
        return None
    rise = losses[latest].mean() - losses[best].mean()
    error = np.sqrt(np.mean(variances[-_RECENT_STEPS:]) * 2 / len(losses[latest]))
    return int(best) if rise > _CLEAR_RISE * error and now.mean() - then.mean() > rise / 2 else None
