"""Laying out a command's kept files in another place. A path that is written out in full must follow them there."""

import os
import re
import shutil
from collections.abc import Iterable
from pathlib import Path

from zobench.errors import InputError
from zobench.provenance.kept import Kept
from zobench.store.files import writing

CONFIGS = (".yaml", ".yml")
CODE = (*CONFIGS, ".py", ".r", ".jl", ".sh", ".m", ".js", ".rb", ".pl", ".awk", ".tmpl")
_START, _IN_PATH = r"(?<![\w/.~}])", r"[\w/.-]"


def written_out(texts: Iterable[str], paths: set[Path], top: Path) -> dict[str, Path]:
    """The absolute paths in the texts that lead from `top` to one of `paths`, or to the start of its name."""
    known = {os.path.normpath(path) for path in paths}
    folders = {str(folder) for path in known for folder in (Path(path), *Path(path).parents[:-1])}
    home = str(Path.home())
    folders |= {f"~{folder[len(home) :]}" for folder in folders if folder.startswith(f"{home}/")}
    pattern = re.compile(f"{_START}(?:{_any_of(folders)}){_IN_PATH}*")
    found = {text: Path(text).expanduser() for whole in texts for text in pattern.findall(whole)}
    return {
        text: path
        for text, path in sorted(found.items())
        if path.resolve().is_relative_to(top)
        and any(each.startswith(os.path.normpath(path)) for each in known)
    }


def _any_of(texts: Iterable[str]) -> str:
    return "|".join(map(re.escape, sorted(texts, key=len, reverse=True)))


class Layout:
    """Where one command's files go under `top`."""

    def __init__(self, kept: Kept, top: Path) -> None:
        self.kept, self._top = kept, top
        self.working_folder = self.place(".")

    def place(self, name: str) -> Path:
        path = Path(os.path.normpath(self._top / self.kept.folder / name))
        if not path.is_relative_to(self._top):
            raise InputError(f"manifest.json puts {name} outside the new folder. It is damaged; restore it.")
        return path

    def moved(self, text: str) -> str:
        def new(match: re.Match[str]) -> str:
            return self.place(self.kept.absolute[match[0]]).as_posix() + "/" * match[0].endswith("/")

        pattern = f"{_START}(?:{_any_of(self.kept.absolute)})(?!{_IN_PATH})"
        return re.sub(pattern, new, text) if self.kept.absolute else text

    def clear(self) -> None:
        """Its code and configs must not stand in for those that another command finds further on."""
        names = [name for name in self.kept.files if name.lower().endswith((".py", *CONFIGS))]
        for path in map(self.place, [*self.kept.links, *names]):
            with writing(path):
                if path.is_symlink() or path.is_file():
                    path.unlink()

    def fill(self, sources: dict[str, Path]) -> None:
        """`sources` has the file to take for each name."""
        kept = self.kept
        with writing(self._top):
            for name in [".", *kept.folders]:
                self.place(name).mkdir(parents=True, exist_ok=True)
            links = {link: self.place(to) for link, to in kept.links.items()}
            for name, source in (sources | links).items():
                path = self.place(name)
                path.parent.mkdir(parents=True, exist_ok=True)
                if path.is_dir() and not path.is_symlink():  # an earlier command had a folder of that name
                    shutil.rmtree(path)
                path.unlink(missing_ok=True)
                if name in kept.links or name in kept.too_large:
                    path.symlink_to(source.resolve())
                    continue
                content = source.read_bytes()
                if path.suffix.lower() in CODE or content.startswith(b"#!"):
                    text = self.moved(content.decode("utf-8", "surrogateescape"))
                    content = text.encode("utf-8", "surrogateescape")
                path.write_bytes(content)
                path.chmod(path.stat().st_mode | 0o100 * (name in kept.executable))
