"""`make leaderboard`: every method on every built-in problem, and all that docs/leaderboard.md shows of it."""

import numpy as np
from manual import command, publish, short
from reproduce import STAND_INS, quietly, report

from zobench.report.charts import Chart, Line, Palette, Panel
from zobench.report.grouping import GroupedRuns
from zobench.report.table import BestCell, Table
from zobench.store.labels import group_by

SWEEPS = STAND_INS | {"location": [], "standard": STAND_INS["strategic"], "shop": []}
COLUMNS = [
    "pricing",
    "strategic",
    "quadratic",
    "nonconvex",
    "rotated",
    "square_root",
    "linear_demand",
    "regression",
    "credit",
    "shop",
]
ON_THE_WAY = "shop, on the way"
GIVEN = dict.fromkeys(("ZO-OGVR", "plugin"), "ξ, f")
GIVEN |= dict.fromkeys(
    ("auto", "rgd", "guided", "piso", "perfgd", "stateful_perfgd", "response"), "ξ, f, ∇ₓf"
)
GIVEN["score"] = "ξ, f, ∇ₓf, D"
DRAWN = ("response", "auto", "auto, black box", "ZO-SPH", "ZO-GA", "cma", "rgd")


def method_of(entry):
    name = entry.label.split()[0]
    return f"{name}, black box" if entry.row.get("estimator.use_gradient") == "false" else name


def columns_at(results, budget):
    """The entries of each method, by column."""
    cases = [case for case in results.cases if case.row["budget"] == budget]
    by_column = group_by(cases, lambda case: case.row.get("problem.form", case.row["problem"]))
    return {
        name: group_by((e for case in by_column[name] for e in case.entries), method_of)
        for name in COLUMNS
        if name in by_column
    }


def mean(entries, metric=None):
    """NaN if any run failed: a mean over the survivors would flatter."""
    metric = metric or ("train_loss" if entries[0].row["problem"] == "strategic" else "regret")
    return np.nan if any(e.failures for e in entries) else np.mean([e.values(metric).mean() for e in entries])


def table(results, budget):
    columns = columns_at(results, budget)
    means = {
        name: {method: mean(own) for method, own in methods.items()} for name, methods in columns.items()
    }
    if "shop" in columns:
        means[ON_THE_WAY] = {
            method: mean(entries, "cumulative_regret") / int(budget)
            for method, entries in columns["shop"].items()
        }
    methods, rows = (
        sorted(
            means["quadratic"], key=lambda method: np.nan_to_num(means["pricing"].get(method, 1e8), nan=1e9)
        ),
        [],
    )
    for method in methods:
        tuning = np.mean(
            [int(e.row["tuning_samples"]) for own in columns.values() for e in own.get(method, ())]
        )
        row = [method, GIVEN.get(method, "losses"), f"{tuning:,.0f}"]
        for name, own in means.items():
            text = short(own.get(method, np.nan)) or ", ".join(
                {s for e in columns.get(name, {}).get(method, ()) for s in e.failures}
            )
            row.append(BestCell(text) if own.get(method) == np.nanmin(list(own.values())) else text)
        rows.append(row)
    return Table(
        f"leaderboard_{budget}",
        f"{int(budget):,} samples a run",
        ["method", "given", "tuning", *means],
        rows,
        labels=2,
    )


def curves(results):
    palette, panels = Palette(), []
    for name, methods in columns_at(results, "5000").items():
        metric = "obj" if name == "strategic" else "regret"
        panels.append(Panel(name, "samples", "train loss" if metric == "obj" else metric, log="y"))
        for method in DRAWN:
            samples = np.linspace(0, 5000, 51)
            traces = [trace for entry in methods[method] for trace in entry.traces.values()]
            values = np.mean(
                [np.interp(samples, trace["samples"], trace[metric]) for trace in traces], axis=0
            )
            panels[-1].lines.append(
                Line(method, samples, values, palette.style(methods[method][0].row["estimator"], method))
            )
    return Chart("leaderboard", "The runs of 5,000 samples: means over the seeds", "", panels)


def work(folder, is_real, flags):
    for name, stand_ins in SWEEPS.items():
        # Pricing has six instances a seed.
        seeds = list(flags.seeds[: (len(flags.seeds) + 1) // 2] if name == "pricing" else flags.seeds)
        quietly(
            f"sweep=leaderboard_{name}", f"out={folder}", f"seeds={seeds}", *([] if is_real else stand_ins)
        )
    report(folder)
    results = GroupedRuns(folder)
    publish(
        "leaderboard.md",
        [table(results, "200"), table(results, "5000"), curves(results)],
        folder,
        flags.is_reference,
    )
    print(f"Report: {folder / 'report' / 'index.html'}")


if __name__ == "__main__":
    command(__doc__, "leaderboard", work, first_seed=1100)
