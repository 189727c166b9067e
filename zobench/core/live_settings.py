"""How a run's samples happen, where they are real: one after the other, at a cost, and by small changes."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from zobench.core import checks
from zobench.core.arrays import Array, vector
from zobench.errors import InputError

if TYPE_CHECKING:
    from zobench.space.space import Space

WEEK = 7


class LiveSettings(NamedTuple):
    """The settings of a live trial, in which samples are real and follow each other in time.

    The defaults describe a simulator, whose samples have no order in time.
    """

    live: bool = False  # the losses on the way count
    period: int | None = None  # rows follow each other in time, with a cycle of this length
    max_change: tuple[Sequence[float], Sequence[float]] | None = None  # in units, and as shares
    covariates: Sequence[str] = ()
    max_loss: float | None = None  # the most that a live trial may cost

    @property
    def has_time(self) -> bool:
        """True if the order of the samples in time matters."""
        return bool(self.live or self.period or self.max_change or self.covariates)

    @property
    def has_days(self) -> bool:
        """True if each sample is a day, as `period` is a week of five, six or seven open days."""
        return self.period in (WEEK - 2, WEEK - 1, WEEK)

    @property
    def week(self) -> int:
        """The number of samples in a week: `period` if that is 5, 6 or 7, and otherwise 7."""
        return self.period if self.period and self.has_days else WEEK

    def limit(self, row: Array) -> Array:
        """Return the most that each coordinate may change from the point `row` to the next one, under `max_change`."""
        units, shares = self.max_change or (np.inf, 0.0)
        return units + shares * np.abs(row)


def make_live_settings(
    x0: Array, space: "Space | None", given: Mapping[str, Any], prefix: str = ""
) -> LiveSettings:
    """Check the live trial's keys among `given`, and return them. Messages put `prefix` before a key's name."""
    live, period, max_change = given.get("live", False), given.get("period"), given.get("max_change")
    covariates, max_loss = given.get("covariates"), given.get("max_loss")
    names = [covariates] if isinstance(covariates, str) else covariates or []
    live_settings = LiveSettings(
        checks.flag(f"{prefix}live", live),
        None if period is None else checks.integer(f"{prefix}period", period, least=1, most=1000),
        None if max_change is None else _limits(f"{prefix}max_change", max_change, len(x0)),
        [str(name) for name in names] if isinstance(names, list | tuple) else [str(names)],
        None if max_loss is None else checks.number(f"{prefix}max_loss", max_loss, above=0),
    )
    if live_settings.max_loss and not live_settings.live:
        raise InputError(
            f"{prefix}max_loss limits what a live trial costs. Set {prefix}live too, or leave it out."
        )
    if live_settings.max_loss and live_settings.max_change:
        raise InputError(
            f"{prefix}max_loss needs a row at x0 in each week, which {prefix}max_change rules out. Leave one out."
        )
    limit, increment = live_settings.limit(x0), space.increment if space else 0 * x0
    is_free = space.lower < space.upper if space else True
    is_stuck = is_free & ((limit <= 0) | (limit < increment * (1 - 1e-9)))
    if is_stuck.any():
        i = is_stuck.argmax()
        step = f"less than its increment of {increment[i]:g}" if limit[i] > 0 else "nothing"
        raise InputError(
            f"{prefix}max_change lets coordinate {i + 1}, which starts at {x0[i]:g}, change by {step}, so it could "
            "never take a step. Give a larger one, in the coordinate's own units if need be."
        )
    return live_settings


def _limits(key: str, given: Any, d: int) -> tuple[list[float], list[float]]:
    """Parse `max_change` into two lists (d,): the absolute limits, and the relative ones (0.1 for "10%")."""
    entries = list(given) if isinstance(given, list | tuple | np.ndarray) else [given] * d
    is_share = np.array([isinstance(entry, str) and entry.strip().endswith("%") for entry in entries])
    try:
        numbers = [float(entry.strip(" %")) if isinstance(entry, str) else entry for entry in entries]
    except ValueError:
        raise InputError(f"{key} must be a number or a share such as 10%, but is {given!r}.") from None
    values = vector(key, [np.inf if entry is None else entry for entry in numbers], d, finite=False)
    return np.where(is_share, 0, values).tolist(), np.where(is_share, values / 100, 0).tolist()
