"""The samples of a step are taken in a random order, so that no drift or cycle lines up with the design."""

from dataclasses import dataclass

from zobench.core.arrays import Array
from zobench.core.method import Observed, Query, Run
from zobench.core.saving import saveable
from zobench.optimizers.guards.around import Around, AroundState


@saveable
@dataclass(kw_only=True, eq=False)
class ShufflingState(AroundState):
    order: Array | None = None  # of the open query: each sample's place in the inner method's
    m: int = 1


class Shuffling(Around[ShufflingState]):
    """All runs of a batch would share the order, so it takes one at a time."""

    lockstep = False

    def view(self, run: Run, state: ShufflingState) -> Run:
        return run

    def init(self, run: Run) -> ShufflingState:
        return ShufflingState(x=run.x0, inner=self.inner.init(run))

    def ask(self, run: Run, state: ShufflingState) -> Query | None:
        query, state.order = self.inner.ask(run, state.inner), None
        if query is None or query.points.shape[1] == 1 or query.places is not None:
            return query
        each, state.m = query.one_by_one(), query.m
        state.order = order = run.rng.permutation(query.samples)
        roles = None if each.roles is None else each.roles.take(order, 1)
        return Query(each.points.take(order, 1), 1, each.group_numbers[order], roles, order)

    def tell(self, run: Run, state: ShufflingState, observed: Observed) -> None:
        if state.order is not None:
            back, m, draws = state.order.argsort(), state.m, observed.draws
            observed = Observed(
                observed.points.take(back[::m], 1),
                observed.losses.take(back, 1).reshape(1, -1, m),
                None if draws is None else draws.take(back, 1).reshape(1, -1, m, *draws.shape[3:]),
            )
        self.inner.tell(run, state.inner, observed)
