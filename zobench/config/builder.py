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

    def _once(self, key: Any, build: Callable[..., T], *arguments: Any) -> T:
        if key not in self._built:
            self._built[key] = build(*arguments)
        return self._built[key]

    def _choice(self, group: str, cell: Config) -> tuple[Template, Config]:
        name = cell.get(group, DEFAULTS[group])
        return self._once((group, repr(name)), self._load, group, name)

    def _load(self, group: str, name: Any) -> tuple[Template, Config]:
        raw, outside = self.composer.choice(group, name)
        template = Template(group, str(name), raw, self.composer.code_folders(group, name))
        return template, ({"optimizer": template.rule["name"]} if template.rule else {}) | outside

    def completed(self, cell: Config) -> Config:
        """The cell with the preset, and with what its groups' files set outside their group."""
        full = self.preset | cell
        for group in CHOICES:
            full = self._choice(group, full)[1] | full
        return full

    def templates(self, cell: Config) -> dict[str, Template]:
        full = self.completed(cell)
        found = {group: self._choice(group, full)[0] for group in CHOICES}
        if not found["estimator"].is_estimator:
            del found["optimizer"]
        return found

    def takes(self, cell: Config, key: str) -> bool:
        """Whether the groups chosen in this cell have the key."""
        group, _, rest = key.partition(".")
        template = self.templates(cell).get(group)
        return key in RUN_KEYS or (template is not None and (not rest or template.has(rest)))

    def _values(self, full: Config, templates: dict[str, Template]) -> Config:
        config: Config = {group: {**template.defaults} for group, template in templates.items()}
        if "optimizer" in templates:
            config["optimizer"] = templates["estimator"].defaults_of(templates["optimizer"])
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
                config[group][key] = self._once((key, parts), suggestion, key, *parts)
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
        first, *chosen = templates.values()
        part, problem = self._once((first, repr(values["problem"])), _problem, first, values["problem"])
        parts = [self._once((t, repr(values[t.group])), _part, t, values[t.group]) for t in chosen]
        options = [dict(each.values) for each in parts]
        mu = options[0].pop("mu", math.nan) if len(parts) == 2 else math.nan
        step_size = options[1].pop("step_size") if len(parts) == 2 else math.nan
        reads = hasattr(chosen[0].target, "read_inputs") and any(options[0].get(key) for key in _INPUTS)
        method = self._once((*chosen, repr(options), reads and problem), _method, chosen, options, problem)
        budget = values["budget"] if "budget" in full else problem.own_budget or values["budget"]
        length = budget, values["steps"]
        budget, steps, skip = self._once((method, problem, repr(length)), _budget, method, problem, *length)
        usual = FULL if problem.lockstep else affordable(budget)
        evaluation = self._once((usual, repr(values["evaluation"])), _evaluation, values["evaluation"], usual)
        return Setting(problem, method, mu, step_size, budget, steps, evaluation, (part, *parts), skip)


def _part(template: Template, raw: Config) -> Part:
    return Part(template, template.checked(raw))


def _method(templates: list[Template], options: list[Config], problem: Problem) -> MethodSpec:
    names = problem.coordinates or [name for name, _ in problem.list_prices] or numbered(problem.d)
    subject = Subject(names, problem.draw_names, problem.start, problem.space, problem.world.covariates)
    return method_spec(templates, [templates[0].with_inputs(options[0], subject), *options[1:]])


def _problem(template: Template, raw: Config) -> tuple[Part, Problem]:
    values = template.checked(raw)
    fields = template.target.__dataclass_fields__.keys() - template.ceded
    offered: Config = values | {"folders": template.folders}
    given = {key: value for key, value in offered.items() if key in fields}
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
    spec.check_terms(problem.d, problem.space, problem.world)
    if steps is not None:
        steps = checks.integer("steps", steps, least=1)
        budget = spec.cost_of(steps, problem.d)
    budget = checks.integer("budget", budget, least=1, most=limits.BUDGET)
    return budget, steps, spec.shortfall(problem.d, budget)


def _evaluation(given: Config, usual: Evaluation) -> Evaluation:
    def count(key: str, least: int, most: int) -> int:
        if given[key] is None:
            return int(getattr(usual, key))
        return checks.integer(f"evaluation.{key}", given[key], least=least, most=most)

    checkpoints = count("checkpoints", 0, limits.CHECKPOINTS)
    at_each = count("checkpoint_samples", 1, limits.STEP_SAMPLES)
    if usual is not FULL and given["checkpoint_samples"] is None:  # more checkpoints share the same samples
        share = at_each * (usual.checkpoints + 2) // (checkpoints + 2)
        at_each = min(FULL.checkpoint_samples, max(at_each > 0, share))
    spacing = checks.choice("evaluation.spacing", given["spacing"], ("linear", "log"))
    return Evaluation(count("samples", 1, limits.STEP_SAMPLES), checkpoints, spacing, int(at_each))
