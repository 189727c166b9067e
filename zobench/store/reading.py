"""Opening a results folder for reading, while it is being written too."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from zobench.core.arrays import Array
from zobench.errors import InputError
from zobench.store.manifest import read_manifest
from zobench.store.rows import METRICS, Row, read_rows

_NUMBERS = ("obj", "samples", "seed", "budget", "mu", "step_size", "tuning_samples", *METRICS)


def open_folder(folder: Path) -> tuple[dict[str, Any], list[Row]]:
    """The manifest and the runs."""
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder. Name the one that `zobench run` printed.")
    manifest, rows = read_manifest(folder) or {}, list(read_rows(folder).values())
    if not rows:
        inner = sorted(str(file.parent) for file in folder.glob("*/manifest.json"))
        cure = (
            f"Name one of: {', '.join(inner)}."
            if inner
            else "Run `zobench run` with this folder as out first."
        )
        raise InputError(f"{folder} holds no finished runs. {cure}")
    for row in rows:
        for name in _NUMBERS:
            try:
                float(row.get(name, "" if name == "obj" and row["status"] == "ok" else "0"))
            except ValueError:
                raise InputError(
                    f"{folder / 'results.csv'}: {name} of run {row['run_id']} is {row.get(name, '')!r}, "
                    "which is not a number. The file was changed outside zobench; restore it."
                ) from None
    return manifest, rows


def number(row: Row, name: str) -> float:
    return float(row[name]) if row.get(name) else math.nan


def read_trace(folder: Path, row: Row) -> dict[str, Array]:
    """The columns of a run's trace; none if it has no trace."""
    path = folder / "traces" / Path(f"{row['run_id']}.csv").name
    try:
        header, *lines = path.read_text("utf-8-sig").split() if row["phase"] == "final" else [""]
    except (OSError, ValueError):  # missing or empty, which the next `zobench run` mends
        return {}
    if not lines:
        return {}
    try:
        names = header.split(",")
        values = np.array(",".join(lines).split(","), dtype=float).reshape(len(lines), len(names))
        if names[:3] != ["samples", "iteration", "obj"]:
            raise ValueError
    except ValueError:
        raise InputError(f"{path} is damaged. Delete it; running the command again makes it anew.") from None
    return dict(zip(names, values.T, strict=True))
