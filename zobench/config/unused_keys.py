"""A cell leaves out the keys that it lacks. Without these checks, a slip in a sweep would pass in silence."""

from collections.abc import Iterator
from typing import NamedTuple

from zobench.config import grid
from zobench.config.axes import Axis, keys_of
from zobench.config.builder import SettingBuilder
from zobench.config.grid import Branch
from zobench.config.sweep import Block, Sweep
from zobench.config.yaml_files import Config, flatten
from zobench.errors import InputError, ZobenchError, unknown


class _Place(NamedTuple):
    """Some keys of a sweep, and the cells that they are meant for."""

    name: str
    keys: list[str]
    blocks: list[Block]
    estimators: list[str] | None = None  # if it names them itself
    is_tuning: bool = False


def check_sweep(builder: SettingBuilder, sweep: Sweep, raw: Config, given: list[Axis]) -> Iterator[str]:
    """Refuses a key that applies to nothing that it is meant for. Yields a note where that may be on purpose."""
    for place in _places(sweep, raw):
        keys = [key for key in dict.fromkeys(place.keys) if key not in keys_of(given)]
        cells = _cells(builder, sweep, place, given) if keys else None
        for key in keys:
            if cells and not any(_uses(builder, cell, key, place) for cell in cells):
                yield from _judge(builder, sweep, place, key, given, cells)


def _judge(
    builder: SettingBuilder, sweep: Sweep, place: _Place, key: str, given: list[Axis], cells: list[Branch]
) -> Iterator[str]:
    """Of a key that no cell of this command uses."""
    if (own := _cells(builder, sweep, place, [])) is None:
        return
    cells = cells + own
    if any(_uses(builder, cell, key, place) for cell in cells):
        return
    if any(builder.takes(cell.cell, key) for cell in cells):
        yield f"{key} in {place.name} is not tuned, as the sweep fixes it or says `tune: false`."
        return
    group = key.partition(".")[0]
    chosen = [builder.templates(cell.cell) for cell in cells]
    owners = dict.fromkeys(each.get(group, each["estimator"]) for each in chosen)
    fault = f"it is no key of {' or '.join(owner.name for owner in owners)}"
    deciding = {group} if group == "problem" else {group, "estimator"}
    left_open = deciding - {name for block in place.blocks for name in keys_of(block.axes)}
    if left_open & set(keys_of(given)) and not place.estimators:
        yield f"{key} in {place.name} is left out: {fault}."
        return
    valid = {f"{owner.group}.{name}" for owner in owners for name in owner.defaults}
    cure = str(unknown("key", key, valid, "Correct it, or leave it out.")).partition("'. ")[2]
    raise InputError(f"{key} in {place.name} applies to nothing: {fault}. {cure}")


def _places(sweep: Sweep, raw: Config) -> Iterator[_Place]:
    fixed = list(flatten(raw.get("set") or {}))
    yield _Place("sweep.set", fixed, sweep.blocks)
    for number, block in enumerate(sweep.blocks, start=1):
        name = f"block {number} of sweep.grid" if len(sweep.blocks) > 1 else "sweep.grid"
        yield _Place(name, [key for key in keys_of(block.axes) if key not in fixed], [block])
    if sweep.tuning.has_grid:
        yield _Place("sweep.tune.grid", keys_of(sweep.tuning.grid), sweep.blocks, is_tuning=True)
        for label in raw["tune"].get("by_estimator") or {}:
            names = [name.strip() for name in str(label).split(",")]
            keys = keys_of(sweep.tuning.by_estimator[names[0]])
            named = [name for name in names if name != "other"]
            yield _Place(f"sweep.tune.by_estimator.{label}", keys, sweep.blocks, named, is_tuning=True)


def _cells(builder: SettingBuilder, sweep: Sweep, place: _Place, given: list[Axis]) -> list[Branch] | None:
    """Under `by_estimator`, the estimators count whether or not this command runs them.

    None if one cannot be loaded, which must not stop a command that leaves it out.
    """
    if place.estimators:
        given = [each for each in given if "estimator" not in each.keys]
        given.append(Axis(("estimator",), [(name,) for name in place.estimators]))
    try:
        found = [
            branch
            for block in place.blocks
            for branch in grid.branches(builder, block.axes, sweep.tuning if block.tune else None, given)
        ]
    except ZobenchError:
        return None
    if place.estimators == []:  # other
        return [each for each in found if _estimator(builder, each) not in sweep.tuning.by_estimator]
    return found


def _estimator(builder: SettingBuilder, branch: Branch) -> str:
    return builder.templates(branch.cell)["estimator"].name


def _uses(builder: SettingBuilder, branch: Branch, key: str, place: _Place) -> bool:
    is_varied = key in keys_of(branch.axes) or (key in branch.cell and builder.takes(branch.cell, key))
    return key in keys_of(branch.tuning_axes) or (is_varied and not place.is_tuning)


def untuned_keys(builder: SettingBuilder, sweep: Sweep, given: list[Axis]) -> Iterator[str]:
    """A note for each method that lacks a key on which the sweep would tune it, unless the sweep's author knew."""
    for block in (block for block in sweep.blocks if block.tune):
        for branch in grid.branches(builder, block.axes, sweep.tuning, given):
            method = builder.templates(branch.cell)["estimator"]
            in_use = {*keys_of(branch.axes + branch.tuning_axes), *branch.cell}
            wanted = keys_of(sweep.tuning.axes(method.name))
            lacking = [key for key in wanted if key not in in_use]
            own = {
                f"estimator.{name}" for key in lacking if method.has(name := key.partition(".")[2])
            } - in_use
            is_known = method.name in sweep.tuning.by_estimator
            if lacking and (own or method.is_users or ("estimator" in keys_of(given) and not is_known)):
                keys = f"its own {', '.join(sorted(own))}" if own else "keys of its own"
                yield (
                    f"{method.name} is not tuned on {', '.join(lacking)}, which it does not have. "
                    f"To tune {keys}, list the values under tune.by_estimator.{method.name} in the sweep's YAML."
                )
