"""From one cell of a grid to a setting: composing its config, and resolving the values that cell_checks.py checks."""

import math
from collections.abc import Callable, Collection
from functools import cache
from typing import Any, TypeVar

from zobench.config.cell_checks import (
    build_method,
    build_problem,
    check_budget,
    check_evaluation,
    default_values,
    method_part,
)
from zobench.config.composer import Composer
from zobench.config.composition import Composition
from zobench.config.hydra_keys import as_our_keys
from zobench.config.inner_names import check_inner_names
from zobench.config.names import CHOICES, RUN_KEYS, TOP_KEYS, is_command_key, root_of
from zobench.config.outline import OBJECT_DEFAULT, Outline, Outliner, is_describing_key
from zobench.config.overrides import TypedValue, override_text, plain_value
from zobench.config.setting import Part, Setting
from zobench.config.template import Template, suggestion
from zobench.config.yaml_files import Config, has_key, with_values
from zobench.core.evaluation import FULL, affordable_evaluation
from zobench.core.problem import BaseProblem
from zobench.errors import InputError
from zobench.methods.spec import MethodSpec

_INPUTS = ("history", "owners")  # a method's keys that name files, whose reading depends on the problem
_TEXT_KEYS = ("out", "parallel.address", "hydra.run.dir", "hydra.sweep.dir")
T = TypeVar("T")


