"""The records that the sampler's kernels pass around."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from trustcore._types import Floats
from trustcore.kernels.jit import inner_kernel
from trustcore.kernels.sampler.matrices import zeros

# The normal family is the t with this many degrees of freedom, which differs from it by about z^4 / 1e11.
NORMAL_NU = 1e10
# Entries of `Natural.scalars`.
NU, LOG_DETERMINANT, LOG_PROBABILITY = 0, 1, 2


class Shape(NamedTuple):
    """Which model a vector of coordinates describes.

    The vector holds the angles row by row, q skew columns, log(nu - 2) if `heavy`, and d centres then d log
    spreads if `located`.
    """

    d: int
    q: int
    heavy: bool
    located: bool
    diffuse: bool
    skew_scale: float = 0.7  # of the shrinkage prior
    compressed: bool = False  # whether the skew columns are: see `compression`
    by_weight: bool = False  # whether the shrinkage prior is on the skewed portfolios' weights: see `centred`


class Natural(NamedTuple):
    """The parameters as the likelihood uses them. A gradient in them has the same form."""

    precision: Floats  # (d, d), the inverse of Omega
    alpha: Floats  # (d, q)
    delta: Floats  # (d, q)
    sigma: Floats  # (q, q)
    affine: Floats  # (2, d): z = affine[0] * y + affine[1]
    scalars: Floats  # (1, 3): nu, log det Omega, log P(L > 0)


class Sample(NamedTuple):
    """A model and its data, assets by rows, with scratch space. One thread at a time may use it."""

    shape: Shape
    values: Floats  # (d, n): the data, or for a copula each asset's logit(u) in ascending order
    rows: NDArray[np.uint32]  # (d, n): for a copula, the row that each sorted value came from
    work: Floats  # (4 d + 3 q + 6, n); d rows each of z, its gradient and sorted dz / dlogit come first
    integrals: Floats  # see `rules.integration_matrices`
    chi_rules: Floats  # see `rules.chi_rules`


@inner_kernel
def zero_natural(d: int, q: int) -> Natural:
    return Natural(zeros(d, d), zeros(d, q), zeros(d, q), zeros(q, q), zeros(2, d), zeros(1, 3))
