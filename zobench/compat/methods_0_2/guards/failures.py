"""`on_failure=skip` and `avoid`, for every method. A failed sample arrives as a NaN, and leaves as a stand-in.

skip: it becomes a copy of a sound sample that it is compared with, so it adds no difference.
avoid: it becomes worse than every sound sample nearby, so the method turns away.
"""

from dataclasses import replace

import numpy as np

from zobench.compat.methods_0_2.guards.around import Around
from zobench.compat.methods_0_2.method import Method, Observed, Query, Run, State
from zobench.core.arrays import Array

_WINDOW = 60  # a run stops when nearly all of this many samples have failed
_NEARLY_ALL = 0.95
_RECENT = 20  # sound losses that set a stand-in's size
_LEANING = 0.02  # a share of failures in the window
_CHECKS = 6  # samples kept back to find an allowed answer, once a point was not allowed


class Mending(Around):
    """One run at a time. The state's keys start with "failures/"."""

    def __init__(self, inner: Method, policy: str) -> None:
        super().__init__(inner)
        self._avoids, self.lockstep = policy == "avoid", False

    def share(self, samples: int, state: State) -> int:
        return samples - int(state["failures/withheld"])

    def view(self, run: Run, state: State) -> Run:
        view = super().view(run, state)
        if self._avoids and state["failures/count"]:
            view.budget -= min(_CHECKS, run.budget // 10)
        return view

    def init(self, run: Run) -> State:
        return self.inner.init(run) | self.fresh()

    @staticmethod
    def fresh() -> State:
        counts = {f"failures/{name}": np.array(0) for name in ("count", "withheld", "checked_at")}
        return counts | {"failures/window": np.zeros(0, bool), "failures/recent": np.zeros(0)}

    def ask(self, run: Run, state: State) -> Query | None:
        window = state["failures/window"]
        if len(window) >= _WINDOW and window.mean() >= _NEARLY_ALL:
            return None
        if "failures/trial" in state:
            return Query(state["failures/trial"][:, None])
        if state["failures/checked_at"] == run.budget:
            return None
        state.pop("failures/answer", None)
        query = self.inner.ask(self.view(run, state), state)
        if query is not None and run.spent + query.samples <= run.budget:
            state["failures/groups"] = query.group_numbers
            return query
        if len(window) and window.mean() >= _NEARLY_ALL:
            return None
        if not (self._avoids and state["failures/count"] and "failures/allowed" in state):
            return None
        state["failures/checked_at"], state["failures/answer"] = (
            np.array(run.budget),
            state["failures/allowed"],
        )
        if run.spent < run.budget:
            state["failures/checked_from"] = np.array(run.spent)
            state["failures/trial"] = self.inner.output(state).copy()
        return self.ask(run, state)

    def tell(self, run: Run, state: State, observed: Observed) -> None:
        failed = np.isnan(observed.losses)
        state["failures/count"] = state["failures/count"] + failed.sum()
        if "failures/trial" in state:
            self._check(run, state, bool(failed.any()))
            return
        state["failures/window"] = np.append(state["failures/window"], failed)[
            -max(_WINDOW, 3 * failed.size) :
        ]
        sound = observed.losses[~failed]
        recent = np.append(state["failures/recent"], sound)[-max(_RECENT, len(sound)) :]
        state["failures/recent"] = recent
        if not failed.any():
            self.pass_on(run, state, observed)
        elif len(sound):
            self.pass_on(run, state, self._mended(observed, failed, state["failures/groups"], recent))
        elif self.hears_every_answer or (self._avoids and failed.shape[1] == 1 and not self.inner.needs):
            loss = 0.0 if not len(recent) else _worse_than(recent) if self._avoids else np.median(recent)
            self.pass_on(run, state, replace(observed, losses=np.full(failed.shape, loss), failed=failed))
        else:
            state["failures/withheld"] = state["failures/withheld"] + failed.size
        if self._avoids:
            is_allowed = ~failed[0].any(axis=1)
            self._keep_allowed(run, state, observed.points[0, is_allowed])
            beyond = state.get("failures/beyond", run.x0[:0])
            state["failures/beyond"] = np.concatenate([beyond, observed.points[0, ~is_allowed]])[-_RECENT:]

    def _mended(self, observed: Observed, failed: Array, groups: Array, recent: Array) -> Observed:
        _, count, m = failed.shape
        points, donors, sound = observed.points.copy(), np.arange(count * m), np.flatnonzero(~failed)
        for i in np.flatnonzero(failed):
            kin = [sound[sound // m == i // m], sound[groups[sound // m] == groups[i // m]], sound]
            nearest = next(each for each in kin if len(each))
            donors[i] = nearest[i % len(nearest)]
            if self.inner.needs and failed[0, i // m].all():  # it reads a draw together with its point
                points[0, i // m] = observed.points[0, donors[i] // m]
        losses = observed.losses.ravel()[donors].reshape(failed.shape)
        if self._avoids:
            losses[failed] = _worse_than(recent)
        draws = observed.draws
        if draws is not None:
            draws = draws.reshape(count * m, *draws.shape[3:])[donors].reshape(draws.shape)
        return Observed(points, losses, draws, failed)

    def _keep_allowed(self, run: Run, state: State, allowed: Array) -> None:
        """Remember the allowed point nearest to the iterate, and go back to it when all probes failed."""
        if not len(allowed):
            if not state["failures/window"][-6:].all():  # for a method with one point a step, that is common
                return
            self.inner.retreat(self.view(run, state), state, state.get("failures/allowed", run.x0))
            return
        known = np.concatenate([allowed, state.get("failures/allowed", allowed)])
        offsets = known - self.inner.current(state)
        distances = np.nansum((offsets / np.abs(offsets).max(axis=0)) ** 2, axis=1)
        state["failures/allowed"] = known[None, distances.argmin()]

    def _check(self, run: Run, state: State, is_failed: bool) -> None:
        """Bisect to an allowed answer: back from the method's own, if that fails. If it holds while probes still
        fail, the method leans on the edge but is kept a radius from it, so go on towards those probes.
        """
        state["failures/withheld"] = state["failures/withheld"] + 1
        trial, is_first = state.pop("failures/trial"), "failures/edge" not in state
        if is_failed:
            state["failures/edge"] = trial
        else:
            state["failures/answer"] = trial
            state.setdefault("failures/edge", state["failures/beyond"].mean(axis=0, keepdims=True))
        is_leaning = state["failures/window"].mean() > _LEANING
        is_left = run.spent < run.budget and run.spent - state["failures/checked_from"] < _CHECKS
        if is_left and (is_failed or is_leaning or not is_first):
            state["failures/trial"] = (state["failures/answer"] + state["failures/edge"]) / 2
        else:
            del state["failures/edge"]

    def current(self, state: State) -> Array:
        return state["failures/answer"] if "failures/answer" in state else self.inner.current(state)

    def output(self, state: State) -> Array:
        return state["failures/answer"] if "failures/answer" in state else self.inner.output(state)


def _worse_than(losses: Array) -> float:
    return float(losses.max() + (losses.std() or abs(losses.max()) or 1.0) / 2)
