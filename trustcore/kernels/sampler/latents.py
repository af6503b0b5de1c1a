"""The latents' normal distribution given that each subset of them is zero. A subset is a bit mask."""

import math

import numpy as np

from trustcore._types import Floats
from trustcore.kernels.jit import inline_kernel, inner_kernel

# Columns of the table that `condition_on_subsets` fills; latent k's slope is column SLOPE + k.
CURVATURE, ORTHANT, SLOPE = 0, 1, 2

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)
# Nodes crowd towards the end of the path, where the matrix may be nearly singular.
_PATH = 1.0 - ((_NODES + 1) / 2) ** 4
_PATH_WEIGHTS = 2.0 * _WEIGHTS * ((_NODES + 1) / 2) ** 3
_SPLITS = np.array([[0, 1, 2, 3], [0, 2, 1, 3], [0, 3, 1, 2], [1, 2, 0, 3], [1, 3, 0, 2], [2, 3, 0, 1]])


@inline_kernel
def _correlation(moments: Floats, subset: int, first: int, second: int) -> float:
    return moments[subset, first, second] / math.sqrt(
        moments[subset, first, first] * moments[subset, second, second]
    )


@inner_kernel
def _orthant_of_four(moments: Floats) -> float:
    """Plackett's identity, integrated along the line from the identity matrix."""
    total = 0.0
    for split in range(6):
        a, b, c, e = _SPLITS[split, 0], _SPLITS[split, 1], _SPLITS[split, 2], _SPLITS[split, 3]
        ab, ce = _correlation(moments, 0, a, b), _correlation(moments, 0, c, e)
        ac, ae = _correlation(moments, 0, a, c), _correlation(moments, 0, a, e)
        bc, be = _correlation(moments, 0, b, c), _correlation(moments, 0, b, e)
        total += math.asin(ab) / (8.0 * math.pi)
        for node in range(_PATH.size):
            t = _PATH[node]
            pair = 1.0 - t * t * ab * ab
            first = pair - t * t * (ac * ac + bc * bc - 2.0 * t * ab * ac * bc)
            second = pair - t * t * (ae * ae + be * be - 2.0 * t * ab * ae * be)
            cross = pair * t * ce - t * t * (ac * ae + bc * be - t * ab * (ac * be + bc * ae))
            partial = math.asin(cross / math.sqrt(first * second))
            total += _PATH_WEIGHTS[node] * ab * partial / (4.0 * math.pi**2 * math.sqrt(pair))
    return 1.0 / 16.0 + total


@inner_kernel
def latent_scratch(q: int) -> tuple[Floats, Floats]:
    """Zeroed arguments for `condition_on_subsets`."""
    return np.zeros((1 << q, q + 1, q)), np.zeros((1 << q, q + 2))


@inner_kernel
def condition_on_subsets(moments: Floats, table: Floats) -> None:
    """Condition L ~ N(mean z, covariance) on each subset being zero.

    moments: (2^q, q + 1, q). Entry 0 holds the covariance above a last row of means; the others are filled.
    table: (2^q, 2 + q), filled with 1 + the subset's squared Mahalanobis mean, the other latents' orthant
    probability at z = 0, and their means over their standard deviations.
    """
    q = moments.shape[2]
    table[0, CURVATURE] = 1.0
    for subset in range(1 << q):
        if subset:
            pivot = 0
            while not subset >> pivot & 1:
                pivot += 1
            parent = subset - (1 << pivot)
            table[subset, CURVATURE] = table[parent, CURVATURE] + table[parent, SLOPE + pivot] ** 2
            for i in range(q + 1):
                ratio = moments[parent, i, pivot] / moments[parent, pivot, pivot]
                for j in range(q):
                    moments[subset, i, j] = moments[parent, i, j] - ratio * moments[parent, pivot, j]
        free, angles = 0, 0.0
        for i in range(q):
            table[subset, SLOPE + i] = 0.0
            if not subset >> i & 1:
                free += 1
                table[subset, SLOPE + i] = moments[subset, q, i] / math.sqrt(moments[subset, i, i])
                for j in range(i):
                    if not subset >> j & 1:
                        angles += math.asin(_correlation(moments, subset, i, j))
        table[subset, ORTHANT] = (
            _orthant_of_four(moments) if free == 4 else (1.0 + 2.0 * angles / math.pi) / (1 << free)
        )
