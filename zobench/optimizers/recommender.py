"""What a recommender is: a method that is a function of the record."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, Generic, NamedTuple, TypeVar

from zobench.core.arrays import Array
from zobench.core.findings import Findings
from zobench.core.method import BaseMethod, Query, Run
from zobench.core.saving import saveable

S = TypeVar("S")


@saveable
class Evidence(NamedTuple):
    """The estimated gain of a candidate over x₀, with its 95% interval and the mean loss at each.

    A figure that they do not tell is NaN.
    """

    gain: float = math.nan  # the fall in the mean loss
    low: float = math.nan  # this and the next are its 95% interval
    high: float = math.nan
    at_candidate: float = math.nan  # this and the next are estimates of F
    at_start: float = math.nan
    weakness: str = "the difference is within the noise"  # why it is no proof, if it is none
    note: str = ""  # sentences to add in any case
    figures: Sequence[tuple[str, Any]] = ()  # more findings, by name


@saveable
class Answer(NamedTuple):
    """A method's best point so far, with its estimated loss.

    The verdict then sets it against x₀.
    """

    x: Array  # (1, d)
    loss: float = math.nan  # the estimate of F there, if there is one
    evidence: Evidence | None = None  # from a recommender that `brings_evidence`


class Slip(NamedTuple):
    """The place of a value that looks mistyped in a row of the record: an entry of the draw or of the point."""

    is_draw: bool  # or else it is in the point
    entry: int


class Recommender(BaseMethod, Generic[S]):
    """A method that proposes points and gives an answer by reading `run.record`.

    It is never told anything, so it does not matter who chose the points or in what order they came: moved points,
    corrections and added rows count like any others. It makes one run at a time, and its state is small, such as a
    centre and a width. Mark the state's class as `saveable`.
    """

    brings_evidence = False  # True: its answers do, so no samples go to a comparison with x₀

    @abstractmethod
    def init(self, run: Run) -> S:
        """Return the state at x₀."""

    @abstractmethod
    def propose(self, run: Run, state: S) -> Query | None:
        """Return the next points, in whole rounds of `run.batch`, or None when the rest of the budget is of no use."""

    @abstractmethod
    def answer(self, run: Run, state: S) -> Answer:
        """Update the state from the record, and return the best guess so far.

        It is called once after each step, which `run.iteration` counts, and after each change of the record or
        space.
        """

    def stop_reason(self, run: Run, state: S) -> str:
        """Return why this phase should end and hand its answer to the next one, or "" if it should go on.

        It is asked before each step.
        """
        return ""

    def left_out(self, run: Run) -> dict[int, Slip]:
        """Return the rows that the method ignores as mistyped, each with the suspect value's place; by default none."""
        return {}

    def findings(self, run: Run, state: S) -> Findings:
        """Return the figures and the message that the method reports besides its answer; by default none."""
        return Findings()
