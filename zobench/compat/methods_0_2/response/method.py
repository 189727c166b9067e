"""The course of a run: a round at x₀, about 22 rounds of mirrored probes with a fit and a step after each, and a
round at the answer. Where ξ cannot be modelled, or the model misleads, `auto` takes over.
"""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from zobench.compat.methods_0_2.auto import Auto
from zobench.compat.methods_0_2.auto.geometry import unit_of
from zobench.compat.methods_0_2.method import Method, Observed, Past, Query, Run, State, X
from zobench.compat.methods_0_2.response import inputs, learning, pictures
from zobench.compat.methods_0_2.response.counts import Counts
from zobench.compat.methods_0_2.response.family import Family
from zobench.compat.methods_0_2.response.reals import Reals
from zobench.compat.methods_0_2.response.record import PAST, Record, gain
from zobench.core.arrays import Array
from zobench.errors import InputError, UserCodeError

FAMILIES: dict[str, type[Family]] = {"counts": Counts, "reals": Reals}
_ROUNDS, _FIRST_RADIUS, _AT_THE_ANSWER = 22, 0.16, 0.04
_REASONS = (
    "the draws are not numbers of one shape",
    "the draws are of a kind that no response model fits",
    "the model's losses did not match the observed ones",
    "the loss failed on the model's draws",
    "some points are not allowed, which the model knows nothing of",
)
_NOT_NUMBERS, _NO_FAMILY, _MISLED, _LOSS_FAILED, _NOT_ALLOWED = range(5)


