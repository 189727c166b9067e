"""A sweep's `reference:`: a published table, whose rows give each method's figures under the keys of a case."""

from typing import Any, NamedTuple

from zobench.config.yaml_files import Config, section_of
from zobench.core import checks
from zobench.errors import InputError
from zobench.store.labels import without_point_zero
from zobench.store.published import PublishedFigure

_EXAMPLE = "{problem.week: 8, obj: {ga: [-33.7, 0.8]}}"


class ReferenceCell(NamedTuple):
    """One result from a published table, with the method and the config values of the runs to compare it with."""

    keys: Config  # that its row asks for, such as `problem.week`
    method: str  # a label, or the name of an estimator
    published: PublishedFigure  # whose heading has only the keys
    names_metric: bool  # True if the heading must say which metric it is

    def with_heading(self, metric_label: str) -> PublishedFigure:
        """Return the published result, with `metric_label` added to its heading if that must name the metric."""
        words = [self.published.heading]
        if self.names_metric:
            words.append(metric_label or self.published.metric)
        return self.published._replace(heading=", ".join(filter(None, words)))


def parse_reference(section: Any) -> list[ReferenceCell]:
    """Check a sweep's `reference:` section, and return the published results in it, or [] if it is absent."""
    raw = section_of("sweep.reference", section, ("source", "count", "tolerance", "rows"))
    if not raw:
        return []
    if not isinstance(raw.get("rows"), list) or not raw["rows"]:
        raise InputError(f"sweep.reference.rows must be a list of rows, such as `- {_EXAMPLE}`.")
    source = (
        " ".join(checks.text("sweep.reference.source", raw["source"]).split()) if raw.get("source") else ""
    )
    count, tolerance = raw.get("count"), raw.get("tolerance")
    if count is not None:
        count = checks.integer("sweep.reference.count", count, least=1)
    if tolerance is not None:
        tolerance = checks.number("sweep.reference.tolerance", tolerance, above=0)

    lines = [line for number, row in enumerate(raw["rows"], 1) for line in _lines(number, row)]
    methods = list(dict.fromkeys(method for line in lines for method in line.cells))
    has_several_metrics = len({line.metric for line in lines}) > 1
    figures = []
    for place, (where, keys, metric, cells) in enumerate(lines):
        heading = ", ".join(
            f"{key.rpartition('.')[2]} {without_point_zero(str(value))}" for key, value in keys.items()
        )
        for method, cell in cells.items():
            numbers = _numbers(f"{metric} of {method} in {where}", cell, count)
            published = PublishedFigure(
                source, heading, metric, *numbers, tolerance, place, methods.index(method)
            )
            figures.append(ReferenceCell(keys, method, published, has_several_metrics or not keys))
    return figures


class _Line(NamedTuple):
    """The published results of all methods for one metric, in one row of a sweep's `reference:`."""

    where: str  # for a message
    keys: Config
    metric: str
    cells: Config  # by method


def _lines(number: int, row: Any) -> list[_Line]:
    """Return a `_Line` for each metric in one `row` of a sweep's `reference:`. `number` names the row in messages."""
    where = f"row {number} of sweep.reference"
    entries = section_of(where, row)
    keys = {key: value for key, value in entries.items() if not isinstance(value, dict)}
    lines = [
        _Line(where, keys, metric, {str(method): cell for method, cell in cells.items() if cell is not None})
        for metric, cells in entries.items()
        if metric not in keys
    ]
    if not lines:
        raise InputError(f"{where} has no figures. Give them by metric and method, as in `{_EXAMPLE}`.")
    return lines


def _numbers(name: str, cell: Any, count: int | None) -> tuple[float, float | None, int | None]:
    """Check one `cell` of a published table, and return its mean, standard deviation and number of runs.

    `count` is the whole table's number of runs.
    """
    given = cell if isinstance(cell, list) else [cell]
    if not 1 <= len(given) <= 3:
        raise InputError(f"{name} must be a mean, [mean, sd] or [mean, sd, count], but is {cell}.")
    mean, sd, own_count = [*given, None, None][:3]
    return (
        checks.number(name, mean),
        None if sd is None else checks.number(f"the sd of {name}", sd, least=0),
        count if own_count is None else checks.integer(f"the count of {name}", own_count, least=1),
    )
