"""The volatility recursion of margins that share what they see, and its reverse-mode derivative.

An asset's log squared scale is a level, known effects and a few parts that fade at their own speeds. Each part is fed
by four signals: the asset's own news and move, the book's mean news, and the market's move.

`parameters` is (d, PARAMETERS), `state` (d, STATES) and `cells` (n, d, INPUTS); the constants name their columns.
"""

import math

import numpy as np

from trustcore._types import Floats
from trustcore.kernels.elementary import exp, log1p
from trustcore.kernels.jit import inline_kernel, vector_kernel

PARTS, SIGNALS, EFFECTS = 3, 4, 5
# The two-piece t of ordinary bars starts at SHAPES, and that of opening bars follows it.
SHIFT, LOG_PEAK, LOWER_GAIN, UPPER_GAIN, LOWER_NU, UPPER_NU, SHAPE_SIZE = range(7)
LEVEL, MEAN, SLOPE, OWN_LAG, MARKET_LAG, DAMPING, WEIGHT, LOADING, SIZES = range(9)
SHAPES = SIZES + EFFECTS
PERSISTENCES = SHAPES + 2 * SHAPE_SIZE
REACTIONS = PERSISTENCES + PARTS
PARAMETERS = REACTIONS + PARTS * SIGNALS
LAST_MOVE, LAST_MARKET, STATES = PARTS, PARTS + 1, PARTS + 2
# LIVE is 0 for a missing or stale cell. The effects are OPENING and the columns after it.
VALUE, LIVE, LOG_FACTOR, LAGGED, OPENING, WEEKEND, GAP, ANNIVERSARY, HEIGHT, INPUTS = range(10)
# A row's record: the state before it, then these.
SCALE, LOCATION, MOVE, RECORDS = range(STATES, STATES + 4)
# With few of its assets present, the market's move is scaled up by no more than the inverse of this.
LEAST_COVER = 0.5


@inline_kernel
def _book_signals(parameters: Floats, cells: Floats, records: Floats, row: int) -> tuple[float, ...]:
    """How many assets are live, their mean news, the market's move, and the share of the market that they cover."""
    count, news, market, cover = 0.0, 0.0, 0.0, 0.0
    for i in range(parameters.shape[0]):
        live, move = cells[row, i, LIVE], records[row, i, MOVE]
        count += live
        news += live * (move * move - 1.0)
        market += parameters[i, WEIGHT] * move
        cover += live * parameters[i, WEIGHT] * parameters[i, LOADING]
    cover = max(cover, LEAST_COVER)
    return count, news / max(count, 1.0), market / cover, cover


@inline_kernel
def _signals(live: float, move: float, loading: float, news: float, market: float) -> tuple[float, ...]:
    """An asset with no value of its own takes what the book implies."""
    if live > 0.0:
        return move * move - 1.0, move, news, market
    return news, loading * market, news, market


@vector_kernel
def filter_book(parameters: Floats, state: Floats, cells: Floats, records: Floats) -> None:
    """Move `state` through the rows, writing `records` (n, d, RECORDS)."""
    for row in range(cells.shape[0]):
        for i in range(cells.shape[1]):
            log_square = parameters[i, LEVEL] + cells[row, i, LOG_FACTOR]
            for k in range(EFFECTS):
                log_square += parameters[i, SIZES + k] * cells[row, i, OPENING + k]
            for k in range(PARTS):
                log_square += state[i, k]
            for k in range(STATES):
                records[row, i, k] = state[i, k]
            scale = exp(min(0.5 * log_square, 300.0))
            echo = (
                parameters[i, OWN_LAG] * state[i, LAST_MOVE]
                + parameters[i, MARKET_LAG] * state[i, LAST_MARKET]
            )
            location = parameters[i, MEAN] + parameters[i, SLOPE] * cells[row, i, LAGGED] + scale * echo
            residual = max(min((cells[row, i, VALUE] - location) / scale, 1e100), -1e100)
            damping = parameters[i, DAMPING]
            bounded = residual * math.sqrt((1.0 + damping) / (1.0 + damping * residual * residual))
            records[row, i, SCALE], records[row, i, LOCATION] = scale, location
            records[row, i, MOVE] = bounded * cells[row, i, LIVE]
        count, news, market, _ = _book_signals(parameters, cells, records, row)
        if count == 0.0:
            continue
        for i in range(cells.shape[1]):
            signals = _signals(
                cells[row, i, LIVE], records[row, i, MOVE], parameters[i, LOADING], news, market
            )
            for k in range(PARTS):
                first = REACTIONS + k * SIGNALS
                state[i, k] = (
                    parameters[i, PERSISTENCES + k] * state[i, k]
                    + parameters[i, first] * signals[0]
                    + parameters[i, first + 1] * signals[1]
                    + parameters[i, first + 2] * signals[2]
                    + parameters[i, first + 3] * signals[3]
                )
            state[i, LAST_MOVE], state[i, LAST_MARKET] = records[row, i, MOVE], market


