"""Which of the keys that varied mattered: how much each changes the metric, and whether the seeds show that."""

import math
from collections.abc import Iterator
from itertools import combinations
from statistics import median
from typing import NamedTuple

import numpy as np
import scipy

from zobench.core.arrays import Array
from zobench.core.words import format_count
from zobench.report.ablations import Ablation, Series
from zobench.report.comparisons import ALPHA, compare_rows
from zobench.report.grouping import slug, value_order
from zobench.report.protocol import caveats, tuning_luck_note, wild_means_note
from zobench.report.rounding import csv_number, digit_place, format_number, p_value
from zobench.report.table import Table
from zobench.store.labels import group_by, is_method_key

_LINEAR_DEVIATIONS = 3  # median deviations, or two sds of normal values, which then keep their shape
_FAILURES = (
    "Some runs failed. The best value is the one with the fewest failures, even if its other runs are worse; the "
    "effects leave them out; and p also tests whether they differ (McNemar)."
)


class Effect(NamedTuple):
    """What one key does to the metric, from its best value to its worst, with the other keys held fixed."""

    key: str
    best: str  # the key's value in the best setting
    typical: float  # the median over the series, as a factor or as a difference
    largest: float
    p_values: Array  # of each pair of values in each series, before any correction
    decides_failure: bool  # in some series, all runs fail at one value and none at another


def effect_tables(ablations: list[Ablation]) -> Iterator[Table]:
    """Yield, for each problem and metric, the table of how much each varied key changed the metric."""
    for (problem, metric), own in group_by(ablations, lambda each: (each.problem, each.metric)).items():
        values = np.concatenate([point.entry.values(metric) for each in own for point in each.points])
        if len(values):
            yield _table(problem, own, as_factors=metric.endswith("regret") and bool((values > 0).all()))


def _table(problem: str, ablations: list[Ablation], as_factors: bool) -> Table:
    """Return the table of how much each of one problem's varied keys changed the metric, the largest effect first."""
    metric, average = ablations[0].metric, ablations[0].cases[0].average
    found = sorted((_effect(each, as_factors) for each in ablations), key=lambda e: -np.nan_to_num(e.typical))
    if _is_the_rankings_comparison(ablations):
        first, second = ablations[0].series[0].by_seed(metric)
        found = [found[0]._replace(p_values=compare_rows(np.array([first - second]), average.test).p)]
        test = "p is that of the paired test between the two settings."
    else:
        test = _describe_tests(sum(len(effect.p_values) for effect in found), as_factors)
    comparisons = sum(len(effect.p_values) for effect in found)
    header = ["key", "best value", "typical effect", "largest effect", "p", "mattered"]
    rows, data = [], [["key", "best_value", "typical_effect", "largest_effect", "effect_is", "p", "mattered"]]
    for effect in found:
        p = min(1.0, comparisons * effect.p_values.min()) if len(effect.p_values) else math.nan
        if p < ALPHA:
            verdict = "yes"
        elif effect.decides_failure:
            verdict = "yes: runs fail"
        else:
            verdict = "not shown"
        sizes, kind = (effect.typical, effect.largest), "factor" if as_factors else "difference"
        rows.append(
            [
                effect.key,
                effect.best,
                *(_format_effect(size, as_factors) for size in sizes),
                p_value(p),
                verdict,
            ]
        )
        data.append([effect.key, effect.best, *map(csv_number, sizes), kind, csv_number(p), verdict])
    entries = list(dict.fromkeys(point.entry for each in ablations for point in each.points))
    notes = [
        f"An effect is the {'factor' if as_factors else 'difference'} between the best and the worst "
        f"{average.name} {metric} along a key, with the other keys held fixed. The typical one is the median over "
        f"their values. {test} Not shown: these seeds do not prove an effect; more might.",
        _FAILURES if any(entry.omission_note(metric) and not entry.is_skipped for entry in entries) else "",
        wild_means_note(entries, metric),
        tuning_luck_note(entries),
        caveats(entries),
    ]
    in_terminal = len(ablations) > 1 or is_method_key(ablations[0].column)
    title, note = f"{problem}: which keys mattered for {metric}", " ".join(filter(None, notes))
    return Table(f"{slug(problem)}_keys", title, header, rows, note, data=data, in_terminal=in_terminal)


def _is_the_rankings_comparison(ablations: list[Ablation]) -> bool:
    """True if just two settings are compared, on one case and with no failed run, as in the ranking's own test.

    Their p must then be the ranking's.
    """
    first, *others = ablations
    if others or len(first.points) != 2 or len(first.cases[0].entries) != 2:
        return False
    return not np.isnan(first.series[0].by_seed(first.metric)).any()


def _describe_tests(count: int, on_logs: bool) -> str:
    """Return the note that says which tests the table's p-values come from."""
    if not count:
        return "There are too few seeds for a test."
    scale = "a log scale" if on_logs else "a scale that tames wild runs"
    return (
        f"p is the least of the paired t-tests between two values of the key, and allows for the table's "
        f"{format_count(count, 'test')} (Bonferroni). Unlike a ranking's tests, they are on {scale}."
    )


