"""One choice of a group: its keys, their defaults and their types."""

import inspect
import types
import typing
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from zobench import checks
from zobench.config.code import locate
from zobench.config.yaml_files import Config
from zobench.core.method import Method
from zobench.errors import InputError, unknown
from zobench.methods.estimator import Estimator
from zobench.methods.updates import GradientDescent

_BY_TYPE: dict[Any, Callable[[str, Any], Any]] = {
    int: checks.integer,
    float: checks.number,
    bool: checks.flag,
    str: checks.text,
}
_SAMPLE_COUNTS = ("estimator.N", "estimator.m")


class Template:
    def __init__(self, group: str, name: str, raw: Config, folders: Sequence[Path] = (Path(),)) -> None:
        self.group, self.name, self.folders = group, name, folders
        if not raw.get("_target_"):
            raise InputError(f"the YAML of {group} {name} needs a line `_target_: file.py:ClassName`.")
        target = raw["_target_"]
        self.code: Callable[[], Any] = lambda: target  # from Python, it is the class itself
        self.checksum = "given"
        if not inspect.isclass(target):
            self.code = located = locate(f"_target_ of {group} {name}", target, folders)
            self.checksum = located.checksum
        self.target = self.code()
        self.library = getattr(self.target, "library_version", str)()
        self.suggested: dict[str, Any] = raw.get("suggested") or {}
        self._check_kind()
        parameters = dict(inspect.signature(self.target, eval_str=True).parameters)
        self.takes_folders = parameters.pop("folders", None) is not None
        self._types = {key: parameter.annotation for key, parameter in parameters.items()}
        self.defaults = {key: None if p.default is p.empty else p.default for key, p in parameters.items()}
        if self.is_estimator and "mu" in parameters:
            raise InputError(f"{self.target.__name__} must not have a field `mu`. Read step.mu in its place.")
        if self.is_estimator and self.target.has_mu:
            self._types, self.defaults = {"mu": float | None, **self._types}, {"mu": None, **self.defaults}
        if group == "optimizer":
            self._types["step_size"], self.defaults = float | None, {"step_size": None, **self.defaults}
        for key, value in raw.items():
            if key in self.defaults:
                self.defaults[key] = value
            elif key not in ("_target_", "suggested"):
                error = unknown(f"key in the YAML of {group} {name}:", key, self.defaults)
                hint = " A key of your own is a field of a @dataclass(frozen=True, kw_only=True)."
                raise InputError(f"{error}{hint if self.checksum else ''}")

    @property
    def is_estimator(self) -> bool:
        """False for a method that has its own update rule."""
        return inspect.isclass(self.target) and issubclass(self.target, Estimator)

    def _check_kind(self) -> None:
        bases = {"estimator": (Estimator, Method), "optimizer": (GradientDescent,)}.get(self.group)
        if self.group != "estimator" and self.checksum:
            cure = (
                "Start it with `defaults: [custom]`." if self.group == "problem" else "Name a built-in one."
            )
            raise InputError(f"the YAML of {self.group} {self.name} cannot have its own _target_. {cure}")
        if bases and not (inspect.isclass(self.target) and issubclass(self.target, bases)):
            raise InputError(f"_target_ of {self.group} {self.name} must be a subclass of zobench.Estimator.")
        if inspect.isabstract(self.target):
            missing = ", ".join(sorted(self.target.__abstractmethods__))
            raise InputError(f"{self.target.__name__} lacks these methods: {missing}. Add them.")

    def has(self, key: str) -> bool:
        """Whether `key`, given without the group's name, can be set."""
        head, dot, _ = key.partition(".")
        return head in self.defaults and (not dot or isinstance(self.defaults[head], dict))

    def checked(self, values: Config) -> Config:
        return {key: self._checked(f"{self.group}.{key}", values[key], self._types[key]) for key in values}

    @staticmethod
    def _checked(key: str, value: Any, annotation: Any) -> Any:
        is_union = typing.get_origin(annotation) in (types.UnionType, typing.Union)
        allowed = set(typing.get_args(annotation)) if is_union else {annotation}
        if value is None and type(None) in allowed:
            return None
        if key in _SAMPLE_COUNTS:
            return checks.integer(key, value, least=1)
        if key in ("estimator.mu", "optimizer.step_size"):
            return checks.number(key, value, above=0)
        if isinstance(value, bool) and key == "problem.positive":
            return str(value)
        (kind, *others) = allowed - {type(None)}
        return _BY_TYPE[kind](key, value) if kind in _BY_TYPE and not others else value


def suggestion(key: str, kind: str, problem: Config, *templates: Template) -> float:
    """The first value that these templates suggest for this kind of problem, else the problem's own."""
    for template in templates:
        for_kind = template.suggested.get(kind) if isinstance(template.suggested, dict) else None
        if isinstance(for_kind, dict) and for_kind.get(key) is not None:
            return checks.number(f"suggested {key} of {template.name}", for_kind[key], above=0)
    return checks.number(f"suggested {key} of the problem", problem.get(key), above=0)
