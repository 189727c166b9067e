"""The protocol of a tuning by an earlier release, which recorded none. Its trials tell all of it but the metric."""

from zobench.report.tuning_protocol import TuningProtocol
from zobench.store.columns import Row
from zobench.store.labels import is_method_key, without_point_zero


def infer_protocol(final: Row, trials: list[Row]) -> TuningProtocol:
    """Return how a final run's setting was tuned, as far as the folder's tuning runs `trials` show it."""
    tuned = final["tuned"].split()
    fixed = [key for key in final if is_method_key(key) or key in ("estimator", "optimizer", "experiment")]
    shared = [key for key in [*fixed, "case_id"] if key not in tuned]
    if "optimizer" in tuned:  # each update rule has its own keys
        shared = [key for key in shared if not key.startswith("optimizer.")]
    own = [
        run
        for run in trials
        if all(without_point_zero(run.get(key, "")) == without_point_zero(final[key]) for key in shared)
    ]
    return TuningProtocol(
        metric="a metric that the folder does not record",
        trials=len({run["seed"] for run in own}),
        settings=len({run["setting_id"] for run in own}),
        grid={key: sorted({run.get(key, "null") for run in own}) for key in tuned},
    )
