"""Compiled inner loops of the pricing problem.

They stay in one file and call nothing outside it, because Numba's disk cache only notices changes to the
file that a function is in.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from zobench.core.arrays import Array

LANES = 32  # products compared at once
_LEVELS = 65536  # values of the 16 leading bits of a buyer's uniform number
_LOG2_E, _ROUNDER = 1 / math.log(2), 1.5 * 2**52
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10  # k times the first is exact


def _compiled(function: Callable[..., Any], **options: Any) -> Any:
    try:
        return numba.njit(cache=True, error_model="numpy", **options)(function)
    except RuntimeError:  # no writable folder for the cache: compile in every process
        return numba.njit(error_model="numpy", **options)(function)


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


def _count_below_plainly(leading: Array, buyers: int, table: Array) -> None:
    table[1:] = (
        (leading[:buyers, None] < table[0]).sum(axis=0),
        (leading[:buyers, None] == table[0]).sum(axis=0),
    )


if numba.config.DISABLE_JIT:  # an intrinsic exists only in compiled code
    _count_below = _count_below_plainly


@_compiled
def _word(key: np.uint64, position: int) -> np.uint64:
    """Word `position` of the SplitMix64 sequence that starts at `key` (Steele, Lea and Flood, 2014)."""
    z = key + np.uint64(position + 1) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@_compiled
def multinomial(weights: Array, rest: Array, buyers: int, keys: Array, counts: Array) -> None:
    """Fill counts (P, m, n) with draws from the weights (P, n) and (P,), one for each of the keys (P, m).

    A buyer is a uniform number, and picks the first product whose cumulative probability is above it. The
    leading 16 bits nearly always decide; at a tie 53 more are drawn, so no probability is rounded.
    """
    n = weights.shape[1]
    words = np.empty((buyers + 3) // 4, np.uint64)
    leading = words.view(np.int16)
    thresholds, levels = np.zeros(n + LANES), np.zeros(n + LANES, np.int16)
    table, below = np.zeros((3, LANES), np.int16), np.zeros(n + LANES + 1, np.int32)
    for point in range(len(weights)):
        total = 0.0
        for i in range(n):
            total += weights[point, i]
            thresholds[i] = total
        scale = _LEVELS / (total + rest[point])
        for i in range(n):
            thresholds[i] *= scale
            capped = thresholds[i] if thresholds[i] < _LEVELS - 1 else _LEVELS - 1.0
            levels[i] = np.int32(capped) - _LEVELS // 2
        for draw in range(keys.shape[1]):
            key = keys[point, draw]
            for position in range(len(words)):
                words[position] = _word(key, position)
            for block in range((n + LANES - 1) // LANES):
                start = np.uint64(block * LANES)  # unsigned indices spare Numba its check for negative ones
                for lane in range(np.uint64(LANES)):
                    table[0, lane] = levels[start + lane]
                _count_below(leading, buyers, table)
                any_tied = 0
                for lane in range(np.uint64(LANES)):
                    below[start + lane + np.uint64(1)] = table[1, lane]
                    any_tied |= table[2, lane]
                for i in range(block * LANES, min(n, (block + 1) * LANES) if any_tied else 0):
                    for buyer in range(buyers if table[2, i % LANES] else 0):
                        if leading[buyer] == levels[i]:
                            trailing = (_word(key, len(words) + buyer) >> np.uint64(11)) * 2.0**-53
                            below[i + 1] += trailing < thresholds[i] - (np.int32(levels[i]) + _LEVELS // 2)
            for i in range(n):
                counts[point, draw, i] = below[i + 1] - below[i]


@_compiled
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
def logits(x: Array, theta: Array, gamma: Array, out: Array, shift: Array) -> None:
    """out (R, K, n) = γ(θ − x) − shift, where shift (R, K) keeps exp(out) from overflowing."""
    for r in range(x.shape[0]):
        for k in range(x.shape[1]):
            large = False
            for i in range(x.shape[2]):
                out[r, k, i] = gamma[r, i] * (theta[r, i] - x[r, k, i])
                large |= out[r, k, i] > 600
            top = 0.0
            if large:
                for i in range(x.shape[2]):
                    top = max(top, out[r, k, i])
            # exp is slow where it underflows, and e⁻⁶⁰⁰ is as good as never.
            for i in range(x.shape[2]):
                out[r, k, i] = max(out[r, k, i] - top, -600.0)
            shift[r, k] = min(top, 600.0)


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
