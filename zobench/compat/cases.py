"""The description of a case in a results folder of format 1, whose manifest had none."""

from zobench.core.problem import Metric
from zobench.store.columns import Row

POOLED = ["week", "problem.price_seed"]
_HIDDEN = ("grad_norm_sq", "mean_grad_norm_sq", "grad_error", "d", "sigma", "M", "H")


def metrics(row: Row) -> list[Metric]:
    """Return the metrics, with their labels, of a run in a results folder of format 1, which did not describe them."""
    return [
        Metric("obj", shown="problem.data" not in row),
        Metric("train_loss", "train loss"),
        Metric("test_loss", "test loss"),
        Metric("test_accuracy", "test accuracy", higher_is_better=True),
        Metric("test_auc", "test AUC", higher_is_better=True),
        *(Metric(name, shown=False) for name in _HIDDEN),
    ]
