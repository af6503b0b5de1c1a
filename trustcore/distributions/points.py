"""Quasi-random points that are the same in every run."""

from functools import cache

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from trustcore._types import Floats, Ints

_SCALE_DEGREE = 10
_CANDIDATES = 64
_SHIFTS = 1024


@cache
def _lattice(count: int, dim: int) -> tuple[Ints, Ints]:
    """A rank-1 lattice (count, dim) and some shifts for it. Each generator in turn minimises the worst-case error
    for smooth functions, which keeps every low-dimensional view even; a short Sobol sequence does not."""
    rng, steps = np.random.default_rng(0), np.arange(count)
    candidates = rng.permutation(steps[1 : count // 2 : 2])[: max(_CANDIDATES, 2 * dim)]
    options = candidates[:, None] * steps % count
    penalties = 1 + 4 * (options / count * (options / count - 1) + 1 / 6)
    chosen: list[int] = []
    product = np.ones(count)
    for _ in range(dim):
        # Rounding would otherwise choose between equally good generators.
        errors = np.round(penalties @ product / product.sum(), 12)
        errors[chosen] = np.inf
        chosen.append(int(errors.argmin()))
        product *= penalties[chosen[-1]]
    return options[chosen].T, rng.integers(count, size=(_SHIFTS, dim))


def cells(count: int, dim: int, replicates: Ints) -> Ints:
    """Point sets (replicates, count, dim) whose every column is a permutation of range(count).

    `count` is a power of 2, and at least 4 dim. Replicates differ by a shift, so that their errors cancel in an
    average over draws.
    """
    lattice, shifts = _lattice(count, dim)
    doubled = 2 * ((lattice + shifts[replicates % _SHIFTS, None]) & (count - 1))
    # Folding makes any integrand periodic, as a lattice needs.
    return np.minimum(doubled, 2 * count - 1 - doubled)


def midpoints(count: int) -> Floats:
    return (np.arange(count) + 0.5) / count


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
