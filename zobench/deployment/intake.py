"""What the lines of a filled sheet mean for a deployment's record."""

import shlex
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from zobench.core.arrays import Array
from zobench.deployment.field_study import FieldStudy
from zobench.deployment.sheet import Line, read_sheet
from zobench.errors import InputError
from zobench.optimizers.record import FREE, OK, STATUS_NAMES, WAITING, WITHDRAWN
from zobench.problems.datasets import Format
from zobench.study.ask_tell_study import OUR_NOTES, YOURS
from zobench.study.data_warnings import Wording, notices_about
from zobench.tables.cells import join_names
from zobench.tables.numerals import values_by_mark
from zobench.tables.sales.sold_out import SOLD_OUT

_SAME = 1e-9  # a spreadsheet keeps fewer digits


def _is_same(known: Array, told: Array) -> bool:
    return bool(np.allclose(known, told, _SAME, 0, equal_nan=True))


def _shows(text: str, value: str | float) -> bool:
    """Whether a cell is this value, as a spreadsheet may show it."""
    if isinstance(value, str):
        return text == value
    return any(abs(number - value) <= 0.005 * max(1, abs(value)) for number in values_by_mark(text).values())


def _rounding(points: Array) -> Array:
    """By how much each of these numbers (n, d) may have been rounded, to judge by the decimals that they show.

    A column with few of them may hold a cap such as 3.5, so there the whole sheet is the witness.
    """
    shown = np.nan_to_num(points)
    decimals = np.array([(shown.round(k) != shown).any(axis=0) for k in range(12)]).sum(axis=0)
    decimals = np.where(decimals < 2, decimals.max(), decimals)
    is_too_coarse = (decimals == 0) & (np.abs(shown) < 10)
    return np.maximum(np.where(is_too_coarse, 0, 0.5001 * 10.0**-decimals), 1e-7 * np.abs(shown))


class Receipt(NamedTuple):
    """What came of taking in a sheet."""

    messages: list[str]  # for the user, a line each
    has_changes: bool  # whether the messages count any row as new or changed


