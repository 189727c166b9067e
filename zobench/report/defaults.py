"""The default values of keys, as cells of results.csv. The report reads them without loading a problem or a method."""

import json
from functools import cache

from zobench.config.folders import catalogue
from zobench.config.yaml_files import load_yaml
from zobench.core.evaluation import FULL
from zobench.store.columns import Row, column_of

# results.csv leaves these keys out at their defaults.
OMITTED_PROBLEM_NUMBERS = {
    "problem.inertia": "0",
    "problem.complements": "0",
    "problem.leavers": "0",
    "problem.reference": "0",
    "problem.move_cost": "1",
}
OMITTED_METHOD_NUMBERS = {
    "estimator.hold": "1",
    "optimizer.step_offset": "1",
    "optimizer.mu_offset": "1",
    "estimator.m_growth": "0",
    "estimator.guide_samples": "0",
}
_OMITTED_CHOICES = {
    "problem.common_random_numbers": "false",
    "problem.live": "false",
    "problem.maximize": "false",
    "problem.on_failure": "raise",
    "estimator.use_surrogate": "true",
}
OMITTED = OMITTED_PROBLEM_NUMBERS | OMITTED_METHOD_NUMBERS | _OMITTED_CHOICES


@cache
def built_in_defaults(problem: str | None, estimator: str | None, optimizer: str | None) -> Row:
    """Return the built-in defaults of this problem, estimator and optimizer, by their columns in results.csv.

    A user's YAML adds none, as the reader of a paper cannot look them up.
    """
    defaults = {"optimizer": "gd"} | {
        f"evaluation.{key}": str(value) for key, value in FULL._asdict().items()
    }
    for group, name in (("problem", problem), ("estimator", estimator)):
        if name is not None:
            defaults |= _yaml_values(group, name if name in catalogue()[group] else "custom")
    if optimizer is not None:
        defaults |= _yaml_values("optimizer", "gd") | _yaml_values("optimizer", optimizer)
    return defaults


def _yaml_values(group: str, name: str) -> Row:
    """Return the values in a built-in YAML by their columns in results.csv, or {} if there is no such file."""
    files = catalogue()[group]
    values = load_yaml(files[name]) if name in files else {}
    return {
        column_of(f"{group}.{key}"): value if isinstance(value, str) else json.dumps(value)
        for key, value in values.items()
    }
