"""The placeholders of a command or a template. Other braces, as in awk, JSON or C, are text."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from zobench.errors import InputError, unknown
from zobench.simulators.calling import Failure

Values = Mapping[str, Any]  # a coordinate is a np.float64 or an int, and all of x an array

_BRACES = re.compile(r"\{\{(?P<doubled>[^{}]+)\}\}|\{(?P<single>[^{}]+)\}")
_FORMAT = re.compile(r"(.?[<>^=])?[-+ ]?z?#?\d*[,_]?(\.\d+[eEfFgG%]|[deEfFgG])|\.\d+")
_DATA = re.compile(r"""-?(0|[1-9]\d*)(\.\d+)?(e[-+]?\d+)?|true|false|null|.*[\s"'$:;\[(].*""", re.S)


def _split_placeholder(inside: str, values: Values) -> tuple[str, str]:
    """Return the name and the format of a placeholder from the text `inside` its braces, or two empty strings if that
    text is mere data, like `a:1` or `mode:fast`.
    """
    if inside in values or inside.isidentifier():
        return inside, ""
    name, _, form = inside.partition(":")
    if _FORMAT.fullmatch(form) and (name in values or (name.isidentifier() and " " not in form)):
        return name, form
    is_mistyped = name in values and not _DATA.fullmatch(form)
    return (name, form) if is_mistyped else ("", "")


def _format_value(name: str, form: str, value: Any) -> str:
    """Return a placeholder's value as text in the format `form`. An array's entries are parted by spaces."""
    if isinstance(value, np.ndarray):
        return " ".join(_format_value(name, form, coordinate) for coordinate in value)
    if not form:  # not every program reads 1e-05
        return np.format_float_positional(value, trim="0") if isinstance(value, np.float64) else str(value)
    if form.endswith("d") and isinstance(value, float):
        if not value.is_integer():
            raise Failure(f"{{{name}:{form}}} needs a whole number, not {value}. Set problem.increment=1.")
        value = int(value)
    try:
        text = format(value, form)
        is_zero = isinstance(value, float) and not re.search("[1-9]", text)
        return format(0.0, form) if is_zero else text  # not -0
    except (ValueError, TypeError) as error:
        raise Failure(
            f"{{{name}:{form}}} has a bad format ({error}). Write one of Python's, as in {{{name}:.3f}}, "
            f"or {{{{{name}:{form}}}}} to pass it on as text."
        ) from None


def fill_in(text: str, values: Values, is_template: bool = False) -> str:
    """Return the text with its placeholders replaced by their values. Unknown ones stay as they are."""

    def replacement(match: re.Match[str]) -> str:
        """Return the text that replaces one pair of single or doubled braces."""
        inside = match["doubled"] or match["single"]
        name, form = _split_placeholder(inside, values)
        if match["single"]:
            return _format_value(name, form, values[name]) if name in values else match[0]
        # Doubled braces stand for single ones, but C's {{0}} stays as it is in a template.
        if name in values or form or (not is_template and re.fullmatch(r"\w+", inside)):
            return f"{{{inside}}}"
        return match[0]

    return _BRACES.sub(replacement, text)


def check_placeholders(text: str, values: Values, place: str, is_template: bool = False) -> set[str]:
    """Refuse a text with an unknown placeholder or a bad format, and return the names in its braces.

    Only a template may have an unknown name, as C has in `int sizes[] = {n};`.
    """
    found = {
        _split_placeholder(match["single"], values) for match in _BRACES.finditer(text) if match["single"]
    }
    for name, form in sorted(found):
        if name and name not in values and (form or not is_template):
            error = unknown(f"placeholder in {place}:", name, values)
            raise InputError(f"{error} Double the braces to pass them on as text.")
    try:
        fill_in(text, values, is_template)
    except Failure as error:
        raise InputError(f"{place}: {error}") from None
    return {name for name, _ in found if name}
