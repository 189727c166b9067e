"""The sheet that `zobench ask` wrote, as it comes back."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from zobench.core.arrays import Array
from zobench.errors import InputError
from zobench.problems.datasets import Format
from zobench.store.files import unescape_formula
from zobench.tables.cells import TableRow, cell_text, join_names, normalise
from zobench.tables.numerals import Cell, is_ambiguous, is_number, values_by_mark
from zobench.tables.sales.sold_out import SOLD_OUT, read_units, split_sold_out
from zobench.tables.table import Table

_ID = re.compile(r"[a-z]+-\d+|new", re.I)


class Line(NamedTuple):
    number: int
    id: str  # empty in a row that nobody asked for
    point: Array  # NaN where it is not given
    values: Array  # likewise
    is_blank: Array  # of each value, as against marked as missing
    sold_out: Array  # of each value
    notes: dict[str, str]  # its other cells, by their column


class Sheet(NamedTuple):
    lines: list[Line]
    passed: list[str]  # names every filled cell that is in no line
    content: bytes


def _column(table: Table, name: str, is_needed: bool) -> int | None:
    found = table.named(name)
    found = [i for i in found if table.header[i] == name] or found
    if len(found) > 1 or (is_needed and not found):
        names = ", ".join(map(table.name, table.columns))
        raise InputError(
            f"{table.path} must have one column {name!r}, but has {names}. Keep the header of ask.csv."
        )
    return found[0] if found else None


def read_sheet(
    path: Path,
    form: Format,
    coordinates: Sequence[str],
    told: Sequence[str],
    covariates: Sequence[str] = (),
    is_partial: bool = False,
) -> Sheet:
    """`is_partial`: it need not have a column for each value, as in a correction."""
    table = Table(path, form, ("id", *map(normalise, told)), marks_data=_ID)
    of_point = [_column(table, name, False) for name in coordinates]
    of_id = _column(table, "id", None in of_point)
    of_values = [_column(table, name, not is_partial) for name in told]

    def cells(column: int | None) -> list[Cell]:
        return [""] * len(table.rows) if column is None else table.cells(column)

    kept, passed = [], [_passed(row, "a title") for row in table.titles]
    for i, (row, text) in enumerate(zip(table.rows, map(cell_text, cells(of_id)), strict=True)):
        values = [table.cells(column)[i] for column in of_values if column is not None]
        has_value = any(is_number(cell) or split_sold_out(cell)[1] for cell in values)
        has_point = all(column is not None and is_number(table.cells(column)[i]) for column in of_point)
        if text[-1:].isdigit() or (has_value and (text or has_point)):
            kept.append(row)
        elif has_value and not 0 < i == len(table.rows) - 1:  # a last row may be a total without a name
            cure = "Copy it from ask.csv; a row that was not asked for needs all of its coordinates."
            raise InputError(f"{path}, row {row.number}: the id is missing. {cure}")
        else:
            passed.append(_passed(row, "it has neither an id nor a whole point and a figure"))
    if not kept:
        raise InputError(f"{path} has no row with an id of ask.csv. Check that it is the file you meant.")
    table.keep(kept)
    unknown = np.full(len(kept), np.nan)
    cure = ", or write NA if it was lost"
    units = [(unknown, unknown == 0) if i is None else read_units(table, i, cure) for i in of_values]
    figures, sold_out = (np.column_stack(part) for part in zip(*units, strict=True))
    is_blank = np.array([[cell == "" for cell in cells(i)] for i in of_values]).T
    points = np.column_stack([unknown if i is None else table.numbers(i, gaps=True) for i in of_point])
    for column in (i for name in covariates for i in table.named(name)):
        _settle(table, column)
    others = {*range(len(table.header))} - {of_id, *of_point, *of_values}
    if 0 in others and not table.header[0] and table.is_numeric(0):
        others.remove(0)
        passed.append("The first column is passed over, as it has no heading and numbers the rows.")
    numbers, ids = [row.number for row in kept], map(cell_text, cells(of_id))
    lines = list(map(Line, numbers, ids, points, figures, is_blank, sold_out, _notes(table, sorted(others))))
    for line in (line for line in lines if line.id.casefold() == "new" and np.isnan(line.point).any()):
        raise InputError(
            f"{path}, row {line.number}: a new row needs all of {', '.join(coordinates)}. Fill them in."
        )
    both = np.hstack([points, figures])[:, ~np.isnan([*points[-1], *figures[-1]])]
    is_summary = len(lines) > 3 and any(
        np.allclose(both[-1], of(both[:-1], axis=0), 1e-3) for of in (np.sum, np.mean)
    )
    if is_summary and not lines[-1].id and np.ptp(both, axis=0).any():
        lines, passed = lines[:-1], [*passed, _passed(kept[-1], "it sums up the others")]
    return Sheet(lines, [*table.notes, *passed], table.content)


def _passed(row: TableRow, why: str) -> str:
    return f"Row {row.number} is passed over, as {why}: {join_names([repr(cell_text(cell)) for cell in row.filled])}."


def _settle(table: Table, column: int) -> None:
    """A note is kept as text, apart from its file. So 1,201 is respelt where the file shows what it means."""
    cells = table.cells(column)
    options = {cell: values_by_mark(cell) for cell in cells}
    if mark := table.decimal_mark(options):
        for i, cell in enumerate(cells):
            if mark in options[cell] and is_ambiguous(values_by_mark(cell_text(cell))):
                cells[i] = f"{options[cell][mark]:.4f}".removesuffix(".0000")


def _notes(table: Table, columns: Sequence[int]) -> list[dict[str, str]]:
    """Of each row. Cells under no heading belong to its note."""
    found: list[dict[str, str]] = [{} for _ in table.rows]
    for i in columns:
        heading = normalise(table.header[i]) or table.header[i] or "note"
        name = heading if heading in ("note", SOLD_OUT) else unescape_formula(table.header[i])
        for notes, cell in zip(found, table.dates(i) if heading == "date" else table.cells(i), strict=True):
            if text := unescape_formula(cell_text(cell)):
                notes[name] = f"{notes[name]}; {text}" if name in notes else text
    return found
