"""What the lines of a filled sheet mean for a deployment's record."""

import shlex
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from zobench.core.arrays import Array
from zobench.deployment.field_study import FieldStudy
from zobench.deployment.sheet import Line, read_sheet
from zobench.errors import InputError
from zobench.optimizers.record import FAILED, FREE, OK, WAITING, WITHDRAWN
from zobench.problems.datasets import Format
from zobench.study.remarks import Wording, remarks
from zobench.tables.sold_out import SOLD_OUT

_SAME = 1e-9  # a spreadsheet keeps fewer digits


def _is_same(known: Array, told: Array) -> bool:
    return bool(np.allclose(known, told, _SAME, 0, equal_nan=True))


def _rounding(points: Array) -> Array:
    """By how much each of these numbers (n, d) may have been rounded, to judge by the decimals that they show.

    A column with few of them may hold a cap such as 3.5, so there the whole sheet is the witness.
    """
    shown = np.nan_to_num(points)
    decimals = np.array([(shown.round(k) != shown).any(axis=0) for k in range(12)]).sum(axis=0)
    decimals = np.where(decimals < 2, decimals.max(), decimals)
    is_too_coarse = (decimals == 0) & (np.abs(shown) < 10)
    return np.maximum(np.where(is_too_coarse, 0, 0.5001 * 10.0**-decimals), 1e-7 * np.abs(shown))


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
    asides: list[str] = field(default_factory=list)  # what was passed over
    is_blank = is_stale = False  # whether no line has a value, and whether none is of the open round

    def read(self, form: Format) -> "Intake":
        deployment, record = self.deployment, self.deployment.study.record
        covariates = deployment.study.task.world.covariates
        lines, self.asides = read_sheet(self.file, form, deployment.names, deployment.columns, covariates)
        asked = [line for line in lines if line.id.casefold() not in ("", "new")]
        rows = [self._row(line) for line in asked]
        roundings = _rounding(np.array([line.point for line in asked or lines]))
        for row, line, rounding in zip(rows, asked, roundings, strict=False):
            known = record["point"][row]
            is_as_known = ~(np.abs(line.point - known) > rounding)  # or not given
            self._take(row, line._replace(point=np.where(is_as_known, known, line.point)))
        self._match_added([line for line in lines if line.id.casefold() in ("", "new")], set(rows))
        self.is_blank = all(line.is_empty and np.isnan(line.values).all() for line in lines)
        self.is_stale = not set(rows) & set(deployment.study.waiting)
        return self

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
        record, earlier = self.deployment.study.record, self.told.get(row)
        status, is_lost = record["status"][row], np.isnan(line.values).any()
        is_unmarked = not (line.is_empty or SOLD_OUT in line.notes)
        if is_unmarked and self.corrects and row in record.sold_out:
            line.notes[SOLD_OUT] = "no"
        known = record.notes.get(row, {})
        if notes := {name: text for name, text in line.notes.items() if known.get(name) != text}:
            self.notes[row] = self.notes.get(row, {}) | notes
        if line.is_empty:
            if status == WAITING and earlier is None:
                self.empty[row] = line
            return
        if earlier and not (_is_same(earlier.values, line.values) and _is_same(earlier.point, line.point)):
            raise self._fault(
                line, f"{line.id} is in row {earlier.number} too, with other figures. Keep one of them."
            )
        if status != WAITING:
            is_known = _is_same(self._values(row), line.values) and _is_same(record["point"][row], line.point)
            is_partly_new = status == FAILED and not (is_known or np.isnan(line.values).all())
            if (is_lost and status != OK and not is_partly_new) or (is_known and status == OK):
                return
            is_unasked = record["step"][row] == FREE and record["round"][row]  # withdrawn by new bounds
            if (status == OK or (status == WITHDRAWN and not is_unasked)) and not self.corrects:
                raise self._conflict(row, line)
        self.told[row] = line
        self.empty.pop(row, None)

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
            same = [
                i
                for i in at_its_point(line)
                if _is_same(self._values(earlier[i]), line.values)
                or record["status"][earlier[i]] == WITHDRAWN
            ]
            is_free[same[:1]] = False
            unmatched += [] if same else [line]
        absent = [row for row in self.deployment.study.waiting if row not in rows_in_sheet]
        is_retold = len(unmatched) < len(lines) or (record["status"][list(rows_in_sheet)] != WAITING).any()
        for line in unmatched:
            if self.corrects and len(places := at_its_point(line)) == 1:
                is_free[places] = False
                self.told[int(earlier[places[0]])] = line
            elif not line.id and np.isclose(record["point"][absent], line.point, 2e-3, 0).all(axis=1).any():
                cure = "Copy its id from ask.csv; if it is a further observation, write new as its id."
                raise self._fault(line, f"the id is missing, and this point is still asked for. {cure}")
            elif not line.id and (is_free.any() if self.corrects else is_retold and at_its_point(line)):
                cure = "Give it its id from observations.csv and add --correct, or write new as its id."
                raise self._fault(
                    line, f"this may be a changed row that was added before, or a new one. {cure}"
                )
            elif not np.isnan(line.values).any():
                self.added.append(line)

    @property
    def has_news(self) -> bool:
        points = self.deployment.study.record["point"]
        is_moved = any((line.point != points[row]).any() for row, line in self.empty.items())
        is_begun = any(not _is_same(self._values(row), line.values) for row, line in self.empty.items())
        return bool(self.told or self.added or self.notes or is_moved or is_begun)

    def apply(self) -> list[str]:
        """Gives what there is to say."""
        deployment, study = self.deployment, self.deployment.study
        rows, was_fitting = np.array(list(self.told), int), study.fits_record
        had_value = study.record["status"][rows] == OK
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
        study.heed_calendar()
        came_back = [*deployment.empty, *(() if self.is_blank else self.empty)]  # a blank sheet is a plan
        deployment.empty = [row for row in study.waiting.tolist() if row in came_back]
        has_value = study.record["status"][rows] == OK
        counts = {
            "new observations": (has_value & ~had_value).sum(),
            "lost": (~has_value & ~had_value).sum(),
            "added": len(added),
            "corrected": (has_value & had_value).sum(),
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
        found = remarks(study, np.r_[rows, added], was_fitting, wording)
        return [
            f"{self.file}: {said}.",
            *self.asides,
            *("warning: " * remark.is_warning + remark.text for remark in found),
        ]
