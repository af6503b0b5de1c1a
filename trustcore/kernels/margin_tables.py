"""Tables of logit F(z) for the standardised margins of many parameter draws.

Knots are even in y = asinh(z / unit), with a step of their own on each side of 0. A table is
    knots (2 KNOTS + 1, 3)   logit F and its first two derivatives in y
    layout (6,)              unit, nu, then for the left and right sides the step and the tail's steepness r
Far out, each tail is proportional to (1 + r^2 z^2 / nu)^(-nu / 2), which continues the table.
"""

import math

import numpy as np

from trustcore._types import Floats
from trustcore.kernels.faces import (
    CELL,
    FINE_WIDTH,
    FLOW,
    FOUND,
    KNOWN,
    VALUE,
    central_height,
    fill_orthants,
    fill_partial,
    fill_slopes,
    lay_cells,
    squared_distance,
    sweep,
)
from trustcore.kernels.far_tail import log_tail
from trustcore.kernels.jit import inner_kernel, kernel

KNOTS = 40
UNIT, NU, STEP, STEEPNESS = 0, 1, 2, 4
# A table stops where its tail has fallen by _DEEPEST logs, short of underflow. It stops sooner where z / sqrt(nu) is
# past _POWER_LAW and the tail is below _SHALLOWEST, since the logit is then linear in log z.
_DEEPEST, _POWER_LAW, _SHALLOWEST = 580.0, 600.0, 1e-7
# The most that the log density may fall across one cell.
_CELL_FALL = 6.0
_NODES = CELL * (KNOTS + 2 + int(_DEEPEST / _CELL_FALL))


@inner_kernel
def tail_depth(z: float, steepness: float, nu: float) -> float:
    """nu / 2 log(1 + r^2 z^2 / nu), without overflow."""
    ratio = abs(z) * steepness / math.sqrt(nu)
    return nu * (0.5 * math.log1p(ratio * ratio) if ratio < 1e100 else math.log(ratio))


@inner_kernel
def tail_point(depth: float, steepness: float, nu: float) -> float:
    """The positive z at a given tail depth."""
    return math.sqrt(-nu * math.expm1(-2.0 * depth / nu)) * math.exp(depth / nu) / steepness


@inner_kernel
def _anchor_small_ends(partial: Floats, slopes: Floats, ends: Floats, z: float, nu: float) -> bool:
    """Find again, to relative accuracy, each face that ended too small to trust. Says whether there was one."""
    n = partial.shape[1]
    limits, anchored = np.empty(n), False
    for face in range(1, 1 << n, 2):
        if ends[FOUND, face] < 1e-6:
            freedom = nu
            for k in range(n):
                freedom += face >> k & 1
            for k in range(n):
                limits[k] = slopes[face, k] * z * math.sqrt(freedom / (nu + z * z * slopes[face, n]))
            ends[KNOWN, face] = math.exp(log_tail(face, partial, limits, freedom))
            anchored = True
    return anchored


@inner_kernel
def _tabulate_side(
    side: int,
    partial: Floats,
    slopes: Floats,
    ends: Floats,
    grid: Floats,
    work: Floats,
    knots: Floats,
    layout: Floats,
) -> float:
    """Fill one side's knots with the unnormalised tail mass, the density and the outward slope of its logarithm.
    Returns the side's whole mass."""
    n, nu, sign = partial.shape[1], layout[NU], 2 * side - 1
    peak = central_height(nu)
    for k in range(n):
        slopes[0, k] = 0.0 if k else sign
    fill_slopes(0, partial, slopes)
    steepness = math.sqrt(squared_distance(1, slopes))
    unit = 2.0 / math.sqrt(slopes[(1 << n) - 1, n])
    last = tail_point(_DEEPEST, steepness, nu)
    settled = math.sqrt(nu) * (_POWER_LAW + _SHALLOWEST ** (-1.0 / nu))
    last = last if last < settled else settled
    step = math.asinh(last / unit) / KNOTS
    layout[UNIT], layout[STEP + side], layout[STEEPNESS + side] = unit, step, steepness

    nodes = np.empty(KNOTS + 1, np.int64)
    count, depth = 0, 0.0
    for knot in range(KNOTS):
        nodes[knot] = count
        deeper = tail_depth(unit * math.sinh((knot + 1) * step), steepness, nu)
        count = lay_cells(
            grid, count, int((deeper - depth) / _CELL_FALL) + 1, knot * step, (knot + 1) * step, unit
        )
        depth = deeper
    # A cell of no width makes the last knot a node.
    nodes[KNOTS] = count
    count = lay_cells(grid, count, 1, KNOTS * step, KNOTS * step, unit)
    for face in range(1 << n):
        ends[KNOWN, face] = math.nan if face else 0.0
    sweep(0, slopes, ends, nu, peak, grid, count, work)
    if _anchor_small_ends(partial, slopes, ends, last, nu):
        sweep(0, slopes, ends, nu, peak, grid, count, work)

    beyond = 0.0
    for knot in range(KNOTS, -1, -1):
        node, row = nodes[knot], KNOTS + sign * knot
        z, density = grid[0, node], sign * work[FLOW, 0, node]
        slope = work[FLOW, 1, node] / work[VALUE, 1, node] - z * (nu + 1.0) / (nu + z * z)
        if knot == KNOTS:
            beyond = density / (1.0 / z - 2.0 * z / (nu / (steepness * steepness) + z * z) - slope)
        knots[row, 0], knots[row, 1], knots[row, 2] = beyond - sign * work[VALUE, 0, node], density, slope
    return knots[KNOTS, 0]


@kernel
def tabulate_margins(delta: Floats, sigma: Floats, nu: Floats, knots: Floats, layouts: Floats) -> None:
    """delta (draws, q, d), sigma (draws, q, q), nu (draws,); fills knots (draws, d, ...) and layouts (draws, d, 6)."""
    n = sigma.shape[1] + 1
    partial, slopes, ends = np.empty((1 << n, n, n)), np.empty((1 << n, n + 1)), np.empty((3, 1 << n))
    grid, work = np.empty((2, _NODES)), np.empty((3, 1 << n, _NODES))
    for draw in range(len(nu)):
        for column in range(delta.shape[2]):
            for i in range(1, n):
                partial[0, 0, i] = partial[0, i, 0] = -delta[draw, i - 1, column]
                for j in range(1, n):
                    partial[0, i, j] = sigma[draw, i - 1, j - 1]
            fill_partial(partial)
            fill_orthants(partial, slopes, ends, FINE_WIDTH, grid, work)
            table, layout = knots[draw, column], layouts[draw, column]
            layout[NU] = nu[draw]
            total = 0.0
            for side in range(2):
                total += _tabulate_side(side, partial, slopes, ends, grid, work, table, layout)
            for row in range(2 * KNOTS + 1):
                side = 1 if row >= KNOTS else 0
                sign = 2.0 * side - 1.0
                growth = math.exp(sign * (row - KNOTS) * layout[STEP + side])
                z = 0.5 * layout[UNIT] * (growth - 1.0 / growth)
                stretch = 0.5 * layout[UNIT] * (growth + 1.0 / growth)
                tail, density, slope = table[row, 0], table[row, 1], table[row, 2]
                outer, inner = density / tail, density / (total - tail)
                table[row, 0] = sign * math.log((total - tail) / tail)
                table[row, 1] = (outer + inner) * stretch
                table[row, 2] = sign * (outer + inner) * ((slope + outer - inner) * stretch * stretch + z)
