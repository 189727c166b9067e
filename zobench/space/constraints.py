"""Reads linear constraints, from text such as `tv + radio <= 40` or from SciPy. Text is never run as code."""

import re
import unicodedata
from collections.abc import Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from zobench.core.arrays import Array, default_names
from zobench.errors import InputError, unknown

LinearForm = dict[int, Fraction]  # a linear expression: each coordinate's coefficient, and the constant
CONSTANT = -1
NUMBER = re.compile(r"([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+−]?[0-9]+)?")
SYMBOL = re.compile(r"<=|>=|==|=<|=>|!=|\*\*|\w+|.")
SPELLINGS = {"≤": "<=", "≥": ">=", "==": "=", "−": "-", "–": "-", "×": "*", "·": "*"}
OPERATORS = ("<=", ">=", "=", "+", "-", "*", "/", "(", ")")
ONLY_LINEAR = (
    "zobench takes only bounds and linear constraints, such as 'a + 2*b <= 10'. For any other, "
    "return inf where it is violated, and set on_failure='avoid'."
)
HINTS = {
    ("<", ">"): "Strict comparisons have no best point. Write <= or >=, with a gap if you need one.",
    ("=<", "=>"): "Write <= or >=.",
    (",", ";"): "Write numbers with a decimal point and no comma, and several constraints as a list.",
    ("**", "^", "!=", "≠", "|"): ONLY_LINEAR,
}


class Constraint(NamedTuple):
    """One linear constraint, least ≤ row · x ≤ most, with its text for messages."""

    row: Array  # (d,)
    least: float
    most: float
    text: str


def read_constraints(given: Any, names: Sequence[str], key: str) -> list[Constraint]:
    """Parse `given` (None, a text, SciPy's `LinearConstraint`, or a list of these) into a list of `Constraint`s, or
    raise `InputError`.

    A chain such as `a <= b <= c` gives one for each comparison. `key` names them in messages.
    """
    if isinstance(given, Constraint):
        return [given]
    if isinstance(given, list | tuple):
        return [constraint for entry in given for constraint in read_constraints(entry, names, key)]
    if given is None:
        return []
    if all(hasattr(given, part) for part in ("A", "lb", "ub")):
        return _from_matrix(given, names, key)
    if not isinstance(given, str):
        raise InputError(f"{key} holds a {type(given).__name__}, but {ONLY_LINEAR}")
    try:
        return _Parser(given, names).comparisons()
    except InputError as error:
        raise InputError(f"{key} has {given!r}: {error}") from None
    except (OverflowError, RecursionError):
        raise InputError(f"{key} has {given!r}: a number is too large, or brackets nest too deep.") from None


def _from_matrix(given: Any, names: Sequence[str], key: str) -> list[Constraint]:
    """Return a constraint for each row of SciPy's `LinearConstraint` that has a finite limit."""
    rows = np.atleast_2d(np.array(given.A.toarray() if hasattr(given.A, "toarray") else given.A, float))
    if rows.shape[1] != len(names):
        raise InputError(f"{key} has {rows.shape[1]} columns, but the problem has {len(names)} coordinates.")
    found = []
    lower, upper, _ = np.broadcast_arrays(given.lb, given.ub, rows[:, 0])
    for row, least, most in zip(rows, lower, upper, strict=True):
        terms = " + ".join(f"{row[i]:.12g}*{names[i]}".removeprefix("1*") for i in np.flatnonzero(row))
        terms = terms.replace("+ -1*", "- ").replace("+ -", "- ") or "0"
        text = f"{terms} = {most:.12g}" if least == most else f"{least:.12g} <= {terms} <= {most:.12g}"
        text = text.removeprefix("-inf <= ").removesuffix(" <= inf")
        if not (np.isfinite(row).all() and least < np.inf and most > -np.inf):
            raise InputError(f"{key} has {text!r}. Give finite numbers; only lb may be -inf, and ub inf.")
        if not row.any():
            raise InputError(f"{key} has {text!r}, a row without any coordinate. Leave it out.")
        if least > -np.inf or most < np.inf:
            found.append(Constraint(row, float(least), float(most), text))
    return found


def _add(left: LinearForm, right: LinearForm, factor: Fraction | int) -> LinearForm:
    """Return left + factor · right, in exact arithmetic, so that 0.1 + 0.2 is 0.3."""
    return {i: value for i in left | right if (value := left.get(i, 0) + factor * right.get(i, Fraction()))}


