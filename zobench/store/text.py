"""From a file to its text: a user's table, a file that should be UTF-8, or Python source."""

import tokenize
from pathlib import Path

from zobench.core import limits
from zobench.errors import InputError
from zobench.provenance.watching import note

# What Excel and Notepad turn a UTF-8 file into. Among more code pages, a lone è may be taken for č.
_RESAVED_AS = ("utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp932")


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


def decode(
    raw: bytes,
    name: object,
    encoding: str | None = None,
    cure: str = "Save it as UTF-8.",
    candidates: tuple[str, ...] | None = None,
) -> str:
    """Decode `raw` to text with uniform line ends, or raise InputError if it is not text.

    Without an `encoding`, chardet chooses one.
    """
    chosen = encoding or _detect_encoding(raw, candidates)
    try:
        text = raw.decode(chosen) if chosen else None
    except UnicodeError:
        text = None
    except LookupError:
        raise InputError(f"{chosen!r} is no known encoding. Try utf-8, cp1252 or cp932.") from None
    if text is None or "\0" in text:
        fault = f"is not {encoding} text" if encoding else "is not text in an encoding that can be told"
        raise InputError(f"{name} {fault}. {cure}")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def decode_utf8(raw: bytes, name: object, cure: str = "Save it as UTF-8.") -> str:
    """Decode `raw` as UTF-8, and guess another encoding only if that fails.

    It is for a config, or a file that zobench wrote. chardet would take a results.csv with a program's colour codes in
    its messages for a binary file.
    """
    try:
        return decode(raw, name, "utf-8")
    except InputError:
        return decode(raw, name, cure=cure, candidates=_RESAVED_AS)


def _detect_encoding(raw: bytes, candidates: tuple[str, ...] | None) -> str | None:
    """Return chardet's guess at the encoding of `raw`, among `candidates` if given, or None."""
    import chardet  # a plain run has no need of it

    era = chardet.EncodingEra.MODERN_WEB  # without the code pages of DOS and of old Macs
    return chardet.detect(raw, encoding_era=era, max_bytes=len(raw) or 1, include_encodings=candidates)[
        "encoding"
    ]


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
