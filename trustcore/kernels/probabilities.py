"""Log distribution functions of standardised multivariate t variables, for many problems and rows at once."""

import math

import numpy as np

from trustcore._types import Floats
from trustcore.kernels.elementary import tilted_normal_cdf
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


@kernel
def log_correlated_cdf(
    correlation: Floats, nu: Floats, limits: Floats, tolerance: float, floors: Floats, out: Floats
) -> None:
    """correlation (problems, n, n), nu and floors (problems,), limits (problems, rows, n), out (problems, rows).

    Takes the cheapest method whose error is within `tolerance` times the larger of the probability and the floor.
    """
    n = correlation.shape[1]
    partial, slopes, ends = np.empty((1 << n, n, n)), np.empty((1 << n, n + 1)), np.empty((3, 1 << n))
    grid, work = np.empty((2, MAX_NODES)), np.empty((3, 1 << n, MAX_NODES))
    for problem in range(len(nu)):
        for i in range(n):
            for j in range(n):
                partial[0, i, j] = correlation[problem, i, j]
        floor, peak = floors[problem], central_height(nu[problem])
        fill_partial(partial)
        fill_orthants(partial, slopes, ends, _WIDTHS[0 if _ERRORS[0] < tolerance * floor else 1], grid, work)
        for row in range(limits.shape[1]):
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
    nodes = rule.shape[2]
    terms = np.empty(nodes)
    for problem in range(len(nu)):
        for row in range(limits.shape[1]):
            tilt = 0.0
            for k in range(limits.shape[2]):
                if limits[problem, row, k] < 0.0:
                    tilt += limits[problem, row, k] * limits[problem, row, k] / nu[problem]
            for i in range(nodes):
                terms[i] = rule[problem, 1, i]
            for k in range(limits.shape[2]):
                limit = limits[problem, row, k] / math.sqrt(1.0 + tilt)
                for i in range(nodes):
                    terms[i] *= tilted_normal_cdf(limit * rule[problem, 0, i])[0]
            total = 0.0
            for i in range(nodes):
                total += terms[i]
            out[problem, row] = math.log(total) - 0.5 * nu[problem] * math.log1p(tilt)
