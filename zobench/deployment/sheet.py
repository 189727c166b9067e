"""Read a filled copy of the sheet that `zobench ask` wrote."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from zobench.core.arrays import Array
from zobench.errors import InputError
from zobench.problems.datasets import FileFormat
from zobench.store.files import unescape_formula
from zobench.tables.cells import TableRow, cell_text, join_names, normalise
from zobench.tables.numerals import Cell, is_ambiguous, is_number, values_by_mark
from zobench.tables.sales.sold_out import SOLD_OUT, read_units, split_sold_out
from zobench.tables.table import InputTable

_ID = re.compile(r"[a-z]+-\d+|new", re.I)


class SheetLine(NamedTuple):
    """One line of a filled sheet. A line is in the user's file, and a row is in the record."""

    number: int  # as the spreadsheet shows it
    id: str  # empty in a row that nobody asked for
    point: Array  # NaN where it is not given
    values: Array  # likewise
    is_blank: Array  # of each value: its cell is empty, and not marked NA
    sold_out: Array  # of each value: it is marked as in 40+
    notes: dict[str, str]  # its other cells, by their column


class Sheet(NamedTuple):
    """A filled sheet: its lines, what was left out of them, and the file's bytes."""

    lines: list[SheetLine]
    skip_messages: list[str]  # names every filled cell that is in no line
    content: bytes


def _column(table: InputTable, name: str, is_needed: bool) -> int | None:
    """Return the position of the column called `name`, or None; raise if there are several, or none and it
    `is_needed`.
    """
    found = table.columns_named(name)
    found = [i for i in found if table.header[i] == name] or found
    if not found:
        table.refuse_if_misread(name)
    if len(found) > 1 or (is_needed and not found):
        names = ", ".join(map(table.name, table.columns))
        raise InputError(
            f"{table.path} must have one column {name!r}, but has {names}. Keep the header of ask.csv."
        )
    return found[0] if found else None


def read_sheet(
    path: Path,
    form: FileFormat,
    coordinates: Sequence[str],
    told: Sequence[str],
    covariates: Sequence[str] = (),
    is_partial: bool = False,
) -> Sheet:
    """Read a filled sheet, and return its data lines, messages on what was skipped (titles, totals), and its bytes.

    `told` names the columns that the user fills. With `is_partial` some may be missing, as in a correction.
    """
    table = InputTable(path, form, ("id", *map(normalise, told)), marks_data=_ID)
    point_columns = [_column(table, name, False) for name in coordinates]
    id_column = _column(table, "id", None in point_columns)
    value_columns = [_column(table, name, not is_partial) for name in told]

    kept, skip_messages = _data_rows(table, id_column, point_columns, value_columns)
    table.keep(kept)
    unknown = np.full(len(kept), np.nan)
    hint = ", or write NA if it was lost"
    units = [(unknown, unknown == 0) if i is None else read_units(table, i, hint) for i in value_columns]
    figures, sold_out = (np.column_stack(part) for part in zip(*units, strict=True))
    is_blank = np.array([[cell == "" for cell in _cells(table, i)] for i in value_columns]).T
    points = np.column_stack([unknown if i is None else table.numbers(i, gaps=True) for i in point_columns])
    for name in covariates:
        if not table.columns_named(name):
            table.refuse_if_misread(name)
        for column in table.columns_named(name):
            _respell_numbers(table, column)
    others = {*range(len(table.header))} - {id_column, *point_columns, *value_columns}
    if 0 in others and not table.header[0] and table.is_numeric(0):
        others.remove(0)
        skip_messages.append("The first column is passed over, as it has no heading and numbers the rows.")
    numbers, ids = [row.number for row in kept], map(cell_text, _cells(table, id_column))
    lines = list(
        map(SheetLine, numbers, ids, points, figures, is_blank, sold_out, _notes(table, sorted(others)))
    )
    for line in lines:
        if line.id.casefold() == "new" and np.isnan(line.point).any():
            raise InputError(
                f"{path}, row {line.number}: a new row needs all of {', '.join(coordinates)}. Fill them in."
            )
    if not lines[-1].id and _ends_in_summary(np.hstack([points, figures])):
        lines, skip_messages = lines[:-1], [*skip_messages, _skip_message(kept[-1], "it sums up the others")]
    return Sheet(lines, [*table.notes, *skip_messages], table.content)


