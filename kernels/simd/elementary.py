"""exp and log of many numbers, without a call for each. NumPy vectorises its own only with AVX-512."""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from hawkes.kernels.jit import inline, intrinsic, kernel, vector_kernel

#: Decay factors stop at exp(−300), because arithmetic is slow near underflow.
_LEAST_EXPONENT = -300.0
_LOG_2 = math.log(2)
_EXP_SERIES = tuple(1 / math.factorial(power) for power in range(12, -1, -1))
# A whole number added to 2⁵² lies in the sum's lowest bits. AVX2 cannot convert 64-bit integers otherwise.
_SHIFTER = 2.0**52
_BIAS, _MANTISSA_BITS = 1023, 52
_LARGEST_PRODUCT = 1e300


@intrinsic
def fast_exp(typing: Any, exponent: Any) -> Any:
    """exp of a float64 or of a vector of them, as 2^n times a polynomial in the remainder."""
    count = getattr(exponent, "count", 0)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        x, words = values[0], ir.VectorType(ir.IntType(64), count) if count else ir.IntType(64)

        def constant(value: float, kind: Any = x.type) -> Any:
            return kind([value] * count if count else value)

        def fused(left: Any, right: Any, addend: Any) -> Any:
            return builder.fadd(builder.fmul(left, right, flags=["contract"]), addend, flags=["contract"])

        least, shifter = constant(_LEAST_EXPONENT), constant(_SHIFTER + _BIAS)
        x = builder.select(builder.fcmp_ordered(">", least, x), least, x)
        shifted = fused(x, constant(1 / _LOG_2), shifter)
        # An instruction with a flag of its own is not reordered, which would undo the rounding.
        rest = fused(builder.fsub(shifted, shifter, flags=["contract"]), constant(-_LOG_2), x)
        square = builder.fmul(rest, rest, flags=["contract"])
        halves = [constant(term) for term in _EXP_SERIES[:2]]  # the even and odd terms run side by side
        for at, term in enumerate(_EXP_SERIES[2:]):
            halves[at % 2] = fused(halves[at % 2], square, constant(term))
        power = builder.shl(builder.bitcast(shifted, words), constant(_MANTISSA_BITS, words))
        return builder.fmul(
            fused(halves[1], rest, halves[0]), builder.bitcast(power, x.type), flags=["contract"]
        )

    kind = exponent if count else types.float64
    return kind(kind), generate


@vector_kernel
def fill_decay_factors(decay: float, gaps: np.ndarray, out: np.ndarray) -> None:
    """out = exp(−decay × gaps), for flat arrays."""
    for i in range(len(gaps)):
        out[i] = fast_exp(-decay * gaps[i])


def decay_factors_of(decay: float, gaps: np.ndarray) -> np.ndarray:
    """exp(−decay × gaps), for gaps that are not negative."""
    out = np.empty(gaps.shape)
    fill_decay_factors(decay, gaps.reshape(-1), out.reshape(-1))
    return out


@vector_kernel
def fill_gaps_and_decay_factors(
    stamps: np.ndarray, edges: np.ndarray, decays: np.ndarray, gaps: np.ndarray, decay_factors: np.ndarray
) -> None:
    """gaps = diff([edges[0], *stamps, edges[1]]) and decay_factors[u] = exp(−decays[u] × gaps)."""
    n = len(stamps)
    for i in range(n - 1):
        gaps[i + 1] = stamps[i + 1] - stamps[i]
    gaps[n] = edges[1] - (stamps[n - 1] if n else edges[0])
    gaps[0] = (stamps[0] if n else edges[1]) - edges[0]
    for u in range(len(decays)):
        decay = decays[u]
        for i in range(n + 1):
            decay_factors[u, i] = fast_exp(-decay * gaps[i])


@inline
def _is_plain(product: float) -> bool:
    return (product > 1 / _LARGEST_PRODUCT) & (product < _LARGEST_PRODUCT)


@kernel
def sum_of_logs(values: np.ndarray) -> float:
    """Σ log(values). A logarithm is taken only when the running product nears the edge of its range."""
    total, product = 0.0, 1.0
    for value in values:
        if _is_plain(product * value):
            product *= value
        else:
            total, product = total + (np.log(product) + np.log(value)), 1.0
    return float(total + np.log(product))


@kernel
def add_logs(streams: np.ndarray, values: np.ndarray, sums: np.ndarray) -> None:
    """sums[k] += Σ log(values) over stream k's events, by running products likewise."""
    products = np.ones(len(sums))
    for i in range(len(streams)):
        k = np.uint32(streams[i])
        if _is_plain(products[k] * values[i]):
            products[k] *= values[i]
        else:
            sums[k] += np.log(products[k]) + np.log(values[i])
            products[k] = 1.0
    for stream in range(len(sums)):
        if products[stream] != 1:
            sums[stream] += np.log(products[stream])
