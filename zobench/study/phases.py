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
    """All that is saved of the phase at work."""

    index: int  # in the plan
    x0: Array  # the answer of the phase before, (1, d)
    spent: int = 0  # the samples that it was told
    iteration: int = 0
    state: Any = None  # the method's or the recommender's, once it has begun
    answer: Answer | None = None  # a recommender's
    groups: Array | None = None  # of a method's open query
    failures: Failures | None = None
    edge: EdgeSearch | None = None


class Phase(ABC):
    """The common interface to a running phase, which wraps a method or a recommender, its `actor`.

    Its `run` begins where the phase does, and counts only the samples that reach it.
    """

    def __init__(self, actor: Any, whole: Run, kept: PhaseState) -> None:
        self.actor, self._kept, self.left = actor, kept, 0
        first = None if (kept.x0 == whole.x0).all() else whole.x0
        self.run = replace(whole, x0=kept.x0, first=first, spent=kept.spent, iteration=kept.iteration)

    @property
    def index(self) -> int:
        """The phase's position in the plan."""
        return self._kept.index

    @property
    def state(self) -> Any:
        """The state of the phase's method or recommender, or None before it has begun."""
        return self._kept.state

    def state_to_save(self) -> PhaseState:
        """Return the phase's state, with its counts up to date."""
        return replace(self._kept, spent=self.run.spent, iteration=self.run.iteration)

    def offer(self, left: int) -> None:
        """Set the number of samples that the phase may still ask for, and its budget to match."""
        self.left, self.run.budget = left, self.run.spent + left

    @abstractmethod
    def begin(self) -> None:
        """Create the initial state of the phase's method or recommender."""

    @abstractmethod
    def ask(self) -> Query | None:
        """Return the next step's query, or None if the phase has no use for the samples that are left."""

    @abstractmethod
    def tell(self, observed: Observed) -> None:
        """Update the phase with a step's samples. They have already been deducted from those on offer."""

    @abstractmethod
    def revise(self, has_new_bounds: bool) -> None:
        """Take in new bounds, or else a change to the rows of earlier steps."""

    @abstractmethod
    def answer(self, is_final: bool) -> Array:
        """Return the phase's best guess (1, d): the one for the trace or, if `is_final`, the one to end with."""

    @abstractmethod
    def estimated_loss(self) -> float:
        """Return the estimate of F at the phase's answer, or NaN."""

    def evidence(self) -> Evidence | None:
        """Return the phase's own evidence that its answer beats x₀, or None if it has none."""
        return None

    def stop_reason(self) -> str:
        """Return why the next phase should take over, or "" if it should not."""
        return ""

    def findings(self) -> Findings:
        """Return the figures and the message that the phase reports besides its answer; by default none."""
        return Findings()


@cache
def _thread_pools() -> ThreadpoolController:
    """Return the controller of the threads of NumPy's and SciPy's linear algebra."""
    import scipy.linalg  # noqa: F401, as only libraries that are loaded are found

    return ThreadpoolController()


def _one_thread() -> Any:
    """Return a context in which linear algebra uses one thread. More would change a fit's last digits."""
    return _thread_pools().limit(limits=1)


class RecommenderPhase(Phase):
    """A phase that runs a recommender, which computes its answer anew from the whole record after each step."""

    actor: Recommender[Any]

    def begin(self) -> None:
        """Create the recommender's initial state, and compute its first answer."""
        self._kept.state = self.actor.init(self.run)
        self.revise(has_new_bounds=False)

    def ask(self) -> Query | None:
        """Return the query that the recommender proposes next, or None if it has none."""
        with _one_thread():
            return self.actor.propose(self.run, self.state)

    def tell(self, observed: Observed) -> None:
        """Count the step and its samples, and recompute the recommender's answer from the record."""
        self.run.spent += observed.losses.size
        self.run.iteration += 1
        self.offer(self.left)
        self.revise(has_new_bounds=False)

    def revise(self, has_new_bounds: bool) -> None:
        """Recompute the recommender's answer from the record, whether or not the bounds are new."""
        with _one_thread():
            self._kept.answer = self.actor.answer(self.run, self.state)

    def answer(self, is_final: bool) -> Array:
        """Return the recommender's latest answer (1, d), or the phase's start before it has one."""
        return self._kept.answer.x if self._kept.answer else self.run.x0

    def estimated_loss(self) -> float:
        """Return the recommender's estimate of F at its latest answer, or NaN before it has one."""
        return self._kept.answer.loss if self._kept.answer else math.nan

    def evidence(self) -> Evidence | None:
        """Return the recommender's evidence that its latest answer beats x₀, or None."""
        return self._kept.answer.evidence if self._kept.answer else None

    def stop_reason(self) -> str:
        """Return the recommender's reason for the next phase to take over, or ""."""
        return self.actor.stop_reason(self.run, self.state)

    def findings(self) -> Findings:
        """Return the figures and the message that the recommender reports besides its answer."""
        return self.actor.findings(self.run, self.state)


