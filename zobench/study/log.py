"""The file of a simulator's samples. Runs are repeatable, so with it a run is redone for free up to where it stopped.

It is JSON, an entry a line, and only ever appended to. A sample is found by its key and its point.
"""

import base64
import contextlib
import json
import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from zobench.core.arrays import Array
from zobench.core.roles import PROBE
from zobench.errors import InputError
from zobench.optimizers.record import FREE
from zobench.provenance.engine import source_digest
from zobench.provenance.files import Checksums, merge
from zobench.provenance.watching import Scope, Watch
from zobench.simulators.simulator import Samples
from zobench.store.files import append, read_log
from zobench.study.log_draws import draws_text, read_draws, to_base64, unpickle_draw

FORMAT_VERSION = 3
_KIND = "zobench samples"


class LoggedSample(NamedTuple):
    """One sample, as the log holds it."""

    key: int
    point: Array  # (d,)
    loss: float  # in the user's sign; NaN if it failed
    draw: Any
    step: int  # FREE for one that measures the answer
    role: int = PROBE
    timeout: float | None = None  # that it ran into
    engine: str = ""  # the hash of the zobench that asked for it

    @property
    def has_failed(self) -> bool:
        """True if the sample failed, so that its loss is NaN."""
        return math.isnan(self.loss)


class Call(NamedTuple):
    """The samples of one line of the log. For a vectorized simulator they are one call."""

    keys: list[int]
    points: Array  # (n, d)
    losses: Array
    step: int
    lagged: Array | None = None  # the points that a population with inertia responded to
    is_converted: bool = False  # from format 1

    def only(self, i: int) -> "Call":
        """Return a copy of this call that holds only sample `i`."""
        one = slice(i, i + 1)
        lagged = None if self.lagged is None else self.lagged[one]
        return self._replace(
            keys=self.keys[one], points=self.points[one], losses=self.losses[one], lagged=lagged
        )


class LogMismatch(BaseException):
    """Raised when the method asks for other points than the logged run did. It is no Exception, as nothing
    has failed.
    """


def row_type(d: int) -> np.dtype[Any]:
    """Return the binary layout of one logged sample with d coordinates."""
    return np.dtype([("key", "<u8"), ("loss", "<f8"), ("role", "i1"), ("point", "<f8", (d,))])


def point_tolerance(points: Array) -> Array:
    """Return for each coordinate how far a logged point may lie from one of `points` (n, d) and still match it.

    Another processor may round differently, but a point must never pass for its neighbour in the step.
    """
    size, spread = np.abs(points).max(axis=0), np.ptp(points, axis=0)
    return np.maximum(np.minimum(1e-9 * size, np.where(spread > 0, 1e-3 * spread, np.inf)), 1e-15 * size)


