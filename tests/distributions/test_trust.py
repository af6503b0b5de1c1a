import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

from tests.support import trust_twin as twin
from tests.support.trust_twin import ALPHA, OMEGA
from trustcore import InputError, TrUST

LOC, SCALE, TAU = np.array([1.0, -2, 30]), np.array([0.5, 2, 1e-3]), np.array([0.4, -0.6, 1.0, 0.2])
POINTS = np.array([[0.5, 0.8, 1.0], [1.5, -0.2, 0.3], [0.1, 1.2, 2.0]])


@pytest.mark.parametrize("nu", [5.0, np.inf])
@pytest.mark.parametrize("tau", [np.zeros(4), TAU])
def test_four_latents_against_scipy(nu, tau):
    dist, z = TrUST(OMEGA, ALPHA, nu, tau=tau), POINTS[0]
    delta, sigma = twin.latent_structure(OMEGA, ALPHA)
    for columns in ([0, 1, 2], [2, 0], [1]):
        expected = twin.logpdf(z[columns], OMEGA[np.ix_(columns, columns)], delta[:, columns], sigma, nu, tau)
        assert dist.marginal(columns).logpdf(z[columns]) == pytest.approx(expected, abs=1e-3)
    joint = np.block([[np.ones((1, 1)), -delta[:, :1].T], [-delta[:, :1], sigma]])
    expected = twin.t_cdf(np.append(0.3, tau), joint, nu) / twin.t_cdf(tau, sigma, nu)
    assert dist.marginal(0).cdf(0.3) == pytest.approx(expected, abs=1e-3)


def test_special_cases_are_scipys_distributions():
    scatter, y = OMEGA * np.outer(SCALE, SCALE), LOC + SCALE * POINTS
    assert_allclose(
        TrUST(OMEGA, [], 3.5, LOC, SCALE).logpdf(y), stats.multivariate_t.logpdf(y, LOC, scatter, 3.5)
    )
    assert_allclose(
        TrUST(OMEGA, [], np.inf, LOC, SCALE).logpdf(y), stats.multivariate_normal.logpdf(y, LOC, scatter)
    )
    margin, expected = TrUST([[1]], [[4]], np.inf, 2, 3).marginal(0), stats.skewnorm(4, 2, 3)
    z = np.array([-1.0, 1, 2, 4, 15])
    for method in ("logpdf", "pdf", "cdf", "sf"):
        assert_allclose(getattr(margin, method)(z), getattr(expected, method)(z), rtol=1e-7)


@pytest.mark.parametrize("q", range(5))
def test_a_margin_integrates_its_density(q):
    margin = TrUST(OMEGA, ALPHA[:, :q], 3.0, LOC, SCALE, TAU[:q]).marginal(1)
    below, above = (
        integrate.tanhsinh(margin.pdf, *ends, rtol=1e-9).integral for ends in ((-np.inf, -9), (-9, np.inf))
    )
    assert (below, above) == pytest.approx((margin.cdf(-9), margin.sf(-9)), rel=1e-6)


@pytest.mark.parametrize("nu", [2.5, np.inf])
@pytest.mark.parametrize("q", range(5))
def test_conditional_is_joint_over_marginal(q, nu):
    dist = TrUST(OMEGA, ALPHA[:, :q], nu, LOC, SCALE, TAU[:q])
    for y in LOC + SCALE * np.vstack([POINTS, [-6, 4, -9]]):
        one, two = dist.conditional({1: y[1]}), dist.conditional([2, 0], y[[2, 0]])
        assert one.logpdf(y[[0, 2]]) == pytest.approx(
            dist.logpdf(y) - dist.marginal(1).logpdf(y[1]), abs=1e-6
        )
        expected = dist.logpdf(y) - dist.marginal([2, 0]).logpdf(y[[2, 0]])
        assert two.logpdf(y[1]) == pytest.approx(expected, abs=1e-6)
        assert two.marginal(0).logpdf(y[1]) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("nu", [3.0, np.inf])
@pytest.mark.parametrize("q", range(5))
@pytest.mark.parametrize("extended", [False, True])
def test_draws_match_hidden_truncation(q, nu, extended):
    tau = TAU[:q] * extended
    expected = twin.rejection_sample(OMEGA, ALPHA[:, :q], nu, 8000 * 2**q, np.random.default_rng(1), tau)
    found = TrUST(OMEGA, ALPHA[:, :q], nu, LOC, SCALE, tau).rvs(10_000, rng=2)
    twin.assert_same_distribution((found - LOC) / SCALE, expected)