class MethodPhase(Phase):
    """A phase that runs a step-by-step method, and gives it made-up values in place of failed samples.

    If a point was not allowed, a bisection to an allowed answer ends the phase.
    """

    actor: Method[Any]

    def __init__(self, actor: Any, whole: Run, kept: PhaseState, expects_edges: bool) -> None:
        """With `expects_edges`, it keeps track of allowed points even before the first forbidden one."""
        super().__init__(actor, whole, kept)
        self._expects_edges = expects_edges

    @property
    def _failures(self) -> Failures:
        """The phase's memory of failed samples, which exists once it has begun."""
        assert self._kept.failures is not None
        return self._kept.failures

    def offer(self, left: int) -> None:
        """Set how many samples the phase may still ask for; if a point was not allowed, reserve a few of them for the
        final search for an allowed answer.
        """
        super().offer(left)
        if self._kept.failures and len(self._failures.forbidden):
            self.run.budget -= min(EDGE_TRIALS, self.run.budget // 10)

    def begin(self) -> None:
        """Create the method's initial state, and its memory of failed samples."""
        # A solver is restored by running it again, and must not see the rows that it has yet to ask for.
        is_solver = isinstance(self.actor, SolverMethod)
        self._kept.failures = (
            Failures(forbidden=self.run.x0[:0]) if is_solver else Failures.from_record(self.run.record)
        )
        self.offer(self.left)
        self._kept.state = self.actor.init(self.run)

    def ask(self) -> Query | None:
        """Return the method's next query; after its last, one of the search for an allowed answer if needed; or else
        None.
        """
        kept, failures = self._kept, self._failures
        if kept.edge is None or self.left > kept.edge.left:
            kept.edge = None
            query = self.actor.ask(self.run, self.state)
            if query is not None and query.samples <= self.left:
                kept.groups = query.group_numbers
                return query
            if not len(failures.forbidden) or failures.allowed is None:
                return None
            kept.edge = EdgeSearch(self.left, failures.allowed, self.answer(is_final=True).copy())
        return None if kept.edge.trial is None or self.left < 1 else Query(kept.edge.trial[:, None])

    def tell(self, observed: Observed) -> None:
        """Pass a step's samples to the method, with failed ones replaced, or to the final search for an allowed answer.

        A method whose latest points were all not allowed is moved back to an allowed one.
        """
        kept, failures, method, run = self._kept, self._failures, self.actor, self.run
        if kept.edge:
            kept.edge.tell(not np.isfinite(observed.losses).all(), failures)
            return
        assert kept.groups is not None
        told = failures.impute(
            observed,
            kept.groups,
            reads_points=bool(method.needs),
            must_be_told=isinstance(method, SolverMethod),
        )
        if told is not None:
            run.spent += observed.losses.size
            self.offer(self.left)
            method.tell(run, self.state, told)
        tracks_allowed_points = self._expects_edges or len(failures.forbidden)
        if tracks_allowed_points and failures.track_allowed(observed, self.answer(is_final=False)):
            method.retreat(self.state, run.x0 if failures.allowed is None else failures.allowed)

    def revise(self, has_new_bounds: bool) -> None:
        """Have the method take in new bounds, or else a change to the rows of earlier steps."""
        self.actor.revise(self.run, self.state, has_new_bounds)

    def answer(self, is_final: bool) -> Array:
        """Return the method's best guess (1, d), or the allowed point that the final bisection has reached once that
        has begun.
        """
        if self.state is None:
            return self.run.x0
        return self._kept.edge.allowed if self._kept.edge else self.actor.answer(self.state, is_final)

    def estimated_loss(self) -> float:
        """Return the method's estimate of F at its answer, or NaN before its first sample."""
        return self.actor.estimated_loss(self.state) if self.run.spent else math.nan
