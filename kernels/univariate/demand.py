"""What a series of demand has shown by each of some origins."""

import numpy as np

from hawkes.kernels.jit import kernel


@kernel
def summarise_pasts(
    values: np.ndarray, origins: np.ndarray, factors: np.ndarray, sums: np.ndarray, plain: np.ndarray
) -> None:
    """Summaries of values (s, T) before each of the ascending `origins` (o,). Time stands still at a NaN.

    sums[:, s, o, k] = Σ factors[k]^age × (1, [value > 0], value), with the newest value at age 0.
    plain[:, s, o] = Σ value², Σ log value over the sales, and the periods from the first sale on and after
    the last one.
    """
    running = np.empty((3, len(factors)))
    for s in range(len(values)):
        running[:] = 0.0
        squares = logs = age = elapsed = 0.0
        start = 0
        for o in range(len(origins)):
            for value in values[s, start : origins[o]]:
                if np.isnan(value):
                    continue
                sold = 1.0 if value > 0 else 0.0
                for k in range(len(factors)):
                    running[0, k] = factors[k] * running[0, k] + 1.0
                    running[1, k] = factors[k] * running[1, k] + sold
                    running[2, k] = factors[k] * running[2, k] + value
                if sold:
                    squares, logs, elapsed = squares + value * value, logs + np.log(value), 0.0
                elif age:
                    elapsed += 1
                if sold or age:
                    age += 1
            start = origins[o]
            for j in range(3):
                for k in range(len(factors)):
                    sums[j, s, o, k] = running[j, k]
            plain[0, s, o], plain[1, s, o], plain[2, s, o], plain[3, s, o] = squares, logs, age, elapsed
