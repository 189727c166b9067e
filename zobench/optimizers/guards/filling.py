"""`batch`, for every method: a step that does not fill its last round repeats its points, and hears their means."""

from dataclasses import dataclass

import numpy as np

from zobench.core.method import Observed, Query, Run
from zobench.core.saving import saveable
from zobench.optimizers.guards.around import Around, AroundState


@saveable
@dataclass(kw_only=True, eq=False)
class FillingState(AroundState):
    repeats: int = 0  # the samples so far that the inner method did not ask for
    filled: list[int] | None = None  # K and m of its open query, if that has repeats


def _whole_rounds(samples: int, batch: int | None) -> int:
    return samples + -samples % (batch or 1)


class Filling(Around[FillingState]):
    lockstep = False

    def view(self, run: Run, state: FillingState) -> Run:
        if not run.batch and not state.repeats:
            return run
        left = run.budget - run.spent
        if not self.sizes_steps:  # its schedules must know how many steps will fit
            size = self.inner.step_samples(run.x0.shape[1], run.budget)
            steps, rest = divmod(left, _whole_rounds(size, run.batch))
            left = steps * size + min(rest, size)
        return run.seen_with(run.spent - state.repeats + left, run.spent - state.repeats)

    def init(self, run: Run) -> FillingState:
        state = FillingState(x=run.x0)
        state.inner = self.inner.init(self.view(run, state))
        return state

    def ask(self, run: Run, state: FillingState) -> Query | None:
        query, state.filled = self.inner.ask(self.view(run, state), state.inner), None
        if query is None or run.spent + query.samples > run.budget:
            return None
        if (count := min(_whole_rounds(query.samples, run.batch), run.budget - run.spent)) == query.samples:
            return query
        state.filled, each = [query.points.shape[1], query.m], query.one_by_one()
        passes, order = np.divmod(np.arange(count), query.samples)
        groups = each.group_numbers[order] + passes * (each.group_numbers.max() + 1)
        return Query(each.points[:, order], 1, groups, None if each.roles is None else each.roles[:, order])

    def tell(self, run: Run, state: FillingState, observed: Observed) -> None:
        if state.filled:
            (count, m), losses = state.filled, observed.losses.ravel()
            state.repeats += len(losses) - count * m
            copies = np.append(losses, np.full(-len(losses) % (count * m), np.nan)).reshape(-1, count * m)
            means = np.nansum(copies, axis=0) / (~np.isnan(copies)).sum(axis=0)
            sound = np.isfinite(copies).argmax(axis=0) * count * m + np.arange(count * m)
            draws = observed.draws
            if draws is not None:
                draws = draws[:, sound].reshape(1, count, m, *draws.shape[3:])
            observed = Observed(observed.points[:, sound[::m]], means.reshape(1, count, m), draws)
        self.pass_on(run, state, observed)
