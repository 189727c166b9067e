"""The columns of results.csv. One that is not listed here and has no dot in its name is a metric."""

from collections.abc import Collection
from itertools import chain

Row = dict[str, str]  # a run's cells by column, without the empty ones

LEADING = (
    "run_id", "phase", "problem", "week", "estimator", "mu", "N", "m", "step_size", "seed", "status", "samples", "obj",
)  # fmt: skip
_OPTIONAL = ("obj_se", "failed_samples", "continued_from")
TRAILING = (
    "source", "budget", "steps", "optimizer", "tuned", "tuning_samples", "experiment", "superseded", "message",
    "setting_id", "case_id", "method_id", "inputs_id", "engine_id", "log_id", "code", "tuning_protocol", "label",
    "revisions",
)  # fmt: skip
RESERVED = frozenset({*LEADING, *_OPTIONAL, *TRAILING, "x"})
_IDS = [name for name in (*LEADING, *TRAILING) if name.endswith("_id")]
TEXT = ("problem", "estimator", "label", "source", "message", "code", "revisions", *_IDS)  # never numbers
UNFINISHED_RUNS = ("error", "stopped")  # the statuses of those that the same command takes up again
FOUND = "found."  # starts the name of what a method says of its own run

_SHORT_NAMES = {
    "problem.week": "week",
    "estimator.mu": "mu",
    "estimator.N": "N",
    "estimator.m": "m",
    "optimizer.step_size": "step_size",
}


def column_of(key: str) -> str:
    """Return the column of results.csv that holds a config key: `mu` for `estimator.mu`, and mostly the key itself."""
    return _SHORT_NAMES.get(key, key)


def is_metric(name: str) -> bool:
    """True if the column `name` of results.csv measures how good a run's final x is, as `obj` and `regret` do."""
    return name == "obj" or (name not in RESERVED and "." not in name)


def columns_of(rows: Collection[Row]) -> list[str]:
    """Return the header for these rows, in the order of results.csv."""
    present = dict.fromkeys(chain.from_iterable(rows))
    optional = [name for name in _OPTIONAL if name in present]
    metrics = [name for name in present if is_metric(name) and name != "obj"]
    return [*LEADING, *metrics, *optional, *sorted(name for name in present if "." in name), *TRAILING]
