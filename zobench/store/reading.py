"""Opening a results folder for reading, while it is being written too."""

import contextlib
import json
import math
from pathlib import Path
from typing import Any

import numpy as np

from zobench.core.arrays import Array
from zobench.errors import InputError
from zobench.store.columns import Row, is_metric
from zobench.store.manifest import read_manifest
from zobench.store.rows import read_csv, read_rows

_NUMBERS = ("obj", "samples", "seed", "budget", "mu", "step_size", "tuning_samples", "obj_se")


def open_folder(folder: Path) -> tuple[dict[str, Any], list[Row]]:
    """Return a results folder's manifest and its runs. Refuses a folder without runs, or with damaged numbers."""
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder. Name the one that `zobench run` printed.")
    manifest, rows = read_manifest(folder) or {}, list(read_rows(folder).values())
    if not rows:
        inner = sorted(str(file.parent) for file in folder.glob("*/manifest.json"))
        hint = (
            f"Name one of: {', '.join(inner)}."
            if inner
            else "Let a `zobench run` with this folder as out finish first."
        )
        raise InputError(f"{folder} holds no finished runs. {hint}")
    _refuse_non_numbers(folder, rows)
    return manifest, rows


def _refuse_non_numbers(folder: Path, rows: list[Row]) -> None:
    """Raise InputError if a run has text in a numeric column, or has the status "ok" but no `obj`."""
    names = {*_NUMBERS, *filter(is_metric, {name for row in rows for name in row})}
    for row in rows:
        for name in names:
            is_required = name == "obj" and row["status"] == "ok"
            if name not in row and not is_required:
                continue
            try:
                float(row.get(name, ""))
            except ValueError:
                raise InputError(
                    f"{folder / 'results.csv'}: {name} of run {row['run_id']} is {row.get(name, '')!r}, "
                    "which is not a number. The file was changed outside zobench; restore it."
                ) from None


def number(row: Row, name: str) -> float:
    """Return a run's cell as a number, or NaN if it is empty."""
    return float(row[name]) if row.get(name) else math.nan


def read_trace(folder: Path, row: Row) -> dict[str, Array]:
    """Read a run's trace (its metrics at each checkpoint), and return it as arrays by column, or {} if it has none."""
    if row["phase"] != "final":
        return {}
    path = folder / "traces" / Path(f"{row['run_id']}.csv").name
    try:
        header, *lines = path.read_text("utf-8-sig", "replace").split()
    except (OSError, ValueError):  # missing or empty, which the next `zobench run` mends
        return {}
    if not lines:
        return {}
    with contextlib.suppress(ValueError):
        if header.startswith("samples,iteration,obj"):
            values = np.array(",".join(lines).split(","), dtype=float).reshape(
                len(lines), header.count(",") + 1
            )
            return dict(zip(header.split(","), values.T, strict=True))
    try:  # a spreadsheet may have saved it
        rows = list(read_csv(path, ("samples", "iteration", "obj")))
        return {name: np.array([float(each[name]) for each in rows]) for name in rows[0]}
    except (ValueError, LookupError):
        raise InputError(f"{path} is damaged. Delete it; running the command again makes it anew.") from None


def read_details(folder: Path, row: Row) -> dict[str, Any]:
    """Return the extra output that the problem and the method stored for a run in details/, or {} if there is none."""
    try:
        return dict(json.loads((folder / "details" / Path(f"{row['run_id']}.json").name).read_bytes()))
    except (OSError, ValueError):
        return {}
