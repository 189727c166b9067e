"""The theory's experiments on descent: the samples until E‖∇F‖² ≤ ε², beside the theorems' exponents."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from zobench.core.arrays import Array
from zobench.report.charts import Chart, Line, Palette, Panel, Style
from zobench.report.grouping import Entry
from zobench.report.statistics import first_reach, fit_exponent
from zobench.report.table import Table
from zobench.store.columns import Row
from zobench.store.labels import group_by
from zobench.store.reading import number
from zobench.theory.bounds import ESTIMATORS
from zobench.theory.plans import THEOREMS, plan

_EPSILON = 0.3  # where d varies
_EPSILONS = (0.4, 0.28, 0.2, 0.14, 0.1, 0.07)


class Curve(NamedTuple):
    """One setting's mean ‖∇F‖² against the samples, on the seeds that pick the best setting and on those that measure
    it.
    """

    row: Row
    gap: float  # the mean regret at the start
    samples: Array
    choosing: Array
    measuring: Array


def _curves(settings: list[Entry]) -> Iterator[Curve]:
    """Yield the curve of mean ‖∇F‖² for each setting whose runs all succeeded.

    The even seeds pick the best setting, and the odd ones measure it.
    """
    for setting in settings:
        runs, traces = setting.runs, setting.traces
        halves = [[t.get("grad_norm_sq") for seed, t in traces.items() if seed % 2 == odd] for odd in (0, 1)]
        # A setting that ever diverges has no finite mean, so it cannot be the choice.
        if all(halves) and all(run["status"] == "ok" and "grad_norm_sq" in run for run in runs):
            gap = float(np.mean([trace["regret"][0] for trace in traces.values()]))
            samples = next(iter(traces.values()))["samples"]
            yield Curve(runs[0], gap, samples, *(np.mean(np.array(half), axis=0) for half in halves))


def _measured_and_planned(curves: list[Curve], epsilon: float) -> tuple[float, float]:
    """Return how many samples the best setting takes to reach ‖∇F‖² ≤ `epsilon`², and how many the theorem
    prescribes.
    """

    def samples_to_stay_below(curve: Curve) -> float:
        """Return the number of samples after which the even seeds' mean ‖∇F‖² stays at or below `epsilon`².

        A lucky dip does not count, or the choice would seldom hold on the other seeds.
        """
        return first_reach(curve.samples, np.maximum.accumulate(curve.choosing[::-1])[::-1], epsilon**2)

    best = min(curves, key=samples_to_stay_below)
    measured = (
        first_reach(best.samples, best.measuring, epsilon**2)
        if samples_to_stay_below(best) < math.inf
        else math.inf
    )
    sigma, M, H = (number(best.row, name) for name in ("sigma", "M", "H"))
    if best.row["estimator"] not in ESTIMATORS or not (sigma > 0 and H > 0):
        return measured, math.nan
    estimator, d = best.row["estimator"], int(number(best.row, "d"))
    return measured, plan(estimator, d=d, epsilon=epsilon, sigma=sigma, M=M, H=H, gap=best.gap).samples


def samples_needed(along: str, name: str, settings: list[Entry], palette: Palette) -> Iterator[Chart | Table]:
    """Yield the chart and the table of the samples needed to reach E‖∇F‖² ≤ ε², against `along`, which is "d"
    or "ε".
    """
    title = "The samples to reach E‖∇F‖² ≤ ε² against " + (f"d, at ε = {_EPSILON}" if along == "d" else along)
    panel, lines = Panel("", along, "samples", log="xy"), []
    for label, own in group_by(settings, lambda setting: setting.label).items():
        estimator = own[0].row["estimator"]
        by_d = dict(sorted(group_by(_curves(own), lambda curve: number(curve.row, "d")).items()))
        if not by_d:
            lines.append([label, "–", "–", "–", "–", "no setting succeeded on both even and odd seeds"])
            continue
        x = np.array(list(by_d) if along == "d" else _EPSILONS)
        cases = [(by_d[each], _EPSILON) if along == "d" else (by_d[min(by_d)], each) for each in x.tolist()]
        measured, planned = np.array([_measured_and_planned(*case) for case in cases], dtype=float).T
        reached = np.isfinite(measured) & (measured > 0)
        style = palette.style(estimator, label)
        panel.lines.append(Line(label, x[reached], measured[reached], style))
        if np.isfinite(planned).any():
            panel.lines.append(Line(f"{label}, plan with H", x, planned, Style(style.colour, ":")))
        exponent_index = 0 if along == "d" else 1  # a theorem has the exponents of d and of ε
        ratio = (planned / measured)[reached & np.isfinite(planned)]
        theorems = (THEOREMS.get((estimator, has_hessian)) for has_hessian in (True, False))
        lines.append(
            [
                label,
                str(fit_exponent(x, measured)),
                *(f"{each[exponent_index]:g}" if each else "–" for each in theorems),
                f"{ratio.min():.1e} to {ratio.max():.1e}" if len(ratio) else "–",
                f"{reached.sum()} of {len(x)}",
            ]
        )
    if lines:
        note = "The best setting is chosen on the even seeds, and measured on the odd ones."
        yield Chart(name, title, note, [panel])
        header = ["", "exponent", "theorem with H", "with M", "plan over measured", "reached"]
        yield Table(
            name, title, header, lines, f"Least-squares slopes on log axes, with 95% intervals. {note}"
        )