class SampleLog:
    """A run's log: it recalls the samples that it holds, and appends new ones.

    Whoever drives the run sets `step`, `roles`, `keeps_failures` and `needs_draws`. They describe the samples that
    are asked for next.
    """

    step: int = FREE
    roles: Array | None = None
    keeps_failures = False  # False: a failed sample is tried again
    is_outdated = False  # True: it holds samples of format 1, which compat/logs.py has yet to convert
    needs_draws = False  # True: a sample whose draw could not be written is taken again

    def __init__(self, path: Path, timeout: float | None = None) -> None:
        """Read the log at this path, if there is one. `timeout` is the time that a sample may take now."""
        self.path, self._timeout = path, timeout
        text = read_log(path)
        self.identity: dict[str, Any] = {}
        self.budgets: list[int] = []
        self.answers: list[dict[str, Any]] = []  # now and then, the answer so far
        self.calls: list[Call] = []  # those that it held when it was opened
        self.inputs: dict[str, Checksums] = {}  # the files that were used, by the id of their revision
        self.code = ""  # the checksum of the function that `minimize` was given
        self._watch: Watch | None = None
        self.paid = 0  # the samples that were not in it
        self._unclaimed: dict[int, list[LoggedSample]] = {}  # by key, the latest first
        self._engine, self._has_failures = "", False
        self._latest_failures: list[int] = []  # their keys
        self._prefix = "" if text.endswith("\n") or not text else "\n"  # a kill can cut the last line short
        opening = f'{{"kind": "{_KIND}"'
        first_line = text.partition("\n")[0].strip("\0")  # it too may be cut short
        if not opening.startswith(first_line[: len(opening)]) or text.startswith("\n"):
            raise InputError(f"{path} is not a checkpoint of zobench. Name another file.")
        self._read_lines(text)

    def follow(self, watch: Watch, scopes: dict[str, Scope]) -> None:
        """From now on, log the checksums of the input files that `watch` sees `scopes` use, ahead of each new
        sample.
        """
        self._watch, self._scopes, self._seen_changes = watch, scopes, -1

    def keep_code(self, checksum: str) -> None:
        """Append the checksum of the user's function to the log, unless it is the one logged last."""
        if checksum != self.code:
            self.code = checksum
            self._append(json.dumps({"code": checksum}))

    def _keep_inputs(self, watch: Watch) -> None:
        """Append the checksums of the input files that were used and are not in the log yet."""
        self._seen_changes = watch.change_count
        for revision, scope in self._scopes.items():
            known = self.inputs.setdefault(revision, {})
            if new := dict(watch.inputs(scope).items() - known.items()):
                known |= new
                self._append(json.dumps({"inputs": dict(sorted(new.items())), "revision": revision}))

    def extend(self, lines: list[str]) -> None:
        """Append lines of JSON to the file, and load their entries into this object too."""
        self._append("\n".join(lines))
        self._read_lines("\n".join(lines))

    def _read_lines(self, text: str) -> None:
        """Load each line of `text` as an entry of the log, and skip those that are not valid JSON."""
        for line in text.splitlines():
            with contextlib.suppress(json.JSONDecodeError):  # a torn line's samples are drawn anew
                self._read(json.loads(line))

    def _read(self, entry: Any) -> None:
        """Load one parsed line of the log into this object; skip it if malformed, and raise if its format is
        too new.
        """
        if isinstance(entry, dict) and entry.get("format_version", 0) > FORMAT_VERSION:
            raise InputError(
                f"{self.path} has format {entry['format_version']}, and this zobench reads up to "
                f"{FORMAT_VERSION}. Upgrade zobench."
            )
        with contextlib.suppress(ValueError, KeyError, TypeError):
            if "identity" in entry:
                self.identity, self._engine = entry["identity"], entry.get("engine", "")
            elif "budget" in entry:
                if entry["budget"] > max(self.budgets, default=0):
                    self.budgets.append(entry["budget"])
            elif "answer" in entry:
                self.answers.append(entry)
            elif "samples" in entry or "converted" in entry:
                self.is_outdated = "samples" in entry
                self.calls = [call._replace(is_converted=True) for call in self.calls]
            elif "code" in entry:
                self.code = entry["code"]
            elif "inputs" in entry:
                merge(self.inputs.setdefault(entry["revision"], {}), entry["inputs"])
            elif "retry" in entry:
                for key in map(int, entry["retry"]):
                    self._unclaimed[key] = [s for s in self._unclaimed.get(key, []) if not s.has_failed]
            else:
                for sample in self._read_samples(entry):
                    self._unclaimed.setdefault(sample.key, []).insert(0, sample)
                    self._has_failures |= sample.has_failed

    def _read_samples(self, entry: dict[str, Any]) -> list[LoggedSample]:
        """Add an entry of samples to `calls`, and return its samples."""
        table = np.frombuffer(base64.b64decode(entry["rows"]), row_type(entry["d"]))
        rows, points = table.tolist(), table["point"]
        lagged = (
            np.frombuffer(base64.b64decode(entry["felt"]), "<f8").reshape(points.shape)
            if "felt" in entry
            else None
        )
        self.calls.append(Call(table["key"].tolist(), points, table["loss"], entry["step"], lagged))
        return [
            LoggedSample(key, point, loss, draw, entry["step"], role, entry.get("timeout"), self._engine)
            for (key, loss, role, point), draw in zip(rows, read_draws(entry, len(rows)), strict=True)
        ]

    def begin(self, identity: dict[str, Any], budget: int) -> list[int]:
        """Log the run's defining arguments and its budget, and return its budgets up to this one; raise if `budget` is
        new and lower than an earlier one.
        """
        if budget < max(self.budgets, default=0) and budget not in self.budgets:
            raise InputError(
                f"{self.path} holds a run with budget={self.budgets[-1]}. A budget can be raised, but not lowered."
            )
        if (identity, source_digest()) != (self.identity, self._engine):
            header = {"kind": _KIND, "format_version": FORMAT_VERSION}
            self._append(json.dumps(header | {"identity": identity, "engine": source_digest()}))
        if budget not in self.budgets:
            self.budgets.append(budget)
            self._append(json.dumps({"budget": budget}))
        return self.budgets[: self.budgets.index(budget) + 1]

    def recall(self, keys: Array, points: Array, lagged: Array | None = None) -> dict[int, tuple[float, Any]]:
        """Return {index: (loss, draw)} for the requested samples that the log can supply, and mark them as used; raise
        LogMismatch if one was logged at another point.
        """
        self._asked = keys, points, lagged
        if not self._unclaimed:
            return {}
        found, tolerance = dict[int, LoggedSample](), point_tolerance(points)
        for i, key in enumerate(keys.tolist()):
            for sample in self._unclaimed.get(key, ()):
                if (np.abs(sample.point - points[i]) <= tolerance).all():
                    found[i] = sample
                    break
        if self.step != FREE:
            self._claim(set(keys.tolist()), {sample.key for sample in found.values()})
        recalled = {i: (s.loss, unpickle_draw(s.draw)) for i, s in found.items() if self._is_reusable(s)}
        self._latest_failures += [found[i].key for i in recalled if found[i].has_failed]
        return recalled

    def _claim(self, asked: set[int], found: set[int]) -> None:
        """Mark the keys in `asked` as used, or raise LogMismatch if one was logged at another point.

        That is no mismatch after a failure: one that is tried again, or treated otherwise, leads elsewhere by design.
        """
        for key in asked - found:
            logged = self._unclaimed.get(key)
            if logged and (logged[0].engine != source_digest() or not self._has_failures):
                raise LogMismatch
        for key in asked:
            self._unclaimed.pop(key, None)

    def _is_reusable(self, sample: LoggedSample) -> bool:
        """True if a logged sample need not be taken again."""
        if not sample.has_failed:
            return sample.draw is not None or not self.needs_draws
        has_more_time = sample.timeout is not None and (self._timeout or np.inf) > sample.timeout
        return self.keeps_failures and not has_more_time

    def take_unclaimed(self) -> list[LoggedSample]:
        """Return the logged samples of steps that this run has not asked for, oldest first, and drop them
        from memory.
        """
        rest = list[LoggedSample]()
        for key, samples in list(self._unclaimed.items()):
            if samples and samples[0].step != FREE:
                # One key is many samples under common random numbers, and the same one twice after a crash.
                latest = [s for s in self._unclaimed.pop(key) if s.step == samples[0].step]
                rest += reversed({s.point.tobytes(): s for s in latest}.values())
        return [s._replace(draw=unpickle_draw(s.draw)) for s in sorted(rest, key=lambda s: s.step)]

    def keep(self, rows: Array, made: Samples) -> None:
        """Append new samples. `rows` are their indices among those that `recall` was last asked for."""
        if self._watch and self._watch.change_count != self._seen_changes:
            self._keep_inputs(self._watch)
        keys, points, lagged = self._asked
        draws = made.draws
        table = np.empty(len(rows), row_type(points.shape[1]))
        table["key"], table["loss"], table["point"] = keys[rows], made.losses, points[rows]
        table["role"] = PROBE if self.roles is None else self.roles[rows]
        self.paid += len(rows)
        more = ""
        if made.failure and self.keeps_failures:
            self._latest_failures += table["key"][np.isnan(table["loss"])].tolist()
            more = f', "timeout": {seconds}' if (seconds := getattr(made.failure, "seconds", None)) else ""
        elif made.failure:
            is_sound = ~np.isnan(table["loss"])
            table, rows, draws = table[is_sound], rows[is_sound], [draws[i] for i in is_sound.nonzero()[0]]
        if lagged is not None:
            more += f', "felt": "{to_base64(lagged[rows].astype("<f8").tobytes())}"'
        if len(table):
            facts = f'"step": {self.step}, "d": {points.shape[1]}{more}'
            self._append(f'{{{facts}, "rows": "{to_base64(table.tobytes())}"{draws_text(draws)}}}')

    def keep_answer(self, x: Array, samples: int, iteration: int, loss: float) -> None:
        """Append the answer so far to the log, so that a later zobench that cannot replay the run can go on from it."""
        entry = {"answer": x.tolist(), "spent": samples, "iteration": iteration}
        self._append(json.dumps(entry | {"loss": loss if np.isfinite(loss) else None}))

    def retry_latest_failures(self, count: int) -> None:
        """Note in the log that the latest `count` failed samples are to be taken again when the run is resumed.

        It is for a run that gave up: its simulator was down, which says nothing about those samples.
        """
        self._append(json.dumps({"retry": [str(key) for key in self._latest_failures[-count:]]}))

    def _append(self, line: str) -> None:
        """Append a line to the file, after ending a last line that was cut short."""
        append(self.path, f"{self._prefix}{line}\n")
        self._prefix = ""
