"""`zobench.Optimizer`, which asks for points and is told what was observed there."""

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
    """An optimiser for samples that you take yourself: `ask` it for points, try them, and `tell` it the losses.

    Parameters
    ----------
    x0 : array_like, (d,)
        The start. A pandas Series also names the coordinates, so that other labelled data is matched to them.
    budget : int, default 5000
        The most samples that it asks for.
    method : str, Estimator or Solver, default "auto"
        Any choice of the command line's `estimator`, such as "sph" or "cma", or a class or an instance of your own.
    seed : int, Generator or None, default 0
        The same seed gives the same run. With None or a generator, one is drawn, and the result names it.
    bounds : pair, sequence of pairs or scipy.optimize.Bounds, optional
        A (low, high) pair for each coordinate, or one for all. No point outside is ever tried.
    increment : float or sequence, optional
        Each xᵢ stays on x₀ᵢ plus multiples of it. Give one for all coordinates, or one each, with None for a
        continuous one.
    integrality : array_like of bool, optional
        Which coordinates are whole numbers, as in SciPy.
    constraints : str, scipy.optimize.LinearConstraint or a list of them, optional
        Linear constraints, such as "x1 + x2 <= 10".
    maximize : bool, default False
        Whether higher is better, as with profit. The result's figures keep your sign.
    on_failure : {"raise", "skip", "avoid"}, default "raise"
        What a missing or infinite loss means: an error, a lost measurement, or a point that is not allowed.
    loss : callable or object, optional
        f(x, xi), or an object with `loss` and perhaps `loss_gradient`. With it, `tell` takes the draws ξ.
    vectorized : bool, default False
        Whether `loss` takes n points and n draws at once, and returns n losses.
    batch : int, optional
        The number of points of each `ask`; the last may have fewer. By default the method chooses.
    live : bool, default False
        Whether the losses on the way count, as in a real shop. If so, x0 stays the answer until a gain is shown.
    period : int, optional
        The samples follow each other in time, with a cycle of this length: 7 for days.
    max_change : float, str or sequence, optional
        The most that a coordinate changes from one sample to the next: a number, or a share such as "10%".
    max_loss : float, optional
        A live trial ends at x0 once its measured cost passes this. By default it ends once it is clearly losing.
    covariates : list of str, optional
        The names of columns that move ξ but are not yours to set. `tell` may also bring new ones.
    max_time : float, optional
        The seconds after which it is `done`. Once saved and loaded, it has no such limit.
    options : dict, optional
        The `keywords` as a dict, as in SciPy.
    **keywords
        The keys of the method and of its update rule, such as `mu`, `N`, `step_size` and `hold`. `optimizer` chooses
        the update rule, by name or as an `UpdateRule`.

    Attributes
    ----------
    done : bool
        Whether the run is over.
    open_ids : ndarray of int, (n,)
        The ids of the points that `ask` gives.
    observations : DataFrame
        Every row so far.
    budget, bounds, batch
        These three can be set midway.

    See Also
    --------
    minimize : The same methods, for a function that zobench can call.

    Examples
    --------
    >>> import zobench
    >>> optimizer = zobench.Optimizer([1.0, 1.0], budget=2000)
    >>> while not optimizer.done:
    ...     points = optimizer.ask()
    ...     optimizer.tell(((points - 3) ** 2).sum(axis=1))
    >>> optimizer.result().x.round()
    array([3., 3.])
    """

    _deadline = np.inf  # on the clock of `time.monotonic`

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
        keywords = scipy_compat.merge_options(options, keywords)
        start, space, names = labels.start_and_space(x0, bounds, increment, integrality, constraints)
        keywords = labels.with_history(keywords, names)
        arguments = {"x0": start, "budget": keywords.pop("budget", budget), "method": method}
        if names:
            arguments["labels"] = {"x": names}
        arguments |= {
            "space": space,
            "seed": parse_seed(seed),
            "maximize": maximize,
            "on_failure": on_failure,
        }
        terms = {"batch": batch, "live": live, "period": period, "max_loss": max_loss}
        terms["max_change"] = labels.by_coordinate("max_change", max_change, names)
        arguments |= scipy_compat.unclaimed_arguments(method, keywords, **terms, covariates=covariates)
        self._study = AskTellStudy(arguments | {"vectorized": vectorized, "options": keywords}, loss)
        if max_time is not None:
            self._deadline = time.monotonic() + checks.number("max_time", max_time, above=0)

    def __setattr__(self, name: str, value: Any) -> None:
        """Refuse to set a public attribute that would have no effect."""
        is_of_a_subclass = type(self) is not Optimizer and not hasattr(Optimizer, name)
        if not (name in _SETTABLE or name.startswith("_") or is_of_a_subclass):
            raise AttributeError(
                f"setting {name} would have no effect. Only {', '.join(_SETTABLE)} can change midway; for anything "
                "else, start a new Optimizer."
            )
        super().__setattr__(name, value)

    @property
    def done(self) -> bool:
        """True if the budget or the time is spent, or the run has diverged, failed or ended as it was losing."""
        return self._study.done or (time.monotonic() > self._deadline and not len(self._study.waiting))

    @property
    def budget(self) -> int:
        """The most samples to ask for. It can be raised at any time, and a finished run then goes on."""
        return self._study.scheduler.terms.budget

    @budget.setter
    def budget(self, budget: int) -> None:
        """Raise the budget, so that a finished run goes on; a lower one is refused."""
        self._study.change(replace(self._study.scheduler.terms, budget=parse_budget(budget)))

    @property
    def bounds(self) -> tuple[tuple[float, float], ...] | None:
        """The (low, high) pair of each coordinate, or None if nothing limits x.

        They can be set at any time. Ask again afterwards: points outside the new ones are withdrawn.
        """
        space = self._study.scheduler.terms.space
        return None if space is None else tuple(zip(space.lower.tolist(), space.upper.tolist(), strict=True))

    @bounds.setter
    def bounds(self, bounds: Any) -> None:
        """Set new bounds, and withdraw or move the waiting points that lie outside them."""
        terms, x0 = self._study.scheduler.terms, self._study.task.x0
        bounds = labels.by_coordinate("bounds", bounds, self._study.arguments.get("labels", {}).get("x", ()))
        sides = parse_bounds(bounds, x0, holds_start=False)
        self._study.change(
            replace(terms, space=with_bounds(terms.space, x0, *sides, default_names(len(x0)), ""))
        )

    @property
    def batch(self) -> int | None:
        """The number of points of each `ask`, or None if the method chooses. It can be set at any time."""
        return self._study.scheduler.terms.batch

    @batch.setter
    def batch(self, batch: int | None) -> None:
        """Set the number of points of each later `ask`, or None to let the method choose."""
        self._study.change(replace(self._study.scheduler.terms, batch=parse_batch(batch)))

    @property
    def observations(self) -> pd.DataFrame:
        """A copy of the record: a row for each point that was asked for or added."""
        return pd.DataFrame(self._study.table(default_names(len(self._study.task.x0))))

    def _ask_rows(self) -> Array:
        """Return the indices of the rows that wait for a value, handing out a new round if none does; raise if the run
        is over.
        """
        if self._study.done:
            raise InputError("the run is over. Check `done` before asking or telling, and read `result()`.")
        return self._study.ask()

    def ask(self) -> Array:
        """Return the points to try. Each is given again until it is told.

        Returns
        -------
        ndarray, (n, d)
            Take one sample at each row. A point may occur in several rows.

        Raises
        ------
        ZobenchError
            If the run is over. Check `done` first.

        Examples
        --------
        >>> import zobench
        >>> optimizer = zobench.Optimizer([1.0, 1.0], batch=2)
        >>> optimizer.ask().shape
        (2, 2)
        """
        rows = self._ask_rows()
        return self._study.record["point"][rows]

    @property
    def open_ids(self) -> Array:
        """The ids of the points that `ask` gives, (n,), as in `observations`.

        Reading it asks for nothing. Between rounds, these are the ids that the next `ask` will hand out.
        """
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
        """Record what was observed at the points of `ask`. The method takes its step once it has all that it needs.

        Parameters
        ----------
        losses : array_like (n,), Series or dict, optional
            The loss at each point, in the order of `ask`. The keys of a dict, or an index called `id`, are ids.
            None, NaN or a masked value is a failed sample.
        ids : int or sequence of int, optional
            Some of `open_ids`, in any order, to tell only those. They must have been asked for.
        draws : sequence, optional
            The draw ξ that was observed at each point, in place of `losses`. It needs the optimiser's `loss`.
        points : array_like (n, d), optional
            The points that were really tried, if they differ from those that were asked for.
        notes : str, sequence, dict or DataFrame, optional
            A text for each row, or named columns to keep, such as a `date`. One value stands for all rows.
        covariates : dict, DataFrame or array_like (n, c), optional
            The values of what moves ξ but is not yours to set, such as the weather.
        on_failure : {"raise", "skip", "avoid"}, optional
            What a failed sample means in this call. By default the optimiser's own setting holds.

        Raises
        ------
        ZobenchError
            If the values do not fit the open rows, or if one has failed under "raise". Nothing is recorded then.

        Examples
        --------
        >>> import zobench
        >>> optimizer = zobench.Optimizer([1.0, 1.0], batch=2)
        >>> points = optimizer.ask()
        >>> optimizer.tell({2: 7.5})
        >>> optimizer.open_ids.tolist()
        [1]
        >>> optimizer.tell([8.0], notes="rain")
        >>> optimizer.observations.loss.tolist()
        [8.0, 7.5]
        """
        policy, study = on_failure and checks.choice("on_failure", on_failure, POLICIES), self._study
        named = ids_in(losses if draws is None else draws, len(study.record)) if ids is None else ids
        rows = self._ask_rows() if named is None else rows_of(named, len(study.record))
        if named is not None and len(closed := np.setdiff1d(rows, study.waiting)):
            raise InputError(
                f"id {closed[0] + 1} is not open: it was told or withdrawn. To change its value, call `correct`."
            )
        told = read_entries(study, rows, ids, losses, draws, points, notes, covariates)
        self._record_entries(rows, told, policy, told.covariates)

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
        """Replace the values, the points or the notes of rows that were told before.

        Parameters
        ----------
        ids : int or sequence of int
            The rows, by their `id` in `observations`.
        losses : array_like (n,), optional
            The new loss of each row. NaN withdraws a value.
        draws : sequence, optional
            The draw ξ that was observed at each point, in place of `losses`. It needs the optimiser's `loss`.
        points : array_like (n, d), optional
            The points that were really tried.
        notes : str, sequence, dict or DataFrame, optional
            A text for each row, or named columns to keep, such as a `date`. One value stands for all rows.
        covariates : dict, DataFrame or array_like (n, c), optional
            The values of what moves ξ but is not yours to set, such as the weather.

        Examples
        --------
        >>> import zobench
        >>> optimizer = zobench.Optimizer([1.0, 1.0], batch=2)
        >>> points = optimizer.ask()
        >>> optimizer.tell([8.0, 75.0])
        >>> optimizer.correct([2], [7.5])
        >>> optimizer.observations.loss.tolist()
        [8.0, 7.5]
        """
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
        self._record_entries(rows, told, None)

    def add(
        self,
        points: ArrayLike,
        losses: Any = None,
        *,
        draws: Any = None,
        notes: Any = None,
        covariates: Any = None,
    ) -> None:
        """Record observations that were not asked for. They do not count against the budget.

        Parameters
        ----------
        points : array_like (n, d)
            Where they were made.
        losses : array_like (n,), optional
            The loss at each point.
        draws : sequence, optional
            The draw ξ that was observed at each point, in place of `losses`. It needs the optimiser's `loss`.
        notes : str, sequence, dict or DataFrame, optional
            A text for each row, or named columns to keep, such as a `date`. One value stands for all rows.
        covariates : dict, DataFrame or array_like (n, c), optional
            The values of what moves ξ but is not yours to set, such as the weather.

        Examples
        --------
        >>> import zobench
        >>> optimizer = zobench.Optimizer([1.0, 1.0], batch=2)
        >>> optimizer.add([[2.0, 2.5]], [1.25])
        >>> optimizer.observations[["x1", "x2", "loss"]]
            x1   x2  loss
        0  2.0  2.5  1.25
        """
        study = self._study
        told = read_entries(study, None, None, losses, draws, points, notes, covariates)
        values, was_fitting = study.to_losses(told.points, told.losses, told.draws), study.fits_record
        rows = study.add(told.points, *values, notes=told.cells)
        study.arguments |= told.new_arguments
        self._warn_of_data(rows, was_fitting, stacklevel=3)

    def _record_entries(
        self, rows: Array, told: Entries, policy: str | None, covariates: Sequence[str] = ()
    ) -> None:
        """Record the `told` losses, draws, points and notes in `rows`, tell the method, and warn of likely typos.

        `policy` overrides `on_failure`.
        """
        study, was_fitting = self._study, self._study.fits_record
        losses, draws = told.losses, told.draws
        points, cells = told.points, told.cells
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
        study.arguments |= told.new_arguments
        study.update_calendar(covariates)
        self._warn_of_data(rows, was_fitting, stacklevel=4)

    def _warn_of_data(self, rows: Array, was_fitting: bool, stacklevel: int) -> None:
        """Warn of what looks wrong in these rows. `was_fitting` is what `fits_record` was before they came."""
        names = default_names(len(self._study.task.x0))
        wording = Wording(lambda row: f"id {row + 1}", names, (), "call `correct`", "set `bounds`")
        for remark in notices_about(self._study, rows, was_fitting, wording):
            if remark.is_warning:
                warnings.warn(remark.text, UserWarning, stacklevel)

    def result(self) -> Result:
        """Return a `Result` with the recommended point so far, its estimated loss and the trace.

        It may be called at any time.

        Returns
        -------
        Result

        Examples
        --------
        >>> import zobench
        >>> optimizer = zobench.Optimizer([1.0, 1.0], batch=2)
        >>> result = optimizer.result()
        >>> result.x.tolist(), result.nfev, result.success
        ([1.0, 1.0], 0, False)
        """
        return result_of(self._study, study_status.OUT_OF_TIME if self.done else None)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole state to a JSON file, for `load`. It may be called between `ask` and `tell`.

        Parameters
        ----------
        path : str or path
            The file. It is replaced atomically, so a crash leaves the earlier state.

        Examples
        --------
        >>> import zobench
        >>> optimizer = zobench.Optimizer([1.0, 1.0], batch=2)
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     optimizer.save(f"{folder}/state.json")
        """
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
        """Return the optimiser that `save` wrote, which goes on exactly where it was.

        The file holds no code, so pass any of your own again.

        Parameters
        ----------
        path : str or path
            The file.
        method : Estimator or Solver, optional
            Your own method, if it had one.
        optimizer : UpdateRule, optional
            Your own update rule, if it had one.
        loss : callable or object, optional
            The loss f(x, xi), if it had one.
        recompute : bool, default False
            Whether to apply a changed `loss` to the draws so far. Otherwise such a loss is refused.

        Returns
        -------
        Optimizer

        Examples
        --------
        >>> import zobench
        >>> optimizer = zobench.Optimizer([1.0, 1.0], batch=2)
        >>> points = optimizer.ask()
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     optimizer.save(f"{folder}/state.json")
        ...     loaded = zobench.Optimizer.load(f"{folder}/state.json")
        >>> loaded.ask().tolist() == points.tolist()
        True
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
        """Return the optimiser of a saved state of any format. Pickles call this method by name."""
        optimizer = cls.__new__(cls)
        if AskTellStudy.has_current_format(saved):
            optimizer._study = AskTellStudy.restore(saved, code, origin)
        else:
            from zobench.compat.optimizers import restore_study

            optimizer._study = restore_study(saved, code, origin)
        return optimizer
