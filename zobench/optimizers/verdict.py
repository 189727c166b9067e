"""The one rule for what a run returns: x₀, unless the samples favour the method's candidate.

The evidence comes from the comparison that ends a run, or from a phase that brings its own, as a shop's trial does.
"""

import math
from enum import Enum, auto
from typing import Any, NamedTuple

from zobench.core.arrays import Array
from zobench.core.findings import Findings
from zobench.optimizers.recommender import Answer, Evidence

NOT_SHOWN = "The answer is not shown to beat x0"
_GAINS = "gain", "gain_low", "gain_high"
_Z_95 = 1.96  # standard errors in half of a 95% interval


class Hurdle(Enum):
    """What the evidence must say for the candidate to replace x₀."""

    NOT_REFUTED = auto()  # its interval does not lie below 0: for an answer that an earlier release gave
    FAVOURED = auto()  # its gain is above 0. Until there is evidence, the method's word counts.
    SHOWN = auto()  # its whole interval is above 0
    CLOSED = auto()  # nothing: the trial has ended at x₀

    def is_cleared_by(self, evidence: Evidence) -> bool:
        """True if `evidence` is strong enough, by this rule, for the candidate to replace x₀.

        A figure that is NaN refutes nothing.
        """
        if self is Hurdle.NOT_REFUTED:
            return not evidence.high < 0
        if self is Hurdle.FAVOURED:
            return not evidence.gain <= 0
        return self is Hurdle.SHOWN and evidence.low > 0


class Verdict(NamedTuple):
    """The answer of a run, and the findings that explain it."""

    answer: Answer
    findings: Findings

    def findings_given(self, fresh: float, error: float, sign: float) -> Findings:
        """Return the findings, with the gain over x₀ corrected if `fresh`, the mean loss of later samples at the
        answer, contradicts it.

        `error` is its standard error. If it contradicts the comparison, the interval spans both: what the
        comparison missed there, it may have missed at x₀ too.
        """
        found, surprise = self.findings.figures, fresh - self.answer.loss
        if not any(map(found.get, _GAINS)):
            return self.findings
        half_width = math.hypot((found["gain_high"] - found["gain_low"]) / 2, _Z_95 * error)
        if not abs(surprise) > half_width + 1e-9 * abs(fresh):
            return self.findings
        gain = found["gain"] - surprise
        low, high = min(found["gain_low"], gain - half_width), max(found["gain_high"], gain + half_width)
        said = f"The answer measured {sign * fresh:.4g} afterwards, and {sign * self.answer.loss:.4g} before."
        said += " The gain allows for both." if low > 0 else f" {NOT_SHOWN}."
        corrected = {"gain": gain, "gain_low": low, "gain_high": high, "improved": low > 0}
        return Findings(found | corrected, said)


def decide(start: Array, candidate: Array, evidence: Evidence, hurdle: Hurdle) -> Verdict:
    """Return the `Verdict`: the candidate if `evidence` meets the rule `hurdle`, else x₀, with findings that say why.

    Both points are (1, d). The finding `gain` is the answer's, so 0 if x₀ is kept. The candidate's is then
    `candidate_gain`.
    """
    is_start = bool((candidate == start).all())
    is_adopted = not is_start and hurdle.is_cleared_by(evidence)
    is_shown = is_adopted and evidence.low > 0
    found: dict[str, Any] = {"improved": is_shown, "candidate": candidate[0].tolist()}
    found.update(evidence.figures)
    if math.isfinite(evidence.gain):
        gains = evidence.gain, evidence.low, evidence.high
        found |= zip(_GAINS, gains if is_adopted else (0.0, 0.0, 0.0), strict=True)
        if not (is_adopted or is_start):
            found |= {f"candidate_{name}": value for name, value in zip(_GAINS, gains, strict=True)}
    if is_start:
        said = "The answer is x0: other points are not shown to beat x0."
    elif is_adopted:
        said = "" if is_shown else f"{NOT_SHOWN}: {evidence.weakness}."
    elif hurdle is Hurdle.CLOSED:
        said = ""
    elif evidence.gain <= 0:
        said = "Its candidate did no better than x0, so x0 is kept."
    else:
        said = f"Its candidate is not shown to beat x0, so x0 is kept: {evidence.weakness}."
    findings = Findings(found, f"{said} {evidence.note}".strip())
    if is_adopted or is_start:
        return Verdict(Answer(candidate, evidence.at_candidate), findings)
    return Verdict(Answer(start, evidence.at_start), findings)
