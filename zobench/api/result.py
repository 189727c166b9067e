"""What `minimize` and ask/tell return."""

import numpy as np
import pandas as pd
from scipy.optimize import OptimizeResult

from zobench.api.task import LoggedDescent
from zobench.core.arrays import Array
from zobench.core.problem import Simulator


class Result(OptimizeResult):
    """SciPy's result, with a trace.

    x: the decision. After divergence it is the last checkpoint before it.
    fun: the exact F(x) where the simulator has an `objective`. Otherwise the mean loss that the method
        last saw, at or around its iterate: a noisy guide that costs no samples.
    nfev, nit: the samples and the steps taken.
    success, status, message: status is 0 when the budget is spent, 1 after divergence, 2 while unfinished.
    trace: a row a checkpoint, with `samples`, `iteration`, `obj` (measured like `fun`) and `x`.
    """

    x: Array
    fun: float
    nfev: int
    nit: int
    success: bool
    status: int
    message: str
    trace: pd.DataFrame

    def __repr__(self) -> str:
        return repr(OptimizeResult({**self, "trace": f"{len(self.trace)} checkpoints"}))


_MESSAGES = (
    "The budget is spent.",
    "The run diverged. Lower step_size, set bounds, or check that the loss has a minimum.",
    "The run is not finished.",
)


def result_of(descent: LoggedDescent, is_done: bool, simulator: Simulator | None = None) -> Result:
    diverged_at = descent.diverged_at[0]
    kept = [each for each in descent.trace() if not diverged_at or each.samples < diverged_at]
    points = [checkpoint.x[0].copy() for checkpoint in kept]
    x = descent.method.output(descent.state)[0].copy() if is_done and not diverged_at else points[-1]
    exact = simulator.objective(np.array([[*points, x]])) if simulator else None
    values = descent.mean_losses()[: len(kept)] if exact is None else exact[0].tolist()
    columns = {
        "samples": [checkpoint.samples for checkpoint in kept],
        "iteration": [checkpoint.iteration for checkpoint in kept],
        "obj": values[: len(kept)],
        "x": points,
    }
    status = 1 if diverged_at else 0 if is_done else 2
    return Result(
        x=x,
        fun=values[-1],
        nfev=descent.run.spent,
        nit=descent.run.iteration,
        success=status == 0,
        status=status,
        message=_MESSAGES[status],
        trace=pd.DataFrame(columns),
    )
