"""Approximate fits, against SciPy and against the exact copula."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, logit

from tests.support.forecasts import one_draw, paths_of, quick_fit, wide_panel, with_cells
from trustcore import TrUSTCopula
from trustcore.distributions import Mixture, ParameterDraws
from trustcore.distributions.draws import HiddenDraws
from trustcore.distributions.leaning import leaning, skew_vectors
from trustcore.distributions.quasi_random import DRAW, sobol_points
from trustcore.dynamics.approximate import STILL, Approximation
from trustcore.dynamics.baseline import Baseline, shrunk_correlation, unit_diagonal
from trustcore.dynamics.held_out import HeldOutRows
from trustcore.dynamics.memory import PRIOR_CENTRE, PRIOR_SD, SHARES, Memory
from trustcore.dynamics.wide_baseline import WideBaseline
from trustcore.errors import InputError
from trustcore.forecast import FitSpec, FittedModel, ModelSpec, SamplerSpec, fit_model, prepare_window
from trustcore.inference.laplace import approximate
from trustcore.inference.leans import LeanLikelihood, leans_and_nu
from trustcore.risk.first_order import FirstOrder
from trustcore.risk.tail import sorted_tail_risk

LOADINGS = np.array([[0.8, 0.3], [0.7, -0.4], [0.5, 0.5], [0.6, -0.2], [0.3, 0.1]])
CORRELATION = LOADINGS @ LOADINGS.T + np.diag(1 - (LOADINGS**2).sum(axis=1))
BASELINE = WideBaseline(7.0, CORRELATION, 2)
LAPLACE = SamplerSpec("laplace")


def ragged_scores(rows):
    rng = np.random.default_rng(0)
    scores = logit(
        stats.t.cdf(stats.multivariate_t.rvs(shape=CORRELATION, df=7, size=rows, random_state=rng), 7)
    )
    scores[: rows // 3, 1] = scores[::4, 3] = np.nan
    return scores


def held_out_memory(scores, row):
    """Before the row, with a long run from the other seven eighths of 64 rows."""
    others = BASELINE.t_scores(scores)[np.arange(64) // 8 != row // 8]
    target = shrunk_correlation(*BASELINE.moments(others))
    memory = replace(Memory.empty(BASELINE), products=np.stack([target] * SHARES)).step(scores[:row])
    other = replace(BASELINE, correlation=target)
    other.__dict__["market"] = BASELINE.market
    return replace(memory, baseline=other)


def test_each_held_out_row_counts_through_the_t_density_of_its_own_assets():
    scores, row = ragged_scores(64), 20
    values, seen = BASELINE.t_scores(scores), ~np.isnan(scores[row])
    parameters = PRIOR_CENTRE + PRIOR_SD * np.random.default_rng(1).normal(size=(4, 9))
    expected = [
        stats.multivariate_t.logpdf(values[row, seen], shape=correlation[np.ix_(seen, seen)], df=7)
        for correlation in held_out_memory(scores, row).correlation(parameters)
    ]
    rows = HeldOutRows(BASELINE, scores)
    assert np.diff(rows.log_likelihood(np.array([row]), parameters)) == pytest.approx(np.diff(expected))

    parameters[:, :SHARES] = parameters[0, :SHARES]
    exact = rows.log_likelihood(np.arange(64), parameters)
    assert rows.given_shares(parameters[0])(parameters[:, SHARES:]) == pytest.approx(exact, abs=0.01)


def test_a_stilled_row_and_its_gain_make_up_its_density_under_its_own_forecast():
    scores, row = ragged_scores(64), 20
    forecast = Baseline(7.0, held_out_memory(scores, row).correlation(PRIOR_CENTRE))
    still, gains = HeldOutRows(BASELINE, scores).whitened(PRIOR_CENTRE).stilled(BASELINE)
    at_rest = Baseline(7.0, CORRELATION).log_copula(BASELINE.scores(still))
    assert at_rest[row] + gains[row] == pytest.approx(forecast.log_copula(scores)[row], abs=1e-5)


def test_a_refit_whitens_only_the_rows_that_are_new_or_have_other_cells():
    scores = ragged_scores(70)
    earlier = HeldOutRows(BASELINE, scores[:64]).whitened(PRIOR_CENTRE)
    scores[30, 0] = np.nan
    rows = HeldOutRows(BASELINE, scores[4:])
    found, fresh = rows.whitened(PRIOR_CENTRE, earlier, 6), rows.whitened(PRIOR_CENTRE)
    for name in ("rows", "heights"):
        expected = getattr(fresh, name)
        expected[:26], expected[27:60] = getattr(earlier, name)[4:30], getattr(earlier, name)[31:]
        assert getattr(found, name) == pytest.approx(expected, nan_ok=True)


def test_a_block_of_the_next_correlation_is_that_of_the_whole():
    memory = replace(Memory.empty(BASELINE).step(ragged_scores(30)), arrears=0.3 * CORRELATION**2)
    parameters, columns = (
        PRIOR_CENTRE + PRIOR_SD * np.random.default_rng(1).normal(size=(4, 9)),
        np.array([3, 0]),
    )
    whole = memory.correlation(parameters)
    assert memory.block(parameters, columns) == pytest.approx(whole[:, columns][:, :, columns])


@pytest.mark.parametrize(
    ("q", "point"), [(0, [-1.0]), (1, [-2.0, 0.3]), (2, [-3.0, 1.0, -1.0]), (2, [-1.0, 2.0])]
)
def test_the_likelihood_of_leans_is_the_exact_copula_of_the_assets_that_a_row_has(q, point):
    scores, points = ragged_scores(9), np.array([point])
    (leans, nu), portfolios = leans_and_nu(points, q), BASELINE.directions(q)
    loadings = CORRELATION @ portfolios
    omega = leaning(CORRELATION[None], loadings[None], leans, nu).scatter[:, :5, :5]
    alpha = skew_vectors(portfolios, loadings, leans)
    found = LeanLikelihood(BASELINE, scores, q).by_row(points)[0]
    assert found[5] == pytest.approx(
        TrUSTCopula(omega[0], alpha[0], nu[0]).logpdf(expit(scores[5])), abs=1e-4
    )
    mixture = Mixture([ParameterDraws(omega, alpha, nu)], [1.0])
    for row, value in zip(scores, found, strict=True):
        seen = np.flatnonzero(~np.isnan(row))
        expected = mixture.logpdf(row[None, seen], seen)[0] - stats.logistic.logpdf(row[seen]).sum()
        assert value == pytest.approx(expected, abs=1e-4)


def test_laplace_recovers_a_normal_posterior():
    precision, mean = np.array([[50.0, 20.0], [20.0, 30.0]]), np.array([3.0, -1.0])
    found = approximate(
        lambda points: -0.5 * np.vecdot((points - mean) @ precision, points - mean),
        np.zeros(2),
        np.random.default_rng(0),
    )
    covariance = np.linalg.inv(precision + np.eye(2))
    assert found.points[0] == pytest.approx(covariance @ precision @ mean)
    assert np.cov(found.points[1:].T) == pytest.approx(covariance, rel=0.1)
    assert found.diagnostics.converged and found.diagnostics.min_ess == pytest.approx(32)


def test_laplace_says_when_the_posterior_is_a_curved_ridge():
    found = approximate(
        lambda points: -2000 * (points[:, 1] - points[:, 0] ** 2) ** 2, np.zeros(2), np.random.default_rng(0)
    )
    assert not found.diagnostics.converged and "far from normal" in found.diagnostics.problems[-1]


@pytest.mark.parametrize("given", [[], [0]])
def test_first_order_spread_is_that_of_var_over_new_samples_of_the_window(given):
    rng, exposure, rows = np.random.default_rng(0), np.array([0.0, 1.0, 2.0, -1.0, 1.0]), 400

    def normal_loss(correlation):
        betas = correlation[:, given]
        variance = exposure @ (correlation - betas @ betas.T) @ exposure
        return -2.5 * (exposure @ betas).sum(), np.sqrt(variance)

    windows = rng.multivariate_normal(np.zeros(5), CORRELATION, (2000, rows))
    again = [
        np.dot(normal_loss(each), [1, stats.norm.ppf(0.99)]) for each in unit_diagonal(windows.mT @ windows)
    ]
    normals = rng.standard_normal((300, 1, 5))
    normals[:, 0, given] = -2.5
    model = Approximation(
        BASELINE, np.full(5, rows), np.tile(STILL, (257, 1)), np.zeros((257, 1)), *np.full((2, 257), np.inf)
    )
    near = FirstOrder(
        model,
        Memory.empty(BASELINE),
        logit(stats.norm.cdf(normals)),
        normals[:, 0, 1:] * exposure[1:],
        [1, 2, 3, 4],
        np.array(given, dtype=int),
    )
    tail = sorted_tail_risk(
        stats.norm.isf((np.arange(20_000) + 0.5) / 20_000, *normal_loss(CORRELATION)), 0.99, False
    )
    assert near.shifts(tail)[:, 0].std() == pytest.approx(np.std(again), rel=0.15)


def test_first_order_follows_what_skew_does_to_var_under_a_stress():
    """Skew moves the stressed mean and spread opposite ways, so leaving out either overstates the shift."""
    rng, leans = np.random.default_rng(0), np.array([[0.0], [-0.6]])
    model = Approximation(BASELINE, np.full(5, 1e12), np.tile(STILL, (2, 1)), leans, *np.full((2, 2), np.inf))
    scores, losses = [], []
    for lean in leans:
        copula = Mixture([HiddenDraws(replace(model, leans=lean[None]).peak(CORRELATION))], [1.0])
        scores.append(copula.condition({0: logit(0.01)}, {}).sample(400_000, rng)[0])
        losses.append(-stats.norm.ppf(stats.logistic.cdf(scores[-1][:, 1:])))
    plain, skewed = (sorted_tail_risk(-np.sort(-own.sum(axis=1)), 0.99, False) for own in losses)
    held, given = [1, 2, 3, 4], np.array([0])
    near = FirstOrder(model, Memory.empty(BASELINE), scores[0][:, None], losses[0], held, given)
    assert near.shifts(plain)[0, 0] == pytest.approx(skewed.var - plain.var, rel=0.15)


@pytest.fixture(scope="module")
def model():
    return quick_fit(wide_panel(), SamplerSpec())


def test_more_assets_than_rows_and_near_twins_need_no_option(model):
    assert len(model.assets) > len(model.panel.times)
    assert model.converged and model.diagnostics["method"] == model.spec.sampler.method == "laplace"
    twins = stats.spearmanr(paths_of(model.forecaster(), 2000, seed=1)[:, 0, :2]).statistic
    assert twins > stats.spearmanr(paths_of(model.forecaster(), 2000, seed=1)[:, 0, 2:4]).statistic


def test_a_stored_fit_gives_the_same_risk_with_intervals_around_it(model):
    request = {
        "weights": dict.fromkeys(model.assets, 1.0),
        "size": 2000,
        "horizon": 2,
        "given": {"A3": {"quantile": 0.01}},
    }
    answer = model.forecaster().risk(**request)
    assert FittedModel.from_bytes(model.to_bytes()).forecaster().risk(**request) == answer
    for level in answer["levels"]:
        assert level["var_interval"][0] < 0.98 * level["var"] < 1.02 * level["var"] < level["var_interval"][1]


def test_a_refit_starts_from_the_last_peak_and_ends_near_it(model):
    refit = fit_model(prepare_window(model.panel, model.spec), model.spec, warm_start=model)
    first, second = (fit.posterior.approximation.moves for fit in (model, refit))
    assert refit.converged and (np.abs(second[0] - first[0]) < first.std(axis=0)).all()


def test_a_refit_keeps_the_movement_until_enough_is_new_or_a_row_or_margin_changes():
    panel = wide_panel(3, 70)

    def fit(rows, end, earlier=None, **margins):
        spec = FitSpec(ModelSpec(q=1), LAPLACE, margins, window=60, seed=1)
        earlier = earlier and FittedModel.from_bytes(earlier.to_bytes())
        return fit_model(prepare_window(rows.take(slice(end)), spec), spec, warm_start=earlier)

    first = fit(panel, 62)
    soon = fit(panel, 64, first)
    refits = soon, fit(panel, 66, soon), fit(with_cells(panel, 30, 2, 0.05), 64, first), fit(panel, 61, first)
    refits += (fit(panel, 64, first, A1="gjr_t"),)
    kept = [
        np.array_equal(each.posterior.approximation.moves, first.posterior.approximation.moves)
        for each in refits
    ]
    assert kept == [True, False, False, False, False]


def test_a_true_duplicate_is_refused():
    panel = wide_panel()
    with pytest.raises(InputError, match="A9 is a duplicate of, or collinear with, A4"):
        prepare_window(with_cells(panel, slice(None), 9, 2 * panel.values[:, 4]), FitSpec())


def test_progress_rises_and_can_stop_the_fit():
    seen, spec = [], FitSpec(seed=1)

    def progress(fraction):
        seen.append(fraction)
        if fraction > 0.4:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fit_model(prepare_window(wide_panel(), spec), spec, progress=progress)
    assert seen == sorted(seen) and seen[-1] < 0.41


@pytest.mark.parametrize(
    "choice", [{"q": "auto"}, {"q": 4}, {"q": 0, "family": "normal", "dependence": "constant"}]
)
def test_other_models_can_be_approximated(choice):
    fit = quick_fit(wide_panel(3), LAPLACE, **choice)
    first, later = fit.forecaster(fit.panel.times[30]), fit.forecaster()
    correlations = [at.mixture.correlations(1, 2)[0] for at in (first, later)]
    assert (correlations[0] == pytest.approx(correlations[1])) == ("dependence" in choice)
    assert fit.posterior_summary()["omega"][0][0]["mean"] == pytest.approx(1)
    assert later.risk({"A1": 1.0, "A2": 1.0}, size=2000)["levels"][0]["var"] > 0


@pytest.mark.parametrize(
    ("assets", "spec", "method"),
    [
        (25, FitSpec(), "nuts"),
        (26, FitSpec(), "laplace"),
        (60, FitSpec(ModelSpec(dependence="constant")), "nuts"),
        (61, FitSpec(ModelSpec(dependence="constant")), "laplace"),
        (60, FitSpec(sampler=SamplerSpec(draws=100)), "nuts"),
        (61, FitSpec(ModelSpec(prior="diffuse")), "nuts"),
    ],
)
def test_the_method_follows_the_width(assets, spec, method):
    assert spec.settled(["prices"] * assets).sampler.method == method


@pytest.mark.parametrize(
    "question",
    [
        {"weights": {f"A{at}": 1.0 for at in range(70)}},
        {
            "weights": {"A2": 1.0, "A5": 0.0, "A9": -2.0},
            "given": {"A3": {"quantile": 0.01}, "A9": {"above": 0.0}},
        },
        {
            "portfolios": {
                "one": {"weights": {"A2": 1.0, "A7": 0.0}},
                "two": {"weights": {"A4": -1.0, "A8": 3.0}},
            }
        },
    ],
    ids=["all", "some, given others", "several"],
)
def test_risk_is_the_same_when_only_the_cells_that_it_needs_are_worked_out(model, monkeypatch, question):
    def figures():
        answer = model.forecaster().risk(**question, size=9000)
        return [
            figure
            for own in (answer.get("portfolios") or {"": answer}).values()
            for level in own["levels"]
            for figure in (level["var"], level["es"], *level["es_contributions"].values())
        ]

    whole = figures()
    monkeypatch.setattr("trustcore.risk.sample._MOST_HELD_VALUES", 200_000)
    assert figures() == pytest.approx(whole)


@pytest.mark.parametrize("bounds", [{}, {2: (0.5, np.inf)}])
def test_a_lone_draw_gives_the_scenarios_that_it_would_among_others(bounds):
    draws = one_draw()
    points = next(sobol_points(3, 256, 256, np.random.default_rng(0)))
    points[:, DRAW] = 0.0
    alone, among = (
        mixture.condition({1: -2.0}, bounds).sample_at(points, np.random.default_rng(1))[0]
        for mixture in (Mixture([draws], [1.0]), Mixture([draws, draws], [0.5, 0.5]))
    )
    assert alone == pytest.approx(among)
