"""Rates and their integrals under any basis, by a sum over all pairs of events."""

import numpy as np


def _effects(model, shapes, streams, sizes):
    matrices = np.array([term.toarray() for term in model.terms])
    return np.einsum("jm,mkj,j->k", shapes, matrices[:, :, streams], sizes)


def rates(model, times, streams, sizes, at):
    before = times < at
    return model.baseline + _effects(
        model, model.basis.density(at - times[before]), streams[before], sizes[before]
    )


def integrals(model, times, streams, sizes, start, at):
    before = times < at
    born = _effects(model, model.basis.cdf(at - times[before]), streams[before], sizes[before])
    return model.baseline * (at - start) + born


def log_likelihood(model, times, streams, sizes, start, stop):
    logs = [np.log(rates(model, times, streams, sizes, t)[k]) for t, k in zip(times, streams, strict=True)]
    return sum(logs) - integrals(model, times, streams, sizes, start, stop).sum()
