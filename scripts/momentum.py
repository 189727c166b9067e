"""`make momentum`: whether momentum and variance reduction help on the paper's two problems."""

import numpy as np
from manual import command, publish
from reproduce import STAND_INS, quietly, report

from zobench.report.grouping import GroupedRuns
from zobench.report.statistics import half_width
from zobench.report.table import Table

METRICS = {"pricing": "regret", "strategic": "train_loss"}
# Each method by its estimator, rule and schedule, with the method that it is meant to improve on.
METHODS = {
    "ZO-SPH": (("sph", "gd", "constant"), ""),
    "ZO-SPH with momentum": (("sph", "momentum", "constant"), "ZO-SPH"),
    "ZO-SPH with storm's schedule": (("sph", "gd", "power"), "ZO-SPH"),
    "storm": (("storm", "gd", "power"), "ZO-SPH with storm's schedule"),
    "one point on the sphere": (("epoch", "gd", "constant"), ""),
    "residual": (("residual", "gd", "constant"), "one point on the sphere"),
    "residual with momentum": (("residual", "momentum", "constant"), "residual"),
}


def by_seed(results, problem, method):
    """The mean over the problem's cases, or NaN where a run failed."""
    entries = [
        entry.by_seed(METRICS[problem])
        for case in results.problems[problem]
        for entry in case.entries
        if tuple(entry.row[key] for key in ("estimator", "optimizer", "optimizer.step_schedule")) == method
    ]
    return np.mean([[own[seed] for seed in sorted(own)] for own in entries], axis=0)


def work(folder, is_real, flags):
    seeds = list(range(flags.seeds.start, flags.seeds.start + 2 * len(flags.seeds)))
    for problem, stand_ins in STAND_INS.items():
        quietly(
            f"sweep=momentum_{problem}", f"out={folder}", f"seeds={seeds}", *([] if is_real else stand_ins)
        )
    report(folder)
    results, rows = GroupedRuns(folder), []
    for name, (method, rival) in METHODS.items():
        rows.append([name, rival])
        for problem in METRICS:
            values = by_seed(results, problem, method)
            gaps = values - by_seed(results, problem, METHODS[rival or name][0])
            rows[-1] += [
                f"{values.mean():.3f}",
                f"{gaps.mean():+.3f} ± {half_width(gaps):.3f}" if rival else "",
            ]
    header = ["method", "against", "pricing: regret", "difference", "strategic: training loss", "difference"]
    publish("methods.md", [Table("momentum", "", header, rows, labels=2)], folder, flags.is_reference)


if __name__ == "__main__":
    command(__doc__, "momentum", work, first_seed=1200)
