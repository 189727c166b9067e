"""Checking the definition of a user's `Problem` class, before any of its methods is called."""

import inspect
from dataclasses import fields

from zobench.errors import InputError
from zobench.problems.interface import Problem

# What a subclass may define. The other names of its base classes are the engine's.
_METHODS = {
    "draw", "loss", "loss_gradient", "score", "objective", "objective_gradient", "optimum", "metrics",
    "draw_instance", "theory_constants",
}  # fmt: skip
_OTHER_NAMES = {
    "x0", "dimension", "lower", "upper", "increment", "constraints", "common_random_numbers", "depends_on",
    "location_family", "higher_is_better", "has_rare_losses", "source", "offers", "own_metrics", "resolve_keys",
}  # fmt: skip


def check_class(kind: type[Problem]) -> None:
    """Refuse a user's problem class that has fields but is no dataclass, or that reuses a name of `Problem`'s own."""
    ours = {*dir(Problem), "instance", "seeds", "class_loader"} - _OTHER_NAMES
    users_classes = [each for each in kind.__mro__ if not each.__module__.startswith("zobench.")]
    for own in users_classes:
        annotated = inspect.get_annotations(own)
        if annotated and issubclass(own, Problem) and "__dataclass_fields__" not in vars(own):
            raise InputError(f"{own.__name__} needs the line @dataclass(frozen=True, kw_only=True) above it.")
        for name in sorted(name for name in ours & {*annotated, *vars(own)} if not name.startswith("_")):
            if name not in _METHODS or not callable(getattr(own, name, None)):
                raise InputError(
                    f"{own.__name__}.{name} has a name that zobench.Problem uses. {_hint_for(name)}"
                )


def _hint_for(name: str) -> str:
    """Return the advice, for an error message, on an attribute whose `name` the class `Problem` uses already."""
    if name in {field.name for field in fields(Problem)}:
        return "Rename it. If you mean zobench's key, set that in the YAML."
    if name in _METHODS:
        return "Rename it, or make it the method that help(zobench.Problem) describes."
    hints = {"d": "Call it `dimension`.", "maximize": "Leave it out, and negate the loss."}
    return hints.get(name, "Rename it.")
