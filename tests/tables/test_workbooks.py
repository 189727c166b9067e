"""A workbook takes time for the cells that it holds, however far apart they are."""

import io
import re
import zipfile
from datetime import date, datetime, time
from pathlib import Path

import openpyxl
import pytest
from openpyxl.styles import PatternFill

from zobench.errors import InputError
from zobench.problems.datasets import FileFormat
from zobench.tables.rows import read_rows


def workbook(cells, coloured=(), renumbered=(b"", b"")):
    book, saved, changed = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    for place, value in cells.items():
        book.active[place] = value
    for place in coloured:
        book.active[place].fill = PatternFill("solid", start_color="FFFF00")
    book.save(saved)
    with zipfile.ZipFile(saved) as source, zipfile.ZipFile(changed, "w") as target:
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(*renumbered))
    return changed.getvalue()


def read(raw):
    return [tuple(row) for row in read_rows(raw, Path("book.xlsx"), FileFormat()).rows]


def test_coloured_cells_far_out_are_no_part_of_the_table():
    prices = {f"A{i}": i for i in range(1, 301)}
    raw = workbook(prices, coloured=[f"XFD{i}" for i in range(1, 3001)])
    assert read(raw) == [(i, [i]) for i in range(1, 301)]


def test_gaps_inside_the_table_stay():
    raw = workbook({"A1": 1, "C1": 3, "B4": 2}, coloured=["C4", "D4"])
    assert read(raw) == [(1, [1, "", 3]), (4, ["", 2, ""])]


@pytest.mark.parametrize("far", [{"A999999": 7}, {}])
def test_a_row_numbered_two_billion_is_refused(far):
    raw = workbook({"A1": 1} | far, coloured=["A999999"], renumbered=(b'999999"', b'2000000000"'))
    with pytest.raises(InputError, match="far below or to the right"):
        read(raw)


def test_the_last_row_of_a_spreadsheet_is_read():
    assert read(workbook({"A1": 1, "A1048576": 7})) == [(1, [1]), (1_048_576, [7])]


def test_a_whole_column_of_formats_far_out_is_refused():
    with pytest.raises(InputError, match="far below or to the right"):
        read(workbook({"A1": 1}, coloured=[f"XFD{i}" for i in range(1, 7000)]))


def test_a_wrong_declared_size_loses_no_cell():
    raw = workbook({"A1": 1, "B2": 2}, renumbered=(b'ref="A1:B2"', b'ref="A1:A1"'))
    assert read(raw) == [(1, [1]), (2, ["", 2])]


def test_a_value_far_out_is_refused_by_its_place():
    with pytest.raises(InputError, match="row 7, has a value in column XFD"):
        read(workbook({f"A{i}": i for i in range(1, 301)} | {"XFD7": "note"}))


def test_a_date_has_a_time_only_if_it_is_not_midnight():
    cells = {
        "A1": date(2026, 3, 1),
        "B1": datetime(2026, 3, 2),
        "C1": datetime(2026, 3, 3, 9, 30),
        "D1": time(8),
    }
    assert read(workbook(cells)) == [(1, ["2026-03-01", "2026-03-02", "2026-03-03 09:30:00", "08:00:00"])]


FORMULAS = {"A1": 5, "A2": "=A1*2", "A3": 7}


def with_stored(cell, is_calculated):
    """The workbook of `FORMULAS`, with this XML for A2."""
    changed = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(workbook(FORMULAS))) as source, zipfile.ZipFile(changed, "w") as target:
        for name in source.namelist():
            xml = re.sub(rb'<c r="A2".*?</c>', cell, source.read(name))
            target.writestr(name, xml.replace(b'fullCalcOnLoad="1"', b"") if is_calculated else xml)
    return changed.getvalue()


@pytest.mark.parametrize(
    "raw",
    [workbook(FORMULAS), workbook({"A2": "=1+1"}), with_stored(b'<c r="A2"><f>A1*2</f><v>0</v></c>', False)],
    ids=["openpyxl", "only formulas", "XlsxWriter"],
)
def test_a_formula_without_a_stored_value_is_refused(raw):
    with pytest.raises(InputError, match=r"cell A2, has a formula.*save it again"):
        read(raw)


@pytest.mark.parametrize(
    ("cell", "values"),
    [
        (b'<c r="A2"><f>A1*2</f><v>10</v></c>', [5, 10, 7]),
        (b'<c r="A2"><f>A1*0</f><v>0</v></c>', [5, 0, 7]),
        (b'<c r="A2" t="str"><f>""</f><v></v></c>', [5, 7]),
        (b'<c r="A2"><f t="array" ref="A2">A1*2</f><v>10</v></c>', [5, 10, 7]),
        (b'<c r="A2" t="inlineStr"><is><t>=text</t></is></c>', [5, "=text", 7]),
    ],
)
def test_a_formula_gives_its_stored_value(cell, values):
    assert [cells[0] for _, cells in read(with_stored(cell, True))] == values
