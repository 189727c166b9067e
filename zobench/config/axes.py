"""The axes of a grid, and its cells.

`estimator.mu=0.1,1 estimator.N=1,10` has two axes and four cells. A cell is a dictionary with one value from each
axis, such as `{"estimator.mu": 0.1, "estimator.N": 10}`.
"""

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from zobench.config.yaml_files import Config

UNSET: Any = object()  # in a value of an axis: this key keeps what the config has


class Axis(NamedTuple):
    """One dimension of a grid: config keys that vary together, and the values that they take."""

    keys: tuple[str, ...]
    values: list[tuple[Any, ...]]  # each has an entry for each key


class Interval(NamedTuple):
    """A value of an axis that stands for all numbers from `low` to `high`, for a random search."""

    low: float
    high: float
    is_log: bool = False
    is_whole: bool = False


def intervals_of(axes: list[Axis]) -> dict[str, Interval]:
    """Return the values of these axes that are intervals, by key."""
    return {
        key: value for key in keys_of(axes) for value in values_of(axes, key) if isinstance(value, Interval)
    }


def axis(key: str, values: Iterable[Any]) -> Axis:
    """Return the grid axis along which the single `key` takes each of `values`."""
    return Axis((key,), [(value,) for value in values])


def without(axes: list[Axis], keys: Iterable[str]) -> list[Axis]:
    """Return the axes with these keys taken out. An axis that has no key left is dropped."""
    removed = set(keys)
    kept = []
    for names, rows in axes:
        columns = [i for i, name in enumerate(names) if name not in removed]
        if columns:
            kept.append(
                Axis(tuple(names[i] for i in columns), [tuple(row[i] for i in columns) for row in rows])
            )
    return kept


def keys_of(axes: list[Axis]) -> list[str]:
    """Return the keys of all these axes, in order."""
    return [key for each in axes for key in each.keys]


def values_of(axes: list[Axis], key: str) -> list[Any]:
    """Return the values that these axes give to one key."""
    return [row[each.keys.index(key)] for each in axes if key in each.keys for row in each.values]


def cells(axes: list[Axis], base: Config) -> Iterator[Config]:
    """Yield a cell for every combination of the axes' values: a dictionary of `base` with those values on top."""
    keys = keys_of(axes)
    for values in itertools.product(*(each.values for each in axes)):
        pairs = zip(keys, itertools.chain.from_iterable(values), strict=True)
        yield base | {key: value for key, value in pairs if value is not UNSET}


def cell_count(axes: list[Axis]) -> int:
    """Return the number of combinations of the axes' values."""
    return math.prod(len(each.values) for each in axes)
