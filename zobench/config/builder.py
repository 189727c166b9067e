"""From one cell of a grid to a checked setting."""

import copy
import math
from collections.abc import Callable
from typing import Any, TypeVar

from zobench.config.composer import Composer
from zobench.config.folders import BUILT_IN
from zobench.config.overrides import value_of
from zobench.config.setting import Part, Setting
from zobench.config.template import Template, suggestion
from zobench.config.yaml_files import Config, flat, load_yaml, resolve
from zobench.core import checks, limits
from zobench.core.arrays import numbered
from zobench.core.evaluation import FULL, Evaluation, affordable
from zobench.core.problem import Problem, Subject
from zobench.errors import InputError
from zobench.methods.spec import MethodSpec, Recipe

TOP = load_yaml(BUILT_IN / "config.yaml")
DEFAULTS = {key: value for entry in TOP.pop("defaults")[:-1] for key, value in entry.items()} | flat(TOP)
CHOICES = ("problem", "estimator", "optimizer")
RUN_KEYS = ("budget", "steps", *(f"evaluation.{key}" for key in Evaluation._fields))
_INPUTS = ("history", "owners")  # the keys that are read for a problem
T = TypeVar("T")


class Builder:
    """Cells share most of their parts, so each part is checked and built once."""

    def __init__(self, composer: Composer, preset: Config) -> None:
        """`preset` holds what every cell has unless it says otherwise."""
        self.composer, self.preset = composer, preset
        self._built: dict[Any, Any] = {}

    def _once(self, key: Any, build: Callable[[], T]) -> T:
        if key not in self._built:
            self._built[key] = build()
        return self._built[key]

    def _choice(self, group: str, name: Any) -> tuple[Template, Config]:
        def build() -> tuple[Template, Config]:
            raw, outside = self.composer.choice(group, name)
            folders = [self.composer.code_folders(group, name)] if self.composer.config_dirs else []
            return Template(group, str(name), raw, *folders), outside

        return self._once((group, repr(name)), build)

    def completed(self, cell: Config) -> Config:
        """The cell with the preset, and with what its groups' files set outside their group."""
        full = self.preset | cell
        for group in CHOICES:
            full = self._choice(group, full.get(group, DEFAULTS[group]))[1] | full
        return full

    def templates(self, cell: Config) -> dict[str, Template]:
        full = self.completed(cell)
        found = {group: self._choice(group, full.get(group, DEFAULTS[group]))[0] for group in CHOICES}
        return {
            group: template
            for group, template in found.items()
            if group != "optimizer" or found["estimator"].is_estimator
        }

    def takes(self, cell: Config, key: str) -> bool:
        """Whether the groups chosen in this cell have the key."""
        group, _, rest = key.partition(".")
        template = self.templates(cell).get(group)
        return key in RUN_KEYS or (template is not None and (not rest or template.has(rest)))

    def _values(self, full: Config, templates: dict[str, Template]) -> Config:
        config: Config = {group: {**template.defaults} for group, template in templates.items()}
        config |= {key: copy.copy(TOP[key]) for key in ("budget", "steps", "evaluation")}
        for key, value in full.items():
            group, _, rest = key.partition(".")
            if key in RUN_KEYS or (rest and group in templates and templates[group].has(rest)):
                *path, last = key.split(".")
                section = config
                for name in path:  # copied on the way, as the defaults are shared
                    section[name] = dict(section[name]) if isinstance(section.get(name), dict) else {}
                    section = section[name]
                section[last] = value_of(value, group in templates and templates[group].takes_text(rest))
        for group, key in (("estimator", "mu"), ("optimizer", "step_size")):
            if "optimizer" in templates and config[group].get(key, 0) is None:
                parts = templates["problem"], templates[group], templates["estimator"]
                config[group][key] = self._once((key, parts), lambda: suggestion(key, *parts))  # noqa: B023
        if "${" not in repr(config):
            return config
        named = {group: {"name": template.name} | config[group] for group, template in templates.items()}
        resolved = resolve({"seeds": full.get("seeds", TOP["seeds"])} | config | named)
        return {
            key: {k: resolved[key][k] for k in section} if key in named else resolved[key]
            for key, section in config.items()
        }

    def setting(self, cell: Config) -> Setting:
        templates = self.templates(cell)
        values = self._values(full := self.completed(cell), templates)
        first, *others = ((templates[group], values[group]) for group in templates)
        part, problem = self._once((first[0], repr(first[1])), lambda: _problem(*first))
        parts = [
            self._once((template, repr(raw)), lambda: Part(template, template.checked(raw)))
            for template, raw in others
        ]  # noqa: B023
        options = [dict(each.values) for each in parts]
        mu = options[0].pop("mu", math.nan) if len(parts) == 2 else math.nan
        step_size = options[1].pop("step_size") if len(parts) == 2 else math.nan
        chosen = [template for template, _ in others]
        reads = hasattr(chosen[0].target, "read_inputs") and any(options[0].get(key) for key in _INPUTS)
        method = self._once(
            (*chosen, repr(options), reads and problem),
            lambda: method_spec(chosen, [chosen[0].with_inputs(options[0], _subject(problem)), *options[1:]]),
        )
        budget = values["budget"] if "budget" in full else problem.own_budget or values["budget"]
        budget, steps, skip = self._once(
            (method, problem, repr(budget), repr(values["steps"])),
            lambda: _budget(method, problem, budget, values["steps"]),
        )
        usual = FULL if problem.lockstep else affordable(budget)
        evaluation = self._once(
            (usual, repr(values["evaluation"])), lambda: _evaluation(values["evaluation"], usual)
        )
        return Setting(problem, method, mu, step_size, budget, steps, evaluation, (part, *parts), skip)


