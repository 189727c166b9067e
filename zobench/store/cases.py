"""How the manifest describes a case, so that the report needs no code of its problem."""

from typing import Any, NamedTuple

from zobench.core.evaluation import CUMULATIVE_OBJ, CUMULATIVE_REGRET
from zobench.core.problem import BaseProblem, Metric
from zobench.store.columns import Row, column_of

_MOST_NAMES = 1000


class Description(NamedTuple):
    """What the report needs to know of a case (a problem with its settings): its metrics, its coordinates' names and
    its notes.
    """

    metrics: dict[str, Metric]
    pooled: list[str]  # columns over whose values a ranking may average
    coordinates: list[str]
    notes: list[str]

    def metric(self, name: str) -> Metric:
        """Return the Metric called `name`, or if the case lists none, a default one for which lower is better."""
        return self.metrics.get(name) or Metric(
            name, shown=name not in ("obj_sampled", CUMULATIVE_REGRET, CUMULATIVE_OBJ)
        )


def describe_case(problem: BaseProblem) -> dict[str, Any]:
    """Return a problem's metrics, coordinate names, notes and the columns that a ranking may average over, as a dict
    for the manifest.
    """
    objectives = [Metric(name, "", problem.maximize, shown=name == "obj") for name in ("obj", "obj_sampled")]
    sums = [  # shown where samples stand for real days
        Metric(CUMULATIVE_REGRET, "cumulative regret", shown=problem.live or bool(problem.draw_names)),
        Metric(CUMULATIVE_OBJ, "cumulative obj", problem.maximize, shown=problem.live),
    ]
    metrics = {each.name: each._asdict() for each in [*objectives, *sums, *problem.described_metrics]}
    return {
        "metrics": list(metrics.values()),
        "pooled": [column_of(f"problem.{key}") for key in problem.pooled],
        "coordinates": list(problem.coordinates[:_MOST_NAMES]),
        "notes": list(problem.notes),
    }


def read_description(manifest: dict[str, Any], row: Row) -> Description:
    """Return the Description (metrics, coordinate names and notes) that the manifest stores for a run's problem.

    For a folder of an earlier release, it is made from the row.
    """
    own = manifest.get("cases", {}).get(row["case_id"])
    if own is None:
        from zobench.compat import cases

        return Description({each.name: each for each in cases.metrics(row)}, cases.POOLED, [], [])
    metrics = [Metric(**{key: each[key] for key in Metric._fields}) for each in own["metrics"]]
    return Description({each.name: each for each in metrics}, own["pooled"], own["coordinates"], own["notes"])
