"""Which of the user's modules a file uses: those that its import statements name, and those that it has loaded."""

import ast
import contextlib
import os
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any, NamedTuple

from zobench.provenance.files import is_installed
from zobench.store.text import read_python_source


class Source(NamedTuple):
    """The name, the path and the text of one of the user's modules."""

    module: str
    file: str
    text: str

    @property
    def is_current(self) -> bool:
        """True if the file still has this text. A package without an `__init__.py` has no file and no text."""
        file = Path(self.file)
        return self.text == (read_source(self.module, file).text if file.is_file() else "")


def read_source(module: str, file: Path) -> Source:
    """Read a file as the source of this module."""
    return Source(module, str(file), read_python_source(file))


def find_source(module: str, root: Path) -> Source | None:
    """Return the source of a module under the folder `root`, or None if it is not there."""
    stem = root.joinpath(*module.split("."))
    for file in (stem / "__init__.py", stem.with_name(f"{stem.name}.py")):
        if file.is_file():
            return read_source(module, file)
    return None


def modules_beside(first: Source, root: Path) -> tuple[Source, ...]:
    """Return the source `first`, and those of the modules under `root` that it imports, directly or not."""
    found, queue = {first.module: first}, [first]
    for source in queue:
        for module in _with_packages(imported_names(source)):
            if module not in found and (local := find_source(module, root)):
                found[module] = local
                queue.append(local)
            elif module not in found and any(name.startswith(f"{module}.") for name in found):
                found[module] = Source(module, str(root.joinpath(*module.split("."), "__init__.py")), "")
    return tuple(found.values())


def modules_elsewhere(sources: Sequence[Source], loaded: Sequence[Source]) -> list[Source]:
    """Return the sources of the user's modules that `sources` use, directly or not, and that are not among `sources`.

    `loaded` are the modules that ran when the first source was loaded.
    """
    found = {source.module: source for source in [*sources, *loaded]}
    queue, roots = list(found.values()), [Path(entry) for entry in sys.path]
    for source in queue:
        names = [*imported_names(source), *_given_to_importlib(source), *_modules_of_globals(source)]
        for module in _with_packages(names):
            if module not in found and (reached := users_source(module, roots)):
                found[module] = reached
                queue.append(reached)
    return queue[len(sources) :]


def sources_in(files: Iterable[str]) -> list[Source]:
    """Return the sources of those `files` that are the user's own, and not installed.

    `files` are ones that `import`, importlib or runpy ran.
    """
    names = {_globals(name).get("__file__"): name for name in list(sys.modules)}
    found = [
        users_source(names[file], []) if file in names else read_source(Path(file).name, Path(file))
        for file in sorted(files)
        if Path(file).is_file() and not is_installed(file)
    ]
    return [source for source in found if source]


@cache
def _nodes(text: str) -> list[ast.AST]:
    """Return all nodes of the text's syntax tree, or none if it is not valid Python."""
    try:
        return list(ast.walk(ast.parse(text)))
    except (SyntaxError, ValueError):  # reported when it is loaded
        return []


def imported_names(source: Source) -> Iterator[str]:
    """Yield the module's own name, and every name in its import statements that may be a module."""
    yield source.module
    parents = source.module.split(".") + (["__init__"] if source.file.endswith("__init__.py") else [])
    for node in _nodes(source.text):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = (parents[: -node.level] if node.level else []) + ([node.module] if node.module else [])
            yield from (".".join([*base, alias.name]) for alias in node.names)


def _with_packages(names: Iterable[str]) -> Iterator[str]:
    """Yield each name and its packages, as `a.b` and `a`, except for zobench and the standard library."""
    for name in names:
        parts = name.split(".")
        if parts[0] != "zobench" and parts[0] not in sys.stdlib_module_names:
            yield from (".".join(parts[:length]) for length in range(len(parts), 0, -1))


def _given_to_importlib(source: Source) -> Iterator[str]:
    """Yield the names that the module spells out in calls such as `import_module("plant")`."""
    for node in _nodes(source.text):
        match node:
            case ast.Call(
                func=ast.Name(id=called) | ast.Attribute(attr=called), args=[ast.Constant(str(name)), *_]
            ):
                if called in ("import_module", "__import__") and re.fullmatch(r"\w[\w.]*", name):
                    yield name


def _modules_of_globals(source: Source) -> Iterator[str]:
    """Yield the names of the modules from which the global functions, classes and modules of `source` come.

    One that was loaded before does not run again.
    """
    for value in list(_globals(source.module).values()):
        if issubclass(type(value), ModuleType):
            yield value.__name__
        elif issubclass(type(value), FunctionType | type):
            yield str(value.__module__)


def _globals(module: str) -> dict[str, Any]:
    """Return the globals of a loaded module, or nothing if it is not loaded."""
    return getattr(sys.modules.get(module), "__dict__", {})


def users_source(module: str, roots: Sequence[Path]) -> Source | None:
    """Return the source of a module of the user's, or None if it is installed or cannot be found."""
    if loaded := _globals(module).get("__file__"):
        depth = module.count(".") + (Path(loaded).stem == "__init__")
        roots = [*Path(loaded).parents[depth : depth + 1], *roots]  # its folder may have left the path again
    for root in roots:
        with contextlib.suppress(OSError):  # Python passes over a folder that it cannot read, too
            if source := find_source(module, root):
                return None if is_installed(os.path.abspath(source.file)) else source  # noqa: PTH100
    return None
