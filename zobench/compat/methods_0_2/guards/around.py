"""What the guards share."""

from abc import abstractmethod
from dataclasses import replace
from typing import Any

from zobench.compat.methods_0_2.method import KnownFunctions, Method, Observed, Run, State
from zobench.core.arrays import Array


class Around(Method):
    """The inner method sees a run of its own, with only the samples that reach it. The state is shared."""

    def __init__(self, inner: Method) -> None:
        self.inner, self.needs, self.lockstep = inner, inner.needs, inner.lockstep
        self.has_plain_state, self.hears_every_answer = inner.has_plain_state, inner.hears_every_answer

    @abstractmethod
    def share(self, samples: int, state: State) -> int:
        """How many of these samples, counted from the start, are the inner method's."""

    def view(self, run: Run, state: State) -> Run:
        return replace(run, budget=self.share(run.budget, state), spent=self.share(run.spent, state))

    def pass_on(self, run: Run, state: State, observed: Observed) -> None:
        view = self.view(run, state)
        self.inner.tell(view, state, observed)
        run.iteration = view.iteration

    def least_budget(self, d: int) -> int:
        return self.inner.least_budget(d)

    def step_samples(self, d: int, budget: int) -> int:
        return self.inner.step_samples(d, budget)

    def current(self, state: State) -> Array:
        return self.inner.current(state)

    def output(self, state: State) -> Array:
        return self.inner.output(state)

    def estimated_loss(self, state: State) -> Array | None:
        return self.inner.estimated_loss(state)

    def reads_draws(self, known: KnownFunctions) -> bool:
        return self.inner.reads_draws(known)

    def findings(self, state: State, r: int) -> dict[str, Any]:
        return self.inner.findings(state, r)
