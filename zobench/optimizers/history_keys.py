"""The keys of a method that takes a history, and their reading."""

import os
import re
import sys
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np

from zobench.core.history import History
from zobench.core.keys import omit_if_default
from zobench.core.problem import Subject
from zobench.errors import InputError

_FORM = ("decimal", "encoding", "sheet")


@dataclass(frozen=True, kw_only=True)
class WithHistory:
    history_of: ClassVar[Literal["draws", "losses"]] = "losses"

    history: Any = omit_if_default(None)  # a file, a DataFrame or two arrays; once it is read, a `History`
    history_columns: Any = omit_if_default(None)
    history_where: Any = omit_if_default(None)
    history_time_shift: float | None = omit_if_default(None)
    history_decimal: Literal["point", "comma"] | None = omit_if_default(None)
    history_encoding: str | None = omit_if_default(None)
    history_sheet: str | None = omit_if_default(None)

    @classmethod
    def read_inputs(cls, values: dict[str, Any], subject: Subject) -> dict[str, Any]:
        given, d = values["history"], len(subject.coordinates)
        if given is None:
            if keys := [key for key, value in values.items() if key.startswith("history_") and value]:
                raise InputError(f"{keys[0]} needs a file. Name one as the estimator's history.")
            return {}
        if isinstance(given, str | os.PathLike) or hasattr(given, "columns"):
            return {"history": cls._read(given, values, subject)}
        if isinstance(given, list | tuple) and len(given) > 2 and isinstance(given[6:7] and given[6], bool):
            return {"history": History(*given)}  # as it was saved
        try:
            x, seen = (np.array(part, dtype=float) for part in given)
            x, seen = x.reshape(-1, d), seen.reshape(x.size // d, 1 if cls.history_of == "losses" else -1)
        except (TypeError, ValueError):
            x = seen = np.full((1, 1), np.inf)
        if np.isinf(x).any() or np.isinf(seen).any():
            raise InputError(
                f"history must be a CSV file, a DataFrame, or finite decisions (n, {d}) and their n {cls.history_of}."
            )
        unknown = np.full(len(x), np.nan)
        return {"history": History(x, seen, np.zeros(seen.shape, bool), unknown, x[:, :0], [], False, False)}

    @classmethod
    def _read(cls, source: Any, values: dict[str, Any], subject: Subject) -> History:
        from zobench.problems.datasets import Format
        from zobench.tables.sales.history_file import read_history

        coordinates, draws, x0, space, covariates = subject
        keys: dict[str, Any] = {
            "covariates": covariates,
            "wanted": cls.history_of,
            "columns": values["history_columns"],
            "where": values["history_where"],
            "time_shift": values.get("history_time_shift"),
            "form": Format(**{key: values[f"history_{key}"] for key in _FORM}),
        }
        try:
            read = read_history(source, coordinates, draws, x0=x0, space=space, **keys)
        except InputError as error:  # the reader names the keys that a problem's file has
            raise InputError(
                re.sub(rf"problem\.({'|'.join(_FORM)})\b", r"estimator.history_\1", str(error))
            ) from None
        print("\n  ".join(read.notes), file=sys.stderr)
        return read._replace(notes=())
