"""A short experiment that measures the inertia λ.

It switches between two points x₀ ± r·u, staying for spells of several lengths. With the sides sₜ = ±1, the
population responds to eₜ = λeₜ₋₁ + (1 − λ)sₜ. The mean of every entry of ξ is then linear in eₜ, and the mean loss in
eₜ, sₜ and their product. λ is the value that explains them best, if it does so clearly better than 0.
Otherwise λ is not known: noise can hide a lag, and no spell is long enough to show a very slow one.
"""

import math
from dataclasses import dataclass

import numpy as np

from zobench.core.arrays import Array, stacked_draws
from zobench.core.findings import Findings
from zobench.core.method import KnownFunctions, Query, Run
from zobench.core.roles import UNUSED
from zobench.core.saving import saveable
from zobench.methods.spec import INERTIA_SAMPLES
from zobench.optimizers.recommender import Answer, Recommender
from zobench.optimizers.record import OK, Record
from zobench.optimizers.scale import unit_of
from zobench.study.carry_over import shown_inertia

_MOST_SAMPLES, _SHARE = 800, 0.08  # of the experiment; and its share of the budget
_SETTLED = 0.07  # the share λᵏ of the population that may still lag when a point is measured
_SLOW = 0.9  # taken for a lag that only the comparison with x₀ has shown
_SPELLS = (8, 2, 4, 12, 1, 6, 3, 16, 2)  # an odd number of them, so that each length meets both sides
_CANDIDATES = np.linspace(0, 0.98, 50)
_EVIDENCE = 12.0  # twice the gain in log likelihood that counts as clear
_REACH, _LIVE_REACH = 0.6, 0.15  # of each coordinate's scale; of its size, where the losses on the way count


@saveable
@dataclass(kw_only=True, eq=False)
class InertiaState:
    """The design of the experiment on carry-over: on which side of x₀, +1 or −1, each of its K samples is taken."""

    sides: Array  # (K,), in the order in which they are deployed


