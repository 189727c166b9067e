"""Saved optimisers of formats 1 and 2, which held a flat dictionary of arrays and no record."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from zobench.compat.deployment_page import took_over
from zobench.compat.logs import frozen_method
from zobench.core.arrays import Array
from zobench.core.descent import Checkpoint
from zobench.core.layout import Layout
from zobench.core.method import Query
from zobench.core.roles import ANSWER, PROBE, START, UNUSED
from zobench.core.saving import pack
from zobench.errors import InputError
from zobench.methods.gradient_method import GradientState
from zobench.optimizers.record import FAILED, OK
from zobench.study.ask_tell_study import AskTellStudy
from zobench.study.failures import Failures
from zobench.study.phases import PhaseState
from zobench.study.snapshot import Snapshot, Terms

OTHER_POINTS = (
    "{} no longer asks for the points that this file has the losses of. Install the version of its package, or of "
    "your own code, that the file was saved with."
)


class Round(NamedTuple):
    """The points, losses and draws of one step of a method."""

    points: Array
    losses: Array
    draws: list[Any] | None


def take_in(study: AskTellStudy, saved: dict[str, Any], rounds: Sequence[Round] = ()) -> None:
    """Load a save of format 1 or 2 into a new `study`, and restart its method from the saved x if it cannot go on.

    A deployment also knows the `rounds` that were complete.
    """
    if "events" in saved:
        _replay(study, saved["events"], list(rounds))
        return
    old, record = saved["state"], study.record
    query = Query(*saved["query"]) if saved["query"] else None
    _fill_record(study, saved, rounds)
    checkpoints = [Checkpoint(*checkpoint) for checkpoint in saved["checkpoints"]]
    base = Snapshot(
        terms=Terms(saved.get("budget", study.task.budget), study.task.space, None),
        checkpoints=checkpoints,
        levels=[total / count if count else np.nan for total, count in saved["seen"][: len(checkpoints)]],
        recent_losses=[*saved["seen"], [0.0, 0]][len(checkpoints)],
        spent=saved["spent"],
        iteration=saved["iteration"],
        step=record.last_step + 1,
        streams=saved["streams"],
        diverged_at=int(saved["diverged_at"][0]),
        failed_lately=old.get("failures/window", np.zeros(0, bool)),
        has_given_up=saved.get("has_given_up", False),
    )
    if "hold/inertia" in old:
        base.earlier_findings = {"inertia": float(old["hold/inertia"]), "hold": int(old["hold/k"])}
    is_measuring = "inertia/sides" in old and "hold/k" not in old
    if is_measuring or old.keys() & {"auto/x", "probing/x", "failures/answer"}:
        if query:
            points = query.points[0].repeat(query.m, axis=0)
            roles = UNUSED if is_measuring else _roles(study, old, points, int(old.get("hold/k", 1)))
            study.round = record.append(points, base.step, roles)
        study.restart(base if is_measuring else _snapshot_of_answer(study, old, base, is_over=not query))
    else:
        study.resume(_exact_snapshot(study, old, base, query))
        study.ask()


def _fill_record(study: AskTellStudy, saved: dict[str, Any], rounds: Sequence[Round]) -> None:
    """Add the samples that are still known to the study's record: `rounds`, or else those that the method `response`
    saved.
    """
    old, record = saved["state"], study.record
    hold = int(old.get("hold/k", 1))
    if not rounds and "response/x" in old:  # it kept the samples that it heard
        shaped, hold = old["response/draws"].reshape(-1, *old["response/like"].shape), 1
        steps = [old["response/rounds"] == step for step in range(old["response/rounds"].max() + 1)]
        rounds = [Round(old["response/x"][s], old["response/losses"][s], [*shaped[s]]) for s in steps]
    is_measured = "hold/inertia" in old and sum(len(each.losses) for each in rounds) == saved["spent"]
    for step, (points, losses, draws) in enumerate(rounds):
        roles = UNUSED if is_measured and not step else _roles(study, old, points, hold)
        record.fill(record.append(points, step, roles), np.where(np.isnan(losses), FAILED, OK), losses, draws)
    record.earlier_failures = max(0, int(old.get("failures/count", 0)) - record.failures)


def _roles(study: AskTellStudy, old: dict[str, Array], points: Array, hold: int) -> Array:
    """Return what each sample of an old step was for: a probe, a measure of x₀ or of the best x so far, or unused.

    `auto` and `response` ended each step with samples at their answer.
    """
    if "auto/x" not in old:
        return np.full(len(points), PROBE)
    is_centre = (points == points[-1]).all(axis=1)
    roles = np.select([(points == study.task.x0).all(axis=1), is_centre], [START, ANSWER], PROBE)
    return np.where(np.arange(len(points)) % hold == hold - 1, roles, UNUSED)


def _snapshot_of_answer(
    study: AskTellStudy, old: dict[str, Array], base: Snapshot, is_over: bool
) -> Snapshot:
    """Return `base` with the old release's recommended x, its loss and its findings, for a method to restart from."""
    if not base.spent:
        return base
    findings = {}
    if "probing/x" in old:  # the search that `auto` was in format 1
        x, level = old["probing/average"], old["probing/level"][0]
    else:
        method = frozen_method(study.spec, *study.scales, study.task.on_failure)
        x = method.output(old) if is_over else method.current(old)
        level = method.estimated_loss(old)
        findings = method.findings(old, 0) if is_over else {}
        if took_over(findings.get("message", "")):
            findings["took_over"] = True
    earlier = sum(each.samples < base.spent for each in base.checkpoints)
    return replace(
        base,
        checkpoints=[*base.checkpoints[:earlier], Checkpoint(base.spent, base.iteration, x)],
        levels=[*base.levels[:earlier], base.levels[-1] if level is None else float(level[0])],
        recent_losses=[0.0, 0],
        findings=findings,
    )


