"""From a file to its text, whichever encoding it was saved in."""

import codecs
import re
from pathlib import Path

from zobench.core import limits
from zobench.errors import InputError
from zobench.provenance.watching import note

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_UNLIKE_WESTERN = re.compile(r"[^\x00-\x7fÀ-ÿœŒ€£¥¢’‘“”„–—…•°®©™«»½¼¾²³µ´·§±ºª¿¡\xa0]|[¡-ÿ]{4}")
_UNLIKE_JAPANESE = re.compile(r"[\x80-\x9f\ue000-\uf8ff]")
# An accent and the letter after it also decode as one kanji, but that kanji then sits inside a Latin word.
_JAPANESE_WORD = re.compile(r"(?<![A-Za-z\u3000-\u9fff])[\u3000-\u9fff]+(?![A-Za-z\u3000-\u9fff])")


def read_bytes(path: Path) -> bytes:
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


def _attempt(raw: bytes, encoding: str) -> str | None:
    try:
        return raw.decode(encoding).lstrip("\ufeff")
    except UnicodeError:
        return None


def _evident_encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    if 16 * raw.count(0) > len(raw):
        return "utf-16-le" if raw[1::2].count(0) > raw[::2].count(0) else "utf-16-be"
    if _attempt(raw, "utf-8") is not None:
        return "utf-8"
    mended = raw.decode("utf-8", "replace")
    if len(re.findall(r"[^\x00-\x7f\ufffd]", mended)) > 2 * mended.count("\ufffd"):
        return None  # UTF-8 with a stray byte, which a code page would turn into other letters
    western, japanese = _attempt(raw, "cp1252"), _attempt(raw, "cp932")
    may_be_western = western is not None and not _UNLIKE_WESTERN.search(western)
    if japanese is None or _UNLIKE_JAPANESE.search(japanese):
        return "cp1252" if may_be_western else None
    if not may_be_western:
        return "cp932" if re.search("[\u3000-\u9fff]|[\uff66-\uff9f]{3}", japanese) else None
    return None if _JAPANESE_WORD.search(japanese) else "cp1252"


def decode(raw: bytes, name: object, encoding: str | None = None, cure: str = "Save it as UTF-8.") -> str:
    """The text, with \\n for every kind of line end."""
    chosen = encoding or _evident_encoding(raw)
    try:
        text = _attempt(raw, chosen) if chosen else None
    except LookupError:
        raise InputError(f"{encoding!r} is no known encoding. Try utf-8, cp1252 or cp932.") from None
    if text is None or "\0" in text:
        fault = f"is not {encoding} text" if encoding else "is not text in an encoding that can be told"
        raise InputError(f"{name} {fault}. {cure}")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
