"""Sample logs of format 1, which hold only a checksum of each point.

The methods that wrote a log are run on its losses, which shows the points. The samples are then appended in today's
format, with the answers on the way, and today's methods go on from those.
"""

import base64
import contextlib
import json
import math
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from zobench.compat.methods_0_2 import method as old
from zobench.compat.methods_0_2.auto import Auto
from zobench.compat.methods_0_2.gradient_method import GradientMethod
from zobench.compat.methods_0_2.guards.failures import Mending
from zobench.compat.methods_0_2.guards.holding import Holding
from zobench.compat.methods_0_2.performative import PlugIn
from zobench.compat.methods_0_2.response import Response
from zobench.compat.methods_0_2.solver import SolverMethod
from zobench.core.arrays import Array, stacked_draws
from zobench.core.descent import checkpoint_marks
from zobench.core.method import Query
from zobench.core.oracle import Oracle
from zobench.core.problem import BaseProblem, Instances
from zobench.core.roles import ANSWER, PROBE, START
from zobench.core.streams import Streams
from zobench.methods.solver import Solver
from zobench.methods.spec import MethodSpec
from zobench.optimizers.record import FREE
from zobench.provenance.engine import source_digest
from zobench.store.columns import Row
from zobench.store.files import read_log
from zobench.study.log import FORMAT_VERSION, Call, SampleLog, point_tolerance, row_type
from zobench.study.log_draws import read_draws, unpickle_draw
from zobench.study.task import Task

_ROW = np.dtype([("key", "<u8"), ("checksum", "<f8"), ("loss", "<f8")])
_DRAW_KEYS = ("arrays", "numbers", "objects")


class _Sample(NamedTuple):
    """One sample of a log of format 1."""

    key: int
    checksum: float
    loss: float
    draw: Any
    written_draw: dict[str, list[Any]]  # as the log's entry had it


class _MissingSample(Exception):
    """Raised when the log lacks a sample that the method asks for."""


def _checksums(points: Array) -> Array:
    """Return the checksum (n, 1) that format 1 kept of each point (n, d): Σᵢ xᵢ·√(i + 1 + π), for i = 1, …, d."""
    return (points @ np.sqrt(np.arange(2.0, points.shape[1] + 2) + np.pi))[:, None]


def _read_samples(text: str) -> dict[int, list[_Sample]]:
    """Return the samples in a log's text by their keys, the latest first, without failed ones that were retried."""
    found: dict[int, list[_Sample]] = {}
    for line in text.splitlines():
        with contextlib.suppress(ValueError, KeyError, TypeError, AttributeError):  # a torn line
            entry = json.loads(line)
            for key in map(int, entry.get("retry", ())):
                found[key] = [sample for sample in found.get(key, []) if not math.isnan(sample.loss)]
            rows = np.frombuffer(base64.b64decode(entry.get("samples", "")), _ROW).tolist()
            for i, (row, draw) in enumerate(zip(rows, read_draws(entry, len(rows)), strict=False)):
                written = {name: entry[name][i : i + 1] for name in _DRAW_KEYS if name in entry}
                found.setdefault(row[0], []).insert(0, _Sample(*row, draw, written))  # type: ignore[call-arg]
    return found


def _log_line(sample: _Sample, point: Array, step: int, role: int = PROBE) -> str:
    """Return the sample at this point as a line of today's format."""
    row = np.array([(sample.key, sample.loss, role, point)], row_type(len(point)))
    entry = {"step": step, "d": len(point), "rows": base64.b64encode(row.tobytes()).decode()}
    return json.dumps(entry | sample.written_draw)