@vector_kernel
def book_gradient(parameters: Floats, cells: Floats, records: Floats, by: Floats, by_state: Floats) -> float:
    """The live cells' log-likelihood. Its derivatives by the parameters and by the first state are added to `by` and
    `by_state`, which start at zero."""
    d, total = cells.shape[1], 0.0
    by_move = np.zeros(d)
    for row in range(cells.shape[0] - 1, -1, -1):
        count, news, market, cover = _book_signals(parameters, cells, records, row)
        if count == 0.0:
            continue
        by_news, by_market = 0.0, 0.0
        for i in range(d):
            live, move = cells[row, i, LIVE], records[row, i, MOVE]
            signals = _signals(live, move, parameters[i, LOADING], news, market)
            own_news, own_move = 0.0, 0.0
            for k in range(PARTS):
                first, pull = REACTIONS + k * SIGNALS, by_state[i, k]
                by[i, first] += pull * signals[0]
                by[i, first + 1] += pull * signals[1]
                by[i, first + 2] += pull * signals[2]
                by[i, first + 3] += pull * signals[3]
                by[i, PERSISTENCES + k] += pull * records[row, i, k]
                own_news += pull * parameters[i, first]
                own_move += pull * parameters[i, first + 1]
                by_news += pull * parameters[i, first + 2]
                by_market += pull * parameters[i, first + 3]
                by_state[i, k] = pull * parameters[i, PERSISTENCES + k]
            by_news += (1.0 - live) * own_news
            by_market += (1.0 - live) * own_move * parameters[i, LOADING] + by_state[i, LAST_MARKET]
            by_move[i] = 2.0 * move * own_news + own_move + by_state[i, LAST_MOVE]
            by_state[i, LAST_MOVE], by_state[i, LAST_MARKET] = 0.0, 0.0
        for i in range(d):
            if cells[row, i, LIVE] == 0.0:
                continue
            scale, move, damping = records[row, i, SCALE], records[row, i, MOVE], parameters[i, DAMPING]
            residual = max(min((cells[row, i, VALUE] - records[row, i, LOCATION]) / scale, 1e100), -1e100)
            pull = by_move[i] + 2.0 * move * by_news / count + by_market * parameters[i, WEIGHT] / cover
            kept = 1.0 / (1.0 + damping * residual * residual)
            by_residual = pull * math.sqrt((1.0 + damping) * kept) * kept
            by[i, DAMPING] += 0.5 * pull * move * (1.0 / (1.0 + damping) - residual * residual * kept)

            shape = SHAPES + SHAPE_SIZE * int(cells[row, i, OPENING])
            centred = residual + parameters[i, shape + SHIFT]
            side = 1 if centred > 0.0 else 0
            gain, nu = parameters[i, shape + LOWER_GAIN + side], parameters[i, shape + LOWER_NU + side]
            square = (centred * gain) ** 2 / nu
            log_kernel, weight = log1p(square), (nu + 1.0) / (1.0 + square)
            by_centred = -weight * centred * gain * gain / nu
            by[i, shape + SHIFT] += by_centred
            by[i, shape + LOG_PEAK] += 1.0
            by[i, shape + LOWER_GAIN + side] -= weight * square / gain
            by[i, shape + LOWER_NU + side] += 0.5 * (weight * square / nu - log_kernel)
            by_residual += by_centred

            last_move, last_market = records[row, i, LAST_MOVE], records[row, i, LAST_MARKET]
            echo = parameters[i, OWN_LAG] * last_move + parameters[i, MARKET_LAG] * last_market
            by_log_square = -0.5 * (1.0 + by_residual * (residual + echo))
            log_square = parameters[i, LEVEL] + cells[row, i, LOG_FACTOR]
            by[i, LEVEL] += by_log_square
            for k in range(EFFECTS):
                log_square += parameters[i, SIZES + k] * cells[row, i, OPENING + k]
                by[i, SIZES + k] += by_log_square * cells[row, i, OPENING + k]
            for k in range(PARTS):
                log_square += records[row, i, k]
                by_state[i, k] += by_log_square
            by[i, MEAN] -= by_residual / scale
            by[i, SLOPE] -= by_residual / scale * cells[row, i, LAGGED]
            by[i, OWN_LAG] -= by_residual * last_move
            by[i, MARKET_LAG] -= by_residual * last_market
            by_state[i, LAST_MOVE] = -by_residual * parameters[i, OWN_LAG]
            by_state[i, LAST_MARKET] = -by_residual * parameters[i, MARKET_LAG]
            total += parameters[i, shape + LOG_PEAK] - 0.5 * ((nu + 1.0) * log_kernel + log_square)
    return total


