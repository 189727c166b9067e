"""Which columns of a history hold the prices and the units of which product."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from zobench.core.arrays import default_names
from zobench.errors import InputError
from zobench.tables.cells import join_names, normalise
from zobench.tables.prices import PRICE_WORDS
from zobench.tables.table import InputTable

KEY = "estimator.history_columns"
# What a column may hold. The heading of a BARE one does not say.
PRICE, UNITS, TAKINGS, BARE = "price", "units", "takings", ""
_LOG = {"log", "ln", "lprice", "logprice", "lnprice"}
_PRICE = {*PRICE_WORDS, "unitprice", "lprice", "logprice", "lnprice"}
_SALES = {"sales", "sale"}  # may be money, so any other word for units goes first
_UNITS = {*_SALES, "xi", "ξ", "units", "sold", "unitssold", "quantity", "qty", "volume", "move", "demand"}
_UNITS |= {"count", "orders", "pcs", "menge", "absatz", "verkauft", "anzahl", "stück", "数量", "販売数"}
_UNITS |= {"cantidad", "quantité", "qté", "aantal"}
_TAKINGS = {*_SALES, "takings", "revenue", "turnover", "total", "subtotal", "amount", "gross", "net", "paid"}
_TAKINGS |= {"umsatz", "brutto", "betrag", "montant", "importe", "売上", "金額"}
_MONEY = {"eur", "usd", "gbp", "jpy", "chf"}
_FILLERS = {*_LOG, *_MONEY, "of", "per", "in", "unit", "each", "avg", "average", "selling", "number"}
_LOSSES = ("loss", "profit", "cost", "objective", "value")
_COUNTERS = ("id", "no", "nr", "index", "round", "loss", "note", "date", "day", "week", "")


class Heading(NamedTuple):
    """What a column's heading says: whether it holds prices or units, and of which product."""

    role: str  # PRICE, UNITS, or BARE if no word tells
    stem: str  # the product, or whatever else is left of the name
    words: set[str]
    takings_of: str | None  # the product, if these may be its takings

    @classmethod
    def of(cls, name: str) -> "Heading":
        """Parse a column's heading into what it holds (price, units or unknown) and the product that it names.

        `Units: burger`, `burgerSold` and `xi_burger` are burger's units; x1 and LPRICE1 the price of 1.
        """
        text = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=\D)(?=\d)", " ", re.sub("[$€£¥]", " usd ", name))
        text = re.sub(r"^[xp] (?=\d+$)", "price ", normalise(text))
        words = re.sub(r"^q (?=\d+$)", "units ", text).split()

        def has(vocabulary: set[str]) -> bool:
            """True if the heading contains a word of `vocabulary`."""
            return not vocabulary.isdisjoint(words)

        left = [word for word in words if word not in _PRICE | _UNITS | _FILLERS]
        takings_of = None
        if has({"total"} if has(_PRICE) else _TAKINGS) and not has(_UNITS - _SALES):
            takings_of = "".join(word for word in left if word not in {*_TAKINGS, "line", "item"})
        if has(_PRICE):
            return cls(PRICE, "".join(left), set(words), takings_of)
        if has(_UNITS) and has(_MONEY):  # such as `sales (EUR)`
            return cls(BARE, normalise(name), set(words), takings_of)
        return cls(UNITS if has(_UNITS) else BARE, "".join(left), set(words), takings_of)

    @property
    def is_log(self) -> bool:
        """True if the heading says that the column holds logarithms."""
        return not _LOG.isdisjoint(self.words)


def owners(coordinates: Sequence[str], draws: Sequence[str]) -> list[int | None]:
    """Return for each name in `draws` the index of the coordinate (a product's price) whose units sold it counts, or
    None if the names do not tell.
    """
    stems = [Heading.of(name).stem for name in coordinates]
    if len(draws) == len(stems) and (len(draws) == 1 or all(re.fullmatch(r"xi\d+", name) for name in draws)):
        return list(range(len(draws)))
    of_draws = (Heading.of(name).stem for name in draws)
    return [stems.index(stem) if stem in stems else None for stem in of_draws]


