"""Withdrawing regret: if a run beats the optimum that a user's simulator states, that optimum is wrong."""

from collections.abc import Callable

import numpy as np

from zobench.core.arrays import Array
from zobench.core.evaluation import CUMULATIVE_REGRET
from zobench.store.columns import FOUND, Row
from zobench.store.labels import group_by, problem_of

REGRETS = ("regret", CUMULATIVE_REGRET)
BEATEN_BY = FOUND + "optimum_beaten_by"  # the column of a run whose answer beat it
_HINT = "Mend `optimum`, which must be the best x, or `objective`, which must be exact."
_ROUNDING = 1e-9
Trace = dict[str, Array]


def lead_over_optimum(regret: Array | float, obj: Array | float) -> float:
    """Return the size of the most negative `regret`, that is, by how much a point beats the stated optimum; or 0 if
    none does beyond rounding.
    """
    is_ahead = np.negative(regret) > _ROUNDING * np.maximum(1, np.abs(obj))
    return float(np.where(is_ahead, np.negative(regret), 0).max(initial=0))


def without_regret(cells: Row) -> Row:
    """Return a run's row with a message in place of its regret if its final x beats the stated optimum, or else
    unchanged.
    """
    if not (beaten_by := lead_over_optimum(float(cells["regret"]), float(cells["obj"]))):
        return cells
    message = f"{cells.get('message', '')} The answer beats the stated optimum, so it has no regret. {_HINT}"
    kept = {name: cell for name, cell in cells.items() if name not in REGRETS}
    return kept | {BEATEN_BY: repr(beaten_by), "message": message.strip()}


def withdraw_regret(rows: list[Row], trace_of: Callable[[Row], Trace]) -> dict[str, str]:
    """Delete the regret from `rows` for each simulator whose stated optimum some run beat, and return a message for
    each affected run by its id.

    A built-in problem states no optimum: its own is exact, or is known to be only the best that a search found.
    """
    messages = {}
    of_simulators = (row for row in rows if "log_id" in row and not row.get("superseded"))
    for runs in group_by(of_simulators, problem_of).values():
        if not any("regret" in run or BEATEN_BY in run for run in runs):
            continue
        # A regret that no trace has is one of the user's own metrics.
        traces = [trace for run in runs if "regret" in (trace := trace_of(run))]
        leads = [float(run[BEATEN_BY]) for run in runs if BEATEN_BY in run]
        leads += [lead_over_optimum(trace["regret"], trace["obj"]) for trace in traces]
        if traces:
            leads += [
                lead_over_optimum(float(run["regret"]), float(run["obj"])) for run in runs if "regret" in run
            ]
        if beaten_by := max(leads, default=0):
            finding = f"Runs of {runs[0]['source']} beat its stated optimum by up to {beaten_by:.3g}"
            for run in runs:
                messages[run["run_id"]] = f"{finding}, so it has no regret. {_HINT}"
                for name in REGRETS:
                    run.pop(name, None)
    return messages
