"""The rows of a history: which of them count, and which day and product each is about."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from zobench.core.arrays import Array, default_names
from zobench.errors import InputError, unknown
from zobench.tables.cells import cell_text, join_names, mentions, normalise
from zobench.tables.dates import (
    CLOCK,
    UtcDatesError,
    date_text,
    is_date,
    may_be_other_days,
    parse_days,
)
from zobench.tables.features import canonical_text, canonical_texts
from zobench.tables.numerals import NO, YES, Cell, is_gap
from zobench.tables.sales.headings import KEY, Heading
from zobench.tables.sales.years import find_mistyped_year
from zobench.tables.table import InputTable

WHERE, SHIFT = "estimator.history_where", "estimator.history_time_shift"
_LABEL = r"(?:{}) ?(?:id|no|nr|num|number|code|name|nummer)?"
_PRODUCT = re.compile(
    _LABEL.format("product|prod|item|menu item|brand|sku|upc|article|artikel|produkt|商品名?")
)
_STORE = re.compile(
    _LABEL.format(
        "store|shop|retailer|branch|outlet|location|site|region|market|city|restaurant|filiale|店舗"
    )
)
_RECEIPT = ("receipt", "order", "ticket", "transaction", "invoice", "check", "bill", "line", "hour", "time")
_MOST_PRODUCTS = 10_000  # a column with more values numbers the receipts
_SERIAL = re.compile(r"4\d{4}(\.\d+)?|1\d{9}(\d{3})?")  # a time as a spreadsheet or a program counts it
_DATE = ("date", "datum", "fecha", "timestamp", "日付")
_COUNTER_OF_DAYS = re.compile(_LABEL.format("day|week|period|tag|woche"))


def keep_observed(table: InputTable) -> bool:
    """Return whether the table is zobench's own observations.csv, and if so, drop its rows that still await a result or
    were withdrawn.
    """
    if not {"id", "round", "loss", "note"} <= set(table.header):
        return False
    if name := next((name for name in ("status (zobench)", "status") if name in table.header), None):
        statuses = canonical_texts(table, table.header.index(name))
        table.keep(
            [row for row, status in zip(table.rows, statuses, strict=True) if status in ("ok", "failed")]
        )
        if not table.rows:
            raise InputError(f"{table.path} has no row whose status is ok. Tell some values first.")
        if passed := len(statuses) - len(table.rows):
            table.notes.append(f"Rows passed over, as they wait or were withdrawn: {passed:,}.")
    return True


def keep_where(table: InputTable, where: Mapping[str, Any], product: int | None) -> list[int]:
    """Filter the table's rows by `where`, a map from columns to the wanted value or values, and return those columns'
    indices.

    The rows of other products stay without their name, as they show when the shop was open.
    """
    columns = [table.find(f"column in {WHERE}", str(name)) for name in where]
    for column, wanted in zip(columns, where.values(), strict=True):
        is_list = isinstance(wanted, list | tuple) and len(wanted) > 0
        values = list(map(str, wanted)) if is_list else [str(wanted)]
        found, kept = canonical_texts(table, column), set(map(canonical_text, values))
        for value in values:
            if canonical_text(value) not in found:
                raise unknown(f"{table.name(column)} in {WHERE}:", value, _distinct_values(table, column))
        for row, value in zip(table.rows, found, strict=True):
            if value in kept:
                continue
            if column == product:
                row.cells[column : column + 1] = [""]
            else:
                row.cells.clear()
        table.keep([row for row in table.rows if row.filled])
        table.notes.append(f"Only rows where {table.name(column)} is {' or '.join(values)} count ({WHERE}).")
    return columns


def _distinct_values(table: InputTable, column: int) -> list[str]:
    """Return the column's distinct non-empty values in order of appearance, with spellings such as Tea and TEA counted
    as one.
    """
    spellings = {canonical_text(cell): cell_text(cell) for cell in dict.fromkeys(table.cells(column))}
    return [label for key, label in spellings.items() if key]


def time_column(table: InputTable, free: Sequence[int]) -> int | None:
    """Return the index of the column among `free` that holds dates, or else counts days or weeks; or None."""
    dated = [i for i in free if 2 * sum(map(is_date, table.cells(i)[:20])) > len(table.rows[:20])]
    named = [i for i in free if mentions(table.header[i], _DATE)]
    named += [
        i
        for i in free
        if mentions(table.header[i], ("time", "created", "when", "zeit"))
        and all(_SERIAL.fullmatch(cell_text(cell)) for cell in table.cells(i)[:20])
    ]
    counters = [i for i in free if _COUNTER_OF_DAYS.fullmatch(normalise(table.header[i]))]
    counters.sort(key=lambda i: -len(set(table.cells(i))))
    candidates = [i for i in named if i in dated] or dated or named or counters
    return candidates[0] if candidates else None


def clock_column(table: InputTable) -> int | None:
    """Return the first column that holds only a time of day, or None."""
    return next((i for i in table.columns if CLOCK.fullmatch(str(table.cells(i)[0]))), None)


def _time_cells(table: InputTable, column: int, with_clock: bool) -> list[Cell]:
    """Return the cells of the column of dates. `with_clock` adds the time of day, if that has a column of its own."""
    cells = []
    for cell, row in zip(table.dates(column), table.rows, strict=True):
        is_remark = len(row.filled) <= 1 and not is_date(cell)
        cells.append("" if is_remark else cell)
    clock = clock_column(table) if with_clock and not CLOCK.search(str(cells[0])) else None
    if clock is None:
        return cells
    return [day and f"{cell_text(day)} {time}" for day, time in zip(cells, table.cells(clock), strict=True)]


def read_times(
    table: InputTable, column: int, is_given: bool, is_long: bool, shift: float | None
) -> tuple[Array, bool]:
    """Return the time of each row, and whether these are dates and not a count of days or weeks.

    If the dates cannot be read, the times are NaN. But they are refused if the user named the column (`is_given`), if
    they are in UTC, or if they date a till's lines.
    """
    name, cells = table.name(column), _time_cells(table, column, with_clock=bool(is_long or shift))
    hint = f"set {SHIFT} to the hours to add: 9 from UTC to Tokyo, -4 if your day ends at 4 am, or 0"
    try:
        days = parse_days(cells, shift)
    except InputError as error:
        if table.is_numeric(column) and not _are_packed_dates(cells):
            times = table.numbers(column, gaps=True)
            table.notes.append(
                f"Time is counted by column {name}, {np.nanmin(times):g} to {np.nanmax(times):g}."
            )
            return times, False
        if isinstance(error, UtcDatesError):
            raise InputError(f"{table.path}, column {name}: {error} Or {hint}.") from None
        if is_given or (is_long and CLOCK.search(str(cells[0]))):
            raise InputError(f"{table.path}, column {name}: {error}") from None
        table.notes.append(f"Column {name} gives no dates: {error}")
        return np.full(len(cells), np.nan), False
    if has_dates := not all(map(is_gap, cells)):
        _refuse_mistyped_year(table, column, days)
        first, last = date_text(np.nanmin(days)), date_text(np.nanmax(days))
        table.notes.append(f"The dates are column {name}, {first} to {last}.")
    if is_long and shift is None and may_be_other_days(days):
        table.notes.append(f"warning: days are taken to end at midnight by the file's clock. If not, {hint}.")
    return days, has_dates


def _are_packed_dates(cells: Sequence[Any]) -> bool:
    """True if the cells look like dates of six digits, such as 200226, which as numbers would be out of order."""
    texts = list(dict.fromkeys(cell_text(cell).zfill(6) for cell in cells if not is_gap(str(cell))))
    is_in_order = texts in (sorted(texts), sorted(texts, reverse=True))
    return not is_in_order and all(
        re.fullmatch(r"\d{6}", text) and is_date(f"{text[:2]}/{text[2:4]}/{text[4:]}") for text in texts
    )


def _refuse_mistyped_year(table: InputTable, column: int, days: Array) -> None:
    """Raise `InputError` at the first row whose date seems to have the wrong year."""
    if (day := find_mistyped_year(days)) is not None:
        raise table.cell_error(
            int(np.argmax(np.floor(days) == day)),
            column,
            f"{date_text(day)} does not fit the other dates, and seems to have the wrong year. "
            "Correct it, or delete the row.",
        )


def product_column(table: InputTable, free: Sequence[int], names: Sequence[str]) -> int | None:
    """Return the index of the column among `free` whose cells hold most of the product `names`, or else of one with a
    heading such as "product"; or None.
    """
    ours = {Heading.of(name).stem for name in names} - {""}
    headed = [i for i in free if _PRODUCT.fullmatch(normalise(table.header[i]))]
    texts = [i for i in free if not table.is_numeric(i) and normalise(table.header[i]) != "note"]
    texts = [i for i in texts if len(set(table.cells(i))) <= _MOST_PRODUCTS]
    counts = {
        i: len(ours & {Heading.of(label).stem for label in _distinct_values(table, i)})
        for i in headed + texts
    }
    filled = [
        i for i in counts if i in headed or (counts[i] and 2 * table.cells(i).count("") < len(table.rows))
    ]
    return max(filled, key=lambda i: (counts[i], len(_distinct_values(table, i))), default=None)


def product_rows(
    table: InputTable, column: int, coordinates: Sequence[str], given: Mapping[str, str], is_picked: bool
) -> list[Array]:
    """Return for each coordinate the indices of its product's rows, and add notes on how the file's products were
    matched.

    `given` has what the file calls some of them. `is_picked`: the user chose rows by this column.
    """
    labels, found = _distinct_values(table, column), np.array(canonical_texts(table, column))
    if not labels:
        raise InputError(
            f"{table.path}, column {table.name(column)}, names no product. Fill it in or delete it."
        )
    chosen = _match_products(table, column, coordinates, given, is_picked)
    taken = [label for spellings in chosen for label in spellings]
    pairs = [
        f"{spellings[0]!r} is {name}"
        for name, spellings in zip(coordinates, chosen, strict=True)
        if spellings
    ]
    table.notes.append(f"The products are in column {table.name(column)}: {join_names(pairs, 30)}.")
    if others := [label for label in labels if label not in taken]:
        table.notes.append(f"Products passed over, as they are not yours: {join_names(others)}.")
    if nameless := np.count_nonzero(found == ""):
        table.notes.append(f"Rows passed over, as they name no product: {nameless:,}.")
    return [np.flatnonzero(np.isin(found, list(map(canonical_text, spellings)))) for spellings in chosen]


def _match_products(
    table: InputTable, column: int, coordinates: Sequence[str], given: Mapping[str, str], is_picked: bool
) -> list[list[str]]:
    """Return for each coordinate the file's spellings of its product. Refuses names that do not match one to one."""
    labels = _distinct_values(table, column)
    chosen: list[list[str]] = []
    for name in coordinates:
        wanted = given.get(name, name)
        alike = [label for label in labels if Heading.of(label).stem == Heading.of(wanted).stem]
        chosen.append([label for label in labels if normalise(label) == normalise(wanted)] or alike)
        if name in given and not chosen[-1]:
            raise unknown(f"product in {KEY}.{name}:", wanted, labels)
    is_nameless = tuple(coordinates) == default_names(len(chosen)) or not Heading.of(coordinates[0]).stem
    is_unmatched = not any(chosen) or ("0" in labels and not given)  # x1 is the first, not the one called 1
    if is_unmatched and len(labels) == len(chosen) and (is_nameless or (is_picked and len(labels) == 1)):
        ordered = sorted(labels, key=int) if all(label.isdecimal() for label in labels) else labels
        chosen = [[label] for label in ordered]
        table.notes.append(f"The file's products are taken for yours in their order ({KEY}).")
    taken = [label for spellings in chosen for label in spellings]
    has_two_products = any(len(set(map(normalise, spellings))) > 1 for spellings in chosen)
    is_taken_twice = len(set(taken)) < len(taken)
    if not taken or has_two_products or is_taken_twice:
        raise InputError(
            f"{table.path}, column {table.name(column)}, has the products {join_names(labels)}, and yours are "
            f"{join_names(coordinates)}. Say which is which, as in {KEY}='{{{coordinates[0]}: {labels[0]}}}', "
            f"or pick one with {WHERE}."
        )
    return chosen


