"""The data that the built-in problems run on. tables/ reads it from a user's file."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from zobench.core.arrays import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class FileFormat:
    """The keys that say how a user's file is to be read. None leaves it to the reader to find out."""

    encoding: str | None = None
    decimal: Literal["point", "comma", ".", ","] | None = None
    sheet: str | None = None

    def format_key(self, name: str) -> str:
        """Return the key with which the user sets the field `name`."""
        return f"problem.{name}"


class HistoryFormat(FileFormat):
    """How a history's file is to be read. Its keys belong to the method."""

    def format_key(self, name: str) -> str:
        """Return the key with which the user sets the field `name`."""
        return f"estimator.history_{name}"


class PriceList(NamedTuple):
    """The prices of products, with their names if known, their file's checksum, and notes on how it was read."""

    prices: Array
    names: tuple[str, ...]
    checksum: str
    notes: tuple[str, ...] = ()


class LabelledTable(NamedTuple):
    """A table for binary classification, with its file's checksum, and notes on how it was read."""

    features: Array  # (rows, d − 1)
    labels: Array  # (rows,), 0 or 1
    checksum: str
    names: tuple[str, ...] = ()  # of the features
    categories: tuple[int, ...] = ()  # the features that stand for a category
    notes: tuple[str, ...] = ()
    movable: tuple[int, ...] = ()  # the feature of each column in problem.movable
