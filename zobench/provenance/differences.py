"""How a rerun differs from the folder that it repeats: in its versions, its inputs and its figures."""

import json
import math
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any

from zobench.core.words import format_count
from zobench.provenance.engine import engine_digest
from zobench.provenance.past_commands import PastCommand
from zobench.store import manifest as manifests
from zobench.store.columns import FOUND, Row, is_metric
from zobench.store.labels import MAIN_KEYS, group_by
from zobench.store.reading import number
from zobench.store.rows import read_rows

# The columns that tell one run from another, beside those with a dot in their name.
_NAMING = ("phase", "problem", "week", "estimator", "optimizer", *MAIN_KEYS, "seed", "budget", "steps")
_ROUNDING = 1e-9  # relative; another processor, or a spreadsheet, changes the last digits
_SHOWN = 5  # runs


def other_versions(manifest: dict[str, Any], commands: list[PastCommand]) -> Iterator[str]:
    """Yield the lines that compare today's zobench, Python, packages and platform with those of the commands."""
    recorded = [(name, then) for command in commands for name, then in command.versions.items()]
    today = manifests.environment({name for name, _ in recorded} - {"zobench", "python"})
    found = {(name, then): today["versions"].get(name, "not installed") for name, then in recorded}
    for command, name in product(commands, ("commit", "platform")):
        found[name, command.record.get(name) or "unknown"] = today[name] or "unknown"
    differing = [f"  {name}: {then} then, {now} now" for (name, then), now in found.items() if then != now]
    if any(name != f"e{engine_digest(tuple(roots))}" for name, roots in manifest.get("engines", {}).items()):
        differing.append("  zobench's own code for some of these runs")
    yield (
        "These versions differ:" if differing else "zobench, Python and the packages have the same versions."
    )
    yield from differing


def compare_runs(rows: list[Row], out: Path, folder: Path, project: Path) -> bool:
    """Print how the rerun's runs in `out` compare with the original `rows` of `folder`, and return True if every
    original run came out the same.

    Runs are matched by their settings, as their ids also cover versions and paths.
    """
    old = [row for row in rows if not row.get("superseded")]
    new = [row for row in read_rows(out).values() if not row.get("superseded")]
    shared = sorted({name for row in old for name in row} & {name for row in new for name in row})
    # A column that holds a path into the rerun's folder cannot match. Nor can one whose long cell may hide such a path.
    moved = {name for row in new for name, cell in row.items() if project.as_posix() in cell or "… (" in cell}
    keys = [n for n in shared if (n in _NAMING or "." in n) and not n.startswith(FOUND) and n not in moved]
    figures = [*filter(is_metric, shared), "samples"]

    def naming_values(row: Row) -> tuple[Any, ...]:
        """Return the row's values in the columns that identify a run."""
        return tuple(_value(row.get(key, "")) for key in keys)

    def is_same(then: Row, now: Row) -> bool:
        """True if the two rows have the same status and, apart from rounding, the same metrics and count of samples."""
        given = [name for name in figures if name in then]
        return then["status"] == now["status"] and all(
            then[name] == now.get(name)
            or math.isclose(number(then, name), number(now, name), rel_tol=_ROUNDING)
            for name in given
        )

    unmatched, differing = group_by(new, naming_values), []
    for row in old:
        alike = unmatched.get(naming_values(row), [])
        if same := next((each for each in alike if is_same(row, each)), None):
            alike.remove(same)
            continue
        now = _result(alike.pop(0)) if alike else "no such run"
        differing.append(
            f"  {row['estimator']} on {row['problem']}, seed {row['seed']}: {_result(row)} then, {now} now"
        )
    if differing:
        print(f"{len(differing):,} of the {format_count(len(old), 'run')} in {folder} came out otherwise:")
        print(*differing[:_SHOWN], sep="\n")
    else:
        print(f"The figures are the same as in {folder}, for all of its {format_count(len(old), 'run')}.")
    if more := sum(map(len, unmatched.values())):
        print(f"{out} has {format_count(more, 'run')} that {folder} lacks.")
    return not differing


def _value(cell: str) -> Any:
    """Return a cell in a form in which 1 and 1.0 are equal."""
    try:
        return repr(json.loads(cell, parse_int=float))
    except ValueError:
        return cell


def _result(row: Row) -> str:
    """Return a run's objective as text for a message, or its status if that is not `ok`."""
    return f"obj {number(row, 'obj'):.10g}" if row["status"] == "ok" else row["status"]
