"""What the lines of a filled sheet mean for a deployment's record."""

import shlex
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from zobench.core.arrays import Array
from zobench.deployment.field_study import FieldStudy
from zobench.deployment.sheet import SheetLine, read_sheet
from zobench.errors import InputError
from zobench.optimizers.record import FREE, OK, STATUS_NAMES, WAITING, WITHDRAWN
from zobench.problems.datasets import FileFormat
from zobench.study.data_warnings import Wording, notices_about
from zobench.study.record_table import OUR_NOTES, YOURS
from zobench.tables.cells import join_names
from zobench.tables.numerals import values_by_mark
from zobench.tables.sales.sold_out import SOLD_OUT

# Relative tolerances.
_SAME = 1e-9  # for a value, as a spreadsheet keeps fewer digits
_SAME_POINT = 1e-7  # for a coordinate, which may have passed through float32
_NEAR_POINT = 2e-3  # for a line without an id to be taken for a point that was asked for
_SHOWN = 0.005  # for a number that is shown with two decimals


def _is_same(known: Array, told: Array) -> bool:
    """True if the numbers agree to the digits that a spreadsheet keeps. NaN equals NaN."""
    return bool(np.allclose(known, told, _SAME, 0, equal_nan=True))


def _shows(text: str, value: str | float) -> bool:
    """True if a cell's `text` equals `value`, allowing for a spreadsheet's rounding and either decimal mark."""
    if isinstance(value, str):
        return text == value
    return any(abs(number - value) <= _SHOWN * max(1, abs(value)) for number in values_by_mark(text).values())


def _possible_rounding(points: Array) -> Array:
    """Return by how much each of these numbers (n, d) may have been rounded, to judge by their decimals.

    A column with few decimals may hold a cap such as 3.5, so there the most decimals of any column count.
    """
    shown = np.nan_to_num(points)
    decimals = np.array([(shown.round(k) != shown).any(axis=0) for k in range(12)]).sum(axis=0)
    decimals = np.where(decimals < 2, decimals.max(), decimals)
    is_too_coarse = (decimals == 0) & (np.abs(shown) < 10)
    return np.maximum(np.where(is_too_coarse, 0, 0.5001 * 10.0**-decimals), _SAME_POINT * np.abs(shown))


class Receipt(NamedTuple):
    """The result of taking in a filled sheet: the messages for the user, and whether any row is new or changed."""

    messages: list[str]  # for the user, a line each
    has_changes: bool  # whether the messages count any row as new or changed


