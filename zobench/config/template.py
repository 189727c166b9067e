"""One choice of a group: its keys, their defaults and their types."""

import inspect
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from zobench.config.folders import BUILT_IN
from zobench.config.problem_class import check_class
from zobench.config.yaml_files import Config, load_yaml
from zobench.core import checks, keys
from zobench.core.method import Method, PhasedMethod
from zobench.core.problem import BaseProblem, ProblemSummary
from zobench.errors import InputError, unknown
from zobench.methods.estimator import Estimator
from zobench.methods.solver import Solver
from zobench.methods.spec import MethodSpec, Recipe
from zobench.methods.updates import UpdateRule
from zobench.problems.interface import Problem
from zobench.provenance.sources import locate

_BASES: dict[str, tuple[type, ...]] = {
    "estimator": (Estimator, Solver, Method, PhasedMethod),
    "optimizer": (UpdateRule,),
    "problem": (BaseProblem,),
}
# A simulator that has a parameter for one of these keys of ours gets the value in its YAML too.
_SHARED_WITH_SIMULATORS = ("x0", "dimension", "names", "lower", "upper")
_READ_BY_ZOBENCH = ("mu", "N", "m", "step_size", "hold", "label")  # in any method
_SCALAR_TYPES = {int, float, bool, str, type(None)}
_EMPTY = inspect.Parameter.empty


