"""From a till's lines to each day's price and units."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from zobench.core.arrays import Array
from zobench.errors import InputError
from zobench.tables.cells import cell_text, normalise
from zobench.tables.numerals import YES
from zobench.tables.table import InputTable

_VOID = re.compile(r"(is )?(void(ed)?|cancell?ed|storn(o|iert)|annulé|anulado|取消)")
_REFUND = re.compile(r"(is )?(refund(ed)?|return(ed)?|retoure|erstattung|返品)")
_LONGEST_LULL = 14  # open days; a product that sells nothing for longer is off the menu


class DayIndex(NamedTuple):
    """Which day each row belongs to. Days are numbered in the order of time, one store after the other."""

    day: Array  # of each row; −1 if it has none
    store: Array  # of each day

    def total(self, values: Array, rows: Array) -> Array:
        """Return for each day the sum of `values` over those of `rows` that fall on it."""
        return np.bincount(self.day[rows], values[rows], len(self.store))

    def has_row(self, rows: Array) -> Array:
        """Return for each day whether one of these rows falls on it."""
        return np.bincount(self.day[rows], minlength=len(self.store)) > 0

    def highest(self, values: Array, rows: Array | None = None) -> Array:
        """Return for each day the highest of `values` in `rows` (by default all), or NaN if no row falls on it."""
        if rows is None:
            rows = self.day >= 0
        found = np.full(len(self.store), np.nan)
        np.fmax.at(found, self.day[rows], values[rows])
        return found


def _rows_marked(table: InputTable, columns: Sequence[int], words: re.Pattern[str]) -> Array:
    """Return a mask of the rows in which a cell of `columns` matches `words`, or says yes under a heading that matches
    them.
    """
    found = np.zeros(len(table.rows), bool)
    for i in columns:
        cells = table.cells(i)
        yes = YES if words.fullmatch(normalise(table.header[i])) else ()
        texts = {cell: cell_text(cell).casefold() for cell in set(cells)}
        if marks := {cell for cell, text in texts.items() if text in yes or words.fullmatch(text)}:
            found |= [cell in marks for cell in cells]
    return found


def net_units(table: InputTable, others: Sequence[int], units: Array, money: Array) -> Array:
    """Return each receipt line's units, with 0 for a void line and negative for a refund, and add notes on how many
    there are.
    """
    is_void, is_refund = _rows_marked(table, others, _VOID), _rows_marked(table, others, _REFUND)
    is_negative = (units < 0) | (money < 0)
    if is_negative[is_void].all():  # such void lines cancel others, as refunds do
        is_void[:] = False
    # A till that marks the sale as refunded has a negative line for it too.
    is_refund = is_negative if (is_refund & is_negative).any() else is_refund | is_negative
    for lines, what in ((is_void, "Void lines left out"), (is_refund & ~is_void, "Refunds subtracted")):
        if lines.any():
            table.notes.append(f"{what}: {lines.sum():,}, such as row {table.rows[lines.argmax()].number}.")
    return np.where(is_void, 0, np.where(is_refund, -np.abs(units), units))


def holds_takings(calendar: DayIndex, products: Sequence[Array], money: Array, units: Array) -> bool:
    """True if `money` holds each receipt line's total rather than its unit price, which some tills head as "price".

    In one day, a product has fewer different prices than different totals.
    """

    def count_prices(values: Array) -> int:
        """Count the distinct `values` among each product's sales on each day, summed over products and days."""
        sold = (rows[(units[rows] > 0) & (money[rows] > 0)] for rows in products)
        return sum(len(set(zip(calendar.day[rows], values[rows].round(2), strict=True))) for rows in sold)

    return count_prices(money / np.where(units > 0, units, 1)) < count_prices(money)


def refuse_copies(table: InputTable, calendar: DayIndex, rows: Array, units: Array, may_repeat: bool) -> None:
    """Raise InputError if a product's repeated rows within a day are all exact copies, or without `may_repeat`, if
    there are any.

    Copies arise where two exports overlap. Other rows of one day are receipt lines.
    """
    rows = rows[np.argsort(calendar.day[rows], kind="stable")]
    is_repeat = np.diff(calendar.day[rows]) == 0
    pairs = [
        (table.rows[i], table.rows[j]) for i, j in zip(rows[:-1][is_repeat], rows[1:][is_repeat], strict=True)
    ]
    are_copies = (units[rows[1:][is_repeat]] > 1).any() and all(a.cells == b.cells for a, b in pairs)
    if pairs and (are_copies or not may_repeat):
        raise InputError(
            f"{table.path}, rows {pairs[0][0].number} and {pairs[0][1].number}, are about the same product and day. "
            "Delete one or add them up, pick one store with estimator.history_where, or name a column of dates with "
            "estimator.history_columns='{date: COLUMN}'."
        )


def add_up_by_day(calendar: DayIndex, rows: Array, prices: Array, units: Array) -> tuple[Array, Array]:
    """Return a product's mean price and its units on each day, NaN where it has no row. A refund sets no price."""
    if calendar.has_row(rows).sum() == len(rows):
        return calendar.highest(prices, rows), calendar.highest(units, rows)
    priced = rows[(units[rows] > 0) & np.isfinite(prices[rows])]
    with np.errstate(invalid="ignore"):
        mean = (calendar.total(prices * units, priced) / calendar.total(units, priced)).round(9)
    price = np.where(np.isfinite(mean), mean, calendar.highest(prices, rows[units[rows] == 0]))
    return price, np.where(calendar.has_row(rows), calendar.total(units, rows).round(9).clip(0), np.nan)


def fill_unlisted_days(
    calendar: DayIndex, prices: Array, units: Array, is_unlisted: Array
) -> tuple[Array, Array]:
    """Return a product's daily prices and units, with 0 units at the last known price on days when the shop sold only
    other products (`is_unlisted`).

    A till writes nothing of a product that sold nothing. After a long pause, the product counts as not on sale.
    """
    last = np.maximum.accumulate(np.where(np.isfinite(prices), np.arange(len(prices)), -1))
    has_price = (last >= 0) & (calendar.store[last] == calendar.store)
    is_lull = np.bincount(last + 1, is_unlisted)[last + 1] <= _LONGEST_LULL
    units = np.where(is_unlisted & has_price & is_lull, 0, units)
    return np.where((units == 0) & has_price, prices[last], prices), units
