"""manifest.json: the folder's format, and what made its results."""

import contextlib
import json
import platform
import subprocess
from collections.abc import Iterable
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import zobench
from zobench.errors import InputError
from zobench.provenance.engine import Roots, engine_digest, source_digest

FORMAT_VERSION = 3
_PACKAGES = ("numpy", "numba", "hydra-core", "omegaconf", "joblib", "scipy", "cma", "nevergrad")


def read_manifest(folder: Path) -> dict[str, Any] | None:
    """Return a folder's manifest, or None if it has none. Refuses one that is damaged or of a later format."""
    path = folder / "manifest.json"
    if not path.is_file():
        return None
    try:
        manifest = json.loads(path.read_bytes())
        version = int(manifest["format_version"])
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(
            f"{path} is damaged, or is not zobench's. Restore it, or use another folder."
        ) from None
    if version > FORMAT_VERSION:
        raise InputError(
            f"{folder} has format {version}, and this zobench reads up to {FORMAT_VERSION}. Upgrade zobench."
        )
    return dict(manifest)


@cache
def _commit() -> str | None:
    """Return the git commit of the running zobench, or None if it is not known."""
    root = Path(zobench.__file__).resolve().parents[1]
    try:
        if (root / ".git").exists() and (root / "conf").is_dir():
            describe = ["git", "describe", "--always", "--dirty", "--abbrev=40", "--exclude=*"]
            done = subprocess.run(describe, cwd=root, capture_output=True, text=True, check=False)
            return done.stdout.strip() or None
        origin = json.loads(metadata.distribution("zobench").read_text("direct_url.json") or "{}")
        return origin.get("vcs_info", {}).get("commit_id")
    except (OSError, metadata.PackageNotFoundError):
        return None


_version = cache(metadata.version)  # like the commit, it cannot change for code that is loaded


def versions(packages: Iterable[str]) -> dict[str, str]:
    """Return the version of each of these packages that is installed."""
    found = {}
    for name in packages:
        with contextlib.suppress(metadata.PackageNotFoundError, ValueError):
            found[name] = _version(name)
    return found


def environment(packages: Iterable[str] = _PACKAGES) -> dict[str, Any]:
    """Return the versions of zobench, Python and these packages, with zobench's commit and the platform."""
    return {
        "versions": {"zobench": zobench.__version__, "python": platform.python_version()}
        | versions(packages),
        "commit": _commit(),
        "platform": f"{platform.system()} {platform.machine()}",
    }


def with_record(
    manifest: dict[str, Any], record: dict[str, Any], roots: set[Roots], cases: dict[str, Any]
) -> dict[str, Any]:
    """Return a new manifest with this command's `record` at its top level and at the end of its `history`, and with
    `cases` and the checksums of zobench's code added.

    `engines` has the `engine_id` that this zobench gives to each kind of run in the folder, and its roots.
    """
    roots = roots | set(map(tuple, manifest.get("engines", {}).values()))
    return {
        "format_version": FORMAT_VERSION,
        **record,
        "engine": source_digest(),
        "engines": {f"e{engine_digest(each)}": each for each in sorted(roots)},
        "history": [*manifest.get("history", []), record],
        "cases": manifest.get("cases", {}) | cases,
        "revisions": manifest.get("revisions", []),
        "published": manifest.get("published", {}),
    }
