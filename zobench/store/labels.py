"""Short names for cases and methods: what they are, and whatever tells them from their neighbours."""

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from itertools import chain
from typing import NamedTuple, TypeVar

from zobench.store.columns import Row

T = TypeVar("T")
K = TypeVar("K", bound=Hashable)
PAPER_NAMES = {"co": "ZO-CO", "sph": "ZO-SPH", "ga": "ZO-GA", "og": "ZO-OG", "ogvr": "ZO-OGVR"}
MAIN_KEYS = ("mu", "N", "m", "step_size")
# No file has these columns. They name the folder where several ran a problem or a method with different code.
PROBLEM_ORIGIN, METHOD_ORIGIN = "origin.problem", "origin.method"
# These make another problem of it, so they are named even where no other case differs.
_ALWAYS_NAMED = {"problem.common_random_numbers": "common random numbers", "problem.maximize": "maximised"}


def group_by(items: Iterable[T], key: Callable[[T], K]) -> dict[K, list[T]]:
    """Return the items in lists by their key. Keys and items keep their order."""
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return dict(groups)


def without_point_zero(cell: str) -> str:
    """Return the cell without the ".0" of a whole number, which a spreadsheet would drop too."""
    return cell.removesuffix(".0") if cell[:-2].lstrip("-").isdecimal() else cell


def differing_keys(rows: Sequence[Row], wanted: Callable[[str], bool]) -> list[str]:
    """Return the names of the columns that `wanted` accepts and in which the rows do not all agree."""
    keys = filter(wanted, dict.fromkeys(chain.from_iterable(rows)))
    return [key for key in keys if len(set(map(without_point_zero, {row.get(key, "") for row in rows}))) > 1]


def key_value_texts(row: Row, keys: Sequence[str]) -> list[str]:
    """Return "key=value" for each of these keys that the row has, with only the last part of a dotted key."""
    return [
        f"{key.rpartition('.')[2]}={without_point_zero(row[key])}"
        for key in dict.fromkeys(keys)
        if row.get(key)
    ]


def is_method_key(key: str) -> bool:
    """True if the column holds a setting of the estimator or of the update rule."""
    return key in MAIN_KEYS or key.startswith(("estimator.", "optimizer."))


def is_estimator_key(key: str) -> bool:
    """True if the column holds a setting of the estimator."""
    return key in ("mu", "N", "m") or key.startswith("estimator.")


def problem_of(row: Row) -> tuple[tuple[str, str], ...]:
    """Return a hashable key for a run's problem and its settings, which is the same whatever the method and budget."""
    keys = (
        key for key in row if key.partition(".")[0] in ("problem", "week", "source") or key == PROBLEM_ORIGIN
    )
    return tuple((key, without_point_zero(row[key])) for key in sorted(keys))


def origin_tag(row: Row, column: str) -> str:
    """Return a label's suffix " [folder]" if the row names its results folder in `column`, or else ""."""
    return f" [{row[column]}]" if column in row else ""


def case_labels(cases: Sequence[Row]) -> list[str]:
    """Return a label for each case (a problem with its settings), given one row of each: the problem's name, and the
    settings that set it apart.
    """

    def name(row: Row) -> str:
        """Return a label's start: the problem's name, its source, and flags such as "maximised"."""
        words = [word for key, word in _ALWAYS_NAMED.items() if key in row]
        is_named = row["problem"] != "custom" and row.get("problem.function", "").endswith(row["source"])
        parts = [row["problem"], "" if is_named else row["source"], *words]
        return ", ".join(filter(None, parts)) + origin_tag(row, PROBLEM_ORIGIN)

    lengths = ["steps"] if all(row.get("steps") for row in cases) else ["budget", "steps"]
    keys = {
        own: [
            *differing_keys(rows, lambda key: key.startswith("problem.") or key in lengths),
            "problem.inertia",
        ]
        for own, rows in group_by(cases, name).items()
    }
    return [", ".join([name(row), *key_value_texts(row, keys[name(row)])]) for row in cases]


def method_name(row: Row) -> str:
    """Return what the report calls a run's method: the `label` in its YAML, the paper's name, or its key."""
    return row.get("label") or PAPER_NAMES.get(row["estimator"], row["estimator"])


class _Family(NamedTuple):
    """What variants of one method share: their name, their update rule and whether they were tuned."""

    name: str
    update_rule: str
    is_tuned: bool


def method_labels(methods: Sequence[Row], with_chosen: bool = False, paper_names: bool = False) -> list[str]:
    """Return a label such as "sph+adam N=10" for each method, given one row of each, with the settings that tell them
    apart.

    `with_chosen` adds the values that tuning chose. `paper_names` calls a method as `method_name` does.
    """

    def family_of(row: Row) -> _Family:
        """Return a run's method name, its update rule and whether it was tuned.

        An update rule that tuning chose counts as the default.
        """
        is_rule_tuned = "optimizer" in row.get("tuned", "").split()
        name = method_name(row) if paper_names else row["estimator"]
        return _Family(name, "gd" if is_rule_tuned else row.get("optimizer", "gd"), bool(row.get("tuned")))

    families = group_by(methods, family_of)
    telling_keys = {
        family: _telling_keys(rows, families.get(family._replace(is_tuned=not family.is_tuned), []))
        for family, rows in families.items()
    }
    labels = []
    for row in methods:
        family = family_of(row)
        name = family.name
        # A user's label names the whole method, with its update rule.
        has_one_rule = all(
            other.update_rule == family.update_rule for other in families if other.name == name
        )
        if family.update_rule != "gd" and not (name == row.get("label") and has_one_rule):
            name += f"+{family.update_rule}"
        if family.is_tuned and not all(other.is_tuned for other in families):
            name += " (tuned)"
        chosen = row.get("tuned", "").split()
        keys = [key for key in telling_keys[family] if key not in chosen] + (chosen if with_chosen else [])
        labels.append(" ".join([name, *key_value_texts(row, keys)]) + origin_tag(row, METHOD_ORIGIN))
    return labels


def _telling_keys(rows: list[Row], counterparts: list[Row]) -> list[str]:
    """Return the names of the settings that differ among `rows`, which are variants of one method, for use in their
    labels.

    `counterparts` are the same family tuned, if this one is not, and the other way round. A lone setting beside
    those is named by the keys that tell them apart.
    """
    tuned = {key for row in (*rows, *counterparts) for key in row.get("tuned", "").split()}
    own = differing_keys(rows, lambda key: is_method_key(key) or key == "experiment")
    theirs = differing_keys(counterparts, is_method_key) if len(rows) == 1 else []
    return own + [key for key in theirs if key not in tuned]


def format_point(names: Sequence[str], x: Sequence[float], most: int = 12) -> str:
    """Format the point `x` as text such as "tea = 2.5, cake = 3", showing its first `most` coordinates."""
    shown = ", ".join(f"{name} = {value:.5g}" for name, value in zip(names[:most], x, strict=False))
    return shown if len(x) <= most else f"{shown}, … (all {len(x):,} are in solutions.csv)"


def runs_with_answer(runs: list[Row]) -> list[Row]:
    """Return the runs that have a final x and the status "ok", or if there are none, all runs that have an x."""
    found = [run for run in runs if run.get("x", "[]") != "[]"]
    return [run for run in found if run["status"] == "ok"] or found


def commonest_messages(runs: list[Row], total: int, most: int) -> list[str]:
    """Return the runs' `most` commonest messages, each with how many of the `total` runs have it."""
    said = Counter(run["message"] for run in runs if "message" in run)
    return [f"{count} of {total}: {text}" if total > 1 else text for text, count in said.most_common(most)]
