"""What a method is, and all that it may know."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

from zobench.core.arrays import Array
from zobench.core.method import KnownFunctions, Observed, Query
from zobench.core.streams import Streams
from zobench.space.space import Space as Box

X = "loop/x"  # the key of the iterate, (R, d), in every method's state

State = dict[str, Array]
__all__ = ["Box", "KnownFunctions", "Method", "Observed", "Past", "Query", "Run", "State", "X"]


class Past(NamedTuple):
    """Decisions and their draws from before the run, which cost it nothing."""

    points: Array  # (n, d)
    draws: Array  # (n, k)


@dataclass(eq=False)
class Run:
    """What a method is told about the R runs that it advances."""

    x0: Array  # (R, d)
    budget: int
    box: Box | None
    known: KnownFunctions
    rng: Streams
    spent: int = 0
    iteration: int = 0
    is_common: bool = False  # whether the points of a group get common random numbers

    def project(self, x: Array) -> Array:
        return x if self.box is None else self.box.clip(x)


class Method(ABC):
    """Asks for points and learns from their losses. All that changes lives in the state, X among it."""

    needs: tuple[str, ...] = ()  # keys of OFFERS
    lockstep = True  # False: one run at a time
    has_plain_state = True  # False: more than arrays, so it is restored by telling it everything again
    hears_every_answer = False  # True: it cannot be asked again before it was told

    @abstractmethod
    def least_budget(self, d: int) -> int:
        """The fewest samples that it can do its work with."""

    def step_samples(self, d: int, budget: int) -> int:
        """The most samples that are held at once."""
        return self.least_budget(d)

    def init(self, run: Run) -> State:
        return {X: run.x0.copy()}

    @abstractmethod
    def ask(self, run: Run, state: State) -> Query | None:
        """The next query, or None when the rest of the budget is of no use."""

    @abstractmethod
    def tell(self, run: Run, state: State, observed: Observed) -> None:
        """Update the state, and add one to `run.iteration` if this was a step."""

    def current(self, state: State) -> Array:
        """The decision that traces follow, (R, d)."""
        return state[X]

    def output(self, state: State) -> Array:
        """The decision that the run returns, (R, d)."""
        return self.current(state)

    def estimated_loss(self, state: State) -> Array | None:
        """The method's own estimate of F at `current`, (R,), if it keeps one."""
        return None

    def reads_draws(self, known: KnownFunctions) -> bool:
        return bool(self.needs)

    def retreat(self, run: Run, state: State, allowed: Array) -> None:
        """No point of the last query was allowed, and this one, (1, d), was."""
        state[X] = (state[X] + allowed) / 2

    def findings(self, state: State, r: int) -> dict[str, Any]:
        """What it has to say of run r: figures by name, a sentence under "message", and more under "fit"."""
        return {}