@pytest.mark.parametrize("representation", [1, 2, 3])
@pytest.mark.parametrize("name", ["dgp2", "q3"])
def test_the_papers_generative_representations(name, representation):
    (omega, alpha, nu), rng = twin.parameters(name), np.random.default_rng(3)
    delta, sigma = twin.latent_structure(omega, alpha)
    q, slope = len(sigma), np.linalg.solve(sigma, delta)
    gaussian, root_w = rng.multivariate_normal(np.zeros(q), sigma, 200_000), twin.scales(nu, 200_000, rng)
    latents = gaussian if representation == 3 else gaussian / root_w
    kept = (latents > 0).all(axis=1)
    latents, root_w = latents[kept], root_w[kept]
    noise = rng.multivariate_normal(np.zeros(len(omega)), omega - delta.T @ slope, len(latents))
    if representation == 1:
        form = (latents @ np.linalg.inv(sigma) * latents).sum(axis=1, keepdims=True)
        z = latents @ slope + np.sqrt((nu + form) / (nu + q)) * noise / twin.scales(nu + q, len(latents), rng)
    elif representation == 2:
        z = latents @ slope + noise / root_w
    else:
        z = (latents @ slope + noise) / root_w
    twin.assert_same_distribution(TrUST(omega, alpha, nu).rvs(20_000, rng=4), z)


@pytest.mark.parametrize("nu", [4.0, np.inf])
@pytest.mark.parametrize("value", [0.5, -12.0])
def test_conditional_draws_follow_the_conditional_density(nu, value):
    conditional = TrUST(OMEGA, ALPHA[:, :3], nu).conditional({0: value})
    draws = conditional.rvs(2000, rng=5)
    assert stats.kstest(draws[:, 1], conditional.marginal(1).cdf).pvalue > 1e-3


def test_draws_where_truncation_keeps_one_in_a_billion():
    margin = TrUST(OMEGA, ALPHA[:, :2], np.inf, tau=[-4, -4]).marginal(2)
    assert stats.kstest(margin.rvs(2000, rng=6), margin.cdf).pvalue > 1e-3
    assert margin.cdf(margin.ppf(0.01)) == pytest.approx(0.01)


def test_shapes_edges_and_seeds():
    dist = TrUST(OMEGA, ALPHA[:, :3], 5)
    margin = dist.marginal(0)
    assert isinstance(dist.logpdf(POINTS[0]), float) and isinstance(margin.ppf(0.3), float)
    assert dist.logpdf(np.zeros((4, 5, 3))).shape == margin.cdf(np.zeros((4, 5))).shape == (4, 5)
    assert dist.rvs((2, 5), rng=1).shape == (2, 5, 3) and dist.rvs(0).shape == (0, 3)
    assert dist.logpdf(np.empty((0, 3))).shape == margin.ppf([]).shape == (0,)
    assert dist.logpdf([np.inf, 0, 0]) == margin.logpdf(-np.inf) == -np.inf
    assert_array_equal(margin.cdf([-np.inf, np.inf]), [0, 1])
    assert_array_equal(margin.ppf([0, 1]), [-np.inf, np.inf])
    assert_array_equal(dist.rvs(50, rng=7), dist.rvs(50, rng=np.random.default_rng(7)))
    assert (dist.rvs(50, rng=7) != dist.rvs(50, rng=8)).all()


def test_many_quantiles_at_once():
    margin = TrUST(*twin.parameters("heavy_tails")).marginal(0)
    u = np.append(np.random.default_rng(0).random(2000), [1e-300, 1e-40])
    assert_allclose(margin.cdf(margin.ppf(u)), u, rtol=1e-7)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("omega", np.ones((3, 3))),
        ("omega", 2 * OMEGA),
        ("omega", np.triu(OMEGA)),
        ("omega", OMEGA[:2]),
        ("omega", OMEGA * np.nan),
        ("omega", "identity"),
        ("alpha", np.ones((2, 2))),
        ("alpha", np.ones((3, 5))),
        ("alpha", np.full((3, 2), np.inf)),
        ("alpha", np.full((3, 2), 1e9)),
        ("nu", 0),
        ("nu", -np.inf),
        ("nu", np.nan),
        ("nu", None),
        ("nu", [4, 5]),
        ("loc", [0, 1]),
        ("loc", np.nan),
        ("scale", [1, 0, 1]),
        ("scale", -1),
        ("tau", [1, 2, 3]),
        ("tau", [1, np.inf]),
    ],
)
def test_invalid_parameters_are_named(name, value):
    with pytest.raises(InputError, match=f"^{name}"):
        TrUST(**{"omega": OMEGA, "alpha": ALPHA[:, :2], "nu": 5, name: value})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda dist: dist.logpdf([0, 0]), "z must have 3"),
        (lambda dist: dist.logpdf([0, np.nan, 0]), "z must not hold NaN"),
        (lambda dist: dist.marginal(3), "columns"),
        (lambda dist: dist.marginal([0, 0]), "columns"),
        (lambda dist: dist.marginal(0.5), "columns"),
        (lambda dist: dist.marginal(0).ppf(1.5), "p must lie"),
        (lambda dist: dist.rvs(-1), "size"),
        (lambda dist: dist.conditional({0: 0, 1: 0, 2: 0}), "free"),
        (lambda dist: dist.conditional([0]), "values"),
        (lambda dist: dist.conditional({0: 1e200}), "too far"),
    ],
)
def test_invalid_arguments_are_named(call, message):
    with pytest.raises(InputError, match=message):
        call(TrUST(OMEGA, ALPHA[:, :2], 5))
