"""Quasi-random points that are the same in every run."""

from functools import cache

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from trustcore._types import Floats, Ints

_SCALE_DEGREE = 10


@cache
def _sobol_cells(count: int, dim: int) -> Ints:
    # Importing scipy.stats takes a third of a second, which most processes never need to spend.
    from scipy.stats import qmc

    return (qmc.Sobol(dim, rng=0).random(count) * count).astype(np.int64)


@cache
def _shifts(count: int, dim: int) -> Ints:
    return np.random.default_rng(0).integers(count, size=(1024, dim))


def cells(count: int, dim: int, replicate: int) -> Ints:
    """A Sobol net (count, dim) whose every column is a permutation of range(count), a power of 2.

    Replicates differ by a digital shift, so that their errors cancel in an average over draws.
    """
    shifts = _shifts(count, dim)
    return _sobol_cells(count, dim) ^ shifts[replicate % len(shifts)]


def midpoints(count: int) -> Floats:
    return (np.arange(count) + 0.5) / count


def uniform_points(count: int, dim: int, replicate: int) -> Floats:
    return midpoints(count)[cells(count, dim, replicate)]


@cache
def _log_scale_series(count: int) -> Floats:
    nodes = chebyshev.chebpts1(_SCALE_DEGREE + 1)
    half = 2 / (nodes[:, None] + 1) ** 2
    return chebyshev.chebfit(
        nodes, 0.5 * np.log(special.gammaincinv(half, midpoints(count)) / half), _SCALE_DEGREE
    )


def scale_quantiles(nu: Floats, count: int) -> Floats:
    """sqrt(chi-square / nu) at the cells' midpoints, (draws, count), interpolated in 1 / sqrt(nu) for nu >= 1."""
    return np.exp(chebyshev.chebvander(2 / np.sqrt(nu) - 1, _SCALE_DEGREE) @ _log_scale_series(count))
