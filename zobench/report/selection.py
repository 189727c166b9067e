"""The user's choice of methods, of their order and labels, and of a baseline."""

import warnings
from collections.abc import Mapping, Sequence

from zobench.errors import InputError, unknown
from zobench.report.grouping import Case, Entry, GroupedRuns
from zobench.store.labels import method_name

_TUNED = " (tuned)"


def _accepted_names(entry: Entry) -> list[set[str]]:
    """Return three sets of names by which a user may refer to the entry, the most exact first.

    Examples are "ZO-GA N=3 (tuned)", "ga N=3" and "ga".
    """
    stems = {entry.row["estimator"], method_name(entry.row)}
    exact = {stem + entry.label.removeprefix(method_name(entry.row)) for stem in stems}
    return [exact, {name.replace(_TUNED, "") for name in exact}, stems]


def _find_entries(name: str, rivals: list[Entry]) -> list[Entry]:
    """Return the entries among `rivals` that `name` matches most exactly, or [] if it matches none."""
    matches = ([entry for entry in rivals if name in _accepted_names(entry)[level]] for level in range(3))
    return next(filter(None, matches), [])


def _entry_lists(results: GroupedRuns) -> list[list[Entry]]:
    """Return the list of entries of each case and of each theory's experiment."""
    return [*(case.entries for case in results.cases), *results.experiments.values()]


def _check_name(flag: str, name: str, results: GroupedRuns) -> None:
    """Raise an `InputError` that says why, if the method `name` given to `flag` matches none with current
    final runs.
    """
    if not any(_find_entries(name, rivals) for rivals in _entry_lists(results)):
        current, stale = (
            [row for row in rows if name in (row["estimator"], method_name(row))]
            for rows in (results.rows, results.superseded)
        )
        if stale and not current:
            hints = [said for said in results.outdated if method_name(stale[-1]) in said]
            raise InputError(f"{flag} {name}: its runs are stale. {' '.join(hints) or 'Run it again.'}")
        if current and all(row["phase"] == "tune" for row in current):
            raise InputError(f"{flag} {name}: it has no final runs. Let its `zobench run` finish first.")
        entries = [entry for rivals in _entry_lists(results) for entry in rivals]
        known = {entry.row["estimator"] for entry in entries} | {entry.label for entry in entries}
        raise unknown(f"method of {flag}:", name, known)


def split_label(results: GroupedRuns, text: str) -> tuple[str, str]:
    """Split a --label of the form NAME=TEXT into the method's name and its new label.

    Both parts may hold a = of their own.
    """
    splits = [(text[:i].strip(), text[i + 1 :].strip()) for i, sign in enumerate(text) if sign == "="]
    known = [
        each for each in splits if any(_find_entries(each[0], rivals) for rivals in _entry_lists(results))
    ]
    if not splits or not (known or splits)[-1][1]:
        raise InputError(f'--label {text} needs a method and its text, as in --label "ga=Gaussian".')
    return known[-1] if known else splits[0]


def select(
    results: GroupedRuns, methods: Sequence[str], labels: Mapping[str, str], baseline: str | None = None
) -> None:
    """Apply --methods, --label and --baseline to the results, in place."""
    for flag, names in (("--methods", methods), ("--label", labels)):
        for name in names:
            _check_name(flag, name, results)
    if methods:
        _keep_methods(results, methods)
    if baseline is not None:
        baseline = next((name for name, text in labels.items() if text == baseline), baseline)
        _check_name("--baseline", baseline, results)
    baselines = [_find_entries(baseline or "", case.entries) for case in results.cases]
    if several := next((each for each in baselines if len(each) > 1), None):
        raise unknown("single method of --baseline:", baseline, [entry.label for entry in several])
    estimators = {entry.row["estimator"] for _, entry in results.entries}
    for rivals in _entry_lists(results):
        _relabel(rivals, labels, bool(methods))
    for case, own in zip(results.cases, baselines, strict=True):
        case.baseline = own[0].label if own else ""
        case.trials = [run for run in case.trials if not methods or run["estimator"] in estimators]


def _keep_methods(results: GroupedRuns, methods: Sequence[str]) -> None:
    """Keep in `results` only the entries that `methods` names, in that order, and add the others to its `left_out`."""
    for rivals in _entry_lists(results):
        chosen = list(dict.fromkeys(entry for name in methods for entry in _find_entries(name, rivals)))
        results.left_out += [entry.label for entry in rivals if entry not in chosen]
        for place, name in reversed(list(enumerate(methods))):  # an entry's first name decides
            for entry in _find_entries(name, rivals):
                entry.place = place
        rivals[:] = chosen


def find_case(results: GroupedRuns, name: str | None) -> Case:
    """Return the case whose label is `name` or has it as a part, such as "dimension=8"; warn if several do, raise if
    none.

    Of several, the first is returned.
    """
    cases = [case for case in results.cases if case.entries]
    known = "; ".join(case.label for case in cases) or "none, outside the theory's sweeps"
    found = [case for case in cases if case.label == name]
    found = found or [case for case in cases if not name or {*name.split(", ")} <= {*case.label.split(", ")}]
    if not found:
        raise InputError(f"there is no such case to plot. Those with final runs are: {known}.")
    if len(found) > 1:
        warnings.warn(f"Only {found[0].label} is drawn. Choose with case= among: {known}.", stacklevel=3)
    return found[0]


def _relabel(rivals: list[Entry], labels: Mapping[str, str], are_chosen: bool) -> None:
    """Give the entries the user's labels, and drop " (tuned)" if --methods chose them and all are tuned.

    Variants that share a name keep what tells them apart. Refuse to give two entries the same label.
    """
    renamed = {e.label: e.label for e in rivals}
    if are_chosen and all(_TUNED in label for label in renamed):
        renamed = {label: label.replace(_TUNED, "") for label in renamed}
    for name, text in sorted(labels.items(), key=lambda each: -len(_find_entries(each[0], rivals))):
        rests = {e.label: e.label.removeprefix(method_name(e.row)) for e in _find_entries(name, rivals)}
        renamed |= {label: text + rest if len(rests) > 1 else text for label, rest in rests.items()}
    if twice := [text for text in renamed.values() if list(renamed.values()).count(text) > 1]:
        raise InputError(f"--label would give two methods the name {twice[0]!r}. Give each its own.")
    for entry in rivals:
        entry.label = renamed[entry.label]
