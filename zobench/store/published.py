"""Published figures, as the manifest keeps them for the runs that they belong to."""

from typing import NamedTuple

from zobench.store.columns import Row


class PublishedFigure(NamedTuple):
    """One cell of a published table."""

    source: str
    heading: str  # of its row
    metric: str
    mean: float
    sd: float | None
    runs: int | None  # behind the mean
    tolerance: float | None  # the report counts the differences that are at most this
    row: int  # its place in the table
    column: int


def runs_key(columns: Row) -> str:
    """Return "case_id method_id", which all runs of one method on one case (a problem with its settings) share."""
    return f"{columns['case_id']} {columns['method_id']}"
