from dataclasses import asdict

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

from tests.support import trust_twin as twin
from tests.support.trust_twin import ALPHA, OMEGA
from trustcore import InputError, TrUST, TrUSTCopula
from trustcore.distributions.probability import log_t_cdf
from trustcore.kernels.faces import NORMAL_NU

CORNERS = ("lambda_ll", "lambda_ur", "lambda_lr", "lambda_ul")


def orthants(matrices):
    """Normal orthant probabilities in the lemmas' 2 + 2q and 2 + 3q dimensions."""
    matrices = np.array(matrices)
    return np.exp(
        log_t_cdf(
            np.zeros((len(matrices), 1, matrices.shape[1])), matrices, np.full(len(matrices), NORMAL_NU)
        )
    )


@pytest.mark.parametrize("q", [1, 2])
def test_the_papers_kendall_and_spearman_lemmas(q):
    omega, alpha, nu = OMEGA[:2, :2], 2 * ALPHA[:2, :q], 5.0
    delta, sigma = twin.latent_structure(omega, alpha)
    kendall, spearman = [], []
    for w, w1, w2 in stats.chi2.ppf(stats.qmc.Sobol(3, rng=0).random(512), nu):
        shares = np.sqrt([w1 / (w + w1), w2 / (w + w2)])
        rest = np.sqrt(1 - shares**2)
        links = np.vstack([shares[0] * delta, -rest[0] * delta])
        kendall.append(np.block([[omega, links.T], [links, linalg.block_diag(sigma, sigma)]]))
        links = np.vstack([shares * delta, -rest * [1, 0] * delta, -rest * [0, 1] * delta])
        damped = np.where(np.eye(2), 1, omega * shares.prod())
        spearman.append(np.block([[damped, links.T], [links, linalg.block_diag(sigma, sigma, sigma)]]))
    kept = twin.t_cdf(np.zeros(q), sigma, np.inf)
    found = TrUSTCopula(omega, alpha, nu).dependence(0, 1)
    assert found.kendall == pytest.approx(4 * orthants(kendall).mean() / kept**2 - 1, abs=1e-3)
    assert found.spearman == pytest.approx(12 * orthants(spearman).mean() / kept**3 - 3, abs=1e-3)


@pytest.mark.parametrize("correlation", [-0.95, 0.3])
def test_elliptical_closed_forms(correlation):
    omega = [[1, correlation], [correlation, 1]]
    gaussian, student = TrUSTCopula(omega, [], np.inf), TrUSTCopula(omega, [], 4)
    assert gaussian.dependence(0, 1).spearman == pytest.approx(
        6 / np.pi * np.arcsin(correlation / 2), abs=1e-5
    )
    assert student.dependence(0, 1).kendall == pytest.approx(2 / np.pi * np.arcsin(correlation))
    same, opposite = (
        2 * stats.t.cdf(-np.sqrt(5 * (1 - rho) / (1 + rho)), 5) for rho in (correlation, -correlation)
    )
    limits = student.tail_dependence(0, 1)
    assert [getattr(limits, name) for name in CORNERS] == pytest.approx(
        [same, same, opposite, opposite], abs=1e-6
    )
    assert set(asdict(gaussian.tail_dependence(0, 1)).values()) == {0.0}


@pytest.mark.parametrize("q", [1, 2, 3, 4])
def test_limits_are_where_quantile_dependence_goes(q):
    copula = TrUSTCopula(OMEGA, ALPHA[:, :q], 3)
    far = asdict(copula.dependence(2, 0, kappa=1e-20))
    for name, limit in asdict(copula.tail_dependence(2, 0)).items():
        assert limit == pytest.approx(far[name], abs=1e-5)


