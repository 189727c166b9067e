"""Hashes of zobench's own source, the *engine*, so that a change to it reuses no stale run."""

import ast
import hashlib
from collections.abc import Iterator
from functools import cache
from itertools import groupby
from pathlib import Path

from zobench.core.cache import disk_cached

Roots = tuple[str, ...]  # the modules that a run starts from; none for a run that may use any

_PACKAGE = Path(__file__).resolve().parents[1]
# The folders whose code can change a run's numbers, with the layer of each. What config/ and tables/ hand to a run
# counts by its value.
_LAYERS = dict.fromkeys(("core", "methods", "problems", "runner"), 0)
_LAYERS |= {"space": 1, "optimizers": 2, "study": 3, "simulators": 3}
_LOOP = "zobench.runner.execute"


def normalized_ast(source: str) -> str:
    """Return the syntax tree of Python source as text, without comments, docstrings and layout.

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
            node.values = _join_texts(node.values)
        for name, value in sorted(ast.iter_fields(node)):
            entries = [e for e in (value if isinstance(value, list) else [value]) if not _is_docstring(e)]
            if value is not None and entries and name not in ("ctx", "kind"):  # later Pythons add empty ones
                words += [f"{name}:", *map(_word, entries)]
                nodes += [entry for entry in entries if isinstance(entry, ast.AST)]
    return " ".join(words)


def _is_docstring(node: object) -> bool:
    """True if the syntax node is a statement that is only a constant, as a docstring is."""
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)


def _word(entry: object) -> str:
    """Return the text that stands for one value in a syntax tree: `*` for a child node, and otherwise its literal.

    A child node is spelt out when its turn comes.
    """
    if isinstance(entry, ast.AST):
        return "*"
    return hex(entry) if type(entry) is int else ascii(entry)  # `repr` would depend on Unicode's version


def _join_texts(parts: list[ast.expr]) -> list[ast.expr]:
    """Return an f-string's parts with adjacent pieces of text joined, as Pythons cut it in different places."""
    joined: list[ast.expr] = []
    for is_text, group in groupby(parts, lambda part: isinstance(part, ast.Constant)):
        if not is_text:
            joined += group
        elif text := "".join(map(ast.literal_eval, group)):
            joined.append(ast.Constant(text))
    return joined


def _digest(texts: list[str]) -> str:
    """Return a hash of 16 hex digits of these texts."""
    return hashlib.sha256("\0".join(texts).encode()).hexdigest()[:16]


@cache
def _sources() -> dict[str, str]:
    """Return the source text of each zobench module that can change a run's numbers, by the module's name."""
    files = [file for folder in _LAYERS for file in sorted((_PACKAGE / folder).rglob("*.py"))]
    names = (".".join(file.relative_to(_PACKAGE.parent).with_suffix("").parts) for file in files)
    return {
        name.removesuffix(".__init__"): file.read_text("utf-8")
        for name, file in zip(names, files, strict=True)
    }


def _imports(node: ast.AST) -> Iterator[str]:
    """Yield the names that this code imports when it runs, inside functions too."""
    if isinstance(node, ast.ImportFrom):
        yield from (f"{node.module}{inner}" for alias in node.names for inner in ("", f".{alias.name}"))
    elif isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
        for child in ast.iter_child_nodes(node):
            if not isinstance(child, ast.expr):
                yield from _imports(child)


@cache
def _imported_by(module: str) -> set[str]:
    """Return the modules that `module` imports directly, among those of zobench that can change a run's numbers."""
    return set(_imports(ast.parse(_sources()[module]))) & _sources().keys()


def layer(module: str) -> int:
    """Return the level of a zobench module in the order of imports, from 0 (the paper's methods) to 3 (simulators)."""
    return _LAYERS.get(module.split(".")[1], 0)


def modules_used(roots: Roots) -> list[str]:
    """Return the names of the zobench modules that a run depends on: `runner.execute`, the modules `roots`, and all
    that they import.

    Imports from a layer above the highest root's are left out, as such a run never reaches them.
    """
    sources = _sources()
    roots = roots or tuple(name for name in sources if not name.startswith("zobench.runner"))
    highest, used = max(map(layer, roots)), [name for name in {_LOOP, *roots} if name in sources]
    for module in used:
        used += [name for name in _imported_by(module).difference(used) if layer(name) <= highest]
    return sorted(used)


@cache
def engine_digest(roots: Roots) -> str:
    """Return a hash of the zobench code that a run of the modules `roots` depends on, ignoring comments and layout."""

    def compute_digest() -> bytes:
        """Compute the hash, for when the cache on disk lacks it."""
        return _digest([*roots, *map(_normalized_module, modules_used(roots))])[:12].encode()

    basis = f"{roots} {source_digest()} {Path(__file__).read_text('utf-8')}"
    return disk_cached("engine", basis, compute_digest).decode()


@cache
def _normalized_module(module: str) -> str:
    """Return a zobench module's syntax tree as text, without comments, docstrings and layout."""
    return normalized_ast(_sources()[module])


@cache
def source_digest() -> str:
    """Return a hash of the exact text of the zobench modules that can change a run's numbers.

    It is quick, and tells whether a worker has the same.
    """
    return _digest([*_sources(), *_sources().values()])
