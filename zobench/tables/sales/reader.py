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
from zobench.tables.sales.headings import KEY, PRICE, TAKINGS, UNITS, Heading, Headings, is_wide, owners
from zobench.tables.sales.plausibility import describe_misfit, distance_outside, looks_like_logs
from zobench.tables.sales.sold_out import SOLD_OUT, read_units, sold_out_entries
from zobench.tables.table import Table

_EXP = re.compile(r"exp\((.+)\)")
_CURE = f", or choose another column with {KEY}"


class SalesHistoryReader:
    """In a wide table, every row is a day and belongs to every product."""

    def __init__(self, table: Table, coordinates: Sequence[str], named: dict[str, str]):
        self.table, self.coordinates, self.named = table, coordinates, named
        self.sums: dict[tuple[str, int | None], Array] = {}  # by role and product, where rows were added up
        self.from_takings: set[int] = set()  # the columns that are divided by the units
        self._columns: dict[tuple[int, bool], tuple[Array, Array]] = {}

    @property
    def size(self) -> int:
        return len(self.calendar.store)

    def _given(self, key: str) -> int:
        text = self.named[key]
        inner = _EXP.fullmatch(text) if text not in self.table.header else None
        return self.table.find(f"column in {KEY}.{key}", inner[1] if inner else text)

    def _is_exp(self, name: str, role: str) -> bool:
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
        """The columns that say what a row is about: its day and its product."""
        table, named = self.table, self.named
        reserved = {normalise(named.get(name, name)) for name in (*ours, *covariates)}
        free = [i for i in table.columns if normalise(table.header[i]) not in reserved]
        self.time = self._given("date") if "date" in named else selection.time_column(table, free)
        free = [i for i in free if i != self.time]
        names = [named.get(name, name) for name in self.coordinates]
        self.product = None
        if may_be_long and "product" in named and "product" not in ours:
            self.product = self._given("product")
        elif may_be_long and not is_wide(table, self.coordinates):
            self.product = selection.product_column(table, free, names)
        self.is_long, self.picked = self.product is not None, selection.keep_where(table, where, self.product)
        clock = selection.clock_column(table) if self.is_long else None
        self.taken = {i for i in (self.time, clock, self.product, *self.picked) if i is not None}
        self.taken |= {i for name in covariates for i in self._covariate_columns(name) if i is not None}
        everyone = np.arange(len(table.rows))
        self.rows, self.calendar = [everyone] * len(names), daily.Calendar(everyone, 0 * everyone)
        self.times, self.has_dates = np.full(len(everyone), np.nan), False
        if self.time is not None:
            self.times, self.has_dates = selection.read_times(
                table, self.time, "date" in named, self.is_long, shift if may_be_long else shift or 0
            )
        # The lines of a single product need no column that names it.
        roles = {Heading.of(name)[:2] for name in table.header} if may_be_long and len(ours) == 2 else set()
        is_priced = (PRICE, "") in roles or any(Heading.of(name).takings_of == "" for name in table.header)
        if self.has_dates and (UNITS, "") in roles and is_priced:
            self.is_long |= np.isfinite(self.times).sum() >= 1.5 * len(np.unique(np.floor(self.times)))

    def _stamps(self) -> Array | None:
        """What the rows of one day share. A long table may give the date in the first of them alone."""
        if self.time is None or not any(texts := self.table.cells(self.time)):
            return None
        stamps = np.floor(self.times) if self.is_long and self.has_dates else self.times
        if np.isnan(stamps).all():
            numbers = {text: float(i) for i, text in enumerate(dict.fromkeys(texts))} | {"": np.nan}
            stamps = np.array([numbers[text] for text in texts])
        dated = np.maximum.accumulate(np.where(np.isnan(stamps), 0, np.arange(len(stamps))))
        if self.is_long and np.isnan(stamps[: dated[-1]]).any():  # and not only the totals below the table
            stamps = stamps[dated]
        self.times = stamps if np.isfinite(self.times).any() else self.times
        return stamps

    def _find_days(self, free: Sequence[int]) -> None:
        """Stores are refused unless the user has listed them, and then each has days of its own."""
        table, is_timed = self.table, self.is_long and self.has_dates and len(hours_of(self.times)) > 2
        stamps = self._stamps()
        about = [canonical_texts(table, i) for i in (self.product, *self.picked) if i is not None]
        keys = [] if stamps is None or is_timed else list(zip(stamps.tolist(), *about, strict=True))
        for column in selection.store_columns(table, free, keys, self.product is not None):
            raise selection.pooling_error(table, column, self.product is not None)
        if not self.is_long:
            return
        day = np.full(len(table.rows), -1)
        if stamps is None:
            is_aligned = len({len(rows) for rows in self.rows if len(rows)}) == 1
            for rows in self.rows:
                day[rows] = np.arange(len(rows)) if is_aligned else rows
            if sum(len(rows) > 0 for rows in self.rows) > 1:
                how = "the products' rows are paired in their order" if is_aligned else "each row is a day"
                table.notes.append(f"There is no date, so {how}.")
            self.calendar = daily.Calendar(day, np.arange(day.max() + 1))
            return
        split = selection.store_columns(table, self.picked, [key[:2] for key in keys], is_long=True)
        stores = [np.unique(canonical_texts(table, i), return_inverse=True)[1] for i in split]
        is_dated = np.isfinite(stamps)
        days, day[is_dated] = np.unique(np.c_[*stores, stamps][is_dated], axis=0, return_inverse=True)
        self.calendar = daily.Calendar(day, np.r_[0, np.diff(days[:, :-1], axis=0).any(axis=1).cumsum()])
        if undated := [str(table.rows[i].number) for rows in self.rows for i in rows[~is_dated[rows]]]:
            table.notes.append(f"Rows passed over, as they have no date: {join_names(undated)}.")
        self.rows = [rows[is_dated[rows]] for rows in self.rows]

    def find_columns(
        self, draws: Sequence[str], wanted: str, is_open: bool, is_observations: bool
    ) -> tuple[Sequence[int | None], Sequence[int | None]]:
        table, coordinates = self.table, self.coordinates
        labels = {  # in a long table, a product's name is mapped to what the file calls it
            name: label
            for name, label in self.named.items()
            if self.product is not None
            and name in coordinates
            and name != PRICE
            and label not in table.header
        }
        given = {key: self._given(key) for key in self.named if key not in labels}
        for roles, names in (((PRICE, TAKINGS), coordinates), ((UNITS,), draws)):
            if len(names) == 1 and (columns := [given[key] for key in (*roles, names[0]) if key in given]):
                given[roles[0]] = given[names[0]] = columns[0]
        free = [i for i in table.columns if table.header[i] not in (*coordinates, *draws)]
        self.taken |= {i for i in free if is_observations and table.header[i].startswith("asked_")}
        free = [i for i in free if i not in {*self.taken, *given.values()}]
        if self.product is not None:
            is_picked = self.product in self.picked
            self.rows = selection.product_rows(table, self.product, coordinates, labels, is_picked)
        self._find_days([] if is_observations else free)
        headings = Headings(table, given, self.taken)
        if wanted == "losses":
            return headings.losses(coordinates)
        owned, self.from_takings = owners(coordinates, draws), headings.takings
        if not self.is_long:
            prices, units = headings.wide(coordinates, draws, is_open)
            for j, sold in zip(owned, units, strict=False):
                if j is not None and sold is not None and (money := prices[j]) in self.from_takings:
                    self._add_up(money, sold, [j], [])
            return prices, units
        if None in owned:
            raise InputError(
                f"{table.path} has a row for each product, but {join_names(draws)} are not the units of one product "
                f"each. Name them xi_{coordinates[0]}, … in problem.draws, or give each a column in the file."
            )
        money, sold = headings.long(self._has_repeats)
        self._add_up(money, sold, range(len(coordinates)), [i for i in free if i not in (money, sold)])
        return [money] * len(coordinates), [sold] * len(draws)

    @property
    def _has_repeats(self) -> bool:
        return any(self.calendar.has(rows).sum() < len(rows) for rows in self.rows)

    def _add_up(self, of_money: int, of_units: int, products: Sequence[int], others: Sequence[int]) -> None:
        table, calendar = self.table, self.calendar
        money, units = self._column("", PRICE, of_money)[0], self._column("", UNITS, of_units)[0]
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
        zeros, pauses = list[str](), list[str]()
        for j in products:
            is_unlisted = is_open & ~calendar.has(self.rows[j]) & (len(self.rows[j]) > 0)
            sums = daily.fill_in(calendar, *daily.add_up(calendar, self.rows[j], money, units), is_unlisted)
            self.sums[PRICE, j], self.sums[UNITS, j] = sums
            for said, days in ((zeros, sums[1] == 0), (pauses, np.isnan(sums[1]))):
                said += [f"{self.coordinates[j]} {n:,}"] if (n := days[is_unlisted].sum()) else []
        for said, what in ((zeros, "0 sold at the last known price"), (pauses, "not on sale")):
            table.notes += (
                [f"Open days with no row that count as {what}: {join_names(said)}."] if said else []
            )

    def _column(self, name: str, role: str, column: int) -> tuple[Array, Array]:
        """Its numbers, and which of them are sold out."""
        if (key := (column, self._is_exp(name, role))) not in self._columns:
            values, marks = read_units(self.table, column, _CURE)
            if key[1] and (values > 50).any():
                raise InputError(
                    f"{self.table.path}, column {self.table.name(column)}, holds no logarithms. "
                    f"Take exp() out of {KEY}."
                )
            self._columns[key] = np.exp(values) if key[1] else values, marks
        return self._columns[key]

    def _by_day(self, values: Array, product: int | None) -> Array:
        return self.calendar.highest(values.astype(float), self.rows[product or 0])

    def _figures(self, name: str, role: str, column: int | None, product: int | None) -> tuple[Array, Array]:
        if column is None or not len(self.rows[product or 0]):
            self.table.notes.append(f"The file has nothing for {name}, so its past is unknown ({KEY}).")
            return np.full(self.size, np.nan), np.zeros(self.size, bool)
        values, marks = (self._by_day(part, product) for part in self._column(name, role, column))
        values = self.sums.get((role, product), values)
        source = "exp of " * self._is_exp(name, role) + f"column {self.table.name(column)}"
        source += " over the units sold" * (column in self.from_takings)
        self._describe(name, source, values, int(np.nansum(marks)))
        return values, marks == 1

    def _describe(self, name: str, source: str, values: Array, sold_out: int = 0) -> None:
        known = values[np.isfinite(values)]
        parts = [f"{known.min():g} to {known.max():g}"] if len(known) else []
        parts += [f"{sold_out:,} sold out"] if sold_out else []
        self.table.notes.append(f"{name} is {source}: {', '.join(parts) or 'empty'}.")

    def units(self, name: str, column: int | None, owner: int | None) -> tuple[Array, Array]:
        values, sold_out = self._figures(name, UNITS, column, owner)
        if column is None:
            return values, sold_out
        table, heading = self.table, self.table.header[column]
        if not self._is_exp(name, UNITS) and self._says_log(name, column):
            raise self._log_fault(UNITS if self.is_long else name, column)
        if normalise(heading).endswith("sales") and np.nan_to_num(values % 1).any():
            table.notes.append(
                f"warning: {name} is not in whole numbers. It must be units sold, and not money."
            )
        for i in table.named(SOLD_OUT):
            marks = {cell: bool(sold_out_entries(cell, [name, heading])[0]) for cell in set(table.cells(i))}
            sold_out |= self._by_day(np.array([marks[cell] for cell in table.cells(i)]), owner) == 1
        known = values[np.isfinite(values)]
        is_daily = self.has_dates and len(np.unique(np.floor(self.times))) >= len(known)
        is_count = Heading.of(heading).role == UNITS and (self.has_dates or not heading.startswith("xi"))
        if is_count and not is_daily and len(known) > 20 and known.min() > 0 and np.mean(known == 1) > 0.25:
            raise InputError(
                f"{table.path} seems to hold receipt lines, as column {table.name(column)} is often 1. Add them up "
                f"by day, or name their columns with {KEY}='{{date: COLUMN, product: COLUMN}}'."
            )
        return values, sold_out

    def _says_log(self, name: str, column: int) -> bool:
        return Heading.of(self.table.header[column]).is_log and not Heading.of(name).is_log

    def _log_fault(self, key: str, column: int) -> InputError:
        name = self.table.header[column] or column + 1
        return InputError(
            f"{self.table.path}, column {self.table.name(column)}, seems to hold logarithms. "
            f"Undo them with {KEY}=\"{{{key}: 'exp({name})'}}\", and likewise for any others."
        )

    def prices(
        self, j: int, column: int | None, x0: Array | None, space: Space | None, is_price: bool
    ) -> Array:
        """Refuses those that cannot be the past of coordinate j."""
        name = self.coordinates[j]
        values, _ = self._figures(name, PRICE, column, j)
        if column is None or np.isnan(values).all():
            return values
        key, start = PRICE if self.is_long else name, float(x0[j]) if x0 is not None and is_price else 0.0
        is_stated = key in self.named or (PRICE in self.named and len(self.rows) == 1)
        if not self._is_exp(name, PRICE) and (
            self._says_log(name, column) or (looks_like_logs(values, start) and not is_stated)
        ):
            raise self._log_fault(key, column)
        lower, upper = (space.lower[j], space.upper[j]) if space else (-np.inf, np.inf)
        if fault := describe_misfit(values, start, lower, upper):
            raise InputError(
                f"{self.table.path}, column {self.table.name(column)}, puts {name} at {np.nanmin(values):g} to "
                f"{np.nanmax(values):g}, {fault}. Name the right column with {KEY}='{{{key}: COLUMN}}', convert it "
                "to the units of problem.x0, or set problem.lower and problem.upper to take it in."
            )
        if (is_typo := distance_outside(values, lower, upper) > 5).any():
            typos = join_names([f"{value:g}" for value in values[is_typo]])
            self.table.notes.append(f"Taken as lost, being far outside the bounds of {name}: {typos}.")
        return np.where(is_typo, np.nan, values)

    def _covariate_columns(self, name: str) -> list[int | None]:
        """Its one column, or one for each product, such as `promo tea` and `promo cake`."""
        table = self.table
        if name in self.named:
            return [self._given(name)]
        if found := table.named(name):
            return [table.find("problem.covariates", table.header[found[0]])]
        stems, its_stem = {Heading.of(table.header[i]).stem: i for i in table.columns}, Heading.of(name).stem
        products = (Heading.of(product).stem for product in self.coordinates)
        return [
            stems.get(its_stem + stem, stems.get(stem + its_stem)) if its_stem else None for stem in products
        ]

    def covariate(self, name: str) -> dict[str, Array]:
        columns = self._covariate_columns(name)
        if not (found := {i: _covariate_values(self.table, i) for i in columns if i is not None}):
            return {name: self._figures(name, "", None, None)[0]}
        each = [columns[j % len(columns)] for j in range(len(self.rows))]
        unknown_ = np.full(self.size, np.nan)
        values = np.array([unknown_ if i is None else self._by_day(found[i], j) for j, i in enumerate(each)])
        self._describe(name, f"column {join_names([self.table.name(i) for i in found])}", values)
        shared = np.fmax.reduce(values)
        if len(columns) == 1 and np.array_equal(shared, np.fmin.reduce(values), equal_nan=True):
            (cells,), day = found.values(), self.calendar.day
            of_all = self.calendar.highest(cells)  # the weather is known when only other products sold
            return {name: shared if (cells < of_all[day])[day >= 0].any() else of_all}
        return {
            f"{name}: {product}": series for product, series in zip(self.coordinates, values, strict=True)
        }


def _covariate_values(table: Table, column: int) -> Array:
    spelt = {cell: truth_as_number(cell) for cell in set(table.cells(column))}
    cells = [spelt[cell] for cell in table.cells(column)]
    return table.numbers(column, "; a covariate is a number, or yes or no", gaps=True, cells=cells)
