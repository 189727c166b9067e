"""From one cell of a grid to a checked setting."""

import copy
import math
from collections.abc import Callable
from typing import Any, TypeVar

from zobench import checks, limits
from zobench.config.composer import Composer
from zobench.config.setting import Part, Setting
from zobench.config.template import Template, suggestion
from zobench.config.yaml_files import Config, resolve
from zobench.core.evaluation import Evaluation
from zobench.core.problem import Problem
from zobench.errors import InputError, UserCodeError, ZobenchError, describe
from zobench.methods.spec import MethodSpec

DEFAULT_CHOICES = {"problem": "pricing", "estimator": "ga", "optimizer": "gd"}
RUN_KEYS = ("budget", "steps", *(f"evaluation.{key}" for key in Evaluation._fields))
T = TypeVar("T")


class Builder:
    """Cells share most of their parts, so each part is checked and built once."""

    def __init__(self, composer: Composer, parallel: str) -> None:
        self.composer, self._parallel = composer, parallel
        self._built: dict[Any, Any] = {}

    def _once(self, key: Any, build: Callable[[], T]) -> T:
        if key not in self._built:
            self._built[key] = build()
        return self._built[key]

    def composed(self, cell: Config) -> Config:
        return self.composer.compose(**self._choices(cell), parallel=self._parallel)

    @staticmethod
    def _choices(cell: Config) -> dict[str, str]:
        return {group: str(cell.get(group, default)) for group, default in DEFAULT_CHOICES.items()}

    def template(self, group: str, cell: Config) -> Template:
        name = self._choices(cell)[group]
        return self._once(
            (group, name),
            lambda: Template(
                group, name, self.composed(cell)[group], self.composer.code_folders(group, name)
            ),
        )

    def templates(self, cell: Config) -> dict[str, Template]:
        groups = ["problem", "estimator"] + ["optimizer"] * self.template("estimator", cell).is_estimator
        return {group: self.template(group, cell) for group in groups}

    def takes(self, cell: Config, key: str) -> bool:
        """Whether the groups chosen in this cell have the key."""
        group, _, rest = key.partition(".")
        template = self.templates(cell).get(group)
        return key in RUN_KEYS or (template is not None and (not rest or template.has(rest)))

    def _values(self, cell: Config, templates: dict[str, Template]) -> Config:
        composed = self.composed(cell)
        config: Config = {group: dict(template.defaults) for group, template in templates.items()}
        config |= {key: copy.copy(composed[key]) for key in ("budget", "steps", "evaluation")}
        for key, value in cell.items():
            group, _, rest = key.partition(".")
            if key in RUN_KEYS or (rest and group in templates and templates[group].has(rest)):
                *path, last = key.split(".")
                section = config
                for name in path:  # copied on the way, as the defaults are shared
                    section[name] = dict(section[name]) if isinstance(section.get(name), dict) else {}
                    section = section[name]
                section[last] = value
        return resolve(config) if "${" in repr(config) else config

    def setting(self, cell: Config) -> Setting:
        templates = self.templates(cell)
        values = self._values(cell, templates)
        problem_part, problem = self._once(
            (templates["problem"], repr(values["problem"])),
            lambda: _problem(templates["problem"], values["problem"]),
        )
        parts = [problem_part]
        for group in list(templates)[1:]:
            identity = (templates[group], templates["estimator"], templates["problem"], repr(values[group]))
            parts.append(self._once(identity, lambda: _method_part(group, templates, values, problem)))  # noqa: B023
        options = [dict(part.values) for part in parts[1:]]
        mu = options[0].pop("mu", math.nan) if len(options) == 2 else math.nan
        step_size = options[1].pop("step_size") if len(options) == 2 else math.nan
        method = self._once(
            (*list(templates.values())[1:], repr(options)), lambda: _method_spec(templates, *options)
        )
        budget, steps, skip = self._once(
            (method, problem, repr(values["budget"]), repr(values["steps"])),
            lambda: _budget(method, problem, values["budget"], values["steps"]),
        )
        evaluation = self._once(repr(values["evaluation"]), lambda: _evaluation(**values["evaluation"]))
        return Setting(problem, method, mu, step_size, budget, steps, evaluation, tuple(parts), skip)


def _problem(template: Template, raw: Config) -> tuple[Part, Problem]:
    values = template.checked(raw)
    problem = template.target(*[template.folders] * template.takes_folders, **values)
    if "products" in values:
        values["products"] = problem.dimension
    for key in ("x0", "lower", "upper"):  # so that 1 and 1.0 are one setting
        if isinstance(values[key], int):
            values[key] = float(values[key])
    return Part("problem", template.name, values, problem.checksums), problem


def _method_part(group: str, templates: dict[str, Template], values: Config, problem: Problem) -> Part:
    template, estimator = templates[group], templates["estimator"]
    checked = template.checked(values[group])
    key = "mu" if group == "estimator" else "step_size"
    if estimator.is_estimator and key in checked and checked[key] is None:
        checked[key] = suggestion(key, problem.kind, templates["problem"].suggested, template, estimator)
    return Part(group, template.name, checked, template.checksum + template.library)


def _method_spec(templates: dict[str, Template], options: Config, rule: Config | None = None) -> MethodSpec:
    estimator = templates["estimator"]
    built_rule = None if rule is None else templates["optimizer"].target(**rule)
    return MethodSpec(estimator.name, estimator.code, options, built_rule)


def _budget(spec: MethodSpec, problem: Problem, budget: Any, steps: Any) -> tuple[int, int | None, str]:
    """The budget, the steps that set it, and why the setting is skipped, if it is."""
    d, method = problem.dimension, spec.build()
    spec.check_offers(problem.offers, f"problem {problem.kind} ({problem.source})")
    try:
        least = checks.integer(f"the samples of a step of {spec.name}", method.least_budget(d), least=1)
    except ZobenchError:
        raise
    except Exception as error:
        raise UserCodeError(f"estimator {spec.name} cannot count its points: {describe(error)}") from error
    if steps is not None:
        if spec.rule is None:
            raise InputError(f"estimator {spec.name} has no fixed cost a step. Set budget in place of steps.")
        steps = checks.integer("steps", steps, least=1)
        budget = least + (steps - 1) * method.step_samples(d, 0)
    budget = checks.integer("budget", budget, least=1, most=limits.BUDGET)
    if budget < least:
        return (
            budget,
            steps,
            f"budget={budget} is too small for one step of {spec.name}, which takes {least:,} samples",
        )
    spec.check_step_size(d, budget)
    return budget, steps, ""


def _evaluation(samples: Any, checkpoints: Any, spacing: Any, checkpoint_samples: Any) -> Evaluation:
    return Evaluation(
        checks.integer("evaluation.samples", samples, least=1, most=limits.STEP_SAMPLES),
        checks.integer("evaluation.checkpoints", checkpoints, least=0, most=limits.CHECKPOINTS),
        checks.choice("evaluation.spacing", spacing, ("linear", "log")),
        checks.integer(
            "evaluation.checkpoint_samples", checkpoint_samples, least=1, most=limits.STEP_SAMPLES
        ),
    )
