"""What the fitting functions promise: repeatability, honest verdicts, refusals, comparison and storage."""

import io
import json
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy import signal, special, stats

from trustcore import InputError, TrUSTCopula, cross_validate, fit_copula, fit_distribution
from trustcore.inference import posterior_from_arrays, posterior_to_arrays
from trustcore.inference.criteria import stacking_weights
from trustcore.inference.diagnostics import diagnose
from trustcore.inference.mixing import rhat_and_ess
from trustcore.inference.nuts import NutsChains
from trustcore.inference.pareto import leave_one_out

OMEGA = np.array([[1, 0.5, 0.3], [0.5, 1, 0.811], [0.3, 0.811, 1]])
QUICK = {"chains": 2, "warmup": 40, "draws": 40}


@pytest.fixture(scope="module")
def u():
    return TrUSTCopula(OMEGA, [[5, -10], [3, 0], [5, 5]], 10).rvs(400, rng=1)


@pytest.fixture(scope="module")
def stacked(u):
    return fit_copula(u, q="auto", seed=1)


def test_the_same_seed_gives_the_same_draws_at_any_thread_count(u):
    fits = [fit_copula(u, seed=3, warmup=60, draws=60, threads=threads) for threads in (1, 2, 5)]
    assert all(np.array_equal(fit.alpha, fits[0].alpha) and fit.criteria == fits[0].criteria for fit in fits)
    assert not np.array_equal(fit_copula(u, seed=4, warmup=60, draws=60).nu, fits[0].nu)


def test_an_unseeded_fit_records_its_seed(u):
    first = fit_copula(u, q=0, **QUICK)
    assert np.array_equal(fit_copula(u, q=0, seed=first.seed, **QUICK).nu, first.nu)


def test_the_default_run_goes_on_until_it_converges(stacked):
    for member in stacked.members:
        assert member.diagnostics.converged
        assert member.diagnostics.max_rhat <= 1.01 and member.diagnostics.min_ess >= 400
        assert member.log_likelihood.shape == (4, member.diagnostics.draws)


def test_a_run_that_reaches_the_cap_is_flagged(u, monkeypatch):
    monkeypatch.setattr(NutsChains, "first_draws", 20)
    monkeypatch.setattr("trustcore.inference.sampling.MOST_DRAWS", 40)
    diagnostics = fit_copula(u, seed=1).diagnostics
    assert diagnostics.draws == 40 and not diagnostics.converged
    assert any("effective draws" in problem for problem in diagnostics.problems)


def test_each_fault_spoils_the_verdict():
    good = np.random.default_rng(0).normal(size=(4, 1000))
    assert diagnose({"x": good}, 0).converged and diagnose({"x": good[:1]}, 0).converged
    assert "disagree on y" in diagnose({"x": good, "y": good + [[0], [0], [0], [1]]}, 0).problems[0]  # noqa: RUF005
    assert "diverged" in diagnose({"x": good}, 41).problems[0]
    stuck = diagnose({"x": np.ones((4, 1000))}, 0)
    assert not stuck.converged and np.isfinite([stuck.max_rhat, stuck.min_ess]).all()
    assert "disagree on y" in diagnose({"x": good, "y": np.where(good > 3, np.nan, good)}, 0).problems[0]


@pytest.mark.parametrize(("chains", "draws"), [(4, 8), (2, 11), (3, 14), (4, 251), (1, 400), (4, 2000)])
def test_rhat_and_ess_match_arviz(chains, draws):
    rng = np.random.default_rng(0)
    memories = np.linspace(-0.95, 0.999, 90)
    values = np.array(
        [signal.lfilter([1], [1, -memory], rng.normal(size=(chains, draws))) for memory in memories]
    )
    values[0::5] = values[0::5].round(1)  # ties, as after rejected moves
    values[1::5, 0] += 1
    values[2::5, 0] *= 3
    rhat, ess = rhat_and_ess(values)
    compared = values if chains > 1 else values.reshape(len(values), 2, -1)
    assert rhat == pytest.approx(array_stats.rhat(compared), rel=1e-9)
    assert ess == pytest.approx(array_stats.ess(values), rel=1e-9)


def test_auto_prefers_the_true_order(stacked):
    rows = stacked.comparison()
    assert [row["q"] for row in rows] == [0, 1, 2]
    assert rows[2]["weight"] > 0.8 and sum(stacked.weights) == pytest.approx(1)
    assert rows[2]["dic"] < rows[1]["dic"] < rows[0]["dic"]
    assert rows[1]["elpd_difference"] < -3 * rows[1]["elpd_difference_se"] < 0


def test_stacking_recovers_a_mixtures_weights():
    rng = np.random.default_rng(0)
    x = rng.normal(np.where(rng.random(20_000) < 0.3, -2, 2))
    weights = stacking_weights(stats.norm.logpdf(x, [[-2], [2], [9]]))
    assert weights == pytest.approx([0.3, 0.7, 0], abs=0.015)


