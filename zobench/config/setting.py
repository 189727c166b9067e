"""A setting is all of a run but its seed. Its id covers everything that the run's numbers depend on."""

import hashlib
import json
import os
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from zobench.config.template import Template
from zobench.config.yaml_files import Config, flatten
from zobench.core.evaluation import Evaluation
from zobench.core.history import History
from zobench.core.problem import BaseProblem
from zobench.methods.spec import MethodSpec
from zobench.provenance.engine import Roots, engine_digest
from zobench.store.columns import column_of
from zobench.store.published import PublishedFigure

_LONGEST_CELL = 200
_SHORTEST_SECRET = 4  # a shorter value, such as 1, is in many a message by chance


def digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=repr).encode()).hexdigest()[:16]


@lru_cache(16)
def _data_digest(problem: BaseProblem) -> str:
    """A file's checksum would miss a change in how zobench reads it."""
    arrays = [np.asarray(array, "<f8") for array in problem.numbers_read] if problem.checksums else []
    return digest([(array.shape, hashlib.sha256(array.tobytes()).hexdigest()) for array in arrays])


def _cell(value: Any) -> str:
    text = value if isinstance(value, str) else json.dumps(value, default=repr, ensure_ascii=False)
    return text if len(text) <= _LONGEST_CELL else f"{text[:40]}… ({digest(value)})"


class Part:
    """The checked values of one group."""

    def __init__(
        self, template: Template, values: Config, label: str = "", masks: Config | None = None
    ) -> None:
        """`label` is a method's name in reports. `masks` has the interpolations to show in place of secret values."""
        self.label, self.masks = label, masks or {}
        self.template, self.group, self.name, self.values = template, template.group, template.name, values
        self.stated = {key: value for key, value in values.items() if template.quiet.get(key, self) != value}

    @cached_property
    def columns(self) -> dict[str, str]:
        filled = {key: v for key, v in (self.stated | self.masks).items() if v not in (None, [], {})}
        return {self.group: self.name} | {
            column_of(f"{self.group}.{key}"): _cell(v) for key, v in filled.items()
        }

    @cached_property
    def digest(self) -> str:
        return digest(self.name, self.stated)

    def digest_without(self, keys: Collection[str]) -> str:
        if not keys:
            return self.digest
        kept = {key: value for key, value in self.stated.items() if f"{self.group}.{key}" not in keys}
        return "" if self.group in keys else digest(self.name, kept)


