from dataclasses import replace

import numpy as np
import pytest

from tests.support.forecasts import forecaster_of, make_panel, mentions, one_draw, quantiles_of, with_cells
from trustcore.errors import InputError

PANEL = make_panel(rows=460)
NEWER = PANEL.take(slice(400, None))


@pytest.fixture(scope="module")
def start():
    return forecaster_of(PANEL.take(slice(400)), one_draw())


def one_by_one(forecaster, newer):
    for time in newer.times:
        unread = (newer.times > forecaster.origin_time) & (newer.times <= time)
        forecaster = forecaster.advance(newer.take(unread))
    return forecaster


@pytest.mark.parametrize(
    "kinds", [("prices",) * 3, ("prices", "log_returns", "levels"), ("log_returns",) * 3]
)
def test_stepping_row_by_row_equals_one_step_through_gaps_and_all(kinds):
    panel = with_cells(make_panel(kinds, 460), [410, 411, 430, 457, 459], [0, 1, 2, 0, 1], np.nan)
    panel = with_cells(panel, slice(440, 450), 2, np.nan)
    start, newer = forecaster_of(panel.take(slice(400)), one_draw()), panel.take(slice(400, None))
    stepped, jumped = one_by_one(start, newer), start.advance(newer)
    np.testing.assert_allclose(quantiles_of(stepped), quantiles_of(jumped), rtol=1e-12)
    assert stepped.warnings == jumped.warnings
    assert stepped.origin_time == panel.times[458]
    assert mentions(stepped.warnings, "14 rows since the fit")


def test_stepping_follows_the_garch_recursion():
    start = forecaster_of(PANEL.take(slice(400)), one_draw(), margins={"A": "garch_t"})
    garch, variance = start._state.margins[0].parameters, start.predictives[0].scale ** 2
    for value in np.diff(np.log(PANEL.values[399:, 0])):
        variance = garch["omega"] + garch["alpha"] * (value - garch["mu"]) ** 2 + garch["beta"] * variance
    moved = start.advance(NEWER)
    assert moved.predictives[0].scale ** 2 == pytest.approx(variance, rel=1e-10)
    assert moved.forecast()["rows_since_fit"] == 60


def test_the_target_is_the_next_trading_day(start):
    answer = start.advance(NEWER.take(slice(3))).forecast()
    assert (answer["origin_time"], answer["target_time"]) == ("2021-07-16T00:00:00Z", "2021-07-19T00:00:00Z")


def test_an_incomplete_newest_row_is_reported_until_it_is_completed(start):
    row = NEWER.take(slice(1))
    waiting = start.advance(with_cells(row, 0, 2, np.nan))
    assert waiting.origin_time == start.origin_time
    np.testing.assert_array_equal(quantiles_of(waiting), quantiles_of(start))
    assert mentions(waiting.density([[0, 0, 0]])["warnings"], "1 newer row", "C: 1")
    assert waiting.advance(row).warnings == start.warnings


def test_a_crash_reaches_the_volatility_of_a_return_stream_although_another_asset_is_missing():
    panel = with_cells(make_panel(("log_returns",) * 3, 402), 400, 0, -0.08)
    start = forecaster_of(panel.take(slice(400)), one_draw(), margins={"A": "garch_t"})
    newer = panel.take(slice(400, None))
    halted = start.advance(with_cells(newer, 0, 1, np.nan))
    np.testing.assert_array_equal(quantiles_of(halted)[0], quantiles_of(start.advance(newer))[0])
    assert quantiles_of(halted)[0, 0] < 1.5 * quantiles_of(start)[0, 0]


def test_a_bad_newer_value_is_refused(start):
    with pytest.raises(InputError, match=r"'B' is -3 at 2021-07-15.*must be positive"):
        start.advance(with_cells(NEWER, 1, 1, -3.0))


def test_an_unadjusted_split_is_reported(start):
    moved = start.advance(with_cells(NEWER, slice(50, None), 1, NEWER.values[50:, 1] / 4))
    assert mentions(moved.warnings, "'B' had -1.", str(NEWER.times[50].astype("datetime64[D]")), "split")
    assert start.advance(NEWER).warnings == start.warnings


def test_a_wild_value_is_reported_even_in_an_incomplete_row():
    panel = with_cells(make_panel(("log_returns",) * 3, 402), 400, [0, 1], [-3.0, np.nan])
    moved = forecaster_of(panel.take(slice(400)), one_draw()).advance(panel.take(slice(400, None)))
    assert mentions(moved.warnings, "'A' had -3 ")


def test_a_price_that_has_stopped_moving_is_reported(start):
    stale = with_cells(NEWER, slice(50, None), 0, NEWER.values[50, 0])
    assert mentions(one_by_one(start, stale).warnings, "'A'", "last 9 rows")


def test_rows_of_another_meaning_or_time_are_refused(start):
    with pytest.raises(InputError, match="unit have changed"):
        start.advance(replace(NEWER, unit="percent"))
    with pytest.raises(InputError, match="must come after"):
        start.advance(PANEL.take(slice(399, None)))