@vector_kernel
def run_paths(parameters: Floats, start: Floats, cells: Floats, units: Floats, moves: Floats) -> None:
    """Turn innovations (steps, d, paths) into values, in place, each path moving its own state on from `start`.

    `units` (d, 4) holds the unit of a move, then a level's centre, spread and last value. A return's spread is NaN.
    """
    steps, d, paths = moves.shape
    state, levels = np.empty((d, STATES, paths)), np.empty((d, paths))
    lagged, heights, news, market = np.zeros(paths), np.zeros(paths), np.empty(paths), np.empty(paths)
    cover = 0.0
    for i in range(d):
        cover += parameters[i, WEIGHT] * parameters[i, LOADING]
        levels[i] = units[i, 3]
        for k in range(STATES):
            state[i, k] = start[i, k]
    for step in range(steps):
        news[:], market[:] = 0.0, 0.0
        for i in range(d):
            own, values, is_level = state[i], moves[step, i], not math.isnan(units[i, 2])
            known = parameters[i, LEVEL] + cells[step, i, LOG_FACTOR]
            for k in range(HEIGHT - OPENING):
                known += parameters[i, SIZES + k] * cells[step, i, OPENING + k]
            lagged[:], heights[:] = 0.0, 0.0
            if is_level:
                for path in range(paths):
                    lagged[path] = (levels[i, path] - units[i, 1]) / units[i, 2]
                    heights[path] = lagged[path] / math.hypot(1.0, lagged[path] / 2)
            mean, slope, own_lag, market_lag = parameters[i, MEAN : MARKET_LAG + 1]
            height, damping = parameters[i, SIZES + HEIGHT - OPENING], parameters[i, DAMPING]
            weight, unit = parameters[i, WEIGHT] / max(cover, LEAST_COVER), units[i, 0]
            for path in range(paths):
                log_square = known + height * heights[path] + own[0, path] + own[1, path] + own[2, path]
                shock = max(min(values[path], 1e100), -1e100)
                echo = own_lag * own[LAST_MOVE, path] + market_lag * own[LAST_MARKET, path]
                values[path] = unit * (
                    mean + slope * lagged[path] + exp(min(0.5 * log_square, 300.0)) * (echo + shock)
                )
                move = shock * math.sqrt((1.0 + damping) / (1.0 + damping * shock * shock))
                own[LAST_MOVE, path] = move
                news[path] += (move * move - 1.0) / d
                market[path] += weight * move
            if is_level:
                for path in range(paths):
                    values[path] += levels[i, path]
                    levels[i, path] = values[path]
        for i in range(d):
            state[i, LAST_MARKET] = market
            for k in range(PARTS):
                to_news, to_move, to_book, to_market = parameters[i, REACTIONS + k * SIGNALS :][:SIGNALS]
                part, last, kept = state[i, k], state[i, LAST_MOVE], parameters[i, PERSISTENCES + k]
                for path in range(paths):
                    own_part = to_news * (last[path] * last[path] - 1.0) + to_move * last[path]
                    part[path] = (
                        kept * part[path] + own_part + to_book * news[path] + to_market * market[path]
                    )
