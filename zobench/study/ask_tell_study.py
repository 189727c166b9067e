"""A study whose samples people take: the door that `Optimizer` and the sheets of `zobench ask` share."""

import copy
import json
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np

from zobench.core import checks
from zobench.core.arrays import Array, default_names
from zobench.core.live_settings import WEEK, make_live_settings
from zobench.core.method import Known, Phased
from zobench.core.problem import Subject
from zobench.core.saving import pack, unpack
from zobench.errors import InputError
from zobench.optimizers.record import FREE, OK, STATUS_NAMES, WAITING, Record
from zobench.study.choice import choose
from zobench.study.files import to_json_data
from zobench.study.notes import read_notes
from zobench.study.snapshot import Snapshot
from zobench.study.study import Change, Notes, Study
from zobench.study.task import POLICIES, Task, parse_batch, parse_budget, parse_space, parse_start
from zobench.study.told import KnownLoss, parse_numbers

OUR_NOTES = LOST, TOO_LATE = "lost", "too late to be used"
YOURS = " (yours)"  # ends the heading of a user's column that is named like one of ours
_VERSION, _CHECKED_LOSSES = 5, 200  # of what `saved` gives, which pickles hold too


def our_heading(name: str, taken: Collection[str]) -> str:
    return f"{name} (zobench)" if name in taken else name


