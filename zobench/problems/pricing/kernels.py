"""The inner loops of the pricing problem, which native.py compiles and calls.

They call nothing outside this file, as the cache knows them by its text. None allocates or raises.
"""

import math
from functools import partial
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from zobench.core.arrays import Array
from zobench.problems.pricing.sizes import BUCKET_BITS, LANES

_SORTED_FROM = 5  # runs with the same buyers, from which sorting those pays
_SHIFT = np.uint64(16 - BUCKET_BITS)
_LEVELS = 65536  # values of the 16 leading bits of a buyer's uniform number
_LOG2_E, _ROUNDER = 1 / math.log(2), 1.5 * 2**52
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10  # k times the first is exact


_compiled = partial(numba.njit, error_model="numpy")


@intrinsic
def _count_below(context: Any, leading: Any, buyers: Any, table: Any) -> Any:
    """For each of the LANES levels in table[0]: into table[1], how many of leading[:buyers] are below it,
    and into table[2], how many equal it.

    In SIMD by hand, because Numba widens 16-bit integers to 64 bits and so compares a quarter as many at once.
    Ties are counted because LLVM packs and unpacks a mere flag, which takes half as long again.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lanes, index = ir.VectorType(ir.IntType(16), LANES), ir.IntType(32)
        values, rows = (
            context.make_array(signature.args[i])(context, builder, arguments[i]).data for i in (0, 2)
        )
        rows = builder.bitcast(rows, lanes.as_pointer())
        levels = builder.load(rows, align=2)
        below, tied = (cgutils.alloca_once_value(builder, lanes(None)) for _ in range(2))
        with cgutils.for_range(builder, arguments[1]) as loop:
            value = builder.insert_element(
                lanes(None), builder.load(builder.gep(values, [loop.index])), index(0)
            )
            value = builder.shuffle_vector(value, value, ir.VectorType(index, LANES)(None))
            for op, total in (("<", below), ("==", tied)):
                holds = builder.sext(builder.icmp_signed(op, value, levels), lanes)  # −1 where it does
                builder.store(builder.sub(builder.load(total), holds), total)
        for row, total in ((1, below), (2, tied)):
            builder.store(builder.load(total), builder.gep(rows, [index(row)]), align=2)
        return context.get_dummy_value()

    return numba.void(leading, numba.int64, table), emit


@_compiled
def _word(key: np.uint64, position: int) -> np.uint64:
    """Word `position` of the SplitMix64 sequence that starts at `key` (Steele, Lea and Flood, 2014)."""
    z = key + np.uint64(position + 1) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@partial(_compiled, inline="always")
def _tied_below(threshold: float, key: np.uint64, words: Array, leading: Array, buyers: int) -> int:
    """Of the buyers whose 16 leading bits are the threshold's, those whom 53 more bits put below it."""
    level, below = _level(threshold), 0
    for buyer in range(buyers):
        if leading[buyer] == level - _LEVELS // 2:
            below += (_word(key, len(words) + buyer) >> np.uint64(11)) * 2.0**-53 < threshold - level
    return below


@_compiled
def _level(threshold: float) -> Any:
    return np.int32(threshold if threshold < _LEVELS - 1 else _LEVELS - 1.0)


