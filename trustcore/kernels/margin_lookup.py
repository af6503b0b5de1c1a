"""Reading the margin tables in both directions, by quintic Hermite interpolation."""

import math

import numpy as np

from trustcore._types import Floats, Ints
from trustcore.kernels.elementary import exp, log
from trustcore.kernels.jit import inline_kernel, inner_kernel, vector_kernel
from trustcore.kernels.margin_tables import KNOTS, NU, STEEPNESS, STEP, UNIT, tail_depth, tail_point

# Unsigned indices spare the check for negative ones.
Index = int | np.integer
Jet = tuple[float, float, float]


@inline_kernel
def _quintic(start: Jet, end: Jet, width: float) -> tuple[float, ...]:
    """Rising powers of the fraction of a cell, given the value and two derivatives at its ends."""
    linear, square = start[1] * width, 0.5 * start[2] * width * width
    gap = end[0] - start[0] - linear - square
    slope_gap = end[1] * width - linear - 2.0 * square
    bend_gap = 0.5 * end[2] * width * width - square
    third = 10.0 * gap - 4.0 * slope_gap + bend_gap
    fourth = -15.0 * gap + 7.0 * slope_gap - 2.0 * bend_gap
    fifth = 6.0 * gap - 3.0 * slope_gap + bend_gap
    return start[0], linear, square, third, fourth, fifth


@inline_kernel
def _hermite(start: Jet, end: Jet, width: float, t: float) -> tuple[float, float]:
    """Value and derivative at fraction t of a cell."""
    _, linear, square, third, fourth, fifth = _quintic(start, end, width)
    value = start[0] + t * (linear + t * (square + t * (third + t * (fourth + t * fifth))))
    slope = linear + t * (2.0 * square + t * (3.0 * third + t * (4.0 * fourth + t * 5.0 * fifth)))
    return value, slope * (1.0 / width)


@inner_kernel
def _tail_rate(z: float, steepness: float, nu: float) -> float:
    """The derivative of the tail depth at a positive z."""
    return nu / (nu / (steepness * steepness * z) + z)


@inner_kernel
def _continuation(knots: Floats, layouts: Floats, draw: Index, column: Index, side: Index) -> Jet:
    """At a side's last knot: the logit, the tail depth, and the slope of the first in the second."""
    unit, nu, steepness = (
        layouts[draw, column, UNIT],
        layouts[draw, column, NU],
        layouts[draw, column, STEEPNESS + side],
    )
    z = unit * math.sinh(KNOTS * layouts[draw, column, STEP + side])
    slope = (
        knots[draw, column, 2 * KNOTS * side, 1]
        / math.sqrt(unit * unit + z * z)
        / _tail_rate(z, steepness, nu)
    )
    return knots[draw, column, 2 * KNOTS * side, 0], tail_depth(z, steepness, nu), (2 * side - 1) * slope


@inline_kernel
def _asinh(ratio: float) -> float:
    ratio = ratio if ratio < 1e100 else 1e100
    return log(ratio + math.sqrt(1.0 + ratio * ratio))


@inner_kernel
def _far_score(knots: Floats, layouts: Floats, draw: Index, column: Index, side: Index, z: float) -> float:
    score, depth, slope = _continuation(knots, layouts, draw, column, side)
    deeper = tail_depth(z, layouts[draw, column, STEEPNESS + side], layouts[draw, column, NU])
    return score + slope * (deeper - depth)


@inline_kernel
def _jet(knots: Floats, draw: Index, column: Index, knot: Index) -> Jet:
    return knots[draw, column, knot, 0], knots[draw, column, knot, 1], knots[draw, column, knot, 2]


@vector_kernel
def look_up_scores(
    knots: Floats, layouts: Floats, draws: Ints, columns: Ints, z: Floats, out: Floats
) -> None:
    """out = logit F(z), both (rows, columns), each row under its own draw."""
    for row in range(len(draws)):
        for k in range(len(columns)):
            out[row, k] = abs(z[row, k]) / layouts[np.uint64(draws[row]), np.uint64(columns[k]), UNIT]
    flat = out.ravel()
    for i in range(len(flat)):
        flat[i] = _asinh(flat[i])
    for row in range(len(draws)):
        draw = np.uint64(draws[row])
        for k in range(len(columns)):
            column = np.uint64(columns[k])
            side = np.int64(z[row, k] >= 0.0)
            sign = 2 * side - 1
            step = layouts[draw, column, np.uint64(STEP + side)]
            position = out[row, k] / step
            if position < KNOTS:
                knot = int(position)
                inner = _jet(knots, draw, column, np.uint64(KNOTS + sign * knot))
                outer = _jet(knots, draw, column, np.uint64(KNOTS + sign * (knot + 1)))
                out[row, k] = _hermite(inner, outer, sign * step, position - knot)[0]
            else:
                out[row, k] = _far_score(knots, layouts, draw, column, side, z[row, k])


