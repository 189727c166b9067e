"""Numbers as people write them: 1,234.5 or 1.234,5, with a currency sign or without."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping

Cell = str | float  # a spreadsheet's numbers arrive as numbers

YES = ("1", "yes", "y", "true", "t", "ja", "wahr", "oui", "vrai", "verdadero", "vero", "はい")
NO = ("0", "-1", "no", "n", "false", "f", "nein", "falsch", "non", "faux", "falso", "いいえ")
# Shift-JIS keeps the yen sign where ASCII has the backslash.
_CURRENCY_SIGNS = r"[A-Z]{0,2}[$€£¥₹₩₽₺₴₪₫₱฿¢円元원\\]"
_CURRENCY_CODES = (
    "USD|EUR|GBP|JPY|CHF|CAD|AUD|NZD|CNY|INR|KRW|SEK|NOK|DKK|PLN|CZK|HUF|RON|RUB|UAH|BRL|MXN|ZAR"
)
_CURRENCY_WORDS = r"yen|zł|Kč|Ft|lei|TL|(?:kr|руб|р|грн|лв)\.?"
_CURRENCY = f"(?:{_CURRENCY_SIGNS}|{_CURRENCY_CODES}|{_CURRENCY_WORDS})"
_SIGN_DIGITS_PERCENT = re.compile(
    rf"([+-]?) ?(?:{_CURRENCY} ?)?([+-]?[\d.,][\d.,' e+-]*?) ?(?:{_CURRENCY}|(%))?", re.I
)
# A number under each decimal mark, with its digits plain, in threes, or in India's twos.
_FORMS = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group}' ]\d{{3}})+|[1-9]\d?(?:[{group}]\d\d)+[{group}]\d{{3}})"
        rf"(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?"
    )
    for mark, group in ((".", ","), (",", "."))
}
_GAP = re.compile(
    r"|[-–—]+|\?|\.|#[A-Z/0]+[!?]?|n/?a|n\.a\.|<na>|nan|null|none|missing|lost|failed|[-+]?inf(inity)?", re.I
)
_POINT_CURRENCIES = re.compile(r"[¥￥円\\£]|^[-−(]?(US)?\$|JPY|USD|GBP", re.I)


def values_by_mark(cell: Cell) -> dict[str, float]:
    """Return the cell's value under each decimal mark, "." and ",", that makes it a finite number."""
    if isinstance(cell, float):
        return dict.fromkeys(_FORMS, cell) if math.isfinite(cell) else {}
    text = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("’", "'").lstrip("'")
    if text.startswith("(") and text.endswith(")"):  # an accountant's minus
        text = "-" + text[1:-1]
    elif re.fullmatch(r"[\d.,' ]+\d-", text):  # and a ledger's
        text = "-" + text[:-1]
    if not (parts := _SIGN_DIGITS_PERCENT.fullmatch(text)):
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
    """True if the cell is a number under some decimal mark."""
    return bool(values_by_mark(cell))


def is_gap(cell: Cell) -> bool:
    """True if the cell is empty, or says in one of the usual ways that its value is missing."""
    return bool(_GAP.fullmatch(str(cell)))


def evident_marks(cells: Iterable[Cell]) -> set[str]:
    """Return the set of decimal marks that the cells give away, as 1,5 is a number only if the mark is ","."""
    return {next(iter(values)) for cell in set(cells) if len(values := values_by_mark(cell)) == 1}


def truth_as_number(cell: Cell) -> Cell:
    """Return 1 for a word for yes, 0 for a word for no, and any other cell as it is."""
    word = str(cell).casefold().strip(" .!")
    return float(word in YES) if word.isalpha() and word in (*YES, *NO) else cell


def decimal_mark(
    options: Mapping[Cell, dict[str, float]],
    elsewhere: Callable[[], set[str]] = set,
    is_continental: bool = False,
) -> str | None:
    """Return a column's decimal mark, "." or ",", judged by its cells' values under each mark, or None if it is
    ambiguous.

    `options` maps each cell to its `values_by_mark`. `elsewhere` gives the marks that other columns show.
    `is_continental`: the file is of a kind that has decimal commas.
    """
    if evident := [next(iter(values)) for values in options.values() if len(values) == 1]:
        return evident[0]
    if not (ambiguous := [cell for cell, values in options.items() if is_ambiguous(values)]):
        return "."
    if len(marks := elsewhere()) == 1:
        return next(iter(marks))
    # 1.250 among 2.125 and 3.500 has three decimals; among 980 and 450 it may be a thousand and more.
    among_hundreds = any(
        abs(values.get(".", 0)) >= 100 and not is_ambiguous(values) for values in options.values()
    )
    has_comma_or_euro = re.search("[,€]", "".join(map(str, ambiguous)))
    return None if is_continental or among_hundreds or has_comma_or_euro else "."


def is_ambiguous(values: dict[str, float]) -> bool:
    """True if a cell's `values` under the two decimal marks differ, as 1,201 may be 1201 or 1.201."""
    return len(set(values.values())) == 2
