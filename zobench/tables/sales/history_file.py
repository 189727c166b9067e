"""A user's history of decisions and what came of them, in a wide, a paired or a long table."""

import contextlib
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
import yaml

from zobench.core.arrays import Array
from zobench.core.history import History
from zobench.errors import InputError, unknown
from zobench.problems.datasets import FileFormat
from zobench.space.space import Space
from zobench.tables.cells import join_names, normalise
from zobench.tables.prices import PRICE_WORDS
from zobench.tables.sales import selection
from zobench.tables.sales.headings import KEY, PRICE, TAKINGS, UNITS, owners
from zobench.tables.sales.reader import SalesHistoryReader
from zobench.tables.table import InputTable

_ROLES = ("date", "product", PRICE, TAKINGS, UNITS, "loss")


def read_history(
    source: Any,
    coordinates: Sequence[str],
    draws: Sequence[str],
    *,
    x0: Array | None,
    space: Space | None,
    covariates: Sequence[str] = (),
    wanted: Literal["draws", "losses"] = "draws",
    columns: Mapping[str, Any] | None = None,
    where: Mapping[str, Any] | None = None,
    time_shift: float | None = None,
    form: FileFormat = FileFormat(),  # noqa: B008, as it is frozen
) -> History:
    """Read a History from a path or a DataFrame: past values of x, and the draws ξ or the losses observed at them.

    Without `draws`, the file decides how many there are. `x0` and `space` serve to tell whether a column can be a
    coordinate's past. `columns`, `where` and `time_shift` are the keys estimator.history_*.
    """
    columns, where = _as_mapping(KEY, columns), _as_mapping(selection.WHERE, where)
    is_draw_count_free = wanted == "draws" and not draws
    if wanted == "losses":
        draws = ["loss"]
    elif is_draw_count_free:
        draws = [f"xi{j + 1}" for j in range(len(coordinates))]
    named = _parse_columns_key(columns, coordinates, draws, covariates)
    words = {*map(normalise, [*coordinates, *draws, *named.values()]), *PRICE_WORDS, "date"}
    table = InputTable(
        Path(source).expanduser() if isinstance(source, str | os.PathLike) else source, form, words
    )
    is_observations = selection.keep_observed(table)
    may_be_long = wanted == "draws" and not is_observations
    reader = SalesHistoryReader(table, coordinates, named)
    reader.find_rows([*coordinates, *draws], covariates, where or {}, may_be_long, time_shift)
    prices, units = reader.find_columns(draws, wanted, is_draw_count_free, is_observations)
    if len(draws) != len(units):
        draws = [f"xi{j + 1}" for j in range(len(units))]
    points = [
        reader.read_coordinate(j, column, x0, space, wanted == "draws") for j, column in enumerate(prices)
    ]
    values, sold_out = zip(*map(reader.read_draw, draws, units, owners(coordinates, draws)), strict=True)
    extras = {label: series for name in covariates for label, series in reader.read_covariate(name).items()}
    others = (
        [] if is_observations else [i for i in table.columns if i not in {*reader.taken, *prices, *units}]
    )
    if len(points) == 1 and reader.time is None and not reader.is_long:
        selection.refuse_price_groups(table, others, points[0])
    if others:
        table.notes.append(f"Columns passed over: {join_names([table.name(i) for i in others])}.")

    days = reader.calendar.highest(reader.times)
    kept = np.flatnonzero(np.isfinite([*points, *values]).any(0) | np.any(sold_out, 0))
    if not (np.isfinite(points).any(0) & np.isfinite(values).any(0)).any():
        raise InputError(
            f"{table.path} has no row with both {coordinates[0]} and {draws[0]}. Fill in its gaps."
        )
    if reader.has_dates or reader.is_long:
        kept = kept[np.argsort(days[kept], kind="stable")]

    def as_columns(series: Sequence[Array]) -> Array:
        """Stack the daily series as columns, with a row for each day that is kept."""
        return np.reshape(series, (-1, reader.day_count)).T[kept]

    return History(
        points=as_columns(points),
        values=as_columns(values),
        sold_out=as_columns(sold_out),
        days=days[kept],
        covariates=as_columns(list(extras.values())),
        covariate_names=tuple(extras),
        has_dates=reader.has_dates,
        is_randomised=is_observations,
        notes=(f"The history has {len(kept):,} observations, from {table.path}.", *table.notes),
    )


def _as_mapping(key: str, value: Any) -> Any:
    """Return the config `value` as a mapping or None, parsing it as YAML if it is text; raise for anything else.

    It may have been quoted as text, for a name with accents.
    """
    with contextlib.suppress(yaml.YAMLError):
        value = yaml.load(value, yaml.BaseLoader) if isinstance(value, str) else value
    if not isinstance(value, Mapping | None):
        raise InputError(f"{key} must be like {{name: value}}, but is {value!r}.")
    return value


def _parse_columns_key(
    columns: Any, coordinates: Sequence[str], draws: Sequence[str], covariates: Sequence[str]
) -> dict[str, str]:
    """Return the user's map of names to columns (estimator.history_columns), with each key such as `xi_tea` replaced by
    the problem's name for that draw.

    Refuses a name that stands for nothing.
    """
    same = {
        f"xi_{coordinates[i]}": draws[j] for j, i in enumerate(owners(coordinates, draws)) if i is not None
    }
    named = {same.get(key, key): str(value) for key, value in (columns or {}).items()}
    valid = {*_ROLES, *coordinates, *draws, *covariates}
    for key in named:
        if key not in valid:
            raise unknown(f"name in {KEY}:", key, valid)
    return named
