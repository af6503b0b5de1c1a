"""Books with holes. The truth is known: normal returns of 1% a day, correlated at 0.6."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

from tests.support.feeds import panel_of
from tests.support.market import session_times
from trustcore import InputError, RiskModel
from trustcore.data.codes import coded
from trustcore.dynamics.baseline import Baseline
from trustcore.dynamics.likelihood import Likelihood
from trustcore.dynamics.memory import PRIOR_CENTRE, Memory
from trustcore.forecast import (
    FitSpec,
    FittedModel,
    SamplerSpec,
    fit_model,
    panel_from_bytes,
    panel_to_bytes,
    prepare_window,
)
from trustcore.forecast.fitting import fit_margins
from trustcore.margins.stepping import step_margins

QUICK = {"seed": 1, "model": {"q": 0}, "sampler": {"chains": 2, "warmup": 60, "draws": 60}}
SPEC = FitSpec.from_dict(QUICK)
SD, RHO = 0.01, 0.6


def prices(days, assets="ABCD", seed=0):
    rng = np.random.default_rng(seed)
    returns = np.sqrt(RHO) * rng.normal(size=(days, 1)) + np.sqrt(1 - RHO) * rng.normal(
        size=(days, len(assets))
    )
    dates = pd.bdate_range(end="2024-04-19", periods=days)
    return pd.DataFrame(100 * np.exp(SD * returns.cumsum(axis=0)), dates, list(assets))


def codes(warnings):
    return {coded(warning).code.value for warning in warnings}


def spread(forecaster, asset):
    """The median, and the standard deviation of a normal with the same central 80%."""
    (own,) = (each for each in forecaster.forecast([0.1, 0.5, 0.9])["forecasts"] if each["asset"] == asset)
    low, median, high = (each["value"] for each in own["quantiles"])
    return median, (high - low) / (2 * stats.norm.ppf(0.9))


@pytest.fixture(scope="module")
def book():
    """A twentieth of A is blank, N is twelve days old, and CASH is cash. The last 20 rows come after the fit."""
    frame = prices(520, "ABCDN").assign(CASH=1.0)
    frame.iloc[np.random.default_rng(1).choice(480, 24, replace=False), 0] = np.nan
    frame.iloc[:488, 4] = np.nan
    return frame


@pytest.fixture(scope="module")
def model(book):
    return fit_model(prepare_window(panel_of(book[:500]), SPEC), SPEC)


def test_a_change_across_a_hole_reaches_its_margin_alone():
    frame = prices(60, "ABC")
    frame.iloc[[20, 21], 0] = np.nan
    frame.iloc[40, 1:] = np.nan
    rows = prepare_window(panel_of(frame), SPEC).modelled
    assert rows.values[22, 0] == pytest.approx(np.log(frame.A.iloc[22] / frame.A.iloc[19]))
    assert rows.spans[22].tolist() == [3, 1, 1]
    assert rows.aligned[[20, 22, 23]].tolist() == [[False, True, True], [False, True, True], [True] * 3]
    # Two changes over the same two days stand beside each other, and the third asset's one day does not.
    assert rows.aligned[41].tolist() == [False, True, True]
    assert np.isnan(rows.values[[20, 21], 0]).all()


def test_complete_rows_stay_available_and_are_the_constant_models(book):
    panel = panel_of(book[list("ABCD")])
    assert prepare_window(panel, SPEC).rows == 519
    for model in ({"rows": "complete"}, {"dependence": "constant"}):
        assert prepare_window(panel, FitSpec.from_dict({"model": model})).rows == panel.complete.sum() - 1
    with pytest.raises(InputError, match="only complete rows"):
        FitSpec.from_dict({"model": {"rows": "ragged", "dependence": "constant"}})


def test_the_first_stage_counts_a_row_through_the_assets_that_it_has():
    rng = np.random.default_rng(0)
    scores = np.where(rng.random((300, 4)) < 0.3, np.nan, rng.logistic(size=(300, 4)))
    baseline = Baseline(6.0, 0.5 + 0.5 * np.eye(4))
    # By the last rows the fast average has forgotten the long run, from which a row is left out.
    parameters, last = np.array([20.0, 2.0, 2.0, *PRIOR_CENTRE[3:]]), slice(-40, None)
    found = Likelihood(baseline, scores).by_row(parameters[None])[0, last]
    matrices = Memory.empty(baseline).path(scores).correlation(parameters)[last]
    for own, row, matrix in zip(found, baseline.t_scores(scores[last]), matrices, strict=True):
        if (seen := ~np.isnan(row)).any():
            density = stats.multivariate_t(shape=matrix[np.ix_(seen, seen)], df=6.0)
            constant = stats.multivariate_t(shape=np.eye(seen.sum()), df=6.0).logpdf(0 * row[seen])
            assert own == pytest.approx(density.logpdf(row[seen]) - constant, abs=1e-6)


def test_a_new_listing_borrows_and_says_so(model):
    assert len(model._scores) == 499
    (said,) = (warning for warning in model.warnings if coded(warning).code.value == "short_history")
    assert "(N: 11)" in said
    values = next(model.forecaster().scenarios(20_000, seed=1).chunks())[:, 0]
    assert values[:, :5].std(axis=0) == pytest.approx(SD, rel=0.25)
    assert np.corrcoef(values[:, :5].T)[[0, 4], 1] == pytest.approx(RHO, abs=0.15)


def test_a_halted_asset_holds_nothing_back_and_owes_the_time_since(model, book):
    newer = book[500:].copy()
    newer.iloc[-16:, 1:3] = np.nan
    whole, halted = (model.forecaster().advance(panel_of(own)) for own in (book[500:], newer))
    assert halted.origin_time == whole.origin_time == book.index[-1]
    assert "lagging_assets" in codes(halted.warnings) - codes(whole.warnings)
    assert spread(halted, "A")[1] == pytest.approx(spread(whole, "A")[1], rel=0.15)

    # Given three others in each of 16 missed rows, by the normal's formulas, and then one more row.
    slope = RHO / (1 + 2 * RHO)
    moves = np.log(book.iloc[-1] / book.iloc[-17])
    variance, covariance = (1 + 16 * (1 - 3 * slope * RHO), RHO + 16 * (RHO - 3 * slope * RHO))
    median, sd = spread(halted, "B")
    assert sd == pytest.approx(SD * np.sqrt(variance), rel=0.2)
    assert median == pytest.approx(slope * moves[["A", "D", "N"]].sum(), abs=1.5 * SD)
    for horizon in (1, 3):
        first = np.vstack(list(halted.scenarios(20_000, seed=1, horizon=horizon).chunks()))[:, 0]
        expected = [RHO / np.sqrt(variance), covariance / variance]
        assert np.corrcoef(first[:, :3].T)[1, [0, 2]] == pytest.approx(expected, abs=0.12)
        assert np.median(first[:, 1]) == pytest.approx(median, abs=0.1 * SD)
        assert first[:, 1].std() == pytest.approx(sd, rel=0.15)

    risk = halted.risk(quantities={"B": 1}, levels=[0.9], size=20_000)
    assert risk["holdings"]["B"]["price"] == book.B.iloc[-17]
    expected = -book.B.iloc[-17] * np.expm1(median - stats.norm.ppf(0.9) * sd)
    assert risk["levels"][0]["var"] == pytest.approx(expected, abs=0.002 * book.B.iloc[-17])


def test_a_fall_in_the_others_is_owed_by_an_asset_that_missed_it(model, book):
    newer = book[500:503].mul([0.97, 0.94, 0.91], axis=0)
    halted = model.forecaster().advance(panel_of(newer.assign(B=np.nan, CASH=1.0)))
    assert -0.11 < spread(halted, "B")[0] < -0.05
    assert -0.11 < next(halted.scenarios(2000, seed=1, mean="zero").chunks())[:, 0, 1].mean() < -0.05


def test_every_way_to_an_origin_gives_one_forecast(model, book):
    frame = book.copy()
    frame.iloc[505:, 1], frame.iloc[[508, 509, 519], 2] = np.nan, np.nan
    at_once = stepped = FittedModel.from_bytes(model.to_bytes()).forecaster()
    at_once = at_once.advance(panel_of(frame[500:]))
    for row in range(500, 520):
        stepped = stepped.advance(panel_of(frame[row : row + 1]))
    longer = replace(prepare_window(panel_of(book), SPEC).panel, values=frame.to_numpy())
    within = type(at_once._stepped).within(longer, model.margins, model._first_dependence, longer.times[-1])
    row = [[0.01, -0.03, 0.0, 0.01, 0.02, 0.0]]
    expected = at_once.density(row)["log_density"]
    assert stepped.density(row)["log_density"] == pytest.approx(expected)
    assert type(at_once)(within, True, ()).density(row)["log_density"] == pytest.approx(expected)


def test_cash_adds_no_risk_and_no_density(model):
    forecaster = model.forecaster()
    assert "riskless_asset" in codes(forecaster.warnings)
    alone, mixed = (forecaster.risk(weights, size=5000) for weights in ({"A": 0.5}, {"A": 0.5, "CASH": 0.5}))
    assert mixed["levels"][1]["var"] == pytest.approx(alone["levels"][1]["var"])
    assert forecaster.risk({"CASH": 1}, size=5000)["levels"][1]["es"] == 0
    found = forecaster.density([[0.01, 0.0], [0.01, 0.001]], ["A", "CASH"])["log_density"]
    assert found == [pytest.approx(forecaster.density([[0.01]], ["A"])["log_density"][0]), None]
    with pytest.raises(InputError, match="riskless"):
        forecaster.risk({"A": 1}, given={"CASH": {"below": -0.01}})


def test_a_share_misses_nothing_at_a_weekend_beside_a_coin():
    days = pd.date_range(end="2024-04-21", periods=280)
    frame = prices(280, "ABC").set_axis(days)
    frame.loc[days.day_of_week > 4, ["A", "B"]] = np.nan
    window = prepare_window(panel_of(frame), SPEC)
    assert (window.modelled.spans == 1).all()
    assert (window.modelled.aligned[7::7] == [True, True, False]).all()
    sunday = fit_model(window, SPEC).forecaster().advance(panel_of(frame[-2:]))
    assert sunday.origin_time == days[-1] and "lagging_assets" not in codes(sunday.warnings)
    assert sunday.origin.values[0, 0] == frame.A.iloc[-3]


def test_closes_hours_apart_suggest_a_longer_interval():
    hours = prices(1600, "AB")
    apart = pd.DataFrame(
        {"EAST": hours.A.to_numpy()[:-1:2], "WEST": hours.B.to_numpy()[1::2]}, hours.index[:800]
    )
    together = hours[::2].set_axis(apart.index)
    for frame, interval, warned in ((apart, None, True), (apart, "1w", False), (together, None, False)):
        spec = replace(SPEC, interval=interval)
        warnings = prepare_window(panel_of(frame), spec).warnings
        assert ("closes_apart" in codes(warnings)) == warned


def test_a_stored_window_keeps_its_last_row_and_its_word_on_assets_left_out():
    frame = prices(100, "ABC").assign(GONE=np.nan)
    frame.iloc[-1, 0] = frame.iloc[-2, 1] = np.nan
    spec = replace(SPEC, margins={"GONE": "garch_t"})
    window = prepare_window(panel_of(frame), spec)
    again = prepare_window(panel_from_bytes(panel_to_bytes(window.panel)), spec)
    assert again.panel.times[-1] == window.panel.times[-1] == frame.index[-2]
    assert "assets_left_out" in codes(again.warnings)


def test_a_peg_is_modelled_by_its_moves_and_an_empty_asset_is_left_out():
    frame = prices(300, "ABP").assign(GONE=np.nan)
    frame["P"] = (frame.P**0.01).where(np.arange(300) % 5 == 0).ffill()
    window = prepare_window(panel_of(frame), SPEC)
    fitted = fit_margins(window, SPEC)
    assert window.panel.assets == ("A", "B", "P") and "assets_left_out" in codes(window.warnings)
    assert "pegged_asset" in codes(fitted.warnings)
    moves = np.log(frame.P).diff().loc[lambda own: own != 0]
    forecast = fitted.margins[2].predict(np.datetime64("2024-04-22", "us"))
    assert forecast.ppf(0.9) == pytest.approx(stats.norm.ppf(0.9) * moves.std(), rel=0.4)


@pytest.mark.filterwarnings("ignore")
def test_a_late_value_needs_no_refit():
    frame = prices(120, "AB")
    late = frame.copy()
    late.iloc[-2:, 1] = np.nan
    model = RiskModel.fit(late, kind="prices", progress=False, **QUICK)
    assert model.origin_time == frame.index[-1] and "lagging_assets" in codes(model.warnings)
    punctual = RiskModel.fit(frame[:-2], kind="prices", progress=False, **QUICK).update(frame[-2:])
    pd.testing.assert_frame_equal(model.update(frame[-2:]).forecast(), punctual.forecast())


@pytest.fixture(scope="module")
def bars():
    """Forty sessions of 15-minute bars, ending mid-session. A trades in one bar of three, and C pauses for ten days."""
    frame = prices(40 * 26, "ABCD").set_axis(pd.DatetimeIndex(session_times(40)))[:-4]
    frame.iloc[:1000, 0] = frame.A[:1000].where(np.random.default_rng(1).random(1000) < 1 / 3)
    frame.iloc[260:520, 2] = np.nan
    return frame


def test_an_intraday_change_is_scaled_by_the_bars_that_it_covers_unless_the_hole_is_long(bars):
    window = prepare_window(panel_of(bars), SPEC)
    assert window.rows == len(bars) - 1 and np.isnan(window.modelled.values[520, 2])
    assert window.modelled.values[521, 2] == pytest.approx(np.log(bars.C).diff().iloc[521])
    margins = [margin.rewound() for margin in fit_margins(window, SPEC).margins]
    normals = stats.norm.ppf(expit(step_margins(margins, window.modelled, window.panel.assets)[1][:, 0]))
    covered = pd.Series(np.arange(len(bars))).where(bars.A.notna().to_numpy()).dropna().diff()
    by_length = [normals[covered.index[covered.between(*span)]].std() for span in ((1, 1), (2, 3), (4, 25))]
    assert by_length == pytest.approx([1, 1, 1], abs=0.2)


def test_an_asset_halted_within_a_session_owes_the_bars_since(bars):
    spec = replace(SPEC, sampler=SamplerSpec())
    fitted = fit_model(prepare_window(panel_of(bars[:-12]), spec), spec).forecaster()
    whole, halted = (fitted.advance(panel_of(own)) for own in (bars[-12:], bars[-12:].assign(B=np.nan)))
    assert halted.origin_time == bars.index[-1] and "lagging_assets" in codes(halted.warnings)
    assert halted.target_time == bars.index[-1] + pd.Timedelta("15min")
    slope = RHO / (1 + 2 * RHO)
    median, sd = spread(halted, "B")
    assert spread(whole, "B")[1] == pytest.approx(SD, rel=0.2)
    assert sd == pytest.approx(SD * np.sqrt(1 + 12 * (1 - 3 * slope * RHO)), rel=0.2)
    moves = np.log(bars.iloc[-1] / bars.iloc[-13])
    assert median == pytest.approx(slope * moves[["A", "C", "D"]].sum(), abs=1.5 * SD)


@pytest.mark.parametrize("gone", ["C", "ABCD"])
def test_the_first_price_after_a_long_intraday_hole_starts_the_assets_clock_again(gone):
    whole = prices(40 * 26, "ABCD").set_axis(pd.DatetimeIndex(session_times(40)))[:-10]
    fitted = fit_model(prepare_window(panel_of(whole[:700]), SPEC), SPEC).forecaster()
    holed = whole[700:].copy()
    holed.loc[holed.index[:-1], list(gone)] = np.nan
    assert spread(fitted.advance(panel_of(holed.dropna(how="all"))), "C")[1] == pytest.approx(SD, rel=0.25)
