"""From a file to its text, whichever encoding it was saved in."""

import re
import sys
import tokenize
from functools import cache
from pathlib import Path
from typing import NamedTuple

from zobench.core import limits
from zobench.errors import InputError
from zobench.provenance.watching import note

_SHOWN_WORDS, _SHOWN_LETTERS = 6, 30


def read_bytes(path: Path) -> bytes:
    """Return the bytes of a user's file, and record the file as an input of the run. Refuses one that is too large."""
    note(path)
    try:
        if path.stat().st_size > limits.FILE_BYTES:
            raise InputError(
                f"{path} has {path.stat().st_size / 2**20:,.1f} MiB, and the limit is "
                f"{limits.FILE_BYTES // 2**20} MiB. Use fewer rows or columns."
            )
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Check the path.") from None


class DecodedText(NamedTuple):
    """A file's text, and whether its code page had to be guessed, so that letters beyond ASCII may be wrong."""

    text: str
    is_guessed: bool


def decode(
    raw: bytes, name: object, encoding: str | None = None, hint: str = "Save it as UTF-8."
) -> DecodedText:
    """Return `raw` as text with uniform line ends, or raise InputError, with `hint`, if it is not text.

    Without an `encoding`, chardet chooses one. Bytes often fit several code pages, so the user is told of that choice.
    """
    chosen = encoding or _detect_encoding(raw)
    try:
        text = raw.decode(chosen)
    except UnicodeError:
        text = None
    except LookupError:
        raise InputError(f"{encoding!r} is no known encoding. Try utf-8, cp1252 or cp932.") from None
    if text is None or "\0" in text:
        fault = f"is not {encoding} text" if encoding else "is not text in an encoding that can be told"
        raise InputError(f"{name} {fault}. {hint}")
    is_guessed = not (encoding or text.isascii() or chosen.lower().startswith("utf"))
    if is_guessed:
        words = ", ".join(map(repr, _words_beyond_ascii(text)))
        _print_once(
            f"{name} is not UTF-8. It is read as {chosen}, which gives {words}. Is that wrong? {hint}"
        )
    text = text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    return DecodedText(text, is_guessed)


def _words_beyond_ascii(text: str) -> list[str]:
    """Return a few words of `text` that show its different letters beyond ASCII, as some may be right and
    others not.
    """
    word_by_letter: dict[str, str] = {}
    for word in dict.fromkeys(re.split(r"[\t\r\n ,;]", text)):
        for letter in re.findall(r"[^\0-\x7f]", word):
            word_by_letter.setdefault(letter, word[:_SHOWN_LETTERS])
    return list(dict.fromkeys(word_by_letter.values()))[:_SHOWN_WORDS]


@cache
def _print_once(message: str) -> None:
    """Print a message for the user, unless it has been printed before."""
    print(message, file=sys.stderr)


def _detect_encoding(raw: bytes) -> str:
    """Return chardet's guess at the encoding of `raw`, among those that are in use today."""
    import chardet  # a run of built-in configs has no need of it

    guess = chardet.detect(raw, encoding_era=chardet.EncodingEra.MODERN_WEB, max_bytes=len(raw) or 1)
    return guess["encoding"] or "utf-8"  # it gives None for text with many of a terminal's colour codes


def read_python_source(path: Path) -> str:
    """Return the text of a user's Python file, decoded as Python does it, and note it as an input of the run."""
    note(path)
    try:
        with tokenize.open(path) as file:
            return file.read()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Check the path.") from None
    except (SyntaxError, UnicodeError):
        raise InputError(f"{path} is not text in an encoding that Python reads. Save it as UTF-8.") from None