def _plan_round(run: Run, state: State) -> None:
    """The next points in radii: mirrored random signs and a few centres, or at the end the centre alone."""
    d, left, last = run.x0.shape[1], run.budget - run.spent, max(6, round(_AT_THE_ANSWER * run.budget))
    size = max(5, (run.budget - last) // _ROUNDS)
    if left < last + size:
        state["response/u"] = np.zeros((max(left, 0), d))
        return
    size = left - last if left < last + 2 * size else size
    u = np.where(run.rng.uniform(pairs := round(0.42 * size), d)[0] < 0.5, -1.0, 1.0)
    # Moving all together shows the competition, and shorter moves the shape of the response.
    together = (np.arange(pairs) + run.iteration * pairs) % 6 == 1
    u[together] = 0.7 * (1.0 if d > 2 else u[together])
    state["response/u"] = np.vstack([u, -u, np.zeros((size - 2 * pairs, d))])


@dataclass(frozen=True, kw_only=True)
class Response(Method):
    needs = ("loss",)
    lockstep = False

    family: Literal["counts", "reals"] | None = None  # None: chosen from the draws
    owners: Any = (
        None  # for each entry of ξ, the number or the name of its coordinate; None: found from the draws
    )
    history: Any = None  # a CSV file of past decisions and draws

    def least_budget(self, d: int) -> int:
        return 20

    def step_samples(self, d: int, budget: int) -> int:
        return max(Auto().step_samples(d, budget), budget // _ROUNDS + 6)

    def init(self, run: Run) -> State:
        unit = unit_of(run)[0]
        own = {"unit": unit, "radius": _FIRST_RADIUS * unit, "trust": np.array(1.0), "strikes": np.array(0.0)}
        return Auto().init(run) | {f"response/{name}": value for name, value in own.items()}

    def _of_auto(self, run: Run, state: State) -> Run:
        """The rest of the run, as `auto` sees it."""
        spent, steps = map(int, state["response/handed_over"][1:])
        rest = {"budget": run.budget - spent, "spent": run.spent - spent, "iteration": run.iteration - steps}
        return replace(run, x0=state["response/handed_x"], **rest)  # type: ignore[arg-type]

    def ask(self, run: Run, state: State) -> Query | None:
        if "response/handed_over" in state:
            return Auto().ask(self._of_auto(run, state), state)
        if "response/x" not in state:
            return Auto().ask(run, state)  # all at x₀, so nothing is lost if it takes over at once
        if "response/u" not in state:
            _plan_round(run, state)
        u = state.pop("response/u")
        if not len(u) or len(u) > run.budget - run.spent:
            return None
        pairs = int(u.any(axis=1).sum()) // 2
        state["response/centres"], groups = (
            np.array(len(u) - 2 * pairs),
            np.r_[np.arange(pairs), np.arange(len(u) - pairs)],
        )
        return Query((state[X] + state["response/radius"] * u)[None], 1, groups)

    def tell(self, run: Run, state: State, observed: Observed) -> None:
        run.iteration += 1
        if "response/handed_over" in state:
            rest = self._of_auto(run, state)
            Auto().tell(replace(rest, iteration=rest.iteration - 1), state, observed)
            return
        try:
            reason = self._learn(run, state, observed)
        except UserCodeError:
            reason = _LOSS_FAILED
        if reason is not None:
            self._hand_over(run, state, reason, observed)

    def _learn(self, run: Run, state: State, observed: Observed) -> int | None:
        """Gives the reason to hand over, if there is one."""
        losses, is_first = observed.losses[0, :, 0], "response/x" not in state
        sound = np.ones(len(losses), bool) if observed.failed is None else ~observed.failed[0, :, 0]
        if not sound.all() and losses[~sound].min() > losses[sound].max():
            return _NOT_ALLOWED
        draws = inputs.as_numbers(observed.draws)
        if draws is None or draws.shape[1:] != state.setdefault("response/like", draws[0]).shape:
            return _NOT_NUMBERS
        is_centre = np.arange(len(losses)) >= (0 if is_first else len(losses) - state["response/centres"])
        if is_first and run.is_common:  # equal numbers at x₀ gave equal draws
            sound &= np.isin(np.arange(len(losses)), np.unique(losses, return_index=True)[1])
        rounds = np.full(len(losses), 0 if is_first else state["response/rounds"].max() + 1)
        new = Record(
            observed.points[0], draws.reshape(len(draws), -1).astype(float), losses, rounds, is_centre
        ).rows(sound)
        record = self._with_past(run, state, new) if is_first else Record.of(state).joined(new)
        state |= record.packed()
        families = {
            name: own
            for name, own in FAMILIES.items()
            if self.family == name == "reals" or (self.family in (None, name) and own.suits(record.draws))
        }
        if not families:
            return _NO_FAMILY
        if len(np.unique(record.x, axis=0)) < 2 or (new.is_centre.all() and not is_first):
            return None
        owners = inputs.checked_owners(self.owners, record.draws.shape[1])
        learning.score_forecasts(state, draws.reshape(len(draws), -1), sound)
        fit = learning.fitted(record, state, families, owners)
        name = learning.chosen_family(state, list(families))
        state["response/family"], before = (
            np.array(list(FAMILIES).index(name)),
            (state[X][0], state["response/radius"]),
        )
        if not learning.move(state, run, record, fit, name):
            return _MISLED
        _plan_round(run, state)
        learning.forecast(
            state, fit, *before, run.project(state[X] + state["response/radius"] * state["response/u"])
        )
        state |= pictures.curves(fit, name, *before, state[X][0])
        return None

    def _with_past(self, run: Run, state: State, first: Record) -> Record:
        if self.history is None:
            return first
        x, draws = Past(*self.history)
        if draws.shape[1] != first.draws.shape[1]:
            raise InputError(
                f"estimator.history has {draws.shape[1]} columns for ξ, but a draw has {first.draws.shape[1]} entries. "
                "Leave out the others."
            )
        like = state["response/like"]
        losses = run.known.loss(x[None], draws.astype(like.dtype).reshape(1, -1, 1, *like.shape))[0, :, 0]
        return Record(x, draws, losses, np.full(len(x), PAST), np.zeros(len(x), bool)).joined(first)

    def _hand_over(self, run: Run, state: State, reason: int, observed: Observed | None) -> None:
        if run.iteration == 1 and observed:
            state |= {"response/handed_over": np.array([reason, 0, 0]), "response/handed_x": run.x0}
            Auto().tell(replace(run, iteration=0), state, observed)
            return
        start = self._best_tried(run, state)
        state |= {
            "response/handed_over": np.array([reason, run.spent, run.iteration]),
            "response/handed_x": start,
        }
        fresh = Auto().init(run)  # with the units of x₀
        state |= fresh | dict.fromkeys(
            (X, "auto/x", "auto/average", "auto/best", "auto/anchor"), start.copy()
        )

    @staticmethod
    def _best_tried(run: Run, state: State) -> Array:
        if "response/x" not in state:
            return run.x0
        record = Record.of(state)
        rounds = np.unique(record.rounds[record.is_centre])
        means = [record.losses[record.rounds == own].mean() for own in rounds]
        return record.x[record.is_centre & (record.rounds == rounds[np.argmin(means)])][:1]

    def retreat(self, run: Run, state: State, allowed: Array) -> None:
        if "response/handed_over" not in state:
            self._hand_over(run, state, _NOT_ALLOWED, None)
        Auto().retreat(run, state, allowed)

    def _measured(self, state: State) -> tuple[Array, Array, Array]:
        """x₀, and the losses there and at the answer, or at the last few answers while it has none of its own."""
        record = Record.of(state)
        latest = record.rounds.max()
        first = next((own for own in range(latest, 0, -1) if len(record.at_centres(own, latest)) >= 4), 1)
        return record.x[record.rounds == 0][:1], record.at_centres(0, 0), record.at_centres(first, latest)

    def _is_worse(self, state: State) -> bool:
        _, at_start, at_answer = self._measured(state)
        if min(len(at_start), len(at_answer)) < 2 or not Record.of(state).is_centre[-len(at_answer) :].all():
            return False
        found = gain(at_start, at_answer)
        return bool(found["gain"] + found["gain_high"] < 0)

    def current(self, state: State) -> Array:
        if "response/handed_over" in state:
            return Auto().current(state)
        return self._measured(state)[0] if "response/x" in state and self._is_worse(state) else state[X]

    def estimated_loss(self, state: State) -> Array | None:
        if "response/x" not in state or ("response/handed_over" in state and state["auto/steps"].any()):
            return Auto().estimated_loss(state)
        _, at_start, at_answer = self._measured(state)
        return (at_answer if len(at_answer) and not self._is_worse(state) else at_start).mean(keepdims=True)

    def findings(self, state: State, r: int) -> dict[str, Any]:
        if "response/handed_over" in state:
            (reason, spent, _), found = state["response/handed_over"], Auto().findings(state, r)
            when = f"after {spent:,} samples" if spent else "from the start"
            said = f"The black-box search of auto took over {when}: {_REASONS[reason]}."
            more = (
                found.get("message", "")
                if not spent or found["improved"]
                else "It is not shown to have gained more."
            )
            return {
                "improved": found["improved"] or (None if spent else False),
                "message": f"{said} {more}".strip(),
            }
        if "response/family" not in state:
            return {}
        found = {
            "message": f"It modelled ξ as {list(FAMILIES.values())[int(state['response/family'])].described}."
        }
        _, at_start, at_answer = self._measured(state)
        if self._is_worse(state):
            return {
                "improved": False,
                "message": found["message"] + " Its answer proved worse than x0, so x0 is kept.",
            }
        measured = (
            gain(at_start, at_answer) if min(len(at_start), len(at_answer)) > 1 else {"improved": False}
        )
        if not measured["improved"]:
            found["message"] += " The answer is not shown to beat x0."
        return found | measured | {"fit": pictures.described(state)}
