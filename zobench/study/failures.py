"""Stand-ins for failed samples, for a method that needs its own points back.

A lost sample arrives as NaN. It becomes a copy of a sound one that it is compared with, so it adds no difference.
A point that is not allowed arrives as inf. It becomes worse than every sound sample nearby, so the method turns away.
"""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from zobench.core.arrays import Array
from zobench.core.method import Observed
from zobench.core.saving import saveable
from zobench.optimizers.record import FORBIDDEN, OK, Record

EDGE_TRIALS = 6  # samples kept back to find an allowed answer, once a point was not allowed
_WINDOW = 60  # samples, or three steps if those are more
_RECENT = 20  # sound losses that set a stand-in's size
_LEANING = 0.02  # the share of forbidden samples in the window above which a method leans on the edge
_STRANDED = 6  # forbidden samples in a row; for a method with one point a step, a few are common


@saveable
@dataclass(kw_only=True, eq=False)
class Failures:
    """A method's memory for handling failed samples: recent points that were not allowed, and recent valid losses."""

    forbidden: Array  # the latest such points, (n, d)
    recent_losses: Array = field(default_factory=lambda: np.zeros(0))
    was_forbidden: Array = field(default_factory=lambda: np.zeros(0, bool))  # for each sample of the window
    allowed: Array | None = None  # the known point that is nearest to the iterate, (1, d)

    @classmethod
    def from_record(cls, record: Record) -> Self:
        """Return the failures that earlier phases met, for a method that takes over from them."""
        is_forbidden = record["status"] == FORBIDDEN
        return cls(
            forbidden=record["point"][is_forbidden][-_RECENT:],
            recent_losses=record["loss"][record["status"] == OK][-_RECENT:],
            was_forbidden=is_forbidden,
        )

    def impute(
        self, observed: Observed, groups: Array, reads_points: bool, must_be_told: bool
    ) -> Observed | None:
        """Return the step with made-up values for its failed samples, or None if all failed and it should be skipped;
        also remember its valid losses and its points that were not allowed.

        `reads_points`: the method reads a draw together with its point. `must_be_told`: it cannot be asked the same
        step again.
        """
        failed = ~np.isfinite(observed.losses)
        sound = observed.losses[~failed]
        recent = np.concatenate([self.recent_losses, sound])[-max(_RECENT, len(sound)) :]
        self.recent_losses = recent
        if len(sound) == failed.size:
            return observed
        forbidden = observed.losses == np.inf
        beyond = observed.points[0, forbidden[0].any(axis=1)]
        self.forbidden = np.concatenate([self.forbidden, beyond])[-_RECENT:]
        if len(sound):
            copied = _with_copies(observed, failed, groups, reads_points)
            copied.losses[forbidden] = _worse_than(recent)
            return copied
        if must_be_told or (forbidden.any() and failed.shape[1] == 1 and not reads_points):
            loss = 0.0
            if len(recent):
                loss = _worse_than(recent) if forbidden.any() else np.median(recent)
            return replace(observed, losses=np.full(failed.shape, loss), failed=failed)
        return None

    def track_allowed(self, observed: Observed, iterate: Array) -> bool:
        """Remember the allowed point nearest to `iterate`, and return True if the method should go back to it, as none
        of its latest samples was allowed.
        """
        window = max(_WINDOW, 3 * observed.losses.size)
        self.was_forbidden = np.append(self.was_forbidden, observed.losses == np.inf)[-window:]
        allowed = observed.points[0, np.isfinite(observed.losses[0]).all(axis=1)]
        if not len(allowed):
            return bool(self.was_forbidden[-_STRANDED:].all())
        known = np.concatenate([allowed, allowed if self.allowed is None else self.allowed])
        offsets = known - iterate
        distances = np.nansum((offsets / np.abs(offsets).max(axis=0)) ** 2, axis=1)
        self.allowed = known[None, distances.argmin()]
        return False


@saveable
@dataclass(eq=False)
class EdgeSearch:
    """A bisection between an allowed point and one that is not, which finds an allowed answer at a phase's end.

    Points are (1, d).

    It goes back from the method's own answer, if that fails. If that holds while probes still fail, the method leans
    on the edge but is kept a radius from it, so it goes on towards those probes.
    """

    left: int  # the samples that it began with; more than those mean that the budget was raised
    allowed: Array
    trial: Array | None  # None once it is over
    forbidden: Array | None = None
    trials: int = 0

    def tell(self, is_failed: bool, failures: Failures) -> None:
        """Take in whether the trial point failed, and choose the next one or end the search."""
        assert self.trial is not None
        is_settled = self.forbidden is None and not is_failed and failures.was_forbidden.mean() <= _LEANING
        if is_failed:
            self.forbidden = self.trial
        else:
            self.allowed = self.trial
        if self.forbidden is None:
            self.forbidden = failures.forbidden.mean(axis=0, keepdims=True)
        self.trials += 1
        self.trial = None if is_settled or self.trials >= EDGE_TRIALS else (self.allowed + self.forbidden) / 2


def _with_copies(observed: Observed, failed: Array, groups: Array, reads_points: bool) -> Observed:
    """Return the step with each failed sample replaced by a copy of a valid one: from the same point if possible, else
    from the same group, else any.
    """
    _, count, m = failed.shape
    points, sound = observed.points.copy(), np.flatnonzero(~failed)
    donors = np.arange(count * m)  # for each sample, the one whose values it gets
    for i in np.flatnonzero(failed):
        at_point = sound[sound // m == i // m]
        in_group = sound[groups[sound // m] == groups[i // m]]
        nearest = next(each for each in (at_point, in_group, sound) if len(each))
        donors[i] = nearest[i % len(nearest)]
        if reads_points and failed[0, i // m].all():
            points[0, i // m] = observed.points[0, donors[i] // m]
    draws = observed.draws
    if draws is not None:
        draws = draws.reshape(count * m, *draws.shape[3:])[donors].reshape(draws.shape)
    return Observed(points, observed.losses.ravel()[donors].reshape(failed.shape), draws, failed)


def _worse_than(losses: Array) -> float:
    """Return a loss that is half a standard deviation above the highest of these."""
    return float(losses.max() + (losses.std() or abs(losses.max()) or 1.0) / 2)
