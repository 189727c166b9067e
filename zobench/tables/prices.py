"""A user's price list: bare, or a table with product names."""

import re
from pathlib import Path

from zobench.errors import InputError
from zobench.problems.datasets import Format, PriceList
from zobench.tables.cells import cell_text, mentions, normalise
from zobench.tables.table import Table

_JAPANESE = ("価格", "値段", "単価", "売価")
PRICE_WORDS = ("price", "prices", "preis", "prix", "precio", "prezzo", "prijs", *_JAPANESE)
_NAME = ("name", "product", "item", "produkt", "artikel", "produit", "商品", "品名")
_CODE = ("sku", "id", "code")


def read_prices(path: Path, form: Format, column: str | None = None) -> PriceList:
    table = Table(path, form, (*PRICE_WORDS, *([normalise(column)] if column else [])))
    _refuse_doubtful_columns(table, column)
    price_column = table.find_unambiguous("problem.column", column) if column else _price_column(table)
    heading = table.header[price_column]
    is_guess = not column and len(table.columns) == 1 and not mentions(heading, PRICE_WORDS)
    if is_guess and re.search(r"\d", heading):
        raise InputError(
            f"{path}: {heading!r}, above the prices, could be a title or a mistyped price. Correct or delete "
            "it, or set problem.column=1 if it is a title."
        )
    names = _names(table, price_column)
    prices = table.numbers(price_column, ", or choose another column with problem.column")
    for index in (prices <= 0).nonzero()[0].tolist():
        cure = "Correct it or delete the row, or choose another column with problem.column."
        raise table.cell_error(
            index, price_column, f"a price must be above 0, but is {prices[index]:g}. {cure}"
        )
    if not column and len(table.columns) > 1:
        table.notes.append(f"The prices are taken from column {table.name(price_column)} (problem.column).")
    return PriceList(prices, names, table.checksum, tuple(table.notes))


def _refuse_doubtful_columns(table: Table, column: str | None) -> None:
    """Refuse lines that may each be one price, or a product's number and its price: `1 120`, or `1,12` and `2,25`."""
    first = " ".join(map(cell_text, table.rows[0].cells))
    where = f"{table.path}, row {table.rows[0].number}: {first!r} is ambiguous."
    if all(map(table.may_be_one_number, table.rows)) and not (
        column and table.find_unambiguous("problem.column", column)
    ):
        raise InputError(
            f"{where} If it is one price, delete the spaces between its thousands. If it is several columns, "
            "separate them by semicolons, or choose one, as in problem.column=2."
        )
    is_numbered = all(re.fullmatch(rf"{i},\d+", str(cell)) for i, cell in enumerate(table.cells(0), 1))
    if is_numbered and len(table.rows) > 2 and not (table.has_header or table.form.decimal):
        raise InputError(
            f"{where} If it is one price, set problem.decimal=comma, or problem.decimal=point if the comma groups "
            "thousands. If it is a product's number and its price, add the first line id,price."
        )


def _price_column(table: Table) -> int:
    named = [i for i in table.columns if mentions(table.header[i], PRICE_WORDS)]
    numeric = [i for i in table.columns if table.is_numeric(i)]
    candidates = [i for i in named if i in numeric] or named or numeric or table.columns
    if len(candidates) > 1:
        raise InputError(
            f"{table.path}: the prices could be in column {' or '.join(map(table.name, candidates))}. "
            "Choose one with problem.column=NAME, or by its number."
        )
    return candidates[0]


def _names(table: Table, price_column: int) -> tuple[str, ...]:
    others = [i for i in table.columns if i != price_column]
    texts = [i for i in others if not table.is_numeric(i)]
    candidates = (
        [i for i in texts if mentions(table.header[i], ("name",))]
        or [i for i in texts if mentions(table.header[i], _NAME)]
        or texts
        or [i for i in others if mentions(table.header[i], _NAME + _CODE)]
    )
    cells = table.cells(candidates[0]) if candidates else [""] * len(table.rows)
    return tuple(" ".join(cell_text(cell).split()) or f"product {i}" for i, cell in enumerate(cells, start=1))
