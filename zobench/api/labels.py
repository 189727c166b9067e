"""Put labelled data, such as pandas', in the order that its labels say.

Labels that say nothing leave the order as it is. Throughout, `key` names the argument for messages, and `own` holds
the user's own names of the coordinates, if there are any.
"""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from zobench.core.arrays import Array
from zobench.errors import InputError
from zobench.space.space import Space
from zobench.study.task import parse_space, parse_start

_LEAST_SORTED = 8  # so many distinct values are in order by chance once in 20,000 times


def names_of(value: Any) -> list[str]:
    """Return the index of a Series, or the columns of a frame of any library, as texts. Anything else has none."""
    return list(map(str, value.index if isinstance(value, pd.Series) else getattr(value, "columns", ())))


def _positions(key: str, labels: list[str], own: Sequence[str], prefix: str = "x") -> list[int]:
    """Return for each coordinate its position among `labels`, matched by the user's `own` names or by x1, x2, ….

    Unknown labels keep their order. Labels that are known only in part, and out of place, are refused.
    """
    places = {label.lower(): i for i, label in enumerate(labels)}
    if len(places) < len(labels):  # a label occurs twice
        return list(range(len(labels)))
    ours, from_0 = ([f"{prefix}{i + first}" for i in range(len(labels))] for first in (1, 0))
    namings = [ours, [name.lower() for name in own], from_0, [f"asked_{name}" for name in ours]]
    for names in namings:
        if sorted(names) == sorted(places):
            return [places[name] for name in names]
    for names in namings[:2]:
        if any(places.get(name, i) != i for i, name in enumerate(names)):
            raise InputError(
                f"{key} is labelled {', '.join(labels[:9])}, which are only in part {', '.join(names[:9])}. "
                "Give just these labels, or pass .to_numpy() in their order."
            )
    return list(range(len(labels)))


def by_coordinate(key: str, value: Any, own: Sequence[str]) -> Any:
    """Return a Series or frame as a list in the order of the coordinates, going by its labels; other values
    unchanged.
    """
    if isinstance(value, pd.DataFrame) and {"x1", *own} & {c for c in value.columns if isinstance(c, str)}:
        value = value.T
    if not isinstance(value, pd.Series | pd.DataFrame):
        return value
    value = value.iloc[_positions(key, list(map(str, value.index)), own)]
    return value.astype(object).where(value.notna(), None).to_numpy().tolist()


def start_and_space(
    x0: Any, bounds: Any, increment: Any, integrality: Any, constraints: Any
) -> tuple[Array, Space | None, list[str]]:
    """Return x₀, the space of allowed points, and the names of the coordinates that a Series as x₀ gives."""
    labels = names_of(x0) if isinstance(x0, pd.Series) else []
    places = _positions("x0", labels, ())
    start, own = parse_start(x0.iloc[places] if labels else x0), [labels[i] for i in places]
    bounds = by_coordinate("bounds", bounds, own)
    increment = by_coordinate("increment", increment, own)
    integrality = by_coordinate("integrality", integrality, own)
    space = parse_space(bounds, start, increment, integrality, constraints)
    return space.origin if space else start, space, own


def by_column(key: str, value: Any, own: Sequence[str], prefix: str = "x") -> Any:
    """Return points or draws with their columns sorted by label into the order of the entries of x or ξ.

    They may be a frame, a Series or a list of Series.
    """
    if isinstance(value, list | tuple) and any(isinstance(row, pd.Series) for row in value):
        return [by_column(key, row, own or names_of(value[0]), prefix) for row in value]
    labels = names_of(value)
    positions = list(map(str, range(len(labels))))
    if labels == positions:
        return value
    is_by_position = set(labels) == set(positions) and labels != list(own)
    places = _positions(key, labels, positions if is_by_position else own, prefix)
    if isinstance(value, pd.Series):
        return value.to_numpy()[places]
    return value.iloc[:, places] if isinstance(value, pd.DataFrame) else value[[labels[i] for i in places]]


