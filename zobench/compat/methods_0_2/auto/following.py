"""Where ∇ₓf is known, `auto` first follows it. That ignores how the distribution moves, but costs little."""

import copy

import numpy as np

from zobench.compat.methods_0_2.auto import incumbent, opening
from zobench.compat.methods_0_2.auto.constants import Constants
from zobench.compat.methods_0_2.auto.search import TINY, Search, clip, mean, rms, variance
from zobench.compat.methods_0_2.method import Run
from zobench.core.arrays import Array

_SHARE = 0.35  # of the budget, at most
_PATIENCE = 8  # steps after which the losses must have begun to fall


def learn(search: Search, run: Run, losses: Array, gradients: Array, constants: Constants) -> None:
    """Rule *follow*: AdaGrad's step on the mean of ∇ₓf, in units of x₀.

    It ends when the losses rise (∇ₓf misleads), when they have never fallen, when x rests, or with its share
    of the budget. Unless it misled, its average becomes the answer that the probing has to beat.
    """
    search.noise = search.noise + (variance(losses) - search.noise) / 2
    search.common_noise = search.common_noise if run.is_common else search.noise
    weight = 5 / (search.steps + 5)
    latest = copy.copy(search)
    incumbent.note(latest, losses, 1.0)
    incumbent.keep_best(latest, search.x)
    search.best, search.best_level, search.best_doubt = latest.best, latest.best_level, latest.best_doubt
    incumbent.note(search, losses, weight)
    search.long_level, search.long_doubt = search.level, search.doubt

    g = search.unit * mean(gradients)[:, 0] / search.loss_unit
    search.squares = search.squares + mean(g * g)
    move = clip(g / np.sqrt(search.squares + TINY), -1.5, 1.5)
    search.average = run.project(search.average + weight * (search.x - search.average))
    search.x = run.project(search.x - constants.following_stride * search.unit * move)
    search.steps = search.steps + 1

    gain = -incumbent.errors_above(search, search.start_level, search.start_doubt)
    rise = incumbent.errors_above(latest, search.best_level, search.best_doubt)
    search.age = (search.age + 1) * (rise > 3 + np.log(search.steps))  # one rise may be an overshoot
    misleads = (search.age > 1) | ((search.steps > _PATIENCE) & (gain < 0))
    rests = ~misleads & ((rms(move) < 0.02) | (run.spent > _SHARE * run.budget))
    if (misleads | rests).any():
        ended = copy.copy(search)
        for name, own in (("", "average"), ("_level", "level"), ("_doubt", "doubt")):
            for role in ("best", "anchor"):
                setattr(
                    ended, role + name, np.where(rests, getattr(search, own), getattr(search, role + name))
                )
        opening.begin(ended, run, constants)
        search.take(ended, misleads | rests)
