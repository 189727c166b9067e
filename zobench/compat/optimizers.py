"""Saved optimisers of formats 1 and 2, which held a flat dictionary of arrays and no record."""

from collections.abc import Sequence
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from zobench.compat.format_1 import AutoOfFormat1, Probing
from zobench.core.arrays import Array
from zobench.core.descent import Checkpoint
from zobench.core.method import Method, Query
from zobench.core.record import ANSWER, FAILED, FINAL, OK, PROBE, START, UNUSED
from zobench.core.saving import packed
from zobench.core.verdict import Level
from zobench.errors import InputError
from zobench.methods.gradient_method import GradientMethod, GradientState
from zobench.optimizers.auto.method import GradientSearch
from zobench.optimizers.auto.search import Search
from zobench.optimizers.guards.checking import Checking, CheckingState
from zobench.optimizers.guards.failures import EdgeSearch, Mending
from zobench.optimizers.guards.filling import Filling, FillingState
from zobench.optimizers.guards.handover import Handover, HandoverState, LaterState
from zobench.optimizers.guards.holding import Holding, HoldingState
from zobench.optimizers.guards.shuffling import Shuffling, ShufflingState
from zobench.optimizers.response.method import FAMILIES, REASONS, Response
from zobench.optimizers.response.state import Modelling
from zobench.study.by_hand import LOST, TOO_LATE, ByHand
from zobench.study.course import Snapshot, Terms

_RENAMED = {"level_variance": "doubt", "stiffness_shift": "bent", "widening": "pull"}
_OTHER_POINTS = (
    "{} no longer asks for the points that this file has the losses of. Install the version of its package, or of "
    "your own code, that the file was saved with."
)


class Round(NamedTuple):
    """As the method heard it."""

    points: Array
    losses: Array
    draws: list[Any] | None


def take_in(study: ByHand, saved: dict[str, Any], rounds: Sequence[Round] = ()) -> None:
    """Bring a new study to where the file was. A deployment also knows the rounds that were complete."""
    if "events" in saved:
        _replay(study, saved["events"], list(rounds))
        return
    old, record, x0 = saved["state"], study.record, study.task.x0
    if not rounds and "response/x" in old:
        shaped = old["response/draws"].reshape(-1, *old["response/like"].shape)
        steps = [old["response/rounds"] == step for step in range(old["response/rounds"].max() + 1)]
        rounds, hold = (
            [Round(old["response/x"][s], old["response/losses"][s], [*shaped[s]]) for s in steps],
            1,
        )
    else:
        hold = int(old.get("hold/k", 1))
    is_measured = "hold/inertia" in old and sum(len(each.losses) for each in rounds) == saved["spent"]
    for step, (points, losses, draws) in enumerate(rounds):
        roles = UNUSED if is_measured and not step else _roles(study, old, points, hold)
        record.fill(record.append(points, step, roles), np.where(np.isnan(losses), FAILED, OK), losses, draws)
    record.earlier_failures = max(0, int(old.get("failures/count", 0)) - record.failures)
    query = saved["query"] and Query(*saved["query"])
    if query:
        roles = _roles(study, old, query.points[0].repeat(query.m, axis=0), int(old.get("hold/k", 1)))
        query = query._replace(
            roles=np.full_like(roles[None], UNUSED) if "inertia/sides" in old else roles[None]
        )
    checkpoints = [Checkpoint(*checkpoint) for checkpoint in saved["checkpoints"]]
    base = Snapshot(
        terms=Terms(saved.get("budget", study.task.budget), study.task.space, None),
        checkpoints=checkpoints,
        levels=[total / count if count else np.nan for total, count in saved["seen"][: len(checkpoints)]],
        recent_losses=[*saved["seen"], [0.0, 0]][len(checkpoints)],
        spent=saved["spent"],
        iteration=saved["iteration"],
        step=record.last_step + 1,
        state=packed(_state(study.method, old, study, query)),
        query=query,
        streams=saved["streams"],
        diverged_at=int(saved["diverged_at"][0]),
        failed_lately=old.get("failures/window", np.zeros(0, bool)),
        has_given_up=saved.get("has_given_up", False),
    )
    if saved["iteration"] and "auto/x" in old and not (record["point"] == x0).all(axis=1).any():
        unit = old["auto/loss_unit"].item()
        base.earlier_levels = [
            Level(old[f"auto/{name}_level"].item() * unit, old[f"auto/{name}_doubt"].item() * unit * unit, 60)
            for name in ("start", "long")
        ]
    study.resume(base)
    study.ask()


def take_in_deployment(study: ByHand, saved: dict[str, Any], points: list[dict[str, Any]]) -> None:
    """Of format 1, which kept its rows beside the optimiser."""

    def as_round(rows: list[dict[str, Any]], notes: tuple[str, ...]) -> Round:
        losses = np.array([study.task.sign * row["loss"] if row["note"] in notes else np.nan for row in rows])
        draws = [np.array(row["values"]) if row["note"] in notes else None for row in rows]
        return Round(np.array([row["x"] for row in rows]), losses, draws if study.loss else None)

    told = (
        saved["spent"] if "spent" in saved else sum(len(e) for e in saved["events"] if not isinstance(e, int))
    )
    take_in(
        study,
        saved,
        [as_round([*rows], ("",)) for _, rows in groupby(points[:told], lambda row: row["round"])],
    )
    tried = [row["x"] for row in points]
    if len(tried) != len(study.record) or not np.allclose(study.record["point"], tried, 1e-6, 0):
        raise InputError(_OTHER_POINTS.format(study.name))
    later = [
        i
        for i, row in enumerate(points)
        if row["note"] == TOO_LATE or (i >= told and row["note"] in ("", LOST))
    ]
    if later:
        _, losses, draws = as_round([points[i] for i in later], ("", TOO_LATE))
        study.tell(np.array(later), losses, draws, on_failure=study.task.lenient)


