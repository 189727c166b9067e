"""Which of the user's modules a file imports: those beside it, and those that it finds through `sys.path`."""

import ast
import contextlib
import os
import pathlib
import pkgutil
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from pathlib import Path
from types import ModuleType, SimpleNamespace
from typing import Any, NamedTuple

from zobench.store.text import decode, read_bytes

_PATH_CALLS = ("path.insert", "path.append", "path.extend", "addsitedir")
_FILE_CALLS = ("spec_from_file_location", "SourceFileLoader", "run_path")
_NAME_CALLS = ("import_module", "__import__")
# All that an expression for a path may use.
_OS = {name: getattr(os, name) for name in ("path", "getcwd", "getenv", "environ", "fspath", "pardir", "sep")}
_PATH_TOOLS = (
    vars(os.path) | _OS | {"os": SimpleNamespace(**_OS), "pathlib": pathlib, "Path": Path, "str": str}
)


class Source(NamedTuple):
    module: str
    file: str
    text: str

    @property
    def is_current(self) -> bool:
        """A package without an `__init__.py` has no file and no text."""
        file = Path(self.file)
        return self.text == (read_source(self.module, file).text if file.is_file() else "")


def read_source(module: str, file: Path) -> Source:
    return Source(module, str(file), decode(read_bytes(file), file))


def find_source(module: str, root: Path) -> Source | None:
    stem = root.joinpath(*module.split("."))
    for file in (stem / "__init__.py", stem.with_name(f"{stem.name}.py")):
        if file.is_file():
            return read_source(module, file)
    return None


def beside(first: Source, root: Path) -> tuple[Source, ...]:
    """This module and those under `root` that its import statements name, directly or not."""
    found, queue = {first.module: first}, [first]
    for source in queue:
        for module in _with_packages(_imported(source)):
            if module not in found and (local := find_source(module, root)):
                found[module] = local
                queue.append(local)
            elif module not in found and any(name.startswith(f"{module}.") for name in found):
                found[module] = Source(module, str(root.joinpath(*module.split("."), "__init__.py")), "")
    return tuple(found.values())


def elsewhere(sources: Sequence[Source]) -> list[Source]:
    """The other modules of the user's that these import, directly or not. The first must have been loaded."""
    found, roots = {source.module: source for source in sources}, [Path(entry) for entry in sys.path]
    queue = list(sources)
    for source in queue:
        roots += [root for root in _paths_passed(source, _PATH_CALLS) if root not in roots]
        files = [file for file in _paths_passed(source, _FILE_CALLS) if file.is_file()]
        reached = [read_source(file.name, file) for file in files]
        for module in _with_packages([*_imported(source), *_computed(source, roots)]):
            if module not in found and (imported := _users_source(module, roots)):
                reached.append(imported)
        for each in reached:
            if found.setdefault(each.module, each) is each:
                queue.append(each)
    return queue[len(sources) :]


@cache
def _nodes(text: str) -> list[ast.AST]:
    try:
        return list(ast.walk(ast.parse(text)))
    except (SyntaxError, ValueError):  # reported when it is loaded
        return []


def _imported(source: Source) -> Iterator[str]:
    """Every name in an import statement that may be a module."""
    yield source.module
    parents = source.module.split(".") + (["__init__"] if source.file.endswith("__init__.py") else [])
    for node in _nodes(source.text):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = (parents[: -node.level] if node.level else []) + ([node.module] if node.module else [])
            yield from (".".join([*base, alias.name]) for alias in node.names)


def _with_packages(names: Iterable[str]) -> Iterator[str]:
    for parts in (name.split(".") for name in names):
        if parts[0] != "zobench" and parts[0] not in sys.stdlib_module_names:
            yield from (".".join(parts[:length]) for length in range(len(parts), 0, -1))


def _arguments(source: Source, functions: tuple[str, ...]) -> list[ast.expr]:
    calls = [node for node in _nodes(source.text) if isinstance(node, ast.Call)]
    return [
        argument
        for call in calls
        if isinstance(call.func, ast.Name | ast.Attribute) and ast.unparse(call.func).endswith(functions)
        for argument in [*call.args, *(keyword.value for keyword in call.keywords)]
    ]


def _computed(source: Source, roots: Sequence[Path]) -> Iterator[str]:
    """The names that it may give to importlib. One that is put together can be any that starts with its text."""
    arguments = _arguments(source, _NAME_CALLS)
    is_computed = not all(isinstance(argument, ast.Constant) for argument in arguments)
    for node in _nodes(source.text) if is_computed else arguments:
        if not (isinstance(node, ast.Constant) and isinstance(text := node.value, str)):
            continue
        name = f"{source.module.rpartition('.')[0] or source.module}{text}" if text[:1] == "." else text
        if re.fullmatch(r"(\w+\.)*\w{1,100}", name):
            yield name
        if is_computed and re.fullmatch(r"(\w+\.)*\w{1,100}[._]", name):
            package, dot, start = name.rpartition(".")
            folders = [str(root.joinpath(*package.split("."))) for root in roots]
            modules = pkgutil.iter_modules(folders)
            yield from (f"{package}{dot}{module.name}" for module in modules if module.name.startswith(start))
    if is_computed:
        loaded = getattr(sys.modules.get(source.module), "__dict__", {})
        yield from (value.__name__ for value in loaded.values() if isinstance(value, ModuleType))


class _Variables(dict[str, Any]):
    """A source's variables, each worked out from its assignment when a path needs it."""

    def __init__(self, source: Source) -> None:
        super().__init__(__file__=source.file)
        self._assigned = {
            target.id: node.value
            for node in _nodes(source.text)
            if isinstance(node, ast.Assign | ast.AnnAssign) and node.value
            for target in (node.targets if isinstance(node, ast.Assign) else [node.target])
            if isinstance(target, ast.Name)
        }

    def __missing__(self, name: str) -> Any:
        self[name] = self.value(self._assigned.pop(name)) if name in self._assigned else _PATH_TOOLS[name]
        return self[name]

    def value(self, expression: ast.expr) -> Any:
        return eval(compile(ast.Expression(expression), "<path>", "eval"), {"__builtins__": {}}, self)


def _paths_passed(source: Source, functions: tuple[str, ...]) -> list[Path]:
    """Read off the source, as a call inside a function has not been made yet."""
    paths, variables = [], _Variables(source)
    for argument in _arguments(source, functions):
        with contextlib.suppress(Exception):  # it is no path, or only running the code would tell
            value = variables.value(argument)
            paths += [Path(entry) for entry in (value if isinstance(value, list) else [value])]
    return paths


def _users_source(module: str, roots: Sequence[Path]) -> Source | None:
    """None for what is installed."""
    if loaded := getattr(sys.modules.get(module), "__dict__", {}).get("__file__"):
        depth = module.count(".") + (Path(loaded).stem == "__init__")
        roots = [*Path(loaded).parents[depth : depth + 1], *roots]  # its folder may have left the path again
    for root in roots:
        with contextlib.suppress(OSError):  # Python passes over a folder that it cannot read, too
            if source := find_source(module, root):
                return None if _is_installed(module, root) else source
    return None


def _is_installed(module: str, root: Path) -> bool:
    """`pip install --target` and a cluster's environment modules install into folders of any name."""
    if root.name in ("site-packages", "dist-packages"):
        return True
    top = module.partition(".")[0]
    return any(
        re.search(rf"^{top}[/.]", record.read_text("utf-8"), re.M)
        for record in root.glob("*.dist-info/RECORD")
    )
