"""The samplers against posteriors known from elsewhere."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from arviz_stats.base import array_stats
from scipy import special, stats

from trustcore import TrUST, TrUSTCopula, fit_copula, fit_distribution
from trustcore.inference import criteria, mixture_of
from trustcore.inference.nuts import refine_factor, triangular
from trustcore.inference.target import Target
from trustcore.inference.threads import crew_of
from trustcore.kernels.sampler.model import Shape

OMEGA = np.array([[1, 0.5, 0.3], [0.5, 1, 0.811], [0.3, 0.811, 1]])
DGP2 = np.array([[5.0, -10.0], [3.0, 0.0], [5.0, 5.0]])


def error_of(draws):
    return float(array_stats.mcse(draws))


@pytest.mark.parametrize("start", ["cold", "warm"])
@pytest.mark.parametrize("name", ["diffuse_q1", "diffuse_q2", "shrinkage_q2"])
def test_reference_posteriors(shared, name, start):
    reference = json.loads((Path(__file__).parents[1] / "reference" / f"posterior_{name}.json").read_text())
    table = pd.read_csv(shared / "reference" / reference["data"])
    model = {"q": reference["q"], "prior": reference["prior"]}
    earlier = fit_copula(table[:-26], **model, seed=2) if start == "warm" else None
    assert earlier is None or earlier.diagnostics.converged
    posterior = fit_copula(table, **model, seed=1, warm_start=earlier)
    assert posterior.diagnostics.converged

    def holds(value, expected):
        return abs(value - expected["mean"]) <= 0.3 * expected["sd"] + 0.003

    for field in ("nu", "log_likelihood"):
        assert holds(getattr(posterior, field).mean(), reference[field])
        assert getattr(posterior, field).std() == pytest.approx(reference[field]["sd"], rel=0.2)
    pairs = [[table.columns.get_loc(pair[end]) for end in ("first", "second")] for pair in reference["pairs"]]
    weights, metrics = mixture_of(posterior).dependence([0.05], pairs)
    for metric in ("kendall", "asymmetry_major", "asymmetry_minor"):
        means = weights @ metrics[metric].reshape(len(weights), -1)
        for mean, pair in zip(means, reference["pairs"], strict=True):
            assert holds(mean, pair[metric]), (metric, pair)


def test_mass_matrix_recovers_a_normal_covariance():
    rng = np.random.default_rng(0)
    positions = rng.multivariate_normal(np.zeros(3), OMEGA, (4, 500))
    factor = refine_factor(np.eye(3), positions, -positions @ np.linalg.inv(OMEGA))
    assert factor @ factor.T == pytest.approx(OMEGA, rel=0.03)
    lower = np.tril(triangular(factor))
    assert lower @ lower.T == pytest.approx(factor @ factor.T, rel=1e-6)


@pytest.mark.parametrize("method", ["nuts", "augmented"])
def test_t_copula_posterior_matches_a_grid(method):
    u = stats.t(5).cdf(stats.multivariate_t(shape=[[1, 0.6], [0.6, 1]], df=5).rvs(60, random_state=1))
    rho, nu = np.cos(np.linspace(0.4, 1.7, 120))[:, None, None], np.linspace(2.1, 90, 300)[None, :, None]
    x, y = (stats.t.ppf(column, nu) for column in u.T)
    form = (x * x - 2 * rho * x * y + y * y) / (1 - rho**2)
    rows = -np.log(2 * np.pi * np.sqrt(1 - rho**2)) - (nu / 2 + 1) * np.log1p(form / nu)
    rows -= stats.t.logpdf(x, nu) + stats.t.logpdf(y, nu)
    weights = special.softmax(rows.sum(axis=2) + stats.gamma(3, scale=5).logpdf(nu[..., 0] - 2))
    posterior = fit_copula(u, q=0, prior="diffuse", seed=1, method=method, draws=1500)
    for draws, grid in ((posterior.omega[..., 1, 0], rho), (posterior.nu, nu)):
        assert draws.mean() == pytest.approx((weights * grid[..., 0]).sum(), abs=4 * error_of(draws))


def test_dic_never_rewards_a_mean_that_falls_between_modes():
    y = np.random.default_rng(0).normal(size=(40, 1))
    target = Target(y, Shape(1, 0, heavy=False, located=True, diffuse=False))
    # Centre and log spread: one far, wide draw pulls the mean off the data, but leaves it narrow.
    theta = np.array([[0.0, -0.2], [0.1, 0.0]] * 20 + [[400.0, 6.0]])
    draws = target.parameters(np.array([target.point(draw) for draw in theta]))
    exact = stats.norm(draws.loc, draws.scale).logpdf(y.T).sum(axis=1)
    with crew_of(1, None) as crew:
        found, _ = criteria.assess(target, theta, exact, crew)
    assert "p_D is negative" in found.warnings[0] and "best draw" in found.warnings[0]
    assert found.dic == pytest.approx(-4 * exact.mean() + 2 * exact.max())


def test_normal_distribution_posterior_matches_the_textbook():
    y = np.random.default_rng(0).normal(50, 3, size=(30, 1))
    posterior = fit_distribution(y, q=0, family="normal", seed=1, draws=2000)
    variance = posterior.scale[..., 0] ** 2
    assert variance.mean() == pytest.approx(y.var(ddof=1) * 29 / 27, abs=4 * error_of(variance))
    assert posterior.loc.mean() == pytest.approx(y.mean(), abs=4 * error_of(posterior.loc[..., 0]))
    assert posterior.criteria.p_d == pytest.approx(2, abs=0.2)
    # Leaving one row out gives a t predictive density.
    others = [np.delete(y, row) for row in range(30)]
    exact = [
        stats.t(28, rest.mean(), rest.std(ddof=1) * np.sqrt(30 / 29)).logpdf(y[row, 0])
        for row, rest in enumerate(others)
    ]
    weights = 1 / stats.norm(posterior.loc.ravel(), posterior.scale.ravel()).pdf(y)
    sampling_error = stats.variation(weights, axis=1) / np.sqrt(criteria._LOO_DRAWS)
    assert (np.abs(posterior.loo_scores - exact) < 4 * sampling_error).all()


@pytest.mark.parametrize(
    ("fit", "q", "prior", "family"),
    [
        (fit_distribution, 2, "diffuse", "t"),
        (fit_distribution, 3, "shrinkage", "normal"),
        (fit_copula, 1, "diffuse", "t"),
        (fit_copula, 2, "shrinkage", "t"),
    ],
)
def test_algorithm_1_agrees_with_nuts(fit, q, prior, family):
    # Few rows, so that the priors matter and Algorithm 1 can mix.
    model = (TrUST if fit is fit_distribution else TrUSTCopula)(OMEGA[:2, :2], DGP2[:2] / 3, 6.0)
    data = model.rvs(30, rng=1)
    options = {"q": q, "prior": prior, "family": family, "seed": 1}
    fits = [fit(data, draws=1000, **options), fit(data, method="augmented", draws=1500, **options)]
    summaries = [
        [
            fitted.log_likelihood,
            1 / fitted.nu,
            fitted.omega[..., 1, 0],
            *np.moveaxis((fitted.delta**2).sum(axis=2), 2, 0),
        ]
        for fitted in fits
    ]
    for first, second in zip(*summaries, strict=True):
        if first.std():
            assert first.mean() == pytest.approx(
                second.mean(), abs=4 * np.hypot(error_of(first), error_of(second))
            )


def test_labels_are_aligned_on_the_papers_second_process():
    # Its two h are nearly equal, so ordering each draw by h would swap the columns back and forth.
    truth = TrUST(OMEGA, DGP2, 10.0)
    posterior = fit_distribution(truth.rvs(1040, rng=1), seed=1)
    assert posterior.diagnostics.converged
    assert (np.sign(posterior.delta[..., 0]) == np.sign(posterior.delta[0, 0, :, 0])).all()
    found = posterior.delta[:, :, np.argsort(-posterior.delta[0, 0, :, 0])]
    assert (np.abs(found.mean(axis=(0, 1)) - truth.delta) < 3 * found.std(axis=(0, 1))).all()
    variances = 1 - np.sum(posterior.delta.mT * np.linalg.solve(posterior.omega, posterior.delta.mT), axis=2)
    assert 0.05 < (variances[..., 0] > variances[..., 1]).mean() < 0.95
    assert variances[..., 0].mean() < variances[..., 1].mean()


def test_electricity_fit_is_consistent_with_the_maximum_from_r(shared):
    prices = pd.read_csv(shared / "data" / "nem_daily_2024_2025.csv", index_col=0)
    posterior = fit_distribution(np.log(prices + 200), q=1, prior="diffuse", seed=1)
    # R's optimiser stops about 3 short of the true maximum, so its figure lies between a typical draw's and the peak.
    assert (
        posterior.log_likelihood.mean()
        < 1613.897
        < posterior.log_likelihood.mean() + posterior.criteria.p_d / 2
    )
    assert posterior.criteria.p_d == pytest.approx(26, abs=2)
    assert posterior.nu.mean() == pytest.approx(2.228, abs=2 * posterior.nu.std())
