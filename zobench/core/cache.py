"""A cache on disk, for what is slow to derive from zobench's own source."""

import contextlib
import hashlib
import importlib.util
from collections.abc import Callable, Iterator
from pathlib import Path


def _folders() -> Iterator[Path]:
    """Yield the places for the cache: beside zobench's bytecode, and then in the user's cache folder."""
    yield Path(importlib.util.cache_from_source(__file__)).parent
    import platformdirs

    yield platformdirs.user_cache_path("zobench") / "derived"


def disk_cached(name: str, basis: str, derive: Callable[[], bytes]) -> bytes:
    """Return the bytes that are cached on disk for `name` and `basis`, or else call `derive` and cache its result.

    What `derive` returns must depend on `basis` alone.
    A file that is damaged or cannot be written only costs time.
    """
    key = hashlib.sha256(basis.encode()).hexdigest()[:16]

    def with_checksum(content: bytes) -> bytes:
        """Return `content` with the SHA-256 of `basis` and `content` in front."""
        return hashlib.sha256(basis.encode() + content).digest() + content

    for folder in _folders():
        with contextlib.suppress(OSError):
            found = (folder / f"{name}.{key}").read_bytes()
            if found == with_checksum(found[32:]):
                return found[32:]
    content = derive()
    for folder in _folders():
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            (folder / f"{name}.{key}").write_bytes(with_checksum(content))  # half of it fails the checksum
            break
    return content