def test_cross_validation_agrees_with_leave_one_out(u, stacked):
    scored = cross_validate(u, folds=10, q=1, seed=1, warmup=60, draws=100)
    assert scored.log_score == pytest.approx(stacked.members[1].criteria.elpd_loo, abs=3)
    assert np.corrcoef(scored.pointwise, stacked.members[1].loo_scores)[0, 1] > 0.98


@pytest.mark.parametrize("draws", [100, 600])
def test_pareto_smoothing_matches_arviz(draws):
    rng = np.random.default_rng(0)
    log_likelihoods = -rng.uniform(0.01, 1.5, (300, 1)) * rng.normal(size=(300, draws)) ** 2
    log_weights, pareto_k = array_stats.psislw(log_likelihoods)
    scores, found_k = leave_one_out(log_likelihoods)
    assert found_k == pytest.approx(pareto_k, abs=1e-9)
    assert scores == pytest.approx(special.logsumexp(log_weights + log_likelihoods, axis=1), abs=1e-9)


def test_an_outlier_raises_a_pareto_warning():
    y = np.random.default_rng(0).normal(size=(40, 2))
    y[0] = 30, -30
    criteria = fit_distribution(y, q=0, family="normal", seed=1).criteria
    assert criteria.high_pareto_k >= 1 and "Pareto k" in criteria.warnings[-1]


def test_a_warm_start_reaches_the_same_posterior(u, stacked):
    warm, cold = fit_copula(u[26:], seed=2, warm_start=stacked), fit_copula(u[26:], seed=2)
    assert warm.diagnostics.converged and not np.array_equal(warm.nu[:, :100], cold.nu[:, :100])
    for name in ("nu", "log_likelihood", "omega"):
        first, second = getattr(warm, name), getattr(cold, name)
        assert (
            np.abs(first.mean(axis=(0, 1)) - second.mean(axis=(0, 1))) <= 0.3 * second.std(axis=(0, 1))
        ).all()


@pytest.fixture
def kernels_run(monkeypatch):
    """Each stretch of sampling, as its kernel's name, its draws a chain and the fit's gradients so far."""
    stretches, run = [], NutsChains._run

    def recorded(chains, kernel, count, *arguments):
        made = run(chains, kernel, count, *arguments)
        stretches.append((kernel.__name__, count, chains.gradients))
        return made

    monkeypatch.setattr(NutsChains, "_run", recorded)
    return stretches


def test_a_refit_converges_on_far_fewer_gradients(u, stacked, kernels_run):
    spent = {None: 0, stacked: 0}
    for start, seed in product(spent, range(3)):
        assert fit_copula(u[26:], seed=seed, warm_start=start).diagnostics.converged
        spent[start] += kernels_run[-1][2]
    assert spent[None] > 1.5 * spent[stacked]


def test_a_refit_gives_the_same_draws_at_any_thread_count_and_piece_size(u, stacked, monkeypatch):
    first = fit_copula(u[26:], seed=3, warm_start=stacked, threads=1)
    monkeypatch.setattr("trustcore.inference.nuts._CELLS_A_PIECE", 50_000)
    assert np.array_equal(fit_copula(u[26:], seed=3, warm_start=stacked, threads=3).alpha, first.alpha)


def test_nuts_finishes_a_refit_that_is_slow_to_converge(u, stacked, kernels_run, monkeypatch):
    monkeypatch.setattr(NutsChains, "first_draws", 20)
    monkeypatch.setattr("trustcore.inference.refit.MOST_SHORT_DRAWS", 20)
    assert fit_copula(u[26:], seed=1, warm_start=stacked).diagnostics.converged
    _warm_up, first, *later = kernels_run
    assert first[:2] == ("run_hmc", 20) and {name for name, *_ in later} == {"run_nuts"}


def test_a_refit_of_a_fixed_length_is_all_nuts(u, stacked, kernels_run):
    fit_copula(u[26:], seed=1, warm_start=stacked, draws=30)
    assert [stretch[:2] for stretch in kernels_run] == [("run_nuts", 10), ("run_nuts", 30)]


def test_a_refit_on_quite_different_rows_forgets_the_earlier_fit(stacked):
    other = TrUSTCopula(np.eye(3) - 0.3 * (1 - np.eye(3)), [[0, 1], [-2, 0], [0, 0]], 4).rvs(400, rng=2)
    warm, cold = fit_copula(other, seed=1, warm_start=stacked), fit_copula(other, seed=1)
    assert warm.diagnostics.converged
    for name in ("nu", "log_likelihood", "omega"):
        first, second = getattr(warm, name), getattr(cold, name)
        assert (np.abs(first.mean((0, 1)) - second.mean((0, 1))) <= 0.3 * second.std((0, 1))).all()


