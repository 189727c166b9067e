"""What is slow to derive from zobench's own source is kept beside its bytecode."""

import contextlib
import hashlib
import importlib.util
from collections.abc import Callable, Iterator
from pathlib import Path


def _folders() -> Iterator[Path]:
    yield Path(importlib.util.cache_from_source(__file__)).parent
    import platformdirs

    yield platformdirs.user_cache_path("zobench") / "derived"


def disk_cached(name: str, basis: str, derive: Callable[[], bytes]) -> bytes:
    """`derive()`, which must depend on `basis` alone. A file that is damaged or cannot be written only costs time."""
    key = hashlib.sha256(basis.encode()).hexdigest()[:16]

    def sealed(content: bytes) -> bytes:
        return hashlib.sha256(basis.encode() + content).digest() + content

    for folder in _folders():
        with contextlib.suppress(OSError):
            found = (folder / f"{name}.{key}").read_bytes()
            if found == sealed(found[32:]):
                return found[32:]
    content = derive()
    for folder in _folders():
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            (folder / f"{name}.{key}").write_bytes(sealed(content))  # half of it fails the seal
            break
    return content