def _replay(study: ByHand, events: list[Any], rounds: list[Round]) -> None:
    """A solver's file holds only the losses and the new budgets."""
    for event in events:
        if isinstance(event, int):
            study.change(Terms(event, study.task.space, None))
        elif len(rows := study.ask()) == len(event):
            study.tell(rows, event, rounds.pop(0).draws if rounds else None, on_failure=study.task.lenient)
        else:
            raise InputError(_OTHER_POINTS.format(study.name))
    study.ask()


def _roles(study: ByHand, old: dict[str, Array], points: Array, hold: int) -> Array:
    """`auto` and `response` end each step with samples at their answer."""
    if "auto/x" not in old:
        return np.full(len(points), PROBE)
    is_centre = (points == points[-1]).all(axis=1)
    centre = FINAL if is_centre.all() and "response/unit" in old else ANSWER
    roles = np.select([(points == study.task.x0).all(axis=1), is_centre], [START, centre], PROBE)
    return np.where(np.arange(len(points)) % hold == hold - 1, roles, UNUSED)


def _state(method: Method[Any], old: dict[str, Array], study: ByHand, query: Query | None) -> Any:
    x0 = study.task.x0[None]
    if isinstance(method, Filling):
        return FillingState(x=x0, inner=_state(method.inner, old, study, query))
    if isinstance(method, Shuffling):
        return ShufflingState(x=x0, inner=_state(method.inner, old, study, query))
    if isinstance(method, Checking):
        record, inner = study.record, _state(method.inner, old, study, query)
        is_final = query is not None and query.roles is not None and bool((query.roles == FINAL).any())
        withheld = int((record["role"] == FINAL).sum())
        checking = CheckingState(
            x=x0, inner=inner, withheld=withheld, is_checking=is_final, is_checked=not query
        )
        method.compare(study.course.run, checking)
        return checking
    if isinstance(method, Holding):
        holding = HoldingState(x=x0, m=int(old.get("hold/m", 1)), sides=old.get("inertia/sides"))
        if "hold/k" in old:
            holding.hold, holding.spent_measuring = int(old["hold/k"]), int(old["hold/spent_before"])
            holding.inertia = float(old["hold/inertia"]) if "hold/inertia" in old else None
            holding.inner = _state(method.inner, old, study, query)
        return holding
    if isinstance(method, Mending):
        mending = method.init(study.course.run)
        mending.inner, mending.groups = _state(method.inner, old, study, query), old.get("failures/groups")
        mending.withheld, mending.allowed = int(old.get("failures/withheld", 0)), old.get("failures/allowed")
        mending.recent_losses = old.get("failures/recent", mending.recent_losses)
        if "failures/beyond" in old:
            mending.forbidden, mending.was_forbidden = old["failures/beyond"], old["failures/window"]
        if "failures/answer" in old:
            counts = int(old["failures/checked_at"]), int(old.get("failures/checked_from", 0))
            mending.edge = EdgeSearch(
                *counts, old["failures/answer"], old.get("failures/trial"), old.get("failures/edge")
            )
        return mending
    if isinstance(method, Handover):
        reason, spent, iteration = map(int, old.get("response/handed_over", (-1, 0, 0)))
        inner = _state(method.second.inner, old, study, query)
        second = LaterState(x=old.get("response/handed_x", x0), inner=inner, spent=spent, iteration=iteration)
        return HandoverState(x=x0, first=_modelling(old, study), second=second, reason=(*REASONS, "")[reason])
    if isinstance(method, GradientSearch):
        names = {
            name: _RENAMED.get(name, name.replace("_variance", "_doubt"))
            for name in Search.__dataclass_fields__
        }
        return Search(
            **{name: old[f"auto/{former}"] for name, former in names.items() if f"auto/{former}" in old}
        )
    if isinstance(method, AutoOfFormat1):
        return Probing(**{name: old[f"probing/{name}"] for name in Probing.__dataclass_fields__})
    assert isinstance(method, GradientMethod)
    arrays = {key: value for key, value in old.items() if not key.startswith(("failures/", "hold/"))}
    return GradientState(
        x=old["loop/x"],
        arrays=arrays,
        output=old.get("loop/output", x0),
        output_step=old.get("loop/output_step"),
    )


def _modelling(old: dict[str, Array], study: ByHand) -> Modelling:
    kept = {key.removeprefix("response/"): value for key, value in old.items() if key.startswith("response/")}
    state = Modelling(x=old["loop/x"], unit=kept["unit"], radius=kept["radius"], like=kept.get("like"))
    state.trust, state.strikes = float(kept["trust"]), float(kept["strikes"])
    state.forecasts = {name: kept[f"forecast/{name}"] for name in FAMILIES if f"forecast/{name}" in kept}
    state.errors = {name: float(kept[f"errors/{name}"]) for name in FAMILIES if f"errors/{name}" in kept}
    state.forecast_sd = kept.get("forecast_sd")
    state.family = list(FAMILIES)[int(kept["family"])] if "family" in kept else ""
    if "picture/lines" in kept:
        lines, dots, chosen = (kept[f"picture/{key}"].tolist() for key in ("lines", "dots", "chosen"))
        state.curves = [
            {"entry": j, "coordinate": i, "chosen": chosen[i]}
            | dict(zip(("x", "mean", "seen_x", "seen"), lines[j] + dots[j], strict=True))
            for j, i in enumerate(kept["picture/owners"].tolist())
        ]
    Response.note_level(study.course.run, state)
    return state
