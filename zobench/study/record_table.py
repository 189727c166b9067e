"""A study's record as the table that a user reads."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from zobench.optimizers.record import OK, STATUS_NAMES, WAITING, Record
from zobench.study.study import Study

OUR_NOTES = LOST, TOO_LATE = "lost", "too late to be used"
YOURS = " (yours)"  # ends the heading of a user's column that is named like one of ours


def our_heading(name: str, taken: Collection[str]) -> str:
    """Return `name` as the heading of one of zobench's columns, with " (zobench)" added if it is in `taken`."""
    return f"{name} (zobench)" if name in taken else name


def record_table(study: Study, names: Sequence[str], draw_names: Sequence[str] | None) -> dict[str, Any]:
    """Return the record's columns by their headings, with the losses in the user's sign."""
    record = study.record
    columns: dict[str, Any] = {"id": np.arange(1, len(record) + 1), "round": record["round"].copy()}
    columns |= zip(names, record["point"].T.copy(), strict=True)
    columns["loss"] = study.task.sign * record["loss"] + 0.0  # adding 0 turns −0 into 0
    columns |= _draw_columns(record, draw_names)
    notes = [record.notes.get(row, {}) for row in range(len(record))]
    columns["note"] = [cells.get("note") or _our_note(study, row) for row, cells in enumerate(notes)]
    taken = set(columns)
    columns[our_heading("status", taken)] = [STATUS_NAMES[status] for status in record["status"]]
    asked = np.where(record["round"][:, None] > 0, record["asked"], np.nan)
    columns |= zip((our_heading(f"asked_{name}", taken) for name in names), asked.T, strict=True)
    for name in dict.fromkeys(name for cells in notes for name in cells if name != "note"):
        heading = name + YOURS if name in columns else name
        columns[heading] = [cells.get(name, "") for cells in notes]
    return columns


def _draw_columns(record: Record, names: Sequence[str] | None) -> dict[str, Any]:
    """Return a column for each entry of ξ; or the one column "xi" if the draws are not numbers of one size."""
    draws = [None if _is_numeric(draw) and np.isnan(draw).all() else draw for draw in record.draws]
    sizes = {np.size(draw) if _is_numeric(draw) else -1 for draw in draws if draw is not None}
    if names is None and len(sizes) == 1 and min(sizes) > 0:
        names = [f"xi{j + 1}" for j in range(min(sizes))]
    if not names:
        return {"xi": draws} if sizes else {}
    entries = [np.full(len(names), np.nan) if draw is None else np.ravel(draw) for draw in draws]
    return dict(zip(names, np.reshape(entries, (-1, len(names))).T, strict=True))


def _is_numeric(draw: Any) -> bool:
    """True if the draw is an array or a float."""
    return isinstance(draw, np.ndarray | float)


def _our_note(study: Study, row: int) -> str:
    """Return zobench's note on a row: "lost" if it failed, "too late to be used" if its value came late, or else ""."""
    status, first_told = study.record["status"][row], study.record.replaced.get(row)
    if STATUS_NAMES[status] == "failed":
        return LOST
    was_missing = first_told and first_told[0] not in (OK, WAITING)
    return TOO_LATE if status == OK and was_missing and not study.fits_record else ""
