"""exp and log of many numbers, without a call for each. NumPy vectorises its own only with AVX-512."""

import math

import numpy as np

from hawkes.kernels.jit import inline, kernel, vector_kernel

#: Decay factors stop at exp(−300), because arithmetic is slow near underflow.
_LEAST_EXPONENT = -300.0
_LOG_2 = math.log(2)
_EXP_SERIES = tuple(1 / math.factorial(power) for power in range(12, -1, -1))
# A whole number added to 2⁵² lies in the sum's lowest bits. AVX2 cannot convert 64-bit integers otherwise.
_SHIFTER = 2.0**52
_BIAS, _MANTISSA_BITS = 1023, 52
_LARGEST_PRODUCT = 1e300


@inline
def _decay_factor(exponent: float) -> float:
    """exp(exponent) as 2^n times a polynomial in the remainder. Its even and odd halves run side by side."""
    exponent = max(exponent, _LEAST_EXPONENT)
    halvings = np.rint(exponent * (1 / _LOG_2))
    rest = exponent - halvings * _LOG_2
    even, odd = _EXP_SERIES[0], 0.0
    for at in range(1, len(_EXP_SERIES), 2):
        odd, even = odd * (rest * rest) + _EXP_SERIES[at], even * (rest * rest) + _EXP_SERIES[at + 1]
    power = np.float64(halvings + (_SHIFTER + _BIAS)).view(np.int64) << _MANTISSA_BITS
    return (even + odd * rest) * np.int64(power).view(np.float64)


@vector_kernel
def fill_decay_factors(decay: float, gaps: np.ndarray, out: np.ndarray) -> None:
    """out = exp(−decay × gaps), for flat arrays."""
    for i in range(len(gaps)):
        out[i] = _decay_factor(-decay * gaps[i])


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
        fill_decay_factors(decays[u], gaps, decay_factors[u])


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
