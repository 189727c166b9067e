"""The columns of a user's table as features: numbers, categories and gaps."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from zobench.core.arrays import Array
from zobench.tables.cells import cell_text, mentions
from zobench.tables.numerals import NO, YES, Cell, is_gap, values_by_mark
from zobench.tables.table import Table

_IDENTIFIER = ("id", "identifier", "uuid", "key", "index", "no", "nr", "number", "ssn", "phone")
_MOST_CATEGORIES = 20
POSITIVE, NEGATIVE = {*YES, "+"}, {*NO, "-"}
# What was done to a column.
LEFT_OUT = "Left out, as identifiers, free text or empty"
FILLED = "Gaps became the column's median"
ENCODED = (
    "Each category but the commonest became a 0/1 feature that no applicant can change; a gap is a category"
)


class Features(NamedTuple):
    columns: dict[str, Array]
    treatment: str = ""


def canonical_text(cell: Cell) -> str:
    """Return one spelling for 1, 1.0, +1 and 1,0, one for Yes and YES, and one for every dash."""
    if values := values_by_mark(cell):
        return cell_text(next(iter(values.values())) + 0.0)
    return "-" if cell in ("−", "–", "—") else " ".join(str(cell).casefold().split())


def canonical_texts(table: Table, column: int) -> list[str]:
    """Return the `token` of each cell of a column of classes, with "" for every kind of gap."""
    cells = table.cells(column)
    spelling = {cell: canonical_text(cell) for cell in set(cells)}
    gaps = _gaps_among(set(spelling.values()))
    return ["" if spelling[cell] in gaps else spelling[cell] for cell in cells]


def _gaps_among(words: set[str]) -> set[str]:
    """Return the words that mean a missing value. `-` beside `+`, or `none` beside `late`, is a class."""
    gaps = set(filter(is_gap, words)) - {"lost", "failed"} - ({"-"} if "+" in words else set())
    return set() if len(words) == 2 and len(gaps) == 1 else gaps


def features_of(table: Table, column: int) -> Features:
    name = table.header[column] or f"column {column + 1}"
    if table.is_numeric(column) and not table.holds_codes(column):
        values = table.numbers(
            column, f", or leave the column out with problem.ignore=[{column + 1}]", gaps=True
        )
        return Features({}, LEFT_OUT) if _numbers_rows(name, values) else _filled(name, values)
    words = canonical_texts(table, column)
    counts = Counter(words)
    if not any(words) or (len(counts) > 10 and 2 * len(counts) > len(words) - counts[""]):
        return Features({}, LEFT_OUT)
    if set(counts) <= {*POSITIVE, *NEGATIVE, ""}:
        return _filled(name, np.array([word in POSITIVE if word else np.nan for word in words], dtype=float))
    common = sorted(counts, key=lambda word: (-counts[word], word))[:_MOST_CATEGORIES]
    cells = np.array(words)
    columns = {f"{name} = {word or '(gap)'}": 1.0 * (cells == word) for word in common[1:]}
    if len(counts) > len(common):
        columns[f"{name} = (other)"] = 1.0 * ~np.isin(cells, common)
    return Features(columns, ENCODED if columns else LEFT_OUT)


def _numbers_rows(name: str, values: Array) -> bool:
    distinct = np.unique(values[~np.isnan(values)])
    if (distinct % 1).any() or len(distinct) < 0.9 * len(values):
        return False
    return mentions(name, _IDENTIFIER) or (values[0] in (0, 1) and (np.diff(values) == 1).all())


def _filled(name: str, values: Array) -> Features:
    gaps = np.isnan(values)
    return Features({name: np.where(gaps, np.median(values[~gaps]), values)}, FILLED if gaps.any() else "")
