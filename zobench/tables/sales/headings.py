"""Which columns of a history hold the prices and the units of which product."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from zobench.core.arrays import numbered
from zobench.errors import InputError
from zobench.tables.cells import join_names, normalise
from zobench.tables.prices import PRICE_WORDS
from zobench.tables.table import Table

KEY = "estimator.history_columns"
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
    role: str
    stem: str  # the product, or whatever else is left of the name
    words: set[str]
    takings_of: str | None  # the product, if these may be its takings

    @classmethod
    def of(cls, name: str) -> "Heading":
        """`Units: burger`, `burgerSold` and `xi_burger` are the units of burger; x1 and LPRICE1 the price of 1."""
        text = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=\D)(?=\d)", " ", re.sub("[$€£¥]", " usd ", name))
        words = re.sub(r"^q (?=\d+$)", "units ", re.sub(r"^[xp] (?=\d+$)", "price ", normalise(text))).split()
        left = [word for word in words if word not in _PRICE | _UNITS | _FILLERS]
        marks = {"total"} if _PRICE.intersection(words) else _TAKINGS
        is_takings = marks.intersection(words) and (_UNITS - _SALES).isdisjoint(words)
        takings_of = (
            "".join(word for word in left if word not in {*_TAKINGS, "line", "item"}) if is_takings else None
        )
        if _PRICE.isdisjoint(words) and not _UNITS.isdisjoint(words) and not _MONEY.isdisjoint(words):
            return cls(BARE, normalise(name), set(words), takings_of)
        role = PRICE if _PRICE.intersection(words) else UNITS if _UNITS.intersection(words) else BARE
        return cls(role, "".join(left), set(words), takings_of)

    @property
    def is_log(self) -> bool:
        return not _LOG.isdisjoint(self.words)


def owners(coordinates: Sequence[str], draws: Sequence[str]) -> list[int | None]:
    """For each draw, the coordinate whose units it counts, as far as the names tell."""
    stems = [Heading.of(name).stem for name in coordinates]
    if len(draws) == len(stems) and (len(draws) == 1 or all(re.fullmatch(r"xi\d+", name) for name in draws)):
        return list(range(len(draws)))
    return [stems.index(stem) if (stem := Heading.of(name).stem) in stems else None for name in draws]


def is_wide(table: Table, coordinates: Sequence[str]) -> bool:
    """Whether a heading names one of our coordinates."""
    stems = {Heading.of(name).stem for name in coordinates} - {""}
    is_named = {normalise(name) for name in coordinates} <= set(map(normalise, table.header))
    return is_named or any(Heading.of(name).stem in stems for name in table.header)


class Headings:
    """The columns of a table that are still free. `given` holds those that the user has named."""

    def __init__(self, table: Table, given: Mapping[str, int], taken: set[int]) -> None:
        self.table, self.given = table, given
        self.takings = {given[TAKINGS]} if TAKINGS in given else set()  # columns that stand in for a price
        self.free = {
            i: Heading.of(table.header[i]) for i in table.columns if i not in taken | {*given.values()}
        }

    def refusal(self, fault: str, *keys: str) -> InputError:
        example = ", ".join(f"{key}: COLUMN" for key in keys)
        names = join_names([self.table.name(i) for i in self.table.columns], 30)
        return InputError(f"{self.table.path} {fault}. Set {KEY}='{{{example}}}'. Its columns are {names}.")

    def _take(self, key: str, found: list[int]) -> int | None:
        for second_best in (_SALES | _LOG, {"count", "orders", "net"}):
            found = [i for i in found if not self.free[i].words & second_best] or found
        if len(found) > 1:
            raise self.refusal(f"could have {key} in {' or '.join(map(self.table.name, found))}", key)
        if found:
            del self.free[found[0]]
        return found[0] if found else None

    def _named(self, name: str) -> list[int]:
        found = [i for i in self.table.named(name) if i in self.free]
        return [i for i in found if self.table.header[i] == name] or found

    def _stated(self, name: str, stems: Sequence[str]) -> int | None:
        """The column that the user gave, or that has this very name. If the file counts from 0, its x1 is not ours."""
        if name in self.given:
            return self.given[name]
        return (
            None if stems[0] == "0" and re.fullmatch(r"xi?\d+", name) else self._take(name, self._named(name))
        )

    def _having(self, role: str, stem: str) -> list[int]:
        return [i for i, heading in self.free.items() if heading[:2] == (role, stem)]

    def _take_takings(self, stem: str) -> int | None:
        """Those before discounts, as they show the price that was set."""
        found = [i for i in self._figures() if self.free[i].takings_of == stem]
        column = self._take(TAKINGS, [i for i in found if "gross" in self.free[i].words] or found)
        self.takings |= {i for i in found if i == column}
        return column

    def _figures(self) -> list[int]:
        table = self.table
        return [
            i
            for i in self.free
            if table.is_numeric(i) and not (any(table.header) and normalise(table.header[i]) in _COUNTERS)
        ]

    def _by_position(self, found: list[int], role: str, names: Sequence[str]) -> list[int | None]:
        """Only where no heading speaks against it."""
        stems = [Heading.of(name).stem for name in names]
        for i, name, stem in zip(found, names, stems, strict=False):
            heading = self.free.pop(i)
            if heading.role not in (role, BARE) or heading.words & set(stems) - {stem}:
                raise self.refusal(f"has {self.table.name(i)} where {name} would be by position", name)
        self.table.notes.append(f"Taken by position, as no heading names them: {join_names(names)} ({KEY}).")
        return list(found)

    def long(self, is_summed: bool) -> tuple[int, int]:
        """The columns of price, or else of takings, and of units, in a table with a row for each product."""
        price, units = self.given.get(PRICE, self.given.get(TAKINGS)), self.given.get(UNITS)
        figures = {i: self.free[i] for i in self._figures()}
        if price is None:
            worded = [i for i, each in figures.items() if each.role == PRICE and each.takings_of is None]
            price = self._take(PRICE, self._having(PRICE, "") or worded)
        worded = [i for i, each in figures.items() if each.role == UNITS]
        counts = [i for i in worded if figures[i].takings_of is None]
        if price is None and (counts or units is not None):
            price, worded = self._take_takings(""), counts
        if units is None:
            worded = [i for i in worded if i in counts or figures[i].words.isdisjoint({"gross", "net"})]
            units = self._take(UNITS, [i for i in worded if not figures[i].stem] or worded)
        found = {PRICE: price, UNITS: units}
        if missing := [role for role, column in found.items() if column is None]:
            left = self._figures()
            if len(left) != len(missing) or is_summed:
                what = f"{PRICE} or of {TAKINGS}" if price is None else UNITS
                raise self.refusal(f"has a row for each product, but no column of {what}", *missing)
            found |= zip(missing, self._by_position(left, BARE, missing), strict=True)
        price, units = (column for column in found.values() if column is not None)
        return price, units

    def _stems(self, coordinates: Sequence[str]) -> list[str]:
        """What the file calls our products. Its own count in their order only if one side has no names."""
        ours = [Heading.of(name).stem for name in coordinates]
        sold = {heading.stem for heading in self.free.values() if heading.role == UNITS}
        priced = (heading.stem for heading in self.free.values() if heading.role != UNITS)
        theirs = [stem for stem in dict.fromkeys(priced) if stem in sold]
        is_named = any(
            self._named(name) or self._having(PRICE, stem) or stem in theirs
            for name, stem in zip(coordinates, ours, strict=True)
        )
        if stated := [name for name in coordinates if name in self.given]:  # LPRICE3 leads to MOVE3
            led = {name: Heading.of(self.table.header[self.given[name]]).stem for name in stated}
            return [
                led[name] if led.get(name) in sold else stem
                for name, stem in zip(coordinates, ours, strict=True)
            ]
        is_from_zero = "0" in theirs and tuple(coordinates) == numbered(len(theirs))
        if (is_named and not is_from_zero) or not theirs or (theirs == [""] and len(ours) > 1):
            return ours
        is_numbered = all(stem.isdecimal() for stem in theirs)
        is_nameless = tuple(coordinates) == numbered(len(ours)) or is_numbered or [""] in (ours, theirs)
        if not is_nameless or len(theirs) != len(ours):
            fault = f"has the products {join_names(theirs)}, and yours are {join_names(coordinates)}"
            raise self.refusal(fault, coordinates[0], "xi_" + coordinates[0])
        if len(ours) > 1:
            self.table.notes.append(f"The file's products are taken for yours in their order ({KEY}).")
        return sorted(theirs, key=int) if is_numbered else theirs

    def wide(
        self, coordinates: Sequence[str], draws: Sequence[str], is_open: bool
    ) -> tuple[list[int | None], list[int | None]]:
        """The column of each coordinate and each draw. `is_open`: the number of draws is not known."""
        stems, of = self._stems(coordinates), owners(coordinates, draws)
        prices = [self.given.get(name) for name in coordinates]
        units = [self._stated(name, stems) for name in draws]
        for j, (name, owner) in enumerate(zip(draws, of, strict=True)):
            stem = Heading.of(name).stem if owner is None else stems[owner]
            if units[j] is None:
                found = [i for i in self._having(UNITS, stem) if self.table.header[i] not in coordinates]
                is_priced = self._having(PRICE, stem) or (owner is not None and prices[owner] is not None)
                units[j] = self._take(name, found or (self._having(BARE, stem) if stem and is_priced else []))
        prices = self._prices(coordinates, stems)
        for column, owner in zip(units, of, strict=True):
            if column is not None and owner is not None and prices[owner] is None:
                prices[owner] = self._take_takings(stems[owner])
        if all(i is None for i in prices):
            prices = self._prices_by_position(coordinates)
        left = self._figures()
        if all(i is None for i in units):
            sold = [i for i in left if self.free[i].role == UNITS and not self.free[i].stem]
            left = sold if len(draws) == len(sold) == 1 and not is_open else left
            if None in prices or not left or (len(left) != len(draws) and not is_open):
                raise self.refusal(f"has no column that is clearly {draws[0]}", coordinates[0], draws[0])
            names = [f"xi{j + 1}" for j in range(len(left))] if is_open else draws
            units = self._by_position(left, UNITS, names)
        elif is_open:  # ξ may have fewer entries than x, or more
            while units[-1] is None and prices[len(units) - 1] is not None:
                units.pop()
            priced = {heading.stem for heading in self.free.values() if heading.role == PRICE}
            units += [i for i in left if self.free[i].stem.isdecimal() and self.free[i].stem not in priced]
        for column, owner in zip(units, of, strict=False):
            if column is not None and owner is not None and prices[owner] is None:
                name = coordinates[owner]
                raise self.refusal(f"has {self.table.name(column)}, but no price of {name}", name)
        return prices, units

    def _prices(self, coordinates: Sequence[str], stems: Sequence[str]) -> list[int | None]:
        found = [self._stated(name, stems) for name in coordinates]
        for j, (name, stem) in enumerate(zip(coordinates, stems, strict=True)):
            if found[j] is None:
                bare = self._having(BARE, stem) if stem and not stem.isdecimal() else []
                found[j] = self._take(name, self._having(PRICE, stem) or bare)
        return found

    def _prices_by_position(self, coordinates: Sequence[str]) -> list[int | None]:
        if len(figures := self._figures()) < len(coordinates):
            raise self.refusal(f"has no column for {join_names(coordinates)}", coordinates[0])
        return self._by_position(figures[: len(coordinates)], PRICE, coordinates)

    def losses(self, coordinates: Sequence[str]) -> tuple[list[int | None], list[int | None]]:
        prices = self._prices(coordinates, [Heading.of(name).stem for name in coordinates])
        named = self._named("loss") or [i for i, heading in self.free.items() if heading.stem in _LOSSES]
        loss = self.given["loss"] if "loss" in self.given else self._take("loss", named)
        if all(i is None for i in prices):
            if len(self._figures()) != len(coordinates) + (loss is None):
                raise self.refusal(f"has no column for {join_names(coordinates)}", coordinates[0], "loss")
            prices = self._prices_by_position(coordinates)
        if loss is None and (len(self._figures()) != 1 or None in prices):
            raise self.refusal("has no column that is clearly the loss", "loss")
        return prices, self._by_position(self._figures(), UNITS, ["loss"]) if loss is None else [loss]