def _exact_snapshot(
    study: AskTellStudy, old: dict[str, Array], base: Snapshot, query: Query | None
) -> Snapshot:
    """Return `base` with a gradient method's whole state from `old`, so that the method goes on exactly as it would
    have.
    """
    x0, hold = study.task.x0[None], int(old.get("hold/k", 1))
    arrays = {key: value for key, value in old.items() if not key.startswith(("failures/", "hold/"))}
    output, output_step = old.get("loop/output", x0), old.get("loop/output_step")
    state = GradientState(x=old["loop/x"], arrays=arrays, output=output, output_step=output_step)
    failures = Failures(forbidden=old.get("failures/beyond", x0[:0]), allowed=old.get("failures/allowed"))
    failures.recent_losses = old.get("failures/recent", failures.recent_losses)
    if "failures/beyond" in old:
        failures.was_forbidden = old["failures/window"]
    heard = (base.spent - int(old.get("hold/spent_before", 0))) // hold - int(old.get("failures/withheld", 0))
    index = int("hold/inertia" in old)
    phase = PhaseState(
        index=index, x0=x0, spent=heard, iteration=base.iteration, state=state, failures=failures
    )
    layout = None
    if query:
        layout = Layout(query.samples // hold, int(old.get("hold/m", query.m)), query.samples, hold)
        phase.groups = old.get("failures/groups", np.zeros(layout.samples // layout.m, int))
    return replace(base, phase=pack(phase), query=query, layout=layout)


def _replay(study: AskTellStudy, events: list[Any], rounds: list[Round]) -> None:
    """Rebuild the state of `study` by feeding it the saved losses and changes of budget in `events` again.

    A solver's file holds nothing else.
    """
    for event in events:
        if isinstance(event, int):
            study.change(Terms(event, study.task.space, None))
        elif len(rows := study.ask()) == len(event):
            study.tell(
                rows, event, rounds.pop(0).draws if rounds else None, on_failure=study.task.lenient_policy
            )
        else:
            raise InputError(OTHER_POINTS.format(study.name))
    study.ask()
