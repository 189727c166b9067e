"""Copying what a command has declared into its results folder. Any other input gets a checksum, and no copy."""

import os
import sys
from collections.abc import Iterable, Mapping
from functools import cache
from importlib import metadata
from pathlib import Path

from zobench.config.overrides import key_of
from zobench.config.setting import Setting
from zobench.problems import published
from zobench.provenance import files
from zobench.provenance.components import named_texts
from zobench.provenance.files import ABSENT, CODE, OUTPUT, Checksums, name_of, path_of
from zobench.provenance.imports import Source, imported_names
from zobench.provenance.kept import (
    FULL_PATH,
    KEPT,
    MOST_BYTES,
    MOST_FILES,
    KeptFiles,
    copy_file,
    expand_match,
    real_part,
    text_of,
)
from zobench.provenance.watching import Watch
from zobench.store.manifest import versions

_PUBLISHED = {file.sha256[:16] for file in published.FILES}  # the paper's data is not ours to hand on
_SHOWN = 8  # names


def _list_some(names: list[str]) -> str:
    """Return the first few names for a message, and how many more there are."""
    return ", ".join(names[:_SHOWN]) + (f" and {len(names) - _SHOWN:,} more" if len(names) > _SHOWN else "")


def _is_hidden(name: str) -> bool:
    """True if the name, or that of the file that it links to, has a part that starts with a dot."""
    parts = [*Path(name).parts, *Path(name_of(path_of(name).resolve())).parts]
    return any(part.startswith(".") and part != os.pardir for part in parts)


