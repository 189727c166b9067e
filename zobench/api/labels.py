"""Labelled data, such as pandas', put in the order that its labels say. Labels that say nothing leave it as it is."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from zobench.core.arrays import Array
from zobench.errors import InputError
from zobench.space.space import Space
from zobench.study.task import parse_space, parse_start

_SORTED = 8  # so many distinct values are in order by chance once in 20,000 times


def names_of(value: Any) -> list[str]:
    """The index of a Series, or the columns of a frame of any library."""
    return list(map(str, value.index if isinstance(value, pd.Series) else getattr(value, "columns", ())))


def _places(key: str, labels: list[str], own: Sequence[str], prefix: str = "x") -> list[int]:
    """Where each coordinate stands among the labels. They are the user's `own` names, or x1, x2, …."""
    places = {label.lower(): i for i, label in enumerate(labels)}
    ours, from_0 = ([f"{prefix}{i + first}" for i in range(len(labels))] for first in (1, 0))
    namings = [ours, [name.lower() for name in own], from_0, [f"asked_{name}" for name in ours]]
    for names in namings:
        if sorted(names) == sorted(places) and len(places) == len(labels):
            return [places[name] for name in names]
    for names in namings[:2] if len(places) == len(labels) else ():
        if any(places.get(name, i) != i for i, name in enumerate(names)):
            raise InputError(
                f"{key} is labelled {', '.join(labels[:9])}, which are only in part {', '.join(names[:9])}. "
                "Give just these labels, or pass .to_numpy() in their order."
            )
    return list(range(len(labels)))


def by_coordinate(key: str, value: Any, own: Sequence[str]) -> Any:
    """A Series with an entry for each coordinate, or a frame with a row for each, as a list."""
    if isinstance(value, pd.DataFrame) and {"x1", *own} & {c for c in value.columns if isinstance(c, str)}:
        value = value.T
    if not isinstance(value, pd.Series | pd.DataFrame):
        return value
    value = value.iloc[_places(key, list(map(str, value.index)), own)]
    return value.astype(object).where(value.notna(), None).to_numpy().tolist()


def start_and_space(
    x0: Any, bounds: Any, increment: Any, integrality: Any, constraints: Any
) -> tuple[Array, Space | None, list[str]]:
    """And the user's own names of the coordinates, which a Series as x₀ gives."""
    labels = names_of(x0) if isinstance(x0, pd.Series) else []
    places = _places("x0", labels, ())
    start, own = parse_start(x0.iloc[places] if labels else x0), [labels[i] for i in places]
    keys, values = ("bounds", "increment", "integrality"), (bounds, increment, integrality)
    bounds, increment, integrality = map(by_coordinate, keys, values, [own] * 3)
    space = parse_space(bounds, start, increment, integrality, constraints)
    return space.origin if space else start, space, own


def by_column(key: str, value: Any, own: Sequence[str], prefix: str = "x") -> Any:
    """Points or draws, as a frame, one Series or a list of them, with their entries in order."""
    if isinstance(value, list | tuple) and any(isinstance(row, pd.Series) for row in value):
        return [by_column(key, row, own or names_of(value[0]), prefix) for row in value]
    labels = names_of(value)
    positions = list(map(str, range(len(labels))))
    if labels == positions:
        return value
    is_by_position = set(labels) == set(positions) and labels != list(own)
    places = _places(key, labels, positions if is_by_position else own, prefix)
    if isinstance(value, pd.Series):
        return value.to_numpy()[places]
    return value.iloc[:, places] if isinstance(value, pd.DataFrame) else value[[labels[i] for i in places]]


def with_history(keywords: dict[str, Any], own: Sequence[str]) -> dict[str, Any]:
    """A method's keys, with a pair of decisions and what came of them in order."""
    if isinstance(pair := keywords.get("history"), list | tuple) and len(pair) == 2:
        x = pair[0].to_frame() if isinstance(pair[0], pd.Series) and np.size(pair[1]) > 1 else pair[0]
        x, seen, rows = by_column("history", x, own), pair[1], Rows()
        seen = by_column("history", seen, (), "xi") if np.ndim(seen) > 1 else seen
        return keywords | {"history": (rows.ordered("history", x), rows.ordered("history", seen))}
    return keywords


