"""The search of `auto` that follows ∇ₓf: repeated gradient descent with AdaGrad's step size."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from zobench.core.arrays import Array
from zobench.core.method import Observed, Run
from zobench.methods.auto_search import TINY, Search, averaged, unit_of

_STRIDE = 0.5  # of the first move, in units of x₀


@dataclass(kw_only=True)
class Following(Search):
    unit: Array
    squares: Array  # the sum of the mean squares of all its gradients

    @classmethod
    def start(cls, run: Run) -> Self:
        zero = np.zeros((len(run.x0), 1))
        zeros = dict.fromkeys(("noise", "steps", "squares"), zero)
        return cls(x=run.x0, average=run.x0, level=zero + np.inf, unit=unit_of(run), **zeros)

    def learn(self, run: Run, observed: Observed) -> None:
        assert observed.draws is not None
        g = self.unit * run.known.loss_gradient(observed.points, observed.draws).mean(axis=(1, 2))
        self.squares = self.squares + (g * g).mean(axis=1, keepdims=True)
        self.x = run.project(self.x - _STRIDE * self.unit * g / np.sqrt(self.squares + TINY))
        self.average = run.project(averaged(self.average, self.x, self.steps))
        self.noise = averaged(self.noise, observed.losses.std(axis=1), self.steps)
        self.note_level(observed.losses[..., 0])
