"""On the day of its results a share moves more, and no more of that move is the market's."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.support.forecasts import BRIEF, paths_of, quick_fit
from tests.support.market import business_days
from trustcore.backtest.scoring import Outcomes, density_scores
from trustcore.forecast import Panel, SamplerSpec
from trustcore.margins.stepping import rows_for

QUARTER, DUE, USUAL = 65, 1040, 0.6
ROWS = DUE + 5


@pytest.fixture(scope="module")
def panel():
    """Every pair usually has the correlation USUAL. On the first row of each quarter, A also has a jump of its own."""
    rng = np.random.default_rng(0)
    values = 0.01 * rng.multivariate_normal(np.zeros(3), USUAL + (1 - USUAL) * np.eye(3), ROWS)
    values[::QUARTER, 0] += 0.04 * rng.choice([-1, 1], len(values[::QUARTER]))
    return Panel(("A", "B", "C"), business_days(ROWS), values, ("log_returns",) * 3)


@pytest.fixture(scope="module", params=[BRIEF, SamplerSpec("laplace")], ids=["sampled", "approximate"])
def model(request, panel):
    return quick_fit(panel.take(slice(DUE - 10)), request.param, q=0)


def before(model, panel, row):
    return model.forecaster().advance(panel.take(slice(DUE - 10, row)))


def test_a_share_keeps_its_usual_beta_on_the_day_that_its_jump_is_due(model, panel):
    usual, due = (
        np.cov(paths_of(before(model, panel, row), 50_000, seed=1)[:, 0].T) for row in (DUE - 4, DUE)
    )
    assert due[0, 0] / due[1, 1] > 4 * usual[0, 0] / usual[1, 1]
    assert_allclose(due[[0, 2], 1] / due[1, 1], USUAL, atol=0.15)


def test_the_history_of_a_pair_shows_what_dependence_said_on_each_day(model, panel):
    history = model.pair_history("A", "B", rows=QUARTER + 6, newer=panel.take(slice(DUE - 10, None)))
    correlations = np.array(history["series"]["correlation"]["mean"])
    assert correlations[[0, QUARTER]].max() < 0.6 * np.median(correlations)
    said = model.dependence(at=before(model, panel, DUE))["pairs"][0]
    assert history["series"]["lambda_ll"]["mean"][QUARTER] == pytest.approx(
        said["lambda_ll"]["mean"], abs=0.02
    )
    ending = model.pair_history("A", "B", rows=1, newer=panel.take(slice(DUE - 10, DUE)))
    assert ending["series"]["correlation"]["mean"] == pytest.approx([correlations[QUARTER]])


def test_a_backtest_scores_the_density_that_was_served(model, panel):
    rows = rows_for(panel.take(slice(DUE - 10, None)), ["shared_t"] * 3)
    found = density_scores(model.forecaster(), Outcomes.of(model.margins, rows, panel.assets))
    served = [before(model, panel, row).density(panel.values[[row]]) for row in range(DUE - 10, ROWS)]
    assert_allclose(
        found["copula_log_score"] + found["margin_log_score"], [own["log_density"][0] for own in served]
    )