@partial(_compiled, inline="always")
def _sort(leading: Array, buyers: int, first: Array, ordered: Array) -> None:
    """The buyers' levels into `ordered`, and into first[b] the number of those before bucket b."""
    for bucket in range(np.uint64(len(first))):
        first[bucket] = 0
    for buyer in range(np.uint64(buyers)):
        first[np.uint64(leading[buyer] + _LEVELS // 2) >> _SHIFT] += 1
        ordered[buyer] = _LEVELS
    ordered[buyers], total = _LEVELS, 0
    for bucket in range(np.uint64(len(first))):
        first[bucket], total = total, total + first[bucket]
    for buyer in range(np.uint64(buyers)):
        level = leading[buyer] + _LEVELS // 2
        place = np.uint64(first[np.uint64(level) >> _SHIFT])
        while ordered[place] != _LEVELS:
            ordered[place], level = min(ordered[place], level), max(ordered[place], level)
            place += np.uint64(1)
        ordered[place] = level


@_compiled
def thresholds(weights: Array, rest: Array) -> None:
    """From the weights (P, n) and (P,) of the choices to their cumulative probabilities, in levels."""
    for point in range(len(weights)):
        total = 0.0
        for i in range(weights.shape[1]):
            total += weights[point, i]
            weights[point, i] = total
        scale = _LEVELS / (total + rest[point])
        for i in range(weights.shape[1]):
            weights[point, i] *= scale


@_compiled
def multinomial(
    limits: Array,
    buyers: int,
    keys: Array,
    counts: Array,
    words: Array,
    leading: Array,
    table: Array,
    first: Array,
    ordered: Array,
) -> None:
    """Fill counts (R, K, m, n) from the thresholds (R, K, n), one draw for each of the keys (R, K, m).

    A buyer is a uniform number, and picks the first product whose cumulative probability is above it. The
    leading 16 bits nearly always decide; at a tie 53 more are drawn, so no probability is rounded. Runs with one
    seed have the same buyers, who are then sorted once and looked up. Both ways give the same counts.
    The other arrays are room to work in, and `leading` is `words` as 16-bit numbers.
    """
    runs, n = len(keys), np.uint64(limits.shape[2])
    start = 0
    while start < runs:
        end = start + 1
        while end < runs and keys[end, 0, 0] == keys[start, 0, 0]:
            end += 1
        for k in range(keys.shape[1]):
            for draw in range(keys.shape[2]):
                key, is_sorted = keys[start, k, draw], end - start >= _SORTED_FROM
                for r in range(start, end):
                    if r == start or keys[r, k, draw] != key:
                        key = keys[r, k, draw]
                        for position in range(len(words)):
                            words[position] = _word(key, position)
                        if is_sorted:
                            _sort(leading, buyers, first, ordered)
                    before = np.int64(0)
                    # Unsigned indices spare Numba its check for negative ones.
                    for i in range(n if is_sorted else np.uint64(0)):
                        level = _level(limits[r, k, i])
                        place = np.uint64(first[np.uint64(level) >> _SHIFT])
                        place += np.uint64(ordered[place] < level)
                        below = np.int64(place)
                        if ordered[place] <= level:
                            while ordered[below] < level:
                                below += 1
                            if ordered[below] == level:
                                below += _tied_below(limits[r, k, i], key, words, leading, buyers)
                        counts[r, k, draw, i], before = below - before, below
                    for block in range(0 if is_sorted else (limits.shape[2] + LANES - 1) // LANES):
                        at = np.uint64(block * LANES)
                        lanes = min(np.uint64(LANES), n - at)
                        for lane in range(lanes):
                            table[0, lane] = _level(limits[r, k, at + lane]) - _LEVELS // 2
                        _count_below(leading, buyers, table)
                        for lane in range(lanes):
                            below = np.int64(table[1, lane])
                            if table[2, lane]:
                                below += _tied_below(limits[r, k, at + lane], key, words, leading, buyers)
                            counts[r, k, draw, at + lane], before = below - before, below
        start = end


@partial(_compiled, fastmath={"contract"})
def exponentiate(z: Array) -> None:
    """z ← eᶻ for a flat array of z < 709, to the last digit or two. Unlike the C library's, it vectorises."""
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


@_compiled
def logits(x: Array, theta: Array, gamma: Array, a0: float, out: Array, rest: Array) -> None:
    """out (R, K, n) = γ(θ − x) and rest (R, K) = a₀, both lowered where exp(out) would overflow."""
    for r in range(x.shape[0]):
        for k in range(x.shape[1]):
            is_large = False
            for i in range(x.shape[2]):
                logit = gamma[r, i] * (theta[r, i] - x[r, k, i])
                is_large |= logit > 600
                out[r, k, i] = -600.0 if logit < -600 else logit  # as good as never, and exp is slow below
            rest[r, k], top = a0, 0.0
            if is_large:
                for i in range(x.shape[2]):
                    top = max(top, out[r, k, i])
                for i in range(x.shape[2]):
                    out[r, k, i] = max(out[r, k, i] - top, -600.0)
                rest[r, k] = a0 * math.exp(-min(top, 600.0))


@partial(_compiled, fastmath={"reassoc"})  # lets the sum vectorise
def losses(x: Array, counts: Array, w: Array, low: float, high: float, out: Array) -> None:
    """out (R, K, m) = Σᵢ wᵢ·cost(ξᵢ) − xᵢξᵢ. A unit costs 2 up to `low` units, 1 up to `high`, and 3 beyond."""
    for r in range(counts.shape[0]):
        for k in range(counts.shape[1]):
            for draw in range(counts.shape[2]):
                total = 0.0
                for i in range(counts.shape[3]):
                    sold = np.float64(counts[r, k, draw, i])
                    cost = sold + (sold if sold < low else low) + 2 * (sold - high if sold > high else 0.0)
                    total += w[r, i] * cost - x[r, k, i] * sold
                out[r, k, draw] = total


@_compiled
def binomial_means(p: Array, log_choose: Array, values: Array, out: Array) -> None:
    """out (P,) = E values[ξ] for ξ ~ Binomial(len(log_choose) − 1, p); values is 0 beyond its end."""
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


@_compiled
def binomial_polynomial(p: Array, trials: int, terms: Array, out: Array, power: Array) -> None:
    """out (P,) = Σₖ terms[k]·pᵏ(1 − p)^(trials − k), in loops that vectorise. `power` is room for P numbers."""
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
