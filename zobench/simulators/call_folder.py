"""`problem.files`: a folder for each call of a program, with copies of its files and its templates filled in."""

import contextlib
import os
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

from zobench.errors import InputError
from zobench.simulators.placeholders import Values, fill_in

_TEMPLATE = ".tmpl"


class CallFolder:
    """The files that `problem.files` lists, from which each call of the program gets a folder of its own."""

    def __init__(self, entries: Sequence[str]) -> None:
        self.sources: dict[Path, Path] = {}  # of the files and folders, by their place in a call's folder
        for name in entries:
            entry = Path(os.path.normpath(name)).expanduser()
            if Path.cwd().is_relative_to(entry.resolve()):
                raise InputError(
                    f"problem.files names {entry}, which holds the whole working folder. "
                    "List the files and folders that the program needs."
                )
            is_outside = entry.is_absolute() or entry.parts[0] == os.pardir
            self._add(entry, Path(entry.name) if is_outside else entry)
        # Read as bytes, so that any ASCII-based encoding and any line ends are written back as they were.
        self.templates = {
            source: source.read_bytes().decode("utf-8", "surrogateescape")
            for source in self.files
            if source.suffix == _TEMPLATE
        }

    @property
    def files(self) -> list[Path]:
        """The original path of every file to copy, including those inside the listed folders."""
        return [source for source in self.sources.values() if source.is_file()]

    def _add(self, source: Path, place: Path) -> None:
        """Note that a file, or a folder with all that it holds, is copied to `place`. A template loses its .tmpl."""
        if not (source.is_file() or source.is_dir()) or not os.access(source, os.R_OK):
            raise InputError(
                f"problem.files names {source}, which is no readable file or folder. Check the path."
            )
        if source.is_file() and source.suffix == _TEMPLATE:
            place = place.with_suffix("")
        other = self.sources.setdefault(place, source)
        if other != source:
            raise InputError(
                f"problem.files: {other} and {source} would both become {place}. Rename or remove one."
            )
        if source.is_dir():
            for inner in sorted(source.iterdir()):
                if inner.name != "__pycache__":
                    self._add(inner, place / inner.name)

    @contextlib.contextmanager
    def create(self, values: Values) -> Iterator[Path]:
        """Yield a temporary folder with copies of the files, in which the templates have these values filled in."""
        with tempfile.TemporaryDirectory(prefix="zobench-call-", ignore_cleanup_errors=True) as folder:
            for place, source in self.sources.items():
                copy = Path(folder, place)
                copy.parent.mkdir(parents=True, exist_ok=True)
                if source in self.templates:
                    text = fill_in(self.templates[source], values, is_template=True)
                    copy.write_bytes(text.encode("utf-8", "surrogateescape"))
                    shutil.copymode(source, copy)
                elif source.is_dir():
                    copy.mkdir(exist_ok=True)
                else:
                    shutil.copy2(source, copy)
            yield Path(folder)
