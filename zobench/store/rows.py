"""The rows of a results folder, as text. Finished batches wait in journal/ until results.csv takes them in."""

import csv
import io
import re
import sys
from collections.abc import Collection, Iterator
from itertools import chain
from pathlib import Path

from zobench.errors import InputError
from zobench.store.columns import TEXT, Row
from zobench.store.files import replacing, unescape_formula, write_csv
from zobench.store.text import decode

_IDS = ("run_id", "setting_id", "case_id", "method_id")
_REQUIRED = (*_IDS, "phase", "problem", "source", "estimator", "status", "seed")
PRODUCT_COLUMNS = ["case_id", "product", "list_price"]
_RESTORE = "It was changed outside zobench. Restore it, or delete it and run the command again."
_AS_WRITTEN = re.compile(r"|-?\d+(\.\d+)?(e[+-]\d+)?|-?[a-z\[{](.*\S)?")  # a number, a word or JSON
_COUNTS = ("seed", "samples", "budget", "tuning_samples", "failed_samples")
_WORDS = (*TEXT, "product", "x", "problem.prices", "problem.data", "problem.names")


def write_rows(path: Path, columns: list[str], rows: Collection[Row]) -> None:
    """Write the rows as a CSV file with these columns, whole or not at all."""
    with replacing(path) as file:
        write_csv(file, chain([columns], ([row.get(name, "") for name in columns] for row in rows)))


def read_csv(path: Path, required: Collection[str]) -> Iterator[Row]:
    """Yield the rows of one of zobench's CSV files as dicts without the empty cells, undoing any reformatting by a
    spreadsheet.

    A file that is not there has none. A row without one of the `required` columns is refused.
    """
    try:
        text = decode(path.read_bytes(), path, hint=_RESTORE).text
    except FileNotFoundError:
        return
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Check the permissions.") from None
    header, lines, delimiter = _split_csv(text, next(iter(required)), path)
    if missing := [name for name in required if name not in header]:
        raise InputError(f"{path} has no column {missing[0]}. {_RESTORE}")
    spellings = _spellings(header, [cells for _, cells in lines], delimiter)
    for number, cells in lines:
        if any(cells[len(header) :]):
            raise InputError(f"{path}, row {number}, does not fit the header. {_RESTORE}")
        spelt = zip(header, spellings, cells, strict=False)
        row = {name: ours[cell] for name, ours, cell in spelt if ours[cell]}
        if missing := [name for name in required if name not in row]:
            raise InputError(f"{path}, row {number}, has no {missing[0]}. {_RESTORE}")
        yield row


def _split_csv(
    text: str, known_column: str, path: Path
) -> tuple[list[str], list[tuple[int, list[str]]], str]:
    """Parse CSV text, and return its header, its non-empty lines as (line number, cells), and its delimiter."""
    # The known column tells the header from a title, and the sign after it is the delimiter.
    found = re.search(rf'^[^\n]*?"?\b{known_column}\b"? *([,;\t|])', text[:100_000], re.M | re.I)
    start, delimiter = (found.start(), found[1]) if found else (0, ",")
    csv.field_size_limit(2**31 - 1)  # a solution is one cell
    # A StringIO would take four bytes a character, and unshared cells fifty bytes each.
    stream = io.TextIOWrapper(io.BytesIO(text[start:].encode()), "utf-8", newline="\n")
    reader = csv.reader(stream, delimiter=delimiter, skipinitialspace=True)
    try:
        header = [name.strip() for name in next(reader, [])]
        lines = [
            (reader.line_num, list(map(sys.intern, cells))) for cells in reader if "".join(cells).strip()
        ]
    except csv.Error:
        raise InputError(f"{path} is not the CSV that zobench wrote. {_RESTORE}") from None
    return header, lines, delimiter


def _spellings(header: list[str], lines: list[list[str]], delimiter: str) -> list[dict[str, str]]:
    """Return for each column a map from its cells to the text that zobench first wrote, undoing a spreadsheet's
    reformatting and the escaping of formulas.
    """
    columns = [{cells[i] for cells in lines if i < len(cells)} for i in range(len(header))]
    figures = {name: cells for name, cells in zip(header, columns, strict=True) if name not in _WORDS}
    restored: dict[str, dict[str, str]] = {}
    is_resaved = delimiter != "," or any(
        not _AS_WRITTEN.fullmatch(cell) or (name in _COUNTS and "." in cell)
        for name, cells in figures.items()
        for cell in cells
    )
    if is_resaved:
        from zobench.tables.resaved import original_spellings

        restored = original_spellings(figures, delimiter, _COUNTS)
    return [
        {cell: restored.get(name, {}).get(cell) or unescape_formula(cell.strip(" \xa0")) for cell in cells}
        for name, cells in zip(header, columns, strict=True)
    ]


def journal_files(folder: Path) -> list[Path]:
    """Return the CSV files in journal/, oldest first, which hold finished runs not yet merged into results.csv."""
    return sorted((folder / "journal").glob("*.csv"))


def read_rows(folder: Path) -> dict[str, Row]:
    """Return the row of every run in a results folder by the run's id, with its final point under "x"."""
    # The journal comes first: a running sweep may move its rows to results.csv meanwhile.
    waiting = [row for file in journal_files(folder) for row in read_csv(file, _REQUIRED)]
    rows = {row["run_id"]: row for row in read_csv(folder / "results.csv", _REQUIRED)}
    for solution in read_csv(folder / "solutions.csv", ("run_id", "x")):
        if solution["run_id"] in rows:
            rows[solution["run_id"]]["x"] = solution["x"]
    return rows | {row["run_id"]: row for row in waiting}
