"""What a recommender is: a method that is a function of the record."""

import math
from abc import abstractmethod
from typing import Any, Generic, NamedTuple, TypeVar

from zobench.core.arrays import Array
from zobench.core.method import Budgeted, Query, Run
from zobench.core.saving import saveable

S = TypeVar("S")


@saveable
class Answer(NamedTuple):
    x: Array  # (1, d)
    loss: float = math.nan  # the estimate of F there, if there is one


class Recommender(Budgeted, Generic[S]):
    """It is never told anything: it reads `run.record`, whoever chose the points and in whatever order they came.

    So moved points, corrections and added rows count like any others. It makes one run at a time, and its state
    is small, such as a centre and a width. Mark the state's class as `saveable`.
    """

    gives_verdict = False  # True: its findings say whether it beats x₀, so no samples go to a comparison

    @abstractmethod
    def init(self, run: Run) -> S: ...

    @abstractmethod
    def propose(self, run: Run, state: S) -> Query | None:
        """The next points, in whole rounds of `run.batch`; or None when the rest of the budget is of no use."""

    @abstractmethod
    def answer(self, run: Run, state: S) -> Answer:
        """Called once after each step, which `run.iteration` counts, and after each change of the record or space."""

    def resignation(self, run: Run, state: S) -> str:
        """Why the next phase should go on from its answer, if it should. It is asked before each step."""
        return ""

    def left_out(self, run: Run) -> dict[int, int]:
        """The rows that it does not learn from, each with the coordinate that looks mistyped."""
        return {}

    def findings(self, run: Run, state: S) -> dict[str, Any]:
        """Figures by name, a sentence under "message", and more under "fit"."""
        return {}
