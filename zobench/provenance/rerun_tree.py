"""Laying out a command's files inside a rerun's folder, which stands for the root of the machine that it ran on."""

import os
import re
import shutil
from pathlib import Path
from stat import S_IWUSR, S_IXUSR

from zobench.errors import InputError
from zobench.provenance.kept import FULL_PATH, KeptFiles, copy_file, expand_match, real_part, text_of
from zobench.store.files import writing


class RerunTree:
    """The layout of one command's files under the rerun's folder `top`, which copies them there and redirects full
    paths to the copies.

    A path that the command, a config or the code writes out in full gets `top` in front.
    """

    def __init__(self, kept: KeptFiles, sources: dict[str, Path], words: list[str], top: Path) -> None:
        """Work out where each file goes. `sources` has the file to take for each name, and `words` is the command."""
        self.kept, self._sources, self._home = kept, dict(sources), kept.home or Path.home().as_posix()
        texts = [*words, *map(text_of, sources.values())]
        names = {name for text in texts for name in re.findall(r"oc\.env:(\w+)", text)} - {"HOME"}
        self.variables = {name: os.environ[name] for name in names if name in os.environ}
        texts += self.variables.values()  # they may hold paths too
        # The working folder must lie deep enough under `top` for every `../..` in a text to stay inside.
        climbs = [
            len(each) // len("../") for text in texts for each in re.findall(r"(?:\.\.[/\\])+", f"{text}/")
        ]
        missing_levels = max(climbs, default=0) - len(Path(kept.folder).parts)
        self._top = top.joinpath(*("_" for _ in range(missing_levels)))
        self.working_folder = self.place(".")
        places = [self.place(name).relative_to(self._top) for name in [".", *kept.files, *kept.folders]]
        self._known = {f"/{folder.as_posix()}" for place in places for folder in (place, *place.parents[:-1])}
        self._folders, self.moved_paths = list(kept.folders), set[str]()
        for path in {expand_match(match, self._home) for text in texts for match in FULL_PATH.finditer(text)}:
            self._redirect_if_users(path)
        if self.moved_paths and not re.fullmatch(r"[\w/.+@-]+", self._top.as_posix()):
            raise InputError(
                f"{min(self.moved_paths)} must be pointed into {top.parent}, but not every text can hold that path. "
                "Choose an out without spaces and punctuation in it."
            )

    def _redirect_if_users(self, path: str) -> None:
        """Add a full path to `moved_paths`, so that it will point into the rerun's folder, if it leads to the command's
        or the user's files.

        What it leads to is also noted, to be copied or created there.
        """
        real = real_part(path)
        if real and real.is_file() and os.access(real, os.X_OK) and str(real) not in self._known:
            return  # a program that was not kept must run where it is
        if real and real.is_file() and str(real) not in self._known and os.access(real, os.R_OK):
            self._sources[str(real)] = real  # only a program or a library opens it, and may write to it
        elif real and real.is_dir():
            self._folders.append(str(real))
        if real or any(path == each or path.startswith((f"{each}/", f"{each} ")) for each in self._known):
            self.moved_paths.add(path)

    def place(self, name: str) -> Path:
        """Return the path inside the rerun's folder for the file `name`, or raise if it would lie outside."""
        name = self._home + name[1:] if name.startswith("~/") else name
        path = Path(
            os.path.normpath(self._top / ("" if name[0] == "/" else self.kept.folder) / name.lstrip("/"))
        )
        if not path.is_relative_to(self._top):
            raise InputError(f"manifest.json puts {name} outside the new folder. It is damaged; restore it.")
        return path

    def redirect(self, text: str) -> str:
        """Return the text with each full path in `moved_paths` rewritten to point into the rerun's folder."""

        def new_start(match: re.Match[str]) -> str:
            """Return the text that replaces a matched path's start: the rerun's folder if the path moves, or else the
            same text.
            """
            if expand_match(match, self._home) not in self.moved_paths:
                return match[0]
            return self._top.as_posix() + (self._home if match["home"] else "")

        return FULL_PATH.sub(new_start, text)

    def fill(self) -> None:
        """Copy the command's files into the rerun's folder, and rewrite the full paths in them to point there."""
        with writing(self._top):
            for name in [".", *self._folders, *(str(Path(each).parent) for each in self.kept.outputs)]:
                self.place(name).mkdir(parents=True, exist_ok=True)
            for name, source in self._sources.items():
                if (path := self.place(name)).is_dir():  # an earlier command had a folder of that name
                    shutil.rmtree(path)
                copy_file(source, path)
                path.chmod(path.stat().st_mode | S_IWUSR | (S_IXUSR if name in self.kept.executable else 0))
                text = text_of(path)
                if (moved := self.redirect(text)) != text:
                    path.write_bytes(moved.encode("utf-8", "surrogateescape"))

    def clear(self, spared: Path | None = None) -> None:
        """Delete the copies from the rerun's folder, except those that were copied from the folder `spared`."""
        for name, source in self._sources.items():
            if not (spared and source.is_relative_to(spared)):
                with writing(self.place(name)):
                    self.place(name).unlink(missing_ok=True)
