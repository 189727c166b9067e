"""The evidence for a run's candidate against x₀, and the hurdle that it must clear in `optimizers.verdict`."""

import math

from zobench.core.arrays import Array
from zobench.core.method import Run
from zobench.optimizers import comparison
from zobench.optimizers.recommender import Evidence
from zobench.optimizers.verdict import Hurdle
from zobench.study.phase_sequence import PhaseSequence


def has_just_compared(phases: PhaseSequence, steps: int) -> bool:
    """True if the last of the first `steps` steps compared the candidate with x₀, and was not set aside because earlier
    points proved to affect later losses.
    """
    record = phases.run.record
    return bool(phases.comparison) and steps > record.unsettled_steps and record.is_comparison(steps - 1)


def evidence_for(candidate: Array, phases: PhaseSequence, steps: int) -> Evidence:
    """Return the `Evidence` from the first `steps` steps on whether `candidate` (1, d) beats x₀, or why there
    is none.
    """
    run = phases.run
    if phases.is_measuring_inertia:
        return Evidence(weakness="they have not been compared with each point held, as hold=auto does")
    if phases.comparison is None:
        return phases.current.evidence() or Evidence(weakness="no samples have tested it yet")
    if has_just_compared(phases, steps):
        return phases.comparison.evidence(run, candidate, steps - 1)
    if phases.samples_kept_back() and run.budget - run.spent >= comparison.LEAST:
        return Evidence(weakness="the last samples of a run compare them")
    return Evidence(weakness="too few samples could be spared to compare them")


def hurdle_for(evidence: Evidence, run: Run, is_over: bool, has_given_up: bool) -> Hurdle:
    """Return what the candidate needs to replace x₀: a gain whose 95% interval is above 0 (`SHOWN`), or only a positive
    estimate (`FAVOURED`).

    The first holds in a live trial, as people act on its answer. It also holds for a run that ended without a
    comparison, if inertia misled its search or nearly all its samples failed.
    """
    is_misled = run.record.unsettled_steps or has_given_up
    is_untested = is_misled and is_over and math.isnan(evidence.gain)
    return Hurdle.SHOWN if run.live_settings.live or is_untested else Hurdle.FAVOURED
