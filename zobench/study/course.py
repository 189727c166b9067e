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
from zobench.core.saving import packed, unpacked
from zobench.methods.spec import MethodSpec
from zobench.optimizers import verdict
from zobench.optimizers.recommender import Recommender
from zobench.optimizers.record import LARGEST, OK, Record
from zobench.study import pacing
from zobench.study.phases import Phase, PhaseState, Recommending, Stepping
from zobench.study.plan import Plan, plan_of
from zobench.study.snapshot import Snapshot, Terms
from zobench.study.task import Task

_WINDOW, _NEARLY_ALL = 60, 0.95  # a run gives up when this share of so many samples has failed
_MOST_NUMBERS = 2**22  # in the points of a record that nobody will ask for


def _joined(*findings: dict[str, Any]) -> dict[str, Any]:
    message = " ".join(part["message"] for part in findings if part.get("message"))
    return {name: value for part in findings for name, value in part.items()} | (
        {"message": message} if message else {}
    )


class Course(Trajectory):
    """`query` is always the next step. It notes a loss at each checkpoint."""

    def __init__(self, plan: Plan, task: Task, known: Known, record: Record, since: Snapshot) -> None:
        super().__init__(run := task.run(known, record), np.zeros(0))
        self.plan, self._task, self._later_budgets = plan, task, list(task.later_budgets)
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
        if since.phase is not None:
            self._enter(unpacked(since.phase))
        else:
            index = int("hold" in since.earlier_findings)  # the inertia is measured only once
            self._enter(PhaseState(index=index, x0=run.project(self.checkpoints[-1].x).copy()))
            self.look_ahead()

    @classmethod
    def started(cls, spec: MethodSpec, task: Task, known: Known, mu: float, step_size: float) -> "Course":
        record = Record(len(task.x0))
        plan = plan_of(spec, task.run(known, record), mu, step_size)
        return cls(plan, task, known, record, Snapshot.at_the_start(task))

    # The budget and the phases

    @property
    def terms(self) -> Terms:
        return Terms(self.run.budget, self.run.space, self.run.batch)

    def set_terms(self, terms: Terms) -> None:
        self.run.budget, self.run.space, self.run.batch = terms.budget, terms.space, terms.batch
        last_budget = max([terms.budget, *self._task.later_budgets])
        self.marks = checkpoint_marks(last_budget, self._task.checkpoints, self._task.spacing)

    @property
    def state(self) -> Any:
        return self._phase.state

    @property
    def fits_record(self) -> bool:
        """Whether the phase at work can use any row, and not only its own points."""
        return isinstance(self._phase, Recommending)

    @property
    def left_out(self) -> dict[int, int]:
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
    def _comparison(self) -> verdict.Comparison | None:
        return None if getattr(self._phase.actor, "gives_verdict", False) else self.plan.comparison

    def _enter(self, kept: PhaseState) -> None:
        actor = self.plan.phases[kept.index]
        self._phase: Phase = (Recommending if isinstance(actor, Recommender) else Stepping)(
            actor, self.run, kept
        )
        if isinstance(self._phase, Stepping):
            self._phase.expects_edges = self._task.on_failure == "avoid"
        self._offer()

    def _kept_back(self) -> int:
        """For the comparison, in the samples that a phase hears."""
        if not self._comparison:
            return 0
        run, hold, least = self.run, self._hold, self.plan.method.least_budget(len(self._task.x0))
        return verdict.kept_back(run.budget // hold, run.spent // hold, self._phase.run.batch or 1, least)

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
        phase, d = self._phase, len(self._task.x0)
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

    # Steps

    def look_ahead(self) -> None:
        """Set `query`, which is None once the run is over."""
        failed = self.failed_lately
        is_failing = len(failed) > 0 and int(np.count_nonzero(failed)) >= _NEARLY_ALL * len(failed)
        is_over = self.lost or self._stored_findings or (is_failing and len(failed) >= _WINDOW)
        with np.errstate(all="ignore"):
            self.query = None if is_over else self._next_step()
        self.has_given_up = is_failing and self.query is None

    def reopen(self) -> None:
        """A run that was over has got more budget."""
        self.failed_lately, self._stored_findings = self.failed_lately[:0], self._stored_findings and {}

    def _next_step(self) -> Query | None:
        run = self.run
        self._offer()
        while (has_begun := self._has_begun()) and (reason := self._phase.resignation()):
            self._hand_over(reason)
        query, left = self._phase.ask() if has_begun else None, (run.budget - run.spent) // self._hold
        self._is_comparing = query is None
        if query is None and self._comparison:
            query = self._comparison.propose(run, self._search_answer(True), left)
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
        is_shuffled = self._task.is_in_time and query.points.shape[1] > 1 and query.places is None
        order = run.rng.permutation(query.samples) if is_shuffled else None
        rows = min(rows + -rows % (run.batch or 1), run.budget - run.spent)
        self._layout = Layout(query.samples, query.m, rows, self._hold, order)
        query = self._layout.deployed(query)
        if run.world.live or run.world.max_change:
            if not self._is_comparing:
                self._grain = pacing.grain_for(run, query, self._grain, self.fits_record)
            return pacing.paced(run, query, self._grain)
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
        is_huge = len(self.run.record) * len(self._task.x0) > _MOST_NUMBERS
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
                self._tell_phase(self._layout.heard(observed))
        self._after_step(
            self.state.x if isinstance(self._phase, Stepping) and self.state else self._phase.answer(False)
        )
        self._recent_sum, self._recent_count = (
            self._recent_sum + sound.clip(-LARGEST, LARGEST).sum(),
            self._recent_count + len(sound),
        )
        if len(self.checkpoints) > count:
            self.levels.append(self.level())
            self._recent_sum, self._recent_count = 0.0, 0
        self.failed_lately = np.concatenate([self.failed_lately, failed])[-max(_WINDOW, 3 * len(failed)) :]
        self.look_ahead()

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

    def _search_answer(self, is_final: bool) -> Array:
        x = self._phase.answer(is_final) if self._stored_findings is None else self.checkpoints[-1].x
        return self.run.nearest(pacing.rounded(x, self._grain, self.run.x0) if self.run.world.live else x)

    def _verdict(self) -> verdict.Verdict | None:
        """If the latest step was the comparison."""
        if self._comparison is None or not self.run.record.is_comparison(self.step - 1):
            return None
        return self._comparison.verdict(self.run, self._search_answer(True), self.step - 1)

    def answer(self, is_final: bool = False) -> Array:
        return (
            self.run.nearest(found.answer.x) if (found := self._verdict()) else self._search_answer(is_final)
        )

    def level(self) -> float:
        """The best estimate of F at the answer, or else the mean loss since the last checkpoint."""
        estimates = [found.answer.loss] if (found := self._verdict()) else []
        estimates += (
            [self._phase.estimated_loss()] if self.run.spent and self._stored_findings is None else []
        )
        estimates += [self._recent_sum / self._recent_count] if self._recent_count else []
        known = [float(each) for each in estimates if not math.isnan(each)]
        return known[0] if known else math.nan if self._has_left_checkpoint() else self.levels[-1]

    def _has_left_checkpoint(self) -> bool:
        """New bounds rule it out, so what was measured there says nothing of the answer."""
        x = self.checkpoints[-1].x
        return bool(self.run.space and (self.run.space.clip(x) != x).any())

    def trace_levels(self) -> list[float]:
        """One for each entry of `trace()`."""
        is_latest = self.checkpoints[-1].samples == self.run.spent
        return [*self.levels[: -1 if is_latest else None], self.level()]

    def findings(self, fresh: tuple[Array, Array] | None = None) -> list[dict[str, Any]]:
        if self._stored_findings:
            return [self._stored_findings]
        self._offer()
        said, title = self._phase.findings() if self.state is not None else {}, self._phase.actor.title
        if title and not said and " took over " not in self._earlier_findings.get("message", ""):
            said = {"message": f"It used {title}."}
        judged = found.findings if (found := self._verdict()) else {}
        if found and fresh and not self.run.world.has_time:
            judged = found.beside(fresh[0].item(), fresh[1].item(), self.run.sign)
        if self._comparison and not found:
            is_due = self._kept_back() and self.run.budget - self.run.spent >= verdict.LEAST
            why = "the last samples of a run" if is_due else "too few samples could be spared to"
            judged = {"improved": False, "message": f"{verdict.NOT_SHOWN}: {why} compare them."}
        return [_joined(self._earlier_findings, said, judged)]

    def snapshot(self) -> Snapshot:
        """From which the course goes on exactly."""
        return replace(
            self.outline(),
            checkpoints=list(self.checkpoints),
            levels=list(self.levels),
            phase=packed(self._phase.saved()),
            query=self.query,
            layout=self._layout,
            is_comparing=self._is_comparing,
            earlier_findings=copy.copy(self._earlier_findings),
            grain=self._grain,
            recent_losses=[self._recent_sum, self._recent_count],
        )

    def outline(self) -> Snapshot:
        """From which any method can go on: the trace, up to the answer so far."""
        measured = self._earlier_findings
        return Snapshot(
            terms=self.terms,
            checkpoints=list(self.trace()),
            levels=self.trace_levels(),
            spent=self.run.spent,
            iteration=self.run.iteration,
            step=self.step,
            changes=self.changes,
            streams=self.run.rng.positions(),
            diverged_at=int(self.diverged_at[0]),
            failed_lately=self.failed_lately,
            has_given_up=self.has_given_up,
            findings=self._stored_findings,
            earlier_findings={key: measured[key] for key in ("inertia", "hold") if key in measured},
        )
