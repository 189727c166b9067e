"""Warnings about rows that were just told: values that look mistyped, and what became of the rows."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from zobench.core.arrays import Array
from zobench.core.live_settings import WEEK
from zobench.core.roles import START
from zobench.optimizers.record import FREE, OK
from zobench.optimizers.trial.slips import CONFIRMED
from zobench.study.ask_tell_study import AskTellStudy
from zobench.tables.cells import join_names

_COMPARED = 200  # the latest rows, which new ones are set against
_SHOWN = 5  # doubts; the rest are only counted
_WIDE_SPAN = 30  # a factor between losses
_FEW = 5  # rows, or units sold: fewer show no habit
_LEAST_ROWS, _ENOUGH_ROWS = 4, 8  # to call a value far from the others at all; and by the usual gap
_MOST_NEGATIVE = 0.25  # the share of negative values in a column that still holds counts


class Notice(NamedTuple):
    """A message for the user about rows that were told: a warning, or else plain information."""

    text: str
    is_warning: bool = True


class Wording(NamedTuple):
    """How `Optimizer` or a deployment names things in its messages."""

    row: Callable[[int], str]  # gives the name of a row of the record
    coordinates: Sequence[str]
    draws: Sequence[str]  # the entries of ξ
    correcting: str = ""  # how to correct a row, as the end of a sentence
    bounds: str = ""  # how to set bounds, likewise


def far_from_the_others(values: Array, are_days: bool = False) -> Array:
    """Return a mask (n, c) of the values that lie far from the rest of their column.

    They are the few beyond a gap that is wider than twice the range of the rest. Counts and a day's takings vary by
    factors, so there it is enough to be twice the highest of the rest.
    """
    count, ordered = len(values), np.sort(values, axis=0)
    is_whole = ~(values % 1).any(axis=0)
    is_far = np.zeros(values.shape, bool)
    most_far = max(1, count // 10) if count >= _LEAST_ROWS else 0
    few = np.arange(1, most_far + 1)
    for sign, ranked in ((1, ordered), (-1, -ordered[::-1])):
        first, edge = ranked[-few], ranked[-few - 1]  # (len(few), c), on either side of each gap
        spread = np.where(edge > ranked[0], edge - ranked[0], np.abs(edge))
        gap = (2 if count >= _ENOUGH_ROWS else 4) * spread
        gap = np.where((is_whole | are_days) & (ranked[0] >= 0), np.minimum(gap, edge), gap)
        chance = is_whole * 3 * np.sqrt(np.abs(first))  # by which small counts jump
        is_apart = (first - edge > np.maximum(gap, chance)) & (spread > 0)
        is_far |= is_apart.any(axis=0) & (sign * values >= first.min(axis=0, where=is_apart, initial=np.inf))
    return is_far


def _is_explained(losses: Array, points: Array, is_far: Array) -> Array:
    """Return a mask of the losses for which an extreme value would be plausible, and so no sign of a typo.

    It may if it was seen far from the other points, or if the other losses span orders of magnitude.
    """
    sizes, others = np.abs(losses[~is_far]), points[~is_far]
    span = sizes.max() / (np.quantile(sizes, 0.1) or np.inf)
    is_in_scale = (span > _WIDE_SPAN) & (np.abs(losses) < max(span, 100) * sizes.max())
    lowest, highest = others.min(axis=0), others.max(axis=0)
    return is_in_scale | (np.maximum(lowest - points, points - highest) > highest - lowest).any(axis=1)


def _misplaced_counts(sold: Array, rounds: Array, names: Sequence[str]) -> Iterator[tuple[Array, str]]:
    """Yield (mask, reason) for rows of `sold` (n, k) that seem to hold money in place of units, or swapped columns."""
    for name, column in zip(names, sold.T, strict=False):
        is_broken = column % 1 > 0
        if np.count_nonzero(column[: is_broken.argmax()]) >= _FEW and is_broken.mean() <= 0.5:
            yield (
                is_broken,
                f"{name} has decimals, but held only whole numbers before. It may be takings, not units.",
            )
    sizes = np.log(sold.clip(0) + _FEW)
    for number in np.unique(rounds):
        is_own = rounds == number
        if min(is_own.sum(), (~is_own).sum()) >= _FEW:
            now, usual = np.median(sizes[is_own], axis=0), np.median(sizes[~is_own], axis=0)
            i, j = (now - usual).argmin(), (now - usual).argmax()
            gap = usual[i] - usual[j]
            if gap > np.log(2) and min(usual[i] - now[i], now[j] - usual[j]) > 2 / 3 * gap:
                yield (
                    is_own,
                    f"{names[i]} is far lower than in other rounds, and {names[j]} far higher. They may be swapped.",
                )


def _repeated_dates(study: AskTellStudy, rows: Array, wording: Wording) -> Iterator[str]:
    """Yield a warning sentence for each date that one of `rows` shares with another row of the record.

    It looks only where a row is a day: several stores would share their dates.
    """
    days = np.where(study.record["step"] == FREE, np.nan, study.record["day"])
    dates, counts = np.unique(days[np.isfinite(days)], return_counts=True)
    is_daily = len(dates) >= _FEW and np.median(counts) == np.median(np.diff(dates)) == 1
    if study.task.live_settings.period == WEEK and is_daily:
        for date in np.intersect1d(dates[counts > 1], days[rows]):
            same = join_names([wording.row(row) for row in np.flatnonzero(days == date)])
            yield f"{same}: these rows have the same date, {np.datetime64(int(date), 'D')}."


def _doubtful_values(study: AskTellStudy, rows: Array, wording: Wording) -> Iterator[str]:
    """Yield a warning sentence for each of `rows` whose loss or draw is implausible beside the latest rows."""
    record, is_live = study.record, study.task.live_settings.live
    sound = np.setdiff1d(np.flatnonzero(record["status"] == OK), list(study.scheduler.left_out))
    compared = np.union1d(sound[-_COMPARED:], rows)
    draws = [record.draws[row] for row in compared]
    values, names = study.task.sign * record["loss"][compared, None], ["loss"]
    is_negative = np.zeros(values.shape, bool)
    if all(isinstance(draw, np.ndarray | float) for draw in draws) and len({*map(np.size, draws)}) == 1:
        entries = np.reshape(draws, (len(draws), -1))
        is_count = ~(entries % 1).any(axis=0) & ((entries < 0).mean(axis=0) <= _MOST_NEGATIVE)
        values = np.hstack([entries, values])
        is_negative = np.hstack([is_count & (entries < 0), is_negative])
        names = [*(wording.draws or (f"xi{j + 1}" for j in range(entries.shape[1]))), "loss"]
        if is_live:
            for is_odd, why in _misplaced_counts(entries, record["round"][compared], names):
                odd = np.intersect1d(compared[is_odd], rows)
                if len(odd):
                    yield f"{join_names([wording.row(row) for row in odd])}: {why}"
    is_far = far_from_the_others(values, is_live)
    is_far[:, -1] &= ~_is_explained(values[:, -1], record["point"][compared], is_far[:, -1])
    is_doubtful = (is_negative | is_far) & np.isin(compared, rows)[:, None]
    is_start = record["role"][compared] == START
    if is_start.sum() >= _LEAST_ROWS:  # late in a run, x₀ is far from all others
        is_doubtful[is_start] &= is_negative[is_start] | far_from_the_others(values[is_start], is_live)
    for i in np.flatnonzero(is_doubtful.any(axis=1)):
        j = is_doubtful[i].argmax()
        others = values[~is_doubtful[:, j], j]
        if is_negative[i, j]:
            why = "a negative count"
        elif others.min() <= values[i, j] <= others.max():  # an earlier row was as odd
            why = f"far from all others but a few (their median is {np.median(others):g})"
        else:
            why = f"far from all others ({others.min():g} to {others.max():g})"
        yield f"{wording.row(compared[i])}: {names[j]} is {values[i, j]:g}, which is {why}."


def _used_rows(study: AskTellStudy, rows: Array) -> Array:
    """Return those of `rows` that have a valid loss, and that the method has not left out as mistyped."""
    return np.setdiff1d(rows[study.record["status"][rows] == OK], list(study.scheduler.left_out))


def doubts_about(study: AskTellStudy, rows: Array, wording: Wording) -> Iterator[str]:
    """Yield a sentence on each likely typo in these rows."""
    record, left_out = study.record, study.scheduler.left_out
    for row in np.intersect1d(rows, list(left_out)).astype(int):
        is_draw, j = left_out[row]
        if is_draw:
            name = wording.draws[j] if wording.draws else f"xi{j + 1}"
            what = f"{name} is {np.ravel(record.draws[row])[j]:g}, far beyond its usual counts"
        else:
            what = f"{wording.coordinates[j]} is {record['point'][row, j]:g}, far from all prices that were asked for"
        yield (
            f"{wording.row(row)}: {what}. The row is kept, but left out of the model until it is corrected, "
            f"or its note says {CONFIRMED!r}."
        )
    yield from _repeated_dates(study, rows, wording)
    used = _used_rows(study, rows)
    if len(used):
        yield from _doubtful_values(study, used, wording)


def notices_about(study: AskTellStudy, rows: Array, was_fitting: bool, wording: Wording) -> list[Notice]:
    """Return the warnings and information for the user about newly told rows: likely typos, and how the rows are used.

    `was_fitting`: whether the method fitted the record when they were told.
    """
    return [
        *_typo_warnings(study, rows, wording),
        *map(Notice, study.doubts),
        *_notices_of_use(study, rows, was_fitting, wording),
    ]


def _typo_warnings(study: AskTellStudy, rows: Array, wording: Wording) -> list[Notice]:
    """Return warnings of the first few values that look mistyped, and of changed points that are not allowed."""
    record, space = study.record, study.scheduler.run.space
    doubts = list(doubts_about(study, rows, wording))
    rows = _used_rows(study, rows)
    for row in rows[(record["point"][rows] != record["asked"][rows]).any(axis=1)]:
        faults = replace(space, names=wording.coordinates).faults(record["point"][row]) if space else ()
        doubts += [f"{wording.row(row)}: {fault}." for fault in faults]
    found = [Notice(f"{doubt} If that is a typo, {wording.correcting}.") for doubt in doubts[:_SHOWN]]
    if len(doubts) > _SHOWN:
        found.append(Notice(f"{len(doubts) - _SHOWN} more values look as doubtful."))
    return found


def _notices_of_use(study: AskTellStudy, rows: Array, was_fitting: bool, wording: Wording) -> list[Notice]:
    """Return notices that say whether the method uses the rows that were tried elsewhere, added, or corrected late."""
    record, name = study.record, study.name
    late = [row for row in rows.tolist() if row in record.replaced]
    rows = _used_rows(study, rows)
    found = []
    is_free = record["step"][rows] == FREE
    is_changed = (record["point"][rows] != record["asked"][rows]).any(axis=1) & ~is_free
    lost = 0 if was_fitting else int(record["is_moved"][rows].sum())
    if used := int(is_changed.sum()) - lost:
        found.append(Notice(f"Changed points that are recorded and used as tried: {used}.", is_warning=False))
    if lost:
        said = f"Changed points that are recorded as tried, but that {name} counts as lost: {lost}."
        found.append(
            Notice(f"{said} It needs its own points back. To keep within a limit, {wording.bounds}.")
        )
    if is_free.any() and not was_fitting:
        found.append(Notice(f"Rows that {name} did not ask for are kept, but not used: {is_free.sum()}."))
    if late and was_fitting:
        found.append(
            Notice(
                f"Rows of earlier rounds that the model now takes as corrected: {len(late)}.",
                is_warning=False,
            )
        )
    elif late:
        said = f"Rows of earlier rounds that now count for the record and the verdict: {len(late)}."
        found.append(Notice(f"{said} They are kept, but not used for the steps that {name} has taken since."))
    return found
