"""`make response`: regret against samples, where the model of `response` is right and where it is wrong."""

from pathlib import Path

import numpy as np
from manual import command, publish, short
from reproduce import STAND_INS, quietly

from zobench import load_results
from zobench.report.charts import Chart, Line, Panel, Style
from zobench.report.table import Table

BUDGETS = [100, 200, 500, 5000]
MARKETS = ("Linear", "Thresholds", "Elastic")
PAPERS_BEST = "the paper's best, tuned"
STYLES = {"response": "#882255", "auto": "#000000", PAPERS_BEST: "#009E73"}
MARKETS_FILE = Path(__file__).with_name("markets.py")


def run_all(folder, is_real, flags):
    budgets, here = (
        f"budget={','.join(map(str, BUDGETS))}",
        [f"out={folder}", f"seeds={list(flags.seeds)}", "evaluation.checkpoints=0"],
    )
    weeks = ["problem.week=8,12,21,25,29,32"] if is_real else STAND_INS["pricing"]
    # The leaderboard's seeds, so that both pages have the same runs. Pricing has six instances a seed.
    half = [here[0], f"seeds={list(flags.seeds[: (len(flags.seeds) + 1) // 2])}", here[2]]
    quietly("-m", "estimator=response,auto", *weeks, budgets, *half)
    quietly("sweep=paper_pricing", *weeks, budgets, *half)
    quietly("-m", "estimator=response,auto", "problem=location", budgets, *here)
    own = ["problem=custom", "problem.vectorized=true", "evaluation.samples=100", "n_jobs=-1", budgets, *here]
    markets = [f"problem.function={MARKETS_FILE}:{name}" for name in MARKETS]
    for market in markets:
        quietly("-m", "estimator=response,auto", market, "problem.x0=0.5", "problem.dimension=30", *own)
    quietly(
        "sweep=paper_pricing",
        "estimator=co,sph",
        markets[0],
        "problem.x0=0.5",
        "problem.dimension=30",
        "sweep.tune.metric=obj",
        "sweep.tune.trials=1",  # on the exact F, and a user's problem is too slow for more
        *own,
    )
    quietly(
        "-m",
        "estimator=response,auto",
        f"problem.function={MARKETS_FILE}:Volatile",
        "problem.x0=[4,4,4,4]",
        *own,
    )


def work(folder, is_real, flags):
    run_all(folder, is_real, flags)
    runs = load_results(folder).runs.query("phase == 'final'")
    names = runs["source"].str.removeprefix("markets.py:").where(runs["problem"] == "custom", runs["problem"])
    runs, is_papers = runs.assign(name=names), ~runs["estimator"].isin(["response", "auto"])
    papers = (
        runs[is_papers].fillna({"regret": np.inf}).groupby(["name", "budget", "estimator"])["regret"].mean()
    )
    best = set(papers.groupby(["name", "budget"]).idxmin())
    runs = runs[~is_papers | runs.set_index(["name", "budget", "estimator"]).index.isin(best)]
    print(
        "The paper's best:",
        ", ".join(f"{method} on {name} at {budget}" for name, budget, method in sorted(best)),
    )
    regrets = runs.groupby(["name", runs["estimator"].mask(is_papers, PAPERS_BEST), "budget"])["regret"]
    means, errors, rows, panels = regrets.mean(), regrets.sem(), [], []
    titles = {
        "pricing": "The paper's logit buyers: the model is nearly right",
        "Linear": "Linear demand: the model is wrong",
    }
    for name in ("pricing", *MARKETS, "location", "Volatile"):
        methods = ["response", "auto", *([PAPERS_BEST] if name in titles else [])]
        lines = {method: means[name, method][BUDGETS].to_numpy() for method in methods}
        cells = {
            method: [
                f"{short(v)} ± {short(e)}" for v, e in zip(own, errors[name, method][BUDGETS], strict=True)
            ]
            for method, own in lines.items()
        }
        if name in titles:
            drawn = [
                Line(method, np.array(BUDGETS), own, Style(STYLES[method], marker="o"))
                for method, own in lines.items()
            ]
            panels.append(Panel(titles[name], "samples", "regret", drawn, "xy", (0.005, 60)))
        rows += [[name, method, *own] for method, own in cells.items()]
    header = ["problem", "method", *(f"{budget:,}" for budget in BUDGETS)]
    items = [
        Table("regrets", "Mean regret ± its standard error, by budget", header, rows, labels=2),
        Chart("response", "Regret against samples", "", panels),
    ]
    publish("benchmarks.md", items, folder, flags.is_reference)


if __name__ == "__main__":
    command(__doc__, "response", work, first_seed=1100)
