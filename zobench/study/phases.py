"""A phase at work: a `Method` or a `Recommender`, with its state and its share of the run."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from zobench.core.arrays import Array
from zobench.core.findings import Findings
from zobench.core.method import Method, Observed, Query, Run
from zobench.core.saving import saveable
from zobench.methods.solver import SolverMethod
from zobench.optimizers.recommender import Answer, Evidence, Recommender
from zobench.study.failures import EDGE_TRIALS, EdgeSearch, Failures


@saveable
@dataclass(kw_only=True, eq=False)
class PhaseState:
    index: int  # in the plan
    x0: Array  # the answer of the phase before, (1, d)
    spent: int = 0  # the samples that it has heard of
    iteration: int = 0
    state: Any = None  # the method's or the recommender's, once it has begun
    answer: Answer | None = None  # a recommender's
    groups: Array | None = None  # of a method's open query
    failures: Failures | None = None
    edge: EdgeSearch | None = None


class Phase(ABC):
    """Its `run` begins where the phase does, and counts only the samples that reach it."""

    def __init__(self, actor: Any, whole: Run, kept: PhaseState) -> None:
        self.actor, self._kept, self.left = actor, kept, 0
        first = None if (kept.x0 == whole.x0).all() else whole.x0
        self.run = replace(whole, x0=kept.x0, first=first, spent=kept.spent, iteration=kept.iteration)

    @property
    def index(self) -> int:
        return self._kept.index

    @property
    def state(self) -> Any:
        return self._kept.state

    def state_to_save(self) -> PhaseState:
        return replace(self._kept, spent=self.run.spent, iteration=self.run.iteration)

    def offer(self, left: int) -> None:
        """The samples that it may still ask for."""
        self.left, self.run.budget = left, self.run.spent + left

    @abstractmethod
    def begin(self) -> None: ...

    @abstractmethod
    def ask(self) -> Query | None: ...

    @abstractmethod
    def tell(self, observed: Observed) -> None:
        """The samples have been taken from what it was offered."""

    @abstractmethod
    def revise(self, has_new_bounds: bool) -> None:
        """The bounds have changed, or else rows of earlier steps."""

    @abstractmethod
    def answer(self, is_final: bool) -> Array: ...

    @abstractmethod
    def estimated_loss(self) -> float:
        """Of the answer, or NaN."""

    def evidence(self) -> Evidence | None:
        """For its answer against x₀, if it brings any."""
        return None

    def stop_reason(self) -> str:
        return ""

    def findings(self) -> Findings:
        return Findings()


@cache
def _libraries() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401, as only libraries that are loaded are found

    return ThreadpoolController()


def _one_thread() -> Any:
    """More would change the last digits of a fit, and so the points."""
    return _libraries().limit(limits=1)


class RecommenderPhase(Phase):
    actor: Recommender[Any]

    def begin(self) -> None:
        self._kept.state = self.actor.init(self.run)
        self.revise(False)

    def ask(self) -> Query | None:
        with _one_thread():
            return self.actor.propose(self.run, self.state)

    def tell(self, observed: Observed) -> None:
        self.run.spent, self.run.iteration = self.run.spent + observed.losses.size, self.run.iteration + 1
        self.offer(self.left)
        self.revise(False)

    def revise(self, has_new_bounds: bool) -> None:
        with _one_thread():
            self._kept.answer = self.actor.answer(self.run, self.state)

    def answer(self, is_final: bool) -> Array:
        return self._kept.answer.x if self._kept.answer else self.run.x0

    def estimated_loss(self) -> float:
        return self._kept.answer.loss if self._kept.answer else math.nan

    def evidence(self) -> Evidence | None:
        return self._kept.answer.evidence if self._kept.answer else None

    def stop_reason(self) -> str:
        return self.actor.stop_reason(self.run, self.state)

    def findings(self) -> Findings:
        return Findings.from_dict(self.actor.findings(self.run, self.state))


class MethodPhase(Phase):
    """A method gets stand-ins for failed samples. If a point was not allowed, a bisection ends the phase."""

    actor: Method[Any]

    def __init__(self, actor: Any, whole: Run, kept: PhaseState, expects_edges: bool) -> None:
        """With `expects_edges`, it keeps track of allowed points even before the first forbidden one."""
        super().__init__(actor, whole, kept)
        self._expects_edges = expects_edges

    @property
    def _failures(self) -> Failures:
        assert self._kept.failures is not None
        return self._kept.failures

    def offer(self, left: int) -> None:
        super().offer(left)
        if self._kept.failures and len(self._failures.forbidden):
            self.run.budget -= min(EDGE_TRIALS, self.run.budget // 10)

    def begin(self) -> None:
        # A solver is restored by running it again, and must not see the rows that it has yet to ask for.
        is_solver = isinstance(self.actor, SolverMethod)
        self._kept.failures = (
            Failures(forbidden=self.run.x0[:0]) if is_solver else Failures.of(self.run.record)
        )
        self.offer(self.left)
        self._kept.state = self.actor.init(self.run)

    def ask(self) -> Query | None:
        kept, failures = self._kept, self._failures
        if kept.edge is None or self.left > kept.edge.left:
            kept.edge, query = None, self.actor.ask(self.run, self.state)
            if query is not None and query.samples <= self.left:
                kept.groups = query.group_numbers
                return query
            if not len(failures.forbidden) or failures.allowed is None:
                return None
            kept.edge = EdgeSearch(self.left, failures.allowed, self.answer(True).copy())
        return None if kept.edge.trial is None or self.left < 1 else Query(kept.edge.trial[:, None])

    def tell(self, observed: Observed) -> None:
        kept, failures, method, run = self._kept, self._failures, self.actor, self.run
        if kept.edge:
            kept.edge.tell(not np.isfinite(observed.losses).all(), failures)
            return
        assert kept.groups is not None
        heard = failures.imputed(observed, kept.groups, bool(method.needs), isinstance(method, SolverMethod))
        if heard is not None:
            run.spent += observed.losses.size
            self.offer(self.left)
            method.tell(run, self.state, heard)
        if (self._expects_edges or len(failures.forbidden)) and failures.is_stranded(
            observed, self.answer(False)
        ):
            method.retreat(self.state, run.x0 if failures.allowed is None else failures.allowed)

    def revise(self, has_new_bounds: bool) -> None:
        self.actor.revise(self.run, self.state, has_new_bounds)

    def answer(self, is_final: bool) -> Array:
        if self.state is None:
            return self.run.x0
        return self._kept.edge.allowed if self._kept.edge else self.actor.answer(self.state, is_final)

    def estimated_loss(self) -> float:
        return self.actor.estimated_loss(self.state) if self.run.spent else math.nan
