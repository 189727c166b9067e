"""The real world, where people make the samples: the keys of `zobench ask`."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, Self

from zobench.core.keys import omit_if_default
from zobench.core.problem import Instances
from zobench.errors import InputError
from zobench.provenance.sources import Code, locate
from zobench.simulators.problem import CostlyProblem, as_strings
from zobench.tables.cells import normalise


@dataclass(frozen=True, eq=False, kw_only=True)
class Deployment(CostlyProblem):
    """A problem without a simulator, whose samples people take and write into sheets.

    `loss` names f(x, ξ) as FILE.py:NAME. With it, the sheets ask for ξ, whose entries `draws` counts or names.
    """

    on_failure: Literal["raise", "skip", "avoid"] = "skip"
    loss: str | None = None
    draws: Any = None
    live: bool = omit_if_default(True)
    covariates: Any = omit_if_default(None)

    @cached_property
    def code(self) -> Code | None:
        """The loader of the user's loss, or None if there is none."""
        return None if self.loss is None else locate("problem.loss", self.loss, self.folders)

    @property
    def draw_names(self) -> tuple[str, ...]:
        """The sheet's columns for the entries of ξ. By default there is one for each coordinate."""
        if self.loss is None:
            return ()
        if isinstance(self.draws, int):
            return tuple(f"xi{i + 1}" for i in range(self.draws))
        named = [
            f"xi{i + 1}" if self.names is None else f"xi_{name}" for i, name in enumerate(self.coordinates)
        ]
        return tuple(as_strings(self.draws) or named)

    def resolve_keys(self) -> dict[str, Any]:
        """Raise for settings that do not fit a deployment, and return the values that replace the given ones in a run's
        id.
        """
        if self.draws is not None and self.loss is None:
            raise InputError("problem.draws needs the loss f(x, xi): set problem.loss=file.py:name.")
        if self.common_random_numbers or self.inertia:
            raise InputError(
                "common_random_numbers and inertia are for simulators. If people adapt slowly, set estimator.hold."
            )
        names = (
            "id",
            "round",
            "loss",
            "note",
            *self.coordinates,
            *self.draw_names,
            *self.live_settings.covariates,
        )
        if len(set(map(normalise, names))) < len(names):
            raise InputError(
                "problem.names, problem.draws and problem.covariates must differ from each other, "
                "and from id, round, loss and note."
            )
        return super().resolve_keys()

    @property
    def offer_hints(self) -> dict[str, str]:
        """The hint on how to supply the loss f(x, ξ), for when a method needs it."""
        return {"loss": "Add problem.loss=FILE.py:NAME"}

    @property
    def offers(self) -> tuple[str, ...]:
        """The names of the functions that a method may call: "loss" and "loss_gradient", as far as the user
        gave them.
        """
        if self.code is None:
            return ()
        return ("loss", "loss_gradient") if hasattr(self.code(), "loss_gradient") else ("loss",)

    @property
    def source(self) -> str:
        """The label for where the data comes from, which is always "observed"."""
        return "observed"

    @classmethod
    def instances(cls, problems: Sequence[Self], seeds: Sequence[int]) -> Instances:
        """Always raise, as a deployment has no simulator to draw samples from."""
        raise InputError("a deployment has no simulator. Run it with `zobench ask` and `zobench tell`.")