class SettingBuilder:
    """Turns each cell of a grid (one combination of config values) into a checked `Setting`.

    A cell holds a value for some keys. Cells share most of their parts, so each part is checked and built only
    once.
    """

    def __init__(self, composer: Composer, common: Config, added: Collection[str], is_multirun: bool) -> None:
        """Start with `common` as the values of every cell. `added` are the keys that came with a `+`."""
        self.composer, self.common = composer, common
        self._added, self._is_multirun = added, is_multirun
        self._outliner = Outliner(composer)
        self._built: dict[Any, Any] = {}
        self.needs_composing = cache(self._needs_composing)

    def with_common(self, more: Config) -> "SettingBuilder":
        """Return a new builder that also gives the values in `more` to every grid cell.

        It shares what this one has built.
        """
        other = SettingBuilder(self.composer, self.common | more, self._added, self._is_multirun)
        other._outliner, other._built = self._outliner, self._built
        return other

    def _once(self, key: Any, build: Callable[..., T], *arguments: Any) -> T:
        """Return `build(*arguments)`, which is called only the first time that this key is met."""
        if key not in self._built:
            self._built[key] = build(*arguments)
        return self._built[key]

    def _needs_composing(self, key: str) -> bool:
        """True for a key that can change which files or classes make up the config."""
        return root_of(key) in ("hydra", "sweep") or is_describing_key(key) or self.composer.is_group(key)

    def outline(self, cell: Config, left_out: Collection[str] = ()) -> Outline:
        """Return the `Outline` (the config and the classes) that the cell's choices of config files give, ignoring the
        keys in `left_out`.
        """
        choices = {
            k: v for k, v in (self.common | cell).items() if self.needs_composing(k) and k not in left_out
        }
        return self._once(("outline", repr(choices)), self._outline, choices)

    def _outline(self, choices: Config) -> Outline:
        """Return the `Outline` (the config and the classes) for `choices`, calling Hydra only if it must."""
        overrides = [line for key, value in choices.items() for line in self._hydra_overrides(key, value)]
        outline = self._outline_of_built_in(choices, overrides)
        return outline or self._outliner.outline(overrides, "optimizer" in choices)

    def _outline_of_built_in(self, choices: Config, overrides: list[str]) -> Outline | None:
        """Return the `Outline` for built-in `choices` without a new call of Hydra, or None if that call is needed.

        It is needed wherever a config of the user's could change a chosen class.
        """
        changed = {key for key, value in choices.items() if self.common.get(key) is not value}
        has_own_groups = any(key not in CHOICES and not is_command_key(key) for key in choices)
        if not changed or changed - set(CHOICES) or has_own_groups or self.composer.has_users_primary:
            return None
        base = self.outline({})
        names = {key: plain_value(value) for key, value in choices.items() if key in (*changed, "optimizer")}
        return None if base.composition.users_keys else self._outliner.with_built_in(base, names, overrides)

    def _hydra_overrides(self, key: str, value: Any) -> list[str]:
        """Return the override strings that make Hydra set `key`, which chooses config files or classes, to `value`."""
        is_group = self.composer.is_group(key)
        if not isinstance(value, TypedValue):  # it is from a sweep, whose YAML has no `+` and needs none
            is_new = key in self._added or not self._is_chosen_already(key)
            if not is_group:
                prefix = "++"
            elif is_new and key not in CHOICES:
                prefix = "+"
            else:
                prefix = ""
            value = TypedValue(prefix, override_text(value), value)
        if key in ("sweep", "experiment") and value.prefix != "~":  # both are chosen with or without a `+`
            is_listed = key == "sweep" or key in self.composer.users_groups
            if value.value is None and not value.fault:
                return [f"~{key}"] if is_listed else []
            prefix = "" if is_listed or isinstance(value.value, dict) else "+"
            value = TypedValue(prefix, value.text, value.value, value.fault)
        is_name = is_group and "," not in str(value.text)
        return value.overrides(key, takes_text=is_name or key in _TEXT_KEYS or key.endswith("._target_"))

    def _is_chosen_already(self, group: str) -> bool:
        """True if the command line or a defaults list makes a choice in this group, so that Hydra needs no `+`."""
        return group in self.common or group in self.outline({}).composition.choices

    def templates(self, cell: Config) -> dict[str, Template]:
        """Return a `Template` (a class and its keys) for the cell's problem, estimator and any optimizer, by group."""
        return self.outline(cell).templates

    def takes(self, cell: Config, key: str) -> bool:
        """True if the config that this cell chooses has the key."""
        outline, (group, _, rest) = self.outline(cell), key.partition(".")
        if group in CHOICES:
            template = outline.templates.get(group)
            if template is None or not rest or is_describing_key(key):
                return template is not None
            return template.has(rest) or (key in self._added and template.is_argument(rest.partition(".")[0]))
        config = outline.composition.config
        if key in RUN_KEYS or self.needs_composing(key) or has_key(config, key):
            return True
        return group not in TOP_KEYS and (key in self._added or outline.composition.interpolates(group))

    def compose(self, cell: Config) -> tuple[Composition, Config]:
        """Return the `Composition` that Hydra makes for the cell, and the cell's own config, with `${...}` unresolved.

        Hydra applies what was typed with one value. The values of a grid are then set in its result.
        """
        outline, overrides, values = self.outline(cell), [], {}
        for key, value in (self.common | cell).items():
            if self.needs_composing(key) or not self.takes(cell, key):
                continue
            if key not in self._added:
                check_inner_names(outline, key, plain_value(value))
            if isinstance(value, TypedValue):
                group, _, rest = key.partition(".")
                takes_text = (
                    outline.templates[group].takes_text(rest) if group in CHOICES else key in _TEXT_KEYS
                )
                overrides += value.overrides(key, takes_text)
            else:
                values[key] = value
        composition = self._once((id(outline), *overrides), outline.composed_with, self.composer, overrides)
        config = with_values(default_values() | composition.config, values)
        config |= as_our_keys(config, composition.hydra, self._is_multirun, self.common)
        return composition, config

    def setting(self, cell: Config) -> Setting:
        """Check the values of one grid cell, and return the `Setting` (all of a run but its seed) that they define.

        The problem is built first, so that other keys can interpolate what it works out, such as its `products`.
        """
        templates = self.templates(cell)
        composition, config = self.compose(cell)
        is_step_size_unset = "optimizer" in templates and config["optimizer"].get("step_size") is None
        config = _with_suggestions(config, templates)

        problem_values = _resolved_values(composition, config, templates["problem"])
        problem_part, problem = self._build_part(
            build_problem, composition, config, templates["problem"], problem_values
        )
        config = config | {"problem": config["problem"] | _filled_in(problem_values, problem_part.values)}
        is_budget_set = (
            "budget" in cell
            or "budget" in composition.users_keys
            or config["budget"] != default_values()["budget"]
        )
        if problem.own_budget and not is_budget_set:
            config |= {"budget": problem.own_budget}

        method_parts = self._method_parts(composition, config, templates)
        method, mu, step_size = self._method(method_parts, problem)

        budget, steps = (composition.resolve(config, key, config[key]) for key in ("budget", "steps"))
        cache_key = (method, problem, repr([budget, steps]))
        budget, steps, skip = self._once(cache_key, check_budget, method, problem, budget, steps)
        usual = FULL if problem.lockstep else affordable_evaluation(budget)
        given = composition.resolve(config, "evaluation", config["evaluation"])
        return Setting(
            problem=problem,
            method=method,
            mu=mu,
            step_size=step_size,
            budget=budget,
            steps=steps,
            evaluation=self._once((usual, repr(given)), check_evaluation, given, usual),
            parts=(problem_part, *method_parts),
            skip=skip,
            # A step size that another key interpolates cannot change by itself.
            has_suggested_step_size=is_step_size_unset and not composition.interpolates("step_size"),
            top_level=_top_level(composition, config | {"budget": budget}),
        )

    def _build_part(
        self,
        build: Callable[..., T],
        composition: Composition,
        config: Config,
        template: Template,
        values: Config,
    ) -> T:
        """Return the problem, estimator or optimizer that `build` makes of `template` and `values`, building it once.

        All cells with these values share the result.
        """
        masks = _masks(composition, config, template, values)
        return self._once((template, repr((values, masks))), build, template, values, masks)

    def _method_parts(
        self, composition: Composition, config: Config, templates: dict[str, Template]
    ) -> list[Part]:
        """Return a `Part` (a class with its checked values) for the estimator and, if it takes one, the optimizer."""
        groups = [group for group in templates if group != "problem"]
        sections = {group: _resolved_values(composition, config, templates[group]) for group in groups}
        sections = _with_suggestions(sections, templates)  # for an interpolation that gave null
        return [
            self._build_part(method_part, composition, config, templates[group], sections[group])
            for group in groups
        ]

    def _method(self, parts: list[Part], problem: BaseProblem) -> tuple[MethodSpec, float, float]:
        """Return the method that the estimator and any optimizer in `parts` make up, with its μ and its step size.

        Each number is NaN if it does not apply.

        The two are kept apart from the method, so that runs that differ only in them can share a batch.
        """
        templates = [part.template for part in parts]
        options = [dict(part.values) for part in parts]
        mu = step_size = math.nan
        if templates[0].is_estimator:
            mu, step_size = options[0].pop("mu", math.nan), options[1].pop("step_size")
        reads_files = hasattr(templates[0].target, "read_inputs") and any(map(options[0].get, _INPUTS))
        key = (*templates, repr(options), problem if reads_files else None)
        return self._once(key, build_method, templates, options, problem), mu, step_size