class Template:
    """The class that the YAML of a problem, estimator or optimizer names, with its keys' types and defaults."""

    def __init__(self, group: str, name: str, raw: Config, folders: Sequence[Path] = (Path(),)) -> None:
        """Load the class and read its keys. `raw` is the choice's config, and `folders` may hold its code."""
        self.group, self.name, self.folders = group, name, folders
        reference: Any = raw.get("_target_")
        self.reference: Any = reference
        self.target: Any
        if not reference:
            raise InputError(f"the YAML of {group} {name} needs a line `_target_: file.py:ClassName`.")
        if isinstance(reference, str) and reference != _built_in_target(group, name):
            from zobench.compat.targets import current_target

            reference = current_target(reference)
        located = None
        if not inspect.isclass(reference):  # from Python, it may be the class itself
            located = locate(f"_target_ of {group} {name}", reference, folders)
        self.load: Callable[[], Any] = located or (lambda: reference)  # returns the class, in a worker too
        self.target = self.load()
        self.versions = located.versions if located else {}
        if hasattr(self.target, "library_version"):
            self.versions = {self.target.package: self.target.library_version()}
        self.suggested = raw["suggested"] if isinstance(raw.get("suggested"), dict) else {}
        self.is_simulator = False  # if so, every key that zobench lacks is an argument of the simulator
        self.parameters: list[str] = []  # of that simulator
        self.shared: list[str] = []  # the keys that go both to zobench and to that simulator
        self.types: Config = {}  # the annotation of each key
        self.fields: Config = {}  # the default of each key, as the class has it
        self.defaults: Config = {}  # and as the YAML has it
        self.rule: Config = {}  # the `name` and the keys of the update rule that belongs to an estimator
        self._read_keys(raw)
        if located and not self.is_simulator and reference != _built_in_target(group, name):
            self.versions |= {f"{group}={name}": located.name}  # its name alone does not tell its class

    def _read_keys(self, raw: Config) -> None:
        """Check the class, and record the type and the default of each of its keys."""
        if not (inspect.isclass(self.target) and issubclass(self.target, _BASES[self.group])):
            self._adopt_simulator(raw)
        if inspect.isabstract(self.target):
            missing = ", ".join(sorted(self.target.__abstractmethods__))
            raise InputError(f"{self.target.__name__} lacks these methods: {missing}. Add them.")
        if self.is_users and issubclass(self.target, Problem):
            check_class(self.target)
        fields = getattr(self.target, "__dataclass_fields__", {})
        self.omitted_defaults = {
            key: field.default for key, field in fields.items() if field.metadata.get("omit_if_default")
        }
        if self.is_estimator and "mu" in fields:
            raise InputError(f"{self.target.__name__} must not have a field `mu`. Read step.mu in its place.")
        if self.is_estimator and self.target.has_mu:
            self.types["mu"], self.fields["mu"] = keys.Positive | None, None
        if self.group == "optimizer":
            self.types["step_size"], self.fields["step_size"] = keys.Positive | None, None
        self._read_parameters(self.target, fields)
        if self.group == "estimator" and "hold" not in fields:
            is_phased = issubclass(self.target, PhasedMethod)  # these choose a hold, unless the user does
            self.types["hold"] = keys.Count | None if is_phased else keys.Count
            self.fields["hold"] = self.omitted_defaults["hold"] = None if is_phased else 1
        self.defaults = self.fields | {
            key: raw[key] for key in raw if self.is_argument(key) or key in self.fields
        }
        if self.group == "estimator" and "optimizer" in raw and "optimizer" not in self.fields:
            self._read_rule(raw["optimizer"])

    def _read_rule(self, value: Any) -> None:
        """Record the update rule that an estimator's YAML gives under `optimizer`, as a name or a section."""
        if not self.is_estimator:
            raise InputError(
                f"estimator {self.name} has its own update rule. Leave optimizer out of its YAML."
            )
        self.rule = {"name": "gd"} | (value if isinstance(value, dict) else {"name": value or "gd"})
        checks.text(f"optimizer in the YAML of estimator {self.name}", self.rule["name"])

    def keys_for(self, rule: "Template") -> Config:
        """Return the values that this estimator's YAML sets for the optimizer `rule`, refusing keys that `rule` lacks.

        Another rule than the one that it names gets those of the keys that it has, but not the step size.
        """
        stated = {key: value for key, value in self.rule.items() if key != "name"}
        if rule.name != self.rule.get("name"):
            stated = {key: stated[key] for key in stated if key in rule.defaults and key != "step_size"}
        if strangers := [key for key in stated if key not in rule.defaults]:
            raise unknown(
                f"key of optimizer in the YAML of estimator {self.name}:", strangers[0], rule.defaults
            )
        return stated

    def _read_parameters(self, target: Any, fields: Any) -> None:
        """Record the type and the default of each parameter of the class."""
        for key, parameter in inspect.signature(target, eval_str=True).parameters.items():
            if key != "folders":
                factory = getattr(fields.get(key), "default_factory", None)
                default = factory() if callable(factory) else parameter.default
                self.types[key] = parameter.annotation
                default = list(default) if isinstance(default, tuple) else default
                self.fields.setdefault(key, None if default is _EMPTY else default)

    def _adopt_simulator(self, raw: Config) -> None:
        """Make this template wrap a user's simulator in `problem=custom`, and record the simulator's parameters.

        It raises `InputError` for an estimator or an optimizer, whose `_target_` must be a subclass of zobench's.
        """
        if self.group != "problem":
            wanted = (
                "zobench.UpdateRule" if self.group == "optimizer" else "zobench.Estimator or zobench.Solver"
            )
            raise InputError(f"_target_ of {self.group} {self.name} must be a subclass of {wanted}.")
        simulator, self.is_simulator = self.target, True
        general = built_in("problem", "custom")
        self.target, self.fields["function"] = general.target, self.reference
        is_class = inspect.isclass(simulator)
        signature = (
            inspect.signature(simulator).parameters if is_class or inspect.isfunction(simulator) else {}
        )
        parameters = list(signature.values())
        if not is_class:
            parameters = parameters[1:]  # a function's first is x
        self.parameters = [each.name for each in parameters]
        self.shared = [key for key in _SHARED_WITH_SIMULATORS if key in raw and key in self.parameters]
        for each in parameters:
            if isinstance(each.default, int | float | str) and each.name not in general.fields:
                self.fields[each.name] = each.default

    def is_argument(self, key: str) -> bool:
        """True if this key is not zobench's, and goes to the user's simulator."""
        return self.is_simulator and key not in self.types and key not in ("_target_", "suggested")

    def goes_to_users_code(self, key: str) -> bool:
        """True if zobench only hands this key's value on, to a user's simulator or class."""
        if getattr(self.target, "is_users_simulator", False):
            return key in ("args", "command") or self.is_argument(key)
        ours = next(base for base in self.target.__mro__ if base.__module__.startswith("zobench."))
        return self.is_users and key not in (*_READ_BY_ZOBENCH, *getattr(ours, "__dataclass_fields__", ()))

    @property
    def is_estimator(self) -> bool:
        """True for a gradient estimator, which needs an update rule. Other methods have their own."""
        return issubclass(self.target, Estimator)

    @property
    def is_users(self) -> bool:
        """True unless the class comes with zobench."""
        return not str(self.reference).startswith("zobench.")

    def with_inputs(self, values: Config, problem: ProblemSummary) -> Config:
        """Return a method's `values` with the contents of the files that they name, such as a history, read in.

        So those travel with the runs.
        """
        read = getattr(self.target, "read_inputs", None)
        return values if read is None else values | read(values, problem)

    def has(self, key: str) -> bool:
        """True if `key`, given without the group's name, can be set. Some fields have parts, as in `args.rate`."""
        head, dot, _ = key.partition(".")
        if head not in self.defaults:
            return key == "label" and self.group == "estimator"
        return not dot or not keys.kinds(self.types.get(head, Any)) <= _SCALAR_TYPES

    def takes_text(self, key: str) -> bool:
        """True if this key's value can only be text or null."""
        return key == "label" or keys.kinds(self.types.get(key)) - {type(None)} == {str}

    def takes_whole_numbers(self, key: str) -> bool:
        """True if this key's value can only be an integer or null."""
        return keys.kinds(self.types.get(key)) - {type(None)} == {int}

    def check_values(self, values: Config) -> Config:
        """Check each value against its key's type, and return the values converted to those types."""
        types = self.types | {key: keys.Count for key in ("N", "m") if self.types.get(key) is int}
        if values.get("hold") == "auto":
            types["hold"] = Any
        return {
            key: keys.check_value(f"{self.group}.{key}", v, types.get(key, Any)) for key, v in values.items()
        }