def _cells(table: InputTable, column: int | None) -> list[Cell]:
    """Return the cells of a column, or empty ones if the table lacks it."""
    return [""] * len(table.rows) if column is None else table.cells(column)


def _data_rows(
    table: InputTable, id_column: int | None, point_columns: list[int | None], value_columns: list[int | None]
) -> tuple[list[TableRow], list[str]]:
    """Return the rows that have an id, or all coordinates and a value, and a message for each row that is skipped.

    It raises if a row with a value lacks both, unless it may be a total, or if no row is left.
    """
    kept, skip_messages = [], [_skip_message(row, "a title") for row in table.titles]
    for i, (row, text) in enumerate(zip(table.rows, map(cell_text, _cells(table, id_column)), strict=True)):
        values = [table.cells(column)[i] for column in value_columns if column is not None]
        has_value = any(is_number(cell) or split_sold_out(cell)[1] for cell in values)
        has_point = all(column is not None and is_number(table.cells(column)[i]) for column in point_columns)
        may_be_total = i > 0 and i == len(table.rows) - 1  # which needs no name
        if text[-1:].isdigit() or (has_value and (text or has_point)):
            kept.append(row)
        elif has_value and not may_be_total:
            hint = "Copy it from ask.csv; a row that was not asked for needs all of its coordinates."
            raise InputError(f"{table.path}, row {row.number}: the id is missing. {hint}")
        else:
            skip_messages.append(_skip_message(row, "it has neither an id nor a whole point and a figure"))
    if not kept:
        raise InputError(
            f"{table.path} has no row with an id of ask.csv. Check that it is the file you meant."
        )
    return kept, skip_messages


def _ends_in_summary(numbers: Array) -> bool:
    """True if the last row of `numbers` (n, c) is the sum or the mean of the three or more rows above it.

    Only the columns in which it has a number count.
    """
    filled = numbers[:, ~np.isnan(numbers[-1])]
    if len(filled) <= 3 or not np.ptp(filled, axis=0).any():
        return False
    return any(np.allclose(filled[-1], total(filled[:-1], axis=0), rtol=1e-3) for total in (np.sum, np.mean))


def _skip_message(row: TableRow, why: str) -> str:
    """Return the message that a row of the file is left out, with its cells."""
    return f"Row {row.number} is passed over, as {why}: {join_names([repr(cell_text(cell)) for cell in row.filled])}."


def _respell_numbers(table: InputTable, column: int) -> None:
    """Rewrite in `table` a column's ambiguous numbers, such as 1,201, if the file shows which decimal mark it uses.

    A note is kept as text, apart from its file, so that could not be found out later.
    """
    cells = table.cells(column)
    options = {cell: values_by_mark(cell) for cell in cells}
    if mark := table.decimal_mark(options):
        for i, cell in enumerate(cells):
            if mark in options[cell] and is_ambiguous(values_by_mark(cell_text(cell))):
                cells[i] = f"{options[cell][mark]:.4f}".removesuffix(".0000")


def _notes(table: InputTable, columns: Sequence[int]) -> list[dict[str, str]]:
    """Return each row's cells in these columns, by heading. Cells under no heading join its note."""
    found: list[dict[str, str]] = [{} for _ in table.rows]
    for i in columns:
        heading = normalise(table.header[i]) or table.header[i] or "note"
        name = heading if heading in ("note", SOLD_OUT) else unescape_formula(table.header[i])
        for notes, cell in zip(found, table.dates(i) if heading == "date" else table.cells(i), strict=True):
            if text := unescape_formula(cell_text(cell)):
                notes[name] = f"{notes[name]}; {text}" if name in notes else text
    return found
