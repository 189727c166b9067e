"""The inner loops of the pricing problem, compiled by Numba. market.py states the model, and calls them.

Importing this file loads Numba and the kernels, or compiles them. Numba's cache knows a kernel by the text of
this file, so none calls anything outside it. No kernel checks the shapes of its arrays.

How sales are drawn: a buyer is a uniform number, and picks the first product whose cumulative probability is above
it. Both are scaled to 2¹⁶ *levels*, and a scaled probability is a *threshold*. The buyer's level nearly always
decides. At a tie, 53 more bits are drawn, so no probability is rounded. Indices are often unsigned, which spares
Numba its check for negative ones.
"""

import math
from functools import cache
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import float64, int32, int64, uint64
from numba.core import cgutils
from numba.extending import intrinsic, register_jitable

from zobench.core.arrays import Array
from zobench.problems.pricing.compiling import compile_kernel

MOST_BUYERS = 2**15 - 1  # of one call of `draw_sales`, which counts in 16 bits

_LEVELS = 2**16
_SIGN_OFFSET = _LEVELS // 2  # a buyer's level is stored as a signed number, and is this much higher
_LANES = 32  # products that are compared at once
_SORTED_FROM = 5  # runs with the same buyers, from which sorting those pays
_BUCKET_BITS = 10  # the leading bits of a level, by which sorted buyers are looked up
_SHIFT = np.uint64(16 - _BUCKET_BITS)
_FOUR_ONES = np.uint64(0x0001_0001_0001_0001)  # four 16-bit numbers in a word
_LARGEST_LOGIT = 600.0  # exp overflows at 709, and is slow below −708
_LOG2_E, _ROUNDER = 1 / math.log(2), 1.5 * 2**52
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10  # k times the first is exact

# The parts of kernels. They take no time to load, as a kernel's cached code includes them.
_part = register_jitable(error_model="numpy")
_inlined_part = register_jitable(error_model="numpy", forceinline=True)


def _input(kind: Any, axes: int) -> Any:
    """Return Numba's type of a C-contiguous array that is only read."""
    return numba.types.Array(kind, axes, "C", readonly=True)


def _output(kind: Any, axes: int) -> Any:
    """Return Numba's type of a writable C-contiguous array."""
    return numba.types.Array(kind, axes, "C")


# The chances of the products


@register_jitable(error_model="numpy", fastmath={"contract"})
def _exponentiate(z: Array) -> None:
    """Set z ← eᶻ for a flat array of z < 709, to the last digit or two. Unlike the C library's, it vectorises."""
    for i in range(len(z)):
        shifted = z[i] * _LOG2_E + _ROUNDER  # its lowest bits now hold k, the nearest integer to z / ln 2
        k = shifted - _ROUNDER
        r = (z[i] - k * _LN2_HIGH) - k * _LN2_LOW
        r2 = r * r
        even = 1 / 2 + r2 * (
            1 / 24 + r2 * (1 / 720 + r2 * (1 / 40320 + r2 * (1 / 3628800 + r2 * (1 / 479001600))))
        )
        odd = 1 / 6 + r2 * (1 / 120 + r2 * (1 / 5040 + r2 * (1 / 362880 + r2 * (1 / 39916800))))
        power = np.int64((np.float64(shifted).view(np.int64) + 1023) << 52).view(np.float64)
        z[i] = 0.0 if z[i] < -708 else (1 + (r + r2 * (even + r * odd))) * power


@_part
def _fill_weights(x: Array, theta: Array, gamma: Array, a0: float, weights: Array, rest: Array) -> None:
    """Fill `weights` (R, K, n) with each product's logit weight at the prices x, and `rest` with that of no purchase.

    They are exp(γ(θ − x)) and a₀, both scaled down where exp would overflow.
    """
    for r in range(x.shape[0]):
        for k in range(x.shape[1]):
            is_large = False
            for i in range(x.shape[2]):
                logit = gamma[r, i] * (theta[r, i] - x[r, k, i])
                is_large |= logit > _LARGEST_LOGIT
                weights[r, k, i] = -_LARGEST_LOGIT if logit < -_LARGEST_LOGIT else logit
            rest[r, k] = a0
            if is_large:
                top = 0.0
                for i in range(x.shape[2]):
                    top = max(top, weights[r, k, i])
                for i in range(x.shape[2]):
                    weights[r, k, i] = max(weights[r, k, i] - top, -_LARGEST_LOGIT)
                rest[r, k] = a0 * math.exp(-min(top, _LARGEST_LOGIT))
    _exponentiate(weights.reshape(weights.size))


