"""Our means beside the published ones that a sweep's `reference:` gave."""

import math
from collections.abc import Iterator
from decimal import Decimal
from typing import NamedTuple

from zobench.report.averages import MEAN
from zobench.report.grouping import Entry, GroupedRuns
from zobench.report.rounding import digit_place
from zobench.report.table import Table
from zobench.store.labels import METHOD_ORIGIN, PROBLEM_ORIGIN, group_by, method_name, origin_tag
from zobench.store.published import PublishedFigure

_COLUMNS = ["row", "method", "ours", "paper", "difference", "paper_sd", "failed_runs"]
_COLUMNS += ["ours_sd", "runs", "paper_runs", "difference_se"]
_MOST_EXTRA_PLACES = 4  # of ours beyond the paper's, which only a mean near 0 reaches


class _Cell(NamedTuple):
    """One method's measured mean beside the value that a paper published for it."""

    entry: Entry
    theirs: PublishedFigure
    ours: float  # the mean, or NaN if no run has a value
    sd: float

    @property
    def row(self) -> tuple[int, str]:
        """The position and the heading of its row."""
        return self.theirs.row, self.theirs.heading + origin_tag(self.entry.row, PROBLEM_ORIGIN)

    @property
    def column(self) -> tuple[int, str]:
        """The position and the heading of its column."""
        return self.theirs.column, method_name(self.entry.row) + origin_tag(self.entry.row, METHOD_ORIGIN)

    @property
    def difference(self) -> float:
        """Our mean minus the published one."""
        return self.ours - self.theirs.mean

    def text(self, papers_places: int) -> str:
        """Return the cell's text as "ours (the paper's) difference", as in "-0.757 (-0.7) -0.057"."""
        if math.isnan(self.ours):
            return self.entry.omission_note(self.theirs.metric)
        places = self._our_places(papers_places)
        text = f"{self.ours:.{places}f} ({self.theirs.mean:.{papers_places}f}) {self.difference:+.{places}f}"
        if failures := self.entry.failures.total():
            text += f" [{failures} failed]"
        if note := self.entry.value_note(self.theirs.metric):
            text += f" [{note}]"
        return text

    def _our_places(self, papers_places: int) -> int:
        """Return the decimal places of our mean and of the difference, which are at least the paper's.

        Our mean gets three digits, and a fourth if the difference would otherwise have fewer than two.
        """
        three_digits, four_digits = digit_place(self.ours, 3), digit_place(self.ours, 4)
        wanted = four_digits if digit_place(self.difference, 2) > three_digits else three_digits
        return max(papers_places, min(wanted, papers_places + _MOST_EXTRA_PLACES))

    def data(self) -> list[str]:
        """Return the cell's row of the CSV, with an empty string for each number that is not known."""
        theirs, runs = self.theirs, len(self.entry.values(self.theirs.metric))
        error = None
        if theirs.sd is not None and theirs.runs:
            error = math.sqrt(self.sd**2 / runs + theirs.sd**2 / theirs.runs)
        numbers = [self.ours, theirs.mean, self.difference, theirs.sd, self.entry.failures.total()]
        numbers += [self.sd, runs, theirs.runs, error]
        return [
            self.row[1],
            self.column[1],
            *("" if v is None or math.isnan(v) else f"{v:.10g}" for v in numbers),
        ]


def reference_tables(results: GroupedRuns) -> Iterator[Table]:
    """Yield a table of our means beside the published ones, for each problem and each publication."""
    for problem, cases in results.problems.items():
        cells = [
            _Cell(entry, theirs, *entry.mean_and_sd(theirs.metric))
            for case in cases
            for entry in case.entries
            for theirs in results.stored.published_figures(entry.row)
        ]
        by_source = group_by(cells, lambda cell: cell.theirs.source)
        for number, (_, own) in enumerate(sorted(by_source.items()), 1):
            if not all(math.isnan(cell.ours) for cell in own):
                yield _table(problem, number, own, results.average is MEAN)


def _table(problem: str, number: int, cells: list[_Cell], shows_means: bool) -> Table:
    """Return the table of our means beside those of the problem's `number`-th publication.

    `shows_means` is False if the other tables have medians.
    """
    places = max(1, *(-int(Decimal(repr(cell.theirs.mean)).as_tuple().exponent) for cell in cells))
    by_place = dict(sorted({(cell.row, cell.column): cell for cell in cells}.items()))
    columns = sorted({cell.column for cell in cells})
    rows = [
        [
            row[1],
            *(by_place[row, column].text(places) if (row, column) in by_place else "" for column in columns),
        ]
        for row in sorted({cell.row for cell in cells})
    ]
    measured = [cell for cell in by_place.values() if not math.isnan(cell.ours)]
    sentences = ["Ours (the paper's) and the difference.", _agreement(measured, places)]
    if not shows_means:
        sentences.append("These are means, as the paper's are.")
    if source := cells[0].theirs.source:
        sentences.append(f"Source: {source}")
    suffix = f" {number}" if number > 1 else ""
    return Table(
        f"{problem}_vs_paper{suffix.replace(' ', '_')}",
        f"{problem}: beside {'paper' + suffix if suffix else 'the paper'}",
        ["", *(name for _, name in columns)],
        rows,
        " ".join(sentences),
        data=[_COLUMNS, *(cell.data() for cell in measured)],
    )


def _agreement(cells: list[_Cell], places: int) -> str:
    """Return a sentence on how far our means lie from the published ones."""
    gaps = [(abs(cell.difference), cell.theirs) for cell in cells]
    parts = [f"Mean absolute difference {sum(gap for gap, _ in gaps) / len(gaps):.{places + 1}f}"]
    if tolerance := cells[0].theirs.tolerance:
        parts.append(f"{sum(gap <= tolerance for gap, _ in gaps)} of {len(gaps)} cells within {tolerance:g}")
    if within := [gap <= theirs.sd for gap, theirs in gaps if theirs.sd is not None]:
        parts.append(f"{sum(within)} of {len(within)} within one of the paper's sds")
    return "; ".join(parts) + "."