class _LoggedSimulator(Instances):
    """A stand-in simulator that returns the losses in an old log, and notes the point at which each is asked for."""

    def __init__(self, real: Instances, samples: dict[int, list[_Sample]], task: Task) -> None:
        self._real, self.samples, self._task = real, samples, task
        self.lines: list[str] = []
        self.found: set[int] = set()  # the keys
        self.step, self.keeps_draws, self.answer = 0, False, task.x0

    def draw(self, x: Array, m: int, rng: Streams) -> Array:
        """Always raise, as all draws come from the log."""
        raise NotImplementedError("all draws come from the log")

    def loss(self, x: Array, draws: Array) -> Array:
        """Return the real problem's loss f(x, ξ) for these draws."""
        return self._real.loss(x, draws)

    def loss_gradient(self, x: Array, draws: Array) -> Array:
        """Return the gradient in x of the real problem's loss for these draws."""
        return self._real.loss_gradient(x, draws)

    def _role(self, point: Array) -> int:
        """Return `START` if `point` is x₀, `ANSWER` if it is the method's recommended x so far, and else `PROBE`."""
        if (point == self._task.x0).all():
            return START
        return ANSWER if (point == self.answer).all() else PROBE

    def sample(
        self, x: Array, m: int, rng: Streams, lagged: Array | None = None
    ) -> tuple[Array, Array | None]:
        """Return the logged losses and draws at the points `x`, and add those samples to `lines` in today's format.

        Raise `_MissingSample` if the log lacks any.
        """
        keys, points = rng.bits(x.shape[1], m).ravel().tolist(), x[0].repeat(m, axis=0)
        checksums, matches = _checksums(points), []
        tolerance = point_tolerance(checksums)[0]
        for key, point, (checksum,) in zip(keys, points, checksums, strict=True):
            same = [each for each in self.samples.get(key, ()) if abs(each.checksum - checksum) <= tolerance]
            if same:
                self.lines.append(_log_line(same[0], point, self.step, self._role(point)))
                self.found.add(key)
                matches.append(same[0])
        losses = np.array([sample.loss for sample in matches])
        lacks_draws = any(each.draw is None and not math.isnan(each.loss) for each in matches)
        if len(matches) < len(keys) or (self.keeps_draws and lacks_draws):
            raise _MissingSample
        self.step += 1
        signed = self._task.sign * losses.reshape(1, -1, m)
        if not self.keeps_draws:
            return signed, None
        draws = stacked_draws([unpickle_draw(sample.draw) for sample in matches], losses)
        return signed, draws.reshape(*signed.shape, *draws.shape[1:])


def calls_at_answers(path: Path, runs: list[Row], d: int) -> list[Call]:
    """Return the samples in an old log that were taken at the final x of one of `runs`. Only their points are known."""
    answers = np.array([x for run in runs if len(x := json.loads(run.get("x", "[]"))) == d]).reshape(-1, d)
    return [
        Call([sample.key], answer[None], np.array([sample.loss]), FREE, is_converted=True)
        for samples in _read_samples(read_log(path)).values()
        for sample in samples
        for answer in answers[np.isclose(_checksums(answers)[:, 0], sample.checksum, 1e-14, 0)][:1]
    ]


def frozen_method(spec: MethodSpec, mu: float, step_size: float, on_failure: str) -> old.Method:
    """Return release 0.2's implementation of the method in `spec`, which asks for the same points as it did then."""
    today = spec.estimator.build(f"estimator {spec.name}")
    method: old.Method
    if spec.rule is not None:
        method = GradientMethod(today, spec.rule.build("the optimizer"), [mu], [step_size])
    elif isinstance(today, Solver):
        method = SolverMethod(today)
    elif hasattr(today, "family"):
        method = Response(
            family=today.family, owners=today.owners, history=today.history and today.history.exact_rows()
        )
    elif hasattr(today, "radius"):
        method = PlugIn(radius=today.radius)
    else:
        method = Auto(use_gradient=getattr(today, "use_gradient", True))
    if on_failure != "raise":
        method = Mending(method, on_failure)
    if spec.hold in (1, None):
        return method
    return Holding(method, spec.hold if isinstance(spec.hold, int) else None)


