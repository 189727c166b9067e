"""`zobench.Optimizer`."""

import os
import time
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from zobench.api import labels, scipy_compat
from zobench.api.entries import Entries, ids_in, read_entries, rows_of
from zobench.api.result import Result, result_of
from zobench.core import checks
from zobench.core.arrays import Array, default_names
from zobench.errors import InputError
from zobench.optimizers.record import WAITING
from zobench.space.building import with_bounds
from zobench.study import study_status
from zobench.study.ask_tell_study import AskTellStudy
from zobench.study.choice import AnyMethod
from zobench.study.data_warnings import Wording, notices_about
from zobench.study.files import OPTIMIZER, read_state, write_state
from zobench.study.task import (
    POLICIES,
    parse_batch,
    parse_bounds,
    parse_budget,
    parse_seed,
)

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
    max_loss: a live trial ends at x0 once its measured cost passes this. By default it ends once it is clearly losing.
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
        max_loss: float | None = None,
        covariates: Any = None,
        max_time: float | None = None,
        options: dict[str, Any] | None = None,
        **keywords: Any,
    ) -> None:
        keywords = scipy_compat.as_ours(options, keywords)
        start, space, names = labels.start_and_space(x0, bounds, increment, integrality, constraints)
        keywords = labels.with_history(keywords, names)
        arguments = {"x0": start, "budget": keywords.pop("budget", budget), "method": method}
        arguments |= {"labels": {"x": names}} if names else {}
        arguments |= {
            "space": space,
            "seed": parse_seed(seed),
            "maximize": maximize,
            "on_failure": on_failure,
        }
        terms = {"batch": batch, "live": live, "period": period, "max_loss": max_loss}
        terms["max_change"] = labels.by_coordinate("max_change", max_change, names)
        arguments |= scipy_compat.unclaimed(method, keywords, **terms, covariates=covariates)
        self._study = AskTellStudy(arguments | {"vectorized": vectorized, "options": keywords}, loss)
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
        """Whether the budget or the time is spent, or the run has diverged, failed or ended as it was losing."""
        return self._study.done or (time.monotonic() > self._deadline and not len(self._study.waiting))

    @property
    def budget(self) -> int:
        """It can be raised at any time, and the run then goes on."""
        return self._study.scheduler.terms.budget

    @budget.setter
    def budget(self, budget: int) -> None:
        self._study.change(replace(self._study.scheduler.terms, budget=parse_budget(budget)))

    @property
    def bounds(self) -> tuple[tuple[float, float], ...] | None:
        """They can change at any time. Ask again afterwards: points outside the new ones are withdrawn."""
        space = self._study.scheduler.terms.space
        return None if space is None else tuple(zip(space.lower.tolist(), space.upper.tolist(), strict=True))

    @bounds.setter
    def bounds(self, bounds: Any) -> None:
        terms, x0 = self._study.scheduler.terms, self._study.task.x0
        bounds = labels.by_coordinate("bounds", bounds, self._study.arguments.get("labels", {}).get("x", ()))
        sides = parse_bounds(bounds, x0, holds_start=False)
        self._study.change(
            replace(terms, space=with_bounds(terms.space, x0, *sides, default_names(len(x0)), ""))
        )

    @property
    def batch(self) -> int | None:
        return self._study.scheduler.terms.batch

    @batch.setter
    def batch(self, batch: int | None) -> None:
        self._study.change(replace(self._study.scheduler.terms, batch=parse_batch(batch)))

    @property
    def observations(self) -> pd.DataFrame:
        """A copy of the record: a row for each point that was asked for or added."""
        return pd.DataFrame(self._study.table(default_names(len(self._study.task.x0))))

    def _waiting(self) -> Array:
        if self._study.done:
            raise InputError("the run is over. Check `done` before asking or telling, and read `result()`.")
        return self._study.ask()

    def ask(self) -> Array:
        """The points to try, (n, d), one sample each. Each is given again until it is told."""
        rows = self._waiting()
        return self._study.record["point"][rows]

    @property
    def open_ids(self) -> Array:
        """The ids of the points that `ask` gives, (n,), as in `observations`."""
        return self._study.rows_to_ask() + 1

    def tell(
        self,
        losses: Any = None,
        *,
        ids: Any = None,
        draws: Any = None,
        points: ArrayLike | None = None,
        notes: Any = None,
        covariates: Any = None,
        on_failure: str | None = None,
    ) -> None:
        """Take a loss for each point, in the order of `ask`; or a draw, if it has the loss function.

        None, NaN or a masked value is a failed sample. A refused call changes nothing.

        ids: some of `open_ids`, in any order, to tell only those. The keys of a dict of losses are ids too.
        points: those that were really tried, (n, d).
        notes: a text for each row, or a dict or a DataFrame of columns to keep, such as a `date`.
        covariates: a dict or a DataFrame of columns, or an array (n, c).
        """
        policy, study = on_failure and checks.choice("on_failure", on_failure, POLICIES), self._study
        named = ids_in(losses if draws is None else draws, len(study.record)) if ids is None else ids
        rows = self._waiting() if named is None else rows_of(named, len(study.record))
        for row in np.setdiff1d(rows, study.waiting) if named is not None else ():
            raise InputError(
                f"id {row + 1} is not open: it was told or withdrawn. To change its value, call `correct`."
            )
        told = read_entries(study, rows, ids, losses, draws, points, notes, covariates)
        self._enter(rows, told, policy, told.covariates)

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
        rows = rows_of(ids, len(record))
        told = read_entries(self._study, rows, ids, losses, draws, points, notes, covariates)
        if losses is None and draws is None:
            if (points is None and not any(told.cells)) or (record["status"][rows] == WAITING).any():
                raise InputError(
                    "correct needs the new losses, draws or points. To withdraw a value, pass NaN."
                )
            if points is None:
                self._study.annotate(rows, told.cells, revises=True)
                return
            draws = [record.draws[row] for row in rows] if self._study.loss else None
            told = told._replace(losses=self._study.task.sign * record["loss"][rows], draws=draws)
        self._enter(rows, told, None)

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
        told = read_entries(study, None, None, losses, draws, points, notes, covariates)
        values, was_fitting = study.to_losses(told.points, told.losses, told.draws), study.fits_record
        rows = study.add(told.points, *values, notes=told.cells)
        study.arguments |= told.learnt
        self._conclude(rows, was_fitting, 3)

    def _enter(self, rows: Array, told: Entries, policy: str | None, covariates: Sequence[str] = ()) -> None:
        study, was_fitting = self._study, self._study.fits_record
        losses, draws, points, cells, *_ = told
        tried = study.record["point"][rows] if points is None else points
        if study.loss and draws is None:
            draws = () if losses is None else losses
        values, drawn = study.to_losses(tried, losses, draws)
        failed = np.flatnonzero(~np.isfinite(values))[:1]
        causes = [
            f"loss {i} is {study.task.sign * values[i]} (id {rows[i] + 1}). Measure that point again and tell all anew."
            for i in failed
        ]
        study.tell(rows, values, drawn, points, on_failure=policy, cause=InputError(*causes), notes=cells)
        study.arguments |= told.learnt
        study.update_calendar(covariates)
        self._conclude(rows, was_fitting, 4)

    def _conclude(self, rows: Array, was_fitting: bool, stacklevel: int) -> None:
        names = default_names(len(self._study.task.x0))
        wording = Wording(lambda row: f"id {row + 1}", names, (), "call `correct`", "set `bounds`")
        for remark in notices_about(self._study, rows, was_fitting, wording):
            if remark.is_warning:
                warnings.warn(remark.text, UserWarning, stacklevel)

    def result(self) -> Result:
        """The best decision so far, with the trace."""
        return result_of(self._study, study_status.OUT_OF_TIME if self.done else None)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole state as JSON, atomically. It may be called between `ask` and `tell`."""
        write_state(Path(path), OPTIMIZER, self._study.state_to_save())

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

        recompute: apply a changed `loss` to the draws so far. Without it, such a loss is refused.
        """
        saved = read_state(Path(path), OPTIMIZER)
        loaded = cls._restored(saved, {"method": method, "optimizer": optimizer, "loss": loss}, str(path))
        if loaded._study.loss_has_changed():
            if not recompute:
                raise InputError(
                    f"this loss gives other values than those in {path}, so old and new losses would mix. "
                    "Pass the former one, or recompute=True."
                )
            loaded._study.recompute_losses()
        return loaded

    def __reduce__(self) -> tuple[Any, ...]:
        return self._restored, (self._study.state_to_save(as_json=False), self._study.code, "this optimiser")

    @classmethod
    def _restored(cls, saved: dict[str, Any], code: dict[str, Any], origin: str) -> Self:
        """Pickles call it by this name."""
        optimizer = cls.__new__(cls)
        if AskTellStudy.has_current_format(saved):
            optimizer._study = AskTellStudy.restore(saved, code, origin)
        else:
            from zobench.compat.optimizers import restored

            optimizer._study = restored(saved, code, origin)
        return optimizer
