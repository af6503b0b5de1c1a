"""z as a function of logit(u) for every cell of a copula's data, by cubic interpolation of the margins' tables.

The Jacobian is the interpolant's own slope. The likelihood is then exactly a density in u, whatever the interpolation
error, so that error averages out over the rows instead of adding up.
"""

import math

import numpy as np

from trustcore._types import Floats
from trustcore.kernels.elementary import log
from trustcore.kernels.jit import inline_kernel, inner_kernel
from trustcore.kernels.sampler.matrices import zeros
from trustcore.kernels.sampler.model import LOG_PROBABILITY, NU, Natural, Sample
from trustcore.kernels.sampler.rules import GRID_SIZES
from trustcore.kernels.sampler.tables import Tables, Z, build_tables, plan_grid

# A margin's knots run from its most negative z to its most positive. _END counts the cells below the next knot.
_LOGIT, _VALUE, _SLOPE, _END = range(4)


@inner_kernel
def _place_knots(grid: Floats, density: Floats, tail: Floats) -> Floats:
    """(d, 4, 2 N - 1). A knot whose tail is lost in rounding gets a slope that is not positive."""
    d, size = density.shape[0] // 2, density.shape[1]
    knots, side = np.zeros((d, 4, 2 * size - 1)), zeros(2, size)
    for j in range(d):
        total = tail[j, 0] + tail[d + j, 0]
        for lane in (d + j, j):
            for i in range(size):
                mass, rest = tail[lane, i], total - tail[lane, i]
                side[0, i] = log(rest / mass)
                side[1, i] = mass * rest / (total * density[lane, i]) if mass > 0.0 else 0.0
            sign = 1 if lane < d else -1
            for i in range(size):
                knot = np.uint64(size - 1 + sign * i)
                knots[j, _LOGIT, knot] = sign * side[0, i]
                knots[j, _VALUE, knot] = sign * grid[Z, i]
                knots[j, _SLOPE, knot] = side[1, i]
    return knots


@inline_kernel
def _cubic(knots: Floats, j: int, knot: int) -> tuple[float, float, float, float, float]:
    """Inverse width, chord, and the linear, square and cubic coefficients of the piece that starts at `knot`."""
    inverse = 1.0 / (knots[j, _LOGIT, knot + 1] - knots[j, _LOGIT, knot])
    chord = (knots[j, _VALUE, knot + 1] - knots[j, _VALUE, knot]) * inverse
    start, end = knots[j, _SLOPE, knot], knots[j, _SLOPE, knot + 1]
    return (
        inverse,
        chord,
        start,
        (3.0 * chord - 2.0 * start - end) * inverse,
        (start + end - 2.0 * chord) * inverse**2,
    )


@inner_kernel
def _interpolate(knots: Floats, sample: Sample) -> bool:
    """Fill z by row and dz / dlogit in sorted order. False if the knots do not cover the data soundly."""
    logits, rows, work = sample.values, sample.rows, sample.work
    d, n = logits.shape
    last = knots.shape[2] - 1
    for j in range(d):
        knot = last // 2
        while knot > 0 and knots[j, _SLOPE, knot] > 0.0 and knots[j, _LOGIT, knot] > logits[j, 0]:
            knot -= 1
        if knots[j, _LOGIT, knot] > logits[j, 0]:
            return False
        cell = np.uint64(0)
        while cell < n:
            if knot == last:
                return False
            _, chord, linear, square, cubic = _cubic(knots, j, knot)
            following = knots[j, _SLOPE, knot + 1]
            # Fritsch and Carlson's condition for a rising cubic.
            if not (0.0 < linear < 3.0 * chord and 0.0 < following < 3.0 * chord):
                return False
            start, end, value = knots[j, _LOGIT, knot], knots[j, _LOGIT, knot + 1], knots[j, _VALUE, knot]
            while cell < n and logits[j, cell] <= end:
                t = logits[j, cell] - start
                work[j, rows[j, cell]] = value + t * (linear + t * (square + t * cubic))
                work[2 * d + j, cell] = linear + t * (2.0 * square + 3.0 * cubic * t)
                cell += np.uint64(1)
            knots[j, _END, knot] = cell
            knot += 1
    return True


