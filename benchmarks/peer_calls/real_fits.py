"""tick's models on real data. A fit is its baselines (d, cells), weights (U, d, d) and decays (U,)."""

import numpy as np

_RIDGES = {"no penalty": 0.0, "default penalty": 1e-3}
_ADDED_PER_ROUND = 40


def adm4(realisations, ends, decay):
    """The likelihood by EM, under the default penalty."""
    from tick.hawkes import HawkesADM4

    d = len(realisations[0])
    rates = np.sum([[len(times) for times in run] for run in realisations], axis=0) / sum(ends)
    learner = HawkesADM4(decay, max_iter=10, em_max_iter=5, n_threads=2)
    # Its own start is random and far too high, which costs it most of its iterations.
    start = 0.3 * np.eye(d) + 0.2 * (rates / rates.sum())[:, None]
    learner.fit(realisations, np.array(ends), baseline_start=rates / 2, adjacency_start=start)
    return {"default penalty": (learner.baseline[:, None], learner.adjacency[None], [decay])}


def sum_exp_kern(realisations, decays):
    """The learner itself. It stops short of the optimum, which sometimes predicts better."""
    from tick.hawkes import HawkesSumExpKern

    learner = HawkesSumExpKern(np.array(decays), max_iter=2000, tol=1e-9)
    learner.fit(realisations)
    return {"default penalty": (learner.baseline[:, None], learner.adjacency.transpose(2, 0, 1), decays)}


def least_squares(realisations, ends, decays, n_baselines=1, period=None):
    """The optimum of `HawkesSumExpKern`'s loss, with its default penalty and with none.

    The pass over the events is cheap, but each of its solver's thousands of steps costs streams³ × decays².
    The loss is quadratic, so a few of its gradients give all of it, and it is minimised here.
    """
    from tick.hawkes import ModelHawkesSumExpKernLeastSq

    model = ModelHawkesSumExpKernLeastSq(np.array(decays), n_baselines, period, n_threads=2)
    model.fit(realisations, np.array(ends))
    d, fits = model.n_nodes, {}
    hessian, slopes = _quadratic(model, n_baselines)
    for name, ridge in _RIDGES.items():
        rows = _nonnegative_minima(hessian + ridge * np.eye(len(hessian)), slopes)
        fits[name] = rows[:, :n_baselines], rows[:, n_baselines:].reshape(d, d, -1).transpose(2, 0, 1), decays
    return fits


def _quadratic(model, n_baselines):
    """The Hessian, which all target streams share, and each target's gradient at zero."""
    d = model.n_nodes
    size = model.n_coeffs // d

    def gradient(rows):
        flat = model.grad(np.concatenate([rows[:, :n_baselines].ravel(), rows[:, n_baselines:].ravel()]))
        return np.hstack([part.reshape(d, -1) for part in np.split(flat, [d * n_baselines])])

    slopes = gradient(np.zeros((d, size)))
    # Each target probes another column. A long step keeps the slopes' rounding out of the difference.
    columns = [(gradient(1e6 * np.eye(d, size, first)) - slopes) / 1e6 for first in range(0, size, d)]
    hessian = np.vstack(columns)[:size]
    return (hessian + hessian.T) / 2, slopes


def _nonnegative_minima(hessian, slopes):
    """For each row of slopes, the x ≥ 0 that minimises x·hessian·x / 2 + slope·x, by working sets."""
    from scipy.optimize import Bounds, minimize

    diagonal = hessian.diagonal()
    scale = np.where(diagonal > 0, diagonal, np.inf) ** -0.5
    hessian, rows = hessian * np.outer(scale, scale), np.zeros(slopes.shape)
    for x, slope in zip(rows, slopes * scale, strict=True):
        if not (size := -slope.min()) > 0:
            continue
        slope, used = slope / size, np.zeros(len(x), bool)
        while True:
            pull = np.where(used, 0, slope + x[used] @ hessian[used])
            added = np.argsort(pull)[: max(_ADDED_PER_ROUND, used.sum())]
            if pull[added[0]] > -1e-6:
                break
            used[added[pull[added] < 0]] = True
            block, linear = hessian[np.ix_(used, used)], slope[used]

            def loss(z, block=block, linear=linear):
                gradient = block @ z + linear
                return z @ (gradient + linear) / 2, gradient

            options = {"ftol": 1e-13, "gtol": 1e-7}
            x[used] = minimize(loss, x[used], jac=True, bounds=Bounds(0, np.inf), options=options).x
        x *= size * scale
    return rows
