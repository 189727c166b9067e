"""Stored runs whose simulator has a parameter, such as `batch`, that is now also a key of zobench.

Before 0.4, such a parameter kept its name. It is now in `args`.
"""

import inspect
from collections.abc import Iterator
from dataclasses import replace

from zobench.config.setting import Part, Setting
from zobench.errors import InputError
from zobench.store.folder import Folder

_NEW_KEYS = ("files", "increment", "constraints", "batch", "live", "period", "max_change")


def _parameters(part: Part) -> dict[str, inspect.Parameter]:
    """Return the parameters of the simulator that a problem's YAML has as its `_target_`."""
    template = part.template
    return dict(inspect.signature(template.load()).parameters) if template.parameters else {}


def former_settings(setting: Setting) -> Iterator[Setting]:
    """Yield `setting`, and then its form before 0.4 if the user has since moved simulator parameters into `args`."""
    yield setting
    part, *others = setting.parts
    if not (parameters := _parameters(part)):
        return
    defaults = {name: parameters[name].default for name in _NEW_KEYS if name in parameters}
    own = {name: value for name, value in defaults.items() if isinstance(value, int | float | str)}
    own |= {name: value for name, value in part.values["args"].items() if name in part.template.types}
    # zobench itself had no such key, or else it shared the value with the simulator.
    new_keys_are_unset = all(name not in part.stated for name in own if name in _NEW_KEYS)
    old_keys = [name for name in own if name not in _NEW_KEYS]
    if own and new_keys_are_unset and all(part.values[name] == own[name] for name in old_keys):
        former = Part(part.template, part.values)
        former.stated |= own | {"args": {key: v for key, v in part.values["args"].items() if key not in own}}
        yield replace(setting, parts=(former, *others))


def refuse_unmoved(folder: Folder, setting: Setting) -> None:
    """Raise an `InputError` if a key that went to the simulator in the folder's old runs would now go to zobench."""
    part = setting.parts[0]
    if not (parameters := _parameters(part)):
        return
    takes_any = any(each.kind is each.VAR_KEYWORD for each in parameters.values())
    rows = [row for row in folder.rows.values() if row["problem"] == part.name and "revisions" not in row]
    unmoved = [name for name in _NEW_KEYS if name in part.stated and name not in part.values["args"]]
    for name in unmoved:
        is_in_yaml = part.template.defaults[name] != part.template.fields[name]
        is_stored = any(f"problem.{name}" in row and not row.get("superseded") for row in rows)
        if is_stored and (name in parameters or (takes_any and is_in_yaml)):
            raise InputError(
                f"{folder.path} holds paid runs in which problem.{name} went to your simulator, but it is now "
                f"zobench's own key. To reuse them, set problem.args.{name} in its place. Otherwise set another out."
            )
