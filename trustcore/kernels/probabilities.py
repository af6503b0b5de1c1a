"""Log distribution functions of standardised multivariate t variables, for many problems and rows at once."""

import math

import numpy as np

from trustcore._types import Floats
from trustcore.kernels.elementary import exp, log, log1p, tilted_normal_cdf
from trustcore.kernels.faces import (
    CELL,
    FINE_WIDTH,
    FOUND,
    MAX_NODES,
    central_height,
    fill_orthants,
    fill_partial,
    fill_slopes,
    lay_cells,
    sweep,
)
from trustcore.kernels.far_tail import log_tail
from trustcore.kernels.jit import kernel, vector_kernel

# Widths of cells, and the absolute errors that they leave.
_WIDTHS = (1.1, FINE_WIDTH)
_ERRORS = (2e-8, 1e-13)
_TILE = 64


@kernel
def log_correlated_cdf(
    correlation: Floats, nu: Floats, limits: Floats, tolerance: float, floors: Floats, out: Floats
) -> None:
    """correlation (problems, n, n), nu and floors (problems,), limits (problems, rows, n), out (problems, rows).

    Fills the NaNs in `out`, by the cheapest method whose error is within `tolerance` times the larger of the
    probability and the floor.
    """
    n = correlation.shape[1]
    partial, slopes, ends = np.empty((1 << n, n, n)), np.empty((1 << n, n + 1)), np.empty((3, 1 << n))
    grid, work = np.empty((2, MAX_NODES)), np.empty((3, 1 << n, MAX_NODES))
    for problem in range(len(nu)):
        wanted = False
        for row in range(limits.shape[1]):
            wanted |= math.isnan(out[problem, row])
        if not wanted:
            continue
        for i in range(n):
            for j in range(n):
                partial[0, i, j] = correlation[problem, i, j]
        floor, peak = floors[problem], central_height(nu[problem])
        fill_partial(partial)
        fill_orthants(partial, slopes, ends, _WIDTHS[0 if _ERRORS[0] < tolerance * floor else 1], grid, work)
        for row in range(limits.shape[1]):
            if not math.isnan(out[problem, row]):
                continue
            for k in range(n):
                slopes[0, k] = limits[problem, row, k]
            fill_slopes(0, partial, slopes)
            reach = math.sqrt(slopes[(1 << n) - 1, n] + 1e-6)
            span = math.log(reach + math.sqrt(1.0 + reach * reach))
            for level in range(0 if _ERRORS[0] < tolerance else 1, 2):
                if span < _WIDTHS[level] * (MAX_NODES // CELL):
                    count = lay_cells(grid, 0, int(span / _WIDTHS[level]) + 1, 0.0, span, 1.0 / reach)
                    sweep(0, slopes, ends, nu[problem], peak, grid, count, work)
                    value = ends[FOUND, 0]
                    if _ERRORS[level] < tolerance * (value if value > floor else floor):
                        out[problem, row] = math.log(value) if value > 0.0 else -math.inf
                        break
            else:
                out[problem, row] = log_tail(0, partial, limits[problem, row], nu[problem])


@vector_kernel
def log_uncorrelated_cdf(rule: Floats, nu: Floats, limits: Floats, out: Floats) -> None:
    """As above with no correlation: the mean of a product of normal probabilities over the shared scale.

    `rule` (problems, 2, nodes) holds nodes and weights for sqrt(chi-square / nu). Negative limits favour small
    scales; that tilt is taken out in closed form, so the same rule serves the farthest tails.
    """
    problems, rows, n = limits.shape
    # A term for each node and row, in one run, so that the loop over them vectorises however few the rows are.
    nodes = rule.shape[2]
    arguments, terms = np.empty(nodes * _TILE), np.empty(nodes * _TILE)
    tilts, shrinks, totals = np.empty(_TILE), np.empty(_TILE), np.empty(_TILE)
    for problem in range(problems):
        for first in range(0, rows, _TILE):
            count = rows - first if rows - first < _TILE else _TILE
            for row in range(count):
                tilt = 0.0
                for k in range(n):
                    limit = limits[problem, np.uint64(first + row), k]
                    tilt += limit * limit if limit < 0.0 else 0.0
                tilts[row], totals[row] = tilt / nu[problem], 0.0
            for i in range(nodes * count):
                terms[i] = 1.0
            for k in range(n):
                for row in range(count):
                    shrinks[row] = limits[problem, np.uint64(first + row), k] / math.sqrt(1.0 + tilts[row])
                for node in range(nodes):
                    scale, start = rule[problem, 0, node], node * count
                    for row in range(count):
                        arguments[np.uint64(start + row)] = scale * shrinks[row]
                for i in range(nodes * count):
                    terms[i] *= tilted_normal_cdf(arguments[i])[0]
            for node in range(nodes):
                weight, start = rule[problem, 1, node], node * count
                for row in range(count):
                    totals[row] += weight * terms[np.uint64(start + row)]
            for row in range(count):
                out[problem, np.uint64(first + row)] = log(totals[row]) - 0.5 * nu[problem] * log1p(
                    tilts[row]
                )


@vector_kernel
def add_correlation(correlation: Floats, rule: Floats, nu: Floats, limits: Floats, out: Floats) -> None:
    """Turn the log probabilities of uncorrelated pairs into those at a correlation (problems,), by integrating the
    derivative in asin(correlation) with `rule` (2, nodes) on [0, 1]. Leaves NaN where that is not accurate."""
    problems, rows, _ = limits.shape
    first, second, change = np.empty(rows), np.empty(rows), np.empty(rows)
    for problem in range(problems):
        angle, freedom, logs = math.asin(correlation[problem]), nu[problem], out[problem]
        for row in range(rows):
            first[row], second[row], change[row] = limits[problem, row, 0], limits[problem, row, 1], 0.0
        for node in range(rule.shape[1]):
            sine = math.sin(angle * rule[0, node])
            precision, weight = 1.0 / (1.0 - sine * sine), angle * rule[1, node] / (2.0 * math.pi)
            for row in range(rows):
                gap = first[row] - sine * second[row]
                square = precision * gap * gap + second[row] * second[row]
                change[row] += weight * exp(-0.5 * freedom * log1p(square / freedom))
        for row in range(rows):
            before = exp(logs[row])
            after = before + change[row]
            logs[row] = log(after) if after > 1e-4 + 0.05 * before else math.nan
