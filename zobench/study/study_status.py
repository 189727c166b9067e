"""Where a study stands, in the user's sign."""

from typing import Any, NamedTuple

from zobench.core.arrays import Array
from zobench.core.descent import Checkpoint
from zobench.core.words import counted
from zobench.study.study import Study

SPENT, DIVERGED, UNFINISHED, FAILED, OUT_OF_TIME, LOSING, STOPPED = 0, 1, 2, 3, 4, 5, 99
CONCLUDED = SPENT, LOSING  # the run has come to its proper end
MESSAGES = {
    SPENT: "The budget is spent.",
    DIVERGED: "The run diverged. Set bounds, or check that the loss has a minimum.",
    UNFINISHED: "The run is not finished.",
    FAILED: "Nearly all samples failed, so the run stopped early.",
    OUT_OF_TIME: "max_time is reached.",
    LOSING: "",  # the scheduler says why
    STOPPED: "`callback` raised `StopIteration`.",
}


class StudyStatus(NamedTuple):
    status: int
    x: Array
    checkpoints: list[Checkpoint]
    losses: list[float]  # the loss at each
    findings: dict[str, Any]
    message: str


def status_of(study: Study, status: int | None = None) -> StudyStatus:
    """`status`: why it has stopped, if the study cannot know."""
    scheduler, diverged_at = study.scheduler, study.scheduler.diverged_at[0]
    if diverged_at or status is None or (study.done and status != STOPPED):
        status = (
            DIVERGED
            if diverged_at
            else FAILED
            if scheduler.has_given_up
            else LOSING
            if scheduler.stop_reason
            else SPENT
            if study.done
            else UNFINISHED
        )
    last = (
        diverged_at - 1 if diverged_at else study.spent
    )  # a restarted scheduler counts a round that is still out
    kept = [each for each in scheduler.trace() if each.samples <= last]
    x = kept[-1].x if diverged_at else scheduler.answer(is_final=status == SPENT)
    findings = scheduler.findings()[0] if not diverged_at else {}
    sentences = [MESSAGES[status], findings.get("message", "")]
    if diverged_at and study.has_step_size:
        sentences.append("A lower step_size may help too.")
    if failures := study.record.failures:
        sentences.append(f"{counted(failures, 'sample')} failed.")
    if scheduler.run.is_common and study.plan.method.compares_points(len(study.task.x0)):
        sentences.append("It used common random numbers.")
    levels = [study.task.sign * level for level in scheduler.trace_losses()[: len(kept)]]
    return StudyStatus(status, x[0].copy(), kept, levels, findings, " ".join(filter(None, sentences)))