def _with_suggestions(config: Config, templates: dict[str, Template]) -> Config:
    """Return the config with the μ and the step size that the YAMLs suggest, wherever those two are null."""
    for group, key in (("estimator", "mu"), ("optimizer", "step_size")):
        if "optimizer" in templates and key in templates[group].fields and config[group].get(key) is None:
            value = suggestion(key, templates["problem"], templates[group], templates["estimator"])
            config = config | {group: config[group] | {key: value}}
    return config


def _resolved_values(composition: Composition, config: Config, template: Template) -> Config:
    """Return the value of each key of the template's class, with `${...}` interpolations filled in.

    A deleted key has the class's default.
    """
    group, section = template.group, config[template.group]
    target = composition.resolve(config, f"{group}._target_", section.get("_target_"))
    if target != template.reference:
        raise InputError(
            f"{group}._target_ interpolates a key that the command changes. Set {group}._target_ itself."
        )
    values = dict(template.fields)
    for key, value in section.items():
        is_our_name = key == "name" and key not in template.defaults
        is_taken = template.has(str(key)) or template.is_argument(key)
        if is_taken and not is_our_name and value != OBJECT_DEFAULT:
            values[key] = composition.resolve(config, f"{group}.{key}", value)
    return values


def _masks(composition: Composition, config: Config, template: Template, values: Config) -> Config:
    """Return the `${...}` text to show, by key, in place of each value that may be secret.

    Those are the `values` that go from an environment variable to a user's code.
    """
    section = config[template.group]
    keys = [key for key in values if "${" in repr(section.get(key)) and template.goes_to_users_code(key)]
    shown = {key: composition.resolve_masked(config, f"{template.group}.{key}", section[key]) for key in keys}
    return {key: value for key, value in shown.items() if value != values[key]}


def _filled_in(given: Config, checked: Config) -> Config:
    """Return the values that the problem has worked out for keys that were null."""
    return {key: value for key, value in checked.items() if given.get(key) is None and value is not None}


def _top_level(composition: Composition, config: Config) -> Config:
    """Return the resolved values of the command-wide keys, such as `seeds`, and of the user's own top-level keys.

    As in Hydra, a key of the user's that cannot be resolved fails only where it is used.
    """
    found = {}
    for key, value in config.items():
        if key not in TOP_KEYS or (is_command_key(key) and key != "sweep"):
            try:
                resolve = composition.resolve if key in TOP_KEYS else composition.resolve_masked
                found[key] = resolve(config, str(key), value)
            except InputError:
                if key in TOP_KEYS:
                    raise
                found[key] = value
    return found
