"""Bar times and series for tests of margins, simulated or read from the shared files."""

import numpy as np
import pandas as pd

NEW_YORK = "America/New_York"


def utc(local, timezone=NEW_YORK):
    index = pd.DatetimeIndex(local).tz_localize(timezone).tz_convert("UTC")
    return index.tz_localize(None).to_numpy("datetime64[us]")


def business_days(count, start="2015-01-05"):
    return pd.bdate_range(start, periods=count).to_numpy("datetime64[us]")


def session_times(days, start="2021-01-04", timezone=NEW_YORK, first="09:45:00", bars=26):
    """The ends of 15-minute bars on weekdays."""
    offsets = pd.Timedelta(first) + pd.to_timedelta(15 * np.arange(bars), "min")
    return utc([day + offset for day in pd.bdate_range(start, periods=days) for offset in offsets], timezone)


def garch_returns(count, seed, alpha=0.08, beta=0.88, nu=6.0):
    """GARCH(1,1) returns with t innovations and a long-run standard deviation of 1%."""
    innovations = np.random.default_rng(seed).standard_t(nu, count) * np.sqrt((nu - 2) / nu)
    returns, variance = np.empty(count), 1.0
    for row, innovation in enumerate(innovations):
        returns[row] = np.sqrt(variance) * innovation
        variance = 1 - alpha - beta + alpha * returns[row] ** 2 + beta * variance
    return returns / 100


def read_series(path, asset, timezone="UTC", returns=True):
    """One column's values and times: log returns between its own rows, or the levels."""
    series = pd.read_csv(path, index_col=0, parse_dates=True)[asset].dropna()
    if returns:
        series = np.log(series).diff().dropna()
    return series.to_numpy(copy=True), utc(series.index, timezone)
