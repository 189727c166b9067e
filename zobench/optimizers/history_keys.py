"""The `history` keys of a method that can learn from past data, and how they are read."""

import os
import sys
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np

from zobench.core.history import History
from zobench.core.keys import omit_if_default
from zobench.core.problem import ProblemSummary
from zobench.errors import InputError

_FORMAT_KEYS = ("decimal", "encoding", "sheet")  # the keys that say how the file is written


def _is_saved_history(given: Any) -> bool:
    """True if `given` is a list or tuple of a `History`'s fields, which is the form in which one is saved."""
    flag = History._fields.index("has_dates")
    return isinstance(given, list | tuple) and len(given) > flag and isinstance(given[flag], bool)


@dataclass(frozen=True, kw_only=True)
class WithHistory:
    """The base of a method that takes a history: decisions of the past, and what came of them."""

    history_of: ClassVar[Literal["draws", "losses"]] = "losses"

    history: Any = omit_if_default(None)  # a file, a DataFrame or two arrays; once it is read, a `History`
    history_columns: Any = omit_if_default(None)
    history_where: Any = omit_if_default(None)
    history_time_shift: float | None = omit_if_default(None)
    history_decimal: Literal["point", "comma"] | None = omit_if_default(None)
    history_encoding: str | None = omit_if_default(None)
    history_sheet: str | None = omit_if_default(None)

    @classmethod
    def read_inputs(cls, values: dict[str, Any], subject: ProblemSummary) -> dict[str, Any]:
        """Read `values["history"]` (a file, a DataFrame, two arrays or a saved history), and return {"history":
        History}, or {} if it is None.
        """
        given, d = values["history"], len(subject.coordinates)
        if given is None:
            if keys := [key for key, value in values.items() if key.startswith("history_") and value]:
                raise InputError(f"{keys[0]} needs a file. Name one as the estimator's history.")
            return {}
        if isinstance(given, str | os.PathLike) or hasattr(given, "columns"):
            return {"history": cls._read_table(given, values, subject)}
        if _is_saved_history(given):
            return {"history": History(*given)}
        return {"history": cls._from_arrays(given, d)}

    @classmethod
    def _from_arrays(cls, given: Any, d: int) -> History:
        """Return a `History` from a pair of arrays, the decisions (n, d) and their losses or draws, or raise
        `InputError`.
        """
        try:
            x, seen = (np.array(part, dtype=float) for part in given)
            x, seen = x.reshape(-1, d), seen.reshape(x.size // d, 1 if cls.history_of == "losses" else -1)
        except (TypeError, ValueError):
            is_valid = False
        else:
            is_valid = not (np.isinf(x).any() or np.isinf(seen).any())
        if not is_valid:
            raise InputError(
                f"history must be a CSV file, a DataFrame, or finite decisions (n, {d}) and their n {cls.history_of}."
            )
        return History(
            points=x,
            values=seen,
            sold_out=np.zeros(seen.shape, bool),
            days=np.full(len(x), np.nan),
            covariates=x[:, :0],
            covariate_names=[],
            has_dates=False,
            is_randomised=False,
        )

    @classmethod
    def _read_table(cls, source: Any, values: dict[str, Any], subject: ProblemSummary) -> History:
        """Read a history from a file or a DataFrame, and print the notes on how it was read."""
        from zobench.problems.datasets import HistoryFormat
        from zobench.tables.sales.history_file import read_history

        coordinates, draws, x0, space, covariates = subject
        keys: dict[str, Any] = {
            "covariates": covariates,
            "wanted": cls.history_of,
            "columns": values["history_columns"],
            "where": values["history_where"],
            "time_shift": values.get("history_time_shift"),
            "form": HistoryFormat(**{key: values[f"history_{key}"] for key in _FORMAT_KEYS}),
        }
        read = read_history(source, coordinates, draws, x0=x0, space=space, **keys)
        print("\n  ".join(read.notes), file=sys.stderr)
        return read._replace(notes=())