def store_columns(
    table: InputTable, free: Sequence[int], keys: Sequence[Any], is_long: bool
) -> Iterator[int]:
    """Yield the indices of the columns among `free` that seem to tell several stores apart.

    Such a column is known by its heading, or as its few values tell apart the rows that have the same `keys`.
    """
    repeats = Counter(keys)
    for i in free:
        heading = normalise(table.header[i])
        is_store = _STORE.fullmatch(heading) or (_PRODUCT.fullmatch(heading) and not is_long)
        is_other = (
            Heading.of(heading).role or Heading.of(heading).takings_of == "" or mentions(heading, _RECEIPT)
        )
        if keys and len(keys) >= 1.5 * len(repeats) and not (is_store or is_other):
            cells = canonical_texts(table, i)
            is_few = len(set(cells)) <= min(2 * max(repeats.values()), len(cells) / 2)
            is_store = is_few and len(set(zip(keys, cells, strict=True))) == len(keys)
        if is_store and len(_distinct_values(table, i)) > 1:
            yield i


def refuse_price_groups(table: InputTable, free: Sequence[int], prices: Array) -> None:
    """Raise InputError if a text column among `free` nearly determines `prices`, as it then probably names several
    products.
    """
    is_known = np.isfinite(prices)
    text_columns = [i for i in free if not table.is_numeric(i)]
    for i in text_columns:
        words, groups = np.unique(np.array(canonical_texts(table, i))[is_known], return_inverse=True)
        if 1 < len(words) <= len(groups) / 3 and not set(words) <= {*YES, *NO, ""}:
            means = (np.bincount(groups, prices[is_known]) / np.bincount(groups))[groups]
            if means.var() > 0.7 * prices[is_known].var() > 0:
                raise pooling_error(table, i, is_long=False)


def pooling_error(table: InputTable, column: int, is_long: bool) -> InputError:
    """Return the error for a column that mixes several stores or products, which the user must choose from."""
    name, labels = table.header[column] or column + 1, _distinct_values(table, column)
    may_be_products = not (is_long or _STORE.fullmatch(normalise(table.header[column])))
    other = f" If they are products, set {KEY}='{{product: {name}}}'." if may_be_products else ""
    return InputError(
        f"{table.path} mixes {len(labels)} values of {table.name(column)}: {join_names(labels)}. They are not "
        f"pooled unless you list them. Pick one, as in {WHERE}=\"{{{name}: '{labels[0]}'}}\".{other}"
    )
