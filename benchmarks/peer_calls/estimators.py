"""The peers' full-rank fits. A fit is its baseline, its infectivity and its decay.

A route takes one array of times per stream, the end, the decay (None to learn it) and an effort.
"""

import warnings

import numpy as np
from measure import repeated

_TOLERANCES = [10.0**-power for power in range(3, 14)]
_FIRST_DECAY = 2.0


def race(route, lists, end, decay, optimum, slack):
    """Time a route at the least effort that brings its Φ within `slack` of the optimum."""
    warnings.simplefilter("ignore")
    fit, efforts = _ROUTES[route]
    for effort in efforts:
        if np.linalg.norm(fit(lists, end, decay, effort)[1] - optimum) <= slack:
            break
    return *repeated(lambda: fit(lists, end, decay, effort)), effort


def _start(lists, end):
    """Half of each rate from the baseline, and half from all streams alike."""
    rates = np.array([len(times) / end for times in lists])
    return rates / 2, np.outer(rates / rates.sum() / 2, np.ones(len(lists)))


def _flat(baseline, infectivity):
    return np.concatenate([baseline, infectivity.ravel()])


def tick_least_squares(lists, end, decay, tol):
    from tick.hawkes import HawkesSumExpKern

    learner = HawkesSumExpKern([decay], penalty="none", tol=tol, max_iter=20_000)
    learner._model_obj.n_threads = 2  # the learner does not pass this on to its model
    learner.fit(lists, start=_flat(*_start(lists, end)))
    return learner.baseline, learner.adjacency[..., 0], decay


def tick_adm4(lists, end, decay, n_iter, **settings):
    from tick.hawkes import HawkesADM4

    baseline, infectivity = _start(lists, end)
    learner = HawkesADM4(decay, n_threads=2, max_iter=n_iter, **settings)
    learner.fit(lists, float(end), baseline_start=baseline, adjacency_start=infectivity)
    return learner.baseline, learner.adjacency, decay


def _with_best_decay(fit_at, start):
    """One decay for all pairs, by a scalar search in which each fit starts from the one before."""
    from scipy.optimize import minimize_scalar

    fits = [(np.inf, *start, None)]

    def loss(log_decay):
        fits.append((*fit_at(np.exp(log_decay), *fits[-1][1:3]), np.exp(log_decay)))
        return fits[-1][0]

    minimize_scalar(loss, bounds=np.log([0.01, 100]), method="bounded", options={"xatol": 0.02})
    return min(fits, key=lambda fit: fit[0])[1:]


def _given_or_learned(fit_at, start, decay):
    return _with_best_decay(fit_at, start) if decay is None else (*fit_at(decay, *start)[1:], decay)


def tick_likelihood(lists, end, decay, tol):
    """tick's likelihood under SciPy's L-BFGS-B, which is far faster than its own solvers."""
    from scipy.optimize import minimize
    from tick.hawkes import ModelHawkesExpKernLogLik

    def fit_at(decay, *start):
        model, d = ModelHawkesExpKernLogLik(decay, n_threads=2).fit(lists, float(end)), len(lists)
        offset = d * end / model.n_jumps  # without it, the relative tolerance would loosen with the streams
        found = minimize(
            lambda x: model.loss(x) + offset,
            _flat(*start),
            jac=model.grad,
            method="L-BFGS-B",
            bounds=[(1e-10, None)] * (d + d * d),
            options={"ftol": tol, "gtol": 0},
        )
        return found.fun, found.x[:d], found.x[d:].reshape(d, d)

    return _given_or_learned(fit_at, _start(lists, end), decay)


def intensify_process(baseline, infectivity, decay):
    from intensify import ExponentialKernel, MultivariateHawkes

    kernels = [[ExponentialKernel(max(weight, 1e-8), decay) for weight in row] for row in infectivity]
    return MultivariateHawkes(len(baseline), np.squeeze(baseline), kernels)


def intensify_multivariate(lists, end, decay, tol):
    """Its own `fit_decay` learns a decay for each pair, which is a larger model and much slower."""
    from intensify import MLEInference

    def fit_at(decay, *start):
        process = intensify_process(*start, decay)
        found = MLEInference(tol=tol).fit(process, lists, end, fit_decay=False)
        weights = [[kernel.alpha for kernel in row] for row in process.kernel_matrix]
        return -found.log_likelihood, np.array(process.mu), np.array(weights)

    return _given_or_learned(fit_at, _start(lists, end), decay)


def intensify_univariate(lists, end, decay, tol):
    from intensify import ExponentialKernel, MLEInference, UnivariateHawkes

    process = UnivariateHawkes(len(lists[0]) / end / 2, ExponentialKernel(0.5, decay or _FIRST_DECAY))
    MLEInference(tol=tol).fit(process, lists[0], end, fit_decay=decay is None)
    return np.array([process.mu]), np.array([[process.kernel.alpha]]), process.kernel.beta


def hawkes_rs(lists, end, decay, effort):
    from hawkes import multivariate, univariate

    d = len(lists)
    found = (univariate.fit(lists[0], end) if d == 1 else multivariate.fit(lists, end)).parameters
    return np.reshape(found.baseline, d), np.reshape(found.excitation, (d, d)), found.decay


def hawkes_py_lib(lists, end, decay, effort):
    from HawkesPyLib.inference import ExpHawkesProcessInference

    found, start = ExpHawkesProcessInference(), np.array([len(lists[0]) / end / 2, 0.5, _FIRST_DECAY])
    found.estimate(lists[0], float(end), custom_param_vec0=True, param_vec0=start)
    return np.array([found.mu]), np.array([[found.eta]]), 1 / found.theta


_ROUTES = {
    "tick HawkesSumExpKern": (tick_least_squares, _TOLERANCES[2::2]),
    "tick HawkesADM4": (tick_adm4, [1, 2, 3, 5, 10, 20, 50]),
    "tick ModelHawkesExpKernLogLik": (tick_likelihood, _TOLERANCES),
    "intensify MultivariateHawkes": (intensify_multivariate, _TOLERANCES),
    "intensify UnivariateHawkes": (intensify_univariate, _TOLERANCES),
    "hawkes-rs fit": (hawkes_rs, [None]),
    "HawkesPyLib ExpHawkesProcessInference": (hawkes_py_lib, [None]),
}


def tick_log_likelihood(lists, end, baseline, infectivity, decay):
    """tick's loss is the mean over events, and is measured against a Poisson process of rate one."""
    from tick.hawkes import ModelHawkesExpKernLogLik

    model = ModelHawkesExpKernLogLik(decay)
    model.fit(lists, end)
    return -model.loss(_flat(baseline, infectivity)) * sum(map(len, lists)) - len(lists) * end