class AskTellStudy(Study):
    """`arguments` are those of `Optimizer`, with a `Space` for its bounds, and the method's keys under "options"."""

    told_by_hand = True
    arguments: dict[str, Any]
    draw_names: Sequence[str] = ()  # where the user has named the entries of ξ
    doubts: Sequence[str] = ()  # of the notes that were read last

    def __init__(self, arguments: dict[str, Any], loss: Any = None) -> None:
        start, method, options = parse_start(arguments["x0"]), arguments["method"], arguments["options"]
        space = (
            unpack(arguments["space"]) if "space" in arguments else parse_space(arguments["bounds"], start)
        )
        task = Task(
            start,
            space,
            parse_budget(arguments["budget"]),
            arguments["seed"],
            checks.flag("maximize", arguments.get("maximize", False)),
            checks.choice("on_failure", arguments.get("on_failure", "raise"), POLICIES),
            parse_batch(arguments.get("batch")),
            world=make_live_settings(start, space, arguments),
            is_in_time=not arguments.get("keeps_order"),
            stored_at_step=arguments.get("stored_at_step"),
        )
        choice = choose(
            method, options, Subject(default_names(len(start)), (), start, space, task.world.covariates)
        )
        self.loss = (
            None if loss is None else KnownLoss(loss, arguments.get("vectorized", False), task.maximize)
        )
        known = self.loss.known if self.loss else Known()
        choice.spec.check_offers(list(vars(known)), {"loss": "Pass loss=f to Optimizer"})
        self.name, self.arguments = choice.spec.name, arguments | {
            "x0": start,
            "budget": task.budget,
            "batch": task.batch,
            "method": method if isinstance(method, str) else None,
            "space": pack(task.space),
            "options": choice.options,
        }  # fmt: skip
        # What a file cannot hold, and must be given again.
        code = {"method": method, "optimizer": options.get("optimizer"), "loss": loss}
        self.code = {key: value for key, value in code.items() if not isinstance(value, str | None)}
        super().__init__(task, choice.spec, *choice.scales, known)
        if isinstance(self.plan.method, Phased) and (task.batch or 0) >= task.budget:
            raise InputError(
                f"a batch of {task.batch} would spend the budget at x0. Lower it, or raise the budget."
            )

    def to_losses(self, points: Array, losses: Any, draws: Any) -> tuple[Array, list[Any] | None]:
        """The losses to minimise, from the user's figures or from draws."""
        if draws is None:
            return self.task.sign * parse_numbers("losses", losses, (len(points),)), None
        if self.loss is None:
            raise InputError("draws need the loss function. Pass loss= to Optimizer, or tell the losses.")
        return self.loss.of(points, draws)

    def annotate(self, rows: Array, notes: Notes, revises: bool = False) -> None:
        """`revises`: nothing else is told of these rows, so a model must hear of it here."""
        super().annotate(rows, notes)
        self.doubts = read_notes(self.record, self.task.world.covariates, self.draw_names)
        if (
            revises
            and self.fits_record
            and self.task.world.has_time
            and (self.record["status"][rows] != WAITING).any()
        ):
            self.revise()

    def revise(self) -> None:
        """Have the method read the record anew."""
        self.changes.append(Change(self.scheduler.step, self.scheduler.terms, revises=True))
        self._advance()

    def update_calendar(self, covariates: Sequence[str] = ()) -> None:
        """Dates imply a week. They and new covariates can make `response` begin anew, with the model for them."""
        world = self.task.world
        period = world.period or (WEEK if np.isfinite(self.record["day"]).any() else None)
        wanted = world._replace(
            period=period, covariates=list(dict.fromkeys([*world.covariates, *covariates]))
        )
        method = self.plan.method
        if (
            wanted == world
            or not (method.needs and isinstance(method, Phased) and self.fits_record)
            or len(self.waiting)
        ):
            return
        run = self.scheduler.run
        if not world.has_time and run.budget - run.spent < method.least_budget(run.x0.shape[1]):
            return
        outline, self.task = self.scheduler.outline(), replace(self.task, world=wanted)
        self.arguments |= {"period": period, "covariates": wanted.covariates}
        self.annotate(self.round[:0], [])
        if world.has_time:
            run.world = wanted
            self.changes.append(
                Change(self.scheduler.step, self.scheduler.terms, revises=True, asks_anew=True)
            )
            self._advance()
        else:
            self.make_plan()
            self.restart(outline)

    def _rows_with_draws(self) -> Array:
        is_drawn = np.array([draw is not None for draw in self.record.draws], bool)
        return np.flatnonzero((self.record["status"] == OK) & is_drawn)

    def _computed(self, rows: Array) -> tuple[Array, list[Any] | None]:
        return self.to_losses(self.record["point"][rows], None, [self.record.draws[row] for row in rows])

    def loss_has_changed(self) -> bool:
        """Whether f now gives other values than those recorded. One that is random cannot be judged."""
        rows = self._rows_with_draws()
        rows = rows[:: 1 + len(rows) // _CHECKED_LOSSES]
        if self.loss is None or not len(rows):
            return False
        then, now = self.record["loss"][rows], self._computed(rows)[0]
        is_same = np.allclose(now, then, 1e-9, 1e-9 * np.abs(then).max())
        return not is_same and bool((now == self._computed(rows)[0]).all())

    def recompute_losses(self) -> None:
        if len(rows := self._rows_with_draws()):
            self.tell(rows, *self._computed(rows))

    def table(self, names: Sequence[str], draw_names: Sequence[str] | None = None) -> dict[str, Any]:
        """The record's columns as a user reads them."""
        record = self.record
        columns: dict[str, Any] = {"id": np.arange(1, len(record) + 1), "round": record["round"].copy()}
        columns |= zip(names, record["point"].T.copy(), strict=True)
        columns["loss"] = self.task.sign * record["loss"] + 0.0
        draws = [None if isinstance(d, np.ndarray | float) and np.isnan(d).all() else d for d in record.draws]
        sizes = {np.size(d) if isinstance(d, np.ndarray | float) else -1 for d in draws if d is not None}
        if draw_names is None and len(sizes) == 1 and min(sizes) > 0:
            draw_names = [f"xi{j + 1}" for j in range(min(sizes))]
        if draw_names:
            entries = [np.full(len(draw_names), np.nan) if d is None else np.ravel(d) for d in draws]
            columns |= zip(draw_names, np.reshape(entries, (-1, len(draw_names))).T, strict=True)
        elif sizes:
            columns["xi"] = draws
        notes = [record.notes.get(row, {}) for row in range(len(record))]
        columns["note"] = [cells.get("note") or self._remark(row) for row, cells in enumerate(notes)]
        taken = set(columns)
        columns[our_heading("status", taken)] = [STATUS_NAMES[status] for status in record["status"]]
        asked = np.where(record["round"][:, None] > 0, record["asked"], np.nan)
        columns |= zip((our_heading(f"asked_{name}", taken) for name in names), asked.T, strict=True)
        for name in dict.fromkeys(name for cells in notes for name in cells if name != "note"):
            columns[name + YOURS * (name in columns)] = [cells.get(name, "") for cells in notes]
        return columns

    def _remark(self, row: int) -> str:
        status, heard = self.record["status"][row], self.record.replaced.get(row)
        if STATUS_NAMES[status] == "failed":
            return LOST
        is_late = status == OK and heard and heard[0] not in (OK, WAITING) and not self.fits_record
        return TOO_LATE if is_late else ""

    def state_to_save(self, as_json: bool = True) -> dict[str, Any]:
        record = self.record.to_dict()
        if as_json and self.loss:
            record["draws"] = [draw if _is_data(draw) else None for draw in record["draws"]]
            record["replaced"] = [
                (row, [*was[:-1], was[-1] if _is_data(was[-1]) else None]) for row, was in record["replaced"]
            ]
        scheduler = {"changes": self.changes, "base": self.base, "outline": self.scheduler.outline()}
        return {
            "version": _VERSION,
            "arguments": self.arguments,
            "name": self.name,
            "code": list(self.code),
            "record": record,
        } | pack(scheduler)

    @staticmethod
    def has_current_format(saved: dict[str, Any]) -> bool:
        """Otherwise compat/optimizers.py must restore it."""
        return saved.get("version") == _VERSION

    @classmethod
    def restore(cls, saved: dict[str, Any], code: dict[str, Any], origin: str) -> Self:
        study = cls.from_saved_arguments(saved, code, origin)
        study.resume_saved(saved)
        return study

    @classmethod
    def from_saved_arguments(cls, saved: dict[str, Any], code: dict[str, Any], origin: str) -> Self:
        """With the saved arguments, and the user's code that they name."""
        arguments = copy.deepcopy(saved["arguments"])
        for key in saved.get("code", ["method"] if arguments["method"] is None else []):
            given, name = code.get(key), saved["name"] if key == "method" else arguments["options"].get(key)
            if given is None or (name and getattr(given, "__name__", type(given).__name__) != name):
                raise InputError(f"{origin} was saved with your own {name or key}. Pass it as {key}=.")
            if key != "loss":
                (arguments if key == "method" else arguments["options"])[key] = given
        return cls(arguments, code["loss"] if "loss" in saved.get("code", ()) else None)

    def take_record(self, saved: dict[str, Any]) -> None:
        self.record = Record.from_dict(copy.deepcopy(saved["record"]))
        self.changes = unpack(saved["changes"])
        is_latest = (self.record["round"] == self.record.rounds) & (self.record["step"] != FREE)
        self.round = np.flatnonzero(is_latest)

    def resume_saved(self, saved: dict[str, Any]) -> None:
        self.take_record(saved)
        self.resume(Snapshot.restore(saved["base"]), Snapshot.restore(saved["outline"]))


def _is_data(draw: Any) -> bool:
    try:
        return isinstance(draw, np.ndarray | float) or bool(json.dumps(to_json_data(draw), sort_keys=True))
    except TypeError:
        return False