@compile_kernel(
    _input(float64, 3),
    _input(float64, 2),
    _input(float64, 2),
    float64,
    _output(float64, 3),
    _output(float64, 2),
)
def choice_weights(x: Array, theta: Array, gamma: Array, a0: float, weights: Array, rest: Array) -> None:
    """Fill `weights` (R, K, n) and `rest` (R, K) with the unnormalised chances of each product and of no purchase."""
    _fill_weights(x, theta, gamma, a0, weights, rest)


@_inlined_part
def _level(threshold: float) -> Any:
    """Return `threshold` (a cumulative probability times 2¹⁶) rounded down to an integer of at most 2¹⁶ − 1."""
    return np.int32(threshold if threshold < _LEVELS - 1 else _LEVELS - 1.0)


@_part
def _to_thresholds(weights: Array, rest: Array, cuts: Array) -> None:
    """Turn `weights` (R, K, n) in place into cumulative probabilities times 2¹⁶, and fill `cuts` with their floors.

    `rest` is overwritten.
    """
    for r in range(weights.shape[0]):
        for k in range(weights.shape[1]):
            total = 0.0
            for i in range(weights.shape[2]):
                total += weights[r, k, i]
                weights[r, k, i] = total
            rest[r, k] = _LEVELS / (total + rest[r, k])
    # In a loop of its own, as a vector cannot be loaded quickly from numbers that were just stored one by one.
    for r in range(weights.shape[0]):
        for k in range(weights.shape[1]):
            scale = rest[r, k]
            for i in range(weights.shape[2]):
                weights[r, k, i] *= scale
    thresholds, flat_cuts = weights.reshape(weights.size), cuts.reshape(cuts.size)
    for j in range(len(thresholds)):
        flat_cuts[j] = _level(thresholds[j])


# The buyers


@_inlined_part
def _random_word(key: np.uint64, position: int) -> np.uint64:
    """Return word `position` of the SplitMix64 sequence that starts at `key` (Steele, Lea and Flood, 2014)."""
    z = key + np.uint64(position + 1) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@_part
def _count_tied_below(threshold: float, key: np.uint64, levels: Array, buyers: int) -> int:
    """Return how many buyers whose 16-bit number ties with `threshold` fall below it once 53 more bits are drawn."""
    level, below = _level(threshold), 0
    used_words = len(levels) // 4
    for buyer in range(buyers):
        if levels[buyer] == level - _SIGN_OFFSET:
            below += (_random_word(key, used_words + buyer) >> np.uint64(11)) * 2.0**-53 < threshold - level
    return below


# Counting by comparing every buyer with every threshold


