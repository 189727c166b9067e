"""A method as data that can be sent to a worker."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from zobench import limits
from zobench.core.method import OFFERS, Method
from zobench.errors import InputError, UserCodeError, ZobenchError, describe
from zobench.methods.gradient_method import GradientMethod
from zobench.methods.updates import GradientDescent


@dataclass(frozen=True, eq=False)
class MethodSpec:
    """Everything but μ and the step size, which may differ between the runs of a batch."""

    name: str
    load: Callable[[], Any]  # gives the class: an Estimator or a Method
    options: dict[str, Any]
    rule: GradientDescent | None  # for an Estimator

    def build(self, mu: Sequence[float] = (1.0,), step_size: Sequence[float] = (1.0,)) -> Method:
        target = self.load()
        try:
            built = target(**self.options)
        except ZobenchError:
            raise
        except Exception as error:
            raise UserCodeError(f"estimator {self.name} cannot be built: {describe(error)}") from error
        return built if self.rule is None else GradientMethod(built, self.rule, mu, step_size)

    def check_offers(self, offers: Sequence[str], problem: str) -> None:
        for need in self.build().needs:
            if need not in offers:
                raise InputError(
                    f"estimator {self.name} needs {OFFERS.get(need, need)}, which {problem} does not offer. "
                    "Choose another estimator."
                )

    def check_step_size(self, d: int, budget: int) -> None:
        samples = self.build().step_samples(d, budget)
        if samples > limits.STEP_SAMPLES or samples * d > limits.STEP_NUMBERS:
            raise InputError(
                f"a step of {self.name} takes {samples:,} samples in dimension {d:,}. The limits are "
                f"{limits.STEP_SAMPLES:,} samples a step, and {limits.STEP_NUMBERS:,} for samples × dimension. "
                "Lower estimator.N or estimator.m."
            )