def _replay(
    method: old.Method, problem: BaseProblem, task: Task, logged: _LoggedSimulator, budgets: list[int]
) -> list[Any]:
    """Run the old method on the logged losses, and return its recommended x after each step, as log entries of format
    2.
    """
    oracle = Oracle(problem, logged, [task.seed], task.x0[None], budgets[-1])
    run = old.Run(task.x0[None], budgets[0], task.space, oracle.known, Streams([task.seed], "directions"))
    run.is_common, state = task.common_random_numbers, method.init(run)
    logged.keeps_draws = hasattr(oracle.known, "loss") and method.reads_draws(oracle.known)
    answers: list[dict[str, Any]] = []
    with contextlib.suppress(_MissingSample), np.errstate(all="ignore"):
        for run.budget in budgets:
            while (query := method.ask(run, state)) is not None:
                observed = oracle.sample(Query(run.project(query.points), query.m, query.groups))
                run.spent += query.samples
                method.tell(run, state, observed)
                logged.answer, estimate = method.current(state)[0], method.estimated_loss(state)
                loss = float(np.nanmean(observed.losses) if estimate is None else estimate[0])
                entry = {"answer": logged.answer.tolist(), "spent": run.spent, "iteration": run.iteration}
                answers.append(entry | {"loss": loss if np.isfinite(loss) else None})
            if answers:
                findings = json.dumps(method.findings(state, 0), default=lambda value: value.tolist())
                answers[-1] |= {"answer": method.output(state)[0].tolist(), "findings": json.loads(findings)}
                answers[-1]["ended_with"] = run.budget
    return answers


def convert(
    log: SampleLog,
    problem: BaseProblem,
    real: Instances,
    task: Task,
    spec: MethodSpec,
    mu: float,
    step_size: float,
) -> None:
    """Append a log's samples of format 1 to the same file in today's format, by replaying the old method to find their
    points.

    The method's answers on the way are appended too.
    """
    logged = _LoggedSimulator(real, _read_samples(read_log(log.path)), task)
    if any(math.isnan(sample.loss) for own in logged.samples.values() for sample in own):
        task = replace(task, on_failure=task.lenient_policy)
    answers = _replay(frozen_method(spec, mu, step_size, task.on_failure), problem, task, logged, log.budgets)
    lines = logged.lines + _remaining_lines(
        logged, task, np.array([task.x0, *(each["answer"] for each in answers)])
    )
    if answers:  # those of the trace, and the last
        spent = [each["spent"] for each in answers]
        marks = checkpoint_marks(
            min(b for b in log.budgets if b >= spent[-1]), task.checkpoints, task.spacing
        )
        kept = np.unique(np.searchsorted(spent, [*marks, spent[-1]]).clip(max=len(spent) - 1))
        lines += [json.dumps(answers[i]) for i in kept]
    header = {"format_version": FORMAT_VERSION, "identity": log.identity}
    end = [json.dumps(header | {"engine": source_digest()}), json.dumps({"converted": 1})]
    log.extend([json.dumps(header), *lines, *end])


def _remaining_lines(logged: _LoggedSimulator, task: Task, answers: Array) -> list[str]:
    """Return lines in today's log format for the old samples that the replayed method did not ask for.

    Those that measured one of the `answers` get that point. Those of the run itself get a stand-in with a NaN.
    """
    count = sum(map(len, logged.samples.values()))
    of_the_run = set(Streams([task.seed], "draws").bits(count)[0].tolist())
    checksums, lines = _checksums(answers)[:, 0], []
    for key, samples in logged.samples.items():
        if key in logged.found:
            continue
        for sample in reversed(samples):
            nearest = np.abs(checksums - sample.checksum).argmin()
            if key in of_the_run:  # points must differ, or they would count as one sample
                lines.append(
                    _log_line(sample, np.r_[np.nan, [sample.checksum] * (len(task.x0) - 1)], logged.step)
                )
            elif np.isclose(checksums[nearest], sample.checksum, 1e-9, 0):
                lines.append(_log_line(sample, answers[nearest], FREE))
    return lines
