"""The sampler's log posterior against reference values, plain twins and its own finite differences."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import special, stats

from tests.support import centred
from trustcore import TrUST, TrUSTCopula
from trustcore.inference.target import Target
from trustcore.kernels.sampler import joint, rules
from trustcore.kernels.sampler.model import Shape

CASES = json.loads((Path(__file__).parents[1] / "reference" / "values.json").read_text())


def make(d, q, nu, *, located=False, diffuse=False, skew=0.7, seed=0, rows=200):
    """A target on uniforms with tails as far as 1e-7, and a random point."""
    rng = np.random.default_rng(seed)
    data = stats.t(4).rvs((rows, d), random_state=rng) if located else rng.random((rows, d))
    if not located:
        data[0, 0], data[1, 1] = 1e-7, 1 - 1e-7
    target = Target(data, Shape(d, q, bool(np.isfinite(nu)), located, diffuse))
    theta = 0.4 * rng.standard_normal(target.size)
    theta[target.skews] = skew * rng.standard_normal(d * q)
    if np.isfinite(nu):
        theta[target.skews.stop] = np.log(nu - 2)
    return target, theta


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_copula_rows_match_quadrature(case):
    omega, nu = np.array(case["omega"]), case["nu"]
    alpha = np.array(case["alpha"]).reshape(len(omega), -1)
    theta = np.r_[centred.to_centred(omega, alpha), [np.log(nu - 2)] if nu else []]
    target = Target(
        np.array([point["u"] for point in case["points"]]), Shape(*alpha.shape, bool(nu), False, False)
    )
    expected = [point["copula_logpdf"] for point in case["points"]]
    assert target.row_log_likelihoods(theta) == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize("q", range(5))
def test_coordinates_match_the_matrix_formulas(q):
    target, theta = make(5, q, 7.0, located=True)
    omega, alpha, mean, spread = centred.from_centred(theta, 5, q)
    found = target.parameters(target.point(theta))
    centre, unit = target.units
    assert found.omega == pytest.approx(omega, abs=1e-8)
    assert found.alpha == pytest.approx(alpha, abs=1e-7)
    assert found.scale * spread == pytest.approx(unit * np.exp(theta[-5:]))
    assert found.loc + found.scale * mean == pytest.approx(centre + unit * theta[-10:-5])


@pytest.mark.parametrize("q", range(5))
@pytest.mark.parametrize("nu", [2.05, 6.0, 60.0, np.inf])
@pytest.mark.parametrize("skew", [0.7, 6.0])
def test_total_copula_likelihood_is_within_two_hundredths(q, nu, skew):
    target, theta = make(4, q, nu, skew=skew)
    found = target.parameters(target.point(theta))
    copula = TrUSTCopula(found.omega, found.alpha, nu)
    u = copula.rvs(200 if q > 2 else 1040, rng=1)
    u[0, 0], u[1, 1] = 1e-7, 1 - 1e-7
    target, exact = Target(u, target.shape), copula.logpdf(u)
    assert target.row_log_likelihoods(theta) == pytest.approx(exact, abs=5e-3)
    assert target.parameters(target.point(theta)).log_likelihood == pytest.approx(exact.sum(), abs=0.02)


@pytest.mark.parametrize("q", range(5))
@pytest.mark.parametrize("nu", [2.05, 9.0, np.inf])
def test_distribution_likelihood_matches_the_density(q, nu):
    target, theta = make(3, q, nu, located=True)
    found = target.parameters(target.point(theta))
    exact = TrUST(found.omega, found.alpha, nu, found.loc, found.scale).logpdf(target.data)
    assert target.row_log_likelihoods(theta) == pytest.approx(exact, abs=1e-4)
    assert found.log_likelihood == pytest.approx(exact.sum(), abs=2e-3)


@pytest.mark.parametrize("q", range(5))
@pytest.mark.parametrize("nu", [2.3, 12.0, np.inf])
@pytest.mark.parametrize("located", [False, True])
@pytest.mark.parametrize("prior", ["shrinkage", "diffuse", "by weight"])
def test_gradient_matches_finite_differences(q, nu, located, prior):
    target, theta = make(4, q, nu, located=located, diffuse=prior == "diffuse", seed=q)
    target = Target(target.data, target.shape._replace(by_weight=prior == "by weight"))
    steps = 1e-5 * np.eye(target.size)
    numerical = [(target.point(theta + step)[-1] - target.point(theta - step)[-1]) / 2e-5 for step in steps]
    assert target.gradient(target.point(theta)) == pytest.approx(numerical, rel=1e-5, abs=1e-3)


def log_prior(target, theta):
    point = target.point(theta)
    return point[-1] - point[2 * target.size]


def test_shrinkage_prior_is_uniform_angles_and_t_columns():
    def expected(theta):
        columns = stats.multivariate_t(shape=0.49 * np.eye(4), df=4).logpdf(theta[6:14].reshape(2, 4))
        return centred.log_uniform_angles(theta[:6]) + columns.sum() + centred.log_nu_prior(theta[14])

    (target, first), (_, second) = make(4, 2, 5.0), make(4, 2, 30.0, skew=3.0, seed=1)
    assert log_prior(target, first) - log_prior(target, second) == pytest.approx(
        expected(first) - expected(second)
    )


@pytest.mark.parametrize("q", [1, 2, 3])
def test_prior_by_weight_is_t_weights_carried_to_the_whitened_skews(q):
    def expected(theta):
        factor = centred.factor_of(theta[:6], 4)
        whitened = stats.multivariate_t(shape=0.16 * factor.T @ factor, df=50)
        columns = whitened.logpdf(theta[6:-1].reshape(q, 4))
        return centred.log_uniform_angles(theta[:6]) + np.sum(columns) + centred.log_nu_prior(theta[-1])

    (plain, first), (_, second) = make(4, q, 5.0), make(4, q, 30.0, skew=3.0, seed=1)
    target = Target(plain.data, plain.shape._replace(skew_scale=0.4, by_weight=True))
    difference = log_prior(target, first) - log_prior(target, second)
    assert difference == pytest.approx(expected(first) - expected(second))


@pytest.mark.parametrize("q", [1, 2, 3])
def test_diffuse_prior_is_the_papers_times_the_numerical_jacobian(q):
    def paper_coordinates(theta):
        omega, alpha, _, _ = centred.from_centred(theta, 4, q)
        return np.r_[centred.logits_of(omega), alpha.ravel()]

    def expected(theta):
        steps = 1e-4 * np.eye(len(theta))[:-1]
        jacobian = [
            (paper_coordinates(theta + step) - paper_coordinates(theta - step)) / 2e-4 for step in steps
        ]
        paper = paper_coordinates(theta)
        density = centred.log_uniform_angles(paper[:6]) + stats.norm(0, 5).logpdf(paper[6:]).sum()
        return density + centred.log_nu_prior(theta[-1]) + np.linalg.slogdet(jacobian)[1]

    (target, first), (_, second) = make(4, q, 5.0, diffuse=True), make(4, q, 30.0, skew=1.5, seed=1)
    difference = log_prior(target, first) - log_prior(target, second)
    assert difference == pytest.approx(expected(first) - expected(second), abs=1e-4)


@pytest.mark.parametrize("q", [2, 3])
@pytest.mark.parametrize("located", [False, True])
@pytest.mark.parametrize("skew", [0.0, 1e-6, 0.7, 2.0])
def test_compressed_skews_have_the_same_posterior_times_the_numerical_jacobian(q, located, skew):
    plain, position = make(4, q, 12.0, located=located, diffuse=True, skew=skew)
    target, steps = Target(plain.data, plain.shape._replace(compressed=True)), 1e-5 * np.eye(plain.size)
    point, same = target.point(position), plain.point(target.centred(position))

    def excess(moved):
        # The likelihoods are equal, and their rounding would swamp a finite difference.
        return log_prior(target, moved) - log_prior(plain, target.centred(moved))

    jacobian = (target.centred(position + steps) - target.centred(position - steps)) / 2e-5
    assert excess(position) == pytest.approx(np.linalg.slogdet(jacobian)[1], abs=1e-6)
    assert target.parameters(point).alpha == pytest.approx(plain.parameters(same).alpha)
    assert point[2 * target.size] == pytest.approx(same[2 * target.size], abs=1e-6)
    slope = [(excess(position + step) - excess(position - step)) / 2e-5 for step in steps]
    assert target.gradient(point) == pytest.approx(jacobian @ plain.gradient(same) + slope, abs=1e-6)


@pytest.mark.parametrize("freedom", [3.1, 5.0, 8.0, 11.0, 25.0, 500.0])
def test_chi_rules_integrate_the_chi_moments(freedom):
    rule = joint._chi_rule(rules.chi_rules(), freedom)
    for power in range(6):
        moment = special.poch(freedom / 2, power / 2) / (freedom / 2) ** (power / 2)
        assert rule[:, 1] @ rule[:, 0] ** power == pytest.approx(moment, rel=1e-6)


@pytest.mark.parametrize("value", [np.nan, np.inf, 1e6, -1e6])
@pytest.mark.parametrize("compressed", [False, True])
def test_wild_coordinates_have_no_density_and_do_not_crash(value, compressed):
    target, theta = make(3, 2, 5.0, diffuse=compressed)
    target = Target(target.data, target.shape._replace(compressed=compressed))
    for index in range(target.size):
        moved = theta.copy()
        moved[index] = value
        assert target.point(moved)[-1] < target.point(theta)[-1] - 10
