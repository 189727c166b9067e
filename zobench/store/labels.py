"""Short names for cases and methods: what they are, and whatever tells them from their neighbours."""

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from itertools import chain
from typing import TypeVar

from zobench.store.columns import Row

T = TypeVar("T")
K = TypeVar("K", bound=Hashable)
PAPER_NAMES = {"co": "ZO-CO", "sph": "ZO-SPH", "ga": "ZO-GA", "og": "ZO-OG", "ogvr": "ZO-OGVR"}
MAIN_KEYS = ("mu", "N", "m", "step_size")
# No file has these columns. They name the folder where several ran a problem or a method with different code.
PROBLEM_ORIGIN, METHOD_ORIGIN = "origin.problem", "origin.method"
# These make another problem of it, so they are named even where no other case differs.
_ALWAYS_NAMED = {"problem.common_random_numbers": "common random numbers", "problem.maximize": "maximised"}


def grouped(items: Iterable[T], key: Callable[[T], K]) -> dict[K, list[T]]:
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return dict(groups)


def tidy(cell: str) -> str:
    """A number as a spreadsheet would leave it too: 1.0 is 1."""
    return cell.removesuffix(".0") if cell[:-2].lstrip("-").isdecimal() else cell


def differing_keys(rows: Sequence[Row], wanted: Callable[[str], bool]) -> list[str]:
    keys = filter(wanted, dict.fromkeys(chain.from_iterable(rows)))
    return [key for key in keys if len(set(map(tidy, {row.get(key, "") for row in rows}))) > 1]


def pairs(row: Row, keys: Sequence[str]) -> list[str]:
    return [f"{key.rpartition('.')[2]}={tidy(row[key])}" for key in dict.fromkeys(keys) if row.get(key)]


def is_method_key(key: str) -> bool:
    return key in MAIN_KEYS or key.startswith(("estimator.", "optimizer."))


def is_estimator_key(key: str) -> bool:
    return key in ("mu", "N", "m") or key.startswith("estimator.")


def problem_of(row: Row) -> tuple[tuple[str, str], ...]:
    """Return what is the same for all runs of a problem with these keys, whatever their method and budget."""
    keys = (
        key for key in row if key.partition(".")[0] in ("problem", "week", "source") or key == PROBLEM_ORIGIN
    )
    return tuple((key, tidy(row[key])) for key in sorted(keys))


def origin_tag(row: Row, column: str) -> str:
    """Return the end of a label that names the run's folder, if that sets the run apart."""
    return f" [{row[column]}]" if column in row else ""


def case_labels(cases: Sequence[Row]) -> list[str]:
    """For one row of each case."""

    def name(row: Row) -> str:
        words = (word for key, word in _ALWAYS_NAMED.items() if key in row)
        is_named = row["problem"] != "custom" and row.get("problem.function", "").endswith(row["source"])
        return ", ".join(
            filter(None, [row["problem"], "" if is_named else row["source"], *words])
        ) + origin_tag(row, PROBLEM_ORIGIN)

    lengths = ["steps"] if all(row.get("steps") for row in cases) else ["budget", "steps"]
    keys = {
        own: [
            *differing_keys(rows, lambda key: key.startswith("problem.") or key in lengths),
            "problem.inertia",
        ]
        for own, rows in grouped(cases, name).items()
    }
    return [", ".join([name(row), *pairs(row, keys[name(row)])]) for row in cases]


def method_name(row: Row) -> str:
    """As the report calls it: by the `label` in its YAML, the paper's name, or its key."""
    return row.get("label") or PAPER_NAMES.get(row["estimator"], row["estimator"])


def method_labels(methods: Sequence[Row], with_chosen: bool = False, paper_names: bool = False) -> list[str]:
    """For one row of each method on one case. `with_chosen` adds the values that tuning chose."""

    def family(row: Row) -> tuple[str, str, bool]:
        is_chosen = "optimizer" in row.get("tuned", "").split()
        name = method_name(row) if paper_names else row["estimator"]
        return name, "gd" if is_chosen else row.get("optimizer", "gd"), bool(row.get("tuned"))

    alike = grouped(methods, family)
    differing = {}
    for (name, optimizer, is_tuned), rows in alike.items():
        counterparts = alike.get((name, optimizer, not is_tuned), [])
        tuned = {key for row in (*rows, *counterparts) for key in row.get("tuned", "").split()}
        own = differing_keys(rows, lambda key: is_method_key(key) or key == "experiment")
        # A lone untuned setting beside tuned ones is named by the keys that tell those apart.
        theirs = differing_keys(counterparts, is_method_key) if len(rows) == 1 else []
        differing[name, optimizer, is_tuned] = own + [key for key in theirs if key not in tuned]
    labels = []
    for row in methods:
        name, optimizer, is_tuned = family(row)
        # A label names the whole method, with its update rule.
        is_named = name == row.get("label") and all(
            rule == optimizer for own, rule, _ in alike if own == name
        )
        name += "" if optimizer == "gd" or is_named else f"+{optimizer}"
        name += " (tuned)" if is_tuned and not all(is_tuned for _, _, is_tuned in alike) else ""
        chosen = row.get("tuned", "").split()
        keys = [key for key in differing[family(row)] if key not in chosen] + (chosen if with_chosen else [])
        labels.append(" ".join([name, *pairs(row, keys)]) + origin_tag(row, METHOD_ORIGIN))
    return labels


def by_name(names: Sequence[str], x: Sequence[float], most: int = 12) -> str:
    shown = ", ".join(f"{name} = {value:.5g}" for name, value in zip(names[:most], x, strict=False))
    return shown if len(x) <= most else f"{shown}, … (all {len(x):,} are in solutions.csv)"


def runs_with_answer(runs: list[Row]) -> list[Row]:
    """Those with an answer. Where none has ended well, a run's answer so far counts."""
    found = [run for run in runs if run.get("x", "[]") != "[]"]
    return [run for run in found if run["status"] == "ok"] or found


def commonest_messages(runs: list[Row], total: int, most: int) -> list[str]:
    """What these runs say most often, and how many of the `total` say it."""
    said = Counter(run["message"] for run in runs if "message" in run)
    return [f"{count} of {total}: {text}" if total > 1 else text for text, count in said.most_common(most)]
