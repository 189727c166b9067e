"""What `minimize` and ask/tell return."""

import contextlib

import numpy as np
import pandas as pd
from scipy.optimize import OptimizeResult

from zobench.core.arrays import Array
from zobench.core.descent import diagnostics_of
from zobench.core.problem import Instances
from zobench.errors import ZobenchError
from zobench.study.study import Study
from zobench.study.study_status import CONCLUDED, status_of


class Result(OptimizeResult):
    """The outcome of `minimize` or of `Optimizer.result`: SciPy's `OptimizeResult`, with a trace.

    It is also a dict. A method may add figures of its own.

    Attributes
    ----------
    x : ndarray, (d,)
        The answer. After divergence it is the last checkpoint before it.
    candidate : ndarray, (d,)
        The method's best guess. It is x, unless x0 is kept because the samples do not favour the guess enough.
    fun : float
        The exact F(x) if the simulator has an `objective`. Otherwise the mean loss that the method last saw, at or
        around its iterate: a noisy guide that costs no samples.
    nfev, nit, failures : int
        The numbers of samples, of steps, and of samples that failed.
    success : bool
        True if `status` is 0 or 5.
    status : int
        0 when the budget is spent or `maxiter` reached, 1 after divergence, 2 while unfinished, 3 when nearly all
        samples failed, 4 after `max_time`, 5 when a live trial ended as it was losing,
        and 99 when the callback stopped the run.
    message : str
        The status in words, with anything else that the method has to say.
    improved : bool or None
        Whether the samples show that x beats x0. None if the method does not check.
    gain, gain_low, gain_high : float
        By how much x beats x0, and the 95% interval of that. They are there only if the method has compared the two.
        If x0 is kept they are 0, and `candidate_gain`, `candidate_gain_low` and `candidate_gain_high` are the guess's.
    seed : int
        The seed with which the run can be repeated.
    trace : DataFrame
        A row for each checkpoint, with `samples`, `iteration`, `obj` (measured like `fun`) and `x`.

    Examples
    --------
    >>> import zobench
    >>> result = zobench.minimize(lambda x, rng: (x[0] - 3) ** 2 + rng.normal(), [0.0], budget=500)
    >>> result.x.round().tolist(), result.success, result.improved
    ([3.0], True, True)
    >>> result.trace.x[0].tolist()
    [0.0]
    """

    x: Array
    candidate: Array
    fun: float
    nfev: int
    nit: int
    failures: int
    success: bool
    status: int
    message: str
    improved: bool | None
    seed: int
    trace: pd.DataFrame

    def __repr__(self) -> str:
        """Show it as SciPy does, without the bulky trace and fit."""
        shown = {key: value for key, value in self.items() if key != "fit"}
        return repr(OptimizeResult({**shown, "trace": f"{len(self.trace)} checkpoints"}))


def result_of(
    study: Study, status: int | None = None, instances: Instances | None = None, is_at_maxiter: bool = False
) -> Result:
    """Return the study's answer so far as a `Result`.

    `status` says why it has stopped, if the study cannot know. `instances` may know the exact F.
    """
    status, x, checkpoints, losses, findings, message = status_of(study, status, is_at_maxiter)
    points, fun = [checkpoint.x[0].copy() for checkpoint in checkpoints], losses[-1]
    with contextlib.suppress(ZobenchError):  # a failure in measuring the answer must not discard it
        if instances and (exact := instances.objective(np.array([[*points, x]]))) is not None:
            *losses, fun = (study.task.sign * exact[0]).tolist()
    columns = {
        "samples": [checkpoint.samples for checkpoint in checkpoints],
        "iteration": [checkpoint.iteration for checkpoint in checkpoints],
        "obj": losses,
        **{name: values[0] for name, values in diagnostics_of(checkpoints).items()},
        "x": points,
    }
    return Result(
        {"improved": None} | findings.to_dict(),
        x=x,
        candidate=np.array(findings.figures.get("candidate", x)),
        fun=fun,
        nfev=study.spent,
        nit=study.scheduler.run.iteration,
        failures=study.record.failures,
        success=status in CONCLUDED,
        status=status,
        message=message,
        seed=study.task.seed,
        trace=pd.DataFrame(columns),
    )
