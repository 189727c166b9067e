"""The sheet that `zobench ask` wrote, as it comes back."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from zobench.core.arrays import Array
from zobench.errors import InputError
from zobench.optimizers.record import STATUS_NAMES
from zobench.problems.datasets import Format
from zobench.store.files import unguard
from zobench.study.by_hand import OUR_NOTES
from zobench.tables.numerals import is_doubtful, is_number, readings
from zobench.tables.sold_out import SOLD_OUT, read_units, split_sold_out
from zobench.tables.table import Table, cell_text, normalised


class Line(NamedTuple):
    number: int
    id: str  # empty in a row that nobody asked for
    point: Array  # NaN where it is not given
    values: Array  # likewise
    is_empty: bool  # as against marked as missing
    notes: dict[str, str]  # its other cells, by their column


def _column(table: Table, name: str, is_needed: bool = True) -> int | None:
    found = table.named(name)
    if len(found) > 1 or (is_needed and not found):
        names = ", ".join(map(table.name, table.columns))
        raise InputError(
            f"{table.path} must have one column {name!r}, but has {names}. Keep the header of ask.csv."
        )
    return found[0] if found else None


def read_sheet(
    path: Path, form: Format, coordinates: Sequence[str], told: Sequence[str], covariates: Sequence[str] = ()
) -> tuple[list[Line], list[str]]:
    """The lines, and what there is to say of rows that were passed over."""
    table = Table(path, form, ("id", *map(normalised, told)), extra_cells=True)
    of_point = [_column(table, name, is_needed=False) for name in coordinates]
    of_id, of_values = _column(table, "id", None in of_point), [_column(table, name) for name in told]
    ids = [""] * len(table.rows) if of_id is None else [cell_text(cell) for cell in table.cells(of_id)]
    values, places = (
        list(zip(*(table.cells(i) for i in columns if i is not None), strict=True))
        for columns in (of_values, of_point)
    )
    kept = []
    for i, (text, row) in enumerate(zip(ids, table.rows, strict=True)):
        has_value = any(is_number(cell) or split_sold_out(cell)[1] for cell in values[i])
        has_point = None not in of_point and all(map(is_number, places[i]))
        if (text and (has_value or text[-1].isdigit())) or (has_point and not (text or "" in values[i])):
            kept.append(i)
        elif has_value and not 0 < i == len(ids) - 1:  # a last row may be a total without a name
            cure = (
                "Copy it from ask.csv; a row that was not asked for needs all of its coordinates and values."
            )
            raise InputError(f"{path}, row {row.number}: the id is missing. {cure}")
    if not kept:
        raise InputError(f"{path} has no row with an id of ask.csv. Check that it is the file you meant.")
    table.keep([table.rows[i] for i in kept])
    units = [read_units(table, i, ", or write NA if it was lost") for i in of_values if i is not None]
    figures, sold_out = (np.column_stack(part) for part in zip(*units, strict=True))
    points = np.column_stack(
        [np.full(len(kept), np.nan) if i is None else table.numbers(i, gaps=True) for i in of_point]
    )
    for column in (i for name in covariates for i in table.named(name)):
        _settle(table, column)
    notes = _notes(table, {of_id, *of_point, *of_values})
    for cells, marks in zip(notes, sold_out, strict=True):
        cells |= {SOLD_OUT: ", ".join(np.array(told)[marks])} if marks.any() else {}
    lines = [
        Line(row.number, ids[i], point, figure, "" in values[i], note)
        for i, row, point, figure, note in zip(kept, table.rows, points, figures, notes, strict=True)
    ]
    for line in lines:
        if line.id.casefold() == "new" and np.isnan(line.point).any():
            raise InputError(
                f"{path}, row {line.number}: a new row needs all of {', '.join(coordinates)}. Fill them in."
            )
    both = np.hstack([points, figures])
    is_summary = len(lines) > 3 and any(
        np.allclose(both[-1], of(both[:-1], axis=0), 1e-3) for of in (np.sum, np.mean)
    )
    if is_summary and not lines[-1].id and np.ptp(both, axis=0).any():
        return lines[:-1], [*table.notes, f"Row {lines[-1].number} sums up the others, and is passed over."]
    return lines, table.notes


def _settle(table: Table, column: int) -> None:
    """A note is kept as text, apart from its file. So 1,201 is respelt where the file shows what it means."""
    cells = table.cells(column)
    options = {cell: readings(cell) for cell in cells}
    if mark := table.decimal_mark(options):
        for row, cell in zip(table.rows, cells, strict=True):
            if mark in options[cell] and is_doubtful(readings(cell_text(cell))):
                row.cells[column] = f"{options[cell][mark]:.4f}".removesuffix(".0000")


def _notes(table: Table, taken: set[int | None]) -> list[dict[str, str]]:
    """Of each row. In a copy of observations.csv, what zobench wrote is no note."""
    names = {i: table.header[i] for i in table.columns if i not in taken and (table.header[i] or i)}
    statuses = {cell for i, name in names.items() if name == "status" for cell in table.cells(i)}
    if is_ours := {"round", "note", "status"} <= set(names.values()) and statuses <= {"", *STATUS_NAMES}:
        names = {i: name for i, name in names.items() if not re.fullmatch("round|loss|status|asked_.*", name)}
    found = []
    for row in table.rows:
        cells: dict[str, str] = {}
        for i, cell in enumerate(row.cells):
            if cell != "" and (i in names or i > table.columns[-1]) and not (is_ours and cell in OUR_NOTES):
                name = "note" if normalised(names.get(i, "")) in ("", "note") else names[i]
                cells[name] = f"{cells[name]}; {cell_text(cell)}" if name in cells else cell_text(cell)
        found.append({unguard(name): unguard(text) for name, text in cells.items()})
    return found
