"""The identity of the code that makes results."""

import hashlib
from functools import cache
from pathlib import Path


@cache
def engine_digest() -> str:
    """Of the source that results depend on, so that no change to it can reuse a stale run."""
    package = Path(__file__).resolve().parent
    files = [
        file for part in ("core", "methods", "problems", "data") for file in (package / part).glob("*.py")
    ]
    files += [package / "config" / "problems.py", package / "runner" / "execute.py"]
    return hashlib.sha256("\0".join(file.read_text("utf-8") for file in sorted(files)).encode()).hexdigest()[
        :16
    ]
