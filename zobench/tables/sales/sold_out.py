"""Units sold, where "sold out" or "40+" says that more could have been."""

import re
from collections.abc import Sequence

import numpy as np

from zobench.core.arrays import Array
from zobench.tables.cells import cell_text, normalise
from zobench.tables.numerals import NO, YES, Cell, is_number
from zobench.tables.sales.headings import Heading
from zobench.tables.table import Table

SOLD_OUT = "sold out"  # the heading of a note that names the entries which are lower bounds
_WORDS = r"sold[ _-]?out|out of stock|stock[ _-]?out|ran out|ausverkauft|épuisé|agotado|完売|売り?切れ?"
_CLOSED = ("closed", "geschlossen", "fermé", "cerrado", "休業")
_MARK = re.compile(rf"[ ,;:(\[–-]*(?:{_WORDS})(?: at| after)?[ ,;:!)\]–-]*|^'?(?:>=?|≥|at least)|\+$", re.I)


def split_sold_out(cell: Cell) -> tuple[Cell, bool]:
    """The cell without its mark, and whether it had one: "40 (sold out)" gives "40", and "sold out" gives ""."""
    if isinstance(cell, str):
        rest, marks = _MARK.subn("", cell)
        if marks and (is_number(rest := rest.strip(" ()")) or not rest):
            return rest, True
    return cell, False


def sold_out_entries(note: Cell, entries: Sequence[str]) -> tuple[list[int], list[str]]:
    """The entries that a cell under "sold out" names, as `xi_tea`, `tea` or yes for all; and its other words."""
    stems, found, unknown = [Heading.of(entry).stem for entry in entries], set[int](), list[str]()
    for part in re.split(r"[,;]", cell_text(note)):
        part = re.sub(_WORDS, "", part, flags=re.I).strip() or (part.strip() and "yes")
        for word in [part] if Heading.of(part).stem in stems else re.split(r"[/&+]|\band\b", part):
            text, stem = normalise(word), Heading.of(word).stem
            if text in (*YES, "all"):
                found |= set(range(len(entries)))
            elif text not in (*NO, ""):
                named = {j for j, entry in enumerate(entries) if normalise(entry) == text}
                named = named or {j for j, other in enumerate(stems) if stem and other == stem}
                found, unknown = found | named, unknown + ([] if named else [word.strip()])
    return sorted(found), unknown


def read_units(table: Table, column: int, cure: str = "") -> tuple[Array, Array]:
    """A column's numbers, NaN where there is none, and which of them are sold out."""
    split = {cell: split_sold_out(cell) for cell in set(table.cells(column))}
    split |= {cell: ("", False) for cell in split if str(cell).casefold() in _CLOSED}
    cells, marks = zip(*map(split.__getitem__, table.cells(column)), strict=True)
    return table.numbers(column, cure, gaps=True, cells=list(cells)), np.array(marks)