def _built_in_target(group: str, name: str) -> str | None:
    """Return the `_target_` of the built-in choice with this name, or None if there is no such choice."""
    file = BUILT_IN / group / f"{name}.yaml"
    return load_yaml(file).get("_target_") if file.is_file() else None


@cache
def built_in(group: str, name: str) -> Template:
    """Return the class and keys of a built-in config, such as `built_in("estimator", "ga")`, without Hydra."""
    return Template(group, name, load_yaml(BUILT_IN / group / f"{name}.yaml"))


def method_spec(templates: list[Template], options: list[Config]) -> MethodSpec:
    """Return the method made of an estimator and any update rule. `options` has the values for each template."""
    options = [dict(own) for own in options]
    hold = options[0].pop("hold") if "hold" in templates[0].omitted_defaults else 1
    estimator, *rule = (Recipe(template.load, own) for template, own in zip(templates, options, strict=True))
    return MethodSpec(templates[0].name, estimator, rule[0] if rule else None, hold)


def suggestion(key: str, problem: Template, *parts: Template) -> float:
    """Return the value that the YAMLs suggest for `mu` or `step_size`.

    The first of these counts: what a part of the method suggests for this problem, what the problem suggests for
    that part, and the problem's general value. Failing those, the same is tried with `problem=custom`.
    """
    value = _find_suggestion(key, problem, parts)
    if value is None:
        value = _find_suggestion(key, built_in("problem", "custom"), parts)
    if value is None:
        raise InputError(f"nothing suggests a value for {key}. Set it.")
    return keys.check_value(f"suggested {key}", value, keys.Positive)


def _find_suggestion(key: str, problem: Template, parts: Sequence[Template]) -> Any:
    """Return the most specific value that the YAMLs of `parts` and `problem` give `key` under `suggested:`, or None.

    A YAML with `like: NAME` goes by NAME too.
    """
    blocks = []
    for part in parts:
        blocks += [part.suggested.get(name) for name in (problem.name, problem.suggested.get("like"))]
        blocks += [problem.suggested.get(name) for name in (part.name, part.suggested.get("like"))]
    for block in [*blocks, problem.suggested]:
        if isinstance(block, dict) and block.get(key) is not None:
            return block[key]
    return None
