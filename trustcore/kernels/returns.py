"""From log returns to losses, several times as fast as NumPy's `expm1`."""

import math

from trustcore._types import Floats
from trustcore.kernels.elementary import exp
from trustcore.kernels.jit import vector_kernel

# Within this of 0, taking 1 from the exponential would lose digits, and the series has converged.
_NEAR = 0.05
_SERIES = tuple(1.0 / math.factorial(power) for power in range(9, 0, -1))


@vector_kernel
def to_losses(log_returns: Floats, largest: float, size: float) -> None:
    """In place: -size (exp(x) - 1), with x held to at most `largest`. A NaN stays one."""
    for index in range(log_returns.size):
        x = largest if log_returns[index] > largest else log_returns[index]
        series = 0.0
        for coefficient in _SERIES:
            series = (series + coefficient) * x
        log_returns[index] = -size * (exp(x) - 1.0 if abs(x) > _NEAR else series)
