"""A user's table of features with a label column."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from zobench.core.arrays import Array
from zobench.data.numerals import Cell, readings
from zobench.data.table import Format, Table, plain, shown
from zobench.errors import InputError, unknown

_LABEL = ("label", "labels", "target", "class", "outcome", "y", "nodefaultnextmonth")
_YES = ("1", "yes", "y", "true", "t", "ja", "wahr", "oui", "vrai", "はい")
_NO = ("0", "-1", "no", "n", "false", "f", "nein", "falsch", "non", "faux", "いいえ")
_LEAST_CLASS = 5


class Labelled(NamedTuple):
    features: Array  # (rows, d − 1)
    labels: Array  # (rows,), 0 or 1
    checksum: str


def read_labelled(
    path: Path,
    form: Format,
    label: str | None = None,
    positive: str | None = None,
    ignore: Sequence[str] = (),
) -> Labelled:
    table = Table(path, form, [plain(label)] if label else [name for name in _LABEL if name != "y"])
    ignored = {table.find("problem.ignore", name) for name in ignore}
    if table.has_header and not table.header[0]:  # the row numbers that pandas and R write
        ignored.add(0)
    columns = [i for i in table.columns if i not in ignored]
    label_column = table.find("problem.label", label) if label else _label_column(table, columns)
    labels = _labels(table, label_column, positive)
    features = [_feature(table, i) for i in columns if i != label_column]
    if not features:
        raise InputError(f"{path} has no column of features beside the label. Add at least one.")
    return Labelled(np.column_stack(features), labels, table.checksum)


def _token(cell: Cell) -> str:
    """One spelling for 1, 1.0, +1 and 1,0, and one for Yes and YES."""
    values = readings(cell)
    return shown(next(iter(values.values())) + 0.0) if values else str(cell).casefold()


def _tokens(table: Table, column: int) -> list[str]:
    cells = table.cells(column)
    spelling = {cell: _token(cell) for cell in set(cells)}
    return [spelling[cell] for cell in cells]


def _label_column(table: Table, columns: list[int]) -> int:
    candidates = [i for i in columns if plain(table.header[i]) in _LABEL] or [
        i for i in columns if len(set(table.cells(i))) <= 8 and len(set(_tokens(table, i)) - {""}) == 2
    ]
    if len(candidates) != 1:
        raise InputError(
            f"{table.path}: the label could be in column {' or '.join(map(table.name, candidates or columns))}. "
            "Choose one with problem.label=NAME, or by its number."
        )
    return candidates[0]


def _labels(table: Table, column: int, positive: str | None) -> Array:
    tokens = _tokens(table, column)
    if "" in tokens:
        cure = "Fill it or delete the row, or choose another column with problem.label."
        raise table.fault(tokens.index(""), column, f"the label is empty. {cure}")
    classes = list(dict.fromkeys(tokens))
    where = f"{table.path}, column {table.name(column)}"
    if len(classes) == 1:
        raise InputError(
            f"{where}, has one class only: all rows say {classes[0]!r}. "
            "Add rows of the other class, or choose another column with problem.label."
        )
    if positive is not None:
        if _token(positive) not in classes:
            raise unknown("problem.positive", positive, classes[:20])
        approved = {_token(positive)}
    elif len(classes) > 2 and (not set(classes) <= {*_YES, *_NO} or {"0", "-1"} <= set(classes)):
        rarest = min(classes[:50], key=tokens.count)
        raise table.fault(
            tokens.index(rarest),
            column,
            f"{rarest!r} makes more than two classes. Correct it, choose another column with problem.label, "
            "or name the class to approve with problem.positive.",
        )
    elif set(classes) <= {*_YES, *_NO} and set(classes) & set(_YES) and set(classes) & set(_NO):
        approved = set(_YES)
    else:
        raise InputError(
            f"{where}, holds {' and '.join(map(repr, classes))}. Name the class to approve with problem.positive."
        )
    labels = np.array([token in approved for token in tokens], dtype=float)
    if (rarer := int(min(labels.sum(), len(labels) - labels.sum()))) < _LEAST_CLASS:
        raise InputError(f"{where}: the rarer class has {rarer} rows, and needs {_LEAST_CLASS}. Add rows.")
    return labels


def _feature(table: Table, column: int) -> Array:
    if not table.is_numeric(column) and set(tokens := _tokens(table, column)) <= {*_YES, *_NO}:
        return np.array([token in _YES for token in tokens], dtype=float)
    return table.numbers(column, f", or leave the column out with problem.ignore=[{column + 1}]")
