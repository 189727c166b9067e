"""A method as data that can be sent to a worker."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from zobench.core import limits
from zobench.core.live_settings import LiveSettings
from zobench.core.method import OFFERS, BaseMethod, PhasedMethod
from zobench.core.problem import BaseProblem
from zobench.errors import USER_FAULTS, InputError, UserCodeError, ZobenchError, describe
from zobench.methods.gradient_method import GradientMethod
from zobench.methods.solver import Solver, SolverMethod

if TYPE_CHECKING:
    from zobench.space.space import Space

INERTIA_SAMPLES = 40  # the fewest with which `hold=auto` measures the inertia


class Recipe(NamedTuple):
    """A function that loads a class, and the arguments to build it with. A user's class is loaded only where used."""

    load: Callable[[], Any]
    options: dict[str, Any]

    def build(self, what: str) -> Any:
        """Return an instance of the class. `what` names it if the constructor fails."""
        target = self.load()
        try:
            return target(**self.options)
        except ZobenchError:
            raise
        except USER_FAULTS as error:
            raise UserCodeError(f"{what} cannot be built: {describe(error)}") from error


@dataclass(frozen=True, eq=False)
class MethodSpec:
    """A description of a method that a worker can build, with all settings but μ and the step size.

    Those two may differ between the runs of a batch.
    """

    name: str
    estimator: Recipe  # of an Estimator, a Solver, a Method or a PhasedMethod
    rule: Recipe | None = None  # for an Estimator
    hold: int | str | None = 1  # None: the run chooses

    @property
    def fixed_hold(self) -> int:
        """How many times in a row each sample is deployed, or 1 if that is chosen during the run."""
        return self.hold if isinstance(self.hold, int) else 1

    def needs_study(self, problem: BaseProblem) -> bool:
        """True if the runs have phases, batches of fixed size or an order in time, which a plain `Descent`
        cannot do.
        """
        is_phased = isinstance(self.build(), PhasedMethod) or self.hold == "auto"
        return is_phased or problem.live_settings.has_time or bool(problem.batch)

    def build(self, mu: Sequence[float] = (1.0,), step_size: Sequence[float] = (1.0,)) -> BaseMethod:
        """Return the method, for runs with these μ and step sizes."""
        method = self.estimator.build(f"estimator {self.name}")
        if self.rule is not None:
            return GradientMethod(method, self.rule.build("the optimizer"), mu, step_size)
        return SolverMethod(method) if isinstance(method, Solver) else method

    def check_offers(self, offers: Sequence[str], hints: Mapping[str, str]) -> None:
        """Raise an `InputError` if the method needs something, such as ∇ₓf, that is not among the problem's `offers`.

        `hints` says how the user could provide each.
        """
        if lacking := [need for need in self.build().needs if need not in offers]:
            need = next((need for need in lacking if need not in hints), lacking[0])
            hint = f"{hints[need]}, or choose" if need in hints else "This problem cannot give that. Choose"
            raise InputError(
                f"estimator {self.name} needs {OFFERS.get(need, need)}. "
                f"{hint} one that needs only losses, such as auto."
            )

    def check_suits(self, d: int, space: "Space | None", live_settings: LiveSettings) -> None:
        """Raise an `InputError` if the method cannot handle the dimension, the increments, `max_change` or
        `max_loss`.
        """
        method, free = self.build(), int((space.span > 0).sum()) if space else d
        if (
            free > limits.SURROGATE_DIMENSION
            and isinstance(method, PhasedMethod)
            and method.uses_surrogate(live_settings)
        ):
            raise InputError(
                f"the surrogate takes at most {limits.SURROGATE_DIMENSION:,} coordinates, but {free:,} are free. "
                "Choose auto without max_change or a history, which need the surrogate, or fix coordinates by "
                "equal bounds."
            )
        if live_settings.max_change and self.hold == "auto":
            raise InputError("hold=auto cannot keep to max_change. Set hold to a number, or leave it out.")
        if live_settings.max_change and not isinstance(method, PhasedMethod):
            raise InputError(
                f"estimator {self.name} cannot keep to max_change, as it needs the very points that it asks for. "
                "Choose auto, surrogate or response."
            )
        if live_settings.max_loss and not isinstance(method, PhasedMethod):
            raise InputError(
                f"estimator {self.name} cannot keep to max_loss, as it leaves no rows to measure the cost with. "
                "Choose auto, surrogate or response."
            )
        if space and space.stepped.any() and getattr(method, "divides_by_offsets", False):
            raise InputError(
                f"estimator {self.name} cannot work with increments: it divides by the offsets of its probes, which "
                "rounding to the increments would change. Choose auto, surrogate or cma."
            )

    def cost_of(self, steps: int, d: int) -> int:
        """Return the number of samples that `steps` steps take, or raise if the method's steps have no fixed cost."""
        method = self.build()
        if not isinstance(method, GradientMethod) or not isinstance(self.hold, int):
            raise InputError(f"estimator {self.name} has no fixed cost a step. Set budget in place of steps.")
        return self.hold * method.cost_of(steps, d)

    def budget_fault(self, d: int, budget: int) -> str:
        """Return a message on why `budget` is too small, or "" if it is enough; raise if a step is too large for
        memory.
        """
        try:
            method, hold = self.build(), self.fixed_hold
            least = hold * int(method.least_budget(d))
            samples = hold * int(method.step_samples(d, budget // hold))
        except ZobenchError:
            raise
        except USER_FAULTS as error:
            raise UserCodeError(
                f"estimator {self.name} cannot count its points: {describe(error)}"
            ) from error
        if least < 1:
            raise InputError(f"a step of {self.name} must take at least 1 sample, but takes {least}.")
        if self.hold == "auto":
            least = 2 * max(least, INERTIA_SAMPLES)
        if budget < least:
            hint = ""
            if self.hold == "auto":
                hint = ", or set hold to a number"
            elif self._sizes():
                hint = f", or lower its {self._sizes()}"
            what = "one step of" if self.rule is None or least < 2 * samples else "the first steps of"
            return (
                f"budget={budget} is too small for {what} {self.name}, which takes {least:,} samples. "
                f"Raise the budget{hint}."
            )
        if samples > limits.STEP_SAMPLES or samples * d > limits.STEP_NUMBERS:
            sizes = f"its {self._sizes()}" if self._sizes() else "the budget or the dimension"
            raise InputError(
                f"a step of {self.name} takes {samples:,} samples in dimension {d:,}. The limits are "
                f"{limits.STEP_SAMPLES:,} samples a step, and {limits.STEP_NUMBERS:,} for samples × dimension. "
                f"Lower {sizes}."
            )
        return ""

    def _sizes(self) -> str:
        """Return the names of the settings that could be lowered to make a step cheaper, as text such as "N or m"."""
        values = self.estimator.options | {"hold": self.fixed_hold}
        keys = ("N", "m", "popsize", "c0_samples", "guide_samples", "hold")
        return " or ".join(key for key in keys if isinstance(values.get(key), int) and values[key] > 1)
