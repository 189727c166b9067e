"""A deployment's folder. deployment.json holds everything, and the CSV files are written from it."""

import hashlib
import itertools
import json
import math
import os
import random
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from zobench.core.arrays import Array
from zobench.core.live_settings import LiveSettings
from zobench.errors import InputError
from zobench.optimizers.record import WAITING
from zobench.provenance.sources import locate
from zobench.store.files import csv_text, write_bytes, write_text
from zobench.store.folder import DEPLOYMENT, Folder
from zobench.store.labels import by_name
from zobench.store.outcome import Outcome, found_cells
from zobench.study import study_status
from zobench.study.ask_tell_study import AskTellStudy, our_heading
from zobench.study.data_warnings import Wording, doubts_about
from zobench.study.files import Kind, read_state, write_state

if TYPE_CHECKING:
    from zobench.config.setting import Setting

KIND = Kind("zobench deployment", 4, "a deployment")
_TAG_LETTERS = "bcdfghjklmnpqrstvwxz"  # no spreadsheet reads them as a date or a number


@dataclass
class FieldStudy:
    folder: Path
    study: AskTellStudy
    tag: str  # starts every id, so that another deployment's sheet is recognised
    overrides: list[str]
    row: dict[str, str]  # its settings, as in results.csv
    names: list[str]
    draws: list[str]
    code: dict[str, str]  # the user's own, by the argument of `Optimizer`
    code_folders: list[str]  # relative to the folder, so that both can move together
    ids: list[str] = field(default_factory=list)  # of the record's rows
    empty: list[int] = field(default_factory=list)  # the rows that came back without a value
    known_sheet: str = ""  # the checksum of ask.csv, as it was last written or told

    def __post_init__(self) -> None:
        self.study.draw_names = self.draws
        self.has_edited_observations = False  # while it has, `write` leaves that file alone

    @classmethod
    def started(cls, folder: Path, setting: "Setting", seed: int, overrides: list[str]) -> Self:
        problem: Any = setting.problem
        roles, places = (
            dict(zip(("method", "optimizer"), setting.parts[1:], strict=False)),
            setting.parts[0].template.folders,
        )
        code = {role: part.template.reference for role, part in roles.items() if part.template.is_users}
        code |= {"loss": problem.loss} if problem.loss else {}
        options = {role: part.template.suggested.get("like", part.name) for role, part in roles.items()}
        options |= {key: value for part in roles.values() for key, value in part.values.items()}
        options |= setting.method.estimator.options | {
            role: locate(role, name, places)() for role, name in code.items()
        }
        arguments = {"x0": problem.start, "budget": setting.budget, "seed": seed, "batch": problem.batch}
        arguments |= {
            "space": problem.space,
            "maximize": problem.maximize,
            "on_failure": problem.on_failure,
            "method": options.pop("method"),
        }
        arguments |= {key: getattr(problem, key) for key in LiveSettings._fields}
        loss = options.pop("loss", None)
        row = setting.columns | {"run_id": setting.run_id(seed), "seed": str(seed)}
        folders = [os.path.relpath(each, folder) for part in setting.parts for each in part.template.folders]
        return cls(
            folder,
            AskTellStudy(arguments | {"options": options}, loss),
            "".join(random.SystemRandom().choices(_TAG_LETTERS, k=5)),
            overrides,
            {name: cell for name, cell in row.items() if not name.startswith("evaluation.")},
            list(problem.coordinates),
            list(problem.draw_names),
            code,
            list(dict.fromkeys(folders)),
        )

    @classmethod
    def read(cls, folder: Path, recompute: bool) -> Self:
        saved = read_state(folder / DEPLOYMENT, KIND)
        places = [*(Path(os.path.normpath(folder / each)) for each in saved["code_folders"]), Path(), folder]
        code = {role: locate(role, name, places)() for role, name in saved["code"].items()}
        fields: dict[str, Any]
        if AskTellStudy.has_current_format(saved["optimizer"]):
            fields = {"study": AskTellStudy.restore(saved.pop("optimizer"), code, str(folder))} | saved
        else:
            from zobench.compat.optimizers import deployment_fields

            fields = deployment_fields(saved, code, str(folder))
        opened = cls(folder, **fields)
        if opened.observations.is_file():
            opened.has_edited_observations = opened.observations.read_bytes() != opened._observed().encode()
        if opened.study.loss_has_changed():
            if not recompute:
                raise InputError(
                    f"{opened.code['loss']} has changed: it now gives other losses for the rows that {folder} holds. "
                    "Add --recompute to apply it to all of them, or restore the file as it was."
                )
            opened.study.recompute_losses()
            print(f"The losses of all rows are recomputed with {opened.code['loss']}.")
        return opened

    @property
    def columns(self) -> list[str]:
        """Those that the user fills."""
        return self.draws or ["loss"]

    @property
    def sheet(self) -> Path:
        return self.folder / "ask.csv"

    @property
    def observations(self) -> Path:
        return self.folder / "observations.csv"

    def is_edited(self, file: Path) -> bool:
        """Whether the user has changed ask.csv or observations.csv since it was written or told."""
        if file == self.observations:
            return self.has_edited_observations
        return self.sheet_checksum() not in ("", self.known_sheet)

    def keep_copy(self, file: Path, content: bytes) -> str:
        """Under a name that no other copy has. Gives what there is to say."""
        for count in itertools.count(1):
            copy = self.folder / f"{file.stem}.before{f'.{count}' if count > 1 else ''}{file.suffix}"
            if not copy.exists():
                write_bytes(copy, content)
            if copy.read_bytes() == content:
                break
        return f"A copy of {file} is kept as {copy}."

    def sheet_checksum(self) -> str:
        return _checksum(self.sheet.read_bytes()) if self.sheet.is_file() else ""

    def id_of(self, row: int) -> str:
        width = len(str(self.study.scheduler.terms.budget))
        self.ids += [f"{self.tag}-{i + 1:0{width}}" for i in range(len(self.ids), row + 1)]
        return self.ids[row]

    def evaluated(self, points: Array, values: Array) -> tuple[Array, list[Any] | None]:
        """From the cells under `columns`, (n, c)."""
        return self.study.to_losses(points, *((None, values) if self.draws else (values[:, 0], None)))

    def write(self, store: Folder, with_sheet: bool = False) -> None:
        sheet = self._sheet_text() if with_sheet else ""
        self.known_sheet = _checksum(sheet.encode()) if sheet else self.known_sheet
        study, stands = self.study, study_status.status_of(self.study)
        observed = self._observed()
        if not self.has_edited_observations:  # first: if it cannot be written, it must not seem edited later
            write_text(self.observations, observed)
        kept = {
            key: getattr(self, key) for key in self.__dataclass_fields__ if key not in ("folder", "study")
        }
        write_state(self.folder / DEPLOYMENT, KIND, kept | {"optimizer": study.state_to_save()})
        if sheet:
            write_text(self.sheet, sheet)

        level = stands.losses[-1]
        is_over = stands.status in study_status.CONCLUDED and math.isfinite(level)
        cells = found_cells(stands.findings) | {"x": json.dumps(stands.x.tolist())}
        cells["status"] = (
            "diverged" if stands.status == study_status.DIVERGED else "ok" if is_over else "running"
        )
        cells |= {"samples": str(study.spent), "failed_samples": str(study.record.failures)}
        cells |= {"obj": repr(level)} if math.isfinite(level) else {}
        trace = [
            f"{at.samples},{at.iteration},{obj!r}\n"
            for at, obj in zip(stands.checkpoints, stands.losses, strict=True)
        ]
        dates = study.record["day"][np.isfinite(study.record["day"])]
        details = {"draws": self.draws, "x0": study.task.x0.tolist(), "dates": dates.tolist()} | (
            {} if stands.findings.fit is None else {"fit": stands.findings.fit}
        )
        wording = Wording(self.id_of, self.names, self.draws)
        details["doubts"] = list(doubts_about(study, np.arange(len(study.record)), wording))
        details["took_over"] = stands.findings.took_over
        details["left_out"] = [self.id_of(row) for row in study.scheduler.left_out]
        outcome = Outcome(
            self.row["run_id"], cells, "".join(["samples,iteration,obj\n", *trace]), json.dumps(details)
        )
        store.add([self.row | cells], outcome.files)

    def computed(self) -> dict[str, Any]:
        """The columns of observations.csv that zobench fills in, and that no sheet can change."""
        table = self.study.table(self.names, self.draws)
        names = ["round", *["loss"] * bool(self.draws), *self._our_headings()]
        return {name: table[name] for name in names}

    def _our_headings(self) -> list[str]:
        names = ("status", *(f"asked_{name}" for name in self.names))
        return [our_heading(name, [*self.names, *self.draws]) for name in names]

    def _observed(self) -> str:
        record, table = self.study.record, self.study.table(self.names, self.draws)
        table["id"] = [self.id_of(row) for row in range(len(record))]
        for name in self._our_headings()[1:] if (record["point"] == record["asked"]).all() else ():
            del table[name]
        told = np.flatnonzero(record["status"] != WAITING)
        return _csv(list(table), [[column[row] for column in table.values()] for row in told])

    def _sheet_text(self) -> str:
        """The points that are still to be tried, with the notes that they have."""
        record, rows = self.study.record, self.study.waiting.tolist()
        noted = [name for row in rows for name in record.notes.get(row, ())]
        noted = list(dict.fromkeys([*self.study.task.world.covariates, *noted]))
        lines = [
            [self.id_of(row), *record["point"][row], *[""] * len(self.columns)]
            + [record.notes.get(row, {}).get(name, "") for name in noted]
            for row in rows
        ]
        return _csv(["id", *self.names, *self.columns, *noted], lines)

    def summary(self) -> str:
        study, stands = self.study, study_status.status_of(self.study)
        state = (
            stands.message
            if study.done
            else f"{study.spent:,} of {study.scheduler.terms.budget:,} samples are used."
        )
        lines = [
            state,
            f"The answer{'' if study.done else ' so far'}: {by_name(self.names, stands.x.tolist())}",
        ]
        if (candidate := stands.findings.figures.get("candidate")) not in (None, stands.x.tolist()):
            lines += (
                []
                if study.scheduler.stop_reason
                else [f"The best guess, not yet proven: {by_name(self.names, candidate)}"]
            )
        return "\n".join(lines)


def _checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _csv(header: list[str], lines: list[list[Any]]) -> str:
    def cell(value: Any) -> str:
        return str(value) if not isinstance(value, float) else "" if math.isnan(value) else f"{value:.15g}"

    text = csv_text([header, *([cell(value) for value in line] for line in lines)])
    return text if text.isascii() else "\ufeff" + text  # Excel needs the mark to read accents
