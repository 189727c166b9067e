"""The identity of the code that makes results."""

import ast
import hashlib
from functools import cache
from itertools import groupby
from pathlib import Path

from zobench.core.cache import remembered

_PARTS = (
    *("core", "methods", "problems", "space", "tables", "optimizers", "study", "simulators"),
    *("runner/execute.py", "runner/measure.py"),
)


def essence(source: str) -> str:
    """Python source without its comments, docstrings and layout, none of which change a result.

    It is the same under every Python, which `ast.dump` and `ast.unparse` are not.
    """
    try:
        nodes: list[ast.AST] = [ast.parse(source)]
    except (SyntaxError, ValueError):  # reported when it is loaded
        return source
    words = []
    for node in nodes:
        words.append(type(node).__name__)
        if isinstance(node, ast.JoinedStr):
            node.values = _joined(node.values)
        for name, value in sorted(ast.iter_fields(node)):
            entries = [e for e in (value if isinstance(value, list) else [value]) if not _is_docstring(e)]
            if value is not None and entries and name not in ("ctx", "kind"):  # later Pythons add empty ones
                words += [f"{name}:", *map(_word, entries)]
                nodes += [entry for entry in entries if isinstance(entry, ast.AST)]
    return " ".join(words)


def _is_docstring(node: object) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)


def _word(entry: object) -> str:
    """A node is spelt out when its turn comes. What `repr` escapes depends on the version of Unicode."""
    return "*" if isinstance(entry, ast.AST) else hex(entry) if type(entry) is int else ascii(entry)


def _joined(parts: list[ast.expr]) -> list[ast.expr]:
    """An f-string's parts, with its text in whole pieces. Pythons cut it in different places."""
    joined: list[ast.expr] = []
    for is_text, group in groupby(parts, lambda part: isinstance(part, ast.Constant)):
        if not is_text:
            joined += group
        elif text := "".join(map(ast.literal_eval, group)):
            joined.append(ast.Constant(text))
    return joined


def _digest(texts: list[str]) -> str:
    return hashlib.sha256("\0".join(texts).encode()).hexdigest()[:16]


@cache
def _sources() -> list[str]:
    parts = [Path(__file__).resolve().parents[1] / part for part in _PARTS]
    files = [file for part in parts for file in ([part] if part.is_file() else sorted(part.rglob("*.py")))]
    return [file.read_text("utf-8") for file in files]


@cache
def engine_digest() -> str:
    """Of the source that results depend on, so that no change to it can reuse a stale run.

    It has 12 digits, by which compat/results.py tells it from the 16 of the first two releases.
    """
    basis = source_digest() + Path(__file__).read_text("utf-8")
    return remembered("engine", basis, lambda: _digest([*map(essence, _sources())])[:12].encode()).decode()


@cache
def source_digest() -> str:
    """Of that source to the letter, which is quicker. A worker's must be that of the command."""
    return _digest(_sources())