@intrinsic
def _count_below(context: Any, levels: Any, buyers: Any, table: Any) -> Any:
    """For each entry of table[0], count the `levels[:buyers]` below it into table[1], and the equal ones into table[2].

    It is SIMD by hand, because Numba widens 16-bit integers to 64 bits and so compares a quarter as many at once.
    Ties are counted because LLVM packs and unpacks a mere flag, which takes half as long again.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        """Generate the LLVM vector instructions that do the counting."""
        lanes, index = ir.VectorType(ir.IntType(16), _LANES), ir.IntType(32)
        values, rows = (
            context.make_array(signature.args[i])(context, builder, arguments[i]).data for i in (0, 2)
        )
        rows = builder.bitcast(rows, lanes.as_pointer())
        limits = builder.load(rows, align=2)
        below, tied = (cgutils.alloca_once_value(builder, lanes(None)) for _ in range(2))
        with cgutils.for_range(builder, arguments[1]) as loop:
            value = builder.insert_element(
                lanes(None), builder.load(builder.gep(values, [loop.index])), index(0)
            )
            value = builder.shuffle_vector(value, value, ir.VectorType(index, _LANES)(None))
            for op, total in (("<", below), ("==", tied)):
                holds = builder.sext(builder.icmp_signed(op, value, limits), lanes)  # −1 where it does
                builder.store(builder.sub(builder.load(total), holds), total)
        for row, total in ((1, below), (2, tied)):
            builder.store(builder.load(total), builder.gep(rows, [index(row)]), align=2)
        return context.get_dummy_value()

    return numba.void(levels, numba.int64, table), emit


@_inlined_part
def _sell_by_comparing(
    thresholds: Array, key: np.uint64, levels: Array, buyers: int, table: Array, sold: Array
) -> None:
    """Fill `sold` (n,) with the number of buyers whose random number lies between each threshold and the one before."""
    n, before = np.uint64(len(thresholds)), np.int64(0)
    for block in range((len(thresholds) + _LANES - 1) // _LANES):
        at = np.uint64(block * _LANES)
        lanes = min(np.uint64(_LANES), n - at)
        for lane in range(lanes):
            table[0, lane] = _level(thresholds[at + lane]) - _SIGN_OFFSET
        _count_below(levels, buyers, table)
        for lane in range(lanes):
            below = np.int64(table[1, lane])
            if table[2, lane]:
                below += _count_tied_below(thresholds[at + lane], key, levels, buyers)
            sold[at + lane], before = below - before, below


# Counting by looking each threshold up among sorted buyers


@_inlined_part
def _sort(levels: Array, buyers: int, first: Array, ordered: Array) -> None:
    """Sort the buyers' random numbers `levels` into `ordered`, and fill `first` with where each bucket of
    them starts.
    """
    for bucket in range(np.uint64(len(first))):
        first[bucket] = 0
    for buyer in range(np.uint64(buyers)):
        first[np.uint64(levels[buyer] + _SIGN_OFFSET) >> _SHIFT] += 1
        ordered[buyer] = _LEVELS  # an empty place
    ordered[buyers] = _LEVELS
    # One product gives the running sums of four buckets.
    fours, total = first.view(np.uint64), np.uint64(0)
    for i in range(np.uint64(len(fours))):
        sums = fours[i] * _FOUR_ONES
        fours[i] = sums - fours[i] + total * _FOUR_ONES
        total += sums >> np.uint64(48)
    for buyer in range(np.uint64(buyers)):
        level = levels[buyer] + _SIGN_OFFSET
        place = np.uint64(first[np.uint64(level) >> _SHIFT])
        while ordered[place] != _LEVELS:
            ordered[place], level = min(ordered[place], level), max(ordered[place], level)
            place += np.uint64(1)
        ordered[place] = level


@_inlined_part
def _sell_by_looking_up(
    thresholds: Array,
    cuts: Array,
    key: np.uint64,
    levels: Array,
    buyers: int,
    first: Array,
    ordered: Array,
    sold: Array,
) -> None:
    """Fill `sold` (n,) with each product's number of buyers, by looking its threshold up among the sorted buyers.

    It gives what `_sell_by_comparing` does, from the buyers that `_sort` has sorted.
    """
    before = np.int64(0)
    for i in range(np.uint64(len(thresholds))):
        level = cuts[i]
        place = np.uint64(first[np.uint64(level) >> _SHIFT])
        place += np.uint64(ordered[place] < level)
        below = np.int64(place)
        if ordered[place] <= level:
            while ordered[below] < level:
                below += 1
            if ordered[below] == level:
                below += _count_tied_below(thresholds[i], key, levels, buyers)
        sold[i], before = below - before, below


@register_jitable(error_model="numpy", _nrt=False)  # it makes many slices, and need not count references
def _sell(
    thresholds: Array,
    cuts: Array,
    buyers: int,
    keys: Array,
    sold: Array,
    words: Array,
    table: Array,
    first: Array,
    ordered: Array,
) -> None:
    """Draw buyers from the random `keys`, and fill `sold` (R, K, m, n) with the units they buy, for runs of one seed.

    `thresholds` (R, K, n) are the scaled cumulative probabilities, and `cuts` their levels.
    Such runs have the same buyers, who are drawn once. If the runs are many, the buyers are also sorted once.
    The last four arrays are work space.
    """
    levels, is_sorted = words.view(np.int16), len(keys) >= _SORTED_FROM
    for k in range(keys.shape[1]):
        for draw in range(keys.shape[2]):
            for r in range(len(keys)):
                key = keys[r, k, draw]
                if r == 0 or key != keys[r - 1, k, draw]:
                    for position in range(len(words)):
                        words[position] = _random_word(key, position)
                    if is_sorted:
                        _sort(levels, buyers, first, ordered)
                if is_sorted:
                    _sell_by_looking_up(
                        thresholds[r, k], cuts[r, k], key, levels, buyers, first, ordered, sold[r, k, draw]
                    )
                else:
                    _sell_by_comparing(thresholds[r, k], key, levels, buyers, table, sold[r, k, draw])


@compile_kernel(
    _input(float64, 3),
    _input(float64, 2),
    _input(float64, 2),
    float64,
    int64,
    _input(uint64, 3),
    _output(int32, 4),
)
def draw_sales(
    x: Array, theta: Array, gamma: Array, a0: float, buyers: int, keys: Array, sold: Array
) -> None:
    """Fill sold (R, K, m, n) with the units sold at the prices x (R, K, n): a draw for each random key (R, K, m).

    It finishes the neighbouring runs of one seed before the next, so that their numbers stay in the processor's cache.
    """
    weights, rest, cuts = np.empty(x.shape), np.empty(x.shape[:2]), np.empty(x.shape, np.uint16)
    words = np.empty((buyers + 3) // 4, np.uint64)  # four buyers' levels each
    table = np.empty((3, _LANES), np.int16)
    first, ordered = np.empty(2**_BUCKET_BITS, np.int16), np.empty(buyers + 1, np.int32)
    start = 0
    while start < len(keys):
        end = start + 1
        while end < len(keys) and keys[end, 0, 0] == keys[start, 0, 0]:
            end += 1
        own_weights, own_rest, own_cuts = weights[: end - start], rest[: end - start], cuts[: end - start]
        _fill_weights(x[start:end], theta[start:end], gamma[start:end], a0, own_weights, own_rest)
        _to_thresholds(own_weights, own_rest, own_cuts)
        _sell(own_weights, own_cuts, buyers, keys[start:end], sold[start:end], words, table, first, ordered)
        start = end


# The loss and its mean


@cache
def loss_kernel(dtype: np.dtype) -> Any:
    """Return the function that computes the pricing losses, compiled for draws of type `dtype`.

    A method's own model may give fractions of a unit.
    """
    types = _input(float64, 3), _input(numba.from_dtype(dtype), 4), _input(float64, 2), float64, float64
    return compile_kernel(*types, _output(float64, 3), fastmath={"reassoc"})(_losses)  # so the sum vectorises


def _losses(x: Array, counts: Array, w: Array, low: float, high: float, out: Array) -> None:
    """Fill `out` (R, K, m) with the production cost minus the revenue, for the units sold `counts` at the prices x.

    That is Σᵢ wᵢ·cost(ξᵢ) − xᵢξᵢ. A unit costs 2 up to `low` units, 1 up to `high`, and 3 beyond.
    """
    for r in range(counts.shape[0]):
        for k in range(counts.shape[1]):
            for draw in range(counts.shape[2]):
                total = 0.0
                for i in range(counts.shape[3]):
                    sold = np.float64(counts[r, k, draw, i])
                    cost = sold + (sold if sold < low else low) + 2 * (sold - high if sold > high else 0.0)
                    total += w[r, i] * cost - x[r, k, i] * sold
                out[r, k, draw] = total


@compile_kernel(_input(float64, 1), _input(float64, 1), _input(float64, 1), _output(float64, 1))
def binomial_means(p: Array, log_choose: Array, values: Array, out: Array) -> None:
    """Fill `out` (P,) with the mean of `values[k]` for a binomial count k, for each chance in `p`.

    There are len(log_choose) − 1 trials. `values` is 0 beyond its end.
    """
    trials = len(log_choose) - 1
    for j in range(len(p)):
        chance = min(max(p[j], 1e-300), 1 - 1e-16) if p[j] == p[j] else 0.5
        log_p, log_q = math.log(chance), math.log1p(-chance)
        mean = trials * chance
        reach = 10 * math.sqrt(mean * (1 - chance)) + 30  # the mass beyond is below 1e-19
        total = 0.0
        for k in range(max(0, int(mean - reach)), min(len(values), trials + 1, int(mean + reach))):
            total += values[k] * math.exp(log_choose[k] + k * log_p + (trials - k) * log_q)
        out[j] = total


@compile_kernel(_input(float64, 1), int64, _input(float64, 1), _output(float64, 1))
def binomial_polynomial(p: Array, trials: int, terms: Array, out: Array) -> None:
    """Fill out (P,) with Σₖ terms[k]·pᵏ(1 − p)^(trials − k), in loops that vectorise."""
    power = np.empty(len(p))
    for j in range(len(p)):
        out[j], power[j] = 0.0, 1.0
    for term in terms:
        for j in range(len(p)):
            out[j] = out[j] * (1 - p[j]) + term * power[j]
            power[j] *= p[j]
    for j in range(len(p)):
        power[j] = 1 - p[j]
    left = trials - len(terms) + 1
    while left:
        for j in range(len(p)):
            out[j] *= power[j] if left & 1 else 1.0
            power[j] *= power[j]
        left >>= 1
