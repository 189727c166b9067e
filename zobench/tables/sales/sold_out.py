"""Units sold, where "sold out" or "40+" says that more could have been."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from zobench.core.arrays import Array
from zobench.tables.cells import cell_text, normalise
from zobench.tables.numerals import NO, YES, Cell, is_number
from zobench.tables.sales.headings import Heading
from zobench.tables.table import InputTable

SOLD_OUT = "sold out"  # the heading of a note that names the entries which are lower bounds
_WORDS = r"sold[ _-]?out|out of stock|stock[ _-]?out|ran out|ausverkauft|épuisé|agotado|完売|売り?切れ?"
_CLOSED = ("closed", "geschlossen", "fermé", "cerrado", "休業")
_MARK = re.compile(rf"[ ,;:(\[–-]*(?:{_WORDS})(?: at| after)?[ ,;:!)\]–-]*|^'?(?:>=?|≥|at least)|\+$", re.I)


def split_sold_out(cell: Cell) -> tuple[Cell, bool]:
    """Return the cell without its mark of being sold out, and whether it had one.

    "40 (sold out)" and "40+" give "40", and "sold out" gives "".
    """
    if isinstance(cell, str):
        rest, marks = _MARK.subn("", cell)
        rest = rest.strip(" ()")
        if marks and (is_number(rest) or not rest):
            return rest, True
    return cell, False


def sold_out_entries(note: Cell, entries: Sequence[str]) -> tuple[list[int], list[str]]:
    """Return the indices of the `entries` (names of draws) that `note`, a cell of the column "sold out", lists, and its
    words that match none.

    It may name one as `xi_tea` or `tea`, and all as yes.
    """
    stems = [Heading.of(entry).stem for entry in entries]
    found: set[int] = set()
    unknown = []
    for word in _split_note(cell_text(note), stems):
        text, stem = normalise(word), Heading.of(word).stem
        if text in (*YES, "all"):
            found |= set(range(len(entries)))
        elif text not in (*NO, ""):
            named = {j for j, entry in enumerate(entries) if normalise(entry) == text}
            named = named or {j for j, other in enumerate(stems) if stem and other == stem}
            found |= named
            if not named:
                unknown.append(word.strip())
    return sorted(found), unknown


def _split_note(note: str, stems: Sequence[str]) -> Iterator[str]:
    """Yield the product names that a cell of the column "sold out" lists.

    "sold out" alone gives "yes", and a product "fish and chips" stays whole.
    """
    for part in re.split(r"[,;]", note):
        names = re.sub(_WORDS, "", part, flags=re.I).strip()
        if part.strip() and not names:
            yield "yes"
        elif Heading.of(names).stem in stems:
            yield names
        else:
            yield from re.split(r"[/&+]|\band\b", names)


def read_units(table: InputTable, column: int, hint: str = "") -> tuple[Array, Array]:
    """Return a column's numbers, NaN where missing, and a mask of the cells marked as sold out, such as "40+"."""
    split = {cell: split_sold_out(cell) for cell in set(table.cells(column))}
    split |= {cell: ("", False) for cell in split if str(cell).casefold() in _CLOSED}
    cells, marks = zip(*map(split.__getitem__, table.cells(column)), strict=True)
    return table.numbers(column, hint, gaps=True, cells=list(cells)), np.array(marks)
