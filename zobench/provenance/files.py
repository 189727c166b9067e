"""The checksum of a file, its name in a results folder, and whether it is the user's at all."""

import hashlib
import os
import re
import sys
import sysconfig
from functools import cache, lru_cache
from pathlib import Path
from stat import S_ISREG
from typing import NamedTuple

from zobench.config.folders import BUILT_IN
from zobench.provenance.engine import normalized_ast

# The checksum of each file, by its name. In place of a checksum there may be one of the three words below.
Checksums = dict[str, str]
ABSENT = "absent"  # the code looked for it in vain, so creating it is an edit
OUTPUT = "output"  # the code writes it, so it is no input
MIXED = "mixed"  # samples were taken with two versions of it, so no version matches
CODE = "code:"  # starts the checksum of a file that was run


class Stamp(NamedTuple):
    """A file's inode, size and time of change, which together differ after any edit."""

    inode: int
    size: int
    changed_ns: int


def stamp(path: str | Path) -> Stamp | None:
    """Return the file's inode, size and time of change, or None if there is no regular file at this path."""
    try:
        status = os.stat(path)  # noqa: PTH116, as it may run for every sample
    except (OSError, ValueError):
        return None
    return Stamp(status.st_ino, status.st_size, status.st_ctime_ns) if S_ISREG(status.st_mode) else None


def checksum(path: str | Path, is_code: bool = False) -> str:
    """Return the checksum of a file, or `ABSENT` if it is missing or unreadable.

    With `is_code`, Python's comments and layout do not count.
    """
    try:
        return _checksum(Path(path), is_code, version) if (version := stamp(path)) else ABSENT
    except OSError:
        return ABSENT


@lru_cache(4096)
def _checksum(path: Path, is_code: bool, version: Stamp) -> str:
    """Read a file and return its checksum. `version` only makes the cache miss after an edit."""
    if is_code and path.suffix == ".py":
        digest = hashlib.sha256(normalized_ast(path.read_text("utf-8-sig", "replace")).encode())
    else:
        with path.open("rb") as file:
            digest = hashlib.file_digest(file, "sha256")
    return (CODE if is_code else "") + digest.hexdigest()[:16]


def edited_names(stored: Checksums) -> list[str]:
    """Return the names of the input files that still exist, but whose checksums now differ from those `stored`."""
    now = {
        name: checksum(path_of(name), then.startswith(CODE))
        for name, then in stored.items()
        if then != OUTPUT
    }
    return [name for name in now if now[name] not in (stored[name], ABSENT)]


def merge(known: Checksums, new: Checksums) -> list[str]:
    """Add the checksums `new` to `known` in place, and return the names of the files on which the two disagree.

    Those files become `MIXED` in `known`.
    """
    disputed = []
    for name, now in new.items():
        then = known.setdefault(name, now)
        if OUTPUT in (then, now):
            known[name] = OUTPUT
        elif then.startswith(CODE) != now.startswith(CODE) and not {then, now} & {ABSENT, MIXED}:
            continue  # one process has run the file, and another has read its text
        elif then != now:
            known[name] = MIXED
            disputed.append(name)
    return disputed


def changed_or_gone(stored: Checksums, used: Checksums) -> list[str]:
    """Return the names of the `stored` input files that have another checksum in `used`, or that no longer exist.

    A file is not gone if the code finds it elsewhere: the project has moved, or the file is on a cluster's workers.
    """
    found = {(Path(name).name, checksum) for name, checksum in used.items()}
    inputs = {
        name: then for name, then in stored.items() if {ABSENT, OUTPUT}.isdisjoint([then, used.get(name)])
    }
    gone = [
        name for name in inputs if not stamp(path_of(name)) and (Path(name).name, inputs[name]) not in found
    ]
    return merge(dict(stored), used) + gone


def name_of(path: str | Path, folder: str | Path = os.curdir) -> str:
    """Return a file's name in a manifest, which is its path from the working `folder` where possible.

    Such a name holds when the project moves, and hides where it was. A file that shares no more than the root or
    the home folder with the project does not move along, and is named from there.
    """
    full, home = Path(folder, path).absolute(), Path.home()
    if os.pardir in full.parts:  # it may follow a link
        full = full.parent.resolve() / full.name
    shared = next((each for each in Path(folder, "_").absolute().parents if full.is_relative_to(each)), None)
    if shared and (shared not in (home, shared.parent) or shared == Path(folder).absolute()):
        return Path(os.path.relpath(full, folder)).as_posix()
    if not Path(path).is_absolute():
        return Path(os.path.normpath(path)).as_posix()
    return f"~/{full.relative_to(home).as_posix()}" if shared == home != home.parent else full.as_posix()


def path_of(name: str) -> Path:
    """Return a file's name as a path, with a leading `~` expanded to the home folder.

    Excel's `~$a.xlsx` is in nobody's home.
    """
    return Path(os.path.expanduser(name))  # noqa: PTH111


@cache
def system_folders() -> tuple[str, ...]:
    """Return the folders of the system, of Python and of zobench, each with a separator at its end."""
    prefixes = ("", "/usr", "/usr/local", sys.prefix)
    shared = [f"{prefix}/{name}" for prefix in prefixes for name in ("lib", "share")]
    pythons = [sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")]
    ours = [str(Path(__file__).parents[1]), str(BUILT_IN)]
    folders = [*shared, *pythons, *ours, "/dev", "/etc", "/proc", "/sys"]
    return tuple(f"{Path(folder)}{os.sep}" for folder in folders)


def is_installed(path: str) -> bool:
    """True for an absolute path in the system or in an installed package, and for Python's own caches."""
    if path.startswith(system_folders()) or path.startswith(sys.pycache_prefix or "\0"):
        return True
    if re.search(r"[/\\](site-packages|dist-packages|__pycache__)([/\\]|$)", path):
        return True
    for root in sys.path:
        if path.startswith(f"{root}{os.sep}"):
            top = path[len(root) + 1 :].partition(os.sep)[0]
            if top.partition(".")[0] in packages_in(root):
                return True
    return False


def is_users_file(path: str | Path) -> bool:
    """True for a file or folder that exists, and is neither installed nor a program of the system."""
    full = os.path.abspath(path)  # noqa: PTH100
    return os.path.exists(full) and not is_installed(full) and not is_installed_program(Path(path))  # noqa: PTH110


@cache
def packages_in(root: str) -> frozenset[str]:
    """Return the top-level names that pip has installed into a folder, as `pip install --target` does."""
    records = Path(root).glob("*.dist-info/RECORD")
    return frozenset(name for file in records for name in re.findall(r"^\w+", file.read_text("utf-8"), re.M))


def is_installed_program(path: Path) -> bool:
    """True for a program of the system or of an environment. A copy of it would lack its libraries."""
    prefix = path.absolute().parent.parent
    is_environment = (prefix / "pyvenv.cfg").exists() or (prefix / "conda-meta").exists()
    is_near = os.pardir in path.parts or path.resolve().is_relative_to(Path.cwd())
    return path.parent.name in ("bin", "sbin", "Scripts") and (is_environment or not is_near)
