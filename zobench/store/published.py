"""Published figures, as the manifest keeps them for the runs that they belong to."""

from typing import Any, NamedTuple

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
    """Return what is the same for all final runs of one method on one case."""
    return f"{columns['case_id']} {columns['method_id']}"


def published_for(manifest: dict[str, Any], run: Row) -> list[PublishedFigure]:
    """Return the figures that stand beside this run's method on its case."""
    if (stored := manifest.get("published", {}).get(runs_key(run))) is not None:
        return [PublishedFigure(**each) for each in stored]
    if run.get("experiment") != "paper":
        return []
    from zobench.compat.paper import papers_figures

    return papers_figures(run)
