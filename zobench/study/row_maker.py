"""From the step that a phase asks for to the rows that are deployed: shuffled, held, rounded, and with controls."""

import numpy as np

from zobench.core.layout import Layout
from zobench.core.method import Observed, Query, Run
from zobench.core.roles import ANSWER, START
from zobench.study import controls, pacing
from zobench.study.phase_sequence import PhaseSequence
from zobench.study.snapshot import Snapshot
from zobench.study.task import Task


class RowMaker:
    """Turns each step that a phase asks for into the rows to try, and the rows' results back into the step's
    samples.
    """

    def __init__(self, run: Run, since: Snapshot) -> None:
        self._run = run
        self.layout = since.layout  # of the latest step
        self.grain = pacing.three_digit_grain(run) if since.grain is None else since.grain

    def to_rows(self, query: Query, task: Task, phases: PhaseSequence, is_comparison: bool) -> Query:
        """Return the step's query as the rows to try: shuffled, repeated, rounded and with control rows at x₀, as the
        run needs; and remember the layout for `to_samples`.
        """
        run = self._run
        starts_elsewhere = phases.current.run.first is not None  # the phase's start is not x₀
        if query.roles is not None and starts_elsewhere and not is_comparison:
            query = query._replace(roles=np.where(query.roles == START, ANSWER, query.roles))
        self.layout = self._lay_out(query, phases.hold, task.is_in_time)
        query = self.layout.to_rows(query)
        if not (run.live_settings.live or run.live_settings.max_change):
            return query if run.space is None else query._replace(points=run.space.nearest(query.points))
        if is_comparison:
            return pacing.pace(run, query, self.grain)
        self.grain = pacing.grain_for(run, query, self.grain, phases.fits_record)
        query = pacing.pace(run, query, self.grain)
        return controls.with_controls(run, query, task.seed) if _has_controls(task, phases) else query

    def to_samples(self, observed: Observed) -> Observed:
        """Return the results of the latest step's rows as the samples that the phase asked for, in its order."""
        assert self.layout is not None
        return self.layout.to_samples(observed)

    def _lay_out(self, query: Query, hold: int, is_in_time: bool) -> Layout:
        """Return the `Layout` that maps a step's samples to rows: shuffled if `is_in_time`, each repeated `hold` times,
        and padded to whole batches.
        """
        run = self._run
        is_shuffled = is_in_time and query.points.shape[1] > 1 and query.places is None
        order = run.rng.permutation(query.samples) if is_shuffled else None
        held = query.samples * hold
        filling = -held % (run.batch or 1)
        return Layout(query.samples, query.m, min(held + filling, run.budget - run.spent), hold, order)


def _has_controls(task: Task, phases: PhaseSequence) -> bool:
    """True if the current phase must spend one row of each week at x₀, to measure a live trial's cost."""
    live_settings = phases.run.live_settings
    if not live_settings.live or live_settings.max_change or task.stored_at_step is not None:
        return False
    if not phases.fits_record or phases.is_measuring_inertia:
        return False
    is_trial = (live_settings.period or not phases.comparison) and phases.hold == 1
    return bool(is_trial or live_settings.max_loss)