def _format_effect(effect: float, is_factor: bool) -> str:
    """Return an effect's size as rounded text, with "×" before it if it is a factor."""
    text = format_number(effect, digit_place(effect, 3 if is_factor else 2))
    return f"×{text}" if is_factor and math.isfinite(effect) else text


def _effect(ablation: Ablation, as_factors: bool) -> Effect:
    """Return how much the varied key changes the metric, as factors or as differences, with the tests' p-values."""
    metric, sizes = ablation.metric, []
    for series in ablation.series:
        centres = series.centres(metric)
        centres = centres[~np.isnan(centres)]
        if len(centres) > 1:
            sizes.append(centres.max() / centres.min() if as_factors else np.ptp(centres))
    rescale = np.log if as_factors else _compress_outliers
    runs = [rescale(each.by_seed(metric)) for each in ablation.series]
    if len(runs) > 1 and _are_aligned(ablation.series):
        runs.append(np.mean(runs, axis=0))  # it shows a small effect that all the series share
    return Effect(
        key=ablation.key,
        best=_best_values(ablation) if is_method_key(ablation.column) else "–",
        typical=median(sizes or [math.nan]),
        largest=max(sizes or [math.nan]),
        p_values=np.concatenate([_pairwise_p(runs), _failure_p(ablation.series, metric)]),
        decides_failure=any(_decides_failure(series, metric) for series in ablation.series),
    )


def _compress_outliers(values: Array) -> Array:
    """Return the values on a scale that is linear near their median and logarithmic far from it.

    The spread of a wild setting would otherwise hide from a t-test how bad that setting is.
    """
    if np.isnan(values).all():
        return values
    deviations = values - np.nanmedian(values)
    return np.arcsinh(deviations / (_LINEAR_DEVIATIONS * np.nanmedian(np.abs(deviations)) or 1))


def _are_aligned(series: list[Series]) -> bool:
    """True if all the series have the same values of the key, and all their points the same seeds."""
    values = {tuple(each.x) for each in series}
    seeds = {tuple(point.entry.by_seed("obj")) for each in series for point in each.points}
    return len(values) == len(seeds) == 1


def _pairwise_p(runs: list[Array]) -> Array:
    """Return the paired t-test's p-value for each pair of points in a series that share at least two seeds.

    `runs` holds an array (points, seeds) for each series.
    """
    differences = []
    for values in runs:
        first, second = np.triu_indices(len(values), 1)
        differences.append(values[first] - values[second])
    by_seed_count = group_by(differences, lambda each: each.shape[1]).values()
    p_values = np.concatenate([compare_rows(np.concatenate(own)).p for own in by_seed_count])
    return p_values[~np.isnan(p_values)]


def _failure_p(series: list[Series], metric: str) -> Array:
    """Return p of McNemar's exact test for each pair of points of a series at which different seeds fail."""
    discordant = []  # for each pair: how many seeds fail only at its first point, and only at its second
    for each in series:
        runs = [point.entry.by_seed(metric) for point in each.points]
        failed = [{seed for seed, value in own.items() if math.isnan(value)} for own in runs]
        if not any(failed):
            continue
        for i, j in combinations(range(len(runs)), 2):
            only_first = len((failed[i] - failed[j]) & runs[j].keys())
            only_second = len((failed[j] - failed[i]) & runs[i].keys())
            if only_first or only_second:
                discordant.append((only_first, only_second))
    if not discordant:
        return np.empty(0)
    counts = np.array(discordant)
    return np.minimum(1.0, 2 * scipy.stats.binom.cdf(counts.min(axis=1), counts.sum(axis=1), 0.5))


def _decides_failure(series: Series, metric: str) -> bool:
    """True if all runs fail at one value of the varied key, and none fails at another value."""
    entries = [point.entry for point in series.points if len(point.entry.runs) > 1]
    shares = {len(entry.values(metric)) / len(entry.runs) for entry in entries}
    return {0, 1} <= shares


def _best_values(ablation: Ablation) -> str:
    """Return, as text, the varied key's values in the cases' best settings, by method if the methods differ in them."""
    by_method = {
        method: _best_values_along(series, ablation.metric)
        for method, series in group_by(ablation.series, lambda each: each.method).items()
    }
    if len(distinct := set(by_method.values())) == 1:
        return distinct.pop()
    return "; ".join(f"{method}: {values}" for method, values in by_method.items())


def _best_values_along(series: list[Series], metric: str) -> str:
    """Return, as comma-separated text, the varied key's values at which these series do best in any of their cases."""
    values = set()
    all_points = (point for each in series for point in each.points)
    for case, points in group_by(all_points, lambda point: point.case).items():
        value_of = {point.entry: point.value for point in points}
        values |= {value_of[entry] for entry in case.ranking(metric, list(value_of)).best}
    return ", ".join(sorted(values, key=value_order)) or "–"
