"""A user's table of features with a label column."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from zobench.core.arrays import Array
from zobench.errors import InputError, unknown
from zobench.problems.datasets import Format, Labelled
from zobench.tables import features
from zobench.tables.cells import normalise
from zobench.tables.features import NEGATIVE, POSITIVE
from zobench.tables.table import Table

_LABEL = ("label", "labels", "target", "class", "outcome", "y", "nodefaultnextmonth")
_LEAST_CLASS, _MOST_SPELLINGS = 5, 50


def read_labelled(
    path: Path,
    form: Format,
    label: str | None = None,
    positive: str | None = None,
    ignore: Sequence[str] = (),
) -> Labelled:
    table = Table(path, form, [normalise(label)] if label else [name for name in _LABEL if name != "y"])
    ignored = {table.find_unambiguous("problem.ignore", name) for name in ignore}
    if table.has_header and not table.header[0]:  # the row numbers that pandas and R write
        ignored.add(0)
    columns = [i for i in table.columns if i not in ignored]
    candidates = (
        [table.find_unambiguous("problem.label", label)] if label else _label_candidates(table, columns)
    )
    faults = []
    try:
        if len(candidates) != 1:
            raise InputError(
                f"{path}: the label could be in column {' or '.join(map(table.name, candidates or columns))}. "
                "Choose one with problem.label=NAME, or by its number."
            )
        labels, approved = _labels(table, candidates[0], positive)
    except InputError as error:
        faults.append(str(error))
    found = {}
    for i in (i for i in columns if i not in candidates):
        try:
            found[i] = features.features_of(table, i)
        except InputError as error:
            faults.append(str(error))
    named = [
        (name, values, each.treatment) for each in found.values() for name, values in each.columns.items()
    ]
    if faults or not named:
        raise InputError(
            "\n".join(faults) or f"{path} has no column of features beside the label. Add at least one."
        )
    notes = [
        *table.notes,
        f"The label is column {table.name(candidates[0])} (problem.label), and {approved} is approved "
        "(problem.positive).",
    ]
    for treatment in (features.LEFT_OUT, features.FILLED, features.ENCODED):
        if treated := [table.name(i) for i, each in found.items() if each.treatment == treatment]:
            notes.append(f"{treatment}: {', '.join(treated)}.")
    names, values, treatments = zip(*named, strict=True)
    categories = tuple(i for i, treatment in enumerate(treatments) if treatment == features.ENCODED)
    return Labelled(np.column_stack(values), labels, table.checksum, names, categories, tuple(notes))


def _label_candidates(table: Table, columns: list[int]) -> list[int]:
    named = [i for i in columns if normalise(table.header[i]) in _LABEL]
    return named or [i for i in columns if _is_nearly_binary(table, i)]


def _is_nearly_binary(table: Table, column: int) -> bool:
    """A label with a few mistyped cells must not lose its place to a clean feature."""
    if len(set(table.cells(column))) > _MOST_SPELLINGS:
        return False
    counts = [
        count for _, count in Counter(filter(None, features.canonical_texts(table, column))).most_common()
    ]
    return len(counts) >= 2 and sum(counts[2:]) <= min(max(2, 0.1 * sum(counts)), counts[1] / 2)


def _labels(table: Table, column: int, positive: str | None) -> tuple[Array, str]:
    """The labels as 0 and 1, and the class that is 1."""
    tokens = features.canonical_texts(table, column)
    if "" in tokens:
        cure = "Fill it or delete the row, or choose another column with problem.label."
        cell = table.cells(column)[index := tokens.index("")]
        fault = "the label is empty" if cell == "" else f"{cell!r} stands for a missing label"
        raise table.cell_error(index, column, f"{fault}. {cure}")
    classes = list(dict.fromkeys(tokens))
    where = f"{table.path}, column {table.name(column)}"
    if len(classes) == 1:
        raise InputError(
            f"{where}, has one class only: all rows say {classes[0]!r}. "
            "Add rows of the other class, or choose another column with problem.label."
        )
    if positive is not None:
        if features.canonical_text(positive) not in classes:
            raise unknown("problem.positive", positive, classes[:20])
        approved = {features.canonical_text(positive)}
    elif len(classes) > 2 and (not set(classes) <= POSITIVE | NEGATIVE or {"0", "-1"} <= set(classes)):
        rarest = min(classes[:50], key=tokens.count)
        raise table.cell_error(
            tokens.index(rarest),
            column,
            f"{rarest!r} makes more than two classes. Correct it, choose another column with problem.label, "
            "or name the class to approve with problem.positive.",
        )
    elif set(classes) <= POSITIVE | NEGATIVE and set(classes) & POSITIVE and set(classes) & NEGATIVE:
        approved = POSITIVE
    else:
        raise InputError(
            f"{where}, holds {' and '.join(map(repr, classes))}. Name the class to approve with problem.positive."
        )
    labels = np.array([token in approved for token in tokens], dtype=float)
    if (rarer := int(min(labels.sum(), len(labels) - labels.sum()))) < _LEAST_CLASS:
        raise InputError(f"{where}: the rarer class has {rarer} rows, and needs {_LEAST_CLASS}. Add rows.")
    return labels, " or ".join(repr(each) for each in sorted(classes) if each in approved)
