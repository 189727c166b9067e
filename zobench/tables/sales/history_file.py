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
from zobench.problems.datasets import Format
from zobench.space.space import Space
from zobench.tables.cells import join_names, normalise
from zobench.tables.prices import PRICE_WORDS
from zobench.tables.sales import selection
from zobench.tables.sales.headings import KEY, PRICE, TAKINGS, UNITS, owners
from zobench.tables.sales.reader import SalesHistoryReader
from zobench.tables.table import Table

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
    form: Format = Format(),  # noqa: B008, as it is frozen
) -> History:
    """`source` is a path or a DataFrame. `columns`, `where` and `time_shift` are the keys estimator.history_*."""
    columns, where = _as_mapping(KEY, columns), _as_mapping(selection.WHERE, where)
    is_open = wanted == "draws" and not draws
    draws = ["loss"] if wanted == "losses" else draws or [f"xi{j + 1}" for j in range(len(coordinates))]
    named = _checked_columns(columns, coordinates, draws, covariates)
    words = {*map(normalise, [*coordinates, *draws, *named.values()]), *PRICE_WORDS, "date"}
    table = Table(Path(source).expanduser() if isinstance(source, str | os.PathLike) else source, form, words)
    is_observations = selection.keep_observed(table)
    ledger, may_be_long = (
        SalesHistoryReader(table, coordinates, named),
        wanted == "draws" and not is_observations,
    )
    ledger.find_rows([*coordinates, *draws], covariates, where or {}, may_be_long, time_shift)
    prices, units = ledger.find_columns(draws, wanted, is_open, is_observations)
    draws = draws if len(draws) == len(units) else [f"xi{j + 1}" for j in range(len(units))]
    points = [ledger.prices(j, column, x0, space, wanted == "draws") for j, column in enumerate(prices)]
    values, sold_out = zip(*map(ledger.units, draws, units, owners(coordinates, draws)), strict=True)
    extras = {label: series for name in covariates for label, series in ledger.covariate(name).items()}
    others = (
        [] if is_observations else [i for i in table.columns if i not in {*ledger.taken, *prices, *units}]
    )
    if len(points) == 1 and ledger.time is None and not ledger.is_long:
        selection.refuse_price_groups(table, others, points[0])
    if others:
        table.notes.append(f"Columns passed over: {join_names([table.name(i) for i in others])}.")

    days = ledger.calendar.highest(ledger.times)
    kept = np.flatnonzero(np.isfinite([*points, *values]).any(0) | np.any(sold_out, 0))
    if not (np.isfinite(points).any(0) & np.isfinite(values).any(0)).any():
        raise InputError(
            f"{table.path} has no row with both {coordinates[0]} and {draws[0]}. Fill in its gaps."
        )
    kept = kept[np.argsort(days[kept], kind="stable")] if ledger.has_dates or ledger.is_long else kept
    x, y, out, z = (
        np.reshape(part, (-1, ledger.size)).T[kept] for part in (points, values, sold_out, [*extras.values()])
    )
    notes = (f"The history has {len(kept):,} observations, from {table.path}.", *table.notes)
    return History(x, y, out, days[kept], z, tuple(extras), ledger.has_dates, is_observations, notes)


def _as_mapping(key: str, value: Any) -> Any:
    """It may have been quoted as text, for a name with accents."""
    with contextlib.suppress(yaml.YAMLError):
        value = yaml.load(value, yaml.BaseLoader) if isinstance(value, str) else value
    if not isinstance(value, Mapping | None):
        raise InputError(f"{key} must be like {{name: value}}, but is {value!r}.")
    return value


def _checked_columns(
    columns: Any, coordinates: Sequence[str], draws: Sequence[str], covariates: Sequence[str]
) -> dict[str, str]:
    same = {
        f"xi_{coordinates[i]}": draws[j] for j, i in enumerate(owners(coordinates, draws)) if i is not None
    }
    named = {same.get(key, key): str(value) for key, value in (columns or {}).items()}
    for key in named.keys() - (valid := {*_ROLES, *coordinates, *draws, *covariates}):
        raise unknown(f"name in {KEY}:", key, valid)
    return named
