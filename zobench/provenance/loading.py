"""Finding and loading a user's code.

A user's files travel with the runs as text. So workers need no shared file system, an edit during a sweep
does not reach it, and the checksum covers what really ran.
"""

import hashlib
import importlib
import importlib.abc
import importlib.util
import linecache
import random
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from zobench.errors import USER_FAULTS, InputError, describe
from zobench.provenance.engine import normalized_ast
from zobench.provenance.imports import (
    Source,
    find_source,
    modules_beside,
    modules_elsewhere,
    read_source,
    sources_in,
)
from zobench.provenance.watching import Watch, install_audit_hook, note

_IMPORT_SEED = 0
_LOADING = threading.local()


@contextmanager
def _fixed_draws() -> Iterator[None]:
    """Seed the global generators within a `with` block, so that a file draws the same in every process."""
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
    """Lets `import` load the user's modules from their texts, so that no file has to be there."""

    def __init__(self) -> None:
        self.sources: dict[str, Source] = {}

    def offer(self, sources: Sequence[Source]) -> None:
        """Make these sources importable. If any has changed, all of them are loaded anew."""
        if self not in sys.meta_path:
            sys.meta_path.insert(0, self)
        if any(self.sources.get(source.module, source) != source for source in sources):
            for source in sources:  # an unchanged module may hold names from a changed one
                if source.module in self.sources:
                    sys.modules.pop(source.module, None)
        self.sources.update((source.module, source) for source in sources)

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        """Return the import spec of the module `name` if its source is held here, or else None."""
        if name not in self.sources:
            return None
        file = Path(self.sources[name].file)
        spec = ModuleSpec(name, self, origin=str(file))
        spec.has_location = True
        if file.name == "__init__.py":
            spec.submodule_search_locations = [str(file.parent)]
        return spec

    def exec_module(self, module: ModuleType) -> None:
        """Run the module's stored source text in `module`, with the global random generators seeded."""
        _, file, text = self.sources[module.__name__]
        linecache.cache[file] = (len(text), None, text.splitlines(keepends=True), file)
        with _fixed_draws():
            exec(compile(text, file, "exec"), vars(module))


_IMPORTER = _Importer()
_DEPENDENCIES: dict[tuple[Source, ...], list[Source]] = {}


def load(module: str, sources: Sequence[Source]) -> ModuleType:
    """Import a user's module from its sources and return it. Without sources, Python finds it as usual."""
    install_audit_hook()
    file = sources[0].file if sources else None
    if file:
        _IMPORTER.offer(sources)
        if (folder := str(Path(file).parent)) not in sys.path:
            sys.path.append(folder)  # for the processes that it starts, and compiled modules beside it
    try:
        with nullcontext() if module in sys.modules else _fixed_draws():
            return importlib.import_module(module)
    except USER_FAULTS as error:
        raise InputError(f"loading {file or module} failed with {describe(error, file)}") from None


def find(key: str, where: str, folders: Sequence[Path]) -> tuple[str, tuple[Source, ...], str]:
    """Return the module name, the sources and the checksum of the file or module `where`, or raise if there is none.

    An installed one has no sources.
    """
    if where.endswith(".py"):
        files = [folder / Path(where).expanduser() for folder in folders]
        file = next((file for file in files if file.is_file()), None)
        if file is None:
            raise InputError(f"{key}: there is no file {files[0].resolve()}. Check the path.")
        note(file)  # with the links that lead to it
        file = file.resolve()
        sources = modules_beside(read_source("__main__", file), file.parent)
        first, *others = sources
        module = file.stem if _may_take_its_name(file) else f"_zobench_user_{checksum(sources)[:12]}"
        others = [source for source in others if source.module != module]
        return module, (first._replace(module=module), *others), checksum([first, *others])
    for root in [*folders, *map(Path, sys.path)]:
        if source := find_source(where, root.resolve()):
            if root.name in ("site-packages", "dist-packages"):
                return where, (), _installed_checksum(root, where)
            sources = modules_beside(source, root.resolve())
            return where, sources, checksum(sources)
    try:
        spec = importlib.util.find_spec(where.partition(".")[0])
    except (ImportError, ValueError):
        spec = None
    if spec is None:
        raise InputError(f"{key}: there is no module {where!r}. Install it, or name a file as file.py:name.")
    origin = Path(spec.origin or "")
    root = origin.parents[1] if origin.name == "__init__.py" else origin.parent
    return where, (), _installed_checksum(root, where)


def dependencies(sources: tuple[Source, ...]) -> dict[str, str]:
    """Import the code in `sources`, and return the checksums of the user's modules in other folders that it uses, by
    module.

    Only loading the code shows where they are.
    """
    for known, used in list(_DEPENDENCIES.items()):
        if not all(source.is_current for source in used):  # edited since this process loaded them
            del _DEPENDENCIES[known]
            for source in [*known, *used]:
                sys.modules.pop(source.module, None)
    if sources not in _DEPENDENCIES:  # once, so that no later call of the code has a say
        with Watch() as watch:
            load(sources[0].module, sources)
        loaded = sources_in(watch.ran - {source.file for source in sources})
        _DEPENDENCIES[sources] = modules_elsewhere(sources, loaded)
    note(*(source.file for source in _DEPENDENCIES[sources]))
    return {source.module: checksum([source]) for source in _DEPENDENCIES[sources]}


def _may_take_its_name(file: Path) -> bool:
    """True if the file can be loaded as the module of its own name without hiding another module.

    pickle and Numba's cache find a function by its module's name, so that should be the file's own. But a file
    called random.py must not stand in for the module that everything else means by it.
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


def checksum(sources: Sequence[Source]) -> str:
    """Return a hash of these modules' names and code, without comments and layout."""
    texts = [(source.module, normalized_ast(source.text)) for source in sources]
    return hashlib.sha256(repr(texts).encode()).hexdigest()


def _installed_checksum(root: Path, module: str) -> str:
    """Return a hash of all Python files of the installed package that has this module."""
    top = module.partition(".")[0]
    files = sorted([*root.glob(f"{top}.*"), *(root / top).rglob("*.py")])
    return hashlib.sha256(b"".join(file.read_bytes() for file in files if file.is_file())).hexdigest()
