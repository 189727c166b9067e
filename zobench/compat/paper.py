"""The paper's figures for runs of 0.3 and earlier, whose folder holds none.

A sweep then said `report: paper`, and its runs have only that mark.
"""

from functools import cache

from zobench.config.folders import BUILT_IN
from zobench.config.reference import ReferenceCell, parse_reference
from zobench.config.yaml_files import load_yaml
from zobench.store.columns import Row, column_of
from zobench.store.published import PublishedFigure

_LABELS = {"train_loss": "train loss", "test_loss": "test loss", "test_accuracy": "test accuracy"}
_LABELS |= {"test_auc": "test AUC"}


@cache
def _figures(problem: str) -> list[ReferenceCell]:
    """Return the paper's published results for this problem, as its built-in sweep's YAML lists them."""
    return parse_reference(load_yaml(BUILT_IN / "sweep" / f"paper_{problem}.yaml")["reference"])


def papers_figures(run: Row) -> list[PublishedFigure]:
    """Return the paper's published results that match an old run's method and problem, from today's built-in sweeps.

    Those are `paper_pricing` and `paper_strategic`.
    """
    if not run.get("tuned") or "problem.common_random_numbers" in run:
        return []
    return [
        figure.with_heading(_LABELS.get(figure.published.metric, ""))
        for figure in _figures("strategic" if run.get("problem.data") == "credit" else "pricing")
        if figure.method == run["estimator"]
        and all(run.get(column_of(key)) == str(value) for key, value in figure.keys.items())
    ]
