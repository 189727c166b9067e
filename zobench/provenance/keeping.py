"""Copying the user's files that a command uses into its results folder, for `zobench rerun`."""

import os
import re
import sys
from collections.abc import Iterable, Iterator
from importlib import metadata
from pathlib import Path
from typing import Any

from zobench.config.overrides import key_of
from zobench.problems import published
from zobench.provenance import kept as limits
from zobench.provenance.imports import Source, imported, is_users_file
from zobench.provenance.kept import KEPT, Kept, head_and_checksum
from zobench.provenance.relocating import CODE, written_out
from zobench.provenance.watching import Used
from zobench.store.files import write_bytes, writing
from zobench.store.manifest import versions

_MOST_FILES = 2_000
# Credentials and caches live in these. A user's code may read them, but they are not its data.
_PRIVATE = re.compile(r"\.[^.].*|__pycache__|AppData|Library")


class Keeper:
    def __init__(self, results: Path, command: list[str], search: list[str]) -> None:
        """`search` is `sys.path` before the user's code changed it."""
        self.kept, self.packages = Kept(), dict[str, str]()
        self._results, self._search = results, search
        self._texts = [word for word in command if "=" not in word or key_of(word) != "out"]
        self._here, self._paths, self._names, self._bytes = Path.cwd(), set[Path](), set[str](), 0

    def add(self, used: Used) -> None:
        """A file that this command has kept stays as it was then."""
        opened = {Path(path) for path in used.read | used.ran if not self._is_private(Path(path))}
        noted = set(map(Path, used.noted))
        paths = set(filter(self._is_input, (opened | noted) - self._paths))
        written = {Path(path).parent for path in used.written if not self._is_private(Path(path))}
        for folder in (paths & noted) | set(filter(self._is_input, written)):
            self._add_folder(folder)
        files = [path for path in paths if path.is_file()]
        files.sort(key=lambda file: (file.suffix.lower() not in CODE, file.stat().st_size, file))
        room = max(0, _MOST_FILES - len(self._paths))
        copied = [name for file in files[:room] if (name := self._add_file(file))]
        self._lay_out()
        if copied:
            more = f" and {len(copied) - 8:,} more" if len(copied) > 8 else ""
            print(f"Copied into {self._results / KEPT}: {', '.join(copied[:8])}{more}.", file=sys.stderr)
        lacking = [name for name in map(self._name, files[:room]) if name in self.kept.too_large]
        if lacking := lacking + [self._name(file) for file in files[room:]]:
            print(
                f"{self._results} has no copy of {lacking[0]}{' and others' * (len(lacking) > 1)}, as it keeps at "
                f"most {_MOST_FILES:,} files and {limits.MOST_BYTES >> 20} MiB a command. Hand that on beside it.",
                file=sys.stderr,
            )

    def _name(self, path: Path) -> str:
        return Path(os.path.relpath(path.resolve(), self._here)).as_posix()

    def _is_private(self, path: Path) -> bool:
        """Then it is kept only if the user names it. The paper's data is not ours to hand on."""
        beyond = {path, *path.parents} - {self._here, *self._here.parents}
        is_published = path.name in (file.name for file in published.FILES)
        return is_published or any(_PRIVATE.fullmatch(part.name) for part in beyond)

    def _is_input(self, path: Path) -> bool:
        made = (self._results.resolve() / name for name in ("samples", "traces", "details", "journal", KEPT))
        return (
            os.access(path, os.R_OK)
            and is_users_file(path)
            and path.resolve().anchor == self._here.anchor
            and path.resolve() != self._results.resolve()
            and not any(map(path.resolve().is_relative_to, made))
            and not self._is_installed_program(path)
        )

    def _is_installed_program(self, path: Path) -> bool:
        """A copy of it would lack its libraries."""
        prefix = path.parent.parent
        is_near = os.pardir in path.parts or path.resolve().is_relative_to(self._here)
        is_environment = (prefix / "pyvenv.cfg").exists() or (prefix / "conda-meta").exists()
        return path.parent.name in ("bin", "Scripts") and (is_environment or not is_near)

    def _add_folder(self, path: Path) -> None:
        if path.is_dir() and self._here in path.resolve().parents:
            self._paths.add(path)
            self.kept.folders = sorted({*self.kept.folders, self._name(path)})

    def _add_file(self, file: Path) -> str:
        """Returns its name, if the folder had no copy of it yet."""
        kept, name = self.kept, self._name(file)
        self._paths.add(file)
        if name in self._names:  # by another way to it
            return ""
        self._names.add(name)
        head, kept.files[name] = head_and_checksum(file)
        if self._bytes + file.stat().st_size > limits.MOST_BYTES:
            kept.too_large = sorted({*kept.too_large, name})
            return ""
        self._bytes += len(head)
        if file.stat().st_mode & 0o100:
            kept.executable = sorted({*kept.executable, name})
        if file.suffix.lower() in CODE or head.startswith(b"#!"):
            self._texts.append(head.decode("utf-8-sig", "replace"))
        if file.suffix == ".py":
            self.packages |= _installed(imported(Source("__main__", name, self._texts[-1])))
        copy = kept.copy_of(name, self._results)
        if copy.is_file() and head_and_checksum(copy)[1] == kept.files[name]:
            return ""
        with writing(copy):
            copy.parent.mkdir(parents=True, exist_ok=True)
        write_bytes(copy, head)
        return name

    def _lay_out(self) -> None:
        """Note all else that it takes to find the files again by the same names."""
        kept, real = self.kept, {path.resolve() for path in self._paths}
        passed = {self._here, *(path.parent for path in real)}
        for step in {step for path in self._paths for step in (path, *path.parents)}:
            if step.name == os.pardir:
                passed.add(step.resolve())
            elif step.is_symlink() and not self._here.is_relative_to(step.resolve()):
                kept.links[f"{self._name(step.parent)}/{step.name}"] = self._name(step)
                passed.add(step.parent.resolve())
        programs = {self._here.joinpath(name).resolve().parent for name in kept.executable}
        modules = {
            folder for path in real if path.suffix in (".py", ".so", ".pyd") for folder in path.parents
        }
        searched = {"PATH": (os.get_exec_path(), programs), "PYTHONPATH": (self._import_roots(real), modules)}
        for variable, (entries, needed) in searched.items():
            if found := [Path(entry).resolve() for entry in entries if Path(entry).resolve() in needed]:
                kept.search[variable] = [
                    *dict.fromkeys([*kept.search.get(variable, ()), *map(self._name, found)])
                ]
                passed.update(found)
        top = Path(os.path.commonpath(passed))
        for text, path in written_out(self._texts, self._paths | real | {self._here}, top).items():
            kept.absolute[text] = self._name(path)
        # In full, so that commands from several folders agree on where such a path has gone.
        top = Path(self._here.anchor) if kept.absolute else top
        ends = self._here.relative_to(top), Path(kept.folder)
        kept.folder = max(ends, key=lambda end: len(end.parts)).as_posix()

    def _import_roots(self, files: set[Path]) -> Iterator[str]:
        yield from self._search
        names = {name for file in files for name in (file.stem, file.parent.name) if "." not in name}
        # `pip install -e` can do without `sys.path`.
        for name in [name for name in list(sys.modules) if name in names]:
            file = Path(getattr(sys.modules.get(name), "__dict__", {}).get("__file__") or "")
            if file in files and name in (file.stem, file.parent.name):
                root = str(file.parents[file.stem == "__init__"])
                yield from () if root in sys.path else [root]

    def edited_data(self, earlier: list[dict[str, Any]], watched: Iterable[str]) -> list[str]:
        """The data files that those commands' code read, and that have changed since without making runs anew."""
        then = {pair for record in earlier for pair in Kept.of(record).files.items()}
        names = {name for name, _ in then} - {self._name(Path(path)) for path in watched}
        files = [Path(name) for name in names if Path(name).suffix.lower() not in CODE]
        now = {
            file.as_posix(): head_and_checksum(file)[1]
            for file in files
            if file.is_file() and self._is_input(file)
        }
        return sorted({name for name, checksum in then if now.get(name, checksum) != checksum})

    def go_on_from(self, earlier: dict[str, Any]) -> bool:
        """Take over what the runs of the same command read, as they may not be made again. False if it is another."""
        then = Kept.of(earlier)
        if not (
            self.kept.files.items() <= then.files.items() and all(Path(name).exists() for name in then.files)
        ):
            return False
        self.kept = then
        self._lay_out()
        return True


def _installed(modules: Iterable[str]) -> dict[str, str]:
    """The versions of the packages that have these modules."""
    names = {module.partition(".")[0] for module in modules} - {"", "zobench", *sys.stdlib_module_names}
    found = versions(names)
    for name in names - set(found):  # sklearn is scikit-learn's
        file = getattr(sys.modules.get(name), "__dict__", {}).get("__file__")
        if file and not is_users_file(Path(file)):
            found |= versions(metadata.packages_distributions().get(name, ()))
    return dict(sorted(found.items()))
