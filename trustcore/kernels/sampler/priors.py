"""Angles, degrees of freedom and the prior densities. Constants are dropped."""

import math

from trustcore._types import Floats
from trustcore.kernels.jit import inner_kernel
from trustcore.kernels.sampler.matrices import accumulate, cholesky, invert_lower, product, transpose, zeros
from trustcore.kernels.sampler.model import NORMAL_NU, Shape

ANGLE_MARGIN = 0.03
ANGLE_RANGE = math.pi - 2 * ANGLE_MARGIN
NU_SHAPE, NU_RATE = 3.0, 0.2
ALPHA_VARIANCE = 25.0
SKEW_FREEDOM, WEIGHT_FREEDOM = 4.0, 50.0


@inner_kernel
def correlation_factor(theta: Floats, d: int) -> tuple[Floats, Floats, float]:
    """The Cholesky factor that the angles' logits describe, a record for its gradient, and their uniform prior."""
    factor, record, log_prior = zeros(d, d), zeros(3, d * (d - 1) // 2), 0.0
    index = 0
    for i in range(d):
        remaining = 1.0
        for j in range(i):
            share = 1.0 / (1.0 + math.exp(-theta[index]))
            angle = ANGLE_MARGIN + ANGLE_RANGE * share
            sine, cosine = math.sin(angle), math.cos(angle)
            factor[i, j] = remaining * cosine
            remaining *= sine
            record[0, index], record[1, index], record[2, index] = share, cosine / sine, remaining
            log_prior += math.log(share * (1.0 - share))
            index += 1
        factor[i, i] = remaining
    return factor, record, log_prior


@inner_kernel
def pull_back_factor(factor: Floats, record: Floats, by_factor: Floats, gradient: Floats) -> None:
    """Write the gradient in the angles' logits, their prior included."""
    for i in range(factor.shape[0]):
        later = by_factor[i, i] * factor[i, i]
        for j in range(i - 1, -1, -1):
            index = i * (i - 1) // 2 + j
            share = record[0, index]
            by_angle = record[1, index] * later - record[2, index] * by_factor[i, j]
            gradient[index] = by_angle * ANGLE_RANGE * share * (1.0 - share) + 1.0 - 2.0 * share
            later += by_factor[i, j] * factor[i, j]


@inner_kernel
def skew_columns(theta: Floats, d: int, q: int) -> Floats:
    columns = zeros(d, q)
    for k in range(q):
        for j in range(d):
            columns[j, k] = theta[d * (d - 1) // 2 + k * d + j]
    return columns


@inner_kernel
def log_shrinkage_prior(columns: Floats, freedom: float, scale: float, by_columns: Floats) -> float:
    """Each column is multivariate t; adds the gradient to `by_columns`."""
    (d, q), total = columns.shape, 0.0
    for k in range(q):
        square = freedom * scale**2
        for j in range(d):
            square += columns[j, k] ** 2
        total -= 0.5 * (freedom + d) * math.log(square)
        for j in range(d):
            by_columns[j, k] -= (freedom + d) / square * columns[j, k]
    return total


@inner_kernel
def degrees_of_freedom(theta: Floats, shape: Shape) -> tuple[float, float]:
    """nu and the log prior of its coordinate."""
    if not shape.heavy:
        return NORMAL_NU, 0.0
    coordinate = theta[shape.d * (shape.d - 1) // 2 + shape.d * shape.q]
    excess = math.exp(coordinate)
    return 2.0 + excess, NU_SHAPE * coordinate - NU_RATE * excess


@inner_kernel
def log_angle_volume(factor: Floats, weight: float, by_factor: Floats) -> float:
    """weight x log |d(correlations) / d(angles)|; adds its gradient to `by_factor`."""
    d, total = factor.shape[0], 0.0
    for i in range(1, d):
        square = 0.0
        for j in range(i, 0, -1):
            square += factor[i, j] ** 2
            power = weight * (d - i if j == i else 1)
            total += 0.5 * power * math.log(square)
            for k in range(j, i + 1):
                by_factor[i, k] += power * factor[i, k] / square
    return total


@inner_kernel
def log_omega_prior(precision: Floats, by_precision: Floats) -> float:
    """The density of Omega whose own angles are uniform; adds its gradient to `by_precision`."""
    d = precision.shape[0]
    root = invert_lower(cholesky(precision))
    factor, by_factor = cholesky(product(transpose(root), root)), zeros(d, d)
    value = log_angle_volume(factor, -1.0, by_factor)
    inner = product(transpose(factor), by_factor)
    for i in range(d):
        inner[i, i] *= 0.5
        for j in range(i):
            inner[j, i] = 0.0
    accumulate(by_precision, -1.0, product(product(factor, inner), transpose(factor)))
    return value
