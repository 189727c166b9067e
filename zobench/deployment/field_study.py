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
from zobench.store.labels import format_point
from zobench.store.outcome import Outcome, found_cells
from zobench.study import study_status
from zobench.study.ask_tell_study import AskTellStudy
from zobench.study.data_warnings import Wording, doubts_about
from zobench.study.files import Kind, read_state, write_state
from zobench.study.record_table import our_heading

if TYPE_CHECKING:
    from zobench.config.setting import Setting

KIND = Kind("zobench deployment", 4, "a deployment")
_TAG_LETTERS = "bcdfghjklmnpqrstvwxz"  # no spreadsheet reads them as a date or a number


@dataclass
class FieldStudy:
    """A deployment: an optimisation whose samples people take in the real world, with the folder that keeps its files.

    The fields from `tag` on are keys of deployment.json, so their names are a file format.
    """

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
    masks: dict[str, Any] = field(default_factory=dict)  # the interpolation to store for each secret option

    def __post_init__(self) -> None:
        self.study.draw_names = self.draws
        self.has_edited_observations = False  # while it has, `write` leaves that file alone

    @classmethod
    def start(cls, folder: Path, setting: "Setting", seed: int, overrides: list[str]) -> Self:
        """Return a new deployment with the setting's problem and method. Nothing is written yet."""
        problem: Any = setting.problem
        roles = dict(zip(("method", "optimizer"), setting.parts[1:], strict=False))
        places = setting.parts[0].template.folders
        code = {role: part.template.reference for role, part in roles.items() if part.template.is_users}
        if problem.loss:
            code["loss"] = problem.loss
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
            masks={key: mask for part in roles.values() for key, mask in part.masks.items()},
        )

    @classmethod
    def read(cls, folder: Path, recompute: bool) -> Self:
        """Return the deployment saved in `folder`; if the user's loss has changed, raise, or with `recompute` apply it
        to all rows.
        """
        saved = read_state(folder / DEPLOYMENT, KIND)
        places = [*(Path(os.path.normpath(folder / each)) for each in saved["code_folders"]), Path(), folder]
        code = {role: locate(role, name, places)() for role, name in saved["code"].items()}
        if saved.get("masks"):
            saved["optimizer"]["arguments"]["options"] |= _from_environment(saved["masks"], folder)
        fields: dict[str, Any]
        if AskTellStudy.has_current_format(saved["optimizer"]):
            fields = {"study": AskTellStudy.restore(saved.pop("optimizer"), code, str(folder))} | saved
        else:
            from zobench.compat.optimizers import deployment_fields

            fields = deployment_fields(saved, code, str(folder))
        deployment = cls(folder, **fields)
        if deployment.observations.is_file():
            deployment.has_edited_observations = (
                deployment.observations.read_bytes() != deployment._observations_text().encode()
            )
        if deployment.study.loss_has_changed():
            if not recompute:
                raise InputError(
                    f"{deployment.code['loss']} has changed: it now gives other losses for the rows that "
                    f"{folder} holds. Add --recompute to apply it to all of them, or restore the file as it was."
                )
            deployment.study.recompute_losses()
            print(f"The losses of all rows are recomputed with {deployment.code['loss']}.")
        return deployment

    @property
    def columns(self) -> list[str]:
        """The names of the sheet's columns that the user fills."""
        return self.draws or ["loss"]

    @property
    def sheet(self) -> Path:
        """The path of ask.csv, which holds the points to try."""
        return self.folder / "ask.csv"

    @property
    def observations(self) -> Path:
        """The path of observations.csv, which holds every result that the user has reported."""
        return self.folder / "observations.csv"

    def is_edited(self, file: Path) -> bool:
        """True if the user has changed `file`, ask.csv or observations.csv, since zobench last wrote it or
        took it in.
        """
        if file == self.observations:
            return self.has_edited_observations
        return self.sheet_checksum() not in ("", self.known_sheet)

    def keep_copy(self, file: Path, content: bytes) -> str:
        """Save `content` as a backup of `file` in the deployment's folder, and return a message that names the backup.

        No backup with other content is overwritten.
        """
        for count in itertools.count(1):
            copy = self.folder / f"{file.stem}.before{f'.{count}' if count > 1 else ''}{file.suffix}"
            if not copy.exists():
                write_bytes(copy, content)
            if copy.read_bytes() == content:
                break
        return f"A copy of {file} is kept as {copy}."

    def sheet_checksum(self) -> str:
        """Return the checksum of ask.csv as it is now, or "" if it is missing."""
        return _checksum(self.sheet.read_bytes()) if self.sheet.is_file() else ""

    def id_of(self, row: int) -> str:
        """Return the id of a row of the record, such as bcdfg-007. Once given, it stays the same."""
        width = len(str(self.study.scheduler.terms.budget))
        self.ids += [f"{self.tag}-{i + 1:0{width}}" for i in range(len(self.ids), row + 1)]
        return self.ids[row]

    def to_losses(self, points: Array, values: Array) -> tuple[Array, list[Any] | None]:
        """Return the losses to minimise, and the draws or None, from the `values` (n, c) that the user filled in."""
        if self.draws:
            return self.study.to_losses(points, None, values)
        return self.study.to_losses(points, values[:, 0], None)

    def write(self, store: Folder, with_sheet: bool = False) -> None:
        """Write deployment.json, observations.csv and the run's results; with `with_sheet`, ask.csv too."""
        sheet = self._sheet_text() if with_sheet else ""
        if sheet:
            self.known_sheet = _checksum(sheet.encode())
        study, current = self.study, study_status.status_of(self.study)
        observed = self._observations_text()
        if not self.has_edited_observations:  # first: if it cannot be written, it must not seem edited later
            write_text(self.observations, observed)
        kept = {
            key: getattr(self, key) for key in self.__dataclass_fields__ if key not in ("folder", "study")
        }
        state = study.state_to_save()
        state["arguments"] = state["arguments"] | {"options": state["arguments"]["options"] | self.masks}
        write_state(self.folder / DEPLOYMENT, KIND, kept | {"optimizer": state})
        if sheet:
            write_text(self.sheet, sheet)
        self._write_results(store, current)

    def _write_results(self, store: Folder, current: study_status.StudyStatus) -> None:
        """Write the run's row of results.csv, its trace and its details, from which the report is made."""
        study = self.study
        loss = current.losses[-1]
        is_over = current.status in study_status.CONCLUDED and math.isfinite(loss)
        cells = found_cells(current.findings) | {"x": json.dumps(current.x.tolist())}
        if current.status == study_status.DIVERGED:
            cells["status"] = "diverged"
        else:
            cells["status"] = "ok" if is_over else "running"
        cells |= {"samples": str(study.spent), "failed_samples": str(study.record.failures)}
        if math.isfinite(loss):
            cells["obj"] = repr(loss)
        trace = [
            f"{at.samples},{at.iteration},{obj!r}\n"
            for at, obj in zip(current.checkpoints, current.losses, strict=True)
        ]
        dates = study.record["day"][np.isfinite(study.record["day"])]
        details = {"draws": self.draws, "x0": study.task.x0.tolist(), "dates": dates.tolist()}
        if current.findings.fit is not None:
            details["fit"] = current.findings.fit
        wording = Wording(self.id_of, self.names, self.draws)
        details["doubts"] = list(doubts_about(study, np.arange(len(study.record)), wording))
        details["took_over"] = current.findings.took_over
        details["left_out"] = [self.id_of(row) for row in study.scheduler.left_out]
        outcome = Outcome(
            self.row["run_id"], cells, "".join(["samples,iteration,obj\n", *trace]), json.dumps(details)
        )
        store.add([self.row | cells], outcome.files)

    def computed_columns(self) -> dict[str, Any]:
        """Return by name the values of the columns of observations.csv that zobench fills in, and that no sheet can
        change.
        """
        table = self.study.table(self.names, self.draws)
        names = ["round", "loss"] if self.draws else ["round"]
        return {name: table[name] for name in [*names, *self._our_headings()]}

    def _our_headings(self) -> list[str]:
        """Return the headings that zobench adds to observations.csv: the status, and `asked_` plus each coordinate's
        name.
        """
        names = ("status", *(f"asked_{name}" for name in self.names))
        return [our_heading(name, [*self.names, *self.draws]) for name in names]

    def _observations_text(self) -> str:
        """Return the text of observations.csv. It shows the points as asked for only if some were changed."""
        record, table = self.study.record, self.study.table(self.names, self.draws)
        table["id"] = [self.id_of(row) for row in range(len(record))]
        if (record["point"] == record["asked"]).all():
            for name in self._our_headings()[1:]:
                del table[name]
        told = np.flatnonzero(record["status"] != WAITING)
        return _csv(list(table), [[column[row] for column in table.values()] for row in told])

    def _sheet_text(self) -> str:
        """Return the text of ask.csv: the points that are still to be tried, with any notes."""
        record, rows = self.study.record, self.study.waiting.tolist()
        noted = [name for row in rows for name in record.notes.get(row, ())]
        noted = list(dict.fromkeys([*self.study.task.live_settings.covariates, *noted]))
        lines = [
            [self.id_of(row), *record["point"][row], *[""] * len(self.columns)]
            + [record.notes.get(row, {}).get(name, "") for name in noted]
            for row in rows
        ]
        return _csv(["id", *self.names, *self.columns, *noted], lines)

    def summary(self) -> str:
        """Return a few lines on the samples used, the recommended decision, and any unproven best guess that
        differs.
        """
        study, current = self.study, study_status.status_of(self.study)
        state = (
            current.message
            if study.done
            else f"{study.spent:,} of {study.scheduler.terms.budget:,} samples are used."
        )
        lines = [
            state,
            f"The answer{'' if study.done else ' so far'}: {format_point(self.names, current.x.tolist())}",
        ]
        candidate = current.findings.figures.get("candidate")
        if candidate not in (None, current.x.tolist()) and not study.scheduler.stop_reason:
            lines.append(f"The best guess, not yet proven: {format_point(self.names, candidate)}")
        return "\n".join(lines)


def _checksum(content: bytes) -> str:
    """Return the SHA-256 hash of `content`, in hexadecimal."""
    return hashlib.sha256(content).hexdigest()


def _csv(header: list[str], lines: list[list[Any]]) -> str:
    """Return a table as CSV text for a spreadsheet, with 15 digits, and an empty cell for NaN."""

    def cell(value: Any) -> str:
        """Return a value as a cell's text: a float with up to 15 digits, and NaN as nothing."""
        if not isinstance(value, float):
            return str(value)
        return "" if math.isnan(value) else f"{value:.15g}"

    text = csv_text([header, *([cell(value) for value in line] for line in lines)])
    return text if text.isascii() else "\ufeff" + text  # Excel needs the mark to read accents


def _from_environment(masks: dict[str, Any], folder: Path) -> Any:
    """Return the options that these interpolations stand for; raise if a variable is not set."""
    from omegaconf import OmegaConf
    from omegaconf.errors import OmegaConfBaseException

    try:
        return OmegaConf.to_container(OmegaConf.create(masks), resolve=True)
    except OmegaConfBaseException as error:
        cause = str(error).splitlines()[0]
        raise InputError(f"{folder} reads {error.full_key} from the environment: {cause}. Set it.") from None
