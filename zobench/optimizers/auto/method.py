"""The course of a run: one step at x₀, then `following` where ∇ₓf is known, `opening`, and `probing`."""

import copy
import math
from dataclasses import dataclass
from functools import cache
from typing import ClassVar

import numpy as np

from zobench.core.arrays import Array
from zobench.core.method import Known, Method, Observed, Query, Run
from zobench.core.roles import ANSWER, PROBE, START, UNUSED
from zobench.methods.two_point import antithetic
from zobench.optimizers.auto import (
    exact,
    following,
    geometry,
    incumbent,
    opening,
    probing,
    rare,
    ray,
    sliding,
)
from zobench.optimizers.auto.constants import Constants
from zobench.optimizers.auto.search import FOLLOWING, OPENING, PROBING, Losses, Search, clip, mean, variance
from zobench.optimizers.scale import unit_of

_LEAST_STEP = 6


def samples_a_step(budget: int, batch: int | None = None) -> int:
    """Rule *layout*: a step has about 0.56·√budget samples, so that steps and their sizes grow alike."""
    size = _LEAST_STEP if budget < 40 else 4 * max(2, round(0.14 * math.sqrt(budget)))
    return (
        size if batch is None else batch * max(math.ceil(_LEAST_STEP / batch), math.ceil(size / batch - 0.5))
    )


@cache
def _layout(d: int, size: int) -> tuple[int, int]:
    """n pairs and c draws at the answer. In few dimensions the slope is cheap, so more go to the answer."""
    centres = 2 * max(1, round(0.15 * size / d**0.35)) + size % 2
    return (size - centres) // 2, centres


@cache
def _roles(n: int, c: int, is_common: bool) -> Array:
    """(2, 2n + c): of the first step, and of one that probes."""
    roles = np.array([[START] * 3, [PROBE, PROBE, ANSWER]]).repeat([n, n, c], axis=1)
    if is_common:  # only c samples at one point differ
        roles[0, : 2 * n] = UNUSED
    return roles


