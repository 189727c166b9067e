"""What the guards share."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeVar

from zobench.core.arrays import Array
from zobench.core.method import Known, Method, Observed, Run, State

if TYPE_CHECKING:
    from zobench.space.space import Space


@dataclass(kw_only=True, eq=False)
class AroundState(State):
    """x is where the inner method starts."""

    inner: Any = None  # its state, once it has begun


A = TypeVar("A", bound=AroundState)


class Around(Method[A]):
    """The inner method sees a run of its own, with only the samples that reach it."""

    def __init__(self, inner: Method[Any]) -> None:
        self.inner, self.needs, self.lockstep = inner, inner.needs, self.lockstep and inner.lockstep
        self.fits_record, self.sizes_steps = inner.fits_record, inner.sizes_steps
        self.needs_record = self.needs_record or inner.needs_record
        self.has_plain_state, self.hears_every_answer = inner.has_plain_state, inner.hears_every_answer

    @abstractmethod
    def view(self, run: Run, state: A) -> Run: ...

    def pass_on(self, run: Run, state: A, observed: Observed) -> None:
        view = self.view(run, state)
        before = run.iteration - view.iteration
        self.inner.tell(view, state.inner, observed)
        run.iteration = before + view.iteration

    def least_budget(self, d: int) -> int:
        return self.inner.least_budget(d)

    def step_samples(self, d: int, budget: int) -> int:
        return self.inner.step_samples(d, budget)

    def misfit(self, space: "Space") -> str:
        return self.inner.misfit(space)

    def at_work(self, state: A) -> tuple[Method[Any], Any]:
        return self.inner.at_work(state.inner) if state.inner else (self, state)

    def current(self, state: A) -> Array:
        return self.inner.current(state.inner) if state.inner else state.x

    def output(self, state: A) -> Array:
        return self.inner.output(state.inner) if state.inner else state.x

    def estimated_loss(self, state: A) -> Array | None:
        return self.inner.estimated_loss(state.inner) if state.inner else None

    def reads_draws(self, known: Known) -> bool:
        return self.inner.reads_draws(known)

    def revise(self, run: Run, state: A, has_new_bounds: bool) -> None:
        state.x = run.project(state.x)
        if state.inner:
            self.inner.revise(self.view(run, state), state.inner, has_new_bounds)

    def findings(self, run: Run, state: A, r: int) -> dict[str, Any]:
        return self.inner.findings(self.view(run, state), state.inner, r) if state.inner else {}
