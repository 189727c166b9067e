"""Python code that a config names.

A user's files travel with the runs as text. So workers need no shared file system, an edit during a sweep
does not reach it, and the checksum covers what really ran.
"""

import hashlib
import importlib
import importlib.abc
import importlib.util
import linecache
import os
import random
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from functools import reduce
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

import zobench
from zobench.config.engine import essence
from zobench.config.imports import Source, beside, elsewhere, find_source, read_source
from zobench.errors import InputError, describe, unknown

_IMPORT_SEED = 0
_LOADING = threading.local()


@contextmanager
def _fixed_draws() -> Iterator[None]:
    """What a file draws from the global generators as it loads is then the same in every process."""
    if getattr(_LOADING, "is_under_way", False):  # the file may have chosen a seed for what it imports
        yield
        return
    python_state, numpy_state = random.getstate(), np.random.get_state(legacy=False)  # noqa: NPY002
    random.seed(_IMPORT_SEED)
    np.random.seed(_IMPORT_SEED)  # noqa: NPY002
    _LOADING.is_under_way = True
    try:
        yield
    finally:
        _LOADING.is_under_way = False
        random.setstate(python_state)
        np.random.set_state(numpy_state)  # noqa: NPY002


class _Importer(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    def __init__(self) -> None:
        self.sources: dict[str, Source] = {}

    def offer(self, sources: Sequence[Source]) -> None:
        if self not in sys.meta_path:
            sys.meta_path.insert(0, self)
        if any(self.sources.get(source.module, source) != source for source in sources):
            for source in sources:  # an unchanged module may hold names from a changed one
                if source.module in self.sources:
                    sys.modules.pop(source.module, None)
        self.sources.update((source.module, source) for source in sources)

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name not in self.sources:
            return None
        file = Path(self.sources[name].file)
        spec = ModuleSpec(name, self, origin=str(file))
        spec.has_location = True
        if file.name == "__init__.py":
            spec.submodule_search_locations = [str(file.parent)]
        return spec

    def exec_module(self, module: ModuleType) -> None:
        _, file, text = self.sources[module.__name__]
        linecache.cache[file] = (len(text), None, text.splitlines(keepends=True), file)
        with _fixed_draws():
            exec(compile(text, file, "exec"), vars(module))


_IMPORTER = _Importer()
_DEPENDENCIES: dict[tuple[Source, ...], list[Source]] = {}


@dataclass(frozen=True, eq=False)
class Code:
    module: str
    name: str
    sources: tuple[Source, ...] = ()
    checksum: str = ""  # empty for zobench's own code
    # The checksums of the user's modules in other folders. They stay where they are, as they may be whole libraries.
    dependencies: dict[str, str] = field(default_factory=dict)

    @property
    def versions(self) -> dict[str, str]:
        """Its checksum under the name of its file or module. Runs with another one there are outdated."""
        place = os.path.relpath(self.sources[0].file) if self.sources else self.module
        return {place: self.checksum[:12]} if self.checksum else {}

    def __call__(self) -> Any:
        file = self.sources[0].file if self.sources else None
        if file:
            _IMPORTER.offer(self.sources)
            if (folder := str(Path(file).parent)) not in sys.path:
                sys.path.append(folder)  # for the processes that it starts, and compiled modules beside it
        try:
            with nullcontext() if self.module in sys.modules else _fixed_draws():
                module = importlib.import_module(self.module)
        except (Exception, SystemExit) as error:
            raise InputError(f"loading {file or self.module} failed with {describe(error, file)}") from None
        try:
            return reduce(getattr, self.name.split("."), module)
        except AttributeError:
            own = [name for name, value in vars(module).items() if callable(value) and name[0] != "_"]
            raise unknown(f"name in {file or self.module}:", self.name, own) from None


def locate(key: str, reference: object, folders: Sequence[Path] = (Path(),)) -> Code:
    """The code that `file.py:name`, `module:name` or `module.name` stands for."""
    where, _, name = str(reference).rpartition(":" if ":" in str(reference) else ".")
    if not where or not name or name == "py" or not name.replace(".", "_").isidentifier():
        raise InputError(f"{key} must be file.py:name or module:name, but is {reference!r}.")
    if where.endswith(".py"):
        files = [folder / Path(where).expanduser() for folder in folders]
        file = next((file for file in files if file.is_file()), None)
        if file is None:
            raise InputError(f"{key}: there is no file {files[0].resolve()}. Check the path.")
        file = file.resolve()
        sources = beside(read_source("__main__", file), file.parent)
        module = file.stem if _may_take_its_name(file) else f"_zobench_user_{_checksum(sources)[:12]}"
        sources = (sources[0], *(source for source in sources[1:] if source.module != module))
        renamed = (sources[0]._replace(module=module), *sources[1:])
        return _with_dependencies(Code(module, name, renamed, _checksum(sources)))
    if where.partition(".")[0] == "zobench":
        return _own_code(where, name)
    for root in [*folders, *map(Path, sys.path)]:
        if (source := find_source(where, root.resolve())) and Path(source.file).is_file():
            if root.name in ("site-packages", "dist-packages"):
                return Code(where, name, checksum=_installed_checksum(root, where))
            sources = beside(source, root.resolve())
            return _with_dependencies(Code(where, name, sources, _checksum(sources)))
    try:
        spec = importlib.util.find_spec(where.partition(".")[0])
    except (ImportError, ValueError):
        spec = None
    if spec is None:
        raise InputError(
            f"{key}: there is no module {where!r}. Install it, or name a file as file.py:{name}."
        )
    origin = Path(spec.origin or "")
    root = origin.parents[1] if origin.name == "__init__.py" else origin.parent
    return Code(where, name, checksum=_installed_checksum(root, where))


def _own_code(module: str, name: str) -> Code:
    """A user's copy of an earlier release's YAML may name a class that has moved since."""
    if find_source(module, Path(zobench.__file__).parents[1]) is None:
        from zobench.compat.aliases import MOVED

        module, _, name = MOVED.get(f"{module}.{name}", f"{module}.{name}").rpartition(".")
    return Code(module, name)


def _with_dependencies(code: Code) -> Code:
    """It loads the code, as only that shows where its imports lead."""
    for sources, dependencies in list(_DEPENDENCIES.items()):
        if not all(source.is_current for source in dependencies):  # edited since this process loaded them
            del _DEPENDENCIES[sources]
            for source in [*sources, *dependencies]:
                sys.modules.pop(source.module, None)
    if code.sources not in _DEPENDENCIES:  # once, so that no later call of the code has a say
        code()
        _DEPENDENCIES[code.sources] = elsewhere(code.sources)
    checksums = {source.module: _checksum([source]) for source in _DEPENDENCIES[code.sources]}
    checksum = hashlib.sha256(repr([code.checksum, sorted(checksums.items())]).encode()).hexdigest()
    return replace(code, checksum=checksum, dependencies=checksums)


def _may_take_its_name(file: Path) -> bool:
    """pickle and Numba's cache find a function by its module's name, so that should be the file's own.

    But a file called random.py must not stand in for the module that everything else means by it.
    """
    if not file.stem.isidentifier() or file.stem in sys.stdlib_module_names or file.stem == "__main__":
        return False
    if file.stem in _IMPORTER.sources:
        return True
    try:
        spec = importlib.util.find_spec(file.stem)
    except (ImportError, ValueError):
        return False
    return spec is None or spec.origin is None or Path(spec.origin).resolve() == file


def _checksum(sources: Sequence[Source]) -> str:
    return hashlib.sha256(
        repr([(source.module, essence(source.text)) for source in sources]).encode()
    ).hexdigest()


def _installed_checksum(root: Path, module: str) -> str:
    top = module.partition(".")[0]
    files = sorted([*root.glob(f"{top}.*"), *(root / top).rglob("*.py")])
    return hashlib.sha256(b"".join(file.read_bytes() for file in files if file.is_file())).hexdigest()
