"""The arguments of `tell`, `correct` and `add`, brought into the order of the rows that they are about."""

from collections.abc import KeysView, Mapping, Sequence, ValuesView
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from zobench.api.labels import RowOrder, are_ids, by_column, names_of
from zobench.core import checks
from zobench.core.arrays import Array
from zobench.errors import InputError
from zobench.study.ask_tell_study import AskTellStudy
from zobench.study.study import Notes
from zobench.study.told import parse_numbers


class Entries(NamedTuple):
    """The losses, draws, points and notes of one call of `tell`, `correct` or `add`, in the order of its rows."""

    losses: Any
    draws: Any
    points: Any  # (n, d), or None
    cells: Notes  # the notes and covariates of each row
    covariates: list[str]  # their names
    # To add to the study's arguments: the headings of points and draws, as they first came.
    new_arguments: dict[str, Any]


def rows_of(ids: Any, record_length: int) -> Array:
    """Return the record's rows for these ids, which count from 1. Refuse unknown or repeated ones, or none."""
    entries = np.ravel(list(ids) if isinstance(ids, KeysView | ValuesView) else ids).tolist()
    rows = np.array([checks.integer("each id", i, least=1, most=record_length) - 1 for i in entries], int)
    if not len(rows) or len(set(rows)) < len(rows):
        raise InputError("give at least one id of `observations`, and none twice.")
    return rows


def ids_in(values: Any, record_length: int) -> list[Any] | None:
    """Return the sorted ids that the values carry, as the keys of a dict or an index called `id`; or None."""
    if isinstance(values, Mapping):
        return (np.sort(rows_of(list(values), record_length)) + 1).tolist()
    return sorted(values.index) if _has_index(values) and are_ids(values.index, record_length) else None


def read_entries(
    study: AskTellStudy,
    rows: Array | None,
    ids: Any,
    losses: Any,
    draws: Any,
    points: Any,
    notes: Any,
    covariates: Any,
) -> Entries:
    """Return the arguments of `tell`, `correct` or `add` as `Entries`, without changing the study.

    `rows` is None for new rows, and `ids` is as the user gave it.
    """
    d, own = len(study.task.x0), study.arguments.get("labels", {})
    if study.loss and draws is None and rows is not None:
        losses, draws = None, losses
    if isinstance(points, pd.Series) and d == 1 and len(points) > 1:
        points = points.to_frame(0)
    headings = {"x": names_of(points), "xi": [] if isinstance(draws, pd.Series) else names_of(draws)}
    points = by_column("points", points, own.get("x", ()))
    count = len(parse_numbers("points", points, (-1, d)) if rows is None else rows)
    if count == 1 and draws is not None:  # a single id or point takes a single draw
        is_one_new_point = rows is None and np.ndim(points) == 1 and np.shape(draws)[:1] != (1,)
        is_one_id = rows is not None and np.isscalar(ids)
        if is_one_new_point or is_one_id:
            draws = [draws]
    if not isinstance(draws, pd.Series):
        draws = by_column("draws", draws, own.get("xi", ()), "xi")

    measured = _covariates(covariates, study.task.live_settings.covariates)
    is_by_id = isinstance(notes, Mapping) and rows is not None and set(notes) == set(rows + 1)
    columns = _columns({"note": notes} if is_by_id else notes) | measured
    given = {"points": points, "losses": losses, "draws": draws}
    has_lists = any(map(_is_list, [*given.values(), *columns.values()]))
    order = RowOrder(None if rows is None else rows + 1, len(study.record), ids is not None, has_lists)
    order.first = ids.index if _has_index(ids) else None
    points, losses, draws = [order.arrange(key, value) for key, value in given.items()]
    cells = _cells({name: order.arrange(name, values) for name, values in columns.items()}, count)
    if points is not None:
        points = _undo_float32(study, rows, parse_numbers("points", points, (count, d)))

    new = {key: names for key, names in headings.items() if names and not _is_numbered(names)}
    return Entries(losses, draws, points, cells, list(measured), {"labels": new | own} if new else {})


def _is_numbered(names: Sequence[str]) -> bool:
    """True if all names are like x1, xi2, asked_x1 or 0, and so none is the user's own."""
    return all(name.lower().removeprefix("asked_").lstrip("xi").isdigit() for name in names)


def _has_index(value: Any) -> bool:
    """True for a pandas Series or DataFrame."""
    return isinstance(value, pd.Series | pd.DataFrame)


def _is_list(value: Any) -> bool:
    """True for a sequence or an array whose rows have no labels."""
    return isinstance(value, list | tuple) or (bool(getattr(value, "shape", ())) and not _has_index(value))


def _undo_float32(study: AskTellStudy, rows: Array | None, points: Array) -> Array:
    """Return the points with any rounding to float32 undone, by restoring the asked or allowed values that
    they match.
    """
    with np.errstate(over="ignore"):
        if (points.astype(np.float32) != points).any():
            return points
        if rows is not None:
            asked = study.record["point"][rows]
            points = np.where(asked.astype(np.float32) == points, asked, points)
    space = study.scheduler.run.space
    return space.undo_float32(points) if space else points


def _columns(given: Any) -> dict[str, Any]:
    """Return the columns of a dict or of a frame of any library, by name. Anything else is the column `note`."""
    if isinstance(given, Mapping) or hasattr(given, "columns"):
        return {str(name): given[name] for name in getattr(given, "columns", given)}
    return {} if given is None else {"note": given}


def _covariates(given: Any, names: Sequence[str]) -> dict[str, Any]:
    """Return the covariates' columns by name. Unlabelled ones get `names`, or else covariate1, covariate2, …."""
    if isinstance(given, pd.Series):
        if set(given.index) <= set(names):  # one value of each covariate
            return dict(given)
        if given.name in names:
            return {given.name: given}
        return {names[0] if len(names) == 1 else "covariate1": given}
    if isinstance(given, Mapping | None) or hasattr(given, "columns"):
        return _columns(given)
    columns = np.asarray(given, object).reshape(len(np.atleast_1d(given)), -1).T
    names = names if len(names) == len(columns) else [f"covariate{j + 1}" for j in range(len(columns))]
    return dict(zip(names, columns, strict=True))


def _cells(columns: dict[str, Any], count: int) -> Notes:
    """Return the cells of each row as texts, by column. A single value stands for all rows."""
    cells = {
        name: [values] * count if np.ndim(values) == 0 else list(values) for name, values in columns.items()
    }
    if any(len(values) != count for values in cells.values()):
        raise InputError(f"each column of notes must have one value, or one for each of the {count} rows.")
    return [
        {name: "" if pd.isna(values[i]) else str(values[i]) for name, values in cells.items()}
        for i in range(count)
    ]
