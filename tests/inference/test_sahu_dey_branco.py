import numpy as np
import pytest
from scipy import stats

from trustcore import InputError, fit_sahu_dey_branco
from trustcore.inference.sahu_dey_branco import sahu_dey_branco_logpdf


def simulate(loc, scatter, skew, nu, size, rng):
    normal = skew * np.abs(rng.normal(size=(size, len(loc)))) + rng.multivariate_normal(
        0 * loc, scatter, size
    )
    return loc + normal / np.sqrt(rng.gamma(nu / 2, 2 / nu, (size, 1)))


@pytest.mark.parametrize("d", [1, 3, 6])
def test_density_is_the_published_formula(d):
    rng = np.random.default_rng(d)
    loc, skew, scatter, nu = rng.normal(size=d), rng.normal(size=d), 0.4 + np.eye(d), 4.0
    y = simulate(loc, scatter, skew, nu, 3, rng)
    total = scatter + np.diag(skew**2)
    expected = []
    for row in y - loc:
        solved = np.linalg.solve(total, row)
        limit = np.sqrt((nu + d) / (nu + row @ solved)) * skew * solved
        latents = stats.multivariate_t(
            shape=np.eye(d) - np.outer(skew, skew) * np.linalg.inv(total), df=nu + d
        )
        skewing = latents.cdf(limit, maxpts=200_000, random_state=0)
        expected.append(stats.multivariate_t(shape=total, df=nu).logpdf(row) + np.log(2**d * skewing))
    found = sahu_dey_branco_logpdf(y, loc[None], scatter[None], skew[None], np.array([nu]))[0]
    assert found == pytest.approx(expected, abs=2e-3)


def test_fit_recovers_the_truth_and_scores_nearly_as_well():
    rng = np.random.default_rng(0)
    truth = {
        "loc": np.array([10.0, -1.0]),
        "scatter": np.array([[1, 0.6], [0.6, 2]]),
        "skew": np.array([2, -1.5]),
        "nu": 5.0,
    }
    posterior = fit_sahu_dey_branco(simulate(**truth, size=500, rng=rng), seed=1, draws=500)
    for name, value in truth.items():
        draws = getattr(posterior, name)
        assert (np.abs(draws.mean(axis=(0, 1)) - value) < 3.5 * draws.std(axis=(0, 1))).all(), name
    fresh = simulate(**truth, size=1000, rng=rng)
    best = sahu_dey_branco_logpdf(fresh, *(np.array([value]) for value in truth.values()))[0]
    assert posterior.log_score(fresh).mean() == pytest.approx(best.mean(), abs=0.03)


def test_more_than_six_columns_are_refused():
    with pytest.raises(InputError, match="at most 6"):
        fit_sahu_dey_branco(np.random.default_rng(0).normal(size=(100, 7)))
