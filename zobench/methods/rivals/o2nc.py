"""The online-to-nonconvex conversion, after Cutkosky, Mehta and Orabona (2023)."""

from dataclasses import dataclass

import numpy as np

from zobench import Step, UpdateRule
from zobench.core.arrays import Array, Arrays
from zobench.core.keys import Positive


@dataclass(frozen=True, kw_only=True)
class O2NC(UpdateRule):
    """An update rule that learns its move δ from the gradient estimates g: δ ← δ − ηg, and x ← x + δ.

    δ is cut to the length `max_move`.
    The next g is estimated at a uniform point of that move.
    """

    max_move: Positive = 0.03

    def estimate_at(self, step: Step) -> Array:
        """Return a uniformly random point on the last move, and store the step size for `direction`."""
        step.state["loop/eta"] = np.maximum(step.step_size[:, 0], 1e-300)  # a schedule may reach 0
        move = step.state.setdefault("loop/move", np.zeros_like(step.x[:, 0]))
        return step.x - step.rng.uniform(1, 1) * move[:, None]

    def direction(self, g: Array, t: int, state: Arrays) -> Array:
        """Update the stored move by the gradient estimate g, and return the direction that makes x take that move."""
        move = state["loop/move"] - state["loop/eta"] * g
        state["loop/move"] = move / np.maximum(1, np.sqrt(np.vecdot(move, move)) / self.max_move)[:, None]
        return -state["loop/move"] / state["loop/eta"]
