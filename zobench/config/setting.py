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

_LONGEST_CELL, _SHORTENED_CELL = 200, 40  # characters in a cell of results.csv
_SECRET_PREFIX = 16  # a message that holds this many of a secret's first characters counts as holding it
_SHORTEST_SECRET = 4  # a shorter value, such as 1, is in many a message by chance


def digest(*parts: Any) -> str:
    """Return a hash of 16 hex digits of these values, which is the same in every process."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=repr).encode()).hexdigest()[:16]


@lru_cache(16)
def _data_digest(problem: BaseProblem) -> str:
    """Return a hash of the numbers that the problem has read from its files.

    The files' checksums would miss a change in how zobench reads them.
    """
    arrays = [np.asarray(array, "<f8") for array in problem.numbers_read] if problem.checksums else []
    return digest([(array.shape, hashlib.sha256(array.tobytes()).hexdigest()) for array in arrays])


def _csv_text(value: Any) -> str:
    """Return a value as results.csv writes it. A long one is cut short, and followed by its hash."""
    text = value if isinstance(value, str) else json.dumps(value, default=repr, ensure_ascii=False)
    return text if len(text) <= _LONGEST_CELL else f"{text[:_SHORTENED_CELL]}… ({digest(value)})"


class Part:
    """The problem, the estimator or the optimizer of a setting, with the checked values of its keys."""

    def __init__(
        self, template: Template, values: Config, label: str = "", masks: Config | None = None
    ) -> None:
        self.template, self.group, self.name = template, template.group, template.name
        self.values = values
        self.label = label  # a method's name in reports
        self.masks = masks or {}  # the interpolation to show in place of each value from the environment
        # The values that count in ids and columns. Some keys count only where they are not at their default.
        self.stated = {
            key: value
            for key, value in values.items()
            if key not in template.omitted_defaults or template.omitted_defaults[key] != value
        }

    @cached_property
    def columns(self) -> dict[str, str]:
        """The part's cells in results.csv, by column."""
        filled = {key: v for key, v in (self.stated | self.masks).items() if v not in (None, [], {})}
        return {self.group: self.name} | {
            column_of(f"{self.group}.{key}"): _csv_text(v) for key, v in filled.items()
        }

    @cached_property
    def digest(self) -> str:
        """A hash of the part's name and values."""
        return digest(self.name, self.stated)

    def digest_without(self, keys: Collection[str]) -> str:
        """Return a hash of the part's name and values, leaving out the dotted `keys`, or "" if they name its whole
        group.
        """
        if not keys:
            return self.digest
        kept = {key: value for key, value in self.stated.items() if f"{self.group}.{key}" not in keys}
        return "" if self.group in keys else digest(self.name, kept)