class FileKeeper:
    """Copies the files that one command uses into the results folder's kept/, and lists them for the manifest.

    A file stays as it was when the command first met it.
    """

    def __init__(
        self, results: Path, command: list[str], settings: list[Setting], original_sys_path: list[str]
    ) -> None:
        """Start with no files. `original_sys_path` is `sys.path` before the user's code changed it."""
        self.kept, self.packages = KeptFiles(), dict[str, str]()
        self._results, self._original_sys_path, self._bytes = results, original_sys_path, 0
        parts = {part: setting for setting in settings for part in setting.parts}
        texts = {
            (setting, text) for part, setting in parts.items() for text in named_texts(part, setting.problem)
        }
        # A path from the environment may lead to a key file, and no config shows it.
        self._named = {text for setting, text in texts if setting.mask_secrets(text) == text}
        self._asked_for = {
            name_of(path_of(name)) for each in parts.values() for name in each.problem.dependencies
        }
        self._texts = [word for word in command if "=" not in word or key_of(word) != "out"]

    def update(self, watch: Watch, used: Checksums) -> None:
        """Record the checksums of the input files not seen before, and copy into kept/ those that are code or that the
        config names.

        It looks at the files that zobench has read, that keys name, and that the code has `used`.
        """
        kept, named = self.kept, set(map(path_of, self._named))
        noted = {path for path in map(Path, watch.noted) if files.checksum(path) not in _PUBLISHED}
        declared = {name_of(path) for path in noted | named if files.is_users_file(path)}
        code = {name for name, checksum in used.items() if checksum.startswith(CODE)}
        inputs = {name for name, checksum in used.items() if checksum not in (ABSENT, OUTPUT)}
        kept.outputs = sorted(name for name, checksum in used.items() if checksum == OUTPUT)
        unknown = (declared | inputs).difference(kept.files, kept.outputs)
        new = {name for name in unknown if files.stamp(path_of(name))}
        copied = []
        # The smallest go first, so that the limit on bytes leaves out as few as it can.
        for name in sorted(new, key=lambda name: (path_of(name).stat().st_size, name)):
            kept.files[name] = files.checksum(path_of(name))
            if os.access(path_of(name), os.X_OK):
                kept.executable.append(name)
            if name in code or name in kept.executable or name.endswith(".py"):
                kept.code.append(name)
            if not (name in declared | code and self._may_copy(name)):
                kept.uncopied.append(name)
            elif self._copy(name):
                copied.append(name)
        for names in (kept.executable, kept.code, kept.uncopied):
            names.sort()
        if copied:
            print(f"Copied into {self._results / KEPT}: {_list_some(copied)}.", file=sys.stderr)
        written = {path_of(name).parent for name in watch.written}
        self._note_folders([*named, *written, *(path.parent for path in named)])
        self._note_search(noted)
        self._note_working_folder()

    def print_missing_copies(self) -> None:
        """Print the inputs that a rerun needs, and of which the folder has no copy."""
        if lacking := sorted(set(self.kept.uncopied) - set(self.kept.outputs)):
            print(
                f"{self._results} has no copy of {_list_some(lacking)}, which a rerun needs. "
                f"It keeps what keys name and problem.depends_on lists, up to {MOST_BYTES >> 20} MiB; "
                "a hidden file only if it is listed.",
                file=sys.stderr,
            )

    def _may_copy(self, name: str) -> bool:
        """True if the file fits the limits on the copies' size and number, and is neither the paper's data nor a hidden
        file that `problem.depends_on` does not list.
        """
        kept = self.kept
        has_room = self._bytes + path_of(name).stat().st_size <= MOST_BYTES
        has_room &= len(kept.files) - len(kept.uncopied) <= MOST_FILES
        is_private = _is_hidden(name) and name not in self._asked_for
        return has_room and not is_private and kept.files[name] not in (ABSENT, *_PUBLISHED)

    def _copy(self, name: str) -> bool:
        """Copy the file into kept/, note the versions of the packages that it imports, and return True if the copy is
        new.
        """
        file, copy = path_of(name), self.kept.copy_of(name, self._results)
        self._bytes += file.stat().st_size
        self._texts.append(text_of(file))
        if file.suffix == ".py":
            source = Source("__main__", name, self._texts[-1].lstrip("\ufeff"))
            self.packages |= _versions_of(imported_names(source))
        is_new = files.checksum(copy) != self.kept.files[name]
        if is_new or copy.stat().st_mode != file.stat().st_mode:
            copy_file(file, copy)
        return is_new

    def _note_folders(self, paths: Iterable[Path]) -> None:
        """Add the folders among `paths` to `kept.folders`, which a rerun must create even if they are empty."""
        found = {name_of(path) for path in set(paths) if os.path.isdir(path)}  # noqa: PTH112
        inner = {
            name for name in found if set(Path(name).parts) - {os.pardir} and not name.startswith(("/", "~"))
        }
        self.kept.folders = sorted({*self.kept.folders, *inner})

    def _note_search(self, noted: set[Path]) -> None:
        """Record in `kept.search` the folders that a rerun needs on PATH and PYTHONPATH to find the user's code."""
        programs = {path_of(name).absolute().parent for name in self.kept.executable}
        modules = {path_of(name).resolve() for name in self.kept.code}
        roots = [Path(entry).resolve() for entry in self._original_sys_path]
        # The copy of a link has no siblings, and `pip install -e` can do without `sys.path`.
        roots += [path.resolve().parent for path in noted if path.resolve() != Path(os.path.abspath(path))]  # noqa: PTH100
        for file in sorted(modules):
            is_package = file.stem == "__init__" and _file_of(file.parent.name) == str(file)
            if is_package and str(file.parents[1]) not in sys.path:
                roots.append(file.parents[1])
        found = {
            "PATH": [entry for entry in map(Path, os.get_exec_path()) if entry.absolute() in programs],
            "PYTHONPATH": [root for root in roots if any(file.is_relative_to(root) for file in modules)],
        }
        self.kept.search = {
            key: list(dict.fromkeys(map(name_of, each))) for key, each in found.items() if each
        }

    def _note_working_folder(self) -> None:
        """Record the working folder's path, with `_` for each part that a rerun does not need.

        Its depth keeps every `..` inside a rerun's folder. The whole path is recorded only if a text gives it away.
        """
        kept, here, home = self.kept, Path.cwd().parts[1:], Path.home().as_posix()
        names = [*kept.files, *kept.folders, *kept.outputs]
        matches = [match for text in self._texts for match in FULL_PATH.finditer(text)]
        if any(match["home"] for match in matches) or any(name.startswith("~/") for name in names):
            kept.home = home
        is_written_out = any(real_part(expand_match(match, home)) for match in matches)
        climb = max((Path(name).parts.count(os.pardir) for name in names), default=0)
        shown = len(here) if is_written_out else climb
        kept.folder = "/".join(part if len(here) - i <= shown else "_" for i, part in enumerate(here)) or "."


def _file_of(module: str) -> str | None:
    """Return the file that a module was imported from, or None if it has none or is not imported."""
    return getattr(sys.modules.get(module), "__dict__", {}).get("__file__")


@cache
def _packages_by_module() -> Mapping[str, list[str]]:
    """Return the names of the installed packages that hold each top-level module. It reads all their lists of files."""
    return metadata.packages_distributions()


def _versions_of(modules: Iterable[str]) -> dict[str, str]:
    """Return the versions of the installed packages that have these modules."""
    names = {module.partition(".")[0] for module in modules} - {"", "zobench", *sys.stdlib_module_names}
    found = versions(names)
    for name in names - set(found):  # sklearn is scikit-learn's
        if (file := _file_of(name)) and files.is_installed(file):
            found |= versions(_packages_by_module().get(name, ()))
    return dict(sorted(found.items()))
