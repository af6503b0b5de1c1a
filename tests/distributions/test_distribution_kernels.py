"""Each compiled kernel against a plain twin."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from tests.support import trust_twin as twin
from trustcore import TrUST
from trustcore.distributions import ParameterDraws, points
from trustcore.distributions.probability import EXACT, SERVING, RepeatedCdf, legendre_rule, log_t_cdf
from trustcore.distributions.tables import MarginTables
from trustcore.kernels.concordance import mean_concordance
from trustcore.kernels.elliptical import assemble
from trustcore.kernels.faces import NORMAL_NU
from trustcore.kernels.returns import to_losses


def one_factor(loadings):
    return (np.outer(loadings, loadings) + np.diag(1 - loadings**2))[None]


@pytest.mark.parametrize("nu", [2.01, 30.0, np.inf])
@pytest.mark.parametrize("dim", range(1, 7))
def test_distribution_function_from_centre_to_far_tail(dim, nu):
    rng = np.random.default_rng(dim)
    loadings = rng.uniform(-0.9, 0.9, dim)
    limits = rng.normal(size=(4, dim)) * np.array([[1], [3], [12], [0]])
    limits[2, 0] = -25
    limits = np.vstack([limits, np.append(-9, np.zeros(dim - 1))])
    expected = [twin.one_factor_log_cdf(row, loadings, nu) for row in limits]
    found = log_t_cdf(limits[None], one_factor(loadings), np.array([min(nu, NORMAL_NU)]))[0]
    assert_allclose(found, expected, atol=2e-8, rtol=1e-9)


@pytest.mark.parametrize("nu", [3.0, 7.0, 10.0, 20.0, 200.0, np.inf])
@pytest.mark.parametrize("tolerance", [EXACT, SERVING])
def test_uncorrelated_rule(nu, tolerance):
    limits = np.array([[0.3, -1, 2, 0], [-40, 5, -2, 60], [8, 9, 30, 3], [-0.5, -0.5, -3, -1]])
    expected = [twin.one_factor_log_cdf(row, np.zeros(4), nu) for row in limits]
    cdf = RepeatedCdf(np.eye(4)[None], np.array([min(nu, NORMAL_NU)]), tolerance)
    assert_allclose(cdf(limits[None], slice(None))[0], expected, atol=tolerance, rtol=0)


@pytest.mark.parametrize("correlation", [-0.9999, -0.99, -0.85, -0.5, -0.3, 0.3, 0.7, 0.95])
def test_quick_pair_rule_meets_its_tolerance(correlation):
    rng = np.random.default_rng(0)
    nu, matrix = np.array([6.0, 15.0, 200.0]), np.tile([[1, correlation], [correlation, 1]], (3, 1, 1))
    limits = rng.normal(size=(3, 300, 2)) * rng.choice([0.3, 1, 3, 10], (3, 300, 2))
    found = RepeatedCdf(matrix, nu, SERVING)(limits, slice(None))
    assert_allclose(found, log_t_cdf(limits, matrix, nu), atol=SERVING, rtol=0)


@pytest.mark.parametrize("nu", [2.01, 9.0, 200.0, np.inf])
@pytest.mark.parametrize("q", range(5))
def test_tables_follow_the_exact_margin_out_to_700(q, nu):
    tables = MarginTables(ParameterDraws.single(twin.OMEGA, twin.ALPHA[:, :q], nu).standardised())
    margin, column = TrUST(twin.OMEGA, twin.ALPHA[:, :q], nu).marginal(1), np.array([1])
    scores = np.array([0.0, 0.4, 2, 5, 11, 23, 60, 200, 550, 700])
    scores = np.append(scores, -scores)
    z, log_slope = (part.ravel() for part in tables.quantiles(scores[:, None], np.array([0]), column))
    assert (np.abs(margin.logcdf(z) - margin.logsf(z) - scores) < 5e-5 * (1 + np.abs(scores))).all()
    log_density = special.log_expit(scores) + special.log_expit(-scores) - log_slope
    assert (np.abs(log_density - margin.logpdf(z)) < 1e-4 * (1 + np.abs(scores))).all()
    assert_allclose(
        tables.scores(z[:, None], np.zeros(len(z), dtype=int), column)[:, 0], scores, atol=2e-5, rtol=2e-5
    )


def test_symmetric_tables_are_students_t():
    tables = MarginTables(ParameterDraws.single(np.eye(1), [], 4.5).standardised())
    z = np.sinh(np.linspace(-20, 20, 201))
    found = tables.scores(z[:, None], np.zeros(len(z), dtype=int), np.array([0]))[:, 0]
    assert_allclose(found, stats.t.logcdf(z, 4.5) - stats.t.logsf(z, 4.5), atol=1e-6, rtol=1e-6)


def test_concordance():
    rng = np.random.default_rng(0)
    means, weights = rng.normal(size=(1, 2, 9)), rng.dirichlet(np.ones(9))
    for correlation in (-0.9, 0.4):
        out = np.empty((1, 1))
        mean_concordance(
            means, weights[None], np.array([[0, 1]]), np.array([[correlation]]), legendre_rule(16), out
        )
        normal = stats.multivariate_normal(cov=[[1, correlation], [correlation, 1]])
        agree = normal.cdf(means[0].T) + normal.cdf(-means[0].T)
        assert out.item() == pytest.approx(weights @ (2 * agree - 1), abs=1e-7)


def test_assemble():
    rng = np.random.default_rng(0)
    location, matrix, draws = rng.normal(size=(4, 3)), rng.normal(size=(4, 3, 5)), rng.integers(4, size=20)
    held, noise, scales, out = (
        rng.normal(size=(20, 2)),
        rng.normal(size=(20, 3)),
        rng.random(20),
        np.empty((20, 3)),
    )
    assemble(location, matrix, draws, held, noise, scales, out)
    assert_allclose(
        out, location[draws] + np.matvec(matrix[draws], np.hstack([held, noise])) / scales[:, None]
    )


def test_point_sets_are_stratified_and_use_distinct_generators():
    cells = points.cells(128, 10, np.arange(2))
    assert (np.sort(cells, axis=1) == np.arange(128)[:, None]).all()
    assert np.abs(np.corrcoef(cells[0].T) - np.eye(10)).max() < 0.15


def test_scale_quantiles():
    nu = np.array([1.0, 2.01, 7.0, 300.0])
    expected = np.sqrt(stats.chi2.ppf(points.midpoints(512), nu[:, None]) / nu[:, None])
    assert_allclose(points.scale_quantiles(nu, 512), expected, rtol=1e-3)


def test_scores_by_column_are_those_by_row_from_centre_to_far_tail():
    tables = MarginTables(
        ParameterDraws.single(np.eye(3), np.array([[3.0], [-1.0], [0.0]]), 4.0).standardised()
    )
    sizes, columns = np.append(0.0, np.geomspace(1e-6, 1e30, 300)), np.array([0, 2])
    values = np.tile(np.append(sizes, -sizes), (2, 1))
    expected = tables.scores(values.T, np.zeros(values.shape[1], np.int64), columns)
    tables.score_columns(values, columns)
    assert_allclose(values.T, expected, rtol=1e-10, atol=1e-12)


def test_losses_from_log_returns():
    sizes = np.append(np.geomspace(1e-12, 1e3, 300), [0.0, np.inf, np.nan])
    values = np.append(sizes, -sizes)
    expected = -100 * np.expm1(np.minimum(values, 50.0))
    to_losses(values, 50.0, 100.0)
    assert_allclose(values, expected, rtol=1e-13)
