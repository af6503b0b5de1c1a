"""Backtests of books with holes and cash. The truth is known: normal returns of 1% a day, correlated at 0.6."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from tests.support.feeds import panel_of
from trustcore.backtest import BacktestSpec, plan_backtest, run_window, summarise_backtest
from trustcore.errors import InputError
from trustcore.forecast import ModelSpec, SamplerSpec, fit_model, prepare_window

SPEC = BacktestSpec(
    (ModelSpec(q=0),), 300, 20, {"A": 1.0}, (0.9,), sampler=SamplerSpec(method="laplace"), size=4000
)
WEIGHTS = {"A": 0.1, "B": 1.0, "NEW": 0.2, "CASH": 5.0}
ONE_DAY = 0.01 * stats.norm.ppf(0.9)


def prices(assets=("A", "B", "C"), days=321):
    rng = np.random.default_rng(0)
    returns = np.sqrt(0.6) * rng.normal(size=(days, 1)) + np.sqrt(0.4) * rng.normal(size=(days, len(assets)))
    return pd.DataFrame(
        100 * np.exp(returns.cumsum(axis=0) / 100), pd.bdate_range("2015", periods=days), assets
    )


def backtest(frame, spec=SPEC, **changes):
    panel, spec = panel_of(frame) if isinstance(frame, pd.DataFrame) else frame, replace(spec, **changes)
    results = [run_window(panel, spec, step, threads=1) for step in plan_backtest(panel, spec)]
    return json.loads(json.dumps(summarise_backtest(panel, spec, results), allow_nan=False))


def var(report):
    return np.array(report["models"][0]["levels"][0]["var"])


@pytest.fixture(scope="module")
def book():
    """No row is complete. B is halted for steps 2 to 10, and NEW is listed after the first window."""
    frame = prices(("A", "B", "GONE", "NEW"), 341).assign(CASH=1.0)
    frame.iloc[303:312, 1] = frame.iloc[305:, 2] = frame.iloc[:305, 3] = np.nan
    return frame


@pytest.fixture(scope="module")
def report(book):
    return backtest(book, weights=WEIGHTS, portfolios={"A": {"weights": {"A": 1.0}}})


def test_every_row_is_a_step_and_a_halted_position_counts_in_full_when_it_trades_again(book, report):
    assert list(pd.to_datetime(report["times"]).tz_localize(None)) == list(book.index[301:])
    gains = book.ffill().pct_change(fill_method=None)[301:]
    gains.iloc[:20, 3] = 0.0  # until a window has it
    assert_allclose(report["losses"], -gains[list(WEIGHTS)] @ pd.Series(WEIGHTS), atol=1e-12)
    assert_allclose(var(report)[2:11], 0.1 * var(report["portfolios"]["A"])[2:11])
    assert list(report["models"][0]["calibration"]) == ["A", "B", "GONE", "NEW"]
    assert sum(report["models"][0]["calibration"]["B"]["histogram"]) == 31
    assert any("(B: 9, GONE: 36, NEW: 20)" in warning for warning in report["warnings"])
    assert len(report["historical_simulation"][0]["var"]) == 40


@pytest.mark.parametrize(("row", "assets"), [(308, ["A"]), (312, ["A", "B"])])
def test_a_step_is_what_the_live_forecaster_would_have_said(book, report, row, assets):
    spec = replace(SPEC, models=(ModelSpec(q=0, rows="ragged"),)).fit_spec(ModelSpec(q=0))
    book = book.drop(columns="NEW")
    live = fit_model(prepare_window(panel_of(book[:301]), spec), spec).forecaster()
    live = live.advance(panel_of(book[301:row]))
    outcome = np.log(book.ffill()).diff().iloc[row][assets]
    expected = live.density([outcome], assets)["log_density"][0]
    assert report["models"][0]["log_score"][row - 301] == pytest.approx(expected, abs=1e-3)
    risk = live.risk({asset: WEIGHTS[asset] for asset in assets}, [0.9], seed=1, size=20_000)
    assert var(report)[row - 301] == pytest.approx(risk["levels"][0]["var"], rel=0.05)


def test_altering_later_data_changes_no_earlier_forecast(book, report):
    altered = book.copy()
    altered.iloc[312:, :2] *= 0.9
    after = backtest(altered[:321], weights=WEIGHTS)
    assert after["models"][0]["log_score"][:11] == report["models"][0]["log_score"][:11]
    assert (var(after) == var(report)[:20]).tolist() == [True] * 12 + [False] * 8


def test_on_a_complete_book_both_treatments_agree_and_cash_changes_nothing():
    frame, weights = prices(days=311), {"A": 1.0, "B": -0.5}
    complete = backtest(frame, weights=weights)
    ragged = backtest(frame, weights=weights, models=(ModelSpec(q=0, rows="ragged"),))
    for name in ("copula_log_score", "margin_log_score"):
        assert_allclose(ragged["models"][0][name], complete["models"][0][name], atol=1e-6)
    assert_allclose(var(ragged), var(complete))
    assert ragged["historical_simulation"] == complete["historical_simulation"]
    with_cash = backtest(frame.assign(CASH=1.0), weights=weights | {"CASH": 1.0})
    assert with_cash["losses"] == pytest.approx(complete["losses"])
    assert_allclose(with_cash["models"][0]["log_score"], complete["models"][0]["log_score"], atol=0.1)
    assert_allclose(var(with_cash), var(complete), rtol=0.1)


def test_a_horizon_counts_only_the_rows_that_a_later_price_will_show():
    """Shares beside a coin, over four rows. A is closed at weekends, and misses the last Tuesday."""
    frame = prices(("A", "COIN"), 320).set_axis(pd.date_range(end="2016-11-20", periods=320))
    open_days = frame.index.day_of_week < 5
    frame["A"] = 100 * np.exp(np.log(frame.A).diff().where(open_days).cumsum())
    frame.loc["2016-11-15", "A"] = np.nan
    report = backtest(frame, horizon=4)
    days = pd.to_datetime(report["times"]).tz_localize(None)
    assert list(days) == list(frame.A[301:].dropna().index)
    held = frame.A.ffill()
    assert_allclose(report["losses"], 1 - (held.shift(-3) / held.shift(1))[days[:-1]])
    # The open days among the four, from each weekday of the week before.
    for figures in (var(report), report["historical_simulation"][0]["var"]):
        week = pd.Series(figures, days[:-1])["2016-11-07":"2016-11-11"]
        assert_allclose(week, ONE_DAY * np.sqrt([4, 4, 3, 2, 2]), rtol=0.25)
    assert var(report)[days.get_loc("2016-11-14")] == pytest.approx(ONE_DAY * np.sqrt(4), rel=0.25)
    assert any("There is no step at 7 rows" in warning for warning in report["warnings"])


def test_a_horizon_leaves_out_a_halt_that_is_too_long_for_a_return_to_span():
    """Hourly bars, over three rows. A's price comes back at step 4, after more than a week."""
    frame = prices(days=310).set_axis(pd.date_range("2016", periods=310, freq="h"))
    frame.iloc[125:305, 0] = np.nan
    report = backtest(frame, weights={"A": 1.0, "B": 0.01}, horizon=3)
    held = frame.assign(A=frame.A.mask(frame.index < frame.index[305]).bfill())
    gains = (held.shift(-2) / held.shift(1) - 1)[301:-2]
    assert_allclose(report["losses"], -gains.A - 0.01 * gains.B)
    assert_allclose(var(report)[3:5], ONE_DAY * np.sqrt([1, 2]), rtol=0.25)


