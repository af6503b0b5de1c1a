"""Look-up in a piecewise cubic on an even grid."""

import math

import numpy as np

from trustcore._types import Floats
from trustcore.kernels.elementary import exp
from trustcore.kernels.jit import vector_kernel


@vector_kernel
def evaluate_cubic(coefficients: Floats, start: float, step: float, points: Floats, values: Floats) -> None:
    """Fill `values`. Row i of `coefficients` (cells, 4) holds rising powers of the position within cell i.

    The end cells extend outwards.
    """
    last, inverse = coefficients.shape[0] - 1.0, 1.0 / step
    for index in range(points.size):
        position = (points[index] - start) * inverse
        floor = np.floor(last if position >= last else (position if position > 0.0 else 0.0))
        cell, within = np.uint32(floor), position - floor
        values[index] = coefficients[cell, 0] + within * (
            coefficients[cell, 1] + within * (coefficients[cell, 2] + within * coefficients[cell, 3])
        )


@vector_kernel
def take_sinh(points: Floats, values: Floats) -> None:
    """Of the `values` at some `points`, in place. An infinite point keeps its infinity, and 700 or more gains one."""
    for index in range(values.size):
        value = points[index] if abs(points[index]) == math.inf else values[index]
        growth = exp(value)
        values[index] = 0.5 * (growth - 1.0 / growth) if abs(value) < 700.0 else value * math.inf
