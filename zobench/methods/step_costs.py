"""How many samples some steps take, and how many steps some samples pay for."""

from bisect import bisect_right
from numbers import Integral
from typing import Any

from zobench.core import limits
from zobench.errors import InputError, UserCodeError
from zobench.methods.calls import call_user_code
from zobench.methods.estimator import Estimator


class StepCosts:
    """Counts what an estimator's steps cost, in rows, which are deployments of a point.

    Each sample is deployed `hold` times, and each step is filled up to whole rounds of `batch` rows. A step that opens
    with draws at x is two queries, and each is filled up by itself.
    """

    def __init__(self, estimator: Estimator, d: int, hold: int = 1, batch: int = 1) -> None:
        self._estimator, self._d, self._hold, self._batch = estimator, d, hold, batch
        self.points_vary = type(estimator).point_count_at is not Estimator.point_count_at
        self._samples_x = type(estimator).samples_at_x is not Estimator.samples_at_x
        self._varies = self.points_vary or self._samples_x or estimator.m_growth > 0
        self._first = self.of_step(0)
        self._totals = [0]  # of the first 0, 1, … steps, as far as anybody has asked

    def points(self, t: int) -> int:
        """Return the number of points of step t."""
        if not self.points_vary:
            return call_user_code(self._estimator.point_count, self._d)
        return self._check_count(
            "point_count_at", call_user_code(self._estimator.point_count_at, t, self._d), 1, t
        )

    def at_x(self, t: int) -> int:
        """Return the number of deployments for the extra draws at x at the start of step t."""
        if not self._samples_x:
            return 0
        return self._rows(
            self._check_count("samples_at_x", call_user_code(self._estimator.samples_at_x, t), 0, t)
        )

    def of_step(self, t: int) -> int:
        """Return the number of deployments in step t, with those for its extra draws at x."""
        return self.at_x(t) + self._rows(self.points(t) * self._estimator.m_at(t))

    def _rows(self, samples: int) -> int:
        """Return the number of deployments for `samples` samples: `hold` for each, rounded up to a multiple
        of `batch`.
        """
        rows = samples * self._hold
        filling = -rows % self._batch
        return rows + filling

    def _check_count(self, function: str, count: Any, least: int, t: int) -> int:
        """Return `count` as an int, or raise an error that blames the estimator's `function` unless it is whole and at
        least `least`.
        """
        is_whole = isinstance(count, Integral) or (isinstance(count, float) and count.is_integer())
        if not is_whole or count < least:
            raise UserCodeError(
                f"{type(self._estimator).__name__}.{function} must return a whole number of at least {least}, "
                f"but gave {count!r} for step {t}."
            )
        return int(count)

    def total(self, steps: int) -> int:
        """Return the number of deployments in the first `steps` steps. It stops counting above the largest budget."""
        if not self._varies:
            return steps * self._first
        while len(self._totals) <= steps and self._totals[-1] <= limits.BUDGET:
            self._count_another()
        return self._totals[min(steps, len(self._totals) - 1)]

    def steps_within(self, rows: int) -> int:
        """Return how many whole steps a budget of `rows` deployments pays for."""
        if not self._varies:
            return rows // self._first
        while self._totals[-1] <= rows:
            self._count_another()
        return max(0, bisect_right(self._totals, rows) - 1)

    def largest_within(self, rows: int) -> int:
        """Return the number of deployments in the largest step within a budget of `rows`, or in the first if
        none fits.
        """
        steps = self.steps_within(rows) if self._varies else 0
        return max((self._totals[t + 1] - self._totals[t] for t in range(steps)), default=self._first)

    def _count_another(self) -> None:
        """Append the total cost up to the next step to the running totals, or raise if there are too many steps."""
        if len(self._totals) > limits.VARYING_STEPS:
            raise InputError(
                f"a run whose batch varies may take at most {limits.VARYING_STEPS:,} steps. Make it shorter."
            )
        self._totals.append(self._totals[-1] + self.of_step(len(self._totals) - 1))
