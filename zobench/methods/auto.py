"""`auto`: a method that needs only x₀ and a budget. docs/auto.md gives the reasons for each part.

Two searches share the budget. `Probing` needs only losses. `Following` descends along ∇ₓf, where that is
known, and gets steps for as long as its loss is the lower. The output is that of the better one.
"""

from dataclasses import dataclass

import numpy as np

from zobench.core.arrays import Array, State
from zobench.core.method import Method, Observed, Query, Run, X
from zobench.methods.auto_following import Following
from zobench.methods.auto_probing import CENTRES, Probing, pair_count

_TRIALS = {3**k for k in range(14)}  # the steps that Following gets in any case


@dataclass(frozen=True, kw_only=True)
class Auto(Method):
    use_gradient: bool = True  # False: a pure black box, even where ∇ₓf is known

    def least_budget(self, d: int) -> int:
        return 2 * self.step_samples(d, 0)  # the first step only measures the noise

    def step_samples(self, d: int, budget: int) -> int:
        return 2 * pair_count(budget) + CENTRES

    def init(self, run: Run) -> State:
        state = Probing.start(run).packed("probing")
        if self.use_gradient and hasattr(run.known, "loss_gradient"):
            state |= Following.start(run).packed("following")
        return state | {X: run.x0.copy()}

    def ask(self, run: Run, state: State) -> Query | None:
        if run.spent + self.step_samples(0, run.budget) > run.budget:
            return None
        probing = Probing.unpacked("probing", state)
        points = probing.points(run)
        state |= probing.packed("probing")
        if (turn := _following_turn(state, run.iteration)).any():
            points = np.where(turn[:, None], state["following/x"][:, None], points)
        return Query(points)

    def tell(self, run: Run, state: State, observed: Observed) -> None:
        turn = _following_turn(state, run.iteration)
        for name, kind, is_due in (("probing", Probing, ~turn), ("following", Following, turn)):
            if is_due.any():
                search = kind.unpacked(name, state)
                search.learn(run, observed)
                state |= {key: np.where(is_due, new, state[key]) for key, new in search.packed(name).items()}
        state[X] = state["probing/x"].copy()
        run.iteration += 1

    def current(self, state: State) -> Array:
        return _of_leader(state, "average")

    def estimated_loss(self, state: State) -> Array:
        return _of_leader(state, "level")[:, 0]


def _following_leads(state: State) -> Array:
    """(R, 1). The probing level rests on few draws, so it must win by about its standard error."""
    margin = 1.5 * state["following/noise"] / np.sqrt(np.maximum(1, state["probing/steps"]))
    return state["following/level"] < state["probing/level"] + margin


def _of_leader(state: State, name: str) -> Array:
    if "following/x" not in state:
        return state[f"probing/{name}"]
    return np.where(_following_leads(state), state[f"following/{name}"], state[f"probing/{name}"])


def _following_turn(state: State, t: int) -> Array:
    """(R, 1). Beside its trials, it gets every third step while it leads."""
    if "following/x" not in state or t == 0:
        return np.zeros(state["probing/level"].shape, bool)
    return (t in _TRIALS) | ((t % 3 == 0) & _following_leads(state))
