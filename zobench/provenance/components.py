"""The parts of a setting that are tracked for edits: those that have a user's code, or that name files."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

from zobench.config.setting import Part, Setting, digest
from zobench.core.problem import BaseProblem
from zobench.provenance import files
from zobench.provenance.sources import Code
from zobench.provenance.watching import Scope

# These keys change where a simulator is called, or what is done with its answer, but not the answer.
_NOT_THE_SIMULATORS = tuple(f"problem.{key}" for key in ("on_failure", "timeout", "x0", "lower", "upper"))


@dataclass(frozen=True)
class Component:
    """A problem, estimator or update rule that is tracked for edits, as it has a user's code or names files."""

    key: str  # the same in every command
    place: str  # like the key, but the same whatever values it gets from the environment
    name: str  # for messages; components that share their code share it too
    scope: Scope
    simulator: BaseProblem | None = field(compare=False)  # if its samples can be taken again


def _texts(value: Any) -> Iterator[str]:
    """Yield every string in a value, however deeply it is nested."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list | tuple):
        for entry in value.values() if isinstance(value, dict) else value:
            yield from _texts(entry)


def named_texts(part: Part, problem: BaseProblem) -> list[str]:
    """Return every string that may be a file's path in the config of `part`, and in its command if it is a program."""
    of_command = problem.named_files if part.group == "problem" else ()
    return [text for text in (*_texts(part.values), *of_command) if text]


@lru_cache(4096)
def component_of(part: Part, problem: BaseProblem) -> Component | None:
    """Return the `Component` that tracks changes to a setting's problem, estimator or update rule, or None if that
    `part` has no user's code or files.
    """
    is_problem = part.group == "problem"
    code = (problem.code if is_problem else None) or part.template.load
    modules = code.modules if isinstance(code, Code) else frozenset()
    paths = map(files.path_of, named_texts(part, problem))
    named = {files.name_of(path) for path in paths if files.stamp(path) and files.is_users_file(path)}
    scope = Scope(modules, frozenset(named))
    if is_problem and problem.is_users_simulator:
        masked = Part(part.template, part.values | part.masks)
        key = digest(part.digest_without(_NOT_THE_SIMULATORS), problem.d, problem.checksums)
        place = digest(masked.digest_without(_NOT_THE_SIMULATORS), problem.d, problem.checksums)
        in_id = set(map(files.name_of, problem.checksums))
        return Component(key, place, problem.source, scope._replace(named=scope.named - in_id), problem)
    if not modules and (not named or is_problem):  # a built-in problem's data is in the id too
        return None
    place = digest(part.group, part.name, sorted(part.template.versions.values()), part.masks)
    secrets = {key: part.values[key] for key in part.masks}
    return Component(digest(place, secrets), place, part.name, scope, None)


def components_of(setting: Setting) -> dict[str, Component]:
    """Return the setting's parts that have a user's code or files, by their config group, such as `problem`."""
    found = {part.group: component_of(part, setting.problem) for part in setting.parts}
    return {group: component for group, component in found.items() if component}
