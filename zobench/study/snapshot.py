"""How far a study's run has come: all that is not in the record."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from zobench.core.arrays import Array
from zobench.core.descent import Checkpoint
from zobench.core.layout import Layout
from zobench.core.method import Query
from zobench.core.saving import saveable, unpack
from zobench.space.space import Space
from zobench.study.task import Task


@saveable
@dataclass(frozen=True, eq=False)
class Terms:
    """The settings that can change midway through a run: the budget, the allowed points and the samples per round."""

    budget: int
    space: Space | None
    batch: int | None


@saveable
@dataclass(kw_only=True, eq=False)
class Snapshot:
    """How far a run has come, apart from its recorded samples: what a `PhaseScheduler` needs to resume it.

    Its fields are part of the saved formats.

    Without a phase it is a *restart point*, from which the plan begins anew at the candidate.
    """

    terms: Terms
    checkpoints: list[Checkpoint]
    levels: list[float]  # the estimated loss at each of them
    spent: int = 0
    iteration: int = 0
    step: int = 0
    changes: int = 0  # those of the study that it has taken in
    streams: dict[str, Any] = field(default_factory=dict)
    diverged_at: int = 0
    failed_lately: Array = field(default_factory=lambda: np.zeros(0, bool))
    has_given_up: bool = False
    # From another version's file: empty, unless that version ended the run. They hold until the next step or
    # correction, and so does the last checkpoint's answer.
    findings: dict[str, Any] | None = None

    candidate: Array | None = None  # (1, d); None: the last checkpoint's answer
    unsettled_steps: int = 0  # those before inertia showed

    phase: Any = None  # packed, so that a method whose state has changed since can do without it
    query: Query | None = None  # as it is deployed
    layout: Layout | None = None
    is_comparing: bool = False  # whether the query is the comparison's
    earlier_findings: dict[str, Any] = field(default_factory=dict)  # `Findings` of the phases that have ended
    grain: Array | None = None  # that a live run's points are rounded to
    wanted_to_compare: int = 0  # samples, if large losses ask for more than the usual share
    recent_losses: list[float] = field(default_factory=lambda: [0.0, 0])  # their sum and their count

    @classmethod
    def initial(cls, task: Task) -> "Snapshot":
        """Return the snapshot of a run that has yet to take a sample."""
        terms = Terms(task.budget, task.space, task.batch)
        return cls(terms=terms, checkpoints=[Checkpoint(0, 0, task.x0[None])], levels=[np.nan])

    @classmethod
    def restore(cls, saved: dict[str, Any]) -> "Snapshot":
        """Return the snapshot that `saved` holds as plain data, with only its field `phase` left in that form."""
        fields = unpack(saved["fields"] | {"phase": None})
        fields["phase"] = saved["fields"]["phase"]
        return cls(**fields)