@dataclass(frozen=True, kw_only=True)
class GradientSearch(Method[Search]):
    constants: ClassVar[Constants] = Constants()
    title, heeds_batch = "the gradient search", True

    use_gradient: bool = True  # False: a pure black box, even where ∇ₓf is known

    def least_budget(self, d: int) -> int:
        return 2 * self.step_samples(d, 0)  # the first step only measures the noise

    def step_samples(self, d: int, budget: int) -> int:
        return samples_a_step(budget)

    def reads_draws(self, known: Known) -> bool:
        return self.use_gradient and hasattr(known, "loss_gradient")

    def init(self, run: Run) -> Search:
        (runs, d), unit = run.x0.shape, unit_of(run)
        fields = dict.fromkeys(Search.__dataclass_fields__, np.zeros((runs, 1)))
        fields |= dict.fromkeys(("gain", "ray_gain", "trust", "loss_unit"), np.ones((runs, 1)))
        fields |= dict.fromkeys(("x", "average", "best", "anchor", "lowest"), run.x0)
        fields |= {
            "unit": unit,
            "radius": self.constants.first_radius * unit,
            "path": 0 * unit,
            "pressure": 0 * unit,
            "lean": 0 * unit,
            "stiffness_shift": 0 * unit,
        }
        fields["turn"] = np.tile(np.eye(d if 1 < d <= geometry.TURNED_DIMENSIONS else 0), (runs, 1, 1))
        fields["focus"] = opening.doubtful(run, unit)
        fields["lowest_loss"] = np.full((runs, 1), np.inf)
        return Search(**fields)

    def ask(self, run: Run, search: Search) -> Query | None:
        size, left = samples_a_step(run.budget, run.batch), run.budget - run.spent
        if left < (_LEAST_STEP if run.batch else size):
            return None
        n, c = _layout(run.x0.shape[1], min(size, left))
        search.u = ray.aimed(search, geometry.directions(run, n, self.constants), self.constants)
        answer = search.average + search.lean
        offsets, centre = geometry.in_x(search, search.u), answer
        if run.space and search.turn.size:
            room = 0.95 * geometry.room(search.x, geometry.walls(run.space, self.constants))[:, None]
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
        if run.space and not run.space.is_box and run.iteration:
            pairs = sliding.probes(search, run, run.space, offsets, self.constants)
        else:
            pairs = antithetic(search.x[:, None], offsets)
        points = np.concatenate([pairs, centre[:, None].repeat(c, axis=1)], axis=1)
        return Query(points, 1, groups, _roles(n, c, run.is_common)[min(run.iteration, 1)])

    def tell(self, run: Run, search: Search, observed: Observed) -> None:
        y, gradients = observed.losses[..., 0], None
        if self.reads_draws(run.known):
            assert observed.draws is not None
            gradients = run.known.loss_gradient(observed.points, observed.draws)[:, :, 0]
        if run.iteration == 0:
            search.loss_unit = np.ldexp(1.0, np.frexp(np.abs(y).max(axis=1, keepdims=True))[1])
        y = clip(y / search.loss_unit, -1e50, 1e50)
        centres = slice(2 * search.u.shape[1], None)
        distinct = y[:, centres] if run.is_common else y
        if observed.failed is None or not observed.failed[:, centres].any():
            exact.note(search, observed.points[:, -1], y[:, centres])
        if run.iteration == 0:
            self._measure_start(search, run, distinct)
        if run.iteration == 0 and gradients is None:
            opening.begin(search, run, self.constants)
        elif (search.phase == FOLLOWING).all():
            following.learn(search, run, distinct, gradients, self.constants)  # type: ignore[arg-type]
        else:
            before = copy.copy(search)
            self._probe(search, run, y, observed.points, gradients)
            if (follows := before.phase == FOLLOWING).any():
                follower = copy.copy(before)
                following.learn(follower, run, distinct, gradients, self.constants)  # type: ignore[arg-type]
                search.take(follower, follows)
        run.iteration += 1

    @staticmethod
    def _measure_start(search: Search, run: Run, y: Array) -> None:
        search.noise, search.long_level = variance(y), mean(y)
        search.common_noise = search.noise * (not run.is_common)
        search.level = search.start_level = search.best_level = search.anchor_level = mean(y)
        search.level_variance = search.start_variance = search.best_variance = search.anchor_variance = (
            search.noise / y.shape[1]
        )

    def _probe(self, search: Search, run: Run, y: Array, points: Array, gradients: Array | None) -> None:
        n, constants = search.u.shape[1], self.constants
        plus, minus, centres = y[:, :n], y[:, n : 2 * n], y[:, 2 * n :]
        base = centres[:, np.arange(n) % centres.shape[1]] if run.is_common else mean(centres)
        losses = Losses((plus - minus) / 2, (plus + minus) / 2 - base, centres, search.u)
        rate = centres.shape[1] / (centres.shape[1] + 16)
        search.noise = search.noise + rate * (rare.noise(search, y, centres, constants) - search.noise)
        search.common_noise = search.noise
        if run.is_common:
            search.common_noise = np.minimum(search.noise, variance(losses.odd) * (search.phase == PROBING))
        if run.space and not run.space.is_box:
            losses = sliding.as_deployed(search, run.space, losses, points, constants)
        is_ready = search.phase == PROBING
        if (search.phase == OPENING).any():
            opened = copy.copy(search)
            opening.learn(opened, run, losses, constants)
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

    def retreat(self, search: Search, allowed: Array) -> None:
        search.x = search.average = search.best = allowed
        search.radius = search.radius / 2

    def revise(self, run: Run, search: Search, has_new_bounds: bool) -> None:
        is_cut_off = (run.project(run.x0) != run.x0).any(axis=1, keepdims=True)
        search.x, search.average = run.project(search.x), run.project(search.average)
        search.best, search.anchor = run.project(search.best), run.project(search.anchor)
        if run.iteration:  # what was measured may be outside the space, or corrected
            search.lowest_loss, search.pressure, search.lean = (
                search.lowest_loss + np.inf,
                0 * search.x,
                0 * search.x,
            )
            incumbent.remeasure(search, run.record, run.first is None)
        if is_cut_off.any():  # what was measured there says nothing of where the bounds have put it
            search.anchor_level = search.best_level = np.where(is_cut_off, 1e100, search.anchor_level)
        if has_new_bounds:  # the probes may have shrunk against a face that is gone
            search.unit, search.age = unit_of(run), 0 * search.age
            room = (
                geometry.room(search.x, run.space) / geometry.reach(self.constants) if run.space else np.inf
            )
            search.radius = np.maximum(
                search.radius, np.minimum(self.constants.first_radius * search.unit, room)
            )
        if has_new_bounds and run.iteration and run.space:
            geometry.keep_off_faces(search, run.space, 1.0, self.constants)

    def _keeps_anchor(self, search: Search) -> Array:
        return np.where(
            search.phase == FOLLOWING,
            search.level > search.start_level,
            incumbent.keeps_anchor(search),
        )

    def answer(self, search: Search, is_final: bool) -> Array:
        # The opening only moves x off the faces, which no loss speaks for.
        answer = np.where(search.phase == OPENING, search.best, search.average + search.lean)
        answer = np.where(self._keeps_anchor(search), search.anchor, answer)
        return np.where(np.isfinite(search.lowest_loss), search.lowest, answer)

    def estimated_loss(self, search: Search) -> float:
        level = np.where(self._keeps_anchor(search), search.anchor_level, search.level)
        level = np.where(np.isfinite(search.lowest_loss), search.lowest_loss, level)
        return float((level * search.loss_unit).item())
