"""kept/ holds a copy of each version of the user's files, and the manifest says where a command found them."""

import hashlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

KEPT = "kept"
MOST_BYTES = 100 * 2**20  # of one command's copies


@dataclass
class Kept:
    """One command's files. Names are relative to its working folder, so they give away no more than they must."""

    folder: str = "."  # the end of the working folder's path: enough of it for the names to fit around it
    files: dict[str, str] = field(default_factory=dict)  # the checksum of each
    too_large: list[str] = field(default_factory=list)  # those that have no copy
    executable: list[str] = field(default_factory=list)
    folders: list[str] = field(default_factory=list)  # that must be there, even if they are empty
    links: dict[str, str] = field(default_factory=dict)
    search: dict[str, list[str]] = field(default_factory=dict)  # what PATH and PYTHONPATH must hold
    absolute: dict[str, str] = field(default_factory=dict)  # the names of paths that are written out in full

    @classmethod
    def of(cls, record: dict[str, Any]) -> Self:
        """From an entry of the manifest's history."""
        return cls(**record.get("kept", {}))

    def copy_of(self, name: str, results: Path) -> Path:
        return results / KEPT / self.files[name] / Path(name).name


def head_and_checksum(file: Path) -> tuple[bytes, str]:
    """Of a file that is too large to keep, only the start and the size count."""
    with file.open("rb") as opened:
        head = opened.read(min(size := file.stat().st_size, MOST_BYTES))
    checksum = hashlib.sha256(head)
    checksum.update(str(size).encode() if size > len(head) else b"")
    return head, checksum.hexdigest()[:16]
