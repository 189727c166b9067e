"""One choice of a group: its keys, their defaults and their types."""

import inspect
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from zobench.config.folders import BUILT_IN
from zobench.config.sources import locate
from zobench.config.yaml_files import Config, load_yaml
from zobench.core import checks, keys
from zobench.core.method import Method, Phased
from zobench.core.problem import Problem, Subject
from zobench.errors import InputError, unknown
from zobench.methods.estimator import Estimator
from zobench.methods.solver import Solver
from zobench.methods.updates import UpdateRule

_BASES: dict[str, tuple[type, ...]] = {
    "estimator": (Estimator, Solver, Method, Phased),
    "optimizer": (UpdateRule,),
    "problem": (Problem,),
}
# A simulator's arguments had these names before they were keys of ours, and keep them.
_LATER_KEYS = ("files", "increment", "constraints", "batch", "live", "period", "max_change")
_EMPTY = inspect.Parameter.empty


class Template:
    def __init__(self, group: str, name: str, raw: Config, folders: Sequence[Path] = (Path(),)) -> None:
        self.group, self.name, self.folders = group, name, folders
        reference: Any = raw.get("_target_")
        self.reference: Any = reference
        self.target: Any
        if not reference:
            raise InputError(f"the YAML of {group} {name} needs a line `_target_: file.py:ClassName`.")
        located = (
            None if inspect.isclass(reference) else locate(f"_target_ of {group} {name}", reference, folders)
        )
        self.load: Callable[[], Any] = located or (lambda: reference)  # from Python, it is the class itself
        self.target, self.versions = self.load(), located.versions if located else {}
        if hasattr(self.target, "library_version"):
            self.versions = {self.target.package: self.target.library_version()}
        self.suggested = raw["suggested"] if isinstance(raw.get("suggested"), dict) else {}
        self.arguments: list[str] = []  # the keys that go to a user's simulator
        self.ceded: set[str] = set()  # those of them that would otherwise be zobench's
        self.types: Config = {}
        self.defaults: Config = {}
        self.label = ""  # a method's name in reports
        self.rule: Config = {}  # the `name` and the keys of the update rule that belongs to an estimator
        self._read_keys(raw)

    def _read_keys(self, raw: Config) -> None:
        if not (inspect.isclass(self.target) and issubclass(self.target, _BASES[self.group])):
            self._adopt_simulator(raw)
        if inspect.isabstract(self.target):
            missing = ", ".join(sorted(self.target.__abstractmethods__))
            raise InputError(f"{self.target.__name__} lacks these methods: {missing}. Add them.")
        fields = getattr(self.target, "__dataclass_fields__", {})
        fields = {key: field for key, field in fields.items() if key not in self.ceded}
        self.quiet = {key: field.default for key, field in fields.items() if field.metadata.get("quiet")}
        if self.is_estimator and "mu" in fields:
            raise InputError(f"{self.target.__name__} must not have a field `mu`. Read step.mu in its place.")
        if self.is_estimator and self.target.has_mu:
            self.types["mu"], self.defaults["mu"] = keys.Positive | None, None
        if self.group == "optimizer":
            self.types["step_size"], self.defaults["step_size"] = keys.Positive | None, None
        self._add(self.target, fields)
        if self.group == "estimator" and "hold" not in fields:
            self.types["hold"], self.defaults["hold"], self.quiet["hold"] = keys.Count, 1, 1
        for key, value in raw.items():
            if key in self.defaults:
                self.defaults[key] = value
            elif self.group == "estimator" and key == "label":
                label = "" if value in (None, "") else checks.text(f"label of estimator {self.name}", value)
                self.label = " ".join(label.split())
            elif self.group == "estimator" and key == "optimizer":
                self._read_rule(value)
            elif key not in ("_target_", "suggested"):
                error = unknown(f"key in the YAML of {self.group} {self.name}:", key, self.defaults)
                hint = " A key of your own is a field of a @dataclass(frozen=True, kw_only=True)."
                raise InputError(f"{error}{hint if self.is_users else ''}")

    def _read_rule(self, value: Any) -> None:
        if not self.is_estimator:
            raise InputError(
                f"estimator {self.name} has its own update rule. Leave optimizer out of its YAML."
            )
        self.rule = {"name": "gd"} | (value if isinstance(value, dict) else {"name": value or "gd"})
        checks.text(f"optimizer in the YAML of estimator {self.name}", self.rule["name"])

    def defaults_of(self, rule: "Template") -> Config:
        """The rule's defaults under this estimator. Another rule than its own takes what keys it has, but not η."""
        stated = {key: value for key, value in self.rule.items() if key != "name"}
        if rule.name != self.rule.get("name"):
            stated = {key: stated[key] for key in stated if key in rule.defaults and key != "step_size"}
        for key in stated.keys() - rule.defaults.keys():
            raise unknown(f"key of optimizer in the YAML of estimator {self.name}:", key, rule.defaults)
        return rule.defaults | stated

    def _add(self, target: Any, fields: Any) -> None:
        for key, parameter in inspect.signature(target, eval_str=True).parameters.items():
            if key != "folders" and key not in self.ceded:
                factory = getattr(fields.get(key), "default_factory", None)
                default = factory() if callable(factory) else parameter.default
                self.types[key] = parameter.annotation
                default = list(default) if isinstance(default, tuple) else default
                self.defaults.setdefault(key, None if default is _EMPTY else default)

    def _adopt_simulator(self, raw: Config) -> None:
        """A `_target_` that is no Problem is a user's simulator, and the keys that we lack are its arguments."""
        if self.group != "problem":
            wanted = (
                "zobench.UpdateRule" if self.group == "optimizer" else "zobench.Estimator or zobench.Solver"
            )
            raise InputError(f"_target_ of {self.group} {self.name} must be a subclass of {wanted}.")
        simulator, general = self.target, built_in("problem", "custom")
        self.target, self.defaults["function"] = general.target, self.reference
        is_code = inspect.isfunction(simulator) or inspect.isclass(simulator)
        parameters = dict(inspect.signature(simulator).parameters) if is_code else {}
        accepted = list(parameters.values())[0 if inspect.isclass(simulator) else 1 :]
        takes_any = any(p.kind is p.VAR_KEYWORD for p in accepted)
        self.ceded = {key for key in _LATER_KEYS if key in parameters or (takes_any and key in raw)}
        ours = general.defaults.keys() - self.ceded
        optional = {
            p.name: p.default
            for p in accepted
            if isinstance(p.default, int | float | str) and p.name not in ours
        }
        stated = {key: raw[key] for key in raw if key not in (*ours, "_target_", "suggested")}
        self.defaults |= optional | stated
        self.arguments = [
            *(optional | stated),
            *(p.name for p in accepted if p.name in raw and p.name in ours),
        ]

    @property
    def is_estimator(self) -> bool:
        """False for a method that has its own update rule."""
        return issubclass(self.target, Estimator)

    @property
    def is_users(self) -> bool:
        return not str(self.reference).startswith("zobench.")

    def with_inputs(self, values: Config, subject: Subject) -> Config:
        """A method's values with the files that they name read in, so that those travel with the runs."""
        read = getattr(self.target, "read_inputs", None)
        return values if read is None else values | read(values, subject)

    def has(self, key: str) -> bool:
        """Whether `key`, given without the group's name, can be set."""
        head, dot, _ = key.partition(".")
        return head in self.defaults and (not dot or isinstance(self.defaults[head], dict))

    def takes_text(self, key: str) -> bool:
        return keys.kinds(self.types.get(key)) - {type(None)} == {str}

    def checked(self, values: Config) -> Config:
        types = self.types | {key: keys.Count for key in ("N", "m") if self.types.get(key) is int}
        types |= {"hold": Any} if values.get("hold") == "auto" else {}
        return {key: keys.checked(f"{self.group}.{key}", v, types.get(key, Any)) for key, v in values.items()}


@cache
def built_in(group: str, name: str) -> Template:
    return Template(group, name, load_yaml(BUILT_IN / group / f"{name}.yaml"))


def suggestion(key: str, problem: Template, *parts: Template) -> float:
    """μ or the step size: what a part suggests for this problem, what the problem suggests for that part, or
    the problem's general value. A YAML that starts from another one goes by that one's name too.
    """
    for is_fallback in (False, True):
        each, blocks = built_in("problem", "custom") if is_fallback else problem, []
        for part in parts:
            blocks += [part.suggested.get(name) for name in (each.name, each.suggested.get("like"))]
            blocks += [each.suggested.get(name) for name in (part.name, part.suggested.get("like"))]
        for block in [*blocks, each.suggested]:
            if isinstance(block, dict) and (value := block.get(key)) is not None:
                return keys.checked(f"suggested {key}", value, keys.Positive)
    raise InputError(f"nothing suggests a value for {key}. Set it.")
