"""What `response` keeps beside the record."""

from dataclasses import dataclass, field
from typing import Any

from zobench.core.arrays import Array
from zobench.core.saving import saveable


@saveable
@dataclass(kw_only=True, eq=False)
class ResponseState:
    """The state of the method `response`: its current point, its probing radius, and how well its model has done.

    The fields' names are stored.
    """

    x: Array  # the centre, (1, d)
    unit: Array  # (d,), the first guess at each coordinate's scale
    radius: Array  # (d,)
    trust: float = 1.0  # narrows the radius
    strikes: float = 0.0  # the recent steps in which the model misled
    stop_reason: str = ""  # why it has stopped, if it has

    like: Array | None = None  # a draw, for its type and shape
    past_losses: Array | None = None  # of the history
    steps: int = 0  # the number of steps that it has read
    is_over: bool = False  # whether it has no more to ask

    family: str = ""  # of the latest fit
    curves: list[dict[str, Any]] = field(default_factory=list)  # for the report
