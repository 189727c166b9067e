"""Stand-ins for failed samples, for a method that needs its own points back.

A lost sample arrives as NaN. It becomes a copy of a sound one that it is compared with, so it adds no difference.
A point that is not allowed arrives as inf. It becomes worse than every sound sample nearby, so the method turns away.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from zobench.core.arrays import Array
from zobench.core.method import Method, Observed, Query, Run
from zobench.core.record import FORBIDDEN, OK
from zobench.core.saving import saveable
from zobench.optimizers.guards.around import Around, AroundState

_WINDOW = 60  # samples, or three steps if those are more
_RECENT = 20  # sound losses that set a stand-in's size
_LEANING = 0.02  # a share of forbidden samples in the window
_CHECKS = 6  # samples kept back to find an allowed answer, once a point was not allowed


@saveable
@dataclass(eq=False)
class EdgeSearch:
    """The bisection to an allowed answer that ends a run. Points are (1, d)."""

    budget: int  # that it ends
    began: int  # after this many samples
    allowed: Array
    trial: Array | None  # None once it is over
    forbidden: Array | None = None


@saveable
@dataclass(kw_only=True, eq=False)
class MendingState(AroundState):
    recent_losses: Array
    was_forbidden: Array  # for each sample of the window
    forbidden: Array  # the latest such points, (n, d)
    allowed: Array | None = None  # the known one that is nearest to the iterate, (1, d)
    groups: Array | None = None  # of the open query
    withheld: int = 0  # samples that the inner method has not heard of
    edge: EdgeSearch | None = None


class Mending(Around[MendingState]):
    """One run at a time. `expects_edges`: keep track of allowed points before the first forbidden one."""

    def __init__(self, inner: Method[Any], expects_edges: bool) -> None:
        super().__init__(inner)
        self._expects_edges, self.lockstep = expects_edges, False

    def view(self, run: Run, state: MendingState) -> Run:
        kept_back = min(_CHECKS, run.budget // 10) if len(state.forbidden) else 0
        if not state.withheld and not kept_back:
            return run
        return run.seen_with(run.budget - state.withheld - kept_back, run.spent - state.withheld)

    def init(self, run: Run) -> MendingState:
        state = MendingState(
            x=run.x0,
            inner=self.inner.init(run),
            recent_losses=np.zeros(0),
            was_forbidden=np.zeros(0, bool),
            forbidden=run.x0[:0],
        )
        if run.first is not None and run.record and self.has_plain_state:  # it takes over what was met before
            rows, status = run.record, run.record["status"]
            state.recent_losses, state.was_forbidden = (
                rows["loss"][status == OK][-_RECENT:],
                status == FORBIDDEN,
            )
            state.forbidden = rows["point"][status == FORBIDDEN][-_RECENT:]
        return state

    def ask(self, run: Run, state: MendingState) -> Query | None:
        if state.edge and run.budget <= state.edge.budget:
            is_over = state.edge.trial is None or run.spent >= run.budget
            return None if is_over else Query(state.edge.trial[:, None])  # type: ignore[index]
        state.edge = None
        query = self.inner.ask(self.view(run, state), state.inner)
        if query is not None and run.spent + query.samples <= run.budget:
            state.groups = query.groups
            return query
        if not len(state.forbidden) or state.allowed is None:
            return None
        state.edge = EdgeSearch(run.budget, run.spent, state.allowed, self.inner.output(state.inner).copy())
        return self.ask(run, state)

    def tell(self, run: Run, state: MendingState, observed: Observed) -> None:
        is_sound = np.isfinite(observed.losses)
        if state.edge:
            self._bisect(run, state, state.edge, not is_sound.all())
            return
        sound = observed.losses[is_sound]
        state.recent_losses = np.concatenate([state.recent_losses, sound])[-max(_RECENT, len(sound)) :]
        if len(sound) == is_sound.size:
            self.pass_on(run, state, observed)
        else:
            self._stand_in(run, state, observed, ~is_sound)
        if self._expects_edges or len(state.forbidden):
            window = max(_WINDOW, 3 * is_sound.size)
            state.was_forbidden = np.append(state.was_forbidden, observed.losses == np.inf)[-window:]
            self._keep_allowed(run, state, observed.points[0, is_sound[0].all(axis=1)])

    def _stand_in(self, run: Run, state: MendingState, observed: Observed, failed: Array) -> None:
        forbidden, recent = observed.losses == np.inf, state.recent_losses
        beyond = observed.points[0, forbidden[0].any(axis=1)]
        state.forbidden = np.concatenate([state.forbidden, beyond])[-_RECENT:]
        if not failed.all():
            mended = self._mended(observed, failed, Query(observed.points, 1, state.groups).group_numbers)
            mended.losses[forbidden] = _worse_than(recent)
            self.pass_on(run, state, mended)
        elif self.hears_every_answer or (forbidden.any() and failed.shape[1] == 1 and not self.needs):
            loss = 0.0 if not len(recent) else _worse_than(recent) if forbidden.any() else np.median(recent)
            self.pass_on(run, state, replace(observed, losses=np.full(failed.shape, loss), failed=failed))
        else:
            state.withheld += failed.size

    def _mended(self, observed: Observed, failed: Array, groups: Array) -> Observed:
        _, count, m = failed.shape
        points, donors, sound = observed.points.copy(), np.arange(count * m), np.flatnonzero(~failed)
        for i in np.flatnonzero(failed):
            kin = [sound[sound // m == i // m], sound[groups[sound // m] == groups[i // m]], sound]
            nearest = next(each for each in kin if len(each))
            donors[i] = nearest[i % len(nearest)]
            if self.needs and failed[0, i // m].all():  # it reads a draw together with its point
                points[0, i // m] = observed.points[0, donors[i] // m]
        draws = observed.draws
        if draws is not None:
            draws = draws.reshape(count * m, *draws.shape[3:])[donors].reshape(draws.shape)
        return Observed(points, observed.losses.ravel()[donors].reshape(failed.shape), draws, failed)

    def _keep_allowed(self, run: Run, state: MendingState, allowed: Array) -> None:
        """Remember the allowed point nearest to the iterate, and go back to it when all probes failed."""
        if len(allowed):
            known = np.concatenate([allowed, allowed if state.allowed is None else state.allowed])
            offsets = known - self.inner.current(state.inner)
            distances = np.nansum((offsets / np.abs(offsets).max(axis=0)) ** 2, axis=1)
            state.allowed = known[None, distances.argmin()]
        elif state.was_forbidden[-6:].all():  # for a method with one point a step, a few are common
            back = run.x0 if state.allowed is None else state.allowed
            self.inner.retreat(self.view(run, state), state.inner, back)

    @staticmethod
    def _bisect(run: Run, state: MendingState, edge: EdgeSearch, is_failed: bool) -> None:
        """Back from the method's own answer, if that fails. If it holds while probes still fail, the method
        leans on the edge but is kept a radius from it, so go on towards those probes.
        """
        state.withheld += 1
        is_settled = edge.forbidden is None and not is_failed and state.was_forbidden.mean() <= _LEANING
        assert edge.trial is not None
        if is_failed:
            edge.forbidden = edge.trial
        else:
            edge.allowed = edge.trial
        if edge.forbidden is None:
            edge.forbidden = state.forbidden.mean(axis=0, keepdims=True)
        is_over = is_settled or run.spent - edge.began >= _CHECKS
        edge.trial = None if is_over else (edge.allowed + edge.forbidden) / 2

    def current(self, state: MendingState) -> Array:
        return state.edge.allowed if state.edge else self.inner.current(state.inner)

    def output(self, state: MendingState) -> Array:
        return state.edge.allowed if state.edge else self.inner.output(state.inner)


def _worse_than(losses: Array) -> float:
    return float(losses.max() + (losses.std() or abs(losses.max()) or 1.0) / 2)