@dataclass
class Intake:
    """Compares one filled sheet with the record, in `read`, and writes what is new into it, in `apply`.

    Nothing changes until `apply`, so a refused sheet leaves no trace.
    """

    deployment: FieldStudy
    file: Path
    corrects: bool  # whether it may replace values that were told before
    told: dict[int, SheetLine] = field(default_factory=dict)  # by row, each with its point as tried
    added: list[SheetLine] = field(default_factory=list)  # observations that nobody asked for
    empty: dict[int, SheetLine] = field(default_factory=dict)  # by row: open ones that still lack a value
    notes: dict[int, dict[str, str]] = field(default_factory=dict)  # by row: those that the record lacks
    skip_messages: list[str] = field(default_factory=list)  # of filled cells that the record will not hold
    content = b""
    is_blank = False  # True if no line has a value
    is_stale = False  # True if no line is of the open round

    def read(self, form: FileFormat) -> "Intake":
        """Read the file, sort its lines into results, unfilled lines and extra observations, and return this object.

        They go under `told`, `empty` and `added`. A line that contradicts the record is refused.
        """
        deployment, covariates = self.deployment, self.deployment.study.task.live_settings.covariates
        lines, self.skip_messages, self.content = read_sheet(
            self.file, form, deployment.names, deployment.columns, covariates, is_partial=self.corrects
        )
        self.is_blank = all(line.is_blank.all() for line in lines)
        rows = [None if line.id.casefold() in ("", "new") else self._row_of(line) for line in lines]
        self._drop_our_cells(rows, lines)
        asked = [(row, line) for row, line in zip(rows, lines, strict=True) if row is not None]
        by_row: dict[int, SheetLine] = {}
        for row, line in self._keep_changed_coordinates(asked):
            by_row[row] = self._join_lines(by_row[row], line) if row in by_row else line
        for row, line in by_row.items():
            self._classify(row, line)
        added = (line for row, line in zip(rows, lines, strict=True) if row is None)
        self._match_added([self._add_sold_out_marks(line, "") for line in added], set(by_row))
        self.is_stale = not by_row.keys() & set(deployment.study.waiting)
        return self

    def _drop_our_cells(self, rows: list[int | None], lines: list[SheetLine]) -> None:
        """Remove from the notes of `lines` the cells that zobench itself wrote, if the sheet is a copy of
        observations.csv.

        Any that the user has changed are named in `skip_messages`.
        """
        computed = self.deployment.computed_columns()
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
            self.skip_messages.append(
                f"Cells passed over, as zobench fills in their columns: {join_names(changed)}."
            )

    def _keep_changed_coordinates(
        self, asked: list[tuple[int, SheetLine]]
    ) -> Iterator[tuple[int, SheetLine]]:
        """Yield each pair (record's row, sheet's line), with NaN for every coordinate that the user has not changed.

        One that is only rounded counts as unchanged.
        """
        record, space = self.deployment.study.record, self.deployment.study.scheduler.terms.space
        known = record["point"][[row for row, _ in asked]]
        points = np.reshape([line.point for _, line in asked], known.shape)
        differs = np.abs(points - known) > _SAME_POINT * np.abs(known)
        rounding = _possible_rounding(points)
        if space:  # another allowed point is never a rounded one
            rounding = np.where(space.stepped, np.minimum(rounding, space.increment / 2), rounding)
        is_lone_correction = self.corrects and differs.sum() == 1
        is_moved = differs & ((np.abs(points - known) > rounding) | is_lone_correction)
        is_rounded = differs & ~is_moved
        if self.corrects and is_rounded.any():
            pairs = [f"{a:g} for {b:g}" for a, b in zip(points[is_rounded], known[is_rounded], strict=True)]
            self.skip_messages.append(
                f"Taken as rounded, unless you correct them one at a time: {join_names(pairs)}."
            )
        for i, (row, line) in enumerate(asked):
            is_unfilled = line.is_blank.all() and not (self.corrects and self.is_blank)
            if is_unfilled and record["status"][row] != WAITING:  # it may have been told from another copy
                is_moved[i] &= np.abs(line.point - record["asked"][row]) > rounding[i]
            yield row, line._replace(point=np.where(is_moved[i], line.point, np.nan))

    def _join_lines(self, earlier: SheetLine, line: SheetLine) -> SheetLine:
        """Return one line made of two with the same id. Refuse them if they disagree."""
        in_both, notes = ~earlier.is_blank & ~line.is_blank, earlier.notes | line.notes
        if (
            not _is_same(earlier.values[in_both], line.values[in_both])
            or (np.abs(earlier.point - line.point) > 0).any()
            or notes != line.notes | earlier.notes
        ):
            raise self._line_error(
                line, f"{line.id} is in row {earlier.number} too, with other entries. Keep one."
            )
        point, values = np.fmax(earlier.point, line.point), np.fmax(earlier.values, line.values)
        is_blank, sold_out = earlier.is_blank & line.is_blank, earlier.sold_out | line.sold_out
        return SheetLine(line.number, line.id, point, values, is_blank, sold_out, notes)

    def _add_sold_out_marks(self, line: SheetLine, known: str) -> SheetLine:
        """Return the line with a "sold out" note that lists the columns marked as in 40+, beside those already `known`.

        A correction without the mark takes it back.
        """
        names = np.array(self.deployment.columns)
        taken_back = names[~line.is_blank].tolist() if self.corrects and SOLD_OUT not in line.notes else []
        words = [
            word for word in line.notes.get(SOLD_OUT, known).split(", ") if word not in ("", *taken_back)
        ]
        words += [name for name in names[line.sold_out].tolist() if name not in words]
        text = ", ".join(words) or (known and "no")
        return line._replace(notes=line.notes | {SOLD_OUT: text}) if text else line

    def _line_error(self, line: SheetLine, message: str) -> InputError:
        """Return an error that names the file and the line."""
        return InputError(f"{self.file}, row {line.number}: {message}")

    def _row_of(self, line: SheetLine) -> int:
        """Return the record's row that the line's id names. Refuse an id that is not of this deployment."""
        deployment = self.deployment
        tag, _, number = line.id.casefold().partition("-")
        is_in_record = number.isdecimal() and 0 < int(number) <= len(deployment.study.record)
        if tag != deployment.tag or not is_in_record:
            raise self._line_error(
                line,
                f"{line.id!r} is not a point of {deployment.folder}, whose ids begin with {deployment.tag}-. Is it "
                "the sheet of another deployment? A row that was not asked for needs no id.",
            )
        return int(number) - 1

    def _recorded_values(self, row: int) -> Array:
        """Return what the record has for a row under the columns that the user fills, with NaN for what it lacks."""
        study = self.deployment.study
        draw = study.record.draws[row]
        if not self.deployment.draws:
            return study.task.sign * study.record["loss"][[row]]
        return np.full(len(self.deployment.draws), np.nan) if draw is None else draw

    def _classify(self, row: int, line: SheetLine) -> None:
        """Store what is new in a line for the record's `row`: as a result, as still unfilled, or as notes; or raise if
        it contradicts the record.

        Those go under `told`, `empty` and `notes`. An empty cell leaves what the record has. Another value is refused,
        unless the sheet is a correction.
        """
        record, known = self.deployment.study.record, self._recorded_values(row)
        status, noted = record["status"][row], record.notes.get(row, {})
        line = self._add_sold_out_marks(line, noted.get(SOLD_OUT, ""))._replace(
            point=np.where(np.isnan(line.point), record["point"][row], line.point),
            values=np.where(line.is_blank, known, line.values),
        )
        if notes := {name: text for name, text in line.notes.items() if noted.get(name) != text}:
            self.notes[row] = notes
        is_in_place, is_known = _is_same(record["point"][row], line.point), ~np.isnan(known)
        if status == WAITING:
            if (line.is_blank & ~is_known).any():
                self.empty[row] = line
            else:
                self.told[row] = line
        elif not (is_in_place and _is_same(known, line.values)):
            is_unasked = record["step"][row] == FREE and record["round"][row]  # withdrawn by new bounds
            is_closed = status == OK or (status == WITHDRAWN and not is_unasked)
            if not self.corrects and (is_closed or not _is_same(known[is_known], line.values[is_known])):
                raise self._conflict_error(row, line)
            self.told[row] = line

    def _conflict_error(self, row: int, line: SheetLine) -> InputError:
        """Return the error for a line that contradicts what the user reported earlier for its row."""
        record = self.deployment.study.record
        values = ", ".join(f"{value:g}" for value in self._recorded_values(row)[:6])
        at = "" if _is_same(record["point"][row], line.point) else " at another point"
        was = "withdrawn" if record["status"][row] == WITHDRAWN else f"told as {values}{at}"
        is_over = record["round"][row] < record.rounds or not len(self.deployment.study.waiting)
        stale = f" If this sheet is stale, fill in {self.deployment.sheet}." if is_over else ""
        return self._line_error(line, f"{line.id} was already {was}. To replace that, add --correct.{stale}")

    def _match_added(self, lines: list[SheetLine], rows_in_sheet: set[int]) -> None:
        """Match the lines without an id to extra observations that the record already has, and put the new ones in
        `added`.

        It raises if a line might be either, or might be a point that is still asked for. So a sheet that is told twice
        does not add its rows twice.
        """
        record, unmatched = self.deployment.study.record, []
        earlier = np.flatnonzero(record["round"] == 0)
        is_free = ~np.isin(earlier, list(rows_in_sheet))

        def at_its_point(line: SheetLine) -> list[int]:
            """Return the indices into `earlier` of the still unmatched extra observations with this line's point and
            notes.
            """
            places = np.flatnonzero(
                is_free & np.isclose(record["point"][earlier], line.point, _SAME, 0).all(axis=1)
            )
            return [i for i in places if line.notes.items() <= record.notes.get(earlier[i], {}).items()]

        for line in lines:
            for i in at_its_point(line):
                known = self._recorded_values(earlier[i])
                in_both = ~np.isnan(known) & ~line.is_blank
                if record["status"][earlier[i]] == WITHDRAWN:
                    self.skip_messages.append(
                        f"Row {line.number} is passed over, as it was added and then withdrawn."
                    )
                elif _is_same(known[in_both], line.values[in_both]):
                    self._classify(int(earlier[i]), line)
                else:
                    continue
                is_free[i] = False
                break
            else:
                unmatched.append(line)
        absent = [row for row in self.deployment.study.waiting if row not in rows_in_sheet]
        is_retold = len(unmatched) < len(lines) or (record["status"][list(rows_in_sheet)] != WAITING).any()
        for line in unmatched:
            places = at_its_point(line)
            may_be_changed = is_free.any() if self.corrects else is_retold and places
            is_still_asked = np.isclose(record["point"][absent], line.point, _NEAR_POINT, 0).all(axis=1).any()
            if self.corrects and len(places) == 1:
                is_free[places] = False
                self._classify(int(earlier[places[0]]), line)
            elif not line.id and is_still_asked:
                hint = "Copy its id from ask.csv; if it is a further observation, write new as its id."
                raise self._line_error(line, f"the id is missing, and this point is still asked for. {hint}")
            elif not line.id and may_be_changed:
                hint = "Give it its id from observations.csv and add --correct, or write new as its id."
                raise self._line_error(
                    line, f"this may be a changed row that was added before, or a new one. {hint}"
                )
            elif np.isnan(line.values).all():
                self.skip_messages.append(f"Row {line.number} is passed over, as it has no figure.")
            else:
                self.added.append(line)

    @property
    def has_news(self) -> bool:
        """True if the sheet holds anything that the record lacks."""
        points = self.deployment.study.record["point"]
        is_moved = any((line.point != points[row]).any() for row, line in self.empty.items())
        is_begun = any(
            not _is_same(self._recorded_values(row), line.values) for row, line in self.empty.items()
        )
        return bool(self.told or self.added or self.notes or is_moved or is_begun)

    def apply(self) -> Receipt:
        """Write what was read into the record, and return a `Receipt` with the messages for the user.

        If any cells were passed over, it also saves a copy of the file.
        """
        deployment, study = self.deployment, self.deployment.study
        rows, was_fitting = np.array(list(self.told), int), study.fits_record
        had_value, was_waiting = (study.record["status"][rows] == status for status in (OK, WAITING))
        added = self._write_to_record(rows)
        has_value = study.record["status"][rows] == OK
        counts = {
            "new observations": (has_value & ~had_value).sum(),
            "lost": (~has_value & was_waiting).sum(),
            "added": len(added),
            "corrected": ((has_value == had_value) & ~was_waiting).sum(),
            "withdrawn": (~has_value & had_value).sum(),
            "with new dates, covariates or notes": len(self.notes.keys() - self.told.keys()),
        }
        tally = ", ".join(f"{count} {what}" for what, count in counts.items() if count) or "nothing new"
        command = shlex.join(["zobench", "tell", str(deployment.folder), str(self.file), "--correct"])
        bounds = (
            f"run `zobench ask {shlex.quote(str(deployment.folder))}` with problem.lower= or problem.upper="
        )
        wording = Wording(
            deployment.id_of, deployment.names, deployment.draws, f"mend it and run `{command}`", bounds
        )
        found = notices_about(study, np.r_[rows, added], was_fitting, wording)
        messages = [
            f"{self.file}: {tally}.",
            *self.skip_messages,
            *([deployment.keep_copy(self.file, self.content)] if self.skip_messages else []),
            *(f"warning: {remark.text}" if remark.is_warning else remark.text for remark in found),
        ]
        return Receipt(messages, has_changes=any(counts.values()))

    def _write_to_record(self, rows: Array) -> Array:
        """Write the sheet's notes, extra observations and results for `rows` into the record, and return the indices of
        the rows that this added.
        """
        deployment, study = self.deployment, self.deployment.study
        study.annotate(np.array(list(self.notes), int), list(self.notes.values()), revises=not self.told)
        for row, line in self.empty.items():  # if the rest never comes, these cells still count
            if deployment.draws and not np.isnan(line.values).all():
                study.record.draws[row] = line.values
        if self.empty:
            study.place(np.array(list(self.empty)), np.array([line.point for line in self.empty.values()]))
        added = rows[:0]
        if self.added:  # first, so that the step which this sheet completes can use them
            points = np.array([line.point for line in self.added])
            losses, draws = deployment.to_losses(points, np.array([line.values for line in self.added]))
            added = study.add(points, losses, draws, notes=[line.notes for line in self.added])
        if self.told:
            points = np.array([line.point for line in self.told.values()])
            values = np.array([line.values for line in self.told.values()])
            is_lost = np.isnan(values).any(axis=1) & np.isin(rows, study.waiting)
            lost = [self.told[row] for row in rows[is_lost]]
            cause = self._line_error(lost[0], f"{lost[0].id} has no value. Fill it in.") if lost else None
            study.tell(rows, *deployment.to_losses(points, values), points, cause=cause)
        study.update_calendar()
        came_back = [*deployment.empty, *(() if self.is_blank else self.empty)]  # a blank sheet is a plan
        deployment.empty = [row for row in study.waiting.tolist() if row in came_back]
        return added
