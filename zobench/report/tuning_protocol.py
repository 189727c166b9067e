"""How a method was tuned, as results.csv records it."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class TuningProtocol:
    """How a method was tuned (metric, runs, grid and kind of search), as the column `tuning_protocol` records it."""

    metric: str
    trials: int  # of each setting
    settings: int
    grid: dict[str, list[str]]  # each tuned column's values, or the ends of its range
    search: str = "grid"  # or "adaptive" or "random"
    ranges: Sequence[str] = ()  # the columns that were searched within a range