class MeasureInertia(Recommender[InertiaState]):
    """The phase that measures the inertia (the share of earlier points' effect that carries over to the next sample),
    and from it `hold`, the times that later phases repeat each point.

    It comes first under `hold=auto`, and otherwise only once inertia has shown.
    """

    brings_evidence = True  # so that its share is that of the whole budget

    def __init__(self, least_after: int) -> None:
        """Make the phase. `least_after` is the number of samples that the method must still get."""
        self._least_after = least_after

    def least_budget(self, d: int) -> int:
        """Return the fewest samples that the experiment needs, whatever d is."""
        return INERTIA_SAMPLES

    def reads_draws(self, known: KnownFunctions) -> bool:
        """Always return True, as a lag is measured from the draws where there are any."""
        return True

    def init(self, run: Run) -> InertiaState:
        """Return the experiment's design: spells of several lengths on alternating sides of x₀, sized to the budget."""
        count = int(np.clip(_SHARE * run.budget, INERTIA_SAMPLES, _MOST_SAMPLES))
        sides = np.resize([1.0, -1.0], count).repeat(np.resize(_SPELLS, count))[:count]
        return InertiaState(sides=sides)

    def propose(self, run: Run, state: InertiaState) -> Query:
        """Return the whole experiment as one step, along a random diagonal through x₀."""
        u = np.where(run.rng.uniform(1, run.x0.shape[1]) < 0.5, -1.0, 1.0)
        reach = np.where(
            run.live_settings.live & (run.x0 != 0), _LIVE_REACH * np.abs(run.x0), _REACH * unit_of(run)
        )
        reach = np.maximum(reach, run.space.increment * run.live_settings.live if run.space else 0)
        points = run.x0[:, None] + state.sides[:, None] * reach[:, None] * u
        places = np.arange(len(state.sides))
        return Query(points, 1, places, np.full(len(places), UNUSED), places)

    def answer(self, run: Run, state: InertiaState) -> Answer:
        """Return x₀, as this phase only measures and does not search."""
        return Answer(run.x0)

    def stop_reason(self, run: Run, state: InertiaState) -> str:
        """Return a reason to stop once the experiment's one step is taken, and "" before."""
        return "the inertia is measured" if run.iteration else ""

    def findings(self, run: Run, state: InertiaState) -> Findings:
        """Return the measured inertia λ (the share of an effect that carries over to the next sample), and `hold`, the
        repeats of a point that let the carry-over fade.
        """
        if not run.iteration:
            return Findings()
        record = run.record
        rows = record.of_step(_latest_experiment(record))[: len(state.sides)]
        is_sound = (record["status"][rows] == OK) & ~record["is_moved"][rows]
        losses, draws = record["loss"][rows[is_sound]], [record.draws[row] for row in rows[is_sound]]
        inertia = math.nan
        if len(losses) >= INERTIA_SAMPLES / 2:
            inertia = _fit_inertia(state.sides, is_sound, losses, stacked_draws(draws, losses))
        # The run's own samples may have shown what these are too few for.
        if math.isnan(inertia) and run.may_hold:
            inertia = shown_inertia(record, record.unsettled_steps) or _SLOW
        hold = math.ceil(math.log(_SETTLED) / math.log(inertia)) if inertia > 0 else 1
        # Under hold=auto the method must get to work. By default, x₀ is kept if it cannot.
        if not run.may_hold:
            hold = max(1, min(hold, (run.budget - run.spent) // self._least_after))
        message = f"The inertia measures {inertia:.2f}, which suggests hold={hold}."
        if math.isnan(inertia):
            message = (
                f"The inertia is not known: no lag showed in {len(losses):,} samples, so it took hold=1. "
                "If people take long to respond, set hold to a number."
            )
        return Findings({"inertia": inertia, "hold": hold}, message)


def _latest_experiment(record: Record) -> int:
    """Return the number of the latest step that measured carry-over. Only such steps have the role UNUSED in
    all rows.
    """
    other_steps = set(record["step"][record["role"] != UNUSED])
    return int(max(set(record["step"]) - other_steps))


def _fit_inertia(sides: Array, is_sound: Array, losses: Array, draws: Array) -> float:
    """Return the inertia λ (the share of an effect that carries over to the next sample) that fits the samples best, or
    NaN unless it fits clearly better than 0.

    `sides` and `is_sound` cover all samples; the losses and the draws are those of the sound ones.
    """
    lagged = np.empty((len(_CANDIDATES), len(sides)))  # eₜ, for each candidate λ
    latest = np.zeros(len(_CANDIDATES))
    for t, side in enumerate(sides):
        lagged[:, t] = latest = _CANDIDATES * latest + (1 - _CANDIDATES) * side
    lagged, sides, ones = lagged[:, is_sound], sides[is_sound], np.ones(is_sound.sum())
    if draws.dtype.kind in "biuf":
        signal = _leading_component(draws.reshape(len(sides), -1).astype(float))
        misfit = np.array([_misfit(signal, ones, e) for e in lagged])
    else:
        misfit = np.array([_misfit(losses[:, None], ones, sides, e, sides * e) for e in lagged])
    return float(_CANDIDATES[misfit.argmin()]) if misfit[0] - misfit.min() > _EVIDENCE else math.nan


def _leading_component(draws: Array) -> Array:
    """Return the linear combination (K, 1) of the draws' entries (K, n) that changes most slowly over time.

    The entries of a draw move together, so they are no independent witnesses. The leading direction of the covariance
    of successive draws finds what moves slowly, and ignores the noise.
    """
    z = np.nan_to_num((draws - draws.mean(axis=0)) / draws.std(axis=0))
    autocovariance = z[1:].T @ z[:-1]
    return z @ np.linalg.eigh(autocovariance + autocovariance.T)[1][:, -1:]


def _misfit(values: Array, *features: Array) -> float:
    """Return −2 log likelihood of a least-squares fit of the values to the features, up to a constant."""
    matrix, values = np.column_stack(features), values / (np.abs(values).max() or 1.0)
    residuals = values - matrix @ np.linalg.lstsq(matrix, values)[0]
    return float(len(values) * np.log((residuals**2).mean() + 1e-20))
