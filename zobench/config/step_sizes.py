"""The step sizes that a multirun tries for each of its settings, when the user has set none.

They lie on a ladder with six rungs a decade: 1, 1.5, 2, 3, 5, 7, 10, … The search first tries each decade around the
suggested step size. Then it fills in the rungs beside the best one, or goes further out if that lies at an end.
"""

import math
from collections.abc import Collection
from dataclasses import replace

from zobench.config.setting import Part, Setting

KEY = "optimizer.step_size"
TRIALS, METRIC = 5, "obj"  # unless sweep.tune says otherwise
_RUNGS = ("1", "1.5", "2", "3", "5", "7")
_DECADE = len(_RUNGS)
_FIRST_DECADES, _WIDENING_DECADES, _MOST_DECADES = 2, 2, 12  # to each side of the suggested step size
# The step sizes that it tries if it need not widen: the decades, then 4 rungs around the best, and then 2 more.
USUAL_COUNT = (2 * _FIRST_DECADES + 1) + 4 + 2


def step_size_at(rung: int) -> float:
    """Return the step size at index `rung` of the ladder …, 0.7, 1, 1.5, 2, 3, 5, 7, 10, …, where 1 has index 0."""
    decade, place = divmod(rung, _DECADE)
    return float(f"{_RUNGS[place]}e{decade}")


def rung_of(step_size: float) -> int:
    """Return the index of the value nearest to `step_size`, on a log scale, in the ladder 1, 1.5, 2, 3, 5, 7, 10, …."""
    near = round(_DECADE * math.log10(step_size))
    return min(range(near - 1, near + 2), key=lambda rung: abs(math.log(step_size_at(rung) / step_size)))


def first_rungs(suggested: float) -> list[int]:
    """Return the step sizes to try first, as indices for `step_size_at`: the five powers of ten around `suggested`.

    The nearest comes first.
    """
    middle = _DECADE * round(math.log10(suggested))
    return [middle + _DECADE * shift for shift in sorted(range(-_FIRST_DECADES, _FIRST_DECADES + 1), key=abs)]


def next_rungs(tried: Collection[int], best: int, start: int) -> list[int]:
    """Return the step sizes to try next, as indices for `step_size_at`, or [] once both neighbours of `best` are tried.

    `start` is the first rung that was tried, from which the search keeps within `_MOST_DECADES`.
    """
    further = [best + side * _DECADE * n for side in (-1, 1) for n in range(1, _WIDENING_DECADES + 1)]
    beyond = [rung for rung in further if not min(tried) <= rung <= max(tried)]
    if best in (min(tried), max(tried)) and abs(best - start) < _MOST_DECADES * _DECADE:
        return beyond
    found = []
    for side in (-1, 1):
        gap = min((abs(rung - best) for rung in tried if side * (rung - best) > 0), default=0)
        # First 1, 2 and 5, and then the rungs between.
        distances = range(2, gap, 2) if gap > 2 else range(1, gap)
        found += [best + side * distance for distance in distances]
    return found


def with_step_size(setting: Setting, step_size: float) -> Setting:
    """Return the setting with another step size, and nothing else changed."""
    *others, rule = setting.parts
    changed = Part(rule.template, rule.values | {"step_size": step_size}, masks=rule.masks)
    return replace(setting, step_size=step_size, parts=(*others, changed))
