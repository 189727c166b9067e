"""Every key that a command or a config sets must mean something. A slip is refused with the nearest keys."""

import contextlib
import difflib
from collections.abc import Collection, Iterator

from zobench.config.axes import keys_of
from zobench.config.builder import SettingBuilder
from zobench.config.composition import interpolated_names
from zobench.config.folders import BUILT_IN, catalogue
from zobench.config.grid import Branch
from zobench.config.names import (
    CHOICES,
    COMMAND_KEYS,
    DESCRIBING_KEYS,
    GROUPS,
    RUN_KEYS,
    TOP_KEYS,
    TUNING_KEYS,
    is_command_key,
    root_of,
)
from zobench.config.outline import Outline
from zobench.config.sweep import Sweep
from zobench.config.template import Template, built_in
from zobench.config.yaml_files import Config, flatten
from zobench.errors import OUR_WORDS, InputError, ZobenchError, unknown

_SLIP_LIKENESS = 0.75  # by difflib's ratio: `budgte` has 0.83 with `budget`, and `note` 0.57 with `out`


class KeyChecks:
    """Refuses the keys of a command or its configs that no chosen problem or method has."""

    def __init__(self, builder: SettingBuilder, branches: list[Branch], is_one_run: bool) -> None:
        self._builder, self._branches, self._is_one_run = builder, branches, is_one_run
        self._in_use = {key for branch in branches for key in keys_of(branch.axes + branch.tuning_axes)}
        self._in_use |= {
            key for key in {key for each in branches for key in each.cell} if self._is_taken(key)
        }

    def _is_taken(self, key: str) -> bool:
        """True if `key` can be set for any of the experiment's combinations of problem and method."""
        return any(self._builder.takes(branch.cell, key) for branch in self._branches)

    def check_overrides(self, typed: Collection[str], saved: Collection[str], sweep: Sweep) -> None:
        """Refuse an unknown key on the command line or in the sweep's grids.

        A key that was `typed` now must apply to some cell. For a key of the sweep, or one of a `saved` command, it
        is enough that some choice of its group has it.
        """
        stated = keys_of([each for block in sweep.blocks for each in block.axes])
        if sweep.tuning.has_grid:
            grids = (sweep.tuning.grid, *sweep.tuning.by_estimator.values())
            stated += keys_of([each for axes in grids for each in axes])
            composer = self._builder.composer
            valid = {*composer.options("estimator"), *catalogue(*composer.folders)["estimator"]}
            for name in sweep.tuning.by_estimator:
                if name not in (*valid, "other"):
                    raise unknown("estimator", name, valid)
        if misplaced := [key for key in stated if is_command_key(key)]:
            raise InputError(f"{misplaced[0]} does not belong in a grid. Give it on the command line.")
        for key in [*typed, *stated, *saved]:
            is_used = key in self._in_use or (key in self._builder.common and self._is_taken(key))
            if not is_used and (key in typed or not any(self._choices_having(key))):
                raise self._unknown_key_error(key)

    def check_files(self, values: Config) -> Iterator[str]:
        """Refuse an unknown key in the configs, and yield a note on each key of the user's own that changes nothing.

        `values` has the command line's values, by key.
        """
        for branch in self._branches:
            outline = self._builder.outline(branch.cell)
            config = outline.composition.config
            for group, template in outline.templates.items():
                if group not in outline.swapped:
                    yield from self._check_section(branch.cell, outline, template, config[group])
            for key in flatten({"evaluation": config.get("evaluation") or {}}):
                if key not in RUN_KEYS:
                    raise self._unknown_key_error(key, outline.composition.origin(key))
            texts = [config, values, outline.composition.hydra["run"], outline.composition.hydra["sweep"]]
            used = set(interpolated_names(texts))
            added = {root_of(key): None for key in values if not self._builder.needs_composing(key)}
            for key, value in (added | config).items():
                if key not in TOP_KEYS and str(key) not in used:
                    self._check_own_key(str(key), value, outline)
                    yield f"{key} changes no run: it is no key of zobench, and nothing interpolates it."

    def _check_section(
        self, cell: Config, outline: Outline, template: Template, section: Config
    ) -> Iterator[str]:
        """Refuse a key in a group's section that the chosen class lacks, and yield notes on doubtful ones.

        A key that was meant for another choice of the group is left out in silence.
        """
        group, composition = template.group, outline.composition
        in_own_files = {key for file in composition.files_of(group) for key in file.keys}
        for name in map(str, section):
            key = f"{group}.{name}"
            is_in_own_files = any(f"{own}.".startswith(f"{key}.") for own in in_own_files)
            is_described = name in DESCRIBING_KEYS or (name == "name" and section[name] == template.name)
            if name == "suggested" and composition.origin(key):
                yield from self._unknown_suggestion_notes(template, composition.origin(key))
            if template.has(name) or template.is_argument(name) or is_described:
                if name in template.parameters and name in template.types and name not in template.shared:
                    yield f"{key} is zobench's own key. For the simulator's {name}, set problem.args.{name}."
                continue
            if is_in_own_files and name != "name":
                error = unknown(f"key in the YAML of {group} {template.name}:", name, template.defaults)
                hint = " A key of your own is a field of a @dataclass(frozen=True, kw_only=True)."
                raise InputError(f"{error}{hint if template.is_users else ''}")
            if not (is_in_own_files or self._is_taken(key) or self._was_meant_for_another(cell, key)):
                raise self._unknown_key_error(key, composition.origin(key))

    def _unknown_suggestion_notes(self, template: Template, origin: str) -> Iterator[str]:
        """Yield a note on each name under `suggested:` that is no known choice."""
        choices = catalogue(*self._builder.composer.folders)
        valid = {"mu", "step_size", "like", *(name for group in CHOICES for name in choices[group])}
        valid |= {each.name for own in self._branches for each in self._builder.templates(own.cell).values()}
        for name in sorted(set(map(str, template.suggested)) - valid):
            yield str(unknown(f"name under suggested{origin}:", name, valid, "It changes no run."))

    def _was_meant_for_another(self, cell: Config, key: str) -> bool:
        """True if `key` belongs to the problem or method that the user's config chose, before the command or the sweep
        chose another.
        """
        group, _, name = key.partition(".")
        chosen = [each for each in self._builder.common | cell if self._builder.composer.is_group(each)]
        for left_out in (["estimator", "optimizer"] if group != "problem" else [group], chosen):
            with contextlib.suppress(ZobenchError):
                outline = self._builder.outline(cell, left_out)
                template, is_set = outline.templates.get(group), outline.composition.origin(key)
                if template and template.has(name) and is_set:
                    return True
        return False

    def _check_own_key(self, key: str, value: object, outline: Outline) -> None:
        """Raise `InputError` if a user's unused top-level key looks like a misspelt or misplaced zobench key."""
        origin = outline.composition.origin(key)
        if "." in key and root_of(key) in TOP_KEYS:
            group, _, rest = key.partition(".")
            raise InputError(f"{key}{origin} is one key to Hydra. Nest it, as in `{group}: {{{rest}: …}}`.")
        if isinstance(value, dict) and outline.composition.files_of(key) and value.keys() & {*TOP_KEYS}:
            raise InputError(
                f"the keys{origin} land under `{key}`, where they change nothing. "
                "Begin the file with the line `# @package _global_`."
            )
        groups = {root_of(file.name) for file in outline.composition.files if file.group}
        top = [*TOP_KEYS, *GROUPS, *groups, "defaults", "hydra"]
        if key in groups:
            return
        is_misspelt = difflib.get_close_matches(key.lower(), top, cutoff=_SLIP_LIKENESS) or any(
            sorted(key.lower()) == sorted(name) for name in top
        )
        fields = {name for template in outline.templates.values() for name in template.fields}
        is_misplaced = key in fields or key in OUR_WORDS or f"evaluation.{key}" in RUN_KEYS
        if is_misspelt or is_misplaced:
            raise self._unknown_key_error(key, origin)

    def _unknown_key_error(self, key: str, origin: str = "") -> InputError:
        """Return the error for a key that applies to nothing, with the likeliest remedy."""
        templates = [
            each for branch in self._branches for each in self._builder.templates(branch.cell).values()
        ]
        group = root_of(key)
        if group == "optimizer" and not any(template.group == group for template in templates):
            return InputError(
                f"{key} does not apply: {templates[1].name} has its own update rule. Leave it out."
            )
        if key == f"{group}.name" and group in CHOICES:
            return InputError(
                f"{key}{origin} cannot be set. Write {group}=NAME on the command line, or choose it under `defaults:`."
            )
        if key in ("parallel.address", "parallel.timeout"):
            return InputError(f"{key} is for a Dask cluster. Add parallel=dask.")
        chosen = next((template.name for template in templates if template.group == group), "")
        if chosen not in ("", "deployment") and (having := list(self._choices_having(key))):
            return InputError(
                f"unknown key {key!r}{origin}: {group} {chosen} does not have it. Leave it out, or add {group}= with "
                f"one of {', '.join(having)}."
            )
        config = self._builder.outline(self._branches[0].cell).composition.config
        valid = [f"{template.group}.{name}" for template in templates for name in template.defaults]
        valid += [*CHOICES, *RUN_KEYS, *COMMAND_KEYS, *TUNING_KEYS, "experiment", "defaults"]
        valid += [each for each in flatten(config) if root_of(each) not in TOP_KEYS and root_of(each) != key]
        see = f"To list every key, leave {key} out and add --cfg job."
        if self._is_one_run:
            see = "`zobench ask --help` lists the usual keys."
        elif group not in TOP_KEYS and not key.startswith("+"):
            see += f" A key of your own needs both +{key}=… and a value that uses it, as ${{{key}}}."
        return unknown("key", key, valid, see, origin)

    def _choices_having(self, key: str) -> Iterator[str]:
        """Yield the names of the configs in the key's group that have `key`, such as `ga` for `estimator.mu`."""
        group, _, name = key.partition(".")
        files = catalogue(*self._builder.composer.folders)[group] if group in CHOICES else {}
        for choice, file in files.items():
            with contextlib.suppress(ZobenchError):
                if file.is_relative_to(BUILT_IN):
                    takes = not name or built_in(group, choice).has(name)
                else:
                    takes = self._builder.takes({"estimator": "ga", group: choice}, key)
                if takes:
                    yield choice