def is_wide(table: InputTable, coordinates: Sequence[str]) -> bool:
    """True if some heading names one of the `coordinates`, which means that each product has columns of its own."""
    stems = {Heading.of(name).stem for name in coordinates} - {""}
    is_named = {normalise(name) for name in coordinates} <= set(map(normalise, table.header))
    return is_named or any(Heading.of(name).stem in stems for name in table.header)


class ColumnMatcher:
    """Assigns a table's columns to prices, units and losses, each column once.

    `free` holds those that are not taken yet, and `given` those that the user has named.
    """

    def __init__(self, table: InputTable, given: Mapping[str, int], taken: set[int]) -> None:
        self.table, self.given = table, given
        self.takings = {given[TAKINGS]} if TAKINGS in given else set()  # columns that stand in for a price
        self.free = {
            i: Heading.of(table.header[i]) for i in table.columns if i not in taken | {*given.values()}
        }

    def _error(self, fault: str, *keys: str) -> InputError:
        """Return an InputError that states `fault`, and shows the user how to name the columns for `keys`."""
        example = ", ".join(f"{key}: COLUMN" for key in keys)
        names = join_names([self.table.name(i) for i in self.table.columns], 30)
        return InputError(f"{self.table.path} {fault}. Set {KEY}='{{{example}}}'. Its columns are {names}.")

    def _take(self, key: str, found: list[int]) -> int | None:
        """Pick the best of the candidate columns `found`, mark it as assigned, and return its index; return None if
        there is none, and raise on a tie.
        """
        for second_best in (_SALES | _LOG, {"count", "orders", "net"}):
            found = [i for i in found if not self.free[i].words & second_best] or found
        if len(found) > 1:
            raise self._error(f"could have {key} in {' or '.join(map(self.table.name, found))}", key)
        if found:
            del self.free[found[0]]
        return found[0] if found else None

    def _free_columns_named(self, name: str) -> list[int]:
        """Return the unassigned columns with the heading `name`: exact matches, or else those that differ in case or
        punctuation.
        """
        found = [i for i in self.table.columns_named(name) if i in self.free]
        return [i for i in found if self.table.header[i] == name] or found

    def _take_stated(self, name: str, stems: Sequence[str]) -> int | None:
        """Return the column that the user gave for `name`, or else the one headed `name`, which is marked as assigned;
        or None.
        """
        if name in self.given:
            return self.given[name]
        if stems[0] == "0" and re.fullmatch(r"xi?\d+", name):  # the file counts from 0, so its x1 is not ours
            return None
        return self._take(name, self._free_columns_named(name))

    def _with_role(self, role: str, stem: str) -> list[int]:
        """Return the unassigned columns whose heading shows this `role` (price, units or neither) and the product
        `stem`.
        """
        return [i for i, heading in self.free.items() if (heading.role, heading.stem) == (role, stem)]

    def _take_takings(self, stem: str) -> int | None:
        """Find the column of the revenue of the product `stem`, mark it as assigned and as revenue, and return its
        index, or None.

        Those before discounts go first, as they show the price that was set.
        """
        found = [i for i in self._numeric_columns() if self.free[i].takings_of == stem]
        column = self._take(TAKINGS, [i for i in found if "gross" in self.free[i].words] or found)
        if column is not None:
            self.takings.add(column)
        return column

    def _numeric_columns(self) -> list[int]:
        """Return the unassigned numeric columns, without those that count rows or days."""
        table = self.table
        return [
            i
            for i in self.free
            if table.is_numeric(i) and not (any(table.header) and normalise(table.header[i]) in _COUNTERS)
        ]

    def _take_by_position(self, found: list[int], role: str, names: Sequence[str]) -> list[int | None]:
        """Assign the columns `found` to `names` in order, add a note, and return them; raise if a heading names another
        role or product.
        """
        stems = [Heading.of(name).stem for name in names]
        for i, name, stem in zip(found, names, stems, strict=False):
            heading = self.free.pop(i)
            if heading.role not in (role, BARE) or heading.words & set(stems) - {stem}:
                raise self._error(f"has {self.table.name(i)} where {name} would be by position", name)
        self.table.notes.append(f"Taken by position, as no heading names them: {join_names(names)} ({KEY}).")
        return list(found)

    def match_long(self, is_summed: bool) -> tuple[int, int]:
        """Return the indices of the price (or else revenue) column and the units column, in a table with a row for each
        product.

        `is_summed`: rows of one day will be added up, so no column is taken by its position.
        """
        price, units = self.given.get(PRICE, self.given.get(TAKINGS)), self.given.get(UNITS)
        figures = {i: self.free[i] for i in self._numeric_columns()}
        if price is None:
            worded = [i for i, each in figures.items() if each.role == PRICE and each.takings_of is None]
            price = self._take(PRICE, self._with_role(PRICE, "") or worded)
        worded = [i for i, each in figures.items() if each.role == UNITS]
        counts = [i for i in worded if figures[i].takings_of is None]
        if price is None and (counts or units is not None):
            price, worded = self._take_takings(""), counts
        if units is None:
            worded = [i for i in worded if i in counts or figures[i].words.isdisjoint({"gross", "net"})]
            units = self._take(UNITS, [i for i in worded if not figures[i].stem] or worded)
        found = {PRICE: price, UNITS: units}
        if missing := [role for role, column in found.items() if column is None]:
            left = self._numeric_columns()
            if len(left) != len(missing) or is_summed:
                what = f"{PRICE} or of {TAKINGS}" if price is None else UNITS
                raise self._error(f"has a row for each product, but no column of {what}", *missing)
            found |= zip(missing, self._take_by_position(left, BARE, missing), strict=True)
        price, units = (column for column in found.values() if column is not None)
        return price, units

    def _stems_in_file(self, coordinates: Sequence[str]) -> list[str]:
        """Return for each coordinate the name that the file's headings use for its product, or raise if the two sets of
        products cannot be paired.

        They are paired in order only if one side has no names.
        """
        ours = [Heading.of(name).stem for name in coordinates]
        sold = {heading.stem for heading in self.free.values() if heading.role == UNITS}
        priced = (heading.stem for heading in self.free.values() if heading.role != UNITS)
        theirs = [stem for stem in dict.fromkeys(priced) if stem in sold]
        is_named = any(
            self._free_columns_named(name) or self._with_role(PRICE, stem) or stem in theirs
            for name, stem in zip(coordinates, ours, strict=True)
        )
        if stated := [name for name in coordinates if name in self.given]:  # LPRICE3 leads to MOVE3
            led = {name: Heading.of(self.table.header[self.given[name]]).stem for name in stated}
            return [
                led[name] if led.get(name) in sold else stem
                for name, stem in zip(coordinates, ours, strict=True)
            ]
        is_from_zero = "0" in theirs and tuple(coordinates) == default_names(len(theirs))
        if (is_named and not is_from_zero) or not theirs or (theirs == [""] and len(ours) > 1):
            return ours
        is_numbered = all(stem.isdecimal() for stem in theirs)
        is_nameless = tuple(coordinates) == default_names(len(ours)) or is_numbered or [""] in (ours, theirs)
        if not is_nameless or len(theirs) != len(ours):
            fault = f"has the products {join_names(theirs)}, and yours are {join_names(coordinates)}"
            raise self._error(fault, coordinates[0], "xi_" + coordinates[0])
        if len(ours) > 1:
            self.table.notes.append(f"The file's products are taken for yours in their order ({KEY}).")
        return sorted(theirs, key=int) if is_numbered else theirs

    def match_wide(
        self, coordinates: Sequence[str], draws: Sequence[str], is_draw_count_free: bool
    ) -> tuple[list[int | None], list[int | None]]:
        """Return the lists of the price column of each coordinate and the units column of each draw, with None for a
        missing one, in a table with columns for each product.

        `is_draw_count_free`: the number of draws is not known.
        """
        stems, owner_of = self._stems_in_file(coordinates), owners(coordinates, draws)
        units = self._take_units(coordinates, draws, stems)
        prices = self._take_prices(coordinates, stems)
        for column, owner in zip(units, owner_of, strict=True):
            if column is not None and owner is not None and prices[owner] is None:
                prices[owner] = self._take_takings(stems[owner])
        if all(i is None for i in prices):
            prices = self._take_prices_by_position(coordinates)
        left = self._numeric_columns()
        if all(i is None for i in units):
            sold = [i for i in left if self.free[i].role == UNITS and not self.free[i].stem]
            if len(draws) == len(sold) == 1 and not is_draw_count_free:
                left = sold
            if None in prices or not left or (len(left) != len(draws) and not is_draw_count_free):
                raise self._error(f"has no column that is clearly {draws[0]}", coordinates[0], draws[0])
            names = [f"xi{j + 1}" for j in range(len(left))] if is_draw_count_free else draws
            units = self._take_by_position(left, UNITS, names)
        elif is_draw_count_free:  # ξ may have fewer entries than x, or more
            while units[-1] is None and prices[len(units) - 1] is not None:
                units.pop()
            priced = {heading.stem for heading in self.free.values() if heading.role == PRICE}
            units += [i for i in left if self.free[i].stem.isdecimal() and self.free[i].stem not in priced]
        for column, owner in zip(units, owner_of, strict=False):
            if column is not None and owner is not None and prices[owner] is None:
                name = coordinates[owner]
                raise self._error(f"has {self.table.name(column)}, but no price of {name}", name)
        return prices, units

    def _take_units(
        self, coordinates: Sequence[str], draws: Sequence[str], stems: Sequence[str]
    ) -> list[int | None]:
        """Return for each draw its column of units sold, found by heading and marked as assigned, or None.

        A bare `tea` is its units if its price is elsewhere.
        """
        units = [self._take_stated(name, stems) for name in draws]
        for j, (name, owner) in enumerate(zip(draws, owners(coordinates, draws), strict=True)):
            if units[j] is not None:
                continue
            stem = Heading.of(name).stem if owner is None else stems[owner]
            found = [i for i in self._with_role(UNITS, stem) if self.table.header[i] not in coordinates]
            is_priced = self._with_role(PRICE, stem) or (
                owner is not None and coordinates[owner] in self.given
            )
            if not found and stem and is_priced:
                found = self._with_role(BARE, stem)
            units[j] = self._take(name, found)
        return units

    def _take_prices(self, coordinates: Sequence[str], stems: Sequence[str]) -> list[int | None]:
        """Return for each coordinate its column of prices, found by heading and marked as assigned, or None."""
        found = [self._take_stated(name, stems) for name in coordinates]
        for j, (name, stem) in enumerate(zip(coordinates, stems, strict=True)):
            if found[j] is None:
                bare = self._with_role(BARE, stem) if stem and not stem.isdecimal() else []
                found[j] = self._take(name, self._with_role(PRICE, stem) or bare)
        return found

    def _take_prices_by_position(self, coordinates: Sequence[str]) -> list[int | None]:
        """Assign the first unassigned numeric columns to the coordinates in order, and return them; raise if there are
        too few.
        """
        figures = self._numeric_columns()
        if len(figures) < len(coordinates):
            raise self._error(f"has no column for {join_names(coordinates)}", coordinates[0])
        return self._take_by_position(figures[: len(coordinates)], PRICE, coordinates)

    def match_losses(self, coordinates: Sequence[str]) -> tuple[list[int | None], list[int | None]]:
        """Return the column of each coordinate, and a list with the column of the loss."""
        prices = self._take_prices(coordinates, [Heading.of(name).stem for name in coordinates])
        named = self._free_columns_named("loss") or [
            i for i, heading in self.free.items() if heading.stem in _LOSSES
        ]
        loss = self.given["loss"] if "loss" in self.given else self._take("loss", named)
        if all(i is None for i in prices):
            if len(self._numeric_columns()) != len(coordinates) + (loss is None):
                raise self._error(f"has no column for {join_names(coordinates)}", coordinates[0], "loss")
            prices = self._take_prices_by_position(coordinates)
        if loss is not None:
            return prices, [loss]
        if len(self._numeric_columns()) != 1 or None in prices:
            raise self._error("has no column that is clearly the loss", "loss")
        return prices, self._take_by_position(self._numeric_columns(), UNITS, ["loss"])