def test_four_latents_against_rejection_sampling():
    z = twin.rejection_sample(OMEGA, ALPHA, 4.0, 2_000_000, np.random.default_rng(0))
    copula, ranks = TrUSTCopula(OMEGA, ALPHA, 4.0), stats.rankdata(z, axis=0) / len(z)
    found, low, high = copula.dependence(2, 0, kappa=0.2), ranks < 0.2, ranks > 0.8
    assert found.kendall == pytest.approx(stats.kendalltau(z[:, 2], z[:, 0]).statistic, abs=0.007)
    assert found.spearman == pytest.approx(np.corrcoef(ranks.T)[2, 0], abs=0.01)
    for name, (first, second) in zip(
        CORNERS, [(low, low), (high, high), (low, high), (high, low)], strict=True
    ):
        assert getattr(found, name) == pytest.approx(second[first[:, 2], 0].mean(), abs=0.01)
    assert copula.cdf([0.3, 0.6], 2, 0) == pytest.approx(
        ((ranks[:, 2] < 0.3) & (ranks[:, 0] < 0.6)).mean(), abs=0.004
    )


def test_distribution_function_against_scipy_and_the_density():
    omega, alpha, nu = twin.parameters("heavy_tails")
    dist, copula, u = TrUST(omega, alpha, nu), TrUSTCopula(omega, alpha, nu), np.array([0.2, 0.7])
    flips = np.array([1, 1, -1, -1])
    limits = [dist.marginal(0).ppf(u[0]), dist.marginal(1).ppf(u[1]), 0, 0]
    joint = twin.t_cdf(limits, twin.joint_correlation(omega, alpha) * np.outer(flips, flips), nu)
    assert copula.cdf(u) == pytest.approx(joint / twin.t_cdf(np.zeros(2), dist.sigma, nu), abs=3e-4)
    corners = copula.cdf(u + 1e-3 * np.array([[1, 1], [-1, -1], [1, -1], [-1, 1]]))
    assert corners @ flips / 4e-6 == pytest.approx(copula.pdf(u), rel=1e-4)
    assert_allclose(copula.cdf([[0, 0.4], [0.4, 0], [1, 0.4], [0.4, 1], [1, 1]]), [0, 0, 0.4, 0.4, 1])
    assert copula.cdf([0.4, 1 - 1e-12]) == pytest.approx(0.4, abs=1e-9)


def test_swapping_a_pair_swaps_the_minor_corners():
    copula = TrUSTCopula(*twin.parameters("dgp2"))
    forward, backward = copula.dependence(0, 2), copula.dependence(2, 0)
    assert backward.asymmetry_major == pytest.approx(forward.asymmetry_major, abs=1e-8)
    assert backward.asymmetry_minor == pytest.approx(-forward.asymmetry_minor, abs=1e-8)
    assert (backward.kendall, backward.spearman) == (forward.kendall, forward.spearman)


def test_small_and_large_kappas_join_up():
    copula = TrUSTCopula(*twin.parameters("dgp2"))
    below, above = (asdict(copula.dependence(0, 1, kappa)) for kappa in (0.001 - 1e-12, 0.001))
    assert below == pytest.approx(above, abs=1e-7)
    half = copula.dependence(0, 1, 0.5)
    assert half.lambda_ll == pytest.approx(half.lambda_ur) == pytest.approx(1 - half.lambda_lr)


def test_draws_have_uniform_margins_and_the_right_corner():
    copula = TrUSTCopula(*twin.parameters("dgp2"))
    u = copula.rvs(20_000, rng=1)
    assert stats.kstest(u, "uniform").pvalue.min() > 1e-3
    assert (u[u[:, 1] > 0.95, 0] > 0.95).mean() == pytest.approx(
        twin.CASES["dgp2"]["pairs"][0]["ur"], abs=0.05
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda copula: copula.logpdf([0.5, 1, 0.5]), "u must lie strictly"),
        (lambda copula: copula.logpdf([0.5, np.nan, 0.5]), "u must be finite"),
        (lambda copula: copula.cdf([0.5, 0.5]), "first and second"),
        (lambda copula: copula.dependence(1, 1), "first and second"),
        (lambda copula: copula.tail_dependence(0, 3), "first and second"),
        (lambda copula: copula.dependence(0, 1, 0.6), "kappa"),
        (lambda copula: copula.dependence(0, 1, 0), "kappa"),
        (lambda copula: copula.dependence(0, 1, [0.1, 0.2]), "kappa"),
    ],
)
def test_invalid_arguments_are_named(call, message):
    with pytest.raises(InputError, match=message):
        call(TrUSTCopula(OMEGA, ALPHA[:, :2], 5))
