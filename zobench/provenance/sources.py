"""Python code that a config names: zobench's own, or a user's, which loading.py finds."""

import hashlib
import importlib
import os
import sys
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import reduce
from pathlib import Path
from typing import TYPE_CHECKING, Any

from zobench.errors import InputError, describe, unknown

if TYPE_CHECKING:
    from zobench.provenance.imports import Source


@dataclass(frozen=True, eq=False)
class Code:
    """A reference to a function or class, which can be sent to a worker. Calling it loads and returns that object."""

    module: str
    name: str
    sources: "tuple[Source, ...]" = ()  # the user's file, and then the modules beside it that it imports
    checksum: str = ""  # empty for zobench's own code
    # The checksums of the user's modules in other folders. They stay where they are, as they may be whole libraries.
    dependencies: dict[str, str] = field(default_factory=dict)

    @property
    def versions(self) -> dict[str, str]:
        """The code's short checksum, keyed by its file or module, or {} for zobench's own code.

        Runs with another one there are outdated.
        """
        place = os.path.relpath(self.sources[0].file) if self.sources else self.module
        return {place: self.checksum[:12]} if self.checksum else {}

    @property
    def modules(self) -> frozenset[str]:
        """The top-level names of the modules that it is made of. zobench's own code has none."""
        names = [self.module, *(source.module for source in self.sources), *self.dependencies]
        return frozenset(name.partition(".")[0] for name in names if self.checksum)

    def __call__(self) -> Any:
        if self.checksum:
            from zobench.provenance.loading import load

            module = load(self.module, self.sources)
        else:
            try:
                module = importlib.import_module(self.module)
            except ImportError as error:
                raise InputError(f"loading {self.module} failed with {describe(error)}") from None
        try:
            return reduce(getattr, self.name.split("."), module)
        except AttributeError:
            own = [name for name, value in vars(module).items() if callable(value) and name[0] != "_"]
            place = self.sources[0].file if self.sources else self.module
            raise unknown(f"name in {place}:", self.name, own) from None

    def fresh_copy(self) -> Any:
        """Execute the code's file anew and return the function or class, so that its globals keep nothing from earlier
        calls.
        """
        if not self.sources or self.module not in sys.modules:
            return self()
        loaded = sys.modules.pop(self.module)
        try:
            return self()
        finally:
            sys.modules[self.module] = loaded


def locate(key: str, reference: object, folders: Sequence[Path] = (Path(),)) -> Code:
    """Return a `Code` reference for `file.py:name`, `module:name` or `module.name`, and import a user's file to see
    what it uses.

    It is looked for in `folders`, and `key` names it in messages.
    """
    where, _, name = str(reference).rpartition(":" if ":" in str(reference) else ".")
    if not where or not name or name == "py" or not name.replace(".", "_").isidentifier():
        raise InputError(f"{key} must be file.py:name or module:name, but is {reference!r}.")
    if where.partition(".")[0] == "zobench" and not where.endswith(".py"):
        return Code(where, name)
    from zobench.provenance import loading

    module, sources, checksum = loading.find(key, where, folders)
    if not sources:
        return Code(module, name, checksum=checksum)
    dependencies = loading.dependencies(sources)
    joint = hashlib.sha256(repr([checksum, sorted(dependencies.items())]).encode()).hexdigest()
    return Code(module, name, sources, joint, dependencies)
