"""The GARCH family against `arch`, a published benchmark and a plain twin of the kernel."""

import numpy as np
import pytest
from arch import arch_model
from arch.univariate import SkewStudent
from numpy.testing import assert_allclose
from scipy import optimize, stats
from scipy.interpolate import PPoly

from tests.support.market import business_days, garch_returns, read_series
from trustcore.kernels.cubic_table import evaluate_cubic
from trustcore.kernels.garch import TRACE_COLUMNS, filter_variance
from trustcore.margins import fit_margin
from trustcore.margins.garch_likelihood import Estimates, Form, Likelihood
from trustcore.margins.skew_t import SkewT


def awkward_likelihood(form):
    rng = np.random.default_rng(1)
    moves = 100 * garch_returns(300, seed=1)
    moves[50:60] = 0
    new_day = np.isin(np.arange(300), np.cumsum(rng.integers(5, 14, 40)))
    state = np.array([1.3, 0.7, 0, 0, 0])
    return Likelihood(
        form, moves, rng.normal(size=300), rng.uniform(0.5, 2, 300), new_day, new_day, moves == 0, 10.0, state
    )


def test_the_filter_matches_a_plain_twin():
    data = awkward_likelihood(Form())
    omega, rise, fall, beta, nu, reaction, reversion = 0.1, 0.04, 0.15, 0.8, 6.0, 0.3, 0.1
    intraday, daily, day, expected = 1.3, 0.7, [], []
    for row, (move, factor) in enumerate(zip(data.moves, data.factors, strict=True)):
        if data.new_day[row] and day:
            target = reaction * np.mean(day) + reversion + (1 - reaction - reversion) * daily
            daily, day = daily + min(len(day) / 10, 1) * (target - daily), []
        expected.append(np.sqrt(daily * factor * intraday))
        if row < 2 or data.moves[row - 2 : row + 1].any():
            square = (move / expected[-1]) ** 2
            news = (nu + 1) * square / (nu - 2 + square) * intraday
            day.append(news * daily)
            intraday = omega + (fall if move < 0 else rise) * news + beta * intraday
    parameters = np.array([omega, rise, fall, beta, 1 / (nu - 2), reaction, reversion, 10.0])
    scales, trace = np.empty(300), np.empty((0, TRACE_COLUMNS))
    filter_variance(
        parameters,
        data.state.copy(),
        data.moves,
        False,
        data.factors,
        data.new_day,
        data.still,
        scales,
        trace,
    )
    assert_allclose(scales, expected, rtol=1e-12)


def test_the_cubic_table_matches_scipy():
    rng = np.random.default_rng(2)
    coefficients, points, values = rng.normal(size=(5, 4)), rng.uniform(-3, 4, 50), np.empty(50)
    evaluate_cubic(coefficients, -1.0, 0.5, points, values)
    assert_allclose(values, PPoly(coefficients.T[::-1], np.arange(6.0))((points + 1) / 0.5))


@pytest.mark.parametrize("form", [Form(), Form(True, True, True, True, True, True)])
def test_the_gradient_matches_finite_differences(form):
    likelihood = awkward_likelihood(form)
    point = np.random.default_rng(3).normal(0, 0.5, len(likelihood.free))
    steps = 1e-6 * np.eye(len(point))
    numerical = [
        (likelihood.loss(point + step)[0] - likelihood.loss(point - step)[0]) / 2e-6 for step in steps
    ]
    assert_allclose(likelihood.loss(point)[1], numerical, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize(("nu", "skew"), [(2.1, 0.5), (5.0, -0.3), (150.0, 0.0)])
def test_the_skew_t_matches_arch(nu, skew):
    ours, theirs, values = SkewT(nu, skew), SkewStudent(), np.linspace(-6, 6, 41)
    assert_allclose(
        ours.logpdf(values), theirs.loglikelihood([nu, skew], values, np.ones(41), True), atol=1e-10
    )
    assert_allclose(ours.cdf(values), theirs.cdf(values, [nu, skew]), rtol=1e-9)
    levels = np.array([1e-9, 0.01, 0.3, 0.5, 0.999])
    assert_allclose(ours.ppf(levels), theirs.ppf(levels, [nu, skew]), rtol=1e-6, atol=1e-7)


def test_a_crash_keeps_its_accuracy_in_the_upper_tail():
    assert_allclose(SkewT(8.0, 0.0).score(500.0), -stats.t.logsf(500 / np.sqrt(6 / 8), 8), rtol=1e-12)


def test_the_dem2gbp_benchmark_is_reproduced(shared):
    returns = np.loadtxt(shared / "data/dem2gbp.csv", skiprows=1)
    never = np.zeros(len(returns), dtype=bool)
    likelihood = Likelihood(Form(), returns, 0 * returns, 1.0 + never, never, never, never, 1.0, np.ones(5))

    def loss(point):
        mu, omega, alpha, beta = point
        likelihood.state = np.array([omega + (alpha + beta) * np.mean((returns - mu) ** 2), 1.0, 0, 0, 0])
        return -likelihood.evaluate(Estimates(mu, 0, omega, alpha, alpha, beta, 0, 0, 0, 1e8, 0, 1e8, 1))[0]

    best = optimize.minimize(loss, [0.01, 0.02, 0.1, 0.8], method="Nelder-Mead", options={"xatol": 1e-7})
    assert_allclose(best.x, [-0.00619041, 0.0107613, 0.153134, 0.805974], atol=2e-5)
    assert_allclose(-best.fun, -1106.608, atol=1e-3)


@pytest.mark.parametrize("name", ["garch_t", "garch_skewt", "gjr_t", "gjr_skewt"])
@pytest.mark.parametrize("asset", ["JPM", "AAPL"])
def test_estimates_and_forecasts_match_arch(shared, name, asset):
    values, times = read_series(shared / "data/us20_vix_daily_2010_2022.csv", asset)
    values *= 100
    margin, _ = fit_margin(name, values, times, "UTC")
    model = arch_model(values, o=int("gjr" in name), dist="skewt" if "skewt" in name else "t")
    theirs = model.fit(disp="off")
    keys = ["mu", "omega", "alpha", *["gamma"] * ("gjr" in name), "beta", "nu", *["skew"] * ("skewt" in name)]
    ours = np.array([margin.parameters[key] for key in keys])
    assert np.abs((ours - theirs.params) / theirs.std_err).max() < 0.15
    assert model.fix(ours).loglikelihood > theirs.loglikelihood - 0.05
    variance = model.fix(ours).forecast().variance.iloc[-1, 0]
    quantile = model.distribution.ppf(0.01, ours[keys.index("nu") :])
    assert_allclose(margin.predict(times[-1]).ppf(0.01), ours[0] + quantile * np.sqrt(variance), rtol=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_data_with_no_clustering_and_thin_tails_still_converge(seed):
    values = np.random.default_rng(seed).normal(size=60 * 2**seed)
    margin, scores = fit_margin("gjr_skewt", values, business_days(len(values)), "UTC")
    assert margin.warnings == ()
    assert_allclose(
        fit_margin("gjr_skewt", values / 100, business_days(len(values)), "UTC")[1], scores, atol=1e-8
    )


def test_a_search_that_fails_says_so(monkeypatch):
    true_loss = Likelihood.loss
    monkeypatch.setattr(
        Likelihood, "loss", lambda self, point: (true_loss(self, point)[0], np.ones(len(point)))
    )
    margin, _ = fit_margin("garch_t", garch_returns(200, seed=1), business_days(200), "UTC")
    assert "did not converge" in margin.warnings[0]
