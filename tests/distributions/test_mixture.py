import numpy as np
import pytest
from numba.core import event
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

from tests.support import trust_twin as twin
from tests.support.trust_twin import scattered_draws
from trustcore import InputError, TrUST, TrUSTCopula
from trustcore.distributions import Mixture, ParameterDraws, warm_up

SHARES = (0.2, 0.3, 0.4, 0.1)
WEIGHTS = np.repeat(SHARES, 2) / 2


def stacked(located):
    parts = [scattered_draws(q, 2, nu, seed=q, located=located) for q, nu in enumerate((5, np.inf, 9, 4))]
    members = [
        (part.omega[i], part.alpha[i], part.nu[i], *((part.loc[i], part.scale[i]) if located else ()))
        for part in parts
        for i in range(2)
    ]
    return Mixture(parts, SHARES), members


@pytest.mark.parametrize("columns", [None, [2, 0, 1], [2, 0], [1]])
@pytest.mark.parametrize("located", [False, True])
def test_density_is_the_weighted_mean_of_its_draws(located, columns):
    mixture, members = stacked(located)
    chosen = columns or [0, 1, 2]
    scores = np.random.default_rng(0).logistic(size=(5, len(chosen))) * 2
    expected = []
    for member in members:
        dist = TrUST(*member)
        if located:
            expected.append(dist.marginal(chosen).logpdf(scores))
            continue
        margins = [dist.marginal(column) for column in chosen]
        z = np.column_stack(
            [margin.ppf(special.expit(x)) for margin, x in zip(margins, scores.T, strict=True)]
        )
        apart = sum(margin.logpdf(x) for margin, x in zip(margins, z.T, strict=True))
        expected.append(dist.marginal(chosen).logpdf(z) - apart + stats.logistic.logpdf(scores).sum(axis=1))
    draws = np.array([7, 0, 3, 3, 4])
    assert_allclose(
        mixture.draw_logpdf(scores, draws, columns), np.array(expected)[draws], atol=1e-4, rtol=1e-5
    )
    total = special.logsumexp(expected, b=WEIGHTS[:, None], axis=0)
    assert_allclose(mixture.logpdf(scores, columns), total, atol=1e-4)


def test_a_pairs_density_integrates_to_one_and_agrees_with_scenarios():
    mixture, step = Mixture([scattered_draws(2, 12)], [1]), 0.25
    axis = np.arange(-14, 14, step) + step / 2
    grid = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    logs = mixture.logpdf(grid, [0, 2])
    mass = np.exp(logs) * step**2
    assert mass.sum() == pytest.approx(1, abs=1e-4)
    scores = mixture.condition({}, {}).sample(200_000, np.random.default_rng(0))[0][:, [0, 2]]
    for corner in ([-2, -2], [1, -1], [0, 3]):
        assert (scores < corner).all(axis=1).mean() == pytest.approx(
            mass[(grid < corner).all(axis=1)].sum(), abs=0.004
        )
    assert mixture.logpdf(grid[7000], [0, 2])[0] == pytest.approx(logs[7000], abs=1e-10)


def test_marginal_distribution_functions():
    mixture, members = stacked(located=True)
    values = np.array([-300.0, -4, 0.5, 3, 50])
    expected = WEIGHTS @ [TrUST(*member).marginal(2).cdf(values) for member in members]
    assert_allclose(mixture.marginal_cdf(2, values), expected, rtol=1e-5)
    assert_allclose(mixture.marginal_ppf(2, expected), values, rtol=1e-4)
    assert_array_equal(mixture.marginal_ppf(2, [0, 1]), [-np.inf, np.inf])
    assert_array_equal(mixture.marginal_cdf(2, [-np.inf, np.inf]), [0, 1])
    copula = stacked(located=False)[0]
    assert_allclose(copula.marginal_cdf(0, values), stats.logistic.cdf(values))
    assert copula.marginal_ppf(0, 0.1) == pytest.approx(stats.logistic.ppf(0.1))


def test_rows_come_from_their_own_draws_in_the_right_shares():
    mixture, members = stacked(located=True)
    rng = np.random.default_rng(1)
    scores, draws = mixture.condition({}, {}).sample(60_000, rng)
    assert stats.chisquare(np.bincount(draws), WEIGHTS * len(draws)).pvalue > 1e-3
    assert abs(np.corrcoef(draws[1:], draws[:-1])[0, 1]) < 0.02
    again = mixture.sample_given_draws(draws, rng)
    for draw in (0, 3, 5, 6):
        omega, alpha, nu, loc, scale = members[draw]
        expected = loc + scale * twin.rejection_sample(omega, alpha, nu, 40_000, rng)
        twin.assert_same_distribution(scores[draws == draw], expected)
        twin.assert_same_distribution(again[draws == draw], expected)


