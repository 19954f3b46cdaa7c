"""FastPoint and RMTPP, written out event by event."""

from itertools import pairwise

import numpy as np
from scipy.special import expit, softmax

from hawkes.kernels.neural.fastpoint import FLOOR, QUIET, SPANS


def lstm(gates, c):
    i, f, g, o = np.split(gates, 4)
    c = expit(f) * c + expit(i) * np.tanh(g)
    return expit(o) * np.tanh(c), c


def levels(process, times, streams, start, stop):
    """The steps' edges and levels in one window of plain numbers."""
    driver, w = process.driver, process.rates.w
    edges = np.append(np.arange(start, stop, process.step), stop)
    h = c = np.zeros(len(driver.head) - 1)
    averages, rows = np.ones((len(SPANS), w.shape[1])), []
    for lo, hi in pairwise(edges):
        inputs = np.concatenate([np.log(averages.ravel() + QUIET) / 2, np.zeros(4), h, [1]])
        h, c = lstm(inputs @ driver.gates, c)
        gains = np.exp(np.append(h, 1) @ driver.head).reshape(-1, w.shape[1])
        level = gains[0] + (gains[1:] * averages).sum(axis=0)
        rows.append(FLOOR + level / (1 + level / driver.ceiling))
        count = sum(w[k] / w[k].sum() for k in streams[(lo <= times) & (times < hi)])
        averages = averages + (count / driver.usual - averages) / np.array(SPANS)[:, None]
    return edges, np.array(rows)


def log_likelihood(process, events):
    w, alpha, beta = process.rates
    total = 0.0
    for start, stop in events.windows:
        inside = (start <= events.times) & (events.times < stop)
        times, streams = events.times[inside], events.streams[inside]
        edges, rows = levels(process, times, streams, start, stop)
        total -= np.diff(edges) @ rows @ w.sum(axis=0)
        for t, k in zip(times, streams, strict=True):
            lags = t - times[(times < t) & (streams == k), None]
            own = (alpha[k] * beta[k] * np.exp(-beta[k] * lags)).sum()
            total += np.log(w[k] @ rows[edges.searchsorted(t, "right") - 1] + own)
            total -= alpha[k] @ (1 - np.exp(-beta[k] * (stop - t)))
    return total


def rmtpp_log_likelihood(arrays, unit, events):
    """`arrays` are those of the model file."""
    decay, hidden = np.exp(arrays["log_decay"][0]), arrays["embeddings"].shape[1]
    background = np.exp(arrays["log_background"]) if "log_background" in arrays else 0 * arrays["marks.bias"]
    total = -len(events) * np.log(unit)
    for start, stop in events.windows:
        h, c, basket, wait, last = np.zeros(hidden), np.zeros(hidden), [], 0.0, start
        for t in [*np.unique(events.times[(start <= events.times) & (events.times < stop)]), stop]:
            mean = arrays["embeddings"][basket].sum(axis=0) / max(len(basket), 1)
            inputs = np.append(mean, [np.log1p(len(basket)), np.log(wait + 1e-4) / 4])
            h, c = lstm(
                arrays["cell.weight_ih"] @ inputs + arrays["cell.weight_hh"] @ h + arrays["cell.bias"], c
            )
            pace = np.exp(arrays["pace.weight"] @ h + arrays["pace.bias"])[0]
            wait, last, basket = (t - last) / unit, t, events.streams[(events.times == t) & (t < stop)]
            marks = softmax(arrays["marks.weight"] @ h + arrays["marks.bias"])
            total += np.log(background + marks * pace * np.exp(-decay * wait))[basket].sum()
            total -= background.sum() * wait + pace * (1 - np.exp(-decay * wait)) / decay
    return total
