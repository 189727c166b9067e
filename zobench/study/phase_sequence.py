"""The phases of a plan, one after the other: which is at work, its share of the budget, and when it hands over."""

import math
from dataclasses import replace

from zobench.core.arrays import Array
from zobench.core.findings import Findings
from zobench.core.method import Observed, Query, Run
from zobench.core.saving import unpack
from zobench.optimizers import comparison
from zobench.optimizers.recommender import Recommender, Slip
from zobench.study.inertia import MeasureInertia
from zobench.study.phase_plan import PhasePlan
from zobench.study.phases import MethodPhase, Phase, PhaseState, RecommenderPhase
from zobench.study.snapshot import Snapshot


class PhaseSequence:
    """Runs the phases of a plan in turn. `run` is the whole run, of which each phase sees only its own share."""

    current: Phase

    def __init__(self, plan: PhasePlan, run: Run, since: Snapshot, expects_edges: bool) -> None:
        """Go on from a snapshot. `expects_edges`: a sample that fails is a point that is not allowed."""
        self.plan, self.run, self._expects_edges = plan, run, expects_edges
        self.earlier_findings = Findings.from_dict(since.earlier_findings)  # of the phases that have ended
        self.wanted_to_compare = since.wanted_to_compare
        if since.phase is None:
            # The inertia is measured only once, and by default only after it has shown.
            is_measured = "hold" in self.earlier_findings.figures
            skips_inertia = is_measured or (plan.may_hold and not since.unsettled_steps)
            x = since.checkpoints[-1].x if since.candidate is None else since.candidate
            self._enter(PhaseState(index=int(skips_inertia), x0=run.project(x).copy()))
        else:
            self._enter(unpack(since.phase))
            # A snapshot does not store this, as it follows from the phase's place in the plan.
            has_search_ended = any(actor.title for actor in plan.phases[: self.current.index])
            took_over = has_search_ended and bool(self.earlier_findings.message)
            self.earlier_findings = replace(self.earlier_findings, took_over=took_over)

    # The phase at work

    @property
    def fits_record(self) -> bool:
        """True if the current phase can learn from any recorded row, and not only from the points that it asked for."""
        return isinstance(self.current, RecommenderPhase)

    @property
    def is_measuring_inertia(self) -> bool:
        """True if the current phase is the experiment that measures how much earlier points affect later losses."""
        return isinstance(self.current.actor, MeasureInertia)

    @property
    def left_out(self) -> dict[int, Slip]:
        """The rows that the phase at work does not learn from, each with the cell that looks mistyped."""
        return self.current.actor.left_out(self.run) if self.fits_record else {}

    @property
    def reads_draws(self) -> bool:
        """True if the phase at work needs the draws ξ, and not only the losses."""
        return hasattr(self.run.known, "loss") and self.current.actor.reads_draws(self.run.known)

    @property
    def reads_old_draws(self) -> bool:
        """True if the phase at work reads the draws of earlier steps, so that the record must keep them."""
        return self.fits_record and self.current.actor.reads_draws(self.run.known)

    @property
    def hold(self) -> int:
        """The number of times that each point is deployed: as measured, or else as the user set it."""
        return self.earlier_findings.figures.get("hold", self.plan.hold)

    @property
    def comparison(self) -> comparison.Comparison | None:
        """The final comparison with x₀ that follows the current phase, or None if the plan has none or the phase needs
        none.

        A phase that brings its own evidence has none.
        """
        return None if getattr(self.current.actor, "brings_evidence", False) else self.plan.comparison

    # The budget

    def samples_kept_back(self) -> int:
        """Return the number of samples that are reserved for the final comparison with x₀.

        A point that is held counts once.
        """
        if not self.comparison:
            return 0
        run, hold = self.run, self.hold
        least = self.plan.method.least_budget(run.x0.shape[1])
        batch = self.current.run.batch or 1
        return comparison.kept_back(
            run.budget // hold, run.spent // hold, batch, least, self.wanted_to_compare
        )

    def update_share(self, just_paid: int = 0) -> None:
        """Pass the run's current settings to the current phase, and set how many samples it may still ask for.

        `just_paid`: the samples that the whole run has counted, but the phase has yet to be told.
        """
        run, phase, hold = self.run, self.current, self.hold
        phase.run.space, phase.run.live_settings, phase.run.hold = run.space, run.live_settings, hold
        phase.run.batch = run.batch and run.batch // math.gcd(run.batch, hold)
        left = max(0, (run.budget - run.spent) // hold - self.samples_kept_back())
        if run.batch and not phase.actor.heeds_batch:  # its schedules must know how many steps will fit
            left = phase.actor.samples_without_padding(run, phase.run.spent + just_paid, left, hold)
        phase.offer(left)

    # Steps

    def ask(self) -> Query | None:
        """Return the next step's query, after moving past any phases that have ended, or None if no more is asked."""
        self.update_share()
        while self._try_to_begin():
            reason = self.current.stop_reason()
            if not reason:
                return self.current.ask()
            self._hand_over(reason)
        return None

    def tell(self, observed: Observed) -> None:
        """Pass a step's samples to the current phase, and add its new iterations to the whole run's count."""
        phase = self.current
        before = phase.run.iteration
        self.update_share(just_paid=observed.losses.size)
        phase.tell(observed)
        self.run.iteration += phase.run.iteration - before

    def start_over(self, x: Array, message: str) -> None:
        """Go back to the first phase, at x (1, d). The message replaces all that earlier phases found."""
        self.earlier_findings = Findings(message=message)
        self._enter(PhaseState(index=0, x0=x))

    def findings(self) -> Findings:
        """Return what the phases so far have found. If no other message names the phase at work, add one that does."""
        phase = self.current
        own = phase.findings() if phase.state is not None else Findings()
        if phase.actor.title and own.is_empty and not self.earlier_findings.took_over:
            own = Findings(message=f"It used {phase.actor.title}.")
        return Findings.join(self.earlier_findings, own)

    def _enter(self, kept: PhaseState) -> None:
        """Make the phase that `kept` describes the current one, and give it its share of the budget."""
        actor = self.plan.phases[kept.index]
        if isinstance(actor, Recommender):
            self.current = RecommenderPhase(actor, self.run, kept)
        else:
            self.current = MethodPhase(actor, self.run, kept, self._expects_edges)
        self.update_share()

    def _try_to_begin(self) -> bool:
        """Begin the current phase unless it has begun, and return True; or False if too few samples are left to begin
        it.
        """
        phase, d = self.current, self.run.x0.shape[1]
        if phase.state is None:
            least = max(phase.actor.least_budget(d), phase.actor.step_samples(d, phase.left))
            if self.run.spent and phase.left < least and not self.fits_record:
                return False
            phase.begin()
        return True

    def _hand_over(self, reason: str) -> None:
        """End the phase at work, and start the next from its answer."""
        ended = self.current
        x = self.run.project(ended.answer(is_final=True)).copy()
        found = ended.findings()
        if ended.actor.title:  # what a search found is outdated, unlike what was only measured
            when = f"after {self.run.spent:,} samples" if self.run.spent else "from the start"
            title = self.plan.phases[ended.index + 1].title
            message = f"{title[0].upper()}{title[1:]} took over {when}: {reason}."
            found = Findings(message=message, took_over=True)
        self.earlier_findings = Findings.join(self.earlier_findings, found)
        self._enter(PhaseState(index=ended.index + 1, x0=x))
