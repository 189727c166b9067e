"""What a problem is: settings (`Problem`), and R instances of them that can be sampled (`Simulator`)."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, Self

from zobench.core.arrays import Array, Box
from zobench.core.streams import Streams


class Simulator(ABC):
    """Points x have shape (R, K, d), and draws ξ have shape (R, K, m, ...)."""

    @abstractmethod
    def draw(self, x: Array, m: int, rng: Streams) -> Array:
        """m independent draws ξ ~ D(x) at each point."""

    @abstractmethod
    def loss(self, x: Array, draws: Array) -> Array:
        """f(x, ξ), (R, K, m)."""

    def loss_gradient(self, x: Array, draws: Array) -> Array:
        """∇ₓf(x, ξ), (R, K, m, d), where the problem offers it."""
        raise NotImplementedError

    def sample(self, x: Array, m: int, rng: Streams) -> tuple[Array, Array | None]:
        """Losses of fresh draws, and those draws if the problem shows them."""
        draws = self.draw(x, m, rng)
        return self.loss(x, draws), draws

    def objective(self, x: Array) -> Array | None:
        """The exact F, (R, K), or None if it is not known."""
        return None

    def objective_gradient(self, x: Array) -> Array | None:
        """The exact ∇F, (R, K, d), or None if it is not known."""
        return None

    def trace_metrics(self, x: Array, objective: Array) -> dict[str, Array]:
        """Figures that traces carry beside F, each (R, K)."""
        return {}

    def metrics(self, x: Array, objective: Array) -> dict[str, Array]:
        """Figures of the output, each (R, K)."""
        return self.trace_metrics(x, objective)


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem(ABC):
    kind: ClassVar[str]
    lockstep: ClassVar[bool] = True  # False: a batch is one run

    x0: Array  # (d,)
    box: Box | None = None
    source: str = ""  # where the data comes from, for labels
    checksums: dict[str, str] = field(default_factory=dict)  # of the files that results depend on

    @property
    def dimension(self) -> int:
        return len(self.x0)

    @property
    def offers(self) -> tuple[str, ...]:
        return ("loss", "loss_gradient")

    @property
    def tuning_metrics(self) -> tuple[str, ...]:
        """What a sweep may select on. Lower is better."""
        return ("obj", "obj_sampled")

    @property
    def shape(self) -> Hashable | None:
        """Problems of one class and shape can share a simulator. None: only with itself."""
        return None

    @classmethod
    @abstractmethod
    def simulator(cls, problems: Sequence[Self], seeds: Sequence[int]) -> Simulator:
        """One instance a run: that of `problems[r]` for `seeds[r]`."""