def with_history(keywords: dict[str, Any], own: Sequence[str]) -> dict[str, Any]:
    """Return `keywords` with the rows and columns of their `history` pair (points, outcomes) aligned by label."""
    history = keywords.get("history")
    if not isinstance(history, list | tuple) or len(history) != 2:
        return keywords
    points, outcomes = history
    if isinstance(points, pd.Series) and np.size(outcomes) > 1:  # many rows of one coordinate
        points = points.to_frame()
    points = by_column("history", points, own)
    if np.ndim(outcomes) > 1:
        outcomes = by_column("history", outcomes, (), "xi")
    order = RowOrder()
    return keywords | {"history": (order.arrange("history", points), order.arrange("history", outcomes))}


class RowOrder:
    """Puts the rows of all arguments of one call in the same order.

    The first argument that has an index sets the order of those with the same labels.

    Parameters
    ----------
    ids
        The ids of the call's rows, if they are in the record.
    record_length
        The number of rows in the record.
    is_named
        Whether the user has passed `ids=`. An index is then not taken for positions in `ask`.
    has_lists
        Whether some arguments have no labels. Those might follow the order of an index, or that of `ask`.
    """

    def __init__(
        self,
        ids: Array | None = None,
        record_length: int = 0,
        is_named: bool = False,
        has_lists: bool = False,
    ) -> None:
        self.ids, self.record_length, self.is_named, self.has_lists = ids, record_length, is_named, has_lists
        self.first: Any = None  # the index that sets the order

    def arrange(self, key: str, value: Any) -> Any:
        """Return `value` with its rows aligned, by id or by index, with the call's other arguments; the first index
        seen is kept as the order to follow.

        A dict whose keys are ids becomes a Series.
        """
        if isinstance(value, Mapping) and all(str(each).isdigit() for each in value):
            value = pd.Series(list(value.values()), pd.Index(map(int, value), name="id"), object)
            if self.ids is None or not _is_shuffle(value.index, pd.Index(self.ids)):
                raise InputError(
                    f"{key} is a dict, so its keys must be just the ids of the rows. Or pass a list."
                )
        if not isinstance(value, pd.Series | pd.DataFrame):
            return value
        is_by_id = self.ids is not None and are_ids(value.index, self.record_length)
        if self.first is not None and not is_by_id and _is_shuffle(value.index, self.first):
            return value.iloc[value.index.get_indexer(self.first)]
        if self.ids is not None:
            value = self._by_id(key, value, self.ids)
        self.first = value.index if self.first is None else self.first
        return value

    def _by_id(self, key: str, value: Any, ids: Array) -> Any:
        """Return a Series or a frame in the order of the ids. Refuse a shuffled index that cannot be matched."""
        index = value.index
        if _is_shuffle(index, pd.Index(ids)):
            if self.has_lists and not self.is_named and self.first is None and (index != ids).any():
                raise InputError(
                    f"{key} is out of order, and comes with values that have no labels. Pass ids=."
                )
            return value.iloc[index.get_indexer(ids)]
        if are_ids(index, self.record_length):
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
        is_sorted_by_loss = is_sorted and key == "losses" and value.nunique() >= _LEAST_SORTED
        if is_whole or index.dtype.kind == "M" or is_sorted_by_loss:
            raise InputError(
                f"the index of {key} is out of order, so its rows may be too. Index it by id, call .sort_index(), "
                "or pass .to_numpy() if the order is right."
            )
        return value


def _as_numbers(index: pd.Index) -> pd.Index:
    """Return an index of just the numbers if all labels are like run3, run1, run2; or else `index` unchanged."""
    parts = [re.fullmatch(r"(\D*)(\d{1,18})", label) if isinstance(label, str) else None for label in index]
    is_numbered = all(parts) and len({part[1] for part in parts if part}) == 1
    return pd.Index([int(part[2]) for part in parts if part]) if is_numbered else index


def _is_shuffle(index: pd.Index, other: pd.Index) -> bool:
    """True if `index` and `other` have the same labels, each once, in any order."""
    return len(index) == len(other) and index.is_unique and set(index) == set(other)


def are_ids(index: pd.Index, record_length: int) -> bool:
    """True if the index is called `id` and holds ids of the record. A user's own `id` may be a customer's."""
    return (
        index.name == "id"
        and index.dtype.kind in "iu"
        and bool(((index > 0) & (index <= record_length)).all())
    )