class _Parser:
    """A recursive-descent parser of one constraint's text.

    Each token is an operator or a linear form, with the text that it came from.
    """

    def __init__(self, text: str, names: Sequence[str]) -> None:
        self.text, self.names = text.strip(), names
        self.index = {
            unicodedata.normalize("NFC", name): i
            for naming in (default_names(len(names)), names)
            for i, name in enumerate(naming)
        }
        self.tokens: list[tuple[str | LinearForm, str]] = []
        rest = unicodedata.normalize("NFC", self.text)
        while rest:
            self.tokens.append(self.first_token(rest))
            rest = rest[len(self.tokens[-1][1]) :].lstrip()

    def first_token(self, rest: str) -> tuple[str | LinearForm, str]:
        """Return the number, the coordinate or the operator with which `rest` starts, and its text."""
        starts = [name for name in self.index if rest.startswith(name)]
        whole_words = [name for name in starts if not re.fullmatch(r"\w\w", rest[len(name) - 1 :][:2])]
        name = max(whole_words, key=len, default="")
        if (number := NUMBER.match(rest)) and number.end() >= len(name):
            value = float(number[0].replace("−", "-"))
            return {CONSTANT: Fraction(repr(value)) if value < np.inf else Fraction(value)}, number[0]
        if name:
            return {self.index[name]: Fraction(1)}, name
        symbol = SYMBOL.findall(rest)[0]
        if SPELLINGS.get(symbol, symbol) in OPERATORS:
            return SPELLINGS.get(symbol, symbol), symbol
        if re.match(r"\w+\(", rest):
            raise InputError(f"{symbol}(…) is a function, but {ONLY_LINEAR}")
        if words := re.match(r"\w+( \w+)*", rest):
            raise unknown("coordinate", words[0], self.names)
        hint = next((hint for symbols, hint in HINTS.items() if symbol in symbols), None)
        raise InputError(
            f"{symbol!r} is not allowed. {hint or 'Use names, numbers and + - * / ( ) <= >= =.'}"
        )

    def take(self, *operators: str) -> str | None:
        """Consume and return the next token if it is one of these operators, and else return None."""
        return str(self.tokens.pop(0)[0]) if self.tokens and self.tokens[0][0] in operators else None

    def missing_error(self, what: str) -> InputError:
        """Return the error that says that `what` is missing at the next token."""
        place = f"before {self.tokens[0][1]!r}" if self.tokens else "at the end"
        return InputError(f"{what} is missing {place}. Write it like 'a + 2*b <= 10'.")

    def comparisons(self) -> list[Constraint]:
        """Parse the whole text, and return a constraint for each of its comparisons."""
        found = []
        left = self.sum()
        while relation := self.take("<=", ">=", "="):
            right = self.sum()
            difference = _add(left, right, -1)
            limit = float(-difference.pop(CONSTANT, 0))
            row = np.zeros(len(self.names))
            row[list(difference)] = [float(value) for value in difference.values()]
            if not row.any():
                raise InputError(f"it restricts no coordinate. Use a name, such as {self.names[0]!r}.")
            least = -np.inf if relation == "<=" else limit
            most = np.inf if relation == ">=" else limit
            found.append(Constraint(row, least, most, self.text))
            left = right
        if self.tokens or not found:
            raise self.missing_error("an operator" if self.tokens else "a comparison (<=, >= or =)")
        return found

    def sum(self) -> LinearForm:
        """Consume products that are joined by + or -, and return their sum as a linear expression."""
        total = self.product()
        while sign := self.take("+", "-"):
            total = _add(total, self.product(), 1 if sign == "+" else -1)
        return total

    def product(self) -> LinearForm:
        """Consume factors that are joined by * or /, and return their product, or raise if it is not linear."""
        left = self.factor()
        while (operator := self.take("*", "/")) or self.implies_product(left):
            right = self.factor()
            if operator != "/" and left.keys() <= {CONSTANT}:
                left, right = right, left
            if right.keys() - {CONSTANT}:
                raise InputError(f"it multiplies or divides by a coordinate, but {ONLY_LINEAR}")
            number = right.get(CONSTANT, Fraction())
            if operator == "/" and not number:
                raise InputError("it divides by zero.")
            left = _add({}, left, 1 / number if operator == "/" else number)
        return left

    def implies_product(self, left: LinearForm) -> bool:
        """True if a product without a * follows, as in 2a and 2(a + b), but not in `a b` or `1 000`."""
        following = self.tokens[0][0] if self.tokens else ""
        is_name = isinstance(following, dict) and CONSTANT not in following
        return left.keys() <= {CONSTANT} and (is_name or following == "(")

    def factor(self) -> LinearForm:
        """Consume a number, a name or a sum in brackets, with any signs before it, and return it as a linear
        expression.
        """
        if sign := self.take("+", "-"):
            return _add({}, self.factor(), 1 if sign == "+" else -1)
        if self.take("("):
            inner = self.sum()
            if not self.take(")"):
                raise self.missing_error("')'")
            return inner
        if not self.tokens or isinstance(form := self.tokens[0][0], str):
            raise self.missing_error("a name or a number")
        del self.tokens[0]
        return form
