"""One run through the phases of a plan, step by step: what is asked next, when it ends, and what it answers.

`PhaseSequence` shares out the budget among the phases, `RowMaker` turns a step into rows, and `evidence` weighs the
candidate against x₀. The scheduler joins them, and keeps the trace.
"""

import math
from dataclasses import replace
from typing import Any, Self

import numpy as np

from zobench.core.arrays import Array
from zobench.core.descent import Trajectory, checkpoint_marks
from zobench.core.findings import Findings
from zobench.core.method import KnownFunctions, Observed, Query
from zobench.core.roles import PROBE
from zobench.core.saving import pack
from zobench.methods.spec import INERTIA_SAMPLES, MethodSpec
from zobench.optimizers import comparison
from zobench.optimizers.large_losses import mean
from zobench.optimizers.recommender import Evidence, Slip
from zobench.optimizers.record import LARGEST, OK, Record
from zobench.optimizers.verdict import Hurdle, Verdict, decide
from zobench.study import carry_over, controls, pacing
from zobench.study.evidence import evidence_for, has_just_compared, hurdle_for
from zobench.study.phase_plan import PhasePlan, plan_phases
from zobench.study.phase_sequence import PhaseSequence
from zobench.study.phases import MethodPhase
from zobench.study.row_maker import RowMaker
from zobench.study.snapshot import Snapshot, Terms
from zobench.study.task import Task

_WINDOW, _NEARLY_ALL = 60, 0.95  # a run gives up when this share of so many samples has failed
_WINDOW_STEPS = 3  # the window holds at least so many steps
_MOST_NUMBERS = 2**22  # in the points of a record that nobody will ask for
# The share of the budget after which the comparison is sized: a tenth before the largest one would have to begin.
_SIZING_SHARE = 0.9 - comparison.MOST_SHARE