@dataclass(frozen=True, eq=False)
class Setting:
    """All that defines a run except its seed: a problem, a method, a budget and how the result is measured."""

    problem: BaseProblem
    method: MethodSpec
    mu: float
    step_size: float
    budget: int
    steps: int | None  # if given, the budget is what this many steps cost
    evaluation: Evaluation
    parts: tuple[Part, ...]  # the problem, the estimator and, if it takes one, the optimizer
    skip: str = ""  # why it cannot run, if it cannot
    phase: str = "final"  # or "tune", for a tuning trial
    tuned: tuple[str, ...] = ()  # the keys that tuning chooses
    tuning_samples: int = 0  # what choosing them has cost
    tuning_protocol: str = ""  # see `TuningGroup.protocol`
    experiment: str = ""  # the sweep's `report:`
    published: tuple[PublishedFigure, ...] = ()  # the figures of the sweep's `reference:` that are for it
    has_suggested_step_size: bool = False  # True if the user has set none
    top_level: Config = field(default_factory=dict)  # the rest of its config: `seeds`, `out`, the user's keys
    revisions: Mapping[str, str] = field(default_factory=dict)  # by group; see provenance/revisions.py

    @cached_property
    def case_id(self) -> str:
        """The id of its problem and budget, shared by the runs that can be compared."""
        return "c" + digest(self.parts[0].digest, self.steps or self.budget, bool(self.steps))

    @cached_property
    def method_id(self) -> str:
        """The id of the setting's method and its options, leaving out the values that tuning chose for a final run."""
        hidden = self.tuned if self.phase == "final" else ()
        role = "tuned" if hidden else self.phase
        return "m" + digest([part.digest_without(hidden) for part in self.parts[1:]], role, self._experiment)

    @property
    def _experiment(self) -> str:
        """The name of the sweep's report as it counts in ids, which is "" for the paper's tables.

        A run of the paper's tables is the same as any other.
        """
        return "" if self.experiment == "paper" else self.experiment

    @cached_property
    def content_id(self) -> str:
        """A hash of the setting's problem, method, budget, evaluation and input files, but not of zobench's source.

        That source, which `id` adds, is slow to read.
        """
        role = (self.phase, self.phase == "final" and bool(self.tuned), self._experiment)
        return digest(self.case_id, role, [part.digest for part in self.parts], self._inputs, self.evaluation)

    @cached_property
    def id(self) -> str:
        """The setting's id, under which its runs are stored and found again.

        For a built-in problem it covers zobench's own source. A simulator's runs were paid for, so theirs does not,
        and they outlast an upgrade.
        """
        if not self.problem.lockstep:
            return self.id_with(self.content_id)
        return self.id_with(digest(self.content_id, engine_digest(self.roots), _data_digest(self.problem)))

    @cached_property
    def roots(self) -> Roots:
        """The names of the zobench modules from which to trace the source that the setting's runs depend on.

        It is empty if the setting has a user's code, which may call any module.
        """
        problem, templates = self.problem, [part.template for part in self.parts]
        if not problem.lockstep or any(template.is_users for template in templates):
            return ()
        classes = [type(problem.space), *(base for each in templates for base in each.target.__mro__)]
        modules = {each.__module__ for each in classes if each.__module__.startswith("zobench.")}
        if self.method.needs_study(problem):
            modules.add("zobench.study.phase_scheduler")
        return tuple(sorted(modules))

    def id_with(self, fingerprint: str) -> str:
        """Return an id of the form `method-fingerprint`, with the method's name made fit for a file name."""
        return f"{re.sub(r'[^A-Za-z0-9_]', '_', self.method.name)}-{fingerprint}"

    @cached_property
    def versions(self) -> dict[str, str]:
        """The checksum or version of the code that is not zobench's, by its file or package.

        It also has the name of each class that a user's YAML names.
        """
        found = [self.problem.versions, *(part.template.versions for part in self.parts)]
        return {place: version for own in found for place, version in own.items()}

    @cached_property
    def histories(self) -> list[Any]:
        """The rows of the sales history that the method is given, if any, as lists for hashing."""
        past = self.method.estimator.options.get("history")
        if not isinstance(past, History):
            return []
        if not self.problem.live_settings.has_time:
            return [np.column_stack(past.exact_rows()).tolist()]
        return [
            np.column_stack([past.points, past.values, past.sold_out, past.days, past.covariates]).tolist()
        ]

    @cached_property
    def _inputs(self) -> list[Any]:
        """The versions of the code, data files and history that the setting's runs depend on, as a list for hashing."""
        return [
            sorted(self.versions.values()),
            self.problem.checksums,
            *self.histories,
            *self._later_revisions(self.revisions),
        ]

    def _later_revisions(self, groups: Collection[str]) -> list[str]:
        """Return the revision tags (versions of a user's code) of these config `groups`, except for first revisions.

        Those are left out so that runs stored without any keep their ids.
        """
        return [each for group, each in self.revisions.items() if group in groups and not each.endswith(".0")]

    @cached_property
    def inputs_id(self) -> str:
        """The id of one version of the problem's code and data."""
        return "i" + digest(self.problem.checksums, *self._later_revisions(["problem"]))

    @cached_property
    def log_id(self) -> str:
        """The id of the setting's logs of simulator calls, shared by runs that can reuse each other's samples.

        The budget does not count in it.
        """
        problem = self.parts[0].digest_without(("problem.on_failure", "problem.timeout"))
        return "l" + digest(problem, [part.digest for part in self.parts[1:]], self._inputs)

    def csv_text(self, key: str) -> str:
        """Return the value of a key like `estimator.mu` or `optimizer`, as results.csv writes it."""
        group, _, name = key.partition(".")
        return _csv_text(flatten(self.config.get(group, {})).get(name or "name"))

    def mask_secrets(self, message: str) -> str:
        """Return `message` with each secret from an environment variable replaced by its `${oc.env:NAME}`.

        A secret that was cut short is replaced too.
        """
        for name in re.findall(r"oc\.env:\s*(\w+)", repr([part.masks for part in self.parts])):
            secret = os.environ.get(name, "")
            if len(secret) >= _SHORTEST_SECRET:
                optional_rest = "".join(f"{re.escape(each)}?" for each in secret[_SECRET_PREFIX:])
                message = re.sub(
                    re.escape(secret[:_SECRET_PREFIX]) + optional_rest, f"${{oc.env:{name}}}", message
                )
        return message

    def run_id(self, seed: int) -> str:
        """Return the id of the setting's run with this seed."""
        return f"{self.id}-{seed}"

    @cached_property
    def columns(self) -> dict[str, str]:
        """The cells of results.csv that all its runs share, by column."""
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
        """The setting as nested keys, for config.yaml. A value from the environment shows as its interpolation."""
        groups = {part.group: {"name": part.name, **part.values, **part.masks} for part in self.parts}
        return groups | {"budget": self.budget, "steps": self.steps, "evaluation": self.evaluation._asdict()}
