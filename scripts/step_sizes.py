"""`make step-sizes`: the step sizes that a multirun finds by itself, beside one shared step size and a fine grid.

The grid has steps of 1, 2 and 5 over four decades, and five trials, as the multirun has. Each cell is a mean regret.
"""

import argparse
import subprocess
import sys
from pathlib import Path

import pandas as pd
import yaml

import zobench

# For each problem: its overrides, the keys that vary, and the lowest decade of the fine grid.
PROBLEMS = {
    "pricing": ({"problem.week": [8, 12, 21, 25, 29, 32], "estimator.mu": [0.1]}, -5),
    "location": ({"estimator.mu": [0.1, 1.0]}, -4),
    "linear_demand": ({"estimator.mu": [0.1, 1.0]}, -4),
    "regression": ({"estimator.mu": [0.1, 1.0]}, -4),
}
VARIED = {"estimator.N": [1, 10, 100], "estimator.m": [1, 10]}
SHOWN = ["problem", "week", "mu", "N", "m"]


def regrets(sweep: dict, out: Path) -> pd.Series:
    """Run a sweep, and give the mean regret of each setting. It is infinite if a run diverged."""
    file = out.with_name("configs") / "sweep" / f"{out.name}.yaml"
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_text(yaml.safe_dump(sweep))
    command = [
        sys.executable,
        "-m",
        "zobench",
        "run",
        "-cd",
        file.parents[1],
        f"sweep={out.name}",
        f"out={out}",
    ]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    runs = zobench.load_results(out).runs.query("phase == 'final'")
    runs = runs.reindex(columns=[*SHOWN, "regret"]).fillna({"week": 0, "regret": float("inf")})
    return runs.groupby(SHOWN)["regret"].mean()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("outputs"))
    parser.add_argument("--first-seed", type=int, default=0)
    flags = parser.parse_args()
    tables = []
    for problem, (keys, lowest) in PROBLEMS.items():
        grid = {"problem": problem, "estimator": "ga", **keys, **VARIED}
        sweep = {"seeds": list(range(flags.first_seed, flags.first_seed + 20)), "grid": grid}
        steps = [float(f"{digit}e{decade}") for decade in range(lowest, lowest + 4) for digit in (1, 2, 5)][
            :-1
        ]
        sweeps = {
            "shared": sweep | {"grid": grid | {"tune": False}},
            "fine_grid": sweep
            | {"tune": {"trials": 5, "metric": "obj", "grid": {"optimizer.step_size": steps}}},
            "multirun": sweep,
        }
        folder = flags.out / f"step_sizes_{flags.first_seed}"
        tables.append(
            pd.DataFrame({name: regrets(own, folder / f"{problem}_{name}") for name, own in sweeps.items()})
        )
    table = pd.concat(tables)
    table["ratio"] = table["multirun"] / table["fine_grid"]
    print(table.to_string(float_format="{:.3g}".format))
    print("\nThe multirun's regret over the fine grid's")
    print(table.groupby("problem")["ratio"].agg(["median", "max"]).to_string(float_format="{:.2f}".format))


if __name__ == "__main__":
    main()
