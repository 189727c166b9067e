"""`zobench.Optimizer`."""

import os
import time
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from zobench.api import habits
from zobench.api.result import Result, result_of
from zobench.core import checks
from zobench.core.arrays import Array, numbered
from zobench.errors import InputError
from zobench.optimizers.record import WAITING
from zobench.space.space import with_bounds
from zobench.study import standing
from zobench.study.by_hand import ByHand
from zobench.study.choice import AnyMethod
from zobench.study.files import OPTIMIZER, read_state, write_state
from zobench.study.remarks import Wording, remarks
from zobench.study.study import Notes
from zobench.study.task import (
    POLICIES,
    checked_batch,
    checked_bounds,
    checked_budget,
    checked_seed,
    checked_space,
    checked_start,
)
from zobench.study.told import told_numbers

_SETTABLE = ("budget", "bounds", "batch")


class Optimizer:
    """Hands out the points to try, and takes what was seen there. The arguments are those of `minimize`.

    >>> import zobench
    >>> optimizer = zobench.Optimizer([1.0, 1.0], budget=2000)
    >>> while not optimizer.done:
    ...     points = optimizer.ask()
    ...     optimizer.tell(((points - 3) ** 2).sum(axis=1))
    >>> optimizer.result().x.round()
    array([3., 3.])

    loss: f(x, xi), or an object with `loss` and perhaps `loss_gradient`. With it, `tell` takes the draws ξ.
    batch: the points of each `ask`; the last may have fewer.
    live: the samples are real, so the losses on the way count.
    period: rows follow each other in time, with a cycle of this length: 7 for days.
    max_change: the most that a coordinate changes from one row to the next: a number, or a share such as "10%".
    covariates: the names of columns that move ξ but are not ours to set. `tell` may also bring new ones.
    max_time: the seconds after which it is `done`. Saved and loaded, it goes on.
    """

    _deadline = np.inf

    def __init__(
        self,
        x0: ArrayLike,
        *,
        budget: int = 5000,
        method: AnyMethod = "auto",
        seed: Any = 0,
        bounds: Any = None,
        increment: Any = None,
        integrality: Any = None,
        constraints: Any = None,
        maximize: bool = False,
        on_failure: str = "raise",
        loss: Any = None,
        vectorized: bool = False,
        batch: int | None = None,
        live: bool = False,
        period: int | None = None,
        max_change: Any = None,
        covariates: Any = None,
        max_time: float | None = None,
        options: dict[str, Any] | None = None,
        **keywords: Any,
    ) -> None:
        keywords = habits.as_ours(options, keywords)
        arguments = {"x0": x0, "budget": keywords.pop("budget", budget), "method": method}
        arguments |= {
            "space": checked_space(bounds, checked_start(x0), increment, integrality, constraints),
            "seed": checked_seed(seed),
            "maximize": maximize,
            "on_failure": on_failure,
        }
        terms = {"batch": batch, "live": live, "period": period, "max_change": max_change}
        arguments |= habits.unclaimed(method, keywords, **terms, covariates=covariates)
        self._study = ByHand(arguments | {"vectorized": vectorized, "options": keywords}, loss)
        if max_time is not None:
            self._deadline = time.monotonic() + checks.number("max_time", max_time, above=0)

    def __setattr__(self, name: str, value: Any) -> None:
        is_of_a_subclass = type(self) is not Optimizer and not hasattr(Optimizer, name)
        if not (name in _SETTABLE or name.startswith("_") or is_of_a_subclass):
            raise AttributeError(
                f"setting {name} would have no effect. Only {', '.join(_SETTABLE)} can change midway; for anything "
                "else, start a new Optimizer."
            )
        super().__setattr__(name, value)

    @property
    def done(self) -> bool:
        """Whether the budget or the time is spent, or the run has diverged or failed."""
        return self._study.done or (time.monotonic() > self._deadline and not len(self._study.waiting))

    @property
    def budget(self) -> int:
        """It can be raised at any time, and the run then goes on."""
        return self._study.course.terms.budget

    @budget.setter
    def budget(self, budget: int) -> None:
        self._study.change(replace(self._study.course.terms, budget=checked_budget(budget)))

    @property
    def bounds(self) -> tuple[tuple[float, float], ...] | None:
        """They can change at any time. Ask again afterwards: points outside the new ones are withdrawn."""
        space = self._study.course.terms.space
        return None if space is None else tuple(zip(space.lower.tolist(), space.upper.tolist(), strict=True))

    @bounds.setter
    def bounds(self, bounds: Any) -> None:
        terms, x0 = self._study.course.terms, self._study.task.x0
        sides = checked_bounds(bounds, x0, holds_start=False)
        self._study.change(replace(terms, space=with_bounds(terms.space, x0, *sides, numbered(len(x0)), "")))

    @property
    def batch(self) -> int | None:
        return self._study.course.terms.batch

    @batch.setter
    def batch(self, batch: int | None) -> None:
        self._study.change(replace(self._study.course.terms, batch=checked_batch(batch)))

    @property
    def observations(self) -> pd.DataFrame:
        """A copy of the record: a row for each point that was asked for or added."""
        return pd.DataFrame(self._study.table(numbered(len(self._study.task.x0))))

    def _waiting(self) -> Array:
        if self._study.done:
            raise InputError("the run is over. Check `done` before asking or telling, and read `result()`.")
        return self._study.ask()

    def ask(self) -> Array:
        """The points to try, (n, d), one sample each. They stay the same until `tell`."""
        rows = self._waiting()
        return self._study.record["point"][rows]

    def tell(
        self,
        losses: Any = None,
        *,
        draws: Any = None,
        points: ArrayLike | None = None,
        notes: Any = None,
        covariates: Any = None,
        on_failure: str | None = None,
    ) -> None:
        """Take a loss for each point, in the order of `ask`; or a draw, if it has the loss function.

        None, NaN or a masked value is a failed sample. A refused call changes nothing.

        points: those that were really tried, (n, d).
        notes: a text for each row, or a dict or a DataFrame of columns to keep, such as a `date`.
        covariates: a dict or a DataFrame of columns, or an array (n, c).
        """
        policy = on_failure and checks.choice("on_failure", on_failure, POLICIES)
        rows = self._waiting()
        names = list(_covariates(covariates, self._study.task.world.covariates))
        self._enter(rows, losses, draws, points, self._cells(notes, covariates, len(rows)), policy, names)

    def _cells(self, notes: Any, covariates: Any, count: int) -> Notes:
        columns = _covariates(covariates, self._study.task.world.covariates)
        return [a | b for a, b in zip(_notes(notes, count), _notes(columns, count), strict=True)]

    def correct(
        self,
        ids: Any,
        losses: Any = None,
        *,
        draws: Any = None,
        points: ArrayLike | None = None,
        notes: Any = None,
        covariates: Any = None,
    ) -> None:
        """Replace the values or the points of rows, by their `id` in `observations`. NaN withdraws a value."""
        record = self._study.record
        rows = np.array(
            [checks.integer("each id", i, least=1, most=len(record)) - 1 for i in np.ravel(ids)], int
        )
        if not len(rows) or len(set(rows)) < len(rows):
            raise InputError("correct takes at least one id of `observations`, and none twice.")
        cells = self._cells(notes, covariates, len(rows))
        if losses is None and draws is None:
            if (points is None and not any(cells)) or (record["status"][rows] == WAITING).any():
                raise InputError(
                    "correct needs the new losses, draws or points. To withdraw a value, pass NaN."
                )
            if points is None:
                self._study.annotate(rows, cells, revises=True)
                return
            draws = [record.draws[row] for row in rows] if self._study.loss else None
            losses = self._study.task.sign * record["loss"][rows]
        elif np.ndim(ids) == 0 and self._study.loss:
            draws = [losses if draws is None else draws]
        self._enter(rows, losses, draws, points, cells, None)

    def add(
        self,
        points: ArrayLike,
        losses: Any = None,
        *,
        draws: Any = None,
        notes: Any = None,
        covariates: Any = None,
    ) -> None:
        """Observations that nobody asked for, at points (n, d). They are free of charge."""
        study = self._study
        tried = told_numbers("points", points, (-1, len(study.task.x0)))
        is_one_bare_draw = (
            np.ndim(points) == 1 and len(tried) == 1 and draws is not None and np.shape(draws)[:1] != (1,)
        )
        values = study.evaluated(tried, losses, [draws] if is_one_bare_draw else draws)
        cells, was_fitting = self._cells(notes, covariates, len(tried)), study.fits_record
        self._conclude(study.add(tried, *values, notes=cells), was_fitting, 3)

    def _enter(
        self,
        rows: Array,
        losses: Any,
        draws: Any,
        points: Any,
        cells: Notes,
        policy: str | None,
        covariates: Sequence[str] = (),
    ) -> None:
        study, was_fitting = self._study, self._study.fits_record
        tried = study.record["point"][rows]
        if points is not None:
            points = tried = told_numbers("points", points, tried.shape)
        if study.loss and draws is None:
            draws = () if losses is None else losses
        values, drawn = study.evaluated(tried, losses, draws)
        failed = np.flatnonzero(~np.isfinite(values))[:1]
        causes = [
            f"loss {i} is {study.task.sign * values[i]}. Measure that point again and tell all anew."
            for i in failed
        ]
        study.tell(rows, values, drawn, points, on_failure=policy, cause=InputError(*causes), notes=cells)
        study.heed_calendar(covariates)
        self._conclude(rows, was_fitting, 4)

    def _conclude(self, rows: Array, was_fitting: bool, stacklevel: int) -> None:
        names = numbered(len(self._study.task.x0))
        wording = Wording(lambda row: f"id {row + 1}", names, (), "call `correct`", "set `bounds`")
        for remark in remarks(self._study, rows, was_fitting, wording):
            if remark.is_warning:
                warnings.warn(remark.text, UserWarning, stacklevel)

    def result(self) -> Result:
        """The best decision so far, with the trace."""
        return result_of(self._study, standing.OUT_OF_TIME if self.done else None)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole state as JSON, atomically. It may be called between `ask` and `tell`."""
        write_state(Path(path), OPTIMIZER, self._study.saved())

    @classmethod
    def load(
        cls,
        path: str | os.PathLike[str],
        *,
        method: Any = None,
        optimizer: Any = None,
        loss: Any = None,
        recompute: bool = False,
    ) -> Self:
        """Continue exactly where `save` was called. The file names no code, so pass your own again.

        recompute: apply a changed `loss` to the draws so far.
        """
        saved = read_state(Path(path), OPTIMIZER)
        loaded = cls._restored(saved, {"method": method, "optimizer": optimizer, "loss": loss}, str(path))
        if loaded._study.loss_has_changed():
            if recompute:
                loaded._study.recompute()
            else:
                said = f"this loss gives other values than those in {path}, so old and new losses would mix."
                warnings.warn(f"{said} Pass the former one, or recompute=True.", UserWarning, stacklevel=2)
        return loaded

    def __reduce__(self) -> tuple[Any, ...]:
        return self._restored, (self._study.saved(as_json=False), self._study.code, "this optimiser")

    @classmethod
    def _restored(cls, saved: dict[str, Any], code: dict[str, Any], origin: str) -> Self:
        """Pickles call it by this name."""
        optimizer = cls.__new__(cls)
        if ByHand.is_of_todays_format(saved):
            optimizer._study = ByHand.restored(saved, code, origin)
        else:
            from zobench.compat.optimizers import restored

            optimizer._study = restored(saved, code, origin)
        return optimizer


def _covariates(given: Any, names: Sequence[str]) -> dict[str, Any]:
    if given is None or isinstance(given, Mapping | pd.DataFrame):
        return {} if given is None else {str(name): values for name, values in given.items()}
    columns = np.asarray(given, object).reshape(len(np.atleast_1d(given)), -1).T
    names = names if len(names) == len(columns) else [f"covariate{j + 1}" for j in range(len(columns))]
    return dict(zip(names, columns, strict=True))


def _notes(notes: Any, count: int) -> Notes:
    """The cells of each row. One value stands for all rows."""
    if notes is None:
        return [{}] * count
    columns = notes if isinstance(notes, Mapping | pd.DataFrame) else {"note": notes}
    cells = {
        str(name): [values] * count if np.ndim(values) == 0 else list(values)
        for name, values in columns.items()
    }
    if any(len(values) != count for values in cells.values()):
        raise InputError(f"each column of notes must have one value, or one for each of the {count} rows.")
    return [
        {name: "" if pd.isna(values[i]) else str(values[i]) for name, values in cells.items()}
        for i in range(count)
    ]