def test_a_return_after_missing_ones_is_not_tested_against_the_forecast_of_their_sum():
    returns = np.log(prices(days=312)).diff()[1:]
    returns.iloc[303:306, 0] = np.nan
    report = backtest(replace(panel_of(returns), kinds=("log_returns",) * 3))
    kept = returns.A[300:].drop(returns.index[303:307])
    assert_allclose(report["losses"], -np.expm1(kept))
    assert_allclose(var(report), ONE_DAY, rtol=0.25)


def test_models_with_other_margins_share_the_assets_that_all_of_them_can_model():
    frame = prices(days=306)
    frame.iloc[:296, 2] = np.nan
    report = backtest(frame, models=(ModelSpec(q=0), ModelSpec(q=0, margins="separate")))
    assert [list(model["calibration"]) for model in report["models"]] == [["A", "B"]] * 2
    assert abs(report["models"][1]["difference"]) < 1


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"weights": {"CASH": 1.0}}, "nothing to test"),
        ({"models": (ModelSpec(rows="complete"),)}, "Too few rows"),
        ({"models": (ModelSpec(), ModelSpec(dependence="constant"))}, "Too few rows"),
        ({"models": (ModelSpec(rows="ragged"), ModelSpec(dependence="constant"))}, "only complete rows"),
        ({"models": (ModelSpec(rows="ragged"), ModelSpec(q=1, rows="complete"))}, "cannot differ in rows"),
    ],
)
def test_what_cannot_be_tested_is_refused_before_any_fit(book, changes, cause):
    with pytest.raises(InputError, match=cause):
        plan_backtest(panel_of(book), replace(SPEC, **changes))


def test_each_steps_density_reports_progress_so_that_a_wide_backtest_can_be_cancelled(book):
    panel, spec, seen = panel_of(book), replace(SPEC, weights=None), []
    run_window(panel, spec, plan_backtest(panel, spec)[0], seen.append, 1)
    assert seen == sorted(seen) and sum(fraction > 0.4 for fraction in set(seen)) >= 19
