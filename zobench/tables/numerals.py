"""Numbers as people write them: 1,234.5 or 1.234,5, with a currency sign or without."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping

Cell = str | float  # a spreadsheet's numbers arrive as numbers

YES = ("1", "yes", "y", "true", "t", "ja", "wahr", "oui", "vrai", "verdadero", "vero", "はい")
NO = ("0", "-1", "no", "n", "false", "f", "nein", "falsch", "non", "faux", "falso", "いいえ")
# Shift-JIS keeps the yen sign where ASCII has the backslash.
_CURRENCY = r"(?:[A-Z]{0,2}[$€£¥₹₩₽₺₪¢円元\\]|USD|EUR|GBP|JPY|CHF|CAD|AUD|CNY|INR|SEK|NOK|DKK|yen|kr\.?|zł)"
_DRESSED = re.compile(rf"([+-]?) ?(?:{_CURRENCY} ?)?([+-]?[\d.,][\d.,' e+-]*?) ?(?:{_CURRENCY}|(%))?", re.I)
_FORMS = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group}' ]\d{{3}})+|[1-9]\d?(?:[{group}]\d\d)+[{group}]\d{{3}})"
        rf"(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?"
    )
    for mark, group in (".,", ",.")
}
_GAP = re.compile(
    r"|[-–—]+|\?|\.|#[A-Z/0]+[!?]?|n/?a|n\.a\.|<na>|nan|null|none|missing|lost|failed|[-+]?inf(inity)?", re.I
)
_POINT_CURRENCIES = re.compile(r"[¥￥円\\£]|^\$|JPY|USD|GBP")


def values_by_mark(cell: Cell) -> dict[str, float]:
    """The cell's value under each decimal mark ("." and ",") that makes it a finite number."""
    if isinstance(cell, float):
        return dict.fromkeys(_FORMS, cell) if math.isfinite(cell) else {}
    text = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("’", "'").lstrip("'")
    if text.startswith("(") and text.endswith(")"):  # an accountant's minus
        text = "-" + text[1:-1]
    elif re.fullmatch(r"[\d.,' ]+\d-", text):  # and a ledger's
        text = "-" + text[:-1]
    if not (parts := _DRESSED.fullmatch(text)):
        return {}
    digits, values = parts[1] + parts[2], {}
    for mark, form in _FORMS.items():
        if form.fullmatch(digits):
            value = float(re.sub(rf"[^\deE+\-{mark}]", "", digits).replace(",", "."))
            if math.isfinite(value):
                values[mark] = value / 100 if parts[3] else value
    if is_ambiguous(values) and _POINT_CURRENCIES.search(cell):
        del values[","]
    return values


def is_number(cell: Cell) -> bool:
    return bool(values_by_mark(cell))


def is_gap(cell: Cell) -> bool:
    """Empty, or one of the ways in which people and programs write that a value is missing."""
    return bool(_GAP.fullmatch(str(cell)))


def evident_marks(cells: Iterable[Cell]) -> set[str]:
    """The decimal marks without which some cell is no number."""
    return {next(iter(values)) for cell in set(cells) if len(values := values_by_mark(cell)) == 1}


def truth_as_number(cell: Cell) -> Cell:
    """1 for yes and 0 for no. Any other cell stays as it is."""
    word = str(cell).casefold().strip(" .!")
    return float(word in YES) if word.isalpha() and word in (*YES, *NO) else cell


def decimal_mark(
    options: Mapping[Cell, dict[str, float]],
    elsewhere: Callable[[], set[str]] = set,
    is_continental: bool = False,
) -> str | None:
    """Of a column, from the `readings` of its cells; None if it is ambiguous.

    `elsewhere` gives the marks that other columns show.
    """
    if evident := [next(iter(values)) for values in options.values() if len(values) == 1]:
        return evident[0]
    if not (doubtful := [cell for cell, values in options.items() if is_ambiguous(values)]):
        return "."
    if len(marks := elsewhere()) == 1:
        return next(iter(marks))
    # 1.250 among 2.125 and 3.500 has three decimals; among 980 and 450 it may be a thousand and more.
    among_hundreds = any(
        abs(values.get(".", 0)) >= 100 and not is_ambiguous(values) for values in options.values()
    )
    return None if is_continental or among_hundreds or re.search("[,€]", "".join(map(str, doubtful))) else "."


def is_ambiguous(values: dict[str, float]) -> bool:
    """Whether a cell with these `readings` depends on the decimal mark, as 1,201 does."""
    return len(set(values.values())) == 2
