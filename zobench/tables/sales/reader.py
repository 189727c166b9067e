"""A history's table, read as figures by day and by product."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from zobench.core.arrays import Array
from zobench.errors import InputError
from zobench.space.space import Space
from zobench.tables.cells import join_names, normalise
from zobench.tables.dates import hours_of, is_date
from zobench.tables.features import canonical_texts
from zobench.tables.numerals import truth_as_number
from zobench.tables.sales import daily, selection
from zobench.tables.sales.headings import KEY, PRICE, TAKINGS, UNITS, ColumnMatcher, Heading, is_wide, owners
from zobench.tables.sales.plausibility import describe_misfit, distance_outside, looks_like_logs
from zobench.tables.sales.sold_out import SOLD_OUT, read_units, sold_out_entries
from zobench.tables.table import InputTable

_EXP = re.compile(r"exp\((.+)\)")
_HINT = f", or choose another column with {KEY}"
_LARGEST_LOG = 50
_TYPO_DISTANCE = 5  # in the unit of `distance_outside`


class SalesHistoryReader:
    """Reads a history's table as prices, units and covariates by day.

    A wide table has a row for each day, and columns for each product. A long one has a row for each product and day,
    or for each line of a receipt. Call `find_rows`, then `find_columns`, and then the methods that read. `named` is
    estimator.history_columns.
    """

    # `find_rows` sets these, and `find_columns` narrows the last three.
    time: int | None  # the column of dates, or of a count of days
    product: int | None  # the column that names each row's product
    picked: list[int]  # the columns by which the user chose rows
    is_long: bool
    has_dates: bool
    times: Array  # of each row
    taken: set[int]  # the columns that hold neither prices nor units
    rows: list[Array]  # the indices of each product's rows
    calendar: daily.DayIndex

    def __init__(self, table: InputTable, coordinates: Sequence[str], named: dict[str, str]):
        self.table, self.coordinates, self.named = table, coordinates, named
        self.sums: dict[tuple[str, int | None], Array] = {}  # by role and product, where rows were added up
        self.from_takings: set[int] = set()  # the columns that are divided by the units
        self._columns: dict[tuple[int, bool], tuple[Array, Array]] = {}

    @property
    def day_count(self) -> int:
        """The number of days, counted for each store."""
        return len(self.calendar.store)

    def _given_column(self, key: str) -> int:
        """Return the index of the column that the user named for `key` in estimator.history_columns, ignoring any exp()
        around it.
        """
        text = self.named[key]
        inner = _EXP.fullmatch(text) if text not in self.table.header else None
        return self.table.find(f"column in {KEY}.{key}", inner[1] if inner else text)

    def _is_exp(self, name: str, role: str) -> bool:
        """True if the user wrote exp(COLUMN) for this `name` or `role` (price or units), to say that the column holds
        logarithms.
        """
        keys = (name, role) if self.is_long or len(self.coordinates) == 1 else (name,)
        texts = (self.named.get(key, "") for key in keys)
        return any(_EXP.fullmatch(text) and text not in self.table.header for text in texts)

    def find_rows(
        self,
        ours: Sequence[str],
        covariates: Sequence[str],
        where: Mapping[str, Any],
        may_be_long: bool,
        shift: float | None,
    ) -> None:
        """Find and store the table's time and product columns and each row's time, and drop the rows that the filter
        `where` excludes.

        `ours` are the names of the coordinates and the draws. `shift`: hours to add to every time.
        """
        table, named = self.table, self.named
        reserved = {normalise(named.get(name, name)) for name in (*ours, *covariates)}
        free = [i for i in table.columns if normalise(table.header[i]) not in reserved]
        self.time = self._given_column("date") if "date" in named else selection.time_column(table, free)
        free = [i for i in free if i != self.time]
        names = [named.get(name, name) for name in self.coordinates]
        self.product = None
        if may_be_long and "product" in named and "product" not in ours:
            self.product = self._given_column("product")
        elif may_be_long and not is_wide(table, self.coordinates):
            self.product = selection.product_column(table, free, names)
        self.is_long = self.product is not None
        self.picked = selection.keep_where(table, where, self.product)
        clock = selection.clock_column(table) if self.is_long else None
        self.taken = {i for i in (self.time, clock, self.product, *self.picked) if i is not None}
        self.taken |= {i for name in covariates for i in self._covariate_columns(name) if i is not None}
        everyone = np.arange(len(table.rows))
        self.rows = [everyone] * len(names)
        self.calendar = daily.DayIndex(day=everyone, store=np.zeros_like(everyone))
        self.times, self.has_dates = np.full(len(everyone), np.nan), False
        if self.time is not None:
            self.times, self.has_dates = selection.read_times(
                table, self.time, "date" in named, self.is_long, shift if may_be_long else shift or 0
            )
        is_single_product = len(ours) == 2  # its price and its units
        if may_be_long and is_single_product and self._holds_receipt_lines():
            self.is_long = True

    def _holds_receipt_lines(self) -> bool:
        """True if the table looks like receipt lines: it has columns of money and of units, and several rows a day.

        A single product needs no column that names it.
        """
        headings = [Heading.of(name) for name in self.table.header]
        roles = {heading.role for heading in headings if not heading.stem}
        is_priced = PRICE in roles or any(heading.takings_of == "" for heading in headings)
        if not (self.has_dates and UNITS in roles and is_priced):
            return False
        return bool(np.isfinite(self.times).sum() >= 1.5 * len(np.unique(np.floor(self.times))))

    def _day_stamps(self) -> Array | None:
        """Return for each row a number that identifies its day, and update `times` to match; or None if there is no
        column of time.

        A long table may give the date in a day's first row alone. The rows below take it over, in `times` too.
        """
        texts = [] if self.time is None else self.table.cells(self.time)
        if not any(texts):
            return None
        stamps = np.floor(self.times) if self.is_long and self.has_dates else self.times
        if np.isnan(stamps).all():
            numbers = {text: float(i) for i, text in enumerate(dict.fromkeys(texts))} | {"": np.nan}
            stamps = np.array([numbers[text] for text in texts])
        dated = np.maximum.accumulate(np.where(np.isnan(stamps), 0, np.arange(len(stamps))))
        if self.is_long and np.isnan(stamps[: dated[-1]]).any():  # and not only the totals below the table
            stamps = stamps[dated]
        if np.isfinite(self.times).any():
            self.times = stamps
        return stamps

    def _find_days(self, free: Sequence[int]) -> None:
        """Set `calendar`, the day of each row, if the table is long (has a row for each product or sale); raise if any
        table mixes stores that the user did not list.

        Several stores in one of the `free` columns are refused. If the user has listed them, each has days of its own.
        """
        table = self.table
        is_timed = self.is_long and self.has_dates and len(hours_of(self.times)) > 2
        stamps = self._day_stamps()
        about = [canonical_texts(table, i) for i in (self.product, *self.picked) if i is not None]
        keys = [] if stamps is None or is_timed else list(zip(stamps.tolist(), *about, strict=True))
        of_stores = next(selection.store_columns(table, free, keys, self.product is not None), None)
        if of_stores is not None:
            raise selection.pooling_error(table, of_stores, self.product is not None)
        if self.is_long and stamps is None:
            self._make_calendar_without_dates()
        elif self.is_long and stamps is not None:
            split = selection.store_columns(table, self.picked, [key[:2] for key in keys], is_long=True)
            self._make_calendar(stamps, list(split))

    def _make_calendar_without_dates(self) -> None:
        """Set `calendar` for a table without dates: each product's k-th row is day k if all have equally many rows, and
        otherwise each row is its own day.
        """
        day = np.full(len(self.table.rows), -1)
        is_aligned = len({len(rows) for rows in self.rows if len(rows)}) == 1
        for rows in self.rows:
            day[rows] = np.arange(len(rows)) if is_aligned else rows
        if sum(len(rows) > 0 for rows in self.rows) > 1:
            how = "the products' rows are paired in their order" if is_aligned else "each row is a day"
            self.table.notes.append(f"There is no date, so {how}.")
        self.calendar = daily.DayIndex(day, np.arange(day.max() + 1))

    def _make_calendar(self, stamps: Array, store_columns: Sequence[int]) -> None:
        """Set `calendar` to have one day for each distinct date in `stamps` and each store, and drop the undated rows
        from `rows`.
        """
        table = self.table
        day = np.full(len(table.rows), -1)
        stores = [np.unique(canonical_texts(table, i), return_inverse=True)[1] for i in store_columns]
        is_dated = np.isfinite(stamps)
        days, day[is_dated] = np.unique(np.c_[*stores, stamps][is_dated], axis=0, return_inverse=True)
        starts_a_store = np.diff(days[:, :-1], axis=0).any(axis=1)
        self.calendar = daily.DayIndex(day, np.r_[0, starts_a_store.cumsum()])
        if undated := [str(table.rows[i].number) for rows in self.rows for i in rows[~is_dated[rows]]]:
            table.notes.append(f"Rows passed over, as they have no date: {join_names(undated)}.")
        self.rows = [rows[is_dated[rows]] for rows in self.rows]

    def _given_columns(self, keys: Sequence[str], draws: Sequence[str]) -> dict[str, int]:
        """Return the columns that the user named for these keys. With one product, `price` and its name are one key."""
        given = {key: self._given_column(key) for key in keys}
        for roles, names in (((PRICE, TAKINGS), self.coordinates), ((UNITS,), draws)):
            if len(names) == 1 and (columns := [given[key] for key in (*roles, names[0]) if key in given]):
                given[roles[0]] = given[names[0]] = columns[0]
        return given

    def find_columns(
        self, draws: Sequence[str], wanted: str, is_draw_count_free: bool, is_observations: bool
    ) -> tuple[Sequence[int | None], Sequence[int | None]]:
        """Return the column of each coordinate, and of each draw or of the loss; None where the file has none.

        On the way, it assigns rows to products and days, and adds up receipt lines. `is_draw_count_free`: the number of
        draws is not known. `is_observations`: the table is zobench's observations.csv.
        """
        table, coordinates = self.table, self.coordinates
        labels = {  # in a long table, a product's name is mapped to what the file calls it
            name: label
            for name, label in self.named.items()
            if self.product is not None
            and name in coordinates
            and name != PRICE
            and label not in table.header
        }
        given = self._given_columns([key for key in self.named if key not in labels], draws)
        free = [i for i in table.columns if table.header[i] not in (*coordinates, *draws)]
        if is_observations:
            self.taken |= {i for i in free if table.header[i].startswith("asked_")}
        free = [i for i in free if i not in {*self.taken, *given.values()}]
        if self.product is not None:
            is_picked = self.product in self.picked
            self.rows = selection.product_rows(table, self.product, coordinates, labels, is_picked)
        self._find_days([] if is_observations else free)
        matcher = ColumnMatcher(table, given, self.taken)
        if wanted == "losses":
            return matcher.match_losses(coordinates)
        owned, self.from_takings = owners(coordinates, draws), matcher.takings
        if not self.is_long:
            prices, units = matcher.match_wide(coordinates, draws, is_draw_count_free)
            for j, sold in zip(owned, units, strict=False):
                if j is not None and sold is not None and (money := prices[j]) in self.from_takings:
                    self._add_up(money, sold, [j], [])
            return prices, units
        if None in owned:
            raise InputError(
                f"{table.path} has a row for each product, but {join_names(draws)} are not the units of one product "
                f"each. Name them xi_{coordinates[0]}, … in problem.draws, or give each a column in the file."
            )
        money, sold = matcher.match_long(self._has_repeats)
        self._add_up(money, sold, range(len(coordinates)), [i for i in free if i not in (money, sold)])
        return [money] * len(coordinates), [sold] * len(draws)

    @property
    def _has_repeats(self) -> bool:
        """True if some product has several rows on one day."""
        return any(self.calendar.has_row(rows).sum() < len(rows) for rows in self.rows)

    def _add_up(self, of_money: int, of_units: int, products: Sequence[int], others: Sequence[int]) -> None:
        """Store each product's mean price and total units for each day in `sums`, and add notes on how the rows were
        combined.

        The columns `others` may mark voids and refunds.
        """
        table, calendar = self.table, self.calendar
        money, units = self._read_column("", PRICE, of_money)[0], self._read_column("", UNITS, of_units)[0]
        if self._has_repeats:
            is_dated = self.time is not None and any(map(is_date, table.cells(self.time)[:20]))
            for rows in self.rows:
                daily.refuse_copies(table, calendar, rows, units, may_repeat=self.has_dates or is_dated)
            count = sum(map(len, self.rows))
            table.notes.append(f"{count:,} lines are added up by day, at their mean price.")
            units, money = daily.net_units(table, others, units, money), np.abs(money)
            if daily.holds_takings(calendar, self.rows, money, units):
                self.from_takings.add(of_money)
        if of_money in self.from_takings:
            money = (money / np.where(units > 0, units, np.nan)).round(9)
        is_open = (calendar.highest(units) > 0) & (self.time is not None)
        counts: dict[str, list[str]] = {"0 sold at the last known price": [], "not on sale": []}
        for j in products:
            rows = self.rows[j]
            is_unlisted = is_open & ~calendar.has_row(rows) & (len(rows) > 0)
            prices, sold = daily.add_up_by_day(calendar, rows, money, units)
            prices, sold = daily.fill_unlisted_days(calendar, prices, sold, is_unlisted)
            self.sums[PRICE, j], self.sums[UNITS, j] = prices, sold
            for entries, days in zip(counts.values(), (sold == 0, np.isnan(sold)), strict=True):
                if count := days[is_unlisted].sum():
                    entries.append(f"{self.coordinates[j]} {count:,}")
        for what, entries in counts.items():
            if entries:
                table.notes.append(f"Open days with no row that count as {what}: {join_names(entries)}.")

    def _read_column(self, name: str, role: str, column: int) -> tuple[Array, Array]:
        """Return a column's numbers, exponentiated if the user asked for exp(), and a mask of the rows marked as sold
        out.
        """
        is_exp = self._is_exp(name, role)
        key = column, is_exp
        if key not in self._columns:
            values, marks = read_units(self.table, column, _HINT)
            if is_exp and (values > _LARGEST_LOG).any():
                raise InputError(
                    f"{self.table.path}, column {self.table.name(column)}, holds no logarithms. "
                    f"Take exp() out of {KEY}."
                )
            self._columns[key] = np.exp(values) if is_exp else values, marks
        return self._columns[key]

    def _by_day(self, values: Array, product: int | None) -> Array:
        """Return for each day the highest value among a product's rows."""
        return self.calendar.highest(values.astype(float), self.rows[product or 0])

    def _daily_values(
        self, name: str, role: str, column: int | None, product: int | None
    ) -> tuple[Array, Array]:
        """Return a product's price or units for each day and a mask of its sold-out days, and add a note on which
        column they came from.
        """
        if column is None or not len(self.rows[product or 0]):
            self.table.refuse_if_misread(name)
            self.table.notes.append(f"The file has nothing for {name}, so its past is unknown ({KEY}).")
            return np.full(self.day_count, np.nan), np.zeros(self.day_count, bool)
        values, marks = (self._by_day(part, product) for part in self._read_column(name, role, column))
        values = self.sums.get((role, product), values)
        source = f"column {self.table.name(column)}"
        if self._is_exp(name, role):
            source = f"exp of {source}"
        if column in self.from_takings:
            source += " over the units sold"
        self._note_range(name, source, values, int(np.nansum(marks)))
        return values, marks == 1

    def _note_range(self, name: str, source: str, values: Array, sold_out: int = 0) -> None:
        """Add a note for the user that `name` was read from `source`, with its lowest and highest value."""
        known = values[np.isfinite(values)]
        parts = [f"{known.min():g} to {known.max():g}"] if len(known) else []
        if sold_out:
            parts.append(f"{sold_out:,} sold out")
        self.table.notes.append(f"{name} is {source}: {', '.join(parts) or 'empty'}.")

    def read_draw(self, name: str, column: int | None, owner: int | None) -> tuple[Array, Array]:
        """Return the daily values of one entry of ξ (units sold) or of the loss, and a mask of the days marked as sold
        out.

        `owner` is the index of its product.
        """
        values, sold_out = self._daily_values(name, UNITS, column, owner)
        if column is None:
            return values, sold_out
        table, heading = self.table, self.table.header[column]
        if not self._is_exp(name, UNITS) and self._says_log(name, column):
            raise self._log_error(UNITS if self.is_long else name, column)
        if normalise(heading).endswith("sales") and np.nan_to_num(values % 1).any():
            table.notes.append(
                f"warning: {name} is not in whole numbers. It must be units sold, and not money."
            )
        for i in table.columns_named(SOLD_OUT):
            marks = {cell: bool(sold_out_entries(cell, [name, heading])[0]) for cell in set(table.cells(i))}
            sold_out |= self._by_day(np.array([marks[cell] for cell in table.cells(i)]), owner) == 1
        self._refuse_receipt_lines(column, values)
        return values, sold_out

    def _refuse_receipt_lines(self, column: int, values: Array) -> None:
        """Raise InputError if the units look like single receipts rather than daily totals, being often 1 and never 0.

        A table in which each row has a date of its own passes.
        """
        table, heading = self.table, self.table.header[column]
        known = values[np.isfinite(values)]
        is_daily = self.has_dates and len(np.unique(np.floor(self.times))) >= len(known)
        is_count = Heading.of(heading).role == UNITS and (self.has_dates or not heading.startswith("xi"))
        if is_count and not is_daily and len(known) > 20 and known.min() > 0 and np.mean(known == 1) > 0.25:
            raise InputError(
                f"{table.path} seems to hold receipt lines, as column {table.name(column)} is often 1. Add them up "
                f"by day, or name their columns with {KEY}='{{date: COLUMN, product: COLUMN}}'."
            )

    def _says_log(self, name: str, column: int) -> bool:
        """True if the column's heading mentions logarithms, and the problem's `name` for that quantity does not."""
        return Heading.of(self.table.header[column]).is_log and not Heading.of(name).is_log

    def _log_error(self, key: str, column: int) -> InputError:
        """Return the error for a column that seems to hold logarithms."""
        name = self.table.header[column] or column + 1
        return InputError(
            f"{self.table.path}, column {self.table.name(column)}, seems to hold logarithms. "
            f"Undo them with {KEY}=\"{{{key}: 'exp({name})'}}\", and likewise for any others."
        )

    def read_coordinate(
        self, j: int, column: int | None, x0: Array | None, space: Space | None, is_price: bool
    ) -> Array:
        """Return the daily values of coordinate `j` of x, with NaN for far outliers; raise if they seem to be
        logarithms or mostly lie far from the bounds or `x0`.
        """
        name = self.coordinates[j]
        values, _ = self._daily_values(name, PRICE, column, j)
        if column is None or np.isnan(values).all():
            return values
        key = PRICE if self.is_long else name
        start = float(x0[j]) if x0 is not None and is_price else 0.0
        is_stated = key in self.named or (PRICE in self.named and len(self.rows) == 1)
        is_log = self._says_log(name, column) or (looks_like_logs(values, start) and not is_stated)
        if is_log and not self._is_exp(name, PRICE):
            raise self._log_error(key, column)
        lower, upper = (space.lower[j], space.upper[j]) if space else (-np.inf, np.inf)
        if fault := describe_misfit(values, start, lower, upper):
            raise InputError(
                f"{self.table.path}, column {self.table.name(column)}, puts {name} at {np.nanmin(values):g} to "
                f"{np.nanmax(values):g}, {fault}. Name the right column with {KEY}='{{{key}: COLUMN}}', convert it "
                "to the units of problem.x0, or set problem.lower and problem.upper to take it in."
            )
        is_typo = distance_outside(values, lower, upper) > _TYPO_DISTANCE
        if is_typo.any():
            typos = join_names([f"{value:g}" for value in values[is_typo]])
            self.table.notes.append(f"Taken as lost, being far outside the bounds of {name}: {typos}.")
        return np.where(is_typo, np.nan, values)

    def _covariate_columns(self, name: str) -> list[int | None]:
        """Return the indices of a covariate's columns: a single one, or one for each product (`promo tea`, `promo
        cake`) with None where it is missing.
        """
        table = self.table
        if name in self.named:
            return [self._given_column(name)]
        if found := table.columns_named(name):
            return [table.find("problem.covariates", table.header[found[0]])]
        stems = {Heading.of(table.header[i]).stem: i for i in table.columns}
        its_stem = Heading.of(name).stem
        products = (Heading.of(product).stem for product in self.coordinates)
        return [
            stems.get(its_stem + stem, stems.get(stem + its_stem)) if its_stem else None for stem in products
        ]

    def read_covariate(self, name: str) -> dict[str, Array]:
        """Return a covariate's daily values in a dict: under `name`, or under `promo: tea` and so on if it differs by
        product.
        """
        columns = self._covariate_columns(name)
        found = {i: _covariate_values(self.table, i) for i in columns if i is not None}
        if not found:
            return {name: self._daily_values(name, "", None, None)[0]}
        each = [columns[j % len(columns)] for j in range(len(self.rows))]
        nothing = np.full(self.day_count, np.nan)
        values = np.array([nothing if i is None else self._by_day(found[i], j) for j, i in enumerate(each)])
        self._note_range(name, f"column {join_names([self.table.name(i) for i in found])}", values)
        shared = np.fmax.reduce(values)
        if len(columns) == 1 and np.array_equal(shared, np.fmin.reduce(values), equal_nan=True):
            (cells,) = found.values()
            day = self.calendar.day
            of_all = self.calendar.highest(cells)  # the weather is known when only other products sold
            differs_within_a_day = (cells < of_all[day])[day >= 0].any()
            return {name: shared if differs_within_a_day else of_all}
        return {
            f"{name}: {product}": series for product, series in zip(self.coordinates, values, strict=True)
        }


def _covariate_values(table: InputTable, column: int) -> Array:
    """Return a column as numbers, with 1 for yes, 0 for no and NaN for a gap."""
    spelt = {cell: truth_as_number(cell) for cell in set(table.cells(column))}
    cells = [spelt[cell] for cell in table.cells(column)]
    return table.numbers(column, "; a covariate is a number, or yes or no", gaps=True, cells=cells)
