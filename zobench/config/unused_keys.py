"""Finding the keys of a sweep that no cell uses.

A cell leaves out the keys that it lacks, so without these checks a slip in a sweep would pass in silence.
"""

from collections.abc import Iterator
from typing import NamedTuple

from zobench.config import grid
from zobench.config.axes import Axis, keys_of
from zobench.config.builder import SettingBuilder
from zobench.config.grid import Branch
from zobench.config.sweep import Block, Sweep
from zobench.config.yaml_files import Config, flatten
from zobench.errors import InputError, ZobenchError, suggest_names


class _Section(NamedTuple):
    """A section of a sweep, with its keys and the blocks that they are meant for."""

    name: str
    keys: list[str]
    blocks: list[Block]
    estimators: list[str] | None = None  # if it names them itself
    is_tuning: bool = False


def check_sweep(builder: SettingBuilder, sweep: Sweep, raw: Config, given: list[Axis]) -> Iterator[str]:
    """Refuse a key of the sweep that no run uses, or yield a note where that may be on purpose."""
    for section in _sections(sweep, raw):
        keys = [key for key in dict.fromkeys(section.keys) if key not in keys_of(given)]
        cells = _branches_for(builder, sweep, section, given) if keys else None
        for key in keys:
            if cells and not any(_uses(builder, cell, key, section) for cell in cells):
                yield from _report_unused(builder, sweep, section, key, given, cells)


def _report_unused(
    builder: SettingBuilder, sweep: Sweep, section: _Section, key: str, given: list[Axis], cells: list[Branch]
) -> Iterator[str]:
    """Yield a note on a sweep's `key` that no run of this command uses, or raise `InputError` if it must be a mistake.

    It does neither if the sweep would use the key without the command line's axes, `given`.
    """
    own = _branches_for(builder, sweep, section, [])
    if own is None:
        return
    cells = cells + own
    if any(_uses(builder, cell, key, section) for cell in cells):
        return
    if any(builder.takes(cell.cell, key) for cell in cells):
        yield f"{key} in {section.name} is not tuned, as the sweep fixes it or says `tune: false`."
        return
    group = key.partition(".")[0]
    chosen = [builder.templates(cell.cell) for cell in cells]
    owners = dict.fromkeys(each.get(group, each["estimator"]) for each in chosen)
    fault = f"it is no key of {' or '.join(owner.name for owner in owners)}"
    deciding = {group} if group == "problem" else {group, "estimator"}
    left_open = deciding - {name for block in section.blocks for name in keys_of(block.axes)}
    if left_open & set(keys_of(given)) and not section.estimators:
        yield f"{key} in {section.name} is left out: {fault}."
        return
    valid = {f"{owner.group}.{name}" for owner in owners for name in owner.defaults}
    hint = suggest_names(key, valid, "Correct it, or leave it out.")
    raise InputError(f"{key} in {section.name} applies to nothing: {fault}. {hint}")


def _sections(sweep: Sweep, raw: Config) -> Iterator[_Section]:
    """Yield each section of the sweep that has keys: `set`, the blocks of `grid`, and the grids under `tune`."""
    fixed = list(flatten(raw.get("set") or {}))
    yield _Section("sweep.set", fixed, sweep.blocks)
    for number, block in enumerate(sweep.blocks, start=1):
        name = f"block {number} of sweep.grid" if len(sweep.blocks) > 1 else "sweep.grid"
        yield _Section(name, [key for key in keys_of(block.axes) if key not in fixed], [block])
    if sweep.tuning.has_grid:
        yield _Section("sweep.tune.grid", keys_of(sweep.tuning.grid), sweep.blocks, is_tuning=True)
        for label in raw["tune"].get("by_estimator") or {}:
            names = [name.strip() for name in str(label).split(",")]
            keys = keys_of(sweep.tuning.by_estimator[names[0]])
            named = [name for name in names if name != "other"]
            yield _Section(f"sweep.tune.by_estimator.{label}", keys, sweep.blocks, named, is_tuning=True)


def _branches_for(
    builder: SettingBuilder, sweep: Sweep, section: _Section, given: list[Axis]
) -> list[Branch] | None:
    """Return the combinations of problem and method that a sweep's `section` is for, or None if one fails to load.

    Under `by_estimator`, the estimators count whether or not this command runs them. So one that cannot be loaded
    must not stop the command.
    """
    if section.estimators:
        given = [each for each in given if "estimator" not in each.keys]
        given.append(Axis(("estimator",), [(name,) for name in section.estimators]))
    try:
        found = [
            branch
            for block in section.blocks
            for branch in grid.branches(builder, block.axes, sweep.tuning if block.tune else None, given)
        ]
    except ZobenchError:
        return None
    is_for_other = section.estimators == []  # the section for the estimators that have none of their own
    if is_for_other:
        return [each for each in found if _estimator(builder, each) not in sweep.tuning.by_estimator]
    return found


def _estimator(builder: SettingBuilder, branch: Branch) -> str:
    """Return the name of the branch's estimator."""
    return builder.templates(branch.cell)["estimator"].name


def _uses(builder: SettingBuilder, branch: Branch, key: str, section: _Section) -> bool:
    """True if `branch` tunes `key`, or if it sets `key` and `section` is not under `tune:`."""
    is_varied = key in keys_of(branch.axes) or (key in branch.cell and builder.takes(branch.cell, key))
    return key in keys_of(branch.tuning_axes) or (is_varied and not section.is_tuning)


def untuned_key_notes(builder: SettingBuilder, sweep: Sweep, given: list[Axis]) -> Iterator[str]:
    """Yield a note for each method that lacks a key on which the sweep would tune it.

    A built-in method that the sweep's author has provided for gets none.
    """
    tuned_blocks = [block for block in sweep.blocks if block.tune]
    for block in tuned_blocks:
        for branch in grid.branches(builder, block.axes, sweep.tuning, given):
            method = builder.templates(branch.cell)["estimator"]
            in_use = {*keys_of(branch.axes + branch.tuning_axes), *branch.cell}
            wanted = keys_of(sweep.tuning.axes(method.name))
            lacking = [key for key in wanted if key not in in_use]
            names = [key.partition(".")[2] for key in lacking]
            own = {f"estimator.{name}" for name in names if method.has(name)} - in_use
            is_known = method.name in sweep.tuning.by_estimator
            if lacking and (own or method.is_users or ("estimator" in keys_of(given) and not is_known)):
                keys = f"its own {', '.join(sorted(own))}" if own else "keys of its own"
                yield (
                    f"{method.name} is not tuned on {', '.join(lacking)}, which it does not have. "
                    f"To tune {keys}, list the values under tune.by_estimator.{method.name} in the sweep's YAML."
                )
