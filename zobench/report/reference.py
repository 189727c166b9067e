"""Our results beside those published by Hikima and Takeda (arXiv:2510.24929, section 5)."""

import math
from collections.abc import Iterator

import numpy as np

from zobench.report.averages import MEAN
from zobench.report.grouping import Case, GroupedRuns
from zobench.report.table import Table
from zobench.store.labels import PAPER_NAMES

# (mean, sd) of CO, SPH, GA, OG and OGVR.
PRICING = {
    "8": [(-33.2, 0.9), (-33.9, 1.0), (-33.7, 0.8), (-30.4, 1.5), (-31.6, 1.4)],
    "12": [(-33.7, 1.2), (-34.2, 1.2), (-33.9, 1.1), (-31.1, 1.5), (-33.2, 1.2)],
    "21": [(-45.7, 2.1), (-50.1, 1.6), (-50.2, 1.8), (-29.4, 2.6), (-48.6, 1.4)],
    "25": [(-13.7, 1.2), (-13.9, 1.3), (-14.0, 1.6), (-13.1, 1.4), (-13.9, 1.2)],
    "29": [(-15.7, 1.0), (-15.2, 1.2), (-15.0, 1.3), (-14.7, 1.2), (-16.0, 1.2)],
    "32": [(-36.2, 1.2), (-37.3, 1.1), (-37.2, 1.1), (-32.0, 1.8), (-35.8, 1.4)],
}
STRATEGIC = {
    "train_loss": [(0.782, 0.074), (0.758, 0.068), (0.794, 0.122), (0.882, 0.125), (0.836, 0.083)],
    "test_loss": [(0.817, 0.084), (0.786, 0.076), (0.821, 0.129), (0.914, 0.133), (0.867, 0.091)],
    "test_accuracy": [(0.595, 0.036), (0.599, 0.044), (0.583, 0.051), (0.572, 0.045), (0.583, 0.043)],
    "test_auc": [(0.668, 0.042), (0.665, 0.048), (0.644, 0.059), (0.626, 0.057), (0.645, 0.050)],
}
Line = tuple[str, Case, str, list[tuple[float, float]]]  # heading, case, metric, the paper's values


def _comparison(problem: str, lines: list[Line], places: int) -> Iterator[Table]:
    rows, gaps = [], []
    data = [["row", "method", "ours", "paper", "difference", "paper_sd", "failed_runs"]]
    for heading, case, metric, published in lines:
        entries = {
            e.row["estimator"]: e
            for e in case.entries
            if e.row.get("experiment") == "paper"
            and e.row.get("tuned")
            and "problem.common_random_numbers" not in e.row
        }
        cells = []
        for (estimator, name), (theirs, sd) in zip(PAPER_NAMES.items(), published, strict=True):
            ours = float(entries[estimator].mean_and_sd(metric)[0]) if estimator in entries else math.nan
            if math.isnan(ours):
                cells.append(entries[estimator].failure_note if estimator in entries else "")
                continue
            failures = entries[estimator].failures.total()
            text = f"{ours:.{places}f} ({theirs:.{places}f}) {ours - theirs:+.{places}f}"
            cells.append(f"{text} [{failures} failed]" if failures else text)
            gaps.append((abs(ours - theirs), sd))
            data.append([heading, name, *(f"{v:.10g}" for v in (ours, theirs, ours - theirs, sd, failures))])
        rows += [[heading, *cells]] if any(cells) else []
    if gaps:
        gap, sds = np.array(gaps).T
        note = (
            f"Ours (the paper's) and the difference. Mean absolute difference {gap.mean():.{places + 1}f}; "
        )
        if problem == "pricing":
            note += f"{(gap <= 1.5).sum()} of {len(gap)} cells within 1.5; "
        note += f"{(gap <= sds).sum()} of {len(gap)} within one of the paper's sds."
        if lines[0][1].average is not MEAN:
            note += " These are means, as the paper's are."
        title, header = f"{problem}: beside the paper", ["", *PAPER_NAMES.values()]
        yield Table(f"{problem}_vs_paper", title, header, rows, note, data=data)


def comparisons(results: GroupedRuns) -> Iterator[Table]:
    """Only for the paper's own protocol on the real data."""
    weeks = [case for case in results.cases if case.row.get("week") in PRICING]
    yield from _comparison("pricing", [(c.short_label, c, "obj", PRICING[c.row["week"]]) for c in weeks], 1)
    credit = [case for case in results.cases if case.row.get("problem.data") == "credit"]
    lines = [
        (metric.replace("_", " ").replace("auc", "AUC"), case, metric, STRATEGIC[metric])
        for case in credit
        for metric in STRATEGIC
    ]
    yield from _comparison("strategic", lines, 3)
