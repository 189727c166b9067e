"""The modules that zobench 0.3 took a user's file to use, as its checksums cover exactly those.

It read folders and names off the source. Here an expression for a path is worked out without running any of it.
"""

import ast
import contextlib
import operator
import os
import pathlib
import pkgutil
import re
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from types import ModuleType, SimpleNamespace
from typing import Any

from zobench.provenance.imports import Source, imported, nodes, read_source, users_source, with_packages

_PATH_CALLS = ("path.insert", "path.append", "path.extend", "addsitedir")
_FILE_CALLS = ("spec_from_file_location", "SourceFileLoader", "run_path")
_NAME_CALLS = ("import_module", "__import__")
# All that an expression for a path may use. None of it changes anything.
_OF_OS_PATH = (
    *("abspath", "basename", "dirname", "expanduser", "expandvars", "join", "normpath", "realpath"),
    *("relpath", "split", "splitext", "pardir", "curdir", "sep"),
)
_OF_OS = ("path", "getcwd", "getenv", "environ", "fspath", "pathsep")
_OF_PATHS = (
    *("Path", "PurePath", "absolute", "as_posix", "cwd", "home", "joinpath", "name", "parent", "parents"),
    *("resolve", "stem", "with_name", "with_suffix"),
)
_OF_OTHERS = ("get", "format", "lower", "rsplit", "rstrip", "strip")
_ATTRIBUTES = {*_OF_OS_PATH, *_OF_OS, *_OF_PATHS, *_OF_OTHERS}
_NAMES = {name: getattr(os.path, name) for name in _OF_OS_PATH} | {name: getattr(os, name) for name in _OF_OS}
_NAMES |= {"os": SimpleNamespace(**_NAMES), "pathlib": pathlib, "Path": Path, "str": str}
_OPERATORS: dict[type, Any] = {ast.Add: operator.add, ast.Div: operator.truediv, ast.Mod: operator.mod}


def elsewhere(sources: Sequence[Source]) -> list[Source]:
    """The other modules of the user's that these import, directly or not. The first must have been loaded."""
    found, roots = {source.module: source for source in sources}, [Path(entry) for entry in sys.path]
    queue = list(sources)
    for source in queue:
        roots += [root for root in _paths_passed(source, _PATH_CALLS) if root not in roots]
        files = [file for file in _paths_passed(source, _FILE_CALLS) if file.is_file()]
        reached = [read_source(file.name, file) for file in files]
        for module in with_packages([*imported(source), *_computed(source, roots)]):
            if module not in found and (source_found := users_source(module, roots)):
                reached.append(source_found)
        for each in reached:
            if found.setdefault(each.module, each) is each:
                queue.append(each)
    return queue[len(sources) :]


def _arguments(source: Source, functions: tuple[str, ...]) -> list[ast.expr]:
    calls = [node for node in nodes(source.text) if isinstance(node, ast.Call)]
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
    for node in nodes(source.text) if is_computed else arguments:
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


class _Paths:
    """A source's expressions, with each variable worked out from its assignment when a path needs it."""

    def __init__(self, source: Source) -> None:
        self._known: dict[str, Any] = {"__file__": source.file}
        self._assigned = {
            target.id: node.value
            for node in nodes(source.text)
            if isinstance(node, ast.Assign | ast.AnnAssign) and node.value
            for target in (node.targets if isinstance(node, ast.Assign) else [node.target])
            if isinstance(target, ast.Name)
        }

    def _variable(self, name: str) -> Any:
        if name not in self._known:
            is_assigned = name in self._assigned
            self._known[name] = self.value(self._assigned.pop(name)) if is_assigned else _NAMES[name]
        return self._known[name]

    def value(self, node: ast.expr | None) -> Any:
        match node:
            case None:
                return None
            case ast.Name(name):
                return self._variable(name)
            case ast.Attribute(owner, "replace") if isinstance(text := self.value(owner), str):
                return text.replace  # a path's `replace` would move a file
            case ast.Attribute(owner, name) if name in _ATTRIBUTES:
                return getattr(self.value(owner), name)
            case ast.Call(function, arguments, keywords):
                named = {str(keyword.arg): self.value(keyword.value) for keyword in keywords}
                return self.value(function)(*map(self.value, arguments), **named)
            case ast.BinOp(left, operation, right):
                return _OPERATORS[type(operation)](self.value(left), self.value(right))
            case ast.BoolOp(ast.Or(), choices):
                return next(filter(None, map(self.value, choices)))
            case ast.Subscript(owner, index):
                return self.value(owner)[self.value(index)]
            case ast.Slice(lower, upper, step):
                return slice(*map(self.value, (lower, upper, step)))
            case ast.List(entries):
                return list(map(self.value, entries))
            case ast.JoinedStr(pieces):
                return "".join(str(self.value(piece)) for piece in pieces)
            case ast.FormattedValue(inner):
                return self.value(inner)
        return ast.literal_eval(node)


def _paths_passed(source: Source, functions: tuple[str, ...]) -> list[Path]:
    """Read off the source, as a call inside a function has not been made yet."""
    paths, variables = [], _Paths(source)
    for argument in _arguments(source, functions):
        with contextlib.suppress(Exception):  # it is no path, or only running the code would tell
            value = variables.value(argument)
            paths += [Path(entry) for entry in (value if isinstance(value, list) else [value])]
    return paths
