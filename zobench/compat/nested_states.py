"""Saved optimisers of format 3, whose method's state lay inside that of one wrapper after another."""

from dataclasses import replace
from typing import Any

import numpy as np

from zobench.core.layout import Layout
from zobench.core.method import Query
from zobench.core.saving import pack, rename_fields, unpack
from zobench.optimizers.intervals import gain_interval
from zobench.optimizers.recommender import Answer, Evidence
from zobench.optimizers.verdict import Hurdle, decide
from zobench.study.ask_tell_study import AskTellStudy
from zobench.study.failures import Failures
from zobench.study.phases import PhaseState
from zobench.study.snapshot import Snapshot

_UNCHANGED = ("GradientState", "PlugInState")  # states that are the same today
_MODELS = {"Fitting": "Surrogate", "Modelling": "Response", "Trying": "Trial"}  # each state's recommender


def take_in(study: AskTellStudy, saved: dict[str, Any]) -> None:
    """Load a save of format 3 into a new study, and restart its method from the saved answer if it cannot go on."""
    base, restart_point = (_snapshot(saved[key]["fields"]) for key in ("base", "outline"))
    state, query = (saved["base"]["fields"][key] for key in ("state", "query"))
    study.take_record(saved)
    if state is None:  # nothing was asked yet, or a solver is told everything again
        study.resume(base, restart_point)
        return
    layers, innermost = _unwrap(state)
    holding = layers.get("HoldingState", {})
    if holding.get("inertia") is not None:
        base.earlier_findings = restart_point.earlier_findings = {
            key: holding[key] for key in ("inertia", "hold")
        }
    if phase := _phase_state(study, base, layers, innermost):
        base.grain = layers.get("PacingState", {}).get("grain")
        base.is_comparing = layers.get("CheckingState", {}).get("is_checking", False)
        if query:
            query = unpack(query)
            base.query = query._replace(roles=None if query.roles is None else query.roles[0])
            base.layout = _layout(query, layers)
            if phase.groups is None:
                phase.groups = np.zeros(base.layout.samples // base.layout.m, int)
        study.resume(replace(base, phase=pack(phase)), restart_point)
        return
    restart_point = replace(restart_point, findings={})
    study.restart(restart_point)
    if study.done and not study.record.is_comparison(restart_point.step - 1):
        sides, evidence = (study.record.at_start(), study.record.at_answer()), Evidence()
        if min(map(len, sides)) > 1:
            gain, reach = gain_interval(*sides)
            evidence = Evidence(gain, gain - reach, gain + reach)
        found = decide(
            study.task.x0[None], restart_point.checkpoints[-1].x, evidence, Hurdle.NOT_REFUTED
        ).findings
        study.restart(replace(restart_point, findings=found.to_dict()))


def _snapshot(fields: dict[str, Any]) -> Snapshot:
    """Return a `Snapshot` of the saved fields, without those that today's class no longer has."""
    gone = ("state", "query", "is_restarted", "earlier_levels")
    return Snapshot(**{name: unpack(value) for name, value in fields.items() if name not in gone})


def _unwrap(state: Any) -> tuple[dict[str, Any], Any]:
    """Return the fields of each wrapper in a nested saved `state`, by class from the outside in, and the innermost
    state.

    That state is None if the method has not begun.
    """
    layers: dict[str, Any] = {}
    while state is not None:
        name, fields = state["class"], state["fields"]
        if name == "HandoverState":
            state = fields["second" if fields["reason"] else "first"]
        elif "inner" in fields:
            key = f"{name} {len(layers)}" if name in layers else name
            layers[key], state = fields, fields["inner"]
        else:
            break
    return layers, state


def _phase_state(
    study: AskTellStudy, base: Snapshot, layers: dict[str, Any], innermost: Any
) -> PhaseState | None:
    """Return the saved state of the running method as today's `PhaseState`, or None if today's method cannot go on from
    it.
    """
    kind, failure_guard = innermost and innermost["class"], layers.get("MendingState", {})
    if kind not in (*_UNCHANGED, *_MODELS) or failure_guard.get("edge"):
        return None
    phase = PhaseState(index=len(study.plan.phases) - 1, x0=study.task.x0[None], spent=base.spent)
    phase.iteration = base.iteration
    for name, fields in layers.items():
        if name.startswith("LaterState") and fields["spent"]:
            phase.x0, phase.iteration = fields["x"], phase.iteration - fields["iteration"]
        spent_by_wrapper = sum(
            fields.get(key, 0) for key in ("spent", "repeats", "spent_measuring", "withheld")
        )
        phase.spent = (phase.spent - spent_by_wrapper) // fields.get("hold", 1)
    if kind in _UNCHANGED:
        kept = {key: failure_guard[key] for key in Failures.__dataclass_fields__ if key in failure_guard}
        phase.state, phase.groups = unpack(innermost), failure_guard.get("groups")
        phase.failures = Failures(**{"forbidden": phase.x0[:0]} | kept)
        return phase
    places = [
        i for i, method in enumerate(study.plan.phases) if type(method).__name__.endswith(_MODELS[kind])
    ]
    if not places:
        return None
    fields = rename_fields(unpack(innermost["fields"]))
    level = fields.pop("level")
    phase.index, phase.answer = places[0], Answer(fields["x"], np.nan if level is None else level)
    phase.state = _model_state(study, kind, fields, phase.iteration)
    return phase


def _model_state(study: AskTellStudy, kind: str, fields: dict[str, Any], steps: int) -> Any:
    """Return today's state of the method `surrogate`, `response` or a price trial, from the fields of the old class
    `kind`.
    """
    if kind == "Fitting":
        from zobench.optimizers.surrogate.method import Surrogate, SurrogateState

        return SurrogateState(**fields, span=Surrogate().init(study.scheduler.run).span)
    if kind == "Modelling":
        from zobench.optimizers.response.state import ResponseState

        kept = {name: value for name, value in fields.items() if name in ResponseState.__dataclass_fields__}
        return ResponseState(**kept, steps=steps)
    from zobench.optimizers.trial.method import TrialState

    return TrialState(**{name: value for name, value in fields.items() if name != "x"}, steps=steps)


def _layout(query: Query, layers: dict[str, Any]) -> Layout:
    """Return the `Layout` (counts, repeats and order) of the unanswered query's rows, from the old wrappers' fields."""
    filled = layers.get("FillingState", {}).get("filled")
    holding, shuffling = layers.get("HoldingState", {}), layers.get("ShufflingState", {})
    count, m = filled or (query.points.shape[1], query.m)
    hold, order = holding.get("hold", 1), shuffling.get("order")
    draws = shuffling["m"] if order is not None else holding.get("m", m)
    return Layout(count * m // hold, draws, query.samples, hold, order)
