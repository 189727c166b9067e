"""A history's table, read as figures by day and by product."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from zobench.core.arrays import Array
from zobench.errors import InputError
from zobench.space.space import Space
from zobench.tables import selection
from zobench.tables.features import tokens
from zobench.tables.headings import KEY, PRICE, UNITS, Heading, Headings, is_wide, owners
from zobench.tables.numerals import truth_as_number
from zobench.tables.plausible import beyond, looks_like_logs, misfit
from zobench.tables.sold_out import SOLD_OUT, is_listed, read_units
from zobench.tables.table import Table, listed, normalised

_EXP = re.compile(r"exp\((.+)\)")
_CURE = f", or choose another column with {KEY}"


class Ledger:
    """In a wide table, every row is a day and belongs to every product."""

    def __init__(self, table: Table, coordinates: Sequence[str], named: dict[str, str], picked: list[int]):
        self.table, self.coordinates, self.named, self.picked = table, coordinates, named, picked
        self.taken = set(picked)
        self.rows = [np.arange(len(table.rows))] * len(coordinates)  # of each product
        self.day = self.rows[0]  # of each row
        self.times, self.has_dates, self.is_long = np.full(len(table.rows), np.nan), False, False

    @property
    def size(self) -> int:
        return int(self.day.max()) + 1

    def _given(self, key: str) -> int:
        text = self.named[key]
        inner = _EXP.fullmatch(text) if text not in self.table.header else None
        return self.table.find(f"column in {KEY}.{key}", inner[1] if inner else text)

    def _is_exp(self, name: str, role: str) -> bool:
        keys = (name, role) if self.is_long or len(self.coordinates) == 1 else (name,)
        texts = (self.named.get(key, "") for key in keys)
        return any(_EXP.fullmatch(text) and text not in self.table.header for text in texts)

    def find_rows(self, ours: Sequence[str], covariates: Sequence[str], may_be_long: bool) -> None:
        """The columns that say what a row is about: its day and its product."""
        table, named = self.table, self.named
        reserved = {normalised(named.get(name, name)) for name in (*ours, *covariates)}
        free = [i for i in table.columns if normalised(table.header[i]) not in reserved]
        self.time = self._given("date") if "date" in named else selection.time_column(table, free)
        free = [i for i in free if i != self.time]
        names = [named.get(name, name) for name in self.coordinates]
        self.product = None
        if may_be_long and "product" in named and "product" not in ours:
            self.product = self._given("product")
        elif may_be_long and not is_wide(table, self.coordinates):
            self.product = selection.product_column(table, free, names)
        self.is_long = self.product is not None
        self.taken |= {i for i in (self.time, self.product) if i is not None}
        self.taken |= {i for name in covariates for i in self._covariate_columns(name) if i is not None}
        if self.time is not None:
            self.times, self.has_dates = selection.read_times(table, self.time, "date" in named)

    def _keys(self) -> list[Any] | None:
        """What the rows of one day share. A long table may give the date in the first of them alone."""
        if self.time is None:
            return None
        keys = list(self.times) if self.has_dates else tokens(self.table, self.time)
        for i in range(1, len(keys)):
            if self.is_long and (keys[i] == "" or keys[i] != keys[i]):
                keys[i], self.times[i] = keys[i - 1], self.times[i - 1]
        return list(
            zip(keys, *(tokens(self.table, i) for i in self.picked if i != self.product), strict=True)
        )

    def find_columns(
        self, draws: Sequence[str], wanted: str, is_open: bool, is_observations: bool
    ) -> tuple[Sequence[int | None], Sequence[int | None]]:
        table, coordinates, keys = self.table, self.coordinates, self._keys()
        free = [
            i for i in table.columns if i not in self.taken and table.header[i] not in (*coordinates, *draws)
        ]
        labels = {  # in a long table, a product's name is mapped to what the file calls it
            name: label
            for name, label in self.named.items()
            if self.is_long and name in coordinates and name != PRICE and label not in table.header
        }
        given = {key: self._given(key) for key in self.named if key not in labels}
        for role, names in ((PRICE, coordinates), (UNITS, draws)):
            if len(names) == 1 and (columns := [given[key] for key in (role, names[0]) if key in given]):
                given[role] = given[names[0]] = columns[0]
        self.taken |= {i for i in table.columns if is_observations and table.header[i].startswith("asked_")}
        headings, free = Headings(table, given, self.taken), [i for i in free if i not in given.values()]
        if self.product is None:
            selection.refuse_stores(table, [] if is_observations else free, keys)
            if wanted == "losses":
                return headings.losses(coordinates)
            return headings.wide(coordinates, draws, is_open)
        self.rows = selection.product_rows(
            table, self.product, coordinates, labels, self.product in self.picked
        )
        pairs = keys and list(zip(keys, tokens(table, self.product), strict=True))
        selection.refuse_stores(table, free, pairs, is_long=True)
        self.day = selection.day_of_rows(table, keys, self.rows)
        if None in owners(coordinates, draws):
            raise InputError(
                f"{table.path} has a row for each product, but {listed(draws)} are not the units of one product "
                f"each. Name them xi_{coordinates[0]}, … in problem.draws, or give each a column in the file."
            )
        price, units = headings.long()
        return [price] * len(coordinates), [units] * len(draws)

    def _by_day(self, values: Array, product: int | None) -> Array:
        found, rows = np.full(self.size, np.nan), self.rows[product or 0]
        found[self.day[rows]] = values[rows]
        return found

    def _figures(self, name: str, role: str, column: int | None, product: int | None) -> tuple[Array, Array]:
        if column is None or not len(self.rows[product or 0]):
            self.table.notes.append(f"The file has nothing for {name}, so its past is unknown ({KEY}).")
            return np.full(self.size, np.nan), np.zeros(self.size, bool)
        values, marks = (self._by_day(part, product) for part in read_units(self.table, column, _CURE))
        source = f"column {self.table.name(column)}"
        if self._is_exp(name, role):
            if (values > 50).any():
                raise InputError(
                    f"{self.table.path}, {source}, holds no logarithms. Take exp() out of {KEY}."
                )
            values, source = np.exp(values), f"exp of {source}"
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
        if normalised(heading).endswith("sales") and np.nan_to_num(values % 1).any():
            table.notes.append(
                f"warning: {name} is not in whole numbers. It must be units sold, and not money."
            )
        for i in table.named(SOLD_OUT):
            sold_out |= (
                self._by_day(np.array([is_listed(heading, cell) for cell in table.cells(i)]), owner) == 1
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
        if fault := misfit(values, start, lower, upper):
            raise InputError(
                f"{self.table.path}, column {self.table.name(column)}, puts {name} at {np.nanmin(values):g} to "
                f"{np.nanmax(values):g}, {fault}. Name the right column with {KEY}='{{{key}: COLUMN}}', convert it "
                "to the units of problem.x0, or set problem.lower and problem.upper to take it in."
            )
        if (is_typo := beyond(values, lower, upper) > 5).any():
            typos = listed([f"{value:g}" for value in values[is_typo]])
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
        self._describe(name, f"column {listed([self.table.name(i) for i in found])}", values)
        shared = np.fmax.reduce(values)
        if len(columns) == 1 and np.array_equal(shared, np.fmin.reduce(values), equal_nan=True):
            return {name: shared}
        return {
            f"{name}: {product}": series for product, series in zip(self.coordinates, values, strict=True)
        }


def _covariate_values(table: Table, column: int) -> Array:
    cells = list(map(truth_as_number, table.cells(column)))
    return table.numbers(column, "; a covariate is a number, or yes or no", gaps=True, cells=cells)