@vector_kernel
def look_up_columns(knots: Floats, layouts: Floats, columns: Ints, z: Floats) -> None:
    """As `look_up_scores`, in place, for z (columns, rows) under the first draw. Each cell's quintic is found once."""
    quintics, positions = np.empty((2 * KNOTS, 6)), np.empty(z.shape[1])
    for k in range(len(columns)):
        column, values = columns[k], z[k]
        unit, left, right = layouts[0, column, UNIT], layouts[0, column, STEP], layouts[0, column, STEP + 1]
        for cell in range(2 * KNOTS):
            start, end = _jet(knots, 0, column, cell), _jet(knots, 0, column, cell + 1)
            for power, coefficient in enumerate(_quintic(start, end, left if cell < KNOTS else right)):
                quintics[cell, power] = coefficient
        per_unit, per_left, per_right = 1.0 / unit, -1.0 / left, 1.0 / right
        for row in range(len(values)):
            per_step = per_right if values[row] >= 0.0 else per_left
            positions[row] = KNOTS + _asinh(abs(values[row]) * per_unit) * per_step
        for row in range(len(values)):
            if 0.0 < positions[row] < 2 * KNOTS:
                at = np.uint64(int(positions[row]))
                t, score = positions[row] - int(positions[row]), quintics[at, 5]
                for power in range(4, -1, -1):
                    score = score * t + quintics[at, power]
                values[row] = score
            else:
                values[row] = _far_score(knots, layouts, 0, column, np.int64(values[row] >= 0.0), values[row])


@inline_kernel
def _inverse_jet(knots: Floats, draw: Index, column: Index, knot: int, step: float) -> Jet:
    slope = 1.0 / knots[draw, column, knot, 1]
    return (knot - KNOTS) * step, slope, -knots[draw, column, knot, 2] * slope * slope * slope


@inner_kernel
def _beyond(
    knots: Floats, layouts: Floats, draw: Index, column: Index, side: Index, score: float
) -> tuple[float, float]:
    """y and dy/dscore past a side's last knot."""
    unit, nu, steepness = (
        layouts[draw, column, UNIT],
        layouts[draw, column, NU],
        layouts[draw, column, STEEPNESS + side],
    )
    last, depth, rate = _continuation(knots, layouts, draw, column, side)
    size = tail_point(depth + (score - last) / rate, steepness, nu)
    slope = 1.0 / (abs(rate) * _tail_rate(size, steepness, nu) * math.hypot(unit, size))
    return (2 * side - 1) * math.asinh(size / unit), slope


@vector_kernel
def look_up_quantiles(
    across_draws: Floats,
    layouts: Floats,
    draws: Ints,
    columns: Ints,
    scores: Floats,
    order: Ints,
    z: Floats,
    log_slope: Floats,
) -> None:
    """z and log dz/dscore, both (draws, rows, columns), at the scores (rows, columns) under each of the draws.

    `order` (columns, rows) sorts each column's scores, so that one pass along a table serves them all. `across_draws`
    holds the knots as (columns, knots, draws, 3): a score falls near one knot in every draw, so few pages are read.
    """
    knots, rows = across_draws.transpose(2, 0, 1, 3), scores.shape[0]
    # Neighbouring draws have similar tables, so each pass starts where the last one did.
    starts, units = np.empty(len(columns), np.int64), np.empty(z.shape)
    for index in range(len(draws)):
        draw = np.uint64(draws[index])
        for k in range(len(columns)):
            column, knot, rank = np.uint64(columns[k]), starts[k] if index else KNOTS, 0
            unit = layouts[draw, column, UNIT]
            while rank < rows:
                row = np.uint64(order[k, rank])
                while knot > 0 and scores[row, k] < knots[draw, column, knot, 0]:
                    knot -= 1
                while knot < 2 * KNOTS - 1 and scores[row, k] > knots[draw, column, knot + 1, 0]:
                    knot += 1
                if rank == 0:
                    starts[k] = knot
                side = np.int64(knot >= KNOTS)
                low, high = knots[draw, column, knot, 0], knots[draw, column, knot + 1, 0]
                if not low <= scores[row, k] <= high:
                    y, slope = _beyond(knots, layouts, draw, column, side, scores[row, k])
                    z[index, row, k], log_slope[index, row, k], units[index, row, k] = y, slope, unit
                    rank += 1
                    continue
                step = layouts[draw, column, STEP + side]
                start, end = (
                    _inverse_jet(knots, draw, column, knot, step),
                    _inverse_jet(knots, draw, column, knot + 1, step),
                )
                while rank < rows:
                    row = np.uint64(order[k, np.uint64(rank)])
                    if scores[row, k] > high:
                        break
                    y, slope = _hermite(start, end, high - low, (scores[row, k] - low) * (1.0 / (high - low)))
                    z[index, row, k], log_slope[index, row, k], units[index, row, k] = y, slope, unit
                    rank += 1
    flat, flat_slope, flat_units = z.ravel(), log_slope.ravel(), units.ravel()
    for i in range(len(flat)):
        growth = exp(flat[i])
        flat[i] = 0.5 * flat_units[i] * (growth - 1.0 / growth)
        flat_slope[i] = log(0.5 * flat_units[i] * (growth + 1.0 / growth) * flat_slope[i])
