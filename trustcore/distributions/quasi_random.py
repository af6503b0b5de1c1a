"""Scrambled Sobol points, and the variates of a row from one of them.

Each point is uniform on its own, so each row is an exact draw, but together they cover the tails more evenly than
independent ones. The map from a point to a row is continuous in the parameters, so that two forecasts from the same
points differ as the forecasts do.
"""

from collections.abc import Iterator
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special
from scipy.stats import qmc

from trustcore._types import Floats, Ints
from trustcore.kernels.cubic_table import evaluate_cubic
from trustcore.kernels.elliptical import reflect

# A point's coordinates. The first are the most even, so they go to what moves a tail most.
SCALE, LATENTS, DRAW = 0, [1, 3], -1
_MARKET, _OTHER_NOISE = 2, 4

_BITS = 30
_EDGE, _CELLS = 0.005, 4096
_REACH, _SCALE_CELLS, _SCALE_DEGREE = 6.2, 512, 14


def sobol_points(dim: int, size: int, chunk: int, rng: np.random.Generator) -> Iterator[Floats]:
    """`size` points for rows of `dim` columns, at most `chunk` at a time. Any first part of them is even too."""
    sequence, chunk = qmc.Sobol(dim + _OTHER_NOISE, bits=_BITS, rng=rng), 1 << (chunk.bit_length() - 1)
    for start in range(0, size, chunk):
        count = min(chunk, size - start)
        points = sequence.random(1 << (count - 1).bit_length() if start == 0 else count)[:count]
        points += 0.5 ** (_BITS + 1)  # so that none is 0
        yield points


def random_points(dim: int, size: int, rng: np.random.Generator) -> Floats:
    """Independent points of the same form. A row keeps its own, whichever distribution it turns out to need."""
    return (rng.integers(1 << _BITS, size=(size, dim + _OTHER_NOISE), dtype=np.uint32) + 0.5) * 0.5**_BITS


@cache
def _normal_cubics() -> Floats:
    values = special.ndtri(np.linspace(_EDGE, 1 - _EDGE, _CELLS + 1))
    slopes = np.sqrt(2 * np.pi) * np.exp(values**2 / 2) * (1 - 2 * _EDGE) / _CELLS
    rise, left, right = np.diff(values), slopes[:-1], slopes[1:]
    return np.column_stack([values[:-1], left, 3 * rise - 2 * left - right, left + right - 2 * rise])


def normal_quantiles(uniforms: Floats) -> Floats:
    """SciPy's `ndtri` to 1e-7, in a third of its time."""
    flat, values = np.ascontiguousarray(uniforms).reshape(-1), np.empty(uniforms.size)
    evaluate_cubic(_normal_cubics(), _EDGE, (1 - 2 * _EDGE) / _CELLS, flat, values)
    outer = np.flatnonzero((flat < _EDGE) | (flat > 1 - _EDGE))
    values[outer] = special.ndtri(flat[outer])
    return values.reshape(uniforms.shape)


def noise_at(points: Floats, count: int) -> Floats:
    """Independent standard normals (rows, count), reflected so that one leading coordinate moves them all alike."""
    noise = points[:, _OTHER_NOISE - 1 : _OTHER_NOISE - 1 + count].copy()
    noise[:, :1] = points[:, _MARKET, None]
    noise = normal_quantiles(noise)
    if count:
        reflect(noise)
    return noise


@cache
def _log_scale_series() -> Floats:
    nodes = chebyshev.chebpts1(_SCALE_DEGREE + 1)
    half, normals = 2 / (nodes[:, None] + 1) ** 2, np.linspace(-_REACH, _REACH, _SCALE_CELLS + 1)
    return chebyshev.chebfit(
        nodes, 0.5 * np.log(special.gammaincinv(half, special.ndtr(normals)) / half), _SCALE_DEGREE
    )


class ScaleQuantiles:
    """sqrt(chi-square / nu) under each draw's nu >= 1, interpolated in 1 / sqrt(nu) and in the normal score."""

    def __init__(self, nu: Floats) -> None:
        self._logs = (chebyshev.chebvander(2 / np.sqrt(nu) - 1, _SCALE_DEGREE) @ _log_scale_series()).ravel()

    def __call__(self, draws: Ints, uniforms: Floats) -> Floats:
        places = (normal_quantiles(uniforms) + _REACH) * (_SCALE_CELLS / (2 * _REACH))
        cells = places.astype(np.int64)
        left, right = (self._logs[draws * (_SCALE_CELLS + 1) + cells + side] for side in (0, 1))
        return np.exp(left + (places - cells) * (right - left))
