"""A user's price list: bare, or a table with product names."""

import re
from itertools import pairwise
from pathlib import Path

from zobench.errors import InputError
from zobench.problems.datasets import FileFormat, PriceList
from zobench.tables.cells import cell_text, mentions, normalise
from zobench.tables.table import InputTable

_JAPANESE = ("価格", "値段", "単価", "売価")
PRICE_WORDS = ("price", "prices", "preis", "prix", "precio", "prezzo", "prijs", *_JAPANESE)
_NAME = ("name", "product", "item", "produkt", "artikel", "produit", "商品", "品名")
_CODE = ("sku", "id", "code")
_ID_AND_PRICE = re.compile(r"\d+(,[\d.]+)+\D*")


def read_prices(path: Path, form: FileFormat, column: str | None = None) -> PriceList:
    """Read the prices and the products' names. `column` is the heading or the number of the prices, if given."""
    words = (*PRICE_WORDS, normalise(column)) if column else PRICE_WORDS
    table = InputTable(path, form, words)
    is_later_column = bool(column and column.isdecimal() and int(column) > 1)
    if is_later_column and _may_split_at_commas(table):
        table = InputTable(path, form, words, delimiter=",")
    _refuse_ids_that_may_be_digits(table, column)
    price_column = table.find_unambiguous("problem.column", column) if column else _guess_price_column(table)
    heading = table.header[price_column]
    is_guess = not column and len(table.columns) == 1 and not mentions(heading, PRICE_WORDS)
    if is_guess and re.search(r"\d", heading):
        raise InputError(
            f"{path}: {heading!r}, above the prices, could be a title or a mistyped price. Correct or delete "
            "it, or set problem.column=1 if it is a title."
        )
    prices = table.numbers(price_column, ", or choose another column with problem.column")
    if (prices <= 0).any():
        index = int((prices <= 0).argmax())
        hint = "Correct it or delete the row, or choose another column with problem.column."
        raise table.cell_error(
            index, price_column, f"a price must be above 0, but is {prices[index]:g}. {hint}"
        )
    if not column and len(table.columns) > 1:
        table.notes.append(f"The prices are taken from column {table.name(price_column)} (problem.column).")
    return PriceList(prices, _product_names(table, price_column), table.checksum, tuple(table.notes))


def _may_split_at_commas(table: InputTable) -> bool:
    """True if a text file was read as one column, but each line could be a number, a comma and a price."""
    lines = list(map(cell_text, table.cells(0)))
    return (
        table.delimiter == ""
        and b'"' not in table.content
        and all(map(_ID_AND_PRICE.fullmatch, lines))
        and len({line.count(",") for line in lines}) == 1
    )


def _refuse_ids_that_may_be_digits(table: InputTable, column: str | None) -> None:
    """Raise InputError if each line could be either one price or a product's number and its price, as `1 120` or
    `1,12`.
    """
    first = " ".join(map(cell_text, table.rows[0].cells))
    where = f"{table.path}, row {table.rows[0].number}: {first!r} is ambiguous."
    if all(map(table.may_be_one_number, table.rows)) and not (
        column and table.find("problem.column", column) > 0
    ):
        raise InputError(
            f"{where} If it is one price, delete the spaces between its thousands. If it is several columns, "
            "separate them by semicolons, or choose one, as in problem.column=2."
        )
    if table.form.decimal or not _may_split_at_commas(table):
        return
    lines = list(map(cell_text, table.cells(0)))
    ids = [int(line.partition(",")[0]) for line in lines]
    is_counted = len(ids) > 2 and all(later == earlier + 1 for earlier, later in pairwise(ids))
    has_points = any("." in line for line in lines)
    # Without either sign, 2,50 and 17,90 are the usual decimal commas. One heading speaks for one column too.
    signs = [is_counted, has_points]
    if all(signs) or (any(signs) and not table.has_header):
        raise InputError(
            f"{where} If it is one price, set problem.decimal=comma, or problem.decimal=point if the comma groups "
            "thousands. If it is a product's number and its price, add the first line id,price, or set "
            "problem.column=2."
        )


def _guess_price_column(table: InputTable) -> int:
    """Return the only column that is headed as a price, or else the only numeric one; raise if several could be."""
    named = [i for i in table.columns if mentions(table.header[i], PRICE_WORDS)]
    numeric = [i for i in table.columns if table.is_numeric(i)]
    candidates = [i for i in named if i in numeric] or named or numeric or table.columns
    if len(candidates) > 1:
        raise InputError(
            f"{table.path}: the prices could be in column {' or '.join(map(table.name, candidates))}. "
            "Choose one with problem.column=NAME, or by its number."
        )
    return candidates[0]


def _product_names(table: InputTable, price_column: int) -> tuple[str, ...]:
    """Return each row's product name, from the column most likely to hold names, or else "product 1" and so on."""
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
