"""One run through the phases of a plan. It shares out the budget, and turns each step into rows."""

import copy
import math
from dataclasses import replace
from typing import Any

import numpy as np

from zobench.core.arrays import Array
from zobench.core.descent import Trajectory, checkpoint_marks
from zobench.core.layout import Layout
from zobench.core.method import Known, Observed, Query
from zobench.core.roles import ANSWER, PROBE, START
from zobench.core.saving import pack, unpack
from zobench.methods.spec import INERTIA_SAMPLES, MethodSpec
from zobench.optimizers import comparison
from zobench.optimizers.large_losses import mean
from zobench.optimizers.recommender import Evidence, Recommender, Slip
from zobench.optimizers.record import LARGEST, OK, Record
from zobench.optimizers.verdict import Hurdle, Verdict, decide
from zobench.study import carry_over, controls, pacing
from zobench.study.inertia import MeasureInertia
from zobench.study.phase_plan import PhasePlan, plan_phases
from zobench.study.phases import Phase, PhaseState, Recommending, Stepping
from zobench.study.snapshot import Snapshot, Terms
from zobench.study.task import Task

_WINDOW, _NEARLY_ALL = 60, 0.95  # a run gives up when this share of so many samples has failed
_MOST_NUMBERS = 2**22  # in the points of a record that nobody will ask for


def _joined(*findings: dict[str, Any]) -> dict[str, Any]:
    message = " ".join(part["message"] for part in findings if part.get("message"))
    return {name: value for part in findings for name, value in part.items()} | (
        {"message": message} if message else {}
    )


