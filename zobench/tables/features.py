"""The columns of a user's table as features: numbers, categories and gaps."""

import re
from collections import Counter
from typing import NamedTuple

import numpy as np

from zobench.core.arrays import Array
from zobench.tables.cells import cell_text, mentions
from zobench.tables.numerals import NO, YES, Cell, is_gap, values_by_mark
from zobench.tables.table import InputTable

POSITIVE, NEGATIVE = {*YES, "+"}, {*NO, "-"}
_IDENTIFIER = ("id", "identifier", "uuid", "key", "index", "no", "nr", "number", "ssn", "phone")
_MAY_BE_INDEX = re.compile(r"|X(\.\d+)?")  # no heading, or R's for a column that had none
_MOST_CATEGORIES = 20


class Features(NamedTuple):
    """The numeric features made from one column of a table, by name, and how its missing values were filled.

    A column that is left out has no features.
    """

    by_name: dict[str, Array]
    is_category: bool = False
    gaps: int = 0  # how many were filled
    median: float = np.nan  # what they were filled with


def canonical_text(cell: Cell) -> str:
    """Return the cell in a standard spelling for comparing, so that 1, 1.0 and +1 are equal, as are Yes and YES, and
    all dashes.
    """
    if values := values_by_mark(cell):
        return cell_text(next(iter(values.values())) + 0.0)  # adding 0 turns −0 into 0
    return "-" if cell in ("−", "–", "—") else " ".join(str(cell).casefold().split())


def canonical_texts(table: InputTable, column: int) -> list[str]:
    """Return each cell of a column in a standard spelling (`canonical_text`), with "" for any missing value."""
    cells = table.cells(column)
    spelling = {cell: canonical_text(cell) for cell in set(cells)}
    gaps = _gaps_among(set(spelling.values()))
    return ["" if spelling[cell] in gaps else spelling[cell] for cell in cells]


def _gaps_among(words: set[str]) -> set[str]:
    """Return the words that mean a missing value. `-` beside `+`, or `none` beside `late`, is a class."""
    gaps = set(filter(is_gap, words)) - {"lost", "failed"} - ({"-"} if "+" in words else set())
    return set() if len(words) == 2 and len(gaps) == 1 else gaps


def features_of(table: InputTable, column: int) -> Features:
    """Convert a column to Features: one for numbers or yes/no, a 0/1 feature for each category but the commonest, or
    none for identifiers and free text.
    """
    name = table.header[column] or f"column {column + 1}"
    if table.is_numeric(column) and not table.holds_codes(column):
        values = table.numbers(
            column, f", or leave the column out with problem.ignore=[{column + 1}]", gaps=True
        )
        return Features({}) if _is_identifier(table.header[column], values) else _fill_gaps(name, values)
    words = canonical_texts(table, column)
    counts = Counter(words)
    is_free_text = len(counts) > 10 and 2 * len(counts) > len(words) - counts[""]
    if is_free_text or not any(words):
        return Features({})
    if set(counts) <= {*POSITIVE, *NEGATIVE, ""}:
        return _fill_gaps(
            name, np.array([word in POSITIVE if word else np.nan for word in words], dtype=float)
        )
    common = sorted(counts, key=lambda word: (-counts[word], word))[:_MOST_CATEGORIES]
    cells = np.array(words)
    indicators = {f"{name} = {word or '(gap)'}": (cells == word).astype(float) for word in common[1:]}
    if len(counts) > len(common):
        indicators[f"{name} = (other)"] = (~np.isin(cells, common)).astype(float)
    return Features(indicators, is_category=bool(indicators))


def _is_identifier(heading: str, values: Array) -> bool:
    """True if a column holds identifiers: nearly distinct whole numbers that count the rows or have a heading such as
    "id".
    """
    distinct = np.unique(values[~np.isnan(values)])
    if (distinct % 1).any() or len(distinct) < 0.9 * len(values):
        return False
    count = np.sort(values) if _MAY_BE_INDEX.fullmatch(heading) else values  # the rows may have been shuffled
    return mentions(heading, _IDENTIFIER) or bool(count[0] in (0, 1) and (np.diff(count) == 1).all())


def _fill_gaps(name: str, values: Array) -> Features:
    """Return the values as one feature, with their median in place of NaN."""
    is_missing = np.isnan(values)
    median = float(np.median(values[~is_missing]))
    return Features({name: np.where(is_missing, median, values)}, gaps=int(is_missing.sum()), median=median)