@inner_kernel
def _sum_of_logs(values: Floats) -> float:
    """Of a matrix of moderate positive numbers, with one logarithm for every three."""
    total, n = 0.0, values.shape[1]
    for j in range(0, values.shape[0] - 2, 3):
        for i in range(n):
            total += log(values[j, i] * values[j + 1, i] * values[j + 2, i])
    for j in range(values.shape[0] // 3 * 3, values.shape[0]):
        for i in range(n):
            total += log(values[j, i])
    return total


@inner_kernel
def copula_quantiles(natural: Natural, rays: Floats, sample: Sample) -> tuple[float, Tables, Floats]:
    """Write z into the scratch space. Returns the sum of log(dz / dlogit), NaN on failure, with tables and knots."""
    d, n = sample.values.shape
    nu, depth = natural.scalars[0, NU], 0.0
    for j in range(d):
        depth = max(depth, max(-sample.values[j, 0], sample.values[j, n - 1]))
    index, outer, inner, span = plan_grid(rays, nu, depth - natural.scalars[0, LOG_PROBABILITY])
    while True:
        tables = build_tables(rays, nu, sample.integrals[index], GRID_SIZES[index], outer, inner, span)
        knots = _place_knots(tables.grid, tables.density, tables.tail)
        if _interpolate(knots, sample):
            return _sum_of_logs(sample.work[2 * d : 3 * d]), tables, knots
        if index == len(GRID_SIZES) - 1:
            return math.nan, tables, knots
        index = min(index + 3, len(GRID_SIZES) - 1)


@inner_kernel
def pull_back_quantiles(
    knots: Floats, density: Floats, tail: Floats, sample: Sample
) -> tuple[Floats, Floats]:
    """The gradient of the log-likelihood in the tables' density and tail mass, given its gradient in z."""
    logits, rows, work = sample.values, sample.rows, sample.work
    d, n = logits.shape
    size = density.shape[1]
    by_density, by_tail = zeros(2 * d, size), zeros(2 * d, size)
    for j in range(d):
        by_knot = zeros(2, 2 * size - 1)
        for i in range(n):
            work[3 * d, i] = 1.0 / work[2 * d + j, i]
        cell = np.uint64(0)
        for knot in range(2 * size - 2):
            if knots[j, _END, knot] <= cell:
                continue
            start, end = knots[j, _LOGIT, knot], np.uint64(knots[j, _END, knot])
            value0 = value1 = value2 = value3 = slope0 = slope1 = slope2 = 0.0
            while cell < end:
                t = logits[j, cell] - start
                by_value, by_slope = work[d + j, rows[j, cell]], work[3 * d, cell]
                value0 += by_value
                value1 += by_value * t
                value2 += by_value * t * t
                value3 += by_value * t * t * t
                slope0 += by_slope
                slope1 += by_slope * t
                slope2 += by_slope * t * t
                cell += np.uint64(1)
            inverse, chord, linear, square, cubic = _cubic(knots, j, knot)
            by_square, by_cubic = (
                (value2 + 2.0 * slope1) * inverse,
                (value3 + 3.0 * slope2) * inverse * inverse,
            )
            by_width = -(3.0 * by_square - 2.0 * by_cubic) * chord * inverse - by_square * square
            by_width -= 2.0 * by_cubic * cubic / inverse
            by_shift = (
                linear * value0 + 2.0 * square * (value1 + slope0) + 3.0 * cubic * (value2 + 2.0 * slope1)
            )
            by_knot[0, knot] -= by_width + by_shift
            by_knot[0, knot + 1] += by_width
            by_knot[1, knot] += value1 + slope0 - 2.0 * by_square + by_cubic
            by_knot[1, knot + 1] += by_cubic - by_square

        total, by_total = tail[j, 0] + tail[d + j, 0], 0.0
        for knot in range(2 * size - 1):
            if by_knot[0, knot] == 0.0 and by_knot[1, knot] == 0.0:
                continue
            lane, i = (j, knot - size + 1) if knot >= size - 1 else (d + j, size - 1 - knot)
            by_odds = by_knot[0, knot] if lane < d else -by_knot[0, knot]
            by_log_slope = by_knot[1, knot] * knots[j, _SLOPE, knot]
            by_rest = (by_log_slope + by_odds) / (total - tail[lane, i])
            by_tail[lane, i] = (by_log_slope - by_odds) / tail[lane, i] - by_rest
            by_density[lane, i] = -by_log_slope / density[lane, i]
            by_total += by_rest - by_log_slope / total
        by_tail[j, 0] += by_total
        by_tail[d + j, 0] += by_total
    return by_density, by_tail
