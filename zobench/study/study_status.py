"""Where a study stands, in the user's sign."""

from typing import NamedTuple

from zobench.core.arrays import Array
from zobench.core.descent import Checkpoint
from zobench.core.findings import Findings
from zobench.core.words import format_count
from zobench.study.study import Study

# The values of `Result.status`.
SPENT = 0
DIVERGED = 1
UNFINISHED = 2
FAILED = 3
OUT_OF_TIME = 4
LOSING = 5
STOPPED = 99  # as in SciPy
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
    """A study's answer so far, with its trace, and whether and why it has stopped."""

    status: int  # one of the keys of MESSAGES
    x: Array  # the answer, (d,)
    checkpoints: list[Checkpoint]
    losses: list[float]  # estimated, at each checkpoint
    findings: Findings
    message: str


def status_of(study: Study, status: int | None = None, is_at_maxiter: bool = False) -> StudyStatus:
    """Return the study's `StudyStatus`: its answer so far, its trace, and whether and why it has stopped.

    `status` is why it has stopped, if only the caller can know.
    """
    scheduler = study.scheduler
    status = _status_code(study, status)
    if status == DIVERGED:
        checkpoints = [each for each in scheduler.trace() if each.samples < scheduler.diverged_at[0]]
        x, findings = checkpoints[-1].x, Findings()
    else:
        # A restarted scheduler counts a round that is still out, and the study does not.
        spent = study.spent
        checkpoints = [each for each in scheduler.trace() if each.samples <= spent]
        x, findings = scheduler.answer(is_final=status == SPENT), scheduler.findings()[0]
    message = _message(study, status, findings, is_at_maxiter)
    losses = [study.task.sign * loss for loss in scheduler.trace_losses()[: len(checkpoints)]]
    return StudyStatus(status, x[0].copy(), checkpoints, losses, findings, message)


def _status_code(study: Study, given: int | None) -> int:
    """Return the status code that says why a study has stopped, or that it is unfinished.

    The code `given` counts if it is STOPPED, or the study is not done.
    """
    scheduler = study.scheduler
    if scheduler.diverged_at[0]:
        return DIVERGED
    if given is not None and (given == STOPPED or not study.done):
        return given
    if scheduler.has_given_up:
        return FAILED
    if scheduler.stop_reason:
        return LOSING
    return SPENT if study.done else UNFINISHED


def _message(study: Study, status: int, findings: Findings, is_at_maxiter: bool) -> str:
    """Return the sentences that tell a user how the run went."""
    reason = "maxiter is reached." if status == SPENT and is_at_maxiter else MESSAGES[status]
    sentences = [reason, findings.message]
    if status == DIVERGED and study.has_step_size:
        sentences.append("A lower step_size may help too.")
    if failures := study.record.failures:
        sentences.append(f"{format_count(failures, 'sample')} failed.")
    if study.scheduler.run.is_common and study.plan.method.compares_points(len(study.task.x0)):
        sentences.append("It used common random numbers.")
    return " ".join(filter(None, sentences))
