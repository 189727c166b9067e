"""The one reader of users' tables: finds the header, and reads columns as numbers."""

import contextlib
import hashlib
import re
from collections import Counter
from collections.abc import Collection
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from zobench.core.arrays import Array
from zobench.core.words import counted
from zobench.errors import InputError, unknown
from zobench.problems.datasets import Format
from zobench.store.text import read_bytes
from zobench.tables.cells import TableRow, cell_text, join_names, normalise
from zobench.tables.delimiters import SPACES
from zobench.tables.header import rejoin_titles, split_header
from zobench.tables.non_data_rows import find_non_data_rows
from zobench.tables.numbered_header import split_numbered_header
from zobench.tables.numerals import (
    Cell,
    decimal_mark,
    evident_marks,
    is_ambiguous,
    is_gap,
    is_number,
    values_by_mark,
)
from zobench.tables.rows import frame_rows, has_row_names, read_rows


class Table:
    def __init__(
        self,
        source: Any,
        form: Format,
        header_words: Collection[str],
        marks_data: re.Pattern[str] | None = None,
    ) -> None:
        """`source`: a Path or a DataFrame.

        `header_words`: names, in `normalised` form, that tell the header from a title above it.

        `marks_data`: for a sheet. A row with such a cell is never a total, and remarks may stand beside the columns.
        """
        self.form, self.notes = form, list[str]()  # lines to print
        self.titles, self.content = list[TableRow](), b""
        self._delimiter: str | None
        header: TableRow | None
        if isinstance(source, Path):
            self.path = str(source)
            header, rows = self._read(source, header_words)
        else:
            self.path, self.checksum, self._delimiter, self._is_1904 = "the DataFrame", "", "", False
            header, rows = frame_rows(source)
        passed = {
            i: kind
            for i, kind in find_non_data_rows(header, rows).items()
            if not (marks_data and any(marks_data.fullmatch(str(cell)) for cell in rows[i].cells))
        }
        self.keep([row for i, row in enumerate(rows) if i not in passed])
        for kind in dict.fromkeys(passed.values()):
            numbers = [str(rows[i].number) for i in passed if passed[i] == kind]
            which = f"Row {numbers[0]} is" if len(numbers) == 1 else f"Rows {join_names(numbers)} are"
            self.notes.append(f"{which} passed over, as {kind}.")
        if not self.rows:
            raise InputError(f"{self.path} has no rows of data. Check that it is the file you meant.")
        width = max(len(row.cells) for row in self.rows)
        self.header = ([cell_text(cell) for cell in header.cells] if header else []) + [""] * width
        self.has_header = header is not None
        self.columns = [i for i in range(len(self.header) - width if header else width) if self._is_used(i)]
        if self._delimiter == SPACES:
            self._refuse_uneven_rows(header)
        self._refuse_overhang(header, extra_cells=marks_data is not None)

    def _read(self, path: Path, header_words: Collection[str]) -> tuple[TableRow | None, list[TableRow]]:
        raw = self.content = read_bytes(path)
        self.checksum = hashlib.sha256(raw).hexdigest()
        rows, self._delimiter, self._is_1904 = read_rows(raw, path, self.form.encoding, self.form.sheet)
        is_list_on_one_line = len(rows) == 1 and all(map(is_number, rows[0].filled))
        if is_list_on_one_line and not self.may_be_one_number(rows[0]):
            rows = [TableRow(rows[0].number, [cell]) for cell in rows[0].cells]
        if self._delimiter == SPACES and rows:
            rows = rejoin_titles(rows)
        header, below = split_header(rows, header_words)
        self.titles, rows = rows[: len(rows) - len(below) - bool(header)], below
        if header is None:
            header, rows = self._without_column_numbers(rows)
        if header and self._delimiter == SPACES and header.cells[0] == "#" and rows:
            header = TableRow(
                header.number, header.cells[len(header.cells) > len(rows[0].cells) :]
            )  # NumPy's comment
        if header and self._delimiter and has_row_names(header, rows, raw):
            self.notes.append("The header is one cell short, so the first column is taken for R's row names.")
            header = TableRow(header.number, ["", *header.cells])
        return header, rows

    def _without_column_numbers(self, rows: list[TableRow]) -> tuple[TableRow | None, list[TableRow]]:
        """Take off pandas' header 0,1,2,…, and its index. Return the header only if it has a name too."""
        header, rows = split_numbered_header(rows, self.path)
        if header is None or not all(map(is_number, header.filled)):
            return header, rows
        self.notes.append(f"Row {header.number} is passed over, as a header that only numbers the columns.")
        has_index = header.cells[0] == "" and all(is_number(row.cells[0]) for row in rows)
        return None, [TableRow(row.number, row.cells[1:]) for row in rows] if has_index else rows

    def may_be_one_number(self, row: TableRow) -> bool:
        """True if the spaces between the row's cells may only group thousands, as in `1 120`."""
        return (
            self._delimiter == SPACES
            and len(row.cells) > 1
            and is_number(" ".join(map(cell_text, row.cells)))
        )

    def _refuse_uneven_rows(self, header: TableRow | None) -> None:
        """Spaces cannot mark an empty cell, so the cells of a short row could belong to any column."""
        first = header or self.rows[0]
        for row in self.rows:
            if len(row.cells) != len(first.cells):
                raise InputError(
                    f"{self.path} seems to be separated by spaces, but row {row.number} has "
                    f"{counted(len(row.cells), 'cell')} and row {first.number} has {len(first.cells)}. Write NA for "
                    "an empty cell, put quotes around a cell that holds a space, or separate the columns by commas."
                )

    def _is_used(self, column: int) -> bool:
        return bool(self.header[column]) or any(cell != "" for cell in self.cells(column))

    def _refuse_overhang(self, header: TableRow | None, extra_cells: bool) -> None:
        named = max((i + 1 for i, name in enumerate(self.header) if name), default=0)
        width = named if header else min(len(row.cells) for row in self.rows)
        for row in self.rows:
            # A number there may be the tail of one that a decimal comma has split.
            if any(cell != "" and not (extra_cells and not is_number(cell)) for cell in row.cells[width:]):
                raise InputError(
                    f"{self.path}, row {row.number}, has {len(row.cells)} cells, and "
                    f"{'the header' if header else 'another row'} has {width}. Fill or name every column, "
                    "and put quotes around a cell that holds the delimiter."
                )

    def keep(self, rows: list[TableRow]) -> None:
        self.rows, self._cells = rows, dict[int, list[Cell]]()

    def cells(self, column: int) -> list[Cell]:
        if column not in self._cells:
            self._cells[column] = [row.cells[column] if column < len(row.cells) else "" for row in self.rows]
        return self._cells[column]

    def dates(self, column: int) -> list[Cell]:
        """Its cells, with a spreadsheet's numbers of days counted from 1900."""
        lag = 1462 * self._is_1904
        return [c + lag if isinstance(c, float) and 2e4 < c < 8e4 else c for c in self.cells(column)]

    def name(self, column: int) -> str:
        return repr(self.header[column]) if self.header[column] else str(column + 1)

    def fault(self, index: int, column: int, message: str) -> InputError:
        return InputError(
            f"{self.path}, row {self.rows[index].number}, column {self.name(column)}: {message}"
        )

    def named(self, name: str) -> list[int]:
        """The columns with this heading, whatever its case and punctuation."""
        return [i for i in self.columns if self.header[i] and normalise(self.header[i]) == normalise(name)]

    def find(self, key: str, wanted: str) -> int:
        """The column with this name, or with this number counted from 1."""
        found = [i for i in self.columns if self.header[i] == wanted] or self.named(wanted)
        if len(found) > 1:
            numbers = " or ".join(str(i + 1) for i in found)
            raise InputError(f"{self.path} has several columns {wanted!r}. Set {key} to {numbers}.")
        if not found and wanted.isdecimal() and int(wanted) - 1 in self.columns:
            return int(wanted) - 1
        if not found:
            raise unknown(key, wanted, [self.header[i] or str(i + 1) for i in self.columns])
        return found[0]

    def is_numeric(self, column: int) -> bool:
        """To judge by a sample of its cells."""
        cells, values = self.cells(column), list[Cell]()
        for step in (1 + len(cells) // 200, 1):
            values = values or [cell for cell in cells[::step] if cell != "" and not is_gap(cell)]
        return 2 * sum(map(is_number, values[:200])) >= max(1, len(values[:200]))

    def is_mixed(self, column: int) -> bool:
        """A few codes such as 0, 1, 2 and 3+, as against numbers among which some are mistyped."""
        counts = Counter(self.cells(column))
        return len(counts) <= 12 and any(
            n > 2 and not is_number(cell) and not is_gap(cell) for cell, n in counts.items()
        )

    def numbers(
        self, column: int, cure: str = "", gaps: bool = False, cells: list[Cell] | None = None
    ) -> Array:
        """`gaps`: a missing value is NaN, and no fault. `cells` stand in for the column's own."""
        cells = cells or self.cells(column)
        if self._delimiter == "," and self.form.decimal is None:
            with contextlib.suppress(ValueError):  # most columns hold bare numbers, which NumPy reads faster
                if np.isfinite(bare := np.array(cells, dtype=float)).all():
                    return bare
        options = {cell: values_by_mark(cell) for cell in dict.fromkeys(cells) if not (gaps and is_gap(cell))}
        for cell, values in options.items():
            if not values:
                what = "the cell is empty" if cell == "" else f"{cell!r} is not a number"
                raise self.fault(cells.index(cell), column, f"{what}. Correct it or delete the row{cure}.")
        if not (mark := self.decimal_mark(options)):
            cell, values = next(each for each in options.items() if is_ambiguous(each[1]))
            raise self.fault(
                cells.index(cell),
                column,
                f"{cell!r} is ambiguous, and nothing in the file settles it. Set problem.decimal=point "
                f"to read it as {values['.']:g}, or problem.decimal=comma for {values[',']:g}.",
            )
        for cell, values in options.items():
            if mark not in values:
                raise self.fault(
                    cells.index(cell),
                    column,
                    f"{cell!r} is no number when the decimal mark is {mark!r}, as other cells or "
                    "problem.decimal have it. Write all numbers of the column in one way.",
                )
        return np.array([options[cell][mark] if cell in options else np.nan for cell in cells])

    def decimal_mark(self, options: dict[Cell, dict[str, float]]) -> str | None:
        """Of a column whose cells have these readings; None if it is ambiguous."""
        if self.form.decimal:
            return "," if self.form.decimal in ("comma", ",") else "."
        return decimal_mark(options, lambda: self._marks_in_file, self._delimiter == ";")

    @cached_property
    def _marks_in_file(self) -> set[str]:
        return evident_marks([cell for i in self.columns if self.is_numeric(i) for cell in self.cells(i)])