class Rows:
    """Orders the arguments of one call. The first that has an index sets the order of those with the same labels.

    ids: of the call's rows, if they are in the record, which has `known` rows.
    is_named: the user has named them, so an index does not count the rows of `ask`.
    has_lists: some arguments have no labels, and might follow the order of an index or that of `ask`.
    """

    def __init__(
        self, ids: Array | None = None, known: int = 0, is_named: bool = False, has_lists: bool = False
    ) -> None:
        self.ids, self.known, self.is_named, self.has_lists = ids, known, is_named, has_lists
        self.first: Any = None

    def ordered(self, key: str, value: Any) -> Any:
        if isinstance(value, Mapping) and all(str(each).isdigit() for each in value):
            value = pd.Series(list(value.values()), pd.Index(map(int, value), name="id"), object)
            if self.ids is None or not _is_shuffle(value.index, pd.Index(self.ids)):
                raise InputError(
                    f"{key} is a dict, so its keys must be just the ids of the rows. Or pass a list."
                )
        if not isinstance(value, pd.Series | pd.DataFrame):
            return value
        is_by_id = self.ids is not None and are_ids(value.index, self.known)
        if self.first is not None and not is_by_id and _is_shuffle(value.index, self.first):
            return value.iloc[value.index.get_indexer(self.first)]
        if self.ids is not None:
            value = self._by_id(key, value, self.ids)
        self.first = value.index if self.first is None else self.first
        return value

    def _by_id(self, key: str, value: Any, ids: Array) -> Any:
        index = value.index
        if _is_shuffle(index, pd.Index(ids)):
            if self.has_lists and not self.is_named and self.first is None and (index != ids).any():
                raise InputError(
                    f"{key} is out of order, and comes with values that have no labels. Pass ids=."
                )
            return value.iloc[index.get_indexer(ids)]
        if are_ids(index, self.known):
            raise InputError(
                f"{key} has the ids {index[:9].tolist()}, but the rows are {ids[:9].tolist()}. "
                "Give a value for each, or pass .to_numpy() in their order."
            )
        index = _as_numbers(index)
        if len(index) != len(ids) or not index.is_unique or index.is_monotonic_increasing:
            return value
        if not (self.is_named or self.has_lists) and _is_shuffle(value.index, pd.RangeIndex(len(ids))):
            return value.sort_index()
        is_whole = index.dtype.kind in "iu"
        if is_whole and (index.argsort() == ids.argsort()).all():
            return value
        is_sorted = value.ndim == 1 and (value.is_monotonic_increasing or value.is_monotonic_decreasing)
        is_sorted_by_loss = is_sorted and key == "losses" and value.nunique() >= _SORTED
        if is_whole or index.dtype.kind == "M" or is_sorted_by_loss:
            raise InputError(
                f"the index of {key} is out of order, so its rows may be too. Index it by id, call .sort_index(), "
                "or pass .to_numpy() if the order is right."
            )
        return value


def _as_numbers(index: pd.Index) -> pd.Index:
    """The numbers of labels such as run3, run1 and run2, which differ by nothing else. Any others stay as they are."""
    parts = [re.fullmatch(r"(\D*)(\d{1,18})", label) if isinstance(label, str) else None for label in index]
    is_numbered = all(parts) and len({part[1] for part in parts if part}) == 1
    return pd.Index([int(part[2]) for part in parts if part]) if is_numbered else index


def _is_shuffle(index: pd.Index, other: pd.Index) -> bool:
    return len(index) == len(other) and index.is_unique and set(index) == set(other)


def are_ids(index: pd.Index, known: int) -> bool:
    """A user's own `id` may be a customer's."""
    return index.name == "id" and index.dtype.kind in "iu" and bool(((index > 0) & (index <= known)).all())
