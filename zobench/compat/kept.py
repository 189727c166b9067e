"""What results folders of format 2 say of a command's files. They copied all that it read, and listed links."""

import os
from pathlib import Path
from typing import Any

from zobench.provenance.files import CODE, MIXED, OUTPUT, Checksums
from zobench.provenance.kept import KeptFiles

_CODE_SUFFIXES = (".py", ".r", ".jl", ".sh", ".m", ".js", ".rb", ".pl", ".awk", ".tmpl")


def upgrade_kept(old: dict[str, Any]) -> KeptFiles:
    """Return an old manifest's record of the files that a command copied, in today's form.

    A file behind a link gets the link's name as well.
    """
    same = {key: old[key] for key in ("folder", "files", "executable", "folders", "search") if key in old}
    kept = KeptFiles(**same, uncopied=list(old.get("too_large", [])))
    kept.files, kept.executable = dict(kept.files), list(kept.executable)
    for link, target in old.get("links", {}).items():
        for name in [name for name in kept.files if Path(name).is_relative_to(target)]:
            alias = os.path.normpath(link / Path(name).relative_to(target))
            kept.files[alias] = kept.files[name]
            for names in (kept.uncopied, kept.executable):
                if name in names:
                    names.append(alias)
    for text, name in old.get("absolute", {}).items():
        if text.startswith("~/"):
            climb = [os.pardir] * (len(Path(text).parts) - 1)
            kept.home = os.path.normpath(Path("/", kept.folder, name, *climb))
    kept.code = [
        name for name in kept.files if name.lower().endswith(_CODE_SUFFIXES) or name in kept.executable
    ]
    return kept


def data_checksums(history: list[dict[str, Any]], inputs_ids: set[str], used: Checksums) -> Checksums:
    """Return the checksums that the data files in `used` had when the old commands in `history` ran on `inputs_ids`."""
    found: Checksums = {}
    for record in history:
        if "format" in record or inputs_ids.isdisjoint(record.get("inputs", ())):
            continue
        kept = upgrade_kept(record.get("kept", {}))
        for name, then in kept.files.items():
            is_data = used.get(name, OUTPUT) != OUTPUT and not used[name].startswith(CODE)
            if is_data and name not in kept.uncopied:  # of a large file, they read only the start
                found[name] = then if found.get(name, then) == then else MIXED
    return found