@dataclass
class Intake:
    """It changes nothing until `apply`, so a refused sheet leaves no trace."""

    deployment: FieldStudy
    file: Path
    corrects: bool
    told: dict[int, Line] = field(default_factory=dict)  # by row, each with its point as tried
    added: list[Line] = field(default_factory=list)
    empty: dict[int, Line] = field(default_factory=dict)
    notes: dict[int, dict[str, str]] = field(default_factory=dict)  # new ones
    passed: list[str] = field(default_factory=list)  # names each filled cell that the record will not hold
    content = b""
    is_blank = is_stale = False  # whether no line has a value, and whether none is of the open round

    def read(self, form: Format) -> "Intake":
        deployment, covariates = self.deployment, self.deployment.study.task.world.covariates
        lines, self.passed, self.content = read_sheet(
            self.file, form, deployment.names, deployment.columns, covariates, is_partial=self.corrects
        )
        self.is_blank = all(line.is_blank.all() for line in lines)
        rows = [None if line.id.casefold() in ("", "new") else self._row(line) for line in lines]
        self._drop_our_cells(rows, lines)
        asked = [(row, line) for row, line in zip(rows, lines, strict=True) if row is not None]
        by_row: dict[int, Line] = {}
        for row, line in self._with_moves_alone(asked):
            by_row[row] = self._joined(by_row[row], line) if row in by_row else line
        for row, line in by_row.items():
            self._take(row, line)
        added = (line for row, line in zip(rows, lines, strict=True) if row is None)
        self._match_added([self._with_marks(line, "") for line in added], set(by_row))
        self.is_stale = not by_row.keys() & set(deployment.study.waiting)
        return self

    def _drop_our_cells(self, rows: list[int | None], lines: list[Line]) -> None:
        """In a copy of observations.csv, what zobench wrote is no note."""
        computed = self.deployment.computed()
        status = next(name for name in computed if name.startswith("status"))
        is_ours = any(
            row is not None
            and _shows(line.notes.get("round", ""), computed["round"][row])
            and line.notes.get(status, "ok") in STATUS_NAMES  # the first release wrote none
            for row, line in zip(rows, lines, strict=True)
        )
        changed = []
        for row, line in zip(rows, lines, strict=True):
            for name, text in list(line.notes.items()):
                if is_ours and (name in computed or (name == "note" and text in OUR_NOTES)):
                    del line.notes[name]
                    if name in computed and not (row is not None and _shows(text, computed[name][row])):
                        changed.append(f"{name} {text!r} in row {line.number}")
            for name in [name for name in line.notes if name.endswith(YOURS)]:
                line.notes[name.removesuffix(YOURS)] = line.notes.pop(name)
        if changed:
            self.passed.append(
                f"Cells passed over, as zobench fills in their columns: {join_names(changed)}."
            )

    def _with_moves_alone(self, asked: list[tuple[int, Line]]) -> Iterator[tuple[int, Line]]:
        """A coordinate becomes NaN where it is as the record has it, or only rounded."""
        record, space = self.deployment.study.record, self.deployment.study.scheduler.terms.space
        known = record["point"][[row for row, _ in asked]]
        points = np.reshape([line.point for _, line in asked], known.shape)
        differs = np.abs(points - known) > 1e-7 * np.abs(known)
        rounding = _rounding(points)
        if space:  # another allowed point is never a rounded one
            rounding = np.where(space.stepped, np.minimum(rounding, space.increment / 2), rounding)
        is_moved = differs & ((np.abs(points - known) > rounding) | (self.corrects and differs.sum() == 1))
        if self.corrects and (is_rounded := differs & ~is_moved).any():
            pairs = [f"{a:g} for {b:g}" for a, b in zip(points[is_rounded], known[is_rounded], strict=True)]
            self.passed.append(
                f"Taken as rounded, unless you correct them one at a time: {join_names(pairs)}."
            )
        for i, (row, line) in enumerate(asked):
            is_unfilled = line.is_blank.all() and not (self.corrects and self.is_blank)
            if is_unfilled and record["status"][row] != WAITING:  # it may have been told from another copy
                is_moved[i] &= np.abs(line.point - record["asked"][row]) > rounding[i]
            yield row, line._replace(point=np.where(is_moved[i], line.point, np.nan))

    def _joined(self, earlier: Line, line: Line) -> Line:
        in_both, notes = ~earlier.is_blank & ~line.is_blank, earlier.notes | line.notes
        if (
            not _is_same(earlier.values[in_both], line.values[in_both])
            or (np.abs(earlier.point - line.point) > 0).any()
            or notes != line.notes | earlier.notes
        ):
            raise self._fault(
                line, f"{line.id} is in row {earlier.number} too, with other entries. Keep one."
            )
        point, values = np.fmax(earlier.point, line.point), np.fmax(earlier.values, line.values)
        is_blank, sold_out = earlier.is_blank & line.is_blank, earlier.sold_out | line.sold_out
        return Line(line.number, line.id, point, values, is_blank, sold_out, notes)

    def _with_marks(self, line: Line, known: str) -> Line:
        """Marks such as 40+ join the note "sold out". A correction without the mark takes it back."""
        names = np.array(self.deployment.columns)
        taken_back = names[~line.is_blank].tolist() if self.corrects and SOLD_OUT not in line.notes else []
        words = [
            word for word in line.notes.get(SOLD_OUT, known).split(", ") if word not in ("", *taken_back)
        ]
        words += [name for name in names[line.sold_out].tolist() if name not in words]
        text = ", ".join(words) or (known and "no")
        return line._replace(notes=line.notes | {SOLD_OUT: text}) if text else line

    def _fault(self, line: Line, message: str) -> InputError:
        return InputError(f"{self.file}, row {line.number}: {message}")

    def _row(self, line: Line) -> int:
        deployment, (tag, _, number) = self.deployment, line.id.casefold().partition("-")
        if tag != deployment.tag or not (
            number.isdecimal() and 0 < int(number) <= len(deployment.study.record)
        ):
            raise self._fault(
                line,
                f"{line.id!r} is not a point of {deployment.folder}, whose ids begin with {deployment.tag}-. Is it "
                "the sheet of another deployment? A row that was not asked for needs no id.",
            )
        return int(number) - 1

    def _values(self, row: int) -> Array:
        study = self.deployment.study
        draw = study.record.draws[row]
        if not self.deployment.draws:
            return study.task.sign * study.record["loss"][[row]]
        return np.full(len(self.deployment.draws), np.nan) if draw is None else draw

    def _take(self, row: int, line: Line) -> None:
        """An empty cell leaves what the record has."""
        record, known = self.deployment.study.record, self._values(row)
        status, noted = record["status"][row], record.notes.get(row, {})
        line = self._with_marks(line, noted.get(SOLD_OUT, ""))._replace(
            point=np.where(np.isnan(line.point), record["point"][row], line.point),
            values=np.where(line.is_blank, known, line.values),
        )
        if notes := {name: text for name, text in line.notes.items() if noted.get(name) != text}:
            self.notes[row] = notes
        is_in_place, is_known = _is_same(record["point"][row], line.point), ~np.isnan(known)
        if status == WAITING:
            (self.empty if (line.is_blank & ~is_known).any() else self.told)[row] = line
        elif not (is_in_place and _is_same(known, line.values)):
            is_unasked = record["step"][row] == FREE and record["round"][row]  # withdrawn by new bounds
            is_closed = status == OK or (status == WITHDRAWN and not is_unasked)
            if not self.corrects and (is_closed or not _is_same(known[is_known], line.values[is_known])):
                raise self._conflict(row, line)
            self.told[row] = line

    def _conflict(self, row: int, line: Line) -> InputError:
        record = self.deployment.study.record
        values = ", ".join(f"{value:g}" for value in self._values(row)[:6])
        at = "" if _is_same(record["point"][row], line.point) else " at another point"
        was = "withdrawn" if record["status"][row] == WITHDRAWN else f"told as {values}{at}"
        is_over = record["round"][row] < record.rounds or not len(self.deployment.study.waiting)
        stale = f" If this sheet is stale, fill in {self.deployment.sheet}." if is_over else ""
        return self._fault(line, f"{line.id} was already {was}. To replace that, add --correct.{stale}")

    def _match_added(self, lines: list[Line], rows_in_sheet: set[int]) -> None:
        """A sheet that is told twice must not add its rows twice."""
        record, unmatched = self.deployment.study.record, []
        earlier = np.flatnonzero(record["round"] == 0)
        is_free = ~np.isin(earlier, list(rows_in_sheet))

        def at_its_point(line: Line) -> list[int]:
            places = np.flatnonzero(
                is_free & np.isclose(record["point"][earlier], line.point, _SAME, 0).all(axis=1)
            )
            return [i for i in places if line.notes.items() <= record.notes.get(earlier[i], {}).items()]

        for line in lines:
            for i in at_its_point(line):
                known, is_withdrawn = self._values(earlier[i]), record["status"][earlier[i]] == WITHDRAWN
                in_both = ~np.isnan(known) & ~line.is_blank
                if is_withdrawn:
                    self.passed.append(
                        f"Row {line.number} is passed over, as it was added and then withdrawn."
                    )
                elif _is_same(known[in_both], line.values[in_both]):
                    self._take(int(earlier[i]), line)
                else:
                    continue
                is_free[i] = False
                break
            else:
                unmatched.append(line)
        absent = [row for row in self.deployment.study.waiting if row not in rows_in_sheet]
        is_retold = len(unmatched) < len(lines) or (record["status"][list(rows_in_sheet)] != WAITING).any()
        for line in unmatched:
            if self.corrects and len(places := at_its_point(line)) == 1:
                is_free[places] = False
                self._take(int(earlier[places[0]]), line)
            elif not line.id and np.isclose(record["point"][absent], line.point, 2e-3, 0).all(axis=1).any():
                cure = "Copy its id from ask.csv; if it is a further observation, write new as its id."
                raise self._fault(line, f"the id is missing, and this point is still asked for. {cure}")
            elif not line.id and (is_free.any() if self.corrects else is_retold and at_its_point(line)):
                cure = "Give it its id from observations.csv and add --correct, or write new as its id."
                raise self._fault(
                    line, f"this may be a changed row that was added before, or a new one. {cure}"
                )
            elif np.isnan(line.values).all():
                self.passed.append(f"Row {line.number} is passed over, as it has no figure.")
            else:
                self.added.append(line)

    @property
    def has_news(self) -> bool:
        points = self.deployment.study.record["point"]
        is_moved = any((line.point != points[row]).any() for row, line in self.empty.items())
        is_begun = any(not _is_same(self._values(row), line.values) for row, line in self.empty.items())
        return bool(self.told or self.added or self.notes or is_moved or is_begun)

    def apply(self) -> Receipt:
        """Gives what there is to say."""
        deployment, study = self.deployment, self.deployment.study
        rows, was_fitting = np.array(list(self.told), int), study.fits_record
        had_value, was_waiting = (study.record["status"][rows] == status for status in (OK, WAITING))
        study.annotate(np.array(list(self.notes), int), list(self.notes.values()), revises=not self.told)
        for row, line in self.empty.items():  # if the rest never comes, these cells still count
            if deployment.draws and not np.isnan(line.values).all():
                study.record.draws[row] = line.values
        if self.empty:
            study.place(np.array(list(self.empty)), np.array([line.point for line in self.empty.values()]))
        added = rows[:0]
        if self.added:  # first, so that the step which this sheet completes can use them
            points = np.array([line.point for line in self.added])
            losses, draws = deployment.evaluated(points, np.array([line.values for line in self.added]))
            added = study.add(points, losses, draws, notes=[line.notes for line in self.added])
        if self.told:
            points = np.array([line.point for line in self.told.values()])
            values = np.array([line.values for line in self.told.values()])
            is_lost = np.isnan(values).any(axis=1) & np.isin(rows, study.waiting)
            lost = [self.told[row] for row in rows[is_lost]]
            cause = self._fault(lost[0], f"{lost[0].id} has no value. Fill it in.") if lost else None
            study.tell(rows, *deployment.evaluated(points, values), points, cause=cause)
        study.update_calendar()
        came_back = [*deployment.empty, *(() if self.is_blank else self.empty)]  # a blank sheet is a plan
        deployment.empty = [row for row in study.waiting.tolist() if row in came_back]
        has_value = study.record["status"][rows] == OK
        counts = {
            "new observations": (has_value & ~had_value).sum(),
            "lost": (~has_value & was_waiting).sum(),
            "added": len(added),
            "corrected": ((has_value == had_value) & ~was_waiting).sum(),
            "withdrawn": (~has_value & had_value).sum(),
            "with new dates, covariates or notes": len(self.notes.keys() - self.told.keys()),
        }
        said = ", ".join(f"{count} {what}" for what, count in counts.items() if count) or "nothing new"
        command = shlex.join(["zobench", "tell", str(deployment.folder), str(self.file), "--correct"])
        bounds = (
            f"run `zobench ask {shlex.quote(str(deployment.folder))}` with problem.lower= or problem.upper="
        )
        wording = Wording(
            deployment.id_of, deployment.names, deployment.draws, f"mend it and run `{command}`", bounds
        )
        found = notices_about(study, np.r_[rows, added], was_fitting, wording)
        messages = [
            f"{self.file}: {said}.",
            *self.passed,
            *([deployment.keep_copy(self.file, self.content)] if self.passed else []),
            *("warning: " * remark.is_warning + remark.text for remark in found),
        ]
        return Receipt(messages, has_changes=any(counts.values()))
