"""Compiled inner loops of the pricing problem.

They stay in one file and call nothing outside it, because Numba's disk cache only notices changes to the
file that a function is in.
"""

import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from zobench.core.arrays import Array

LANES = 128  # buyers compared at once
_LEVELS = 65536  # values of the 16 leading bits of a buyer's uniform number


def _compiled(function: Callable[..., Any]) -> Any:
    try:
        return numba.njit(cache=True, error_model="numpy")(function)
    except RuntimeError:  # no writable folder for the cache: compile in every process
        return numba.njit(error_model="numpy")(function)


@intrinsic
def _compare(context: Any, leading: Any, start: Any, level: Any) -> Any:
    """(How many of leading[start : start + LANES] are below level, whether one equals it), in SIMD.

    Numba widens 16-bit integers to 64 bits, so a plain loop compares a quarter as many at once.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lanes, mask, index = ir.VectorType(ir.IntType(16), LANES), ir.IntType(LANES), ir.IntType(32)
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), lanes.as_pointer())
        values = builder.load(address, align=2)
        first = builder.insert_element(lanes(None), builder.trunc(arguments[2], lanes.element), index(0))
        levels = builder.shuffle_vector(first, first, ir.VectorType(index, LANES)(None))
        below = builder.bitcast(builder.icmp_unsigned("<", values, levels), mask)
        equal = builder.bitcast(builder.icmp_unsigned("==", values, levels), mask)
        count = builder.trunc(builder.ctpop(below), ir.IntType(64))
        tied = builder.icmp_unsigned("!=", equal, mask(0))
        return context.make_tuple(builder, signature.return_type, [count, tied])

    return numba.types.Tuple([numba.int64, numba.boolean])(leading, numba.int64, numba.int64), emit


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
    padded = (buyers + LANES - 1) // LANES * LANES
    words = np.empty(padded // 4, np.uint64)
    leading = words.view(np.uint16)
    cumulative = np.empty(n)
    for point in range(len(weights)):
        total = 0.0
        for i in range(n):
            total += weights[point, i]
            cumulative[i] = total
        scale = _LEVELS / (total + rest[point])
        for draw in range(keys.shape[1]):
            key = keys[point, draw]
            for position in range(len(words)):
                words[position] = _word(key, position)
            for buyer in range(buyers, padded):
                leading[buyer] = _LEVELS - 1  # never below a level
            previous = 0
            for i in range(n):
                threshold = cumulative[i] * scale
                level = int(threshold) if threshold < _LEVELS - 1 else _LEVELS - 1
                below, tied = _compare(leading, 0, level)
                for start in range(LANES, padded, LANES):
                    more, also_tied = _compare(leading, start, level)
                    below, tied = below + more, tied | also_tied
                if tied:
                    for buyer in range(buyers):
                        if leading[buyer] == level:
                            trailing = (_word(key, padded + buyer) >> np.uint64(11)) * 2.0**-53
                            below += trailing < threshold - level
                counts[point, draw, i] = below - previous
                previous = below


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


@_compiled
def losses(x: Array, counts: Array, w: Array, cost: Array, out: Array) -> None:
    """out (R, K, m) = Σᵢ wᵢ·cost[ξᵢ] − xᵢξᵢ."""
    for r in range(counts.shape[0]):
        for k in range(counts.shape[1]):
            for draw in range(counts.shape[2]):
                total = 0.0
                for i in range(counts.shape[3]):
                    sold = counts[r, k, draw, i]
                    total += w[r, i] * cost[np.uint32(sold)] - x[r, k, i] * sold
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
