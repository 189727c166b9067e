"""What the manifest says of one command's files, and where in kept/ their copies are."""

import os
import re
import shutil
from dataclasses import dataclass, field
from pathlib import Path

from zobench.provenance import files
from zobench.store.files import UNFINISHED, writing

KEPT = "kept"
MOST_FILES, MOST_BYTES = 2_000, 100 * 2**20  # of one command's copies
_MOST_TEXT_BYTES = 2**20
# A path that starts at the root or the home folder, as in `open("/a/b")`, `--log=~/b`, `-o/a/b` and `$HOME/b`.
FULL_PATH = re.compile(
    r"(?:(?<![\w/.~}\])*<$\\])|(?<=\s-[A-Za-z]))(?P<home>~|\$HOME|\$\{(?:oc\.env:)?HOME\})?"
    r"(?=(?P<path>/[\w.][^\"'`\n,;:{}()\[\]<>|]*))"
)


@dataclass
class KeptFiles:
    """The manifest's record of the files that one command used: their checksums, their kinds, and which have no copy.

    Names are relative to its working folder, so they give away no more than they must.
    """

    folder: str = "."  # the working folder's path, with _ for each part that no name needs
    home: str = ""  # what ~ stood for, if that matters
    files: dict[str, str] = field(default_factory=dict)  # the checksum of each input
    uncopied: list[str] = field(default_factory=list)  # those of them that kept/ lacks
    outputs: list[str] = field(default_factory=list)  # files that the code both reads and writes
    code: list[str] = field(default_factory=list)
    executable: list[str] = field(default_factory=list)
    folders: list[str] = field(default_factory=list)  # that must be there, even if they are empty
    search: dict[str, list[str]] = field(default_factory=dict)  # what PATH and PYTHONPATH must hold

    def copy_of(self, name: str, results: Path) -> Path:
        """Return where a results folder keeps its copy of this file."""
        return results / KEPT / self.files[name] / Path(name).name


def copy_file(source: Path, target: Path) -> None:
    """Copy a file with its mode, whole or not at all. Nobody else can read it on the way."""
    temporary = target.parent / f"{os.urandom(8).hex()}{UNFINISHED}"
    with writing(target):
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            temporary.touch(0o600)
            shutil.copy(source, temporary)
            temporary.replace(target)
        finally:
            temporary.unlink(missing_ok=True)


def text_of(file: Path) -> str:
    """Return the text of a small file, which may hold paths; and nothing for a large or a binary one."""
    content = file.read_bytes() if file.stat().st_size <= _MOST_TEXT_BYTES else b""
    return "" if b"\0" in content else content.decode("utf-8", "surrogateescape")


def expand_match(match: re.Match[str], home: str) -> str:
    """Return the path that a match of `FULL_PATH` stands for, with `home` in place of `~` or `$HOME`."""
    return home + match["path"] if match["home"] else match["path"]


def real_part(text: str) -> Path | None:
    """Return the longest prefix of `text` that is an existing path, or None if that is not a file or folder of the
    user's.
    """
    ends = [len(text), *(match.start() for match in re.finditer(r"[\s/=]", text))]
    starts = (Path(text[:end]) for end in sorted(ends, reverse=True) if end)
    found = next((path for path in starts if os.path.exists(path)), None)  # noqa: PTH110
    if found is None or files.is_installed(os.path.normpath(found) + os.sep * found.is_dir()):
        return None
    is_software = found.parts[1:2] in [("usr",), ("bin",), ("sbin",)] or files.is_installed_program(found)
    return None if is_software or found == found.parent else found
