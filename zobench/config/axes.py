"""The axes of a grid. A cell is one value from each axis, by key."""

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from zobench.config.yaml_files import Config

UNSET: Any = object()  # in a value of an axis: this key keeps what the config has


class Axis(NamedTuple):
    """Keys that vary together, and the values that they take."""

    keys: tuple[str, ...]
    values: list[tuple[Any, ...]]


class Interval(NamedTuple):
    """A value of an axis that stands for all numbers from `low` to `high`, for a random search."""

    low: float
    high: float
    is_log: bool = False
    is_whole: bool = False


def intervals_of(axes: list[Axis]) -> dict[str, Interval]:
    """The axes' intervals, by key."""
    pairs = (pair for each in axes for row in each.values for pair in zip(each.keys, row, strict=True))
    return {key: value for key, value in pairs if isinstance(value, Interval)}


def axis(key: str, values: Iterable[Any]) -> Axis:
    return Axis((key,), [(value,) for value in values])


def without(axes: list[Axis], keys: Iterable[str]) -> list[Axis]:
    """The axes without these keys."""
    gone, kept = set(keys), []
    for names, values in axes:
        if places := [i for i, name in enumerate(names) if name not in gone]:
            kept.append(Axis(tuple(names[i] for i in places), [tuple(v[i] for i in places) for v in values]))
    return kept


def keys_of(axes: list[Axis]) -> list[str]:
    return [key for each in axes for key in each.keys]


def cells(axes: list[Axis], base: Config) -> Iterator[Config]:
    """Every combination of the axes' values, on top of `base`."""
    keys = keys_of(axes)
    for values in itertools.product(*(each.values for each in axes)):
        pairs = zip(keys, itertools.chain.from_iterable(values), strict=True)
        yield base | {key: value for key, value in pairs if value is not UNSET}


def cell_count(axes: list[Axis]) -> int:
    return math.prod(len(each.values) for each in axes)