def test_copula_scores_are_logistic():
    scores = stacked(located=False)[0].condition({}, {}).sample(50_000, np.random.default_rng(2))[0]
    assert stats.kstest(scores, "logistic").pvalue.min() > 1e-3


@pytest.mark.parametrize("located", [False, True])
def test_dependence_of_each_draw_is_the_exact_copulas(located):
    mixture, members = stacked(located)
    weights, metrics = mixture.dependence([0.05, 0.3])
    limits = mixture.tail_limits()[1]
    assert_allclose(weights, WEIGHTS)
    for draw, (pair, columns) in zip(
        (0, 2, 5, 7), [(0, (0, 1)), (1, (0, 2)), (2, (1, 2)), (1, (0, 2))], strict=True
    ):
        copula = TrUSTCopula(*members[draw][:3])
        for index, kappa in enumerate((0.05, 0.3)):
            exact = copula.dependence(*columns, kappa)
            for name, values in metrics.items():
                found, tolerance = (
                    (values[draw, pair, index], 2e-5) if values.ndim == 3 else (values[draw, pair], 0.006)
                )
                assert found == pytest.approx(getattr(exact, name), abs=tolerance), name
        for name, values in limits.items():
            assert values[draw, pair] == pytest.approx(
                getattr(copula.tail_dependence(*columns), name), abs=1e-4
            )


@pytest.mark.parametrize("name", twin.CASES)
def test_dependence_meets_the_reference_with_little_noise(name):
    one, pairs = ParameterDraws.single(*twin.parameters(name)), twin.CASES[name]["pairs"]
    mixture = Mixture(
        [ParameterDraws(*(part.repeat(64, axis=0) for part in (one.omega, one.alpha, one.nu)))], [1]
    )
    metrics = mixture.dependence([0.05], [(pair["first"], pair["second"]) for pair in pairs])[1]
    for field in ("kendall", "spearman", "asymmetry_major", "asymmetry_minor"):
        expected = [pair[field.removeprefix("asymmetry_")] for pair in pairs]
        assert_allclose(metrics[field].mean(axis=0).ravel(), expected, atol=0.005)
        assert metrics[field].std(axis=0).max() < 0.006


def test_dependence_thins_each_model_by_its_weight():
    mixture = Mixture([scattered_draws(0, 40), scattered_draws(1, 40), scattered_draws(2, 40)], [3, 0, 1])
    weights, metrics = mixture.dependence([0.1], [(2, 0)], ranks=False, draws=8)
    assert_allclose(weights, np.full(8, 1 / 8))
    assert "kendall" not in metrics
    assert_array_equal(np.abs(metrics["asymmetry_major"].ravel()) > 1e-4, [False] * 6 + [True] * 2)
    assert np.isfinite(mixture.logpdf(np.zeros((1, 3)))).all()


def test_warm_up_leaves_nothing_to_compile():
    warm_up()
    with event.install_recorder("numba:compile") as compiled:
        for located in (False, True):
            mixture, rng = stacked(located)[0], np.random.default_rng(0)
            for rows in (np.zeros((1, 3)), np.asfortranarray(np.ones((4, 3)))):
                mixture.logpdf(rows)
                mixture.draw_logpdf(rows[:, ::2], np.arange(8)[::2], [2, 0])
            mixture.marginal_ppf(0, [0.1, 0.2])
            mixture.condition({0: 1.0}, {2: (0, 1)}).sample(5, rng)
            mixture.dependence([0.1, 1e-4], [(2, 0), (0, 1)])
            mixture.tail_limits()
    assert not compiled.buffer


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Mixture([scattered_draws(1, 2)], [1, 1]), "weights"),
        (lambda: Mixture([scattered_draws(1, 2), scattered_draws(1, 2, located=True)], [1, 1]), "components"),
        (lambda: stacked(False)[0].logpdf([[0, np.nan, 0]]), "scores must be finite"),
        (lambda: stacked(False)[0].logpdf([[0, 1e5, 0]]), "too far in a tail"),
        (lambda: stacked(False)[0].logpdf([[0, 0]], [0, 3]), "columns"),
        (lambda: stacked(False)[0].draw_logpdf([[0, 0, 0]], [8]), "draws"),
        (lambda: stacked(False)[0].dependence([0.05], [(1, 1)]), "pair"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