def _subject(problem: Problem) -> Subject:
    names = problem.coordinates or [name for name, _ in problem.list_prices] or numbered(problem.d)
    return Subject(names, problem.draw_names, problem.start, problem.space, problem.world.covariates)


def _problem(template: Template, raw: Config) -> tuple[Part, Problem]:
    values = template.checked(raw)
    fields = template.target.__dataclass_fields__.keys() - template.ceded
    given: Config = {
        key: value for key, value in (values | {"folders": template.folders}).items() if key in fields
    }
    if template.arguments:
        given["args"] = given["args"] | {key: values[key] for key in template.arguments}
    problem = template.target(**given)
    values |= problem.resolved()
    if problem.inertia and "loss" not in problem.offers:
        raise InputError(
            "problem.inertia needs a problem that shows its draws: a class with `draw` and `loss`."
        )
    for key in ("x0", "lower", "upper", "increment"):  # so that 1 and 1.0 are one setting
        if key in fields and isinstance(values[key], int):
            values[key] = float(values[key])
    return Part(template, values), problem


def method_spec(templates: list[Template], options: list[Config]) -> MethodSpec:
    """From an estimator and its update rule, if it takes one."""
    options = [dict(keys) for keys in options]
    hold = options[0].pop("hold") if "hold" in templates[0].quiet else 1
    estimator, *rule = (
        Recipe(template.load, keys) for template, keys in zip(templates, options, strict=True)
    )
    return MethodSpec(templates[0].name, estimator, rule[0] if rule else None, hold)


def _budget(spec: MethodSpec, problem: Problem, budget: Any, steps: Any) -> tuple[int, int | None, str]:
    """The budget, the steps that set it, and why the setting is skipped, if it is."""
    spec.check_offers(problem.offers, problem.cures)
    spec.check_terms(problem.space, problem.world)
    if steps is not None:
        steps = checks.integer("steps", steps, least=1)
        budget = spec.cost_of(steps, problem.d)
    budget = checks.integer("budget", budget, least=1, most=limits.BUDGET)
    return budget, steps, spec.shortfall(problem.d, budget)


def _evaluation(given: Config, usual: Evaluation) -> Evaluation:
    def count(key: str, least: int, most: int) -> int:
        value = given[key]
        return (
            getattr(usual, key)
            if value is None
            else checks.integer(f"evaluation.{key}", value, least=least, most=most)
        )

    checkpoints, at_each = (
        count("checkpoints", 0, limits.CHECKPOINTS),
        count("checkpoint_samples", 1, limits.STEP_SAMPLES),
    )
    if usual is not FULL and given["checkpoint_samples"] is None:  # more checkpoints share the same samples
        at_each = min(
            FULL.checkpoint_samples, max(at_each > 0, at_each * (usual.checkpoints + 2) // (checkpoints + 2))
        )
    spacing = checks.choice("evaluation.spacing", given["spacing"], ("linear", "log"))
    return Evaluation(count("samples", 1, limits.STEP_SAMPLES), checkpoints, spacing, int(at_each))
