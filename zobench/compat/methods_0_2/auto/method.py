"""The course of a run: one step at x₀, then `following` where ∇ₓf is known, `opening`, and `probing`."""

import copy
import math
from dataclasses import dataclass
from functools import cache
from typing import Any, ClassVar

import numpy as np

from zobench.compat.methods_0_2.auto import following, geometry, incumbent, opening, probing, ray
from zobench.compat.methods_0_2.auto.constants import Constants
from zobench.compat.methods_0_2.auto.search import FOLLOWING, OPENING, PROBING, Search, clip, mean, variance
from zobench.compat.methods_0_2.method import KnownFunctions, Method, Observed, Query, Run, State, X
from zobench.core.arrays import Array
from zobench.methods.two_point import antithetic


@cache
def _layout(d: int, budget: int) -> tuple[int, int]:
    """Rule *layout*: a step has about 0.56·√budget samples, as n pairs and c draws at the answer.

    Steps and their sizes then grow alike. In few dimensions the slope is cheap, so more go to the answer.
    """
    size = 6 if budget < 40 else 4 * max(2, round(0.14 * math.sqrt(budget)))
    centres = 2 * max(1, round(0.15 * size / d**0.35))
    return (size - centres) // 2, centres


@dataclass(frozen=True, kw_only=True)
class Auto(Method):
    constants: ClassVar[Constants] = Constants()

    use_gradient: bool = True  # False: a pure black box, even where ∇ₓf is known

    def least_budget(self, d: int) -> int:
        return 2 * self.step_samples(d, 0)  # the first step only measures the noise

    def step_samples(self, d: int, budget: int) -> int:
        pairs, centres = _layout(d, budget)
        return 2 * pairs + centres

    def reads_draws(self, known: KnownFunctions) -> bool:
        return self.use_gradient and hasattr(known, "loss_gradient")

    def init(self, run: Run) -> State:
        (runs, d), unit = run.x0.shape, geometry.unit_of(run)
        fields = dict.fromkeys(Search.__dataclass_fields__, np.zeros((runs, 1)))
        fields |= dict.fromkeys(("gain", "ray_gain", "trust", "loss_unit"), np.ones((runs, 1)))
        fields |= dict.fromkeys(("x", "average", "best", "anchor"), run.x0)
        fields |= {
            "unit": unit,
            "radius": self.constants.first_radius * unit,
            "path": 0 * unit,
            "bent": 0 * unit,
        }
        fields["turn"] = np.tile(np.eye(d if 1 < d <= geometry.TURNED_DIMENSIONS else 0), (runs, 1, 1))
        fields["focus"] = opening.doubtful(run, unit)
        return Search(**fields).packed() | {X: run.x0.copy()}

    def ask(self, run: Run, state: State) -> Query | None:
        n, c = _layout(run.x0.shape[1], run.budget)
        if run.spent + 2 * n + c > run.budget:
            return None
        search = Search.unpacked(state)
        state["auto/u"] = ray.aimed(search, geometry.directions(run, n, self.constants), self.constants)
        offsets, centre = geometry.in_x(search, state["auto/u"]), search.average
        if run.box and search.turn.size:
            room = 0.95 * geometry.room(search.x, run.box)[:, None]
            offsets = clip(offsets, -room, room)
        if search.focus.any():
            offsets = offsets * (search.focus | ~search.focus.any(axis=1, keepdims=True))[:, None]
        groups = np.arange(2 * n + c)
        if (follows := search.phase == FOLLOWING).any():
            offsets, centre = offsets * ~follows[..., None], np.where(follows, search.x, centre)
        if run.is_common:  # each draw at the answer shares its numbers with a few pairs
            groups = np.concatenate([groups[:n] % c, groups[:n] % c, groups[:c]])
        else:
            groups[n : 2 * n] -= n
        points = np.concatenate(
            [antithetic(search.x[:, None], offsets), centre[:, None].repeat(c, axis=1)], axis=1
        )
        state["auto/confirms"] = confirms = incumbent.is_in_doubt(search, run, 2 * n + c)
        if confirms.any():
            duel = np.stack([search.average, run.x0, search.average], axis=1).repeat([n, n, c], axis=1)
            points = np.where(confirms[..., None], duel, points)
        return Query(points, 1, groups)

    def tell(self, run: Run, state: State, observed: Observed) -> None:
        search, y, gradients = Search.unpacked(state), observed.losses[..., 0], None
        if self.reads_draws(run.known):
            assert observed.draws is not None
            gradients = run.known.loss_gradient(observed.points, observed.draws)[:, :, 0]
        if run.iteration == 0:
            search.loss_unit = np.ldexp(1.0, np.frexp(np.abs(y).max(axis=1, keepdims=True))[1])
        y = clip(y / search.loss_unit, -1e50, 1e50)
        distinct = y[:, 2 * search.u.shape[1] :] if run.is_common else y
        if run.iteration == 0:
            self._measure_start(search, run, distinct)
        if run.iteration == 0 and gradients is None:
            opening.begin(search, run, self.constants)
        elif (search.phase == FOLLOWING).all():
            following.learn(search, run, distinct, gradients, self.constants)  # type: ignore[arg-type]
        else:
            before, doubted = copy.copy(search), copy.copy(search)
            self._probe(search, run, y, observed.points, gradients)
            if (follows := before.phase == FOLLOWING).any():
                following.learn(before, run, distinct, gradients, self.constants)  # type: ignore[arg-type]
                search.take(before, follows)
            if search.confirms.any():
                n = search.u.shape[1]
                count = distinct.shape[1] if run.is_common and distinct.shape[1] < n else n
                incumbent.confirm(doubted, y[:, :count], y[:, n : n + count], run.is_common)
                search.take(doubted, search.confirms)
        state |= search.packed()
        state[X] = search.x.copy()
        run.iteration += 1

    @staticmethod
    def _measure_start(search: Search, run: Run, y: Array) -> None:
        search.noise, search.long_level = variance(y), mean(y)
        search.common_noise = search.noise * (not run.is_common)
        search.level = search.start_level = search.best_level = search.anchor_level = mean(y)
        search.doubt = search.start_doubt = search.best_doubt = search.anchor_doubt = (
            search.noise / y.shape[1]
        )

    def _probe(self, search: Search, run: Run, y: Array, points: Array, gradients: Array | None) -> None:
        n, constants = search.u.shape[1], self.constants
        plus, minus, centres = y[:, :n], y[:, n : 2 * n], y[:, 2 * n :]
        base = centres[:, np.arange(n) % centres.shape[1]] if run.is_common else mean(centres)
        losses = probing.Losses((plus - minus) / 2, (plus + minus) / 2 - base, centres)
        rate = centres.shape[1] / (centres.shape[1] + 16)
        search.noise = search.noise + rate * (variance(centres) - search.noise)
        search.common_noise = search.noise
        if run.is_common:
            search.common_noise = np.minimum(search.noise, variance(losses.odd) * (search.phase == PROBING))
        is_ready = search.phase == PROBING
        if (search.phase == OPENING).any():
            opened = copy.copy(search)
            opening.learn(opened, run, losses.odd, losses.lifts, constants)
            search.take(opened, search.phase == OPENING)
            is_ready = is_ready | ((search.phase == PROBING) & (search.zoom == 0))
        if is_ready.any():
            stiffening: Array | float = 0.0
            learner = search if is_ready.all() else copy.copy(search)
            if gradients is not None:
                offsets = (points[:, :n] - points[:, n : 2 * n]) / search.loss_unit[..., None]
                stiffening = geometry.by_stiffness(learner, gradients, offsets, constants)
            probing.learn(learner, run, losses, stiffening, constants)
            if learner is not search:
                search.take(learner, is_ready)

    def retreat(self, run: Run, state: State, allowed: Array) -> None:
        state["auto/x"] = state["auto/average"] = state["auto/best"] = allowed
        state["auto/radius"] = state["auto/radius"] / 2

    @staticmethod
    def _keeps_anchor(search: Search) -> Array:
        return np.where(
            search.phase == FOLLOWING, search.level > search.start_level, incumbent.keeps_anchor(search)
        )

    def current(self, state: State) -> Array:
        search = Search.unpacked(state)
        return np.where(self._keeps_anchor(search), search.anchor, search.average)

    def estimated_loss(self, state: State) -> Array:
        search = Search.unpacked(state)
        return (np.where(self._keeps_anchor(search), search.anchor_level, search.level) * search.loss_unit)[
            :, 0
        ]

    def findings(self, state: State, r: int) -> dict[str, Any]:
        search = Search.unpacked(state)
        if incumbent.beats_start(search, self._keeps_anchor(search))[r, 0]:
            return {"improved": True}
        return {
            "improved": False,
            "message": "The answer is not shown to beat x0: the difference is within the noise.",
        }
