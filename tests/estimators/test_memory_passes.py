"""Every pass of the exponential memory against its O(n²) formula, across the edges of chunks and shares."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import nnls
from scipy.sparse import csr_array

from hawkes.data.events import Events, record_of
from hawkes.estimators.full_rank import stored
from hawkes.estimators.full_rank.likelihood import Likelihood
from hawkes.estimators.full_rank.method import Penalty
from hawkes.estimators.full_rank.normal_equations import normal_equations
from hawkes.estimators.full_rank.objective import PenalisedLikelihood, SampledHessian
from hawkes.estimators.selection.ladder import Pooled
from hawkes.kernels.likelihood.quadratic import descend, meet_secants
from hawkes.models.inference.screening import pair_scores
from hawkes.models.likelihood.full_rank import derivatives
from hawkes.models.likelihood.layout import ParameterLayout
from hawkes.models.likelihood.memory import FitData
from tests.full_rank_samples import sparse_model, use_tiny_chunks
from tests.naive import exponential as naive

DECAYS = np.array([0.05, 2.0, 900.0])


@pytest.fixture(params=[(False, False, 3), (True, True, 3), (False, True, 9)], ids=str)
def case(request, monkeypatch):
    use_tiny_chunks(monkeypatch)
    datetimes, extras, d = request.param
    data = naive.awkward_setting(0, datetimes, extras, d=d)
    theta = np.random.default_rng(1).random((d, 1 + 3 * d)) + 0.01
    return data, theta, naive.design(data, DECAYS)


def sparse_version(theta):
    kept = (theta > 0.5) | (np.arange(theta.shape[1]) == 0)
    return ParameterLayout.of_keys(DECAYS, len(theta), np.flatnonzero(kept)), theta * kept, kept


def test_the_gradient_is_that_of_autodiff(case):
    import jax

    data, theta, design = case
    layout, sparse, kept = sparse_version(theta)
    with jax.enable_x64(True):
        gradient = jax.jit(jax.grad(lambda theta: naive.log_likelihood(theta, *design, xp=jax.numpy)))
        full_gradient, sparse_gradient = np.array(gradient(theta)), np.array(gradient(sparse))
    sums = derivatives(data, ParameterLayout.full(DECAYS, len(theta)), theta.ravel())
    np.testing.assert_allclose(sums.score - sums.integral, full_gradient.ravel(), rtol=1e-9)
    sums = derivatives(data, layout, sparse[kept])
    np.testing.assert_allclose(sums.score - sums.integral, sparse_gradient[kept], rtol=1e-9)


def test_the_expected_parents_add_up_to_the_events(case):
    data, theta, _ = case
    layout = ParameterLayout.full(DECAYS, len(theta))
    sums = derivatives(data, layout, theta.ravel())
    np.testing.assert_allclose(layout.row_sums(theta.ravel() * sums.score), data.record.counts)


@pytest.mark.parametrize("is_sparse", [False, True])
def test_the_hessian_gives_the_newton_step(case, is_sparse):
    data, theta, (streams, x, _) = case
    layout, theta, kept = (
        sparse_version(theta) if is_sparse else (ParameterLayout.full(DECAYS, len(theta)), theta, theta > 0)
    )
    ratios = x / (theta[streams] * x).sum(axis=1, keepdims=True)
    diagonal = (sums := derivatives(data, layout, theta[kept])).fisher_diagonal
    exact = [ratios[streams == k][:, row].T @ ratios[streams == k][:, row] for k, row in enumerate(kept)]
    np.testing.assert_allclose(diagonal, np.concatenate([matrix.diagonal() for matrix in exact]), atol=1e-12)
    hessian = SampledHessian(
        PenalisedLikelihood(data, layout, Penalty()), theta[kept], sums, diagonal > 1e-12
    )
    step, gradient, ones = np.zeros(len(layout)), 1.0 * hessian.chosen, np.ones(len(layout))
    hessian.quadratic_model(diagonal, ones, -np.inf * ones).maximise(step, gradient)
    for matrix, rows in zip(exact, np.split(np.arange(len(layout)), layout.starts[1:-1]), strict=True):
        expected = np.linalg.solve(matrix + np.eye(len(rows)), hessian.chosen[rows])
        np.testing.assert_allclose(step[rows], expected, atol=0.02)


@pytest.mark.parametrize("penalty", [Penalty(), Penalty(l1=2.0, background=0.5)], ids=["plain", "penalised"])
def test_a_stored_design_and_passes_reach_the_optimum_of_the_formula(case, penalty, monkeypatch):
    data, theta, design = case
    method = Likelihood(csr_array(theta[:, 1 : len(theta) + 1] > 0.3) if penalty.l1 else None, tol=1e-13)
    fits = [method.fit(data, DECAYS, penalty)]
    for limit in ("MOST_STORED", "MOST_REREAD"):  # by groups if there is a mask, and then by passes
        monkeypatch.setattr(stored, limit, 0)
        fits.append(method.fit(data, DECAYS, penalty))
    for fit in fits:
        np.testing.assert_allclose(fit.values, fits[0].values, atol=1e-6)
        assert fit.result.converged
        whole = ParameterLayout.full(DECAYS, len(theta)).adopt(fit.layout, fit.theta).reshape(theta.shape)
        prior = penalty.background * np.log(np.maximum(whole[:, 0] * data.exposure, 1e-9)).sum()
        value = naive.log_likelihood(whole, *design) - penalty.l1 * fit.theta @ fit.layout.between_streams
        assert fit.values.sum() == pytest.approx(value + prior, abs=1e-6)


@pytest.mark.parametrize("twins", [False, True])
def test_sweeps_over_wide_rows_reach_the_same_optimum_as_hessians(twins, monkeypatch):
    events = sparse_model(40).simulate(400, seed=0)
    if twins:
        events = Events(np.repeat(events.times, 2), (events.streams[:, None] // 2 * 2 + [0, 1]).ravel())
    data, decays, penalty = FitData(record_of(events)), np.array([5.0, 2.0]), Penalty(background=0.5 * twins)
    swept = Likelihood().fit(data, decays, penalty)
    monkeypatch.setattr(stored, "MOST_STORED", 0)
    passed = Likelihood(tol=1e-12).fit(data, decays, penalty)
    assert swept.result.converged
    np.testing.assert_allclose(swept.values, passed.values, atol=1e-6)


def test_sweeps_do_not_crawl_between_streams_that_are_nearly_twins():
    decays = np.array([5.0, 2.0, 0.3])
    for seed in range(4):
        drawn = sparse_model(30).simulate(150, seed=seed)
        times = (drawn.times[:, None] + [0, 1e-4]).ravel()
        events = Events(times, (drawn.streams[:, None] // 2 * 2 + [0, 1]).ravel())
        result = Likelihood().fit(FitData(record_of(events)), decays, Penalty()).result
        assert result.converged
        assert result.n_iter < 50


def test_the_normal_equations(case):
    data, theta, (streams, x, _) = case
    equations = normal_equations(data, DECAYS)
    for k in (0, 1):
        gram = naive.gram(data, DECAYS, k)
        np.testing.assert_allclose(equations.gram[1:, 1:], gram[1:, 1:], rtol=1e-8, atol=1e-9)
        np.testing.assert_allclose(equations.borders[k], gram[0], rtol=1e-9)
        np.testing.assert_allclose(equations.seen[k], x[streams == k].sum(axis=0), rtol=1e-9, atol=1e-12)
        loss = theta[k] @ gram @ theta[k] / 2 - equations.seen[k] @ theta[k]
        assert equations.values(theta)[k] == pytest.approx(-loss / equations.rates[k])


def test_the_evidence_for_each_pair(case):
    data, theta, (streams, x, integrals) = case
    layout, theta, kept = sparse_version(theta)
    ratios, d = x / (theta[streams] * x).sum(axis=1, keepdims=True), len(theta)
    score, diagonal = (np.eye(d)[streams].T @ ratios[:, 1:] ** power for power in (1, 2))
    expected = ((score - integrals[:, 1:]) / np.sqrt(diagonal + 1e-200)).reshape(d, 3, d).swapaxes(0, 1)
    evidence = list(pair_scores(data, layout, theta[kept]).evidence())
    np.testing.assert_allclose(np.maximum(evidence, 0), expected.clip(0), atol=1e-8)


@pytest.mark.parametrize("most_rows", [10_000, 50, 5])
def test_the_pooled_features(case, most_rows):
    data, theta, (streams, x, _) = case
    d = len(theta)
    pooled = Pooled.of(data, DECAYS, most_rows)
    memory, rates = x[:, 1:].reshape(-1, 3, d) / x[:, :1, None], pooled.rates
    own = memory[np.arange(len(streams)), :, streams]
    expected = np.vstack([own.T / rates[streams], (memory.sum(axis=2) - own).T / rates.sum()])
    counted = np.concatenate([np.arange(lo, hi) for lo, hi in data.record.rows])
    read = np.isin(counted, pooled.places)
    assert min(most_rows, len(counted)) / 3 < read.sum() == pooled.n_rows
    np.testing.assert_allclose(pooled.features, expected[:, read], rtol=1e-5, atol=1e-9)


@given(st.integers(0, 1000), st.lists(st.integers(0, 12), min_size=1, max_size=4))
def test_the_update_by_secants_is_that_of_bfgs(seed, sizes):
    rng, edges = np.random.default_rng(seed), np.append(0, np.cumsum(sizes))
    blocks = edges, rng.permutation(edges[-1]), np.append(0, np.cumsum(np.square(sizes)))
    matrices = [root @ root.T for root in (rng.normal(size=(size, size + 2)) for size in sizes)]
    triangles = np.concatenate([np.tril(matrix).ravel() for matrix in matrices])
    steps, changes = rng.normal(size=(2, edges[-1]))
    meet_secants(blocks, triangles, steps, changes)
    for k, matrix in enumerate(matrices):
        s, y = (vector[blocks[1][edges[k] : edges[k + 1]]] for vector in (steps, changes))
        if s @ y > 0:
            matrix = matrix + np.outer(y, y) / (s @ y) - np.outer(matrix @ s, matrix @ s) / (s @ matrix @ s)
        np.testing.assert_allclose(
            triangles[blocks[2][k] : blocks[2][k + 1]], np.tril(matrix).ravel(), rtol=1e-8, atol=1e-9
        )


@given(st.integers(0, 1000), st.integers(1, 30), st.floats(0, 100))
def test_the_bounded_solver_agrees_with_scipy(seed, size, collinearity):
    rng = np.random.default_rng(seed)
    design, target = rng.normal(size=(40, size)) + collinearity, rng.normal(size=40) + 1
    x = np.zeros(size)
    assert descend(design.T @ design, np.zeros(size), x, design.T @ target, 1e-15)
    np.testing.assert_allclose(x, nnls(design, target)[0], atol=1e-5)
