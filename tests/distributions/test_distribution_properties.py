"""What must hold for any parameters, tried on extreme ones."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose
from scipy import special

from trustcore import TrUST, TrUSTCopula
from trustcore.distributions import Mixture, ParameterDraws

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

TAILS = np.array([1e-10, 1e-5, 0.02, 0.5])
OPPOSED = np.array([[1.0, 0.5], [0.5, 1.0]]), np.array([[50.0, -50.0], [20.0, -20.0]])
FAINT = np.eye(2), np.array([[0.0, 0.0, 5e-8, -5.2], [-5.2, 5.2, -5.2, -5.2]])


@st.composite
def models(draw):
    dim, q = draw(st.integers(2, 4)), draw(st.integers(0, 4))
    root = draw(arrays(float, (dim, dim), elements=st.floats(-1, 1)))
    scatter = root @ root.T + 0.02 * np.eye(dim)
    omega = scatter / np.sqrt(np.outer(np.diag(scatter), np.diag(scatter)))
    alpha = draw(arrays(float, (dim, q), elements=st.floats(-50, 50)))
    if q >= 2 and draw(st.booleans()):
        alpha[:, 1] = -alpha[:, 0]
    return omega, alpha, draw(st.sampled_from([2.01, 200.0, np.inf]) | st.floats(2.01, 200))


def extremes(test):
    for nu in (2.01, 200.0, np.inf):
        test = example((*OPPOSED, nu))(example((*FAINT, nu))(test))
    return settings(max_examples=60)(given(models())(test))


def corners(dim):
    return np.random.default_rng(0).choice(np.append(TAILS, 1 - TAILS), (6, dim))


def test_the_opposed_example_is_as_extreme_as_intended():
    assert TrUST(*OPPOSED, 5).sigma[0, 1] < -0.999


@extremes
def test_margins_are_monotone_and_invert(model):
    margin = TrUST(*model).marginal(0)
    assert_allclose(margin.cdf(margin.ppf(TAILS)), TAILS, rtol=1e-6)
    assert_allclose(margin.sf(margin.isf(TAILS)), TAILS, rtol=1e-6)
    z = np.sinh(np.linspace(-5, 5, 41))
    assert np.isfinite(margin.logpdf(z)).all()
    assert (np.diff(margin.cdf(z)) >= 0).all() and (np.diff(margin.sf(z)) <= 0).all()


@extremes
def test_densities_are_finite_and_ignore_the_order_of_latents_and_assets(model):
    omega, alpha, nu = model
    assets, latents, u = (
        np.roll(np.arange(len(omega)), 1),
        np.roll(np.arange(alpha.shape[1]), 1),
        corners(len(omega)),
    )
    reordered = omega[np.ix_(assets, assets)], alpha[np.ix_(assets, latents)], nu
    for family, points in ((TrUST, special.logit(u)), (TrUSTCopula, u)):
        values = family(*model).logpdf(points)
        assert np.isfinite(values).all()
        assert_allclose(family(*reordered).logpdf(points[:, assets]), values, atol=1e-6, rtol=1e-6)


@extremes
def test_the_serving_tables_agree_with_the_exact_copula(model):
    mixture, copula = Mixture([ParameterDraws.single(*model)], [1]), TrUSTCopula(*model)
    scores = mixture.condition({}, {}).sample(6, np.random.default_rng(0))[0]
    u = special.expit(scores)
    assert_allclose(mixture.logpdf(scores) - np.log(u * (1 - u)).sum(axis=1), copula.logpdf(u), atol=2e-3)
    assert np.isfinite(mixture.logpdf(special.logit(corners(mixture.dim)) * 30)).all()


@extremes
def test_a_rare_bound_has_its_probability_and_can_be_simulated(model):
    conditional = Mixture([ParameterDraws.single(*model)], [1]).condition(
        {}, {0: (-np.inf, special.logit(1e-5))}
    )
    assert conditional.log_likelihood[0] == pytest.approx(np.log(1e-5), abs=0.02)
    scores = conditional.sample(400, np.random.default_rng(0))[0]
    assert np.isfinite(scores).all()
    assert special.expit(scores[:, 0]).mean() / 1e-5 == pytest.approx(0.5, abs=0.07)