def test_stored_tuning_starts_a_refit_only_in_its_own_coordinates(u, kernels_run):
    fit = fit_copula(u, prior="diffuse", seed=1, **QUICK)
    # Only converged fits are started from.
    arrays = posterior_to_arrays(replace(fit, diagnostics=replace(fit.diagnostics, converged=True)))
    header = arrays["header"].tobytes().replace(b'"coordinates": 2', b'"coordinates": 1')
    compressed, centred = map(
        posterior_from_arrays, (arrays, arrays | {"header": np.frombuffer(header, np.uint8)})
    )
    assert np.array_equal(fit_copula(u, prior="diffuse", seed=1, warm_start=centred, **QUICK).nu, fit.nu)
    kernels_run.clear()
    fit_copula(u, prior="diffuse", seed=1, warm_start=compressed, draws=30)
    assert [stretch[:2] for stretch in kernels_run] == [("run_nuts", 10), ("run_nuts", 30)]


def test_a_warm_start_from_another_model_is_ignored(u, stacked):
    fits = [fit_copula(u[:, :2], seed=1, warm_start=start, **QUICK) for start in (stacked, None)]
    assert np.array_equal(fits[0].nu, fits[1].nu)


def test_a_change_of_units_only_rescales_a_distribution(u):
    y = stats.t(5).ppf(u)
    first, second = fit_distribution(y, q=1, seed=1), fit_distribution(1e-4 * y + 7, q=1, seed=1)
    assert second.scale.mean(axis=(0, 1)) == pytest.approx(1e-4 * first.scale.mean(axis=(0, 1)), rel=0.02)
    assert second.criteria.elpd_loo - y.size * np.log(1e4) == pytest.approx(first.criteria.elpd_loo, abs=1.5)


def test_progress_rises_and_can_stop_a_fit(u):
    seen = []

    def watch(fraction):
        seen.append(fraction)
        if fraction > 0.6:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fit_copula(u, q="auto", seed=1, warmup=100, draws=100, progress=watch)
    assert len(seen) > 5 and seen == sorted(seen) and seen[-1] < 1


def test_storage_keeps_everything(u, stacked):
    # Algorithm 1 leaves no tuning. Running it here would compile it a second time, beside the samplers' tests.
    untuned = replace(fit_distribution(u, q=3, family="normal", seed=1, **QUICK), _tuning=None)
    for posterior in (stacked, untuned):
        file = io.BytesIO()
        np.savez(file, **posterior_to_arrays(posterior))
        file.seek(0)
        restored = posterior_from_arrays(np.load(file, allow_pickle=False))
        assert type(restored) is type(posterior) and restored.diagnostics == posterior.diagnostics
        assert json.dumps(restored.comparison(), allow_nan=False) == json.dumps(posterior.comparison())
        for before, after in zip(posterior.members, restored.members, strict=True):
            for name in ("omega", "alpha", "delta", "nu", "loc", "scale", "log_likelihood", "seed", "family"):
                assert np.array_equal(getattr(before, name), getattr(after, name))


def test_extreme_uniforms_are_clipped_and_counted(u):
    extreme = u.copy()
    extreme[0, 0], extreme[1, 1] = 1e-300, 1 - 1e-12
    assert fit_copula(extreme, seed=1, **QUICK).warnings[0].startswith("2 uniforms were clipped")


def altered(u, index, value):
    u = u.copy()
    u[index] = value
    return u


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda u: u[:20], "Too few rows"),
        (lambda u: u[:, 0], "shape"),
        (lambda u: altered(u, (5, 1), np.nan), "column 1 of u is nan in row 5"),
        (lambda u: altered(u, (5, 1), 1.0), "row 5, column 1"),
        (lambda u: altered(u, np.s_[:, 2], 0.5), "column 2 of u is constant"),
        (lambda u: altered(u, np.s_[:, 2], 1 - u[:, 0] ** 3), "column 2 of u is a duplicate of"),
        (lambda u: altered(u, np.s_[:, 2], u[:, :2].mean(axis=1)), "collinear with column 0 of u, column 1"),
        (lambda u: [["a", "b"]], "numbers"),
    ],
)
def test_bad_data_are_refused_by_cause(u, change, cause):
    with pytest.raises(InputError, match=cause):
        fit_copula(change(u))


@pytest.mark.parametrize(
    "option",
    [
        {"q": 5},
        {"q": 1.5},
        {"prior": "flat"},
        {"family": "T"},
        {"method": "hmc"},
        {"seed": -1},
        {"chains": 0},
        {"draws": 2},
    ],
    ids=str,
)
def test_bad_options_are_refused_by_name(u, option):
    with pytest.raises(InputError, match=f"^{next(iter(option))} must"):
        fit_copula(u, **option)
