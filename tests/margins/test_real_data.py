"""Calibration and crash days on the shared market data."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

from tests.support.market import NEW_YORK, read_series
from trustcore.margins import LEVEL_MARGINS, default_margin, fit_margin

DAILY = "data/us20_vix_daily_2010_2022.csv"


def test_thirty_days_of_bars_give_uniform_scores_at_every_time_of_day(shared):
    pooled = []
    for asset in ["VIX", "AAPL", "JPM", "V", "BAC", "MSFT"]:
        values, times = read_series(shared / "data/us_vix_15min_2019.csv", asset, NEW_YORK, asset != "VIX")
        name = default_margin("levels" if asset == "VIX" else "prices", times, NEW_YORK)
        margin, scores = fit_margin(name, values, times, NEW_YORK, True)
        assert not any("converge" in warning for warning in margin.warnings)
        assert stats.kstest(expit(scores[-779:]), "uniform").pvalue > 0.01
        pooled.append(scores[-754:].reshape(29, 26))
    sizes = np.abs(pooled).mean(axis=(0, 1)) / (2 * np.log(2))
    assert np.abs(sizes - 1).max() < 0.3


@pytest.mark.parametrize(
    ("file", "asset", "timezone", "rows"),
    [
        (DAILY, "JPM", "UTC", slice(None)),
        (DAILY, "VIX", "UTC", slice(None)),
        ("data/aapl_nflx_tsla_15min_2017_2023.csv", "AAPL", NEW_YORK, slice(17_000, 23_000)),  # March 2020
    ],
)
def test_defaults_are_calibrated_out_of_sample(shared, file, asset, timezone, rows):
    values, times = (column[rows] for column in read_series(shared / file, asset, timezone, asset != "VIX"))
    name, scores = default_margin("levels" if asset == "VIX" else "prices", times, timezone), []
    for start in range(1040, len(values), 520):
        margin, _ = fit_margin(
            name, values[start - 1040 : start], times[start - 1040 : start], timezone, True
        )
        scores.extend(margin.step(values[start : start + 520], times[start : start + 520])[1])
    uniforms = expit(scores)
    assert stats.kstest(uniforms, "uniform").statistic < 0.04
    assert 0.005 < np.mean(uniforms < 0.01) < 0.02
    assert 0.005 < np.mean(uniforms > 0.99) < 0.02


@pytest.mark.parametrize("name", LEVEL_MARGINS)
@pytest.mark.parametrize("day", ["2018-02-05", "2020-03-16"])
def test_a_vix_spike_is_rare_but_possible(shared, name, day):
    values, times = read_series(shared / DAILY, "VIX", returns=False)
    row = np.searchsorted(times, np.datetime64(day))
    margin, _ = fit_margin(name, values[row - 1040 : row], times[row - 1040 : row], "UTC")
    assert values[row] - values[row - 1] > 20
    assert 1e-7 < 1 - margin.predict(times[row]).cdf(values[row]) < 0.2


def test_the_empirical_margin_stays_close_to_the_ranks(shared):
    values, times = read_series(shared / DAILY, "BAC")
    uniforms = expit(fit_margin("empirical", values, times, "UTC")[1])
    assert np.abs(uniforms - stats.rankdata(values) / (len(values) + 1)).max() < 0.02
