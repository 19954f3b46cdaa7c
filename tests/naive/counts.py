"""The law of counts in bins, by direct sums and a full determinant."""

import numpy as np
from scipy import integrate, stats


def lag_share(decay, lag):
    """Of the offspring of an event at a uniform place in a bin of length 1, those `lag` bins later."""

    def share(place):
        return np.exp(-decay * max(lag - place, 0)) - np.exp(-decay * (lag + 1 - place))

    return integrate.quad(share, 0, 1)[0]


def log_probability(table, background, weights, decays, dispersion, gains):
    shares = np.array([[lag_share(decay, lag) for decay in decays] for lag in range(len(table))])
    by_lag, total = np.tensordot(shares, weights, 1), 0.0
    for t, counts in enumerate(table):
        means = background[t] + gains[t] * sum(by_lag[t - s] @ table[s] for s in range(t + 1))
        if (dispersion == 1).all():
            total += stats.poisson.logpmf(counts, means).sum()
        else:
            total += stats.nbinom.logpmf(counts, means / (dispersion - 1), 1 / dispersion).sum()
        total += np.log(np.linalg.det(np.eye(len(counts)) - np.diag(counts / means) @ by_lag[0] * gains[t]))
    return total
