"""Conditional scenarios against brute force."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, special, stats

from tests.support import trust_twin as twin
from tests.support.trust_twin import ALPHA, OMEGA, scattered_draws
from trustcore import InputError, TrUST, TrUSTCopula
from trustcore.distributions import Mixture, ParameterDraws

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@cache
def population(located):
    parts = [
        scattered_draws(q, 3, nu, seed=q, located=located) for q, nu in ((0, 4), (1, np.inf), (2, 6), (4, 5))
    ]
    mixture = Mixture(parts, [0.25, 0.25, 0.4, 0.1])
    return mixture, *mixture.condition({}, {}).sample(1_000_000, np.random.default_rng(0))


@pytest.mark.parametrize("located", [False, True])
@pytest.mark.parametrize(
    ("fixed", "bounds"),
    [
        ({}, {0: (-np.inf, -2.5)}),
        ({}, {2: (3, np.inf), 0: (-np.inf, 0.5)}),
        ({}, {0: (-1, 1), 1: (1.5, 2.5), 2: (1, np.inf)}),
        ({1: 2.0}, {}),
        ({2: 1.0}, {0: (1.5, np.inf), 1: (-np.inf, np.inf)}),
    ],
)
def test_scenarios_and_weights_match_filtering(located, fixed, bounds):
    mixture, scores, draws = population(located)
    slabs = bounds | {column: (value - 0.04, value + 0.04) for column, value in fixed.items()}
    kept = np.all([(scores[:, j] > low) & (scores[:, j] < high) for j, (low, high) in slabs.items()], axis=0)
    conditional = mixture.condition(fixed, bounds)
    found, found_draws = conditional.sample(10_000, np.random.default_rng(1))

    free = [column for column in range(3) if column not in fixed]
    twin.assert_same_distribution(found[:, free], scores[kept][:, free])
    assert all((found[:, column] == value).all() for column, value in fixed.items())
    assert all(((found[:, j] >= low) & (found[:, j] <= high)).all() for j, (low, high) in bounds.items())
    expected = len(scores) * mixture.weights * np.exp(conditional.log_likelihood) * 0.08 ** len(fixed)
    for counts, means in ((draws[kept], expected), (found_draws, 10_000 * expected / expected.sum())):
        assert (np.abs(np.bincount(counts, minlength=12) - means) < 4 * np.sqrt(means) + 2).all()
    assert conditional.effective_draws == pytest.approx(expected.sum() ** 2 / (expected**2).sum())


@pytest.mark.parametrize("nu", [3.0, 40.0, np.inf])
@pytest.mark.parametrize("u", [1e-5, 1e-30])
def test_rare_joint_events_follow_the_exact_distribution_function(nu, u):
    copula, bound = TrUSTCopula(OMEGA, ALPHA[:, :2], nu), (-np.inf, special.logit(u))
    conditional = Mixture([ParameterDraws.single(OMEGA, ALPHA[:, :2], nu)], [1]).condition(
        {}, {0: bound, 2: bound}
    )
    total = copula.cdf([u, u], 0, 2)
    assert conditional.log_likelihood[0] == pytest.approx(np.log(total), abs=0.005)
    first = special.expit(conditional.sample(1000, np.random.default_rng(2))[0][:, 0])
    assert (
        stats.kstest(copula.cdf(np.column_stack([first, np.full(1000, u)]), 0, 2) / total, "uniform").pvalue
        > 1e-3
    )


def test_a_narrow_interval_is_a_fixed_value():
    mixture, rng = population(False)[0], np.random.default_rng(3)
    narrow, fixed = mixture.condition({}, {0: (-9, -9 + 1e-6)}), mixture.condition({0: -9}, {})
    assert_allclose(narrow.log_likelihood - np.log(1e-6), fixed.log_likelihood, atol=0.005)
    twin.assert_same_distribution(narrow.sample(5000, rng)[0][:, 1:], fixed.sample(5000, rng)[0][:, 1:])


def test_a_far_fixed_value_with_a_bound():
    draws = scattered_draws(2, 1, located=True)
    dist = TrUST(draws.omega[0], draws.alpha[0], draws.nu[0], draws.loc[0], draws.scale[0]).marginal([0, 1])
    expected = integrate.tanhsinh(
        lambda y: dist.pdf(np.stack([np.full_like(y, -500), y], axis=-1)), 900, np.inf
    )
    found = Mixture([draws], [1]).condition({0: -500}, {1: (900, np.inf)}).log_likelihood[0]
    assert found == pytest.approx(np.log(expected.integral), abs=0.005)


def test_twenty_assets_all_in_their_tails():
    loadings = np.linspace(0.4, 0.8, 20)
    omega = np.outer(loadings, loadings) + np.diag(1 - loadings**2)
    conditional = Mixture([ParameterDraws.single(omega, [], 8)], [1]).condition(
        {}, dict.fromkeys(range(20), (-np.inf, -5))
    )
    limit = stats.t.ppf(special.expit(-5), 8)
    assert conditional.log_likelihood[0] == pytest.approx(
        twin.one_factor_log_cdf([limit] * 20, loadings, 8), abs=0.03
    )
    assert conditional.sample(500, np.random.default_rng(4))[0].max() < -5


def test_fixing_everything_and_the_same_seed():
    mixture = population(False)[0]
    everything = mixture.condition({2: 3.0, 0: 1.0, 1: 2.0}, {})
    assert_array_equal(everything.sample(2, np.random.default_rng(0))[0], [[1, 2, 3]] * 2)
    assert special.logsumexp(everything.log_likelihood, b=mixture.weights) == pytest.approx(
        mixture.logpdf([1, 2, 3])[0]
    )
    first, second = (
        mixture.condition({0: 1}, {1: (2, 5)}).sample(100, np.random.default_rng(5))[0] for _ in range(2)
    )
    assert_array_equal(first, second)


@pytest.mark.parametrize(
    ("fixed", "bounds", "message"),
    [
        ({}, {0: (1, 1)}, "impossible"),
        ({}, {0: (np.inf, np.inf)}, "impossible"),
        ({}, {0: (-np.inf, -800)}, "impossible"),
        ({}, {0: (1, np.nextafter(1, 2))}, "too thin"),
        ({}, {0: (np.nan, 1)}, "NaN"),
        ({0: np.inf}, {}, "finite"),
        ({0: 1e6}, {}, "too far"),
        ({0: 1}, {0: (0, 2)}, "distinct"),
        ({3: 1}, {}, "distinct"),
    ],
)
def test_impossible_conditions_are_refused(fixed, bounds, message):
    with pytest.raises(InputError, match=message):
        population(False)[0].condition(fixed, bounds)
