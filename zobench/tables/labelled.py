"""A user's table of features with a label column."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from zobench.core.arrays import Array
from zobench.core.words import format_count
from zobench.errors import InputError, unknown
from zobench.problems.datasets import FileFormat, LabelledTable
from zobench.tables import features
from zobench.tables.cells import normalise
from zobench.tables.features import NEGATIVE, POSITIVE, Features
from zobench.tables.table import InputTable

_LABEL = ("label", "labels", "target", "class", "outcome", "y", "nodefaultnextmonth")
_LEAST_CLASS, _MOST_SPELLINGS = 5, 50
# What pandas and readr call an index that was saved, read as a column, and saved again.
_SAVED_INDEX = re.compile(r"Unnamed: 0(\.\d+)*|level_0|\.\.\.1")


def read_labelled(
    path: Path,
    form: FileFormat,
    label: str | None = None,
    positive: str | None = None,
    ignore: Sequence[str] = (),
    movable: Sequence[str] = (),
) -> LabelledTable:
    """Read a table's features and its 0/1 labels. All its faults are refused in one message.

    `label`, `ignore` and `movable` name columns, by heading or by number from 1. `positive` is the class that is 1.
    """
    table = InputTable(path, form, [normalise(label)] if label else [name for name in _LABEL if name != "y"])
    ignored = {table.find_unambiguous("problem.ignore", name) for name in ignore}
    indices = [i for i in table.columns if _is_saved_index(table, i) and i not in ignored]
    columns = [i for i in table.columns if i not in ignored and i not in indices]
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
        labels, approved = _read_labels(table, candidates[0], positive)
    except InputError as error:
        faults.append(str(error))
    by_column = {i: Features({}) for i in indices if i not in candidates}
    feature_columns = [i for i in columns if i not in candidates]
    for i in feature_columns:
        try:
            by_column[i] = features.features_of(table, i)
        except InputError as error:
            faults.append(str(error))
    if faults:
        raise InputError("\n".join(faults))
    column_of_feature = [i for i, each in by_column.items() for _ in each.by_name]
    if not column_of_feature:
        raise InputError(f"{path} has no column of features beside the label. Add at least one.")
    notes = [
        *table.notes,
        f"The label is column {table.name(candidates[0])} (problem.label), and {approved} is approved "
        "(problem.positive).",
        *_describe_features(table, by_column),
    ]
    return LabelledTable(
        features=np.column_stack([values for each in by_column.values() for values in each.by_name.values()]),
        labels=labels,
        checksum=table.checksum,
        names=tuple(name for each in by_column.values() for name in each.by_name),
        categories=tuple(j for j, i in enumerate(column_of_feature) if by_column[i].is_category),
        notes=tuple(notes),
        movable=tuple(_movable_feature(table, name, column_of_feature) for name in movable),
    )


def _movable_feature(table: InputTable, wanted: str, column_of_feature: list[int]) -> int:
    """Return the index of the first feature made from the column `wanted`, which problem.movable lists; raise if that
    column gave no feature.
    """
    column = table.find_unambiguous("problem.movable", wanted)
    if column not in column_of_feature:
        raise InputError(
            f"problem.movable lists column {table.name(column)} of {table.path}, which is the label or was left out. "
            "Take it out. A number there counts the file's columns from 1, as in problem.label."
        )
    return column_of_feature.index(column)


def _is_saved_index(table: InputTable, column: int) -> bool:
    """True if the column's heading, such as `Unnamed: 0`, marks it as the row numbers that pandas or R saved."""
    heading = table.header[column]
    return (table.has_header and column == 0 and not heading) or bool(_SAVED_INDEX.fullmatch(heading))


def _describe_features(table: InputTable, by_column: dict[int, Features]) -> list[str]:
    """Return notes for the user on which columns were left out, had missing values filled, or hold categories."""
    columns = {f"column {table.name(i)}": each for i, each in by_column.items()}
    lists = {
        "Left out, as identifiers, free text or empty": [
            name for name, each in columns.items() if not each.by_name
        ],
        "Gaps were filled with their column's median": [
            f"{format_count(each.gaps, 'gap')} in {name} with {each.median:g}"
            for name, each in columns.items()
            if each.gaps
        ],
        "Each category but the commonest became a 0/1 feature that no applicant can change; a gap is a category": [
            name for name, each in columns.items() if each.is_category
        ],
    }
    return [f"{what}: {', '.join(entries)}." for what, entries in lists.items() if entries]


def _label_candidates(table: InputTable, columns: list[int]) -> list[int]:
    """Return the columns that could be the label: those with a heading such as "target", or else those with two
    classes.
    """
    named = [i for i in columns if normalise(table.header[i]) in _LABEL]
    return named or [i for i in columns if _is_nearly_binary(table, i)]


def _is_nearly_binary(table: InputTable, column: int) -> bool:
    """True if nearly all cells of the column have one of two values.

    A label with a few typos must not lose to a clean feature.
    """
    if len(set(table.cells(column))) > _MOST_SPELLINGS:
        return False
    counts = [
        count for _, count in Counter(filter(None, features.canonical_texts(table, column))).most_common()
    ]
    return len(counts) >= 2 and sum(counts[2:]) <= min(max(2, 0.1 * sum(counts)), counts[1] / 2)


def _read_labels(table: InputTable, column: int, positive: str | None) -> tuple[Array, str]:
    """Return the column's labels as 0 and 1, and the quoted name of the class that is 1; raise if the classes are
    missing, unclear or too rare.
    """
    texts = features.canonical_texts(table, column)
    if "" in texts:
        hint = "Fill it or delete the row, or choose another column with problem.label."
        index = texts.index("")
        cell = table.cells(column)[index]
        fault = "the label is empty" if cell == "" else f"{cell!r} stands for a missing label"
        raise table.cell_error(index, column, f"{fault}. {hint}")
    classes = list(dict.fromkeys(texts))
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
        rarest = min(classes[:50], key=texts.count)
        raise table.cell_error(
            texts.index(rarest),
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
    labels = np.array([text in approved for text in texts], dtype=float)
    if (rarer := int(min(labels.sum(), len(labels) - labels.sum()))) < _LEAST_CLASS:
        raise InputError(f"{where}: the rarer class has {rarer} rows, and needs {_LEAST_CLASS}. Add rows.")
    return labels, " or ".join(repr(each) for each in sorted(classes) if each in approved)
