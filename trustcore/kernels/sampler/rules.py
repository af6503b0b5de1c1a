"""Quadrature rules that the likelihood's kernels take as data."""

from functools import cache

import numpy as np
from numpy.polynomial import chebyshev
from scipy import linalg

from trustcore._types import Floats

GRID_SIZES = (32, 40, 48, 56, 64, 80, 96, 128, 160)
CHI_NODES = (1, 3, 4, 5, 6, 8, 12)
# The fewest degrees of freedom at which each rule keeps a row's log density within about 1e-4, and 1e-6 on average.
CHI_FREEDOM = (1e8, 40.0, 13.0, 9.0, 6.5, 4.0, 0.0)
# nu + d is above 3, so 1 / sqrt(nu + d) is below this.
CHI_SPREAD = 0.58
_CHI_DEGREE = 13


@cache
def integration_matrices() -> Floats:
    """For each grid size N, flattened into one row: N Chebyshev nodes on [0, 1], then the N x N matrix C for which
    values @ C is the integral from 0 to each node."""
    out = np.zeros((len(GRID_SIZES), GRID_SIZES[-1] * (GRID_SIZES[-1] + 1)))
    for row, size in zip(out, GRID_SIZES, strict=True):
        nodes = -np.cos(np.pi * np.arange(size) / (size - 1))
        coefficients = np.linalg.inv(chebyshev.chebvander(nodes, size - 1))
        matrix = chebyshev.chebvander(nodes, size) @ chebyshev.chebint(coefficients, lbnd=-1) / 2
        matrix[0] = 0.0
        row[:size] = (nodes + 1) / 2
        row[size : size * (size + 1)] = matrix.T.ravel()
    return out


_legendre = cache(np.polynomial.legendre.leggauss)


def _chi_gauss_rule(spread: float, count: int) -> Floats:
    """Nodes r and weights, (2, count), for r^2 ~ Gamma(m/2, rate m/2) with m = spread^-2, by Stieltjes's method."""
    freedom = spread**-2
    points, weights = _legendre(200)
    low, high = max(-1 / spread, -12.0), 12.0
    x = low + (high - low) * (points + 1) / 2
    weights = weights * np.exp((freedom - 1) * np.log1p(spread * x) - x / spread - x * x / 2)
    previous, current, norm = np.zeros_like(x), np.sqrt(weights / weights.sum()), 0.0
    diagonal, beside = [], []
    for _ in range(count):
        diagonal.append(x @ current**2)
        following = (x - diagonal[-1]) * current - norm * previous
        norm = float(np.linalg.norm(following))
        beside.append(norm)
        previous, current = current, following / norm
    nodes, vectors = linalg.eigh_tridiagonal(np.array(diagonal), np.array(beside[:-1]))
    return np.array([1 + spread * nodes, vectors[0] ** 2])


@cache
def chi_rules() -> Floats:
    """Chebyshev series in 1 / sqrt(m) of each rule's nodes and weights: (rules, 2 x most nodes, terms).

    Rows 2k and 2k + 1 are node k and its weight. Series make the rule, and so the likelihood, smooth in nu.
    """
    out = np.zeros((len(CHI_NODES), 2 * CHI_NODES[-1], _CHI_DEGREE + 1))
    out[0, :2, 0] = 1.0
    points = chebyshev.chebpts1(_CHI_DEGREE + 1)
    for series, count in zip(out[1:], CHI_NODES[1:], strict=True):
        rules = np.array([_chi_gauss_rule(CHI_SPREAD * (point + 1) / 2, count).T.ravel() for point in points])
        series[: 2 * count] = chebyshev.chebfit(points, rules, _CHI_DEGREE).T
    return out
