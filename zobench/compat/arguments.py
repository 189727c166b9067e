"""Before 0.4, a simulator's parameter kept a name like `batch`, which is also a key of zobench. It is now in `args`."""

import inspect
from collections.abc import Iterator
from dataclasses import replace

from zobench.config.setting import Part, Setting
from zobench.errors import InputError
from zobench.store.folder import Folder

_NAMES = ("files", "increment", "constraints", "batch", "live", "period", "max_change")


def _parameters(part: Part) -> dict[str, inspect.Parameter]:
    """Return those of the simulator that a problem's YAML has as its `_target_`."""
    template = part.template
    return dict(inspect.signature(template.load()).parameters) if template.parameters else {}


def former_settings(setting: Setting) -> Iterator[Setting]:
    """Yield the setting as it is, and as a release had it if the user has since moved such keys into `args`."""
    yield setting
    part, *others = setting.parts
    if not (parameters := _parameters(part)):
        return
    defaults = {name: parameters[name].default for name in _NAMES if name in parameters}
    own = {name: value for name, value in defaults.items() if isinstance(value, int | float | str)}
    own |= {name: value for name, value in part.values["args"].items() if name in part.template.types}
    if own:
        former = Part(part.template, part.values)
        former.stated |= own | {"args": {key: v for key, v in part.values["args"].items() if key not in own}}
        yield replace(setting, parts=(former, *others))


def refuse_unmoved(folder: Folder, setting: Setting) -> None:
    """Stop if a key that went to the simulator in the folder's runs would now go to zobench."""
    part = setting.parts[0]
    parameters, template = _parameters(part), part.template
    takes_any = any(each.kind is each.VAR_KEYWORD for each in parameters.values())
    for name in (
        name for name in _NAMES if parameters and name in part.stated and name not in part.values["args"]
    ):
        was_the_simulators = name in parameters or (
            takes_any and template.defaults[name] != template.fields[name]
        )
        rows = (row for row in folder.rows.values() if "revisions" not in row and not row.get("superseded"))
        if was_the_simulators and any(
            row["problem"] == part.name and f"problem.{name}" in row for row in rows
        ):
            raise InputError(
                f"{folder.path} holds paid runs in which problem.{name} went to your simulator, but it is now "
                f"zobench's own key. To reuse them, set problem.args.{name} in its place. Otherwise set another out."
            )
