"""The variance recursion behind every GARCH margin, and its reverse-mode derivative.

A row's variance is daily x factor x intraday. With no new days and unit factors it is a plain GJR-GARCH(1,1).

`parameters` holds omega, alpha after a rise, alpha after a fall, beta, the damping of news, the daily
reaction, the daily reversion and the bars in a day. `state` holds the intraday variance, the daily variance,
the day's summed news, its count of bars and the length of the current run of zeros.
"""

import math

import numpy as np
from numpy.typing import NDArray

from trustcore._types import Floats
from trustcore.kernels.jit import kernel

Flags = NDArray[np.bool_]

# Later zeros of a run are stale quotes. Counted as news, they would drive the variance to nothing.
LONGEST_LIVE_RUN = 2
TRACE_COLUMNS = 6
INTRADAY, DAILY, STALE, OLD_DAILY, DAY_NEWS, DAY_BARS = range(TRACE_COLUMNS)


@kernel
def filter_variance(
    parameters: Floats,
    state: Floats,
    shocks: Floats,
    standardised: bool,
    factors: Floats,
    new_day: Flags,
    still: Flags,
    scales: Floats,
    trace: Floats,
) -> None:
    """Move `state` through the rows, writing each one's standard deviation, known before it, to `scales`.

    `shocks` are residuals, or innovations if `standardised`. `still` marks rows with no change at all.
    `trace` (n, TRACE_COLUMNS) records what `variance_gradient` needs, and may be empty.
    """
    omega, rise, fall, beta = parameters[0], parameters[1], parameters[2], parameters[3]
    damping, reaction, reversion, day_length = parameters[4], parameters[5], parameters[6], parameters[7]
    intraday, daily, day_news, day_bars, zeros = state[0], state[1], state[2], state[3], state[4]
    tracing = trace.shape[0] > 0
    for row in range(shocks.size):
        if new_day[row]:
            if tracing:
                trace[row, OLD_DAILY], trace[row, DAY_NEWS], trace[row, DAY_BARS] = daily, day_news, day_bars
            # A short day moves the daily variance in proportion to its length.
            change = reaction * (day_news - day_bars * daily) + reversion * day_bars * (1.0 - daily)
            daily += change / max(day_length, day_bars)
            day_news, day_bars = 0.0, 0.0
        variance = intraday * daily
        scales[row] = math.sqrt(variance * factors[row])
        zeros = zeros + 1.0 if still[row] else 0.0
        stale = zeros > LONGEST_LIVE_RUN
        if tracing:
            trace[row, INTRADAY], trace[row, DAILY], trace[row, STALE] = (
                intraday,
                daily,
                1.0 if stale else 0.0,
            )
        if not stale:
            square = shocks[row] * shocks[row] * (variance if standardised else 1.0 / factors[row])
            news = (1.0 + 3.0 * damping) * square * variance / (variance + damping * square)
            day_news += news
            day_bars += 1.0
            intraday = omega + (fall if shocks[row] < 0.0 else rise) * news / daily + beta * intraday
    state[0], state[1], state[2], state[3], state[4] = intraday, daily, day_news, day_bars, zeros


@kernel
def variance_gradient(
    parameters: Floats,
    residuals: Floats,
    factors: Floats,
    new_day: Flags,
    trace: Floats,
    by_log_variance: Floats,
    by_residual: Floats,
    by_parameter: Floats,
) -> None:
    """Carry derivatives with respect to each row's log variance back, adding to the last two arguments."""
    beta, damping, reaction, reversion = parameters[3], parameters[4], parameters[5], parameters[6]
    by_intraday, by_daily, by_day_news = 0.0, 0.0, 0.0
    for row in range(residuals.size - 1, -1, -1):
        intraday, daily = trace[row, INTRADAY], trace[row, DAILY]
        variance = intraday * daily
        by_variance = by_log_variance[row] / variance
        if trace[row, STALE] == 0.0:
            side = 2 if residuals[row] < 0.0 else 1
            square = residuals[row] * residuals[row] / factors[row]
            inverse = 1.0 / (variance + damping * square)
            kept, gain = variance * inverse, 1.0 + 3.0 * damping
            news = gain * square * kept
            by_news = by_day_news + by_intraday * parameters[side] / daily
            by_parameter[0] += by_intraday
            by_parameter[side] += by_intraday * news / daily
            by_parameter[3] += by_intraday * intraday
            by_parameter[4] += by_news * square * (3.0 * kept - news * inverse)
            by_daily -= by_intraday * parameters[side] * news / (daily * daily)
            by_intraday *= beta
            by_variance += by_news * gain * damping * (square * inverse) * (square * inverse)
            by_residual[row] += by_news * gain * kept * kept * 2.0 * residuals[row] / factors[row]
        by_intraday += by_variance * daily
        by_daily += by_variance * intraday
        if new_day[row]:
            old, bars = trace[row, OLD_DAILY], trace[row, DAY_BARS]
            share = by_daily / max(parameters[7], bars)
            by_parameter[5] += share * (trace[row, DAY_NEWS] - bars * old)
            by_parameter[6] += share * bars * (1.0 - old)
            by_day_news = share * reaction
            by_daily -= share * (reaction + reversion) * bars


@kernel
def path_scales(
    parameters: Floats,
    state: Floats,
    innovations: Floats,
    factors: Floats,
    new_day: Flags,
    still: Flags,
    scales: Floats,
    trace: Floats,
) -> None:
    """Run `filter_variance` from `state` along each row of `innovations` (paths, steps)."""
    moving = np.empty(state.size)
    standardised = innovations.size >= 0  # a literal True would compile the filter a second time
    for path in range(innovations.shape[0]):
        for index in range(state.size):
            moving[index] = state[index]
        filter_variance(
            parameters, moving, innovations[path], standardised, factors, new_day, still, scales[path], trace
        )
