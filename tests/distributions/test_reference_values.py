"""Values computed outside the project: by adaptive quadrature, by R's sn, and in the paper."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.support.trust_twin import CASES, REFERENCE, parameters
from trustcore import TrUST, TrUSTCopula


def column(name, field):
    return np.array([point[field] for point in CASES[name]["points"]])


@pytest.mark.parametrize("name", CASES)
def test_densities_and_margins(name):
    dist, z, u = TrUST(*parameters(name)), column(name, "z"), column(name, "u")
    assert_allclose(dist.delta.ravel(), np.ravel(CASES[name]["delta"]), atol=1e-12)
    assert_allclose(dist.sigma.ravel(), np.ravel(CASES[name]["sigma"]), atol=1e-12)
    assert_allclose(dist.logpdf(z), column(name, "logpdf"), atol=1e-6, rtol=0)
    for j in range(dist.dim):
        margin = dist.marginal(j)
        assert_allclose(margin.logpdf(z[:, j]), column(name, "margin_logpdf")[:, j], atol=1e-6, rtol=0)
        assert_allclose(margin.cdf(z[:, j]), u[:, j], rtol=1e-6)
        assert_allclose(margin.sf(z[:, j]), 1 - u[:, j], rtol=1e-6)
        assert_allclose(margin.ppf(u[:, j]), z[:, j], rtol=1e-6)
    assert_allclose(
        TrUSTCopula(*parameters(name)).logpdf(u), column(name, "copula_logpdf"), atol=1e-6, rtol=0
    )


@pytest.mark.parametrize("name", CASES)
def test_pair_metrics(name):
    copula = TrUSTCopula(*parameters(name))
    fields = {
        "kendall": "kendall",
        "spearman": "spearman",
        "major": "asymmetry_major",
        "minor": "asymmetry_minor",
    }
    fields |= {corner: f"lambda_{corner}" for corner in ("ll", "ur", "lr", "ul")}
    for pair in CASES[name]["pairs"]:
        found = copula.dependence(pair["first"], pair["second"], kappa=0.05)
        for key, field in fields.items():
            assert getattr(found, field) == pytest.approx(pair[key], abs=0.005), field


def test_r_skew_t():
    omega, alpha, _ = parameters("dgp1")
    for nu, *z, expected in np.loadtxt(REFERENCE / "r_sn_skew_t.csv", delimiter=",", skiprows=1):
        assert TrUST(omega, alpha, nu).logpdf(z) == pytest.approx(expected, abs=1e-7)


def test_r_extended_skew_normal():
    for row in np.loadtxt(REFERENCE / "r_sn_sun.csv", delimiter=",", skiprows=1):
        assert TrUST(*parameters("normal_q2"), tau=row[:2]).logpdf(row[2:5]) == pytest.approx(
            row[5], abs=1e-7
        )


@pytest.mark.parametrize(
    ("correlation", "skew", "kendall", "spearman"),
    [
        (-0.5, 5, -0.563, -0.732),
        (-0.5, 0, -0.385, -0.534),
        (-0.5, -5, -0.289, -0.415),
        (0.0, 5, -0.307, -0.416),
        (0.0, 0, -0.144, -0.207),
        (0.0, -5, -0.001, 0.006),
        (0.5, 5, 0.013, 0.031),
        (0.5, 0, 0.117, 0.190),
        (0.5, -5, 0.289, 0.415),
    ],
)
def test_the_papers_nine_rank_correlations(correlation, skew, kendall, spearman):
    found = TrUSTCopula([[1, correlation], [correlation, 1]], [[5, skew], [5, 5]], 5).dependence(0, 1)
    assert (found.kendall, found.spearman) == pytest.approx((kendall, spearman), abs=0.01)
