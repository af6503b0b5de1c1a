"""What the Hamiltonian samplers share.

A *point* holds the position, the log density's output and last its value. log_density(position, context, out) writes
its gradient to the start of `out`; whatever else it writes there is kept with the draw.

Momenta live in the whitened space, where the mass matrix is the identity; `factor` maps them to the coordinates.
It is lower triangular and in single precision, because reading it is most of a wide fit's work. Any factor is valid,
so its rounding does not change the distribution sampled.
"""

import numpy as np

from trustcore._types import Floats
from trustcore.kernels.jit import inner_kernel

# The rise in energy at which a trajectory has diverged.
DIVERGENCE = 1000.0
# Columns of a transition's statistics.
ACCEPTANCE, DIVERGED, LEAPFROGS, LOG_STEP = range(4)
STATISTICS = 4


@inner_kernel
def copy_into(source: Floats, destination: Floats) -> None:
    for i in range(source.size):
        destination[i] = source[i]


@inner_kernel
def velocity_of(factor: np.ndarray, momentum: Floats, out: Floats) -> None:
    """out = factor @ momentum."""
    for i in range(len(factor)):
        total = 0.0
        for j in range(i + 1):
            total += factor[i, j] * momentum[j]
        out[i] = total


@inner_kernel
def force_of(factor: np.ndarray, gradient: Floats, out: Floats) -> None:
    """out = factor.T @ gradient."""
    for i in range(len(factor)):
        entry, out[i] = gradient[i], 0.0
        for j in range(i + 1):
            out[j] += entry * factor[i, j]
