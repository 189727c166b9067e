"""Quasi-random candidates for tuning, in place of a whole grid."""

import math
from collections.abc import Callable, Iterator

from zobench.config.axes import Axis, Interval, cell_count, cells, intervals_of
from zobench.config.yaml_files import Config
from zobench.errors import InputError

_DIGITS = 3  # of a value from a range, so that it can be typed again
_MOST_DRAWS = 50  # for each candidate that is wanted; more would only repeat those found


def random_cells(
    axes: list[Axis], base: Config, wanted: int, is_whole: Callable[[str], bool]
) -> Iterator[Config]:
    """Yield quasi-random combinations of the axes' values, on top of `base`, many more than the `wanted` number.

    They spread evenly, by Halton's sequence, and the caller stops when it has enough of use.

    The sequence is not scrambled. So a command always gets the same candidates, and a larger `wanted` keeps those
    of a smaller one. `is_whole` says which keys take only whole numbers.
    """
    from scipy.stats import qmc

    axes = sorted(axes, key=lambda each: each.keys)  # their order in the YAML must not matter
    sequence = qmc.Halton(len(axes), scramble=False).fast_forward(1)  # its first point is a corner
    most = wanted if intervals_of(axes) else min(wanted, cell_count(axes))
    for _ in range(_MOST_DRAWS):
        for shares in sequence.random(most).tolist():
            drawn = [_axis_at(each, share, is_whole) for each, share in zip(axes, shares, strict=True)]
            yield next(cells(drawn, base))


def _axis_at(axis: Axis, share: float, is_whole: Callable[[str], bool]) -> Axis:
    """Return `axis` cut down to the one value that lies the fraction `share` of the way along it."""
    place, rest = divmod(share * len(axis.values), 1)
    pairs = zip(axis.keys, axis.values[int(place)], strict=True)
    row = [
        _number_at(key, value, rest, is_whole(key)) if isinstance(value, Interval) else value
        for key, value in pairs
    ]
    return Axis(axis.keys, [tuple(row)])


def _number_at(key: str, interval: Interval, share: float, is_whole: bool) -> float:
    """Return the number that lies the fraction `share` of the way along `interval`, rounded to a few digits."""
    is_whole = is_whole or interval.is_whole
    low, high = interval.low, interval.high
    if is_whole:
        low, high = math.ceil(low), math.floor(high) + 1
    if low >= high:
        raise InputError(f"the interval of {key} holds no whole number. Widen it.")
    value = low * (high / low) ** share if interval.is_log else low + share * (high - low)
    if is_whole:
        return min(int(value), high - 1)
    # A narrow range needs more digits.
    digits = _DIGITS + max(0, math.floor(math.log10(max(abs(low), abs(high)) / (high - low))))
    return min(max(float(f"{value:.{digits}g}"), low), high)
