"""Writing files whole or not at all, and CSV that is safe to open in a spreadsheet."""

import csv
import errno
import io
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import TextIO

from zobench.errors import InputError, ZobenchError

UNFINISHED = ".unfinished"  # the suffix of a file that is still being written
_HINTS = {
    errno.ENOENT: "Create its folder first.",
    errno.ENOLCK: "Use a folder on a drive that can lock files.",
    **dict.fromkeys((errno.ENOSPC, errno.EDQUOT, errno.EFBIG), "Free some disk space."),
    **dict.fromkeys(
        (errno.EACCES, errno.EPERM), "Check the permissions, or close the program that has it open."
    ),
}
_FORMULA = re.compile(r"'*(?:[=@\t\r]|[+-](?!(?:\d+\.?\d*(?:e[+-]?\d+)?|inf)\Z))")


def escape_formula(cell: str) -> str:
    """Put an apostrophe before text that starts like a formula, so that a spreadsheet does not run it."""
    return "'" + cell if cell[:1] in "'=@\t\r+-" and _FORMULA.match(cell) else cell


def unescape_formula(cell: str) -> str:
    """Take off the apostrophe that `escape_formula` added."""
    return cell[1:] if cell[:1] == "'" and _FORMULA.match(cell) else cell


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn an OSError in the block into a ZobenchError that names `path` and says what to do."""
    try:
        yield
    except OSError as error:
        hint = _HINTS.get(error.errno or 0, "Check the path and its drive.")
        raise ZobenchError(f"cannot write {path}: {error.strerror or error}. {hint}") from None


@contextmanager
def replacing(path: Path, durable: bool = True) -> Iterator[TextIO]:
    """Yield an open temporary file, which atomically replaces `path` if the block ends without an error.

    Of several at once, the last to end stays. With `durable`, it reaches the disk before it is renamed.
    """
    temporary = path.parent / f"{os.urandom(8).hex()}{UNFINISHED}"
    with writing(path):
        try:
            with temporary.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
                yield file
                if durable:
                    file.flush()
                    os.fsync(file.fileno())
            temporary.replace(path)
        except BaseException:
            temporary.unlink(missing_ok=True)
            raise


def write_text(path: Path, text: str, durable: bool = True) -> None:
    """Write a UTF-8 file whole or not at all. With `durable`, it also survives a power cut."""
    with replacing(path, durable) as file:
        file.write(text)


def append(path: Path, text: str) -> None:
    """Add text to the end of a file, as UTF-8."""
    with writing(path), path.open("ab") as file:
        file.write(text.encode())


def read_log(path: Path) -> str:
    """Return the text of a file that `append` writes to, or "" if there is none. Damaged bytes are replaced."""
    try:
        return path.read_text("utf-8-sig", "replace") if path.exists() else ""
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Check the path.") from None


def write_bytes(path: Path, content: bytes) -> None:
    """Write a binary file whole or not at all."""
    with replacing(path, durable=False) as file:
        file.buffer.write(content)


def write_csv(file: TextIO, rows: Iterable[Sequence[str]]) -> None:
    """Write rows as CSV, with every cell that looks like a formula escaped."""
    escape = lru_cache(100_000)(escape_formula)  # most cells repeat
    csv.writer(file, lineterminator="\n").writerows(map(escape, row) for row in rows)


def csv_text(rows: Iterable[Sequence[str]]) -> str:
    """Return the rows as CSV text, with every cell that looks like a formula escaped."""
    text = io.StringIO()
    write_csv(text, rows)
    return text.getvalue()
