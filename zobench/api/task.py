"""What `minimize` and ask/tell share: checked arguments, and the log of the losses seen."""

from typing import Any

import numpy as np

from zobench import checks, limits
from zobench.api.choice import Choice, check_fits
from zobench.core.arrays import Array, Box, box_around, vector
from zobench.core.descent import Descent, checkpoint_marks
from zobench.core.method import Known, Observed, Query, Run
from zobench.core.streams import Streams
from zobench.errors import InputError

_CHECKPOINTS = 50


def start_and_box(x0: Any, bounds: Any) -> tuple[Array, Box | None]:
    start = vector("x0", np.asarray(x0, dtype=object), None)
    if bounds is None:
        return start, None
    if hasattr(bounds, "lb"):  # SciPy's Bounds
        bounds = np.column_stack([bounds.lb, bounds.ub])
    pairs = np.asarray(bounds, dtype=object)
    if pairs.shape not in ((2,), (1, 2), (len(start), 2)):
        raise InputError(
            f"bounds must be one (low, high) pair, or a pair for each of the {len(start)} coordinates. "
            "None in a pair is no bound."
        )
    lower, upper = np.broadcast_to(pairs, (len(start), 2)).T.tolist()
    return start, box_around(start, lower, upper, prefix="")


def checked_budget_and_seed(budget: Any, seed: Any) -> tuple[int, int]:
    return (
        checks.integer("budget", budget, least=1, most=limits.BUDGET),
        checks.integer("seed", seed, least=0, most=limits.SEED),
    )


class LoggedDescent(Descent):
    """One run, which notes a loss at each checkpoint: the method's estimate, or the mean seen since the last."""

    def __init__(
        self, choice: Choice, x0: Array, box: Box | None, budget: int, seed: int, known: Known
    ) -> None:
        check_fits(choice, len(x0), budget)
        run = Run(x0[None], budget, box, known, Streams([seed], "directions"))
        super().__init__(choice.build(), run, checkpoint_marks(budget, _CHECKPOINTS))
        self.seen = [[0.0, 0]]  # a sum and a count for each checkpoint; the start has none

    def ask(self) -> Query | None:
        if len(self.seen) == len(self.checkpoints):
            self.seen.append([0.0, 0])
        return super().ask()

    def tell(self, observed: Observed) -> None:
        super().tell(observed)
        if (estimate := self.method.estimated_loss(self.state)) is not None:
            self.seen[-1] = [float(estimate[0]), 1]
        else:
            self.seen[-1][0] += float(observed.losses.sum())
            self.seen[-1][1] += observed.losses.size

    def mean_losses(self) -> list[float]:
        """One for each entry of `trace()`."""
        return [total / count if count else np.nan for total, count in self.seen[: len(self.trace())]]
