"""Refusing unknown names inside the dictionaries that a user's config hands to the user's code."""

from typing import Any

from zobench.config.outline import Outline
from zobench.config.yaml_files import flatten
from zobench.errors import InputError, unknown


def check_inner_names(outline: Outline, key: str, value: Any) -> None:
    """Refuse a name that a dictionary in the config lacks, such as `problem.noise.std` beside `noise: {sd: 1}`.

    zobench cannot know what the user's code would do with it. The names right under `args` are the simulator's
    parameters, which its signature checks.
    """
    group, _, rest = key.partition(".")
    template, head = outline.templates.get(group), rest.partition(".")[0]
    if not template or not ("." in rest or isinstance(value, dict)):
        return
    is_users_class = template.is_users and not template.is_simulator
    if not (head == "args" or template.is_argument(head) or is_users_class):
        return
    for whole_key in flatten({key: value}):
        section, path = outline.composition.config[group], group
        for name in whole_key.split(".")[1:]:
            if isinstance(section, str) and "${" in section and key != path:
                raise InputError(
                    f"{whole_key} cannot be set, as {path} is {section}. Set the key that it refers to."
                )
            if not (isinstance(section, dict) and section):
                break
            if name not in section and path not in (group, "problem.args"):
                see = f"To add it, write +{key}=…, or list it in the YAML."
                raise unknown("key", f"{path}.{name}", [f"{path}.{each}" for each in section], see)
            section, path = section.get(name), f"{path}.{name}"
