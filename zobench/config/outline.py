"""The first of Hydra's two compositions, which finds the classes that a cell's choices name."""

from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from zobench.config.composer import Composer
from zobench.config.composition import Composition
from zobench.config.config_files import ConfigFile
from zobench.config.folders import BUILT_IN, catalogue
from zobench.config.hydra_keys import check_supported
from zobench.config.names import CHOICES, DESCRIBING_KEYS
from zobench.config.template import Template
from zobench.config.yaml_files import Config, load_yaml
from zobench.errors import InputError

# Hydra can hold only plain data. This stands for a field's default that is something else, such as an array.
OBJECT_DEFAULT = "<the default of the class>"


class Outline(NamedTuple):
    """The config and the classes that a choice of config files gives, such as `estimator=ga`, before any key is set.

    Only a composition tells which classes are meant, and only the classes tell which keys there are. So Hydra
    composes twice: first the choices alone, which gives the outline, and then all overrides on top of the classes'
    fields.
    """

    overrides: list[str]
    composition: Composition
    templates: dict[str, Template]  # by group; a method with its own update rule has no optimizer
    # The groups for which `composition` holds another choice than `templates`; see `Outliner.with_built_in`.
    swapped: Collection[str] = ()

    def composed_with(self, composer: Composer, overrides: Sequence[str]) -> Composition:
        """Return the full composed config: `overrides` on top of the chosen files and their classes' defaults."""
        fields = {group: _hydra_fields(template) for group, template in self.templates.items()}
        rule = None
        if optimizer := self.templates.get("optimizer"):
            stated = self.templates["estimator"].keys_for(optimizer)
            rule = (optimizer.name, stated) if stated else None
        choices = [line for line in self.overrides if not line.lstrip("+~").startswith("sweep.")]
        return composer.compose([*choices, *overrides], fields, rule)


class Outliner:
    """Finds the config and the classes (an `Outline`) that each choice of config files gives.

    The outlines share their templates, so that each class is loaded and read once.
    """

    def __init__(self, composer: Composer) -> None:
        self._composer = composer
        self._templates: dict[str, Template] = {}
        self._catalogue = catalogue(*composer.folders)

    def outline(self, overrides: list[str], chooses_optimizer: bool) -> Outline:
        """Compose `overrides` that choose config files, such as `estimator=ga`, and return the config and its classes.

        Unless `chooses_optimizer` says that the overrides choose an optimizer, the estimator's YAML may.
        """
        composition = self._composer.compose(overrides)
        check_supported(composition.hydra)
        templates = {group: self._template(composition, group) for group in ("problem", "estimator")}
        if not templates["estimator"].is_estimator:
            return Outline(overrides, composition, templates)
        own_rule = templates["estimator"].rule.get("name", "gd")
        if own_rule != "gd" and not chooses_optimizer and "optimizer" not in composition.users_keys:
            return self.outline([*overrides, f"optimizer={own_rule}"], True)
        return Outline(
            overrides, composition, templates | {"optimizer": self._template(composition, "optimizer")}
        )

    def with_built_in(self, base: Outline, names: Config, overrides: list[str]) -> Outline | None:
        """Return the outline `base` with the classes of the built-in configs `names` swapped in, or None if Hydra has
        to compose them.

        A built-in file names its class itself. So this spares a large sweep half of its compositions.
        """
        templates = dict(base.templates)
        names = {"optimizer": "gd"} | names
        for group, name in names.items():
            file = self._catalogue[group].get(name) if isinstance(name, str) else None
            if file is None or not file.is_relative_to(BUILT_IN):
                return None
            templates[group] = self._cached_template(group, name, load_yaml(file), self._code_folders([]))
        if not templates["estimator"].is_estimator:
            del templates["optimizer"]
        elif templates["estimator"].rule.get("name", "gd") != "gd":
            return None
        return Outline(overrides, base.composition, templates, names)

    def _template(self, composition: Composition, group: str) -> Template:
        """Return the `Template` (the class and its keys) chosen in `group`, refusing a faulty section."""
        section = composition.config.get(group)
        if section is None and (files := [file for file in composition.files_of(group) if file.header]):
            raise InputError(
                f"{files[0].path} has a `# @package` line, so its keys must stand under `{group}:`."
            )
        if section is None:
            raise InputError(
                f"{group}{composition.origin(group)} is empty or deleted. Indent its keys with spaces, or take that "
                "line or override out."
            )
        if not isinstance(section, dict):
            raise InputError(
                f"{group}{composition.origin(group)} must be a section of keys, but is {section!r}. To choose a "
                f"config, write {group}=NAME on the command line, or `- override /{group}: NAME` under `defaults:`."
            )
        section = section | {
            key: composition.resolve(composition.config, f"{group}.{key}", section[key])
            for key in ("_target_", "suggested")
            if key in section
        }
        files = composition.files_of(group)
        return self._cached_template(
            group, _choice_name(composition, group), section, self._code_folders(files)
        )

    def _cached_template(self, group: str, name: str, section: Config, folders: Sequence[Path]) -> Template:
        """Return the `Template` for these arguments, which is built only the first time that they are met."""
        key = repr((group, name, section, folders))
        if key not in self._templates:
            self._templates[key] = Template(group, name, section, folders)
        return self._templates[key]

    def _code_folders(self, files: list[ConfigFile]) -> tuple[Path, ...]:
        """Return the folders to search for a Python file that these configs name."""
        given = self._composer.folders
        if not given and not any(file.is_users for file in files):
            return (Path(),)
        beside = [file.path.parent for file in files]
        homes = [*given, *(file.path.parents[file.name.count("/")] for file in files if file.is_users)]
        found = [Path(), *beside, *homes, *(home.resolve().parent for home in homes)]
        return tuple(folder for folder in dict.fromkeys(found) if not folder.is_relative_to(BUILT_IN))


def _choice_name(composition: Composition, group: str) -> str:
    """Return the name in the results of what was chosen in `group`: the config's, or the class's if `_target_` was
    overridden.
    """
    files, target = composition.files_of(group), composition.config[group].get("_target_")
    sections = [section for file in files for section in (file.content, file.content.get(group))]
    named = [section.get("_target_") for section in sections if isinstance(section, dict)]
    if target not in named:
        return str(target).replace(":", ".").rpartition(".")[2]
    if choice := composition.choices.get(group):
        return str(choice)
    included = {name for file in files for name in file.included}
    chosen = [file.name.partition("/")[2] for file in files if file.name not in included]
    return "+".join(reversed(chosen))  # Hydra loads a list of choices from its end


def _hydra_fields(template: Template) -> Config:
    """Return the defaults of the template's class as plain data for Hydra, with its `name` for interpolations."""
    label = {"label": None} if template.group == "estimator" else {}
    fields = {key: value if _is_plain(value) else OBJECT_DEFAULT for key, value in template.fields.items()}
    return {"name": template.name} | label | fields


def _is_plain(value: Any) -> bool:
    """True if Hydra can hold the value: it is made of numbers, text, None, lists and dictionaries."""
    if type(value) is dict:
        return all(map(_is_plain, [*value, *value.values()]))
    if type(value) is list:
        return all(map(_is_plain, value))
    return type(value) in (bool, int, float, str, type(None))


def is_describing_key(key: str) -> bool:
    """True for a key like `estimator._target_` or `problem.suggested`, which is about a class, not a field."""
    group, _, rest = key.partition(".")
    name = rest.partition(".")[0]
    return group in CHOICES and name in DESCRIBING_KEYS and (name != "optimizer" or group == "estimator")
