"""The phases of a study's run, as a flat list such as [surrogate, gradient search, comparison]."""

from dataclasses import replace
from typing import Any, NamedTuple

from zobench.core.method import BaseMethod, PhasedMethod, Run
from zobench.methods.spec import MethodSpec
from zobench.optimizers.comparison import Comparison
from zobench.study.inertia import MeasureInertia


class PhasePlan(NamedTuple):
    """The phases that a method works through, and the comparison with x₀ that may end them.

    Each phase works until it gives a reason to stop. When one has no more to ask, the comparison follows.
    """

    method: BaseMethod  # as the user chose it
    phases: list[Any]  # methods and recommenders
    comparison: Comparison | None
    hold: int  # the times that each point is deployed, until the inertia is measured
    may_hold: bool = False  # the user has left it open, so the first phase runs only if inertia shows


def plan_phases(spec: MethodSpec, run: Run, mu: float, step_size: float) -> PhasePlan:
    """Build the method, and return the `PhasePlan` of its phases.

    Unless `hold` is a number, the first measures the inertia.
    """
    method, hold = spec.build([mu], [step_size]), spec.fixed_hold
    phases: list[Any] = (
        method.phases(replace(run, budget=run.budget // hold))
        if isinstance(method, PhasedMethod)
        else [method]
    )
    comparison = phases.pop() if isinstance(phases[-1], Comparison) else None
    if spec.hold in ("auto", None):
        phases.insert(0, MeasureInertia(method.least_budget(run.x0.shape[1])))
    return PhasePlan(method, phases, comparison, hold, spec.hold is None)
