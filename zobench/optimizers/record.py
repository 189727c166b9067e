"""The record of one run: a row for every sample that was asked for or added. A row's id is its index plus one."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from zobench.core.arrays import Array
from zobench.core.history import History
from zobench.core.roles import ANSWER, FINAL, PROBE, START, UNUSED

WAITING, OK, FAILED, FORBIDDEN, WITHDRAWN = range(5)  # FORBIDDEN: failed, and the point is not allowed
STATUS_NAMES = ("waiting", "ok", "failed", "failed", "withdrawn")

_LEAST_AT_THE_ANSWER = 4  # samples that stand for the answer, if there are so many
_NEAR_SPREAD = 1 / 8  # of the probes' range: a smaller difference does not make another point
_NEAR_SHARE = 0.01  # of a coordinate: the same, where the probes do not differ
_THINNED_SHARE = 0.75  # of the rows, which `thin` drops
_GROUPS_A_STEP = 2**32  # more than any step has, so that groups of different steps get different numbers
LARGEST = 1e300  # losses are clipped to this size, which leaves room for sums
FREE = -1  # the step of a row that no method waits for, and that the budget does not pay for


def is_near(points: Array, asked: Array, spread: Array | float = 0.0) -> Array:
    """Return a mask of the `points` that are close enough to the point `asked` to count as the same point.

    That is within a quarter of the probes' radius, or within 1% where they have none. `spread` is their range.
    """
    tolerance = np.where(spread > 0, _NEAR_SPREAD * spread, _NEAR_SHARE * np.abs(asked))
    return (np.abs(points - asked) <= tolerance).all(axis=-1)


class LossRows(NamedTuple):
    """The points and losses that a model of the losses is fitted to."""

    points: Array  # (n, d)
    losses: Array  # NaN is a lost sample, and inf a point that is not allowed
    steps: Array
    groups: Array  # equal for rows that may share their random numbers

    def take(self, rows: Array | slice) -> "LossRows":
        """Return the rows that an index array, a mask or a slice selects."""
        return LossRows(*(column[rows] for column in self))


class Record:
    """All samples of one run, as a table that grows.

    `record["loss"]` is a column, as a view. Losses are those to minimise.
    """

    def __init__(self, d: int) -> None:
        self._blank: dict[str, Array] = {
            "round": np.zeros(1, np.int64),  # as handed out, from 1; 0 for an added row
            "step": np.zeros(1, np.int64),  # of the method, from 0, which may take several rounds
            "role": np.zeros(1, np.int8),
            "group": np.full(1, -1),  # within its step, as in `Query.groups`; −1 if it is not known
            "status": np.full(1, WAITING, np.int8),
            "asked": np.zeros((1, d)),
            "point": np.zeros((1, d)),  # as tried
            "is_moved": np.zeros(1, bool),  # by more than a little
            "loss": np.full(1, np.nan),
            "day": np.full(1, np.nan),  # since 1970, if the row has a date
        }
        self._columns = {name: blank[:0] for name, blank in self._blank.items()}  # with blank rows to spare
        self.draws: list[Any] = []
        self.notes: dict[int, dict[str, str]] = {}  # the user's other columns, by row
        self.covariates: dict[int, dict[str, float]] = {}  # these two and the days are read from the notes
        self.sold_out: dict[int, list[int]] = {}  # the entries of a draw that are lower bounds
        self.replaced: dict[int, list[Any]] = {}  # what a step was told of a row that has changed since
        self.rounds, self.last_step = 0, FREE
        self.earlier_failures = 0  # among samples that have no row
        self.unsettled_steps = 0  # the first ones, if the world proved to lag behind their points
        self._first_rows: dict[int, int] = {}  # of each step

    def __len__(self) -> int:
        return len(self.draws)

    def __getitem__(self, column: str) -> Array:
        return self._columns[column][: len(self.draws)]

    def append(
        self, points: Array, step: int = FREE, roles: Array | int = PROBE, groups: Array | int = -1
    ) -> Array:
        """Add a row for each point, still waiting for its loss, and return the rows' indices.

        Unless `step` is `FREE`, the rows form one round.
        """
        first, columns = len(self.draws), self._columns
        end = first + len(points)
        rows = slice(first, end)
        if end > len(columns["step"]):
            for name, blank in self._blank.items():
                columns[name] = np.concatenate([columns[name], blank.repeat(end, axis=0)])
        columns["step"][rows], columns["role"][rows], columns["group"][rows] = step, roles, groups
        columns["asked"][rows] = columns["point"][rows] = points
        if step != FREE:
            self.rounds, self.last_step = self.rounds + 1, step
            columns["round"][rows] = self.rounds
            self._first_rows.setdefault(step, first)
        self.draws += [None] * len(points)
        return np.arange(first, end)

    def fill(self, rows: Array, status: Array | int, losses: Array, draws: Sequence[Any] | None) -> None:
        """Store the status, the losses and the draws of these rows."""
        self._columns["status"][rows], self._columns["loss"][rows] = status, losses
        if draws is not None:
            for row, draw in zip(rows.tolist(), draws, strict=True):
                self.draws[row] = draw

    def of_step(self, step: int) -> Array:
        """Return the indices of a step's rows."""
        first = self._first_rows.get(step, len(self))
        return first + (self["step"][first:] == step).nonzero()[0]

    def _is_settled(self) -> Array:
        """Return a mask of the rows that are not marked `UNUSED`, nor from early steps whose losses still reflected
        earlier points.
        """
        return (self["role"] != UNUSED) & ((self["step"] >= self.unsettled_steps) | (self["step"] == FREE))

    def usable_rows(self) -> Array:
        """Return the indices of the rows that a model can learn from. An old log may have lost a point."""
        is_used = (self["status"] == OK) & self._is_settled()
        return np.flatnonzero(is_used & ~np.isnan(self["point"][:, 0]))

    def rows(self, history: History | None, sign: float) -> LossRows:
        """Return the points and losses to fit a model to: those of `history`, then this run's, failed samples included.

        `sign` turns the history's figures into losses.
        """
        is_used = np.isin(self["status"], (OK, FAILED, FORBIDDEN)) & self._is_settled()
        losses = np.where(self["status"] == FORBIDDEN, np.inf, self["loss"].clip(-LARGEST, LARGEST))
        alone = -1 - np.arange(len(self))  # a row whose group is not known has one to itself
        groups = np.where(self["group"] < 0, alone, self["step"] * _GROUPS_A_STEP + self["group"])
        has_point = ~np.isnan(self["point"][:, 0])
        rows = LossRows(self["point"], losses, self["step"], groups).take(is_used & has_point)
        if history is None:
            return rows
        points, values = history.exact_rows()
        earlier = LossRows(
            points=points,
            losses=sign * values[:, 0],
            steps=np.full(len(points), FREE),
            groups=-1 - len(self) - np.arange(len(points)),
        )
        return LossRows(*map(np.concatenate, zip(earlier, rows, strict=True)))

    def paid_samples(self) -> tuple[Array, Array]:
        """Return the points and the losses of the rows that the budget paid for."""
        return self["point"][self["step"] != FREE], self["loss"][self["step"] != FREE]

    def is_comparison(self, step: int) -> bool:
        """True if this step is the comparison of the candidate with x₀."""
        return bool((self["role"][self.of_step(step)] == FINAL).any())

    def last_point(self, start: Array) -> Array:
        """Return the point of the latest row that the budget paid for, or `start` if there is none."""
        rows = np.flatnonzero(self["step"] != FREE)
        return self["point"][rows[-1]] if len(rows) else start

    def _in_place(self, rows: Array) -> Array:
        """Return the indices in `rows` whose sample gave a usable loss at the point that was asked for."""
        return rows[(self["status"][rows] == OK) & ~self["is_moved"][rows] & self._is_settled()[rows]]

    def losses_of(self, rows: Array) -> Array:
        """Return the losses of `rows`, leaving out samples that failed or were not taken at the point that was asked
        for.
        """
        return self["loss"][self._in_place(rows)].clip(-LARGEST, LARGEST)

    def at_start(self) -> Array:
        """Return the losses that were measured at x₀."""
        return self.losses_of(np.flatnonzero(self["role"] == START))

    def at_answer(self) -> Array:
        """Return the recent losses that were measured at the method's best point so far.

        As the answer moves, the steps that hold the latest half of its samples stand for it.
        """
        rows = self._in_place(np.flatnonzero((self["role"] == ANSWER) | (self["role"] == FINAL)))
        steps, wanted = self["step"][rows], min(len(rows), max(_LEAST_AT_THE_ANSWER, len(rows) // 2))
        return self["loss"][rows[steps >= steps[-wanted]] if wanted else rows]

    def tried_range(self, rows: Array) -> tuple[Array, Array]:
        """Return the lower and upper limits (d,) that the user seems to have imposed by trying other points than `rows`
        asked for, with ±inf where there is none.

        Where rows were held back, as by a cap on a price, that is the furthest that was tried. Elsewhere it is
        ±inf.
        """
        asked, tried = self["asked"][rows], self["point"][rows]
        moved = asked[self["is_moved"][rows]]
        slack = _NEAR_SPREAD * np.ptp(asked, axis=0) if len(rows) else 0
        lowest, highest = tried.min(axis=0, initial=np.inf), tried.max(axis=0, initial=-np.inf)
        return (
            np.where((moved < lowest - slack).any(axis=0), lowest, -np.inf),
            np.where((moved > highest + slack).any(axis=0), highest, np.inf),
        )

    @property
    def failures(self) -> int:
        """The number of paid samples that failed."""
        is_failed = (self["status"] == FAILED) | (self["status"] == FORBIDDEN)
        return self.earlier_failures + int((is_failed & (self["step"] != FREE)).sum())

    def thin(self) -> None:
        """Drop all draws, and all rows but the latest quarter and those at x₀, to save memory in a huge run."""
        failures = self.failures
        kept = np.flatnonzero((self["role"] == START) | (np.arange(len(self)) >= _THINNED_SHARE * len(self)))
        self._columns = {name: column[kept] for name, column in self._columns.items()}
        self.draws, self._first_rows = [None] * len(kept), {}
        self.earlier_failures += failures - self.failures

    def to_dict(self) -> dict[str, Any]:
        """Return the record as plain data, for saving."""
        return {
            "columns": {name: self[name].copy() for name in self._columns},
            "draws": list(self.draws),
            "notes": list(self.notes.items()),
            "covariates": list(self.covariates.items()),
            "sold_out": list(self.sold_out.items()),
            "replaced": list(self.replaced.items()),
            "earlier_failures": self.earlier_failures,
        }

    @classmethod
    def from_dict(cls, saved: dict[str, Any]) -> Self:
        """Rebuild a record from what `to_dict` returned."""
        record = cls(saved["columns"]["point"].shape[1])
        record.append(saved["columns"]["point"])
        for name, values in saved["columns"].items():
            record[name][:] = values
        record.draws, record.earlier_failures = saved["draws"], saved["earlier_failures"]
        record.notes, record.replaced = dict(saved["notes"]), dict(saved["replaced"])
        record.covariates, record.sold_out = dict(saved["covariates"]), dict(saved["sold_out"])
        steps, first_rows = np.unique(record["step"], return_index=True)
        record._first_rows = dict(zip(steps.tolist(), first_rows.tolist(), strict=True))
        record.rounds, record.last_step = int(record["round"].max(initial=0)), int(steps.max(initial=FREE))
        return record