@dataclass(frozen=True, eq=False)
class Setting:
    problem: BaseProblem
    method: MethodSpec
    mu: float
    step_size: float
    budget: int
    steps: int | None
    evaluation: Evaluation
    parts: tuple[Part, ...]  # the problem, the estimator and, if it takes one, the optimizer
    skip: str = ""  # why it cannot run
    phase: str = "final"
    tuned: tuple[str, ...] = ()  # the keys that tuning chooses
    tuning_samples: int = 0
    tuning_protocol: str = ""
    experiment: str = ""
    published: tuple[PublishedFigure, ...] = ()  # the figures of the sweep's `reference:` that are for it
    has_suggested_step_size: bool = False  # True if the user has set none
    top_level: Config = field(default_factory=dict)  # the rest of its config: `seeds`, `out`, the user's keys
    revisions: Mapping[str, str] = field(default_factory=dict)  # by group; see provenance/revisions.py

    @cached_property
    def case_id(self) -> str:
        """The same for runs that can be compared."""
        return "c" + digest(self.parts[0].digest, self.steps or self.budget, bool(self.steps))

    @cached_property
    def method_id(self) -> str:
        """The same for all runs of a method, whatever tuning chose for it."""
        hidden = self.tuned if self.phase == "final" else ()
        role = self.phase if self.phase == "tune" or not hidden else "tuned"
        return "m" + digest([part.digest_without(hidden) for part in self.parts[1:]], role, self._experiment)

    @property
    def _experiment(self) -> str:
        return "" if self.experiment == "paper" else self.experiment

    @cached_property
    def content(self) -> str:
        """All that the id covers but the engine, which is slow to read and the same throughout a command."""
        role = (self.phase, self.phase == "final" and bool(self.tuned), self._experiment)
        return digest(self.case_id, role, [part.digest for part in self.parts], self._inputs, self.evaluation)

    @cached_property
    def id(self) -> str:
        """Runs that were paid for outlast a change of the engine."""
        if not self.problem.lockstep:
            return self.id_with(self.content)
        return self.id_with(digest(self.content, engine_digest(self.roots), _data_digest(self.problem)))

    @cached_property
    def roots(self) -> Roots:
        """The modules of zobench that its runs start from. A user's code may call on any."""
        problem, templates = self.problem, [part.template for part in self.parts]
        if not problem.lockstep or any(template.is_users for template in templates):
            return ()
        classes = [type(problem.space), *(base for each in templates for base in each.target.__mro__)]
        modules = {each.__module__ for each in classes if each.__module__.startswith("zobench.")}
        if self.method.needs_study(problem):
            modules.add("zobench.study.course")
        return tuple(sorted(modules))

    def id_with(self, fingerprint: str) -> str:
        return f"{re.sub(r'[^A-Za-z0-9_]', '_', self.method.name)}-{fingerprint}"

    @cached_property
    def versions(self) -> dict[str, str]:
        """Of the code that is not zobench's, by its file or package; and the class that a user's YAML names."""
        found = [self.problem.versions, *(part.template.versions for part in self.parts)]
        return {place: version for own in found for place, version in own.items()}

    @cached_property
    def histories(self) -> list[Any]:
        past = self.method.estimator.options.get("history")
        if not isinstance(past, History):
            return []
        return [np.column_stack(past[:5] if self.problem.world.has_time else past.whole()).tolist()]

    @cached_property
    def _inputs(self) -> list[Any]:
        return [
            sorted(self.versions.values()),
            self.problem.checksums,
            *self.histories,
            *self._later(self.revisions),
        ]

    def _later(self, groups: Collection[str]) -> list[str]:
        """The revisions of these groups, but for first ones: runs that were stored without any keep their ids."""
        return [each for group, each in self.revisions.items() if group in groups and not each.endswith(".0")]

    @cached_property
    def inputs_id(self) -> str:
        """The same for runs on one version of the problem's code and data."""
        return "i" + digest(self.problem.checksums, *self._later(["problem"]))

    @cached_property
    def log_id(self) -> str:
        """The same for runs that can go on from each other's samples, whatever their budget."""
        problem = self.parts[0].digest_without(("problem.on_failure", "problem.timeout"))
        return "l" + digest(problem, [part.digest for part in self.parts[1:]], self._inputs)

    def cell(self, key: str) -> str:
        """The value of a key like `estimator.mu` or `optimizer`, as results.csv writes it."""
        group, _, name = key.partition(".")
        return _cell(flatten(self.config.get(group, {})).get(name or "name"))

    def masked(self, message: str) -> str:
        """The message with an interpolation in place of each secret value, also of one that it cuts short."""
        for name in re.findall(r"oc\.env:\s*(\w+)", repr([part.masks for part in self.parts])):
            if len(value := os.environ.get(name, "")) >= _SHORTEST_SECRET:
                pattern = re.escape(value[:16]) + "".join(f"{re.escape(each)}?" for each in value[16:])
                message = re.sub(pattern, f"${{oc.env:{name}}}", message)
        return message

    def run_id(self, seed: int) -> str:
        return f"{self.id}-{seed}"

    @cached_property
    def columns(self) -> dict[str, str]:
        columns = {key: value for part in self.parts for key, value in part.columns.items()}
        evaluation = {f"evaluation.{key}": str(value) for key, value in self.evaluation._asdict().items()}
        return columns | evaluation | {
            "phase": self.phase,
            "label": self.parts[1].label,
            "source": self.problem.source,
            "budget": str(self.budget),
            "steps": str(self.steps or ""),
            "tuned": " ".join(map(column_of, self.tuned)),
            "tuning_samples": str(self.tuning_samples) if self.phase == "final" else "",
            "tuning_protocol": self.tuning_protocol,
            "experiment": self.experiment,
            "superseded": "",
            "setting_id": self.id,
            "case_id": self.case_id,
            "method_id": self.method_id,
            "inputs_id": self.inputs_id,
            "revisions": " ".join(self.revisions.values()),
            "engine_id": "e" + engine_digest(self.roots),
            "log_id": "" if self.problem.lockstep else self.log_id,
            "code": json.dumps(self.versions, ensure_ascii=False) if self.versions else "",
        }  # fmt: skip

    @property
    def config(self) -> Config:
        groups = {part.group: {"name": part.name, **part.values, **part.masks} for part in self.parts}
        return groups | {"budget": self.budget, "steps": self.steps, "evaluation": self.evaluation._asdict()}
