"""`make inertia`: regret against `hold` for several λ, what `hold=auto` makes of each, and the rivals."""

import numpy as np
from manual import command, publish, short
from reproduce import quietly

from zobench import load_results
from zobench.report.charts import Chart, Line, Panel, Style
from zobench.report.table import Table

COLOURS = ("#000000", "#0072B2", "#009E73", "#D55E00")


def rivals(folder, seeds):
    quietly("sweep=inertia_rivals", f"out={folder}", f"seeds={seeds}")
    runs = load_results(folder).runs.fillna({"problem.inertia": 0}).query("phase == 'final'")
    regrets = runs.groupby(["estimator", "problem.inertia"])["regret"]
    means = regrets.agg(lambda own: own.mean(skipna=False)).unstack()
    rows = [
        [name, *(short(mean) or "failed" for mean in means.loc[name])] for name in runs["estimator"].unique()
    ]
    return Table("inertia_rivals", "", ["method", *(f"λ = {each:g}" for each in means.columns)], rows)


def work(folder, is_real, flags):
    quietly(
        "sweep=inertia",
        f"out={folder}",
        f"seeds={list(flags.seeds)}",
        *([] if is_real else ["problem.week=null"]),
    )
    runs = load_results(folder).runs.fillna({"problem.inertia": 0, "estimator.hold": "1"})
    panel, rows = Panel("", "hold", "regret", log="xy"), []
    for (inertia, own), colour in zip(runs.groupby("problem.inertia"), COLOURS, strict=True):
        measured, fixed = (own[(own["estimator.hold"] == "auto") == is_auto] for is_auto in (True, False))
        regrets = fixed.groupby(fixed["estimator.hold"].astype(int))["regret"].mean()
        hold, regret = measured["found.hold"].median(), measured["regret"].mean()
        panel.lines.append(
            Line(f"λ = {inertia:g}", regrets.index.to_numpy(), regrets.to_numpy(), Style(colour, marker="o"))
        )
        panel.lines.append(Line("", np.array([hold]), np.array([regret]), Style(colour, "", "*")))
        estimates = f"{measured['found.inertia'].min():.2f} to {measured['found.inertia'].max():.2f}"
        estimates = "none found" if measured["found.inertia"].isna().all() else estimates
        rows.append(
            [
                f"{inertia:g}",
                short(regrets[1]),
                f"{short(regrets.min())} ({regrets.idxmin()})",
                estimates,
                f"{short(regret)} ({hold:g})",
            ]
        )
    header = [
        "λ",
        "regret with hold=1",
        "at the best hold",
        "measured λ",
        "regret with hold=auto (median hold)",
    ]
    items = [
        Table("inertia", "", header, rows),
        Chart("inertia", "auto on week 8 with 20,000 samples. Stars: hold=auto", "", [panel]),
        rivals(folder.with_name(f"{folder.name}-rivals"), list(flags.seeds)),
    ]
    publish("problems.md", items, folder, flags.is_reference)


if __name__ == "__main__":
    command(__doc__, "inertia", work)
