"""Skew columns with compressed lengths: t = s sinh(x) / x, where x = |s| / KNEE.

The diffuse prior favours long skews that cancel. They lie on a cone, with other modes beyond its narrow tip. Measuring
length on a log scale turns the cone into a tube, along which one step size serves.
"""

import math

from trustcore._types import Floats
from trustcore.kernels.jit import inner_kernel
from trustcore.kernels.sampler.model import Shape

# The length beyond which the scale is logarithmic.
KNEE = 3.0
# Added to a squared length, so that a column of zeros needs no case of its own.
LEAST_SQUARE = 1e-16


@inner_kernel
def _column(position: Floats, shape: Shape, k: int) -> tuple[int, float]:
    """Where it starts, and its x."""
    start, square = shape.d * (shape.d - 1) // 2 + k * shape.d, LEAST_SQUARE
    for j in range(start, start + shape.d):
        square += position[j] ** 2
    return start, math.sqrt(square) / KNEE


@inner_kernel
def expand_skews(position: Floats, shape: Shape) -> tuple[Floats, float]:
    """The centred coordinates, and the log Jacobian."""
    if not shape.compressed:
        return position, 0.0
    theta, log_jacobian = position.copy(), 0.0
    for k in range(shape.q):
        start, x = _column(position, shape, k)
        across = math.sinh(x) / x
        for j in range(start, start + shape.d):
            theta[j] *= across
        log_jacobian += (shape.d - 1) * math.log(across) + math.log(math.cosh(x))
    return theta, log_jacobian


@inner_kernel
def pull_back_skews(position: Floats, shape: Shape, gradient: Floats) -> None:
    """Turn a gradient in the centred coordinates into one in `position`, and add the log Jacobian's."""
    for k in range(shape.q if shape.compressed else 0):
        start, x = _column(position, shape, k)
        length, across, outward = KNEE * x, math.sinh(x) / x, 0.0
        for j in range(start, start + shape.d):
            outward += gradient[j] * position[j] / length
        by_x = (shape.d - 1) * (1.0 / math.tanh(x) - 1.0 / x) + math.tanh(x)
        along = (math.cosh(x) - across) * outward + by_x / KNEE
        for j in range(start, start + shape.d):
            gradient[j] = across * gradient[j] + along * position[j] / length