class PhaseScheduler(Trajectory):
    """`query` is always the next step. It notes a loss at each checkpoint."""

    def __init__(self, plan: PhasePlan, task: Task, known: Known, record: Record, since: Snapshot) -> None:
        super().__init__(run := task.make_run(known, record), np.zeros(0))
        self.plan, self.task, self._later_budgets = plan, task, list(task.later_budgets)
        self.set_terms(since.terms)
        run.spent, run.iteration = since.spent, since.iteration
        run.rng.seek(since.streams)
        self.checkpoints, self.levels = list(since.checkpoints), list(since.levels)
        self.step, self.changes = since.step, since.changes
        self.diverged_at[0], self.lost = since.diverged_at, int(since.diverged_at > 0)
        self.failed_lately, self.has_given_up = since.failed_lately, since.has_given_up
        self.query, self._layout, self._is_comparing = since.query, since.layout, since.is_comparing
        self._stored_findings, self._earlier_findings = since.findings, since.earlier_findings
        self._grain = pacing.three_digits(run) if since.grain is None else since.grain
        self._recent_sum, self._recent_count = since.recent_losses
        record.unsettled_steps, run.may_hold = since.unsettled_steps, plan.may_hold
        self._wanted_to_compare = since.wanted_to_compare
        self.stop_reason = ""  # why a live trial has ended before its budget
        if since.phase is not None:
            self._enter(unpack(since.phase))
        else:
            # The inertia is measured only once, and by default only after it has shown.
            is_passed = "hold" in since.earlier_findings or (plan.may_hold and not since.unsettled_steps)
            x = self.checkpoints[-1].x if since.candidate is None else since.candidate
            self._enter(PhaseState(index=int(is_passed), x0=run.project(x).copy()))
            self.look_ahead()

    @classmethod
    def start(
        cls, spec: MethodSpec, task: Task, known: Known, mu: float, step_size: float
    ) -> "PhaseScheduler":
        record = Record(len(task.x0))
        plan = plan_phases(spec, task.make_run(known, record), mu, step_size)
        return cls(plan, task, known, record, Snapshot.initial(task))

    # The budget and the phases

    @property
    def terms(self) -> Terms:
        return Terms(self.run.budget, self.run.space, self.run.batch)

    def set_terms(self, terms: Terms) -> None:
        self.run.budget, self.run.space, self.run.batch = terms.budget, terms.space, terms.batch
        last_budget = max([terms.budget, *self.task.later_budgets])
        self.marks = checkpoint_marks(last_budget, self.task.checkpoints, self.task.spacing)

    @property
    def state(self) -> Any:
        return self._phase.state

    @property
    def fits_record(self) -> bool:
        """Whether the phase at work can use any row, and not only its own points."""
        return isinstance(self._phase, Recommending)

    @property
    def left_out(self) -> dict[int, Slip]:
        return self._phase.actor.left_out(self.run) if self.fits_record else {}

    @property
    def reads_draws(self) -> bool:
        return hasattr(self.run.known, "loss") and self._phase.actor.reads_draws(self.run.known)

    @property
    def _reads_old_draws(self) -> bool:
        return self.fits_record and self._phase.actor.reads_draws(self.run.known)

    @property
    def _hold(self) -> int:
        return self._earlier_findings.get("hold", self.plan.hold)

    @property
    def _comparison(self) -> comparison.Comparison | None:
        return None if getattr(self._phase.actor, "brings_evidence", False) else self.plan.comparison

    def _enter(self, kept: PhaseState) -> None:
        actor = self.plan.phases[kept.index]
        self._phase: Phase = (Recommending if isinstance(actor, Recommender) else Stepping)(
            actor, self.run, kept
        )
        if isinstance(self._phase, Stepping):
            self._phase.expects_edges = self.task.on_failure == "avoid"
        self._offer()

    def _kept_back(self) -> int:
        """For the comparison, in the samples that a phase hears."""
        if not self._comparison:
            return 0
        run, hold, least = self.run, self._hold, self.plan.method.least_budget(len(self.task.x0))
        batch = self._phase.run.batch or 1
        return comparison.kept_back(
            run.budget // hold, run.spent // hold, batch, least, self._wanted_to_compare
        )

    def _offer(self, just_paid: int = 0) -> None:
        """Show the phase the present terms, and the samples that are left after holding and filling."""
        run, phase, hold = self.run, self._phase, self._hold
        phase.run.space, phase.run.world, phase.run.hold = run.space, run.world, hold
        phase.run.batch = run.batch and run.batch // math.gcd(run.batch, hold)
        left = max(0, (run.budget - run.spent) // hold - self._kept_back())
        if run.batch and not phase.actor.heeds_batch:  # its schedules must know how many steps will fit
            left = phase.actor.samples_in_rounds(run, phase.run.spent + just_paid, left, hold)
        phase.offer(left)

    def _has_begun(self) -> bool:
        """A phase that takes over waits for a budget that it can do its work with."""
        phase, d = self._phase, len(self.task.x0)
        if phase.state is None:
            least = max(phase.actor.least_budget(d), phase.actor.step_samples(d, phase.left))
            if self.run.spent and phase.left < least and not self.fits_record:
                return False
            phase.begin()
        return True

    def _hand_over(self, reason: str) -> None:
        ended, x = self._phase, self.run.project(self._phase.answer(True)).copy()
        said = ended.findings()
        if ended.actor.title:  # what a search found is outdated, unlike what was only measured
            when = f"after {self.run.spent:,} samples" if self.run.spent else "from the start"
            title = self.plan.phases[ended.index + 1].title
            said = {"message": f"{title[0].upper()}{title[1:]} took over {when}: {reason}."}
        self._earlier_findings = _joined(self._earlier_findings, said)
        self._enter(PhaseState(index=ended.index + 1, x0=x))

    def _watch_for_inertia(self, before: int) -> None:
        """Once the points before a sample prove to matter, set the samples so far aside, and hold all later points.

        `before`: the samples that were spent before the latest step.
        """
        run, is_random = self.run, self.task.is_in_time and not self.run.world.max_change
        if not (self.plan.may_hold and is_random and self._comparison) or run.record.unsettled_steps:
            return
        is_due = self._is_comparing or carry_over.is_due(before, run.spent)
        has_lagged = self._is_comparing and self._comparison.has_lagged(
            run, self.candidate(True), self.step - 1
        )
        if has_lagged or (is_due and carry_over.shown_inertia(run.record, self.step)):
            can_begin_anew = run.budget - run.spent >= INERTIA_SAMPLES
            x = run.project(run.x0 if can_begin_anew else self.candidate(True)).copy()
            said = (
                f"The first {run.spent:,} samples showed that earlier points matter, so they were set aside."
            )
            run.record.unsettled_steps, self._earlier_findings = self.step, {"message": said}
            self._enter(PhaseState(index=0, x0=x))

    def _watch_for_large_losses(self, before: int) -> None:
        """Just before it is too late, ask whether the comparison will need more than its usual share."""
        run = self.run
        is_due = before < (0.9 - comparison.MOST_SHARE) * run.budget <= run.spent
        if is_due and self._comparison and not run.world.has_time:
            wanted = self._comparison.samples_wanted(run, self.candidate(False))
            self._wanted_to_compare = min(wanted, _MOST_NUMBERS // len(self.task.x0) // self._hold)

    # A live trial's cost

    @property
    def _has_controls(self) -> bool:
        """Whether the phase at work gives a row of each week to x₀."""
        world, actor = self.run.world, self._phase.actor
        if not world.live or world.max_change or self.task.stored_at_step is not None:
            return False
        is_trial = (world.period or not self._comparison) and self._hold == 1
        return self.fits_record and not isinstance(actor, MeasureInertia) and bool(is_trial or world.max_loss)

    def _cost(self) -> controls.Cost | None:
        return controls.measured_cost(self.run, list(self.left_out)) if self.run.world.live else None

    # Steps

    def look_ahead(self) -> None:
        """Set `query`, which is None once the run is over."""
        failed = self.failed_lately
        is_failing = len(failed) > 0 and int(np.count_nonzero(failed)) >= _NEARLY_ALL * len(failed)
        is_over = self.lost or self._stored_findings or (is_failing and len(failed) >= _WINDOW)
        cost = self._cost() if self.run.spent < self.run.budget else None
        gain = (self._phase.evidence() or Evidence()).gain
        self.stop_reason = cost.stop_reason(self.run.world.max_loss, gain) if cost else ""
        with np.errstate(all="ignore"):
            self.query = None if is_over or self.stop_reason else self._next_step()
        self.has_given_up = is_failing and self.query is None

    def reopen(self) -> None:
        """A run that was over has got more budget."""
        self.failed_lately, self._stored_findings = self.failed_lately[:0], self._stored_findings and {}

    def _next_step(self) -> Query | None:
        run = self.run
        self._offer()
        while (has_begun := self._has_begun()) and (reason := self._phase.stop_reason()):
            self._hand_over(reason)
        query, left = self._phase.ask() if has_begun else None, (run.budget - run.spent) // self._hold
        self._is_comparing = query is None
        if query is None and self._comparison:
            query = self._comparison.propose(run, self.candidate(True), left)
        if query is not None and query.samples <= left:
            return self._deployed(query)
        if not self._later_budgets:
            return None
        run.budget = self._later_budgets.pop(0)
        return self._next_step()

    def _deployed(self, query: Query) -> Query:
        run, rows = self.run, query.samples * self._hold
        if query.roles is not None and self._phase.run.first is not None and not self._is_comparing:
            query = query._replace(
                roles=np.where(query.roles == START, ANSWER, query.roles)
            )  # its start is not x₀
        is_shuffled = self.task.is_in_time and query.points.shape[1] > 1 and query.places is None
        order = run.rng.permutation(query.samples) if is_shuffled else None
        rows = min(rows + -rows % (run.batch or 1), run.budget - run.spent)
        self._layout = Layout(query.samples, query.m, rows, self._hold, order)
        query = self._layout.to_rows(query)
        if run.world.live or run.world.max_change:
            if not self._is_comparing:
                self._grain = pacing.grain_for(run, query, self._grain, self.fits_record)
            query = pacing.paced(run, query, self._grain)
            is_controlled = self._has_controls and not self._is_comparing
            return controls.with_controls(run, query, self.task.seed) if is_controlled else query
        return query if run.space is None else query._replace(points=run.space.nearest(query.points))

    def ask(self) -> Query | None:
        return self.query

    def hand_out(self, part: slice) -> Array:
        """Some of the query's samples, as new rows of the record."""
        assert self.query is not None
        each = self.query.one_by_one()
        roles = PROBE if each.roles is None else each.roles[part]
        return self.run.record.append(each.points[0, part], self.step, roles, each.group_numbers[part])

    def tell(self, observed: Observed) -> None:
        """A whole step that is not in the record yet, and whose samples are all sound."""
        record, query, draws = self.run.record, self.query, observed.draws
        assert query is not None
        kept_draws = [*np.concatenate(draws[0])] if draws is not None and self._reads_old_draws else None
        record.fill(self.hand_out(slice(None)), OK, observed.losses.ravel(), kept_draws)
        self.take_step(observed, np.zeros(query.samples, bool))
        self.forget_old_rows()

    def forget_old_rows(self) -> None:
        is_huge = len(self.run.record) * len(self.task.x0) > _MOST_NUMBERS
        if is_huge and not self._reads_old_draws and self.query is not None:
            self.run.record.thin()

    def take_step(self, observed: Observed, failed: Array) -> None:
        """A step whose rows are in the record."""
        run, count, sound = self.run, len(self.checkpoints), observed.losses[np.isfinite(observed.losses)]
        assert self._layout is not None
        run.spent, self.step, self._stored_findings = run.spent + observed.losses.size, self.step + 1, None
        if self._is_comparing:
            run.iteration += 1
        else:
            with np.errstate(all="ignore"):
                self._tell_phase(self._layout.to_samples(observed))
        with np.errstate(all="ignore"):
            self._watch_for_inertia(run.spent - observed.losses.size)
            self._watch_for_large_losses(run.spent - observed.losses.size)
        self._after_step(
            self.state.x if isinstance(self._phase, Stepping) and self.state else self._phase.answer(False)
        )
        self._recent_sum, self._recent_count = (
            self._recent_sum + sound.clip(-LARGEST, LARGEST).sum(),
            self._recent_count + len(sound),
        )
        if len(self.checkpoints) > count:
            self.levels.append(self.estimated_loss())
            self._recent_sum, self._recent_count = 0.0, 0
        self.failed_lately = np.concatenate([self.failed_lately, failed])[-max(_WINDOW, 3 * len(failed)) :]
        self.look_ahead()
        if self.stop_reason and self.checkpoints[-1].samples == run.spent:  # its answer has just become x₀
            self.checkpoints[-1] = self._checkpoint()

    def _tell_phase(self, heard: Observed) -> None:
        phase, before = self._phase, self._phase.run.iteration
        self._offer(just_paid=heard.losses.size)
        phase.tell(heard)
        self.run.iteration += phase.run.iteration - before

    def revise(self, has_new_bounds: bool) -> None:
        """The bounds have changed, or else rows of earlier steps."""
        self._stored_findings = None
        if has_new_bounds and self._has_left_checkpoint():
            self._recent_sum, self._recent_count = 0.0, 0
        self._offer()
        if self.state is not None:
            with np.errstate(all="ignore"):
                self._phase.revise(has_new_bounds)

    # Where it stands

    def candidate(self, is_final: bool) -> Array:
        """The method's best guess, (1, d)."""
        x = self._phase.answer(is_final) if self._stored_findings is None else self.checkpoints[-1].x
        return self.run.nearest(pacing.rounded(x, self._grain, self.run.x0) if self.run.world.live else x)

    @property
    def _is_compared(self) -> bool:
        """Whether the latest step was a comparison, in a world that had settled."""
        record = self.run.record
        return (
            bool(self._comparison)
            and self.step > record.unsettled_steps
            and record.is_comparison(self.step - 1)
        )

    def _evidence(self, candidate: Array) -> Evidence:
        if isinstance(self._phase.actor, MeasureInertia):
            return Evidence(weakness="they have not been compared with each point held, as hold=auto does")
        if self._comparison is None:
            return self._phase.evidence() or Evidence(weakness="no samples have tested it yet")
        if self._is_compared:
            return self._comparison.evidence(self.run, candidate, self.step - 1)
        is_due = self._kept_back() and self.run.budget - self.run.spent >= comparison.LEAST
        why = "the last samples of a run" if is_due else "too few samples could be spared to"
        return Evidence(weakness=f"{why} compare them")

    def _hurdle(self, evidence: Evidence) -> Hurdle:
        """People act on a live trial's answer. And a search that inertia has misled cannot be taken at its word."""
        if self.stop_reason:
            return Hurdle.CLOSED
        if self.task.stored_at_step is not None and self.step <= self.task.stored_at_step:
            return Hurdle.NOT_REFUTED
        is_over = self.query is None or self.run.spent >= self.run.budget
        is_untested = self.run.record.unsettled_steps and is_over and math.isnan(evidence.gain)
        return Hurdle.SHOWN if self.run.world.live or is_untested else Hurdle.FAVOURED

    def _verdict(self, is_final: bool = False) -> Verdict | None:
        """None for a method that does not check its answer."""
        if self.plan.comparison is None:
            return None
        candidate = self.candidate(is_final or self._is_compared)
        evidence = self._evidence(candidate)
        return decide(self.run.nearest(self.run.x0), candidate, evidence, self._hurdle(evidence))

    def answer(self, is_final: bool = False) -> Array:
        return found.answer.x if (found := self._verdict(is_final)) else self.candidate(is_final)

    def estimated_loss(self) -> float:
        """The best estimate of F at the answer, or else the mean loss since the last checkpoint."""
        estimates = [found.answer.loss] if (found := self._verdict()) else []
        if found and found.findings["candidate"] != found.answer.x[0].tolist():
            estimates.append(mean(self.run.record.at_start()))
        elif self.run.spent and self._stored_findings is None:
            estimates.append(self._phase.estimated_loss())
        estimates += [self._recent_sum / self._recent_count] if self._recent_count else []
        known = [float(each) for each in estimates if not math.isnan(each)]
        return known[0] if known else math.nan if self._has_left_checkpoint() else self.levels[-1]

    def _has_left_checkpoint(self) -> bool:
        """New bounds rule it out, so what was measured there says nothing of the answer."""
        x = self.checkpoints[-1].x
        return bool(self.run.space and (self.run.space.clip(x) != x).any())

    def trace_losses(self) -> list[float]:
        """One for each entry of `trace()`."""
        is_latest = self.checkpoints[-1].samples == self.run.spent
        return [*self.levels[: -1 if is_latest else None], self.estimated_loss()]

    def findings(self, fresh: tuple[Array, Array] | None = None) -> list[dict[str, Any]]:
        if self._stored_findings:
            return [self._stored_findings]
        self._offer()
        said, title = self._phase.findings() if self.state is not None else {}, self._phase.actor.title
        if title and not said and " took over " not in self._earlier_findings.get("message", ""):
            said = {"message": f"It used {title}."}
        judged = found.findings if (found := self._verdict(self.query is None)) else {}
        if found and fresh and not self.run.world.has_time:
            judged = found.findings_given(fresh[0].item(), fresh[1].item(), self.run.sign)
        costs: dict[str, Any] = cost.findings() if (cost := self._cost()) else {}
        findings = _joined(costs, self._earlier_findings, said, judged)
        if self.stop_reason:
            findings |= {"stopped": True, "message": f"The trial has ended at x0, as {self.stop_reason}."}
        return [findings]

    def snapshot(self) -> Snapshot:
        """From which the scheduler goes on exactly."""
        return replace(
            self.outline(),
            checkpoints=list(self.checkpoints),
            levels=list(self.levels),
            phase=pack(self._phase.saved()),
            query=self.query,
            layout=self._layout,
            is_comparing=self._is_comparing,
            earlier_findings=copy.copy(self._earlier_findings),
            grain=self._grain,
            wanted_to_compare=self._wanted_to_compare,
            recent_losses=[self._recent_sum, self._recent_count],
        )

    def outline(self) -> Snapshot:
        """From which any method can go on: the trace, up to the answer so far."""
        measured = self._earlier_findings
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
            candidate=self.candidate(False).copy() if self.plan.comparison else None,
            unsettled_steps=self.run.record.unsettled_steps,
            earlier_findings={key: measured[key] for key in ("inertia", "hold") if key in measured},
        )
