"""Log distribution functions of standardised multivariate t variables, for many problems and rows at once."""

import math

import numpy as np

from trustcore._types import Floats
from trustcore.kernels.elementary import tilted_normal_cdf
from trustcore.kernels.faces import (
    CELL,
    FOUND,
    MAX_NODES,
    fill_orthants,
    fill_partial,
    fill_slopes,
    lay_cells,
    sweep,
)
from trustcore.kernels.far_tail import log_tail
from trustcore.kernels.jit import kernel, vector_kernel


@kernel
def log_correlated_cdf(
    correlation: Floats, nu: Floats, limits: Floats, width: float, floor: float, out: Floats
) -> None:
    """correlation (problems, n, n), nu (problems,), limits (problems, rows, n), out (problems, rows).

    Cells of `width` bound the absolute error. A probability below `floor` is found again, to relative accuracy.
    """
    n = correlation.shape[1]
    partial, slopes, ends = np.empty((1 << n, n, n)), np.empty((1 << n, n + 1)), np.empty((3, 1 << n))
    grid, work = np.empty((2, MAX_NODES)), np.empty((3, 1 << n, MAX_NODES))
    # A plain 0 would compile every callee a second time, for that literal.
    root = n - n
    for problem in range(len(nu)):
        for i in range(n):
            for j in range(n):
                partial[0, i, j] = correlation[problem, i, j]
        fill_partial(partial)
        fill_orthants(partial, slopes, ends, width, grid, work)
        for row in range(limits.shape[1]):
            for k in range(n):
                slopes[0, k] = limits[problem, row, k]
            fill_slopes(root, partial, slopes)
            unit = 1.0 / math.sqrt(slopes[(1 << n) - 1, n] + 1e-6)
            span = math.asinh(1.0 / unit)
            value = -math.inf
            if span / width < MAX_NODES // CELL:
                count = lay_cells(grid, root, int(span / width) + 1, 0.0, span, unit)
                sweep(root, slopes, ends, nu[problem], grid, count, work)
                value = ends[FOUND, 0]
            if value < floor:
                out[problem, row] = log_tail(root, partial, limits[problem, row], nu[problem])
            else:
                out[problem, row] = math.log(value) if value > 0.0 else -math.inf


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