class PhaseScheduler(Trajectory):
    """Drives one run through its phases. `query` is always the next step, and None once the run is over."""

    def __init__(
        self, plan: PhasePlan, task: Task, known: KnownFunctions, record: Record, since: Snapshot
    ) -> None:
        """Go on from a snapshot."""
        run = task.make_run(known, record)
        super().__init__(run, np.zeros(0))
        self.plan, self.task, self._later_budgets = plan, task, list(task.later_budgets)
        self.set_terms(since.terms)
        run.spent, run.iteration, run.may_hold = since.spent, since.iteration, plan.may_hold
        run.rng.seek(since.streams)
        record.unsettled_steps = since.unsettled_steps
        self.checkpoints = list(since.checkpoints)
        self._checkpoint_losses = list(since.levels)
        self._recent_sum, self._recent_count = since.recent_losses  # of the losses since the last checkpoint
        self.step, self.changes = since.step, since.changes
        self.diverged_at[0], self.lost = since.diverged_at, int(since.diverged_at > 0)
        self.failed_lately, self.has_given_up = since.failed_lately, since.has_given_up
        self.query, self._is_comparing = since.query, since.is_comparing
        self._stored_findings = since.findings
        self.stop_reason = ""  # why a live trial has ended before its budget
        self._row_maker = RowMaker(run, since)
        self._phases = PhaseSequence(plan, run, since, expects_edges=task.on_failure == "avoid")
        if since.phase is None:
            self.prepare_query()

    @classmethod
    def start(cls, spec: MethodSpec, task: Task, known: KnownFunctions, mu: float, step_size: float) -> Self:
        """Return the scheduler of a new run, with an empty record."""
        record = Record(len(task.x0))
        plan = plan_phases(spec, task.make_run(known, record), mu, step_size)
        return cls(plan, task, known, record, Snapshot.initial(task))

    @property
    def terms(self) -> Terms:
        """The settings that can change midway, as they are now: the budget, the space of allowed points and
        the batch.
        """
        return Terms(self.run.budget, self.run.space, self.run.batch)

    def set_terms(self, terms: Terms) -> None:
        """Set the run's budget, space and batch, and recompute the sample counts at which checkpoints are taken."""
        self.run.budget, self.run.space, self.run.batch = terms.budget, terms.space, terms.batch
        last_budget = max([terms.budget, *self.task.later_budgets])
        self.marks = checkpoint_marks(last_budget, self.task.checkpoints, self.task.spacing)

    @property
    def state(self) -> Any:
        """The state of the method or recommender at work, or None before it has begun."""
        return self._phases.current.state

    @property
    def fits_record(self) -> bool:
        """True if the current phase can learn from any recorded row, and not only from the points that it asked for."""
        return self._phases.fits_record

    @property
    def left_out(self) -> dict[int, Slip]:
        """The rows that the phase at work does not learn from, each with the cell that looks mistyped."""
        return self._phases.left_out

    @property
    def reads_draws(self) -> bool:
        """True if the phase at work needs the draws ξ, and not only the losses."""
        return self._phases.reads_draws

    # Asking

    def prepare_query(self) -> None:
        """Set `query` to the next step, or to None if the run is over."""
        failed = self.failed_lately
        is_failing = len(failed) > 0 and int(np.count_nonzero(failed)) >= _NEARLY_ALL * len(failed)
        is_over = self.lost or self._stored_findings or (is_failing and len(failed) >= _WINDOW)
        cost = self._measured_cost() if self.run.spent < self.run.budget else None
        gain = (self._phases.current.evidence() or Evidence()).gain
        self.stop_reason = cost.stop_reason(self.run.live_settings.max_loss, gain) if cost else ""
        with np.errstate(all="ignore"):
            self.query = None if is_over or self.stop_reason else self._next_step()
        self.has_given_up = is_failing and self.query is None

    def _next_step(self) -> Query | None:
        """Return the query for the phase's next step, or else for the final comparison with x₀; move on to the next
        budget if this one cannot pay for it, and return None if none can.
        """
        run, phases = self.run, self._phases
        query = phases.ask()
        left = (run.budget - run.spent) // phases.hold
        self._is_comparing = query is None
        if query is None and phases.comparison:
            query = phases.comparison.propose(run, self.candidate(is_final=True), left)
        if query is not None and query.samples <= left:
            return self._row_maker.to_rows(query, self.task, phases, self._is_comparing)
        if not self._later_budgets:
            return None
        run.budget = self._later_budgets.pop(0)
        return self._next_step()

    def _measured_cost(self) -> controls.Cost | None:
        """Return what a live trial has lost so far against staying at x₀, or None if that cannot be measured."""
        return controls.measured_cost(self.run, list(self.left_out)) if self.run.live_settings.live else None

    def ask(self) -> Query | None:
        """Return the query that is prepared for the next step, or None if the run is over."""
        return self.query

    def hand_out(self, part: slice) -> Array:
        """Append the slice `part` of the query's samples to the record, to wait for values, and return their row
        indices.
        """
        assert self.query is not None
        each = self.query.one_by_one()
        roles = PROBE if each.roles is None else each.roles[part]
        return self.run.record.append(each.points[0, part], self.step, roles, each.group_numbers[part])

    # Telling

    def tell(self, observed: Observed) -> None:
        """Write a whole step without failures into the record as new rows, pass it to the phase, and prepare
        the next.
        """
        record, query, draws = self.run.record, self.query, observed.draws
        assert query is not None
        keeps_draws = self._phases.reads_old_draws
        kept_draws = list(np.concatenate(draws[0])) if draws is not None and keeps_draws else None
        record.fill(self.hand_out(slice(None)), OK, observed.losses.ravel(), kept_draws)
        self.take_step(observed, np.zeros(query.samples, bool))
        self.forget_old_rows()

    def forget_old_rows(self) -> None:
        """Thin out a huge record, unless the phase at work reads its draws or the run is over."""
        is_huge = len(self.run.record) * len(self.task.x0) > _MOST_NUMBERS
        if is_huge and not self._phases.reads_old_draws and self.query is not None:
            self.run.record.thin()

    def take_step(self, observed: Observed, failed: Array) -> None:
        """Pass a step that is already in the record to the phase, update the counts and the trace, and prepare the
        next.

        `failed` has an entry for each row.
        """
        run, spent_before = self.run, self.run.spent
        sound_losses = observed.losses[np.isfinite(observed.losses)]
        run.spent += observed.losses.size
        self.step += 1
        self._stored_findings = None
        with np.errstate(all="ignore"):
            if self._is_comparing:
                run.iteration += 1
            else:
                self._phases.tell(self._row_maker.to_samples(observed))
            self._watch_for_inertia(spent_before)
            self._watch_for_large_losses(spent_before)
        self._extend_trace(sound_losses)
        window = max(_WINDOW, _WINDOW_STEPS * len(failed))
        self.failed_lately = np.concatenate([self.failed_lately, failed])[-window:]
        self.prepare_query()
        if self.stop_reason and self.checkpoints[-1].samples == run.spent:  # its answer has just become x₀
            self.checkpoints[-1] = self._checkpoint()

    def _extend_trace(self, sound_losses: Array) -> None:
        """Check for divergence after a step, and take a checkpoint with its loss if one is due."""
        phase, checkpoints_before = self._phases.current, len(self.checkpoints)
        has_iterate = isinstance(phase, MethodPhase) and phase.state
        self._after_step(phase.state.x if has_iterate else phase.answer(is_final=False))
        self._recent_sum = self._recent_sum + sound_losses.clip(-LARGEST, LARGEST).sum()
        self._recent_count += len(sound_losses)
        if len(self.checkpoints) > checkpoints_before:
            self._checkpoint_losses.append(self.estimated_loss())
            self._recent_sum, self._recent_count = 0.0, 0

    def _watch_for_inertia(self, spent_before: int) -> None:
        """Test whether earlier points affect later losses, and if so go back to the first phase, which measures that
        lag.
        """
        run, final_comparison = self.run, self._phases.comparison
        is_order_random = self.task.is_in_time and not run.live_settings.max_change
        if not (self.plan.may_hold and is_order_random and final_comparison) or run.record.unsettled_steps:
            return
        is_due = self._is_comparing or carry_over.is_due(spent_before, run.spent)
        has_lagged = self._is_comparing and final_comparison.has_lagged(
            run, self.candidate(is_final=True), self.step - 1
        )
        if has_lagged or (is_due and carry_over.shown_inertia(run.record, self.step)):
            can_begin_anew = run.budget - run.spent >= INERTIA_SAMPLES
            x = run.project(run.x0 if can_begin_anew else self.candidate(is_final=True)).copy()
            run.record.unsettled_steps = self.step
            self._phases.start_over(
                x,
                f"The first {run.spent:,} samples showed that earlier points matter, so they were set aside.",
            )

    def _watch_for_large_losses(self, spent_before: int) -> None:
        """Reserve more samples for the final comparison with x₀ if occasional large losses call for them.

        It looks once, late in the run.
        """
        run, phases = self.run, self._phases
        is_due = spent_before < _SIZING_SHARE * run.budget <= run.spent
        if is_due and phases.comparison and not run.live_settings.has_time:
            wanted = phases.comparison.samples_wanted(run, self.candidate(is_final=False))
            phases.wanted_to_compare = min(wanted, _MOST_NUMBERS // len(self.task.x0) // phases.hold)

    # Changes midway

    def reopen(self) -> None:
        """Clear the recent failures and any stored final findings, so that an ended run can go on with more budget."""
        self.failed_lately = self.failed_lately[:0]
        if self._stored_findings:
            self._stored_findings = {}

    def revise(self, has_new_bounds: bool) -> None:
        """Have the phase at work take in new bounds, or else a change to the rows of earlier steps."""
        self._stored_findings = None
        if has_new_bounds and self._is_checkpoint_out_of_bounds():
            self._recent_sum, self._recent_count = 0.0, 0
        self._phases.update_share()
        if self.state is not None:
            with np.errstate(all="ignore"):
                self._phases.current.revise(has_new_bounds)

    def _is_checkpoint_out_of_bounds(self) -> bool:
        """True if new bounds rule out the last checkpoint. What was measured there then says nothing of the answer."""
        x = self.checkpoints[-1].x
        return bool(self.run.space and (self.run.space.clip(x) != x).any())

    # The answer

    def candidate(self, is_final: bool) -> Array:
        """Return the method's best guess, (1, d)."""
        x = self._phases.current.answer(is_final) if self._stored_findings is None else self.checkpoints[-1].x
        if self.run.live_settings.live:
            x = pacing.round_to_grain(x, self._row_maker.grain, self.run.x0)
        return self.run.nearest(x)

    def _verdict(self, is_final: bool = False) -> Verdict | None:
        """Return the choice between the candidate and x₀, or None for a method that does not check its answer."""
        if self.plan.comparison is None:
            return None
        run, stored_at_step = self.run, self.task.stored_at_step
        candidate = self.candidate(is_final or has_just_compared(self._phases, self.step))
        evidence = evidence_for(candidate, self._phases, self.step)
        if self.stop_reason:
            hurdle = Hurdle.CLOSED
        elif stored_at_step is not None and self.step <= stored_at_step:
            hurdle = Hurdle.NOT_REFUTED
        else:
            is_over = self.query is None or run.spent >= run.budget
            hurdle = hurdle_for(evidence, run, is_over, self.has_given_up)
        return decide(run.nearest(run.x0), candidate, evidence, hurdle)

    def answer(self, is_final: bool = False) -> Array:
        """Return the point (1, d) to recommend: the method's best guess, or x₀ if it is checked and the evidence is
        weak.
        """
        verdict = self._verdict(is_final)
        return verdict.answer.x if verdict else self.candidate(is_final)

    def estimated_loss(self) -> float:
        """Return the best estimate of F at the answer, or else the mean loss since the last checkpoint."""
        verdict = self._verdict()
        estimates = [verdict.answer.loss] if verdict else []  # the best comes first
        keeps_x0 = verdict and verdict.findings.figures["candidate"] != verdict.answer.x[0].tolist()
        if keeps_x0:
            estimates.append(mean(self.run.record.at_start()))
        elif self.run.spent and self._stored_findings is None:
            estimates.append(self._phases.current.estimated_loss())
        if self._recent_count:
            estimates.append(self._recent_sum / self._recent_count)
        for estimate in estimates:
            if not math.isnan(estimate):
                return float(estimate)
        return math.nan if self._is_checkpoint_out_of_bounds() else self._checkpoint_losses[-1]

    def trace_losses(self) -> list[float]:
        """Return the estimated loss at each entry of `trace()`."""
        ends_at_checkpoint = self.checkpoints[-1].samples == self.run.spent
        earlier = self._checkpoint_losses[:-1] if ends_at_checkpoint else self._checkpoint_losses
        return [*earlier, self.estimated_loss()]

    def findings(self, fresh: tuple[Array, Array] | None = None) -> list[Findings]:
        """Return a list of one `Findings`: what the phases found, the verdict against x₀, and a live trial's cost."""
        if self._stored_findings:
            return [Findings.from_dict(self._stored_findings)]
        self._phases.update_share()
        of_phases = self._phases.findings()
        verdict = self._verdict(is_final=self.query is None)
        of_verdict = verdict.findings if verdict else Findings()
        if verdict and fresh and not self.run.live_settings.has_time:
            of_verdict = verdict.findings_given(fresh[0].item(), fresh[1].item(), self.run.sign)
        cost = self._measured_cost()
        of_cost = Findings(cost.figures() if cost else {})
        found = Findings.join(of_cost, of_phases, of_verdict)
        if self.stop_reason:
            message = f"The trial has ended at x0, as {self.stop_reason}."
            found = Findings(found.figures | {"stopped": True}, message, found.fit)
        return [found]

    # Saving

    def snapshot(self) -> Snapshot:
        """Return the state that is needed to resume exactly."""
        return replace(
            self.restart_point(),
            checkpoints=list(self.checkpoints),
            levels=list(self._checkpoint_losses),
            phase=pack(self._phases.current.state_to_save()),
            query=self.query,
            layout=self._row_maker.layout,
            is_comparing=self._is_comparing,
            earlier_findings=self._phases.earlier_findings.to_dict(),
            grain=self._row_maker.grain,
            wanted_to_compare=self._phases.wanted_to_compare,
            recent_losses=[self._recent_sum, self._recent_count],
        )

    def restart_point(self) -> Snapshot:
        """Return a snapshot from which any method can go on: the trace and the answer so far, but no phase."""
        measured = self._phases.earlier_findings.figures
        return Snapshot(
            terms=self.terms,
            checkpoints=list(self.trace()),
            levels=self.trace_losses(),
            spent=self.run.spent,
            iteration=self.run.iteration,
            step=self.step,
            changes=self.changes,
            streams=self.run.rng.positions(),
            diverged_at=int(self.diverged_at[0]),
            failed_lately=self.failed_lately,
            has_given_up=self.has_given_up,
            findings=self._stored_findings,
            candidate=self.candidate(is_final=False).copy() if self.plan.comparison else None,
            unsettled_steps=self.run.record.unsettled_steps,
            earlier_findings={key: measured[key] for key in ("inertia", "hold") if key in measured},
        )
