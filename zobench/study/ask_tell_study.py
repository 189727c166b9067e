"""A study whose samples people take. `Optimizer` and the sheets of `zobench ask` share it."""

import copy
import json
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np

from zobench.core import checks
from zobench.core.arrays import Array, default_names
from zobench.core.live_settings import WEEK, make_live_settings
from zobench.core.method import KnownFunctions, PhasedMethod
from zobench.core.problem import ProblemSummary
from zobench.core.saving import pack, unpack
from zobench.errors import InputError
from zobench.optimizers.record import FREE, OK, WAITING, Record
from zobench.study.choice import choose
from zobench.study.files import to_json_data
from zobench.study.notes import read_notes
from zobench.study.record_table import record_table
from zobench.study.snapshot import Snapshot
from zobench.study.study import Change, Notes, Study
from zobench.study.task import POLICIES, Task, parse_batch, parse_budget, parse_space, parse_start
from zobench.study.told import KnownLoss, parse_numbers

_VERSION = 5  # of what `state_to_save` returns, which pickles hold too
_CHECKED_LOSSES = 200  # the most rows that are computed again, to see whether the loss has changed


class AskTellStudy(Study):
    """A study that is told its samples by hand, and that can be corrected, saved and restored."""

    told_by_hand = True
    arguments: dict[str, Any]
    draw_names: Sequence[str] = ()  # where the user has named the entries of ξ
    doubts: Sequence[str] = ()  # of the notes that were read last

    def __init__(self, arguments: dict[str, Any], loss: Any = None) -> None:
        """Start a study from the arguments of `Optimizer`, with the method's keys under "options".

        A packed `Space` under "space" takes the place of the bounds. `loss` is the user's f(x, ξ), if it is known.
        """
        task, method, options = _task_from(arguments), arguments["method"], arguments["options"]
        start, space = task.x0, task.space
        choice = choose(
            method,
            options,
            ProblemSummary(default_names(len(start)), (), start, space, task.live_settings.covariates),
        )
        self.loss = (
            None if loss is None else KnownLoss(loss, arguments.get("vectorized", False), task.maximize)
        )
        known = self.loss.known if self.loss else KnownFunctions()
        choice.spec.check_offers(list(vars(known)), {"loss": "Pass loss=f to Optimizer"})
        self.name = choice.spec.name
        self.arguments = arguments | {
            "x0": start,
            "budget": task.budget,
            "batch": task.batch,
            "method": method if isinstance(method, str) else None,
            "space": pack(task.space),
            "options": choice.options,
        }
        # What a file cannot hold, and must be given again.
        code = {"method": method, "optimizer": options.get("optimizer"), "loss": loss}
        self.code = {key: value for key, value in code.items() if not isinstance(value, str | None)}
        super().__init__(task, choice.spec, *choice.scales, known)
        if isinstance(self.plan.method, PhasedMethod) and (task.batch or 0) >= task.budget:
            raise InputError(
                f"a batch of {task.batch} would spend the budget at x0. Lower it, or raise the budget."
            )

    def to_losses(self, points: Array, losses: Any, draws: Any) -> tuple[Array, list[Any] | None]:
        """Return the losses to minimise and the draws: f at the `draws` if given, or else the user's `losses`
        and None.
        """
        if draws is None:
            return self.task.sign * parse_numbers("losses", losses, (len(points),)), None
        if self.loss is None:
            raise InputError("draws need the loss function. Pass loss= to Optimizer, or tell the losses.")
        return self.loss.evaluate(points, draws)

    def annotate(self, rows: Array, notes: Notes, revises: bool = False) -> None:
        """Add notes to rows, and read all dates, covariates and sold-out products anew.

        Pass `revises` if nothing else is told of these rows, so that a model takes in the notes here.
        """
        super().annotate(rows, notes)
        self.doubts = read_notes(self.record, self.task.live_settings.covariates, self.draw_names)
        model_reads_notes = self.fits_record and self.task.live_settings.has_time
        if revises and model_reads_notes and (self.record["status"][rows] != WAITING).any():
            self.revise()

    def revise(self) -> None:
        """Log a correction in `changes`, and have the method take in the earlier rows of the record again."""
        self.changes.append(Change(self.scheduler.step, self.scheduler.terms, revises=True))
        self._advance()

    def update_calendar(self, covariates: Sequence[str] = ()) -> None:
        """Add new covariates, and a weekly period if rows have dates, to the task; this may restart the method.

        Only `response` heeds them, and only between rounds. If it had no calendar, it begins anew with the model for
        one.
        """
        live_settings = self.task.live_settings
        period = live_settings.period or (WEEK if np.isfinite(self.record["day"]).any() else None)
        wanted = live_settings._replace(
            period=period, covariates=list(dict.fromkeys([*live_settings.covariates, *covariates]))
        )
        method = self.plan.method
        is_modelling_draws = method.needs and isinstance(method, PhasedMethod) and self.fits_record
        if wanted == live_settings or not is_modelling_draws or len(self.waiting):
            return
        run = self.scheduler.run
        if not live_settings.has_time and run.budget - run.spent < method.least_budget(run.x0.shape[1]):
            return
        restart_point = self.scheduler.restart_point()
        self.task = replace(self.task, live_settings=wanted)
        self.arguments |= {"period": period, "covariates": wanted.covariates}
        self.annotate(self.round[:0], [])  # reads all notes anew
        if live_settings.has_time:
            run.live_settings = wanted
            self.changes.append(
                Change(self.scheduler.step, self.scheduler.terms, revises=True, asks_anew=True)
            )
            self._advance()
        else:
            self.make_plan()
            self.restart(restart_point)

    def _rows_with_draws(self) -> Array:
        """Return the indices of the rows that have both a valid loss and a draw."""
        is_drawn = np.array([draw is not None for draw in self.record.draws], bool)
        return np.flatnonzero((self.record["status"] == OK) & is_drawn)

    def _losses_from_draws(self, rows: Array) -> tuple[Array, list[Any] | None]:
        """Return the losses that the current f gives for the recorded points and draws of `rows`, and those draws."""
        return self.to_losses(self.record["point"][rows], None, [self.record.draws[row] for row in rows])

    def loss_has_changed(self) -> bool:
        """True if f now gives other values than those recorded. A random f cannot be judged."""
        rows = self._rows_with_draws()
        rows = rows[:: 1 + len(rows) // _CHECKED_LOSSES]
        if self.loss is None or not len(rows):
            return False
        then, now = self.record["loss"][rows], self._losses_from_draws(rows)[0]
        is_same = np.allclose(now, then, 1e-9, 1e-9 * np.abs(then).max())
        return not is_same and bool((now == self._losses_from_draws(rows)[0]).all())

    def recompute_losses(self) -> None:
        """Replace the loss of every valid row that has a draw by what the current f gives, and tell the method."""
        if len(rows := self._rows_with_draws()):
            self.tell(rows, *self._losses_from_draws(rows))

    def table(self, names: Sequence[str], draw_names: Sequence[str] | None = None) -> dict[str, Any]:
        """Return the record's columns as a user reads them. `names` are those of the coordinates."""
        return record_table(self, names, draw_names)

    def state_to_save(self, as_json: bool = True) -> dict[str, Any]:
        """Return all that `restore` needs. With `as_json`, draws that JSON cannot hold are left out."""
        record = self.record.to_dict()
        if as_json and self.loss:
            record["draws"] = [_data_or_none(draw) for draw in record["draws"]]
            record["replaced"] = [
                (row, [*cells, _data_or_none(draw)]) for row, (*cells, draw) in record["replaced"]
            ]
        progress = {"changes": self.changes, "base": self.base, "outline": self.scheduler.restart_point()}
        return {
            "version": _VERSION,
            "arguments": self.arguments,
            "name": self.name,
            "code": list(self.code),
            "record": record,
        } | pack(progress)

    @staticmethod
    def has_current_format(saved: dict[str, Any]) -> bool:
        """True if `restore` can read this state. Otherwise compat/optimizers.py must."""
        return saved.get("version") == _VERSION

    @classmethod
    def restore(cls, saved: dict[str, Any], code: dict[str, Any], origin: str) -> Self:
        """Return the study that was saved, ready to go on.

        `code` holds the user's method, update rule and loss, which no file does. `origin` names the file in messages.
        """
        study = cls.from_saved_arguments(saved, code, origin)
        study.resume_saved(saved)
        return study

    @classmethod
    def from_saved_arguments(cls, saved: dict[str, Any], code: dict[str, Any], origin: str) -> Self:
        """Return a new, empty study with the saved arguments; raise if `code` lacks a method, rule or loss
        that it had.
        """
        arguments = copy.deepcopy(saved["arguments"])
        implied = ["method"] if arguments["method"] is None else []  # in files that do not list their code
        for key in saved.get("code", implied):
            given = code.get(key)
            name = saved["name"] if key == "method" else arguments["options"].get(key)
            if given is None or (name and getattr(given, "__name__", type(given).__name__) != name):
                raise InputError(f"{origin} was saved with your own {name or key}. Pass it as {key}=.")
            if key == "method":
                arguments[key] = given
            elif key != "loss":
                arguments["options"][key] = given
        return cls(arguments, code["loss"] if "loss" in saved.get("code", ()) else None)

    def take_record(self, saved: dict[str, Any]) -> None:
        """Load the record, the changes and the latest round from `saved`, without telling the method."""
        self.record = Record.from_dict(copy.deepcopy(saved["record"]))
        self.changes = unpack(saved["changes"])
        is_latest = (self.record["round"] == self.record.rounds) & (self.record["step"] != FREE)
        self.round = np.flatnonzero(is_latest)

    def resume_saved(self, saved: dict[str, Any]) -> None:
        """Load the record from `saved`, and bring the method back to where it was when saved."""
        self.take_record(saved)
        self.resume(Snapshot.restore(saved["base"]), Snapshot.restore(saved["outline"]))


def _task_from(arguments: dict[str, Any]) -> Task:
    """Return the task that the arguments of `Optimizer` describe, or raise an InputError."""
    start = parse_start(arguments["x0"])
    space = unpack(arguments["space"]) if "space" in arguments else parse_space(arguments["bounds"], start)
    return Task(
        x0=start,
        space=space,
        budget=parse_budget(arguments["budget"]),
        seed=arguments["seed"],
        maximize=checks.flag("maximize", arguments.get("maximize", False)),
        on_failure=checks.choice("on_failure", arguments.get("on_failure", "raise"), POLICIES),
        batch=parse_batch(arguments.get("batch")),
        live_settings=make_live_settings(start, space, arguments),
        is_in_time=not arguments.get("keeps_order"),
        stored_at_step=arguments.get("stored_at_step"),
    )


def _data_or_none(draw: Any) -> Any:
    """Return the draw if JSON can hold it, and else None."""
    if not isinstance(draw, np.ndarray | float):
        try:
            json.dumps(to_json_data(draw), sort_keys=True)
        except TypeError:
            return None
    return draw
