"""Jumps that come back every quarter, as a share's results do."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.support.forecasts import quick_fit
from tests.support.market import business_days
from trustcore.forecast import Panel
from trustcore.margins.shared.fitting import fit_book
from trustcore.margins.shared.margin import SharedMargin, step_book
from trustcore.margins.shared.prior import NAMES
from trustcore.margins.shared.variants import Variants

QUARTER, ROWS, ASSETS = 65, 1040, ("A", "B", "C", "D")
TIMES = business_days(ROWS + 2 * QUARTER)


def returns(rhythm=True):
    """With `rhythm`, the asset in column k has five times its usual move on row 10 k of each quarter."""
    rng = np.random.default_rng(0)
    values = 0.01 * rng.standard_normal((len(TIMES), len(ASSETS)))
    for column in range(len(ASSETS)):
        rows = np.arange(10 * column, len(TIMES), QUARTER)
        rows = rows if rhythm else rng.choice(len(TIMES), len(rows), replace=False)
        values[rows, column] = 0.05 * rng.choice([-1, 1], len(rows))
    return values


def fitted(values):
    return fit_book(["shared_t"] * len(ASSETS), values[:ROWS], TIMES[:ROWS], "UTC", [True] * len(ASSETS))


def test_risk_rises_on_the_day_that_a_jump_is_due_and_says_why():
    panel = Panel(ASSETS, TIMES, returns(), ("log_returns",) * len(ASSETS))
    forecaster = quick_fit(panel.take(slice(ROWS - 1)), q=0).forecaster()
    eve, day = (
        own.risk({"A": 1}, [0.95], size=4000)
        for own in (forecaster, forecaster.advance(panel.take(slice(ROWS - 1, ROWS))))
    )
    assert eve["levels"][0]["var"] < 0.03 and 0.04 < day["levels"][0]["var"] < 0.15
    assert [text for text in day["warnings"] if "earlier quarters" in text and "'A'" in text]
    assert not [
        text for text in forecaster.risk({"C": 1}, size=4000)["warnings"] if "earlier quarters" in text
    ]


def test_jumps_with_no_rhythm_foretell_little():
    values = returns(rhythm=False)
    margins = step_book(fitted(values), values[:ROWS], TIMES[:ROWS])[0]
    factors = [margin.anniversary_factor(time) for margin in margins for time in TIMES[ROWS:][:QUARTER]]
    assert np.abs(np.log(factors)).mean() < 0.02


def test_stepping_through_a_stored_record_equals_one_pass_that_has_seen_later_rows():
    values = returns()
    values[np.random.default_rng(1).random(values.shape) < 0.1] = np.nan
    values[300] = np.nan
    margins = fitted(values)
    whole, pieces = step_book(margins, values, TIMES)[1], []
    for rows in np.split(np.arange(len(TIMES)), [1, 300, 301, 777, ROWS, ROWS + 1]):
        margins = [SharedMargin.from_record(json.loads(json.dumps(own.to_record()))) for own in margins]
        margins, scores, _ = step_book(margins, values[rows], TIMES[rows])
        pieces.append(scores)
    assert_allclose(np.vstack(pieces), whole, atol=1e-9)


@pytest.mark.parametrize("shock", [[4.6, 0, 0, 0], [-0.06] * 4], ids=["bad tick", "crash"])
def test_a_move_that_is_not_an_assets_own_news_hardly_comes_back(shock):
    values, row = returns(), ROWS - 4 * QUARTER + 45
    factors = []
    for moves in (shock, [-0.06, 0, 0, 0]):
        values[row] = moves
        margins = step_book(fitted(values), values[:ROWS], TIMES[:ROWS])[0]
        factors.append(margins[0].anniversary_factor(TIMES[row + 4 * QUARTER]))
    assert np.log(factors[0]) < 0.3 * np.log(factors[1])


def test_a_margin_stored_without_anniversaries_has_none():
    values = returns()
    record = step_book(fitted(values), values[:ROWS], TIMES[:ROWS])[0][0].to_record()
    place, estimates = NAMES.index("anniversary_size"), record["estimates"]
    offsets = SharedMargin.from_record(record).estimates.variants.state_offsets
    estimates["offsets"] = Variants.encode(np.hstack([np.zeros((len(offsets), len(NAMES) - 1)), offsets]))
    del record["reader"]["jumps"], estimates["coordinates"][NAMES[place]]
    old = SharedMargin.from_record(record)
    assert_allclose(old.estimates.variants.state_offsets, offsets)
    assert (
        old.step(values[ROWS:-QUARTER, 0], TIMES[ROWS:-QUARTER])[0].anniversary_factor(TIMES[-QUARTER]) == 1
    )


def test_a_jump_that_has_come_early_is_not_expected_again():
    values, factors = returns(), []
    for early in (0.0, 0.06):
        values[ROWS - 5, 0] = early
        margins = step_book(fitted(values), values[:ROWS], TIMES[:ROWS])[0]
        factors.append(margins[0].anniversary_factor(TIMES[ROWS + 1]))
    assert 1 <= factors[1] < 0.8 * factors[0]
