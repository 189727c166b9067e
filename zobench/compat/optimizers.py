"""Saved optimisers of formats 1 to 4, and the deployments that hold them.

The record, the answer so far, the trace and the open round are always kept. A method whose state is still the same
goes on exactly. Any other begins anew from its answer.
"""

import copy
import math
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np

from zobench.compat import flat_states, nested_states
from zobench.compat.flat_states import Round
from zobench.errors import InputError
from zobench.optimizers.trial.method import TrialState
from zobench.study.ask_tell_study import AskTellStudy
from zobench.study.record_table import LOST, TOO_LATE
from zobench.study.snapshot import Snapshot


def _new_study(saved: dict[str, Any], code: dict[str, Any], origin: str) -> AskTellStudy:
    """Return a study with the saved arguments and their old defaults, before its first step."""
    arguments = copy.deepcopy(saved["arguments"])
    if arguments.pop("is_auto_of_format_1", False):  # the mark of a run that went on with that search
        arguments["method"] = "auto"
    if "events" in saved:  # an old solver's losses are replayed in the order that it asked in
        arguments["keeps_order"] = True
    arguments["options"].setdefault("hold", 1)  # as it began
    arguments["stored_at_step"] = math.inf  # until its steps are known
    return AskTellStudy.from_saved_arguments(saved | {"arguments": arguments}, code, origin)


def _keep_answer(study: AskTellStudy, is_kept: bool = True) -> None:
    """Make `study` keep its saved recommendation until its next step or, if not `is_kept`, judge it by today's rules at
    once.
    """
    step = study.arguments["stored_at_step"] = study.scheduler.step if is_kept else -1
    study.task = study.scheduler.task = replace(study.task, stored_at_step=step)


def _resume_format_4(study: AskTellStudy, saved: dict[str, Any]) -> None:
    """Load a save of format 4 into a new `study`, whose method then goes on from its saved state.

    Where it answered with x₀, or had doubts, today's verdict applies at once, so that its candidate does not take over.
    """
    study.resume_saved(saved)
    is_trial = isinstance(study.scheduler.state, TrialState)
    if is_trial and len(study.record.of_step(study.scheduler.step)):
        study.revise()  # the answer that it stored came without evidence
    is_doubted = is_trial and (study.scheduler.findings()[0].fit or {}).get("doubt")
    has_moved = (Snapshot.restore(saved["outline"]).checkpoints[-1].x != study.task.x0).any()
    _keep_answer(study, has_moved and not is_doubted)


def restore_study(saved: dict[str, Any], code: dict[str, Any], origin: str) -> AskTellStudy:
    """Return the study rebuilt from a saved optimiser of format 1 to 4.

    `code` is the user's own, and `origin` names the file.
    """
    study = _new_study(saved, code, origin)
    if "version" in saved and "is_auto_of_format_1" not in saved["arguments"]:
        _resume_format_4(study, saved)
        return study
    if "version" in saved:  # of format 4, but with the search of format 1
        study.take_record(saved)
        study.restart(replace(Snapshot.restore(saved["outline"]), findings={}))
    elif "record" in saved:
        nested_states.take_in(study, saved)
    else:
        flat_states.take_in(study, saved)
    _keep_answer(study)
    return study


def deployment_fields(saved: dict[str, Any], code: dict[str, Any], origin: str) -> dict[str, Any]:
    """Return the fields of a `FieldStudy` from an older deployment. Format 1 kept its rows beside the optimiser."""
    optimizer, points = saved.pop("optimizer"), saved.pop("points", None)
    if points is None:
        return saved | {"study": restore_study(optimizer, code, origin)}
    study = _new_study(optimizer, code, origin)
    _take_in_rows(study, optimizer, points)
    _keep_answer(study)
    empty = [row for row, point in enumerate(points) if point["note"] == "empty"]
    return saved | {"study": study, "ids": [point["id"] for point in points], "empty": empty}


def _take_in_rows(study: AskTellStudy, saved: dict[str, Any], points: list[dict[str, Any]]) -> None:
    """Load a deployment of format 1 into a new `study`, from its optimiser `saved` and its spreadsheet's rows
    `points`.
    """

    def as_round(rows: list[dict[str, Any]], notes: tuple[str, ...]) -> Round:
        """Return `rows` as a `Round`, with a NaN loss for each row whose note is not in `notes`."""
        losses = np.array([study.task.sign * row["loss"] if row["note"] in notes else np.nan for row in rows])
        draws = [np.array(row["values"]) if row["note"] in notes else None for row in rows]
        return Round(np.array([row["x"] for row in rows]), losses, draws if study.loss else None)

    events = saved.get("events", ())
    told = saved.get("spent", sum(len(event) for event in events if not isinstance(event, int)))
    rounds = [as_round([*rows], ("",)) for _, rows in groupby(points[:told], lambda row: row["round"])]
    flat_states.take_in(study, saved, rounds)
    tried = [row["x"] for row in points]
    if len(tried) != len(study.record) or not np.allclose(study.record["point"], tried, 1e-6, 0):
        raise InputError(flat_states.OTHER_POINTS.format(study.name))
    later = [
        i
        for i, row in enumerate(points)
        if row["note"] == TOO_LATE or (i >= told and row["note"] in ("", LOST))
    ]
    if later:
        _, losses, draws = as_round([points[i] for i in later], ("", TOO_LATE))
        study.tell(np.array(later), losses, draws, on_failure=study.task.lenient_policy)
