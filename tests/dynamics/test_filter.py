"""The moving correlation, its likelihood and its sampler, against the equations written out with SciPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from tests.support.dynamics import PlainFilter, correlation_of, t_scores_of
from trustcore.dynamics.baseline import Baseline, shrunk_correlation
from trustcore.dynamics.likelihood import Likelihood
from trustcore.dynamics.memory import PRIOR_CENTRE, PRIOR_SD, PRODUCT_DECAYS, Memory
from trustcore.inference.dynamics import sample_dynamics
from trustcore.inference.threads import crew_of


def t_copula_scores(correlation, rows, nu=6.0, seed=0):
    values = stats.multivariate_t(shape=correlation, df=nu, seed=seed).rvs(rows)
    return special.logit(stats.t.cdf(values, nu))


def book(d, seed=0):
    rng = np.random.default_rng(seed)
    loadings = rng.normal(0.6, 0.5, (d, 2))
    parameters = PRIOR_CENTRE + PRIOR_SD * rng.normal(size=(3, len(PRIOR_SD)))
    return Baseline(6.0, correlation_of(loadings @ loadings.T + np.eye(d))), parameters


def test_stepping_in_any_pieces_follows_the_equations():
    baseline, parameters = book(4)
    scores = t_copula_scores(baseline.correlation, 60)
    scores[20] = [np.inf, -700.0, 3.0, 1e300]
    twin, expected = PlainFilter(baseline, parameters), []
    for row in scores:
        expected.append(twin.correlations())
        twin.see(np.tile(row, (3, 1)))
    memory = Memory.empty(baseline)
    assert_allclose(memory.path(scores).correlation(parameters[1]), np.array(expected)[:, 1], atol=1e-7)
    for piece in np.split(scores, [1, 2, 21, 21, 50]):
        memory = memory.step(piece)
    assert_allclose(memory.correlation(parameters), twin.correlations(), atol=1e-7)


@pytest.mark.parametrize(("d", "rows"), [(2, 140), (5, 70), (18, 65)])
def test_the_likelihood_is_scipys_t_with_each_row_left_out_of_the_long_run(d, rows):
    baseline, parameters = book(d)
    scores, nu = t_copula_scores(baseline.correlation, rows), baseline.nu
    twin, expected = PlainFilter(baseline, parameters, products=0.0), []
    t_scores, blocks = t_scores_of(scores, nu), np.arange(rows) * 8 // rows
    distances = (t_scores @ np.linalg.inv(baseline.correlation) * t_scores).sum(axis=1, keepdims=True)
    damped = t_scores * np.sqrt((nu + d) / (nu + distances))
    for age, (row, z) in enumerate(zip(scores, t_scores, strict=True)):
        long_run = shrunk_correlation(damped[blocks != blocks[age]])
        products = twin.products + PRODUCT_DECAYS[:, None, None] ** age * long_run
        correlations = PlainFilter(baseline, parameters, products, twin.signals).correlations(long_run)
        expected.append([stats.multivariate_t.logpdf(z, shape=shape, df=nu) for shape in correlations])
        twin.see(np.tile(row, (3, 1)))
    found, expected = Likelihood(baseline, scores).by_row(parameters), np.transpose(expected)
    assert_allclose(found[1:] - found[0], expected[1:] - expected[0], atol=1e-6)


def test_rows_of_a_constant_copula_favour_no_average():
    """An average starts from the long run. Were a row left in that start, the slow one would seem to foresee it."""
    scores = t_copula_scores(0.4 + 0.6 * np.eye(30), 400)
    parameters = np.zeros((4, len(PRIOR_SD)))
    parameters[:, :3] = np.vstack([np.zeros(3), 29 * np.eye(3)]) - 30
    still, *moving = Likelihood(Baseline.fit(scores, heavy=True), scores).by_row(parameters).sum(axis=1)
    assert max(moving) < still


def test_a_row_that_the_long_run_rests_on_is_unlikely_under_any_parameters():
    """Without that row, two near twins' correlation is all but singular."""
    values = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.999], [0.999, 1]], 150)
    values[140] = [5.5, -5.5]
    scores = special.logit(special.ndtr(values))
    parameters = np.zeros((20, len(PRIOR_SD)))
    parameters[:, :3] = np.linspace(0, -8, 20)[:, None]
    rows = Likelihood(Baseline.fit(scores, heavy=False), scores).by_row(parameters)
    assert np.isfinite(rows).all() and (rows.argmin(axis=1) == 140).all()


def test_the_baseline_finds_a_t_copula_and_scores_it_as_scipy_does():
    truth = book(4)[0]
    scores = t_copula_scores(truth.correlation, 4000)
    baseline = Baseline.fit(scores, heavy=True)
    assert baseline.nu in (5.5, 7.5)
    assert_allclose(baseline.correlation, truth.correlation, atol=0.05)
    z = t_scores_of(scores, 6.0)
    joint = stats.multivariate_t.logpdf(z, shape=truth.correlation, df=6)
    assert_allclose(truth.log_copula(scores), joint - stats.t.logpdf(z, 6).sum(axis=1), atol=1e-5)


def test_metropolis_agrees_with_weighted_draws_from_the_prior():
    calm, herding = (np.full((3, 3), rho) + (1 - rho) * np.eye(3) for rho in (0.1, 0.8))
    scores = np.vstack([t_copula_scores(shape, 48, seed=at) for at, shape in enumerate([calm, herding] * 2)])
    likelihood, rng = Likelihood(Baseline.fit(scores, heavy=True), scores), np.random.default_rng(1)
    with crew_of(1, None) as crew:
        draws, diagnostics = sample_dynamics(likelihood, 4, None, rng, crew)
    assert diagnostics.converged
    draws = (np.concatenate(draws) - PRIOR_CENTRE) / PRIOR_SD

    points = rng.standard_normal((30_000, len(PRIOR_SD)))
    weights = special.softmax(likelihood.by_row(PRIOR_CENTRE + PRIOR_SD * points).sum(axis=1))
    mean = weights @ points
    sd = np.sqrt(weights @ (points - mean) ** 2)
    error = np.sqrt(weights @ weights + 1 / diagnostics.min_ess)
    assert np.abs(mean).max() > 8 * error  # so that returning the prior would fail
    assert_allclose(draws.mean(axis=0) / sd, mean / sd, atol=4 * error)
    assert_allclose(draws.std(axis=0) / sd, 1, atol=4 * error)
