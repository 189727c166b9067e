"""Which row of a table is its header, and which rows above it are titles."""

import re
from collections import Counter
from collections.abc import Collection

from zobench.tables.cells import TableRow, cell_text, mentions, normalise
from zobench.tables.numerals import is_number

_TITLE_ROWS = 30  # the header is looked for among so many
_FAILED_NUMBER = re.compile(r"[-+]?\d\S*|-+|\?|#\S+|n/?a|nan|null|none|[-+]?inf(inity)?", re.I)


def rejoin_titles(rows: list[TableRow]) -> list[TableRow]:
    """Return the rows of a space-separated table, with each title line (above an empty line at the top) joined back
    into one cell.
    """
    width = Counter(len(row.cells) for row in rows).most_common(1)[0][0]
    first_full = next(i for i, row in enumerate(rows) if len(row.cells) == width)
    after_empty_lines = (i for i in range(1, first_full + 1) if rows[i].number > rows[i - 1].number + 1)
    count = max(after_empty_lines, default=0)
    titles = [TableRow(row.number, [" ".join(map(cell_text, row.cells))]) for row in rows[:count]]
    return titles + rows[count:]


def split_header(rows: list[TableRow], words: Collection[str]) -> tuple[TableRow | None, list[TableRow]]:
    """Return the header, or None, and the rows of data below it. A row with one of `words` is preferred."""
    top = rows[:_TITLE_ROWS]
    widths = sorted(len(row.filled) for row in rows[: 4 * _TITLE_ROWS])
    width = widths[len(widths) // 2] if widths else 0
    # A user who asks for column 4 means its place. That does not make a row with a 4 the header.
    widest = max((len(row.cells) for row in top), default=0)
    words = [word for word in words if not (word.isdecimal() and int(word) <= widest)]
    chosen = _choose_header(top, _header_candidates(top, width, words), width, words)
    if chosen is not None:
        return rows[chosen], rows[chosen + 1 :]
    return None, rows[_count_titles(top) if width > 1 else 0 :]


def _header_candidates(top: list[TableRow], width: int, words: Collection[str]) -> list[int]:
    """Return the indices of the rows in `top` that could be the header: text above the data, about as wide as the
    table.
    """
    candidates: list[int] = []
    for i, row in enumerate(top):
        if len(row.filled) < max(width - 1, min(width, 2)):
            continue
        if not any(is_number(cell) or _FAILED_NUMBER.fullmatch(str(cell)) for cell in row.filled):
            candidates.append(i)
            continue
        below = {cell for later in top[i + 1 :] for cell in later.cells}
        has_known_name = any(normalise(cell) in words and cell not in below for cell in row.filled)
        if has_known_name and not candidates and width > 2:
            candidates.append(i)
        elif candidates or width == 1 or i >= 2:
            break  # data has begun, so a later row of text is a fault in it
    return candidates


def _choose_header(
    top: list[TableRow], candidates: list[int], width: int, words: Collection[str]
) -> int | None:
    """Return the index of the candidate that is most like a header, or None if none will do."""
    if not candidates:
        return None
    for i in candidates:
        if any(normalise(cell) in words for cell in top[i].filled):
            return i
    if width == 1:
        return candidates[-1]
    if any(len(row.filled) >= width for row in top[: candidates[0]]):
        return None  # below a row of numbers, only a known name makes a header
    mentioning = (i for i in candidates if any(mentions(cell, words) for cell in top[i].filled))
    return next(mentioning, candidates[0])


def _count_titles(top: list[TableRow]) -> int:
    """Return how many title rows, each a single cell of text, stand above a table without a header."""
    count = next((i for i, row in enumerate(top) if len(row.filled) > 1 or is_number(row.filled[0])), 0)
    is_data_with_gaps = count == 1 and len(top[0].cells) > 1 and top[1].number == top[0].number + 1
    return 0 if is_data_with_gaps else count
