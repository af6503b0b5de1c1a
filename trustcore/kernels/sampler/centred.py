"""From centred coordinates to the likelihood's parameters, and gradients back again.

The coordinates are what the data identify: the angles of V = U U', the correlation of the Gaussian layer after
truncation; the whitened skews T; and, for a distribution, that layer's mean and log standard deviation. With
S = diag(s), Y = U^-T T and W = U T,

    s_j^2 = 1 + w_j' N w_j,   Omega^-1 = S (V^-1 - Y E Y') S,   A = S Y R_alpha,   Delta' = S^-1 W R_delta,

where the small matrices come from `skew.skew_layers`. A column of Y holds the weights of a skewed portfolio. A prior
that treats them alike expects skew along each principal direction of V in proportion to its variance.
"""

import math
from typing import NamedTuple

import numpy as np

from trustcore._types import Floats
from trustcore.kernels.jit import inner_kernel
from trustcore.kernels.sampler.matrices import accumulate, invert_lower, product, transpose, zeros
from trustcore.kernels.sampler.model import LOG_DETERMINANT, LOG_PROBABILITY, NU, Natural, Shape, zero_natural
from trustcore.kernels.sampler.priors import (
    ALPHA_VARIANCE,
    NU_RATE,
    NU_SHAPE,
    SKEW_FREEDOM,
    WEIGHT_FREEDOM,
    correlation_factor,
    degrees_of_freedom,
    log_angle_volume,
    log_omega_prior,
    log_shrinkage_prior,
    pull_back_factor,
    skew_columns,
)
from trustcore.kernels.sampler.skew import (
    INFLATE,
    LAYERS,
    LOG_ORTHANT,
    LOG_VARIANCE,
    SHRINK,
    SIGMA,
    TO_ALPHA,
    TO_DELTA,
    TO_MEAN,
    gram_gradient,
    skew_layers,
)


class PriorGradient(NamedTuple):
    by_factor: Floats
    by_precision: Floats
    by_skews: Floats
    by_dual: Floats


class Trace(NamedTuple):
    """What `pull_back` needs from the forward pass."""

    factor: Floats  # U
    angles: Floats
    inverse: Floats  # U^-1
    skews: Floats  # T
    gram: Floats
    layers: Floats
    coloured: Floats  # W
    dual: Floats  # Y
    spread: Floats  # (1, d): s
    prior_gradient: PriorGradient


@inner_kernel
def from_centred(theta: Floats, shape: Shape) -> tuple[Natural, float, Trace]:
    """The parameters, the log prior density of the coordinates, and the trace."""
    d, q = shape.d, shape.q
    factor, angles, log_prior = correlation_factor(theta, d)
    nu, nu_prior = degrees_of_freedom(theta, shape)
    log_prior += nu_prior
    skews, spread = skew_columns(theta, d, q), zeros(1, d)
    gram = product(transpose(skews), skews)
    layers = skew_layers(gram)
    inverse = invert_lower(factor)
    upper = transpose(inverse)
    coloured, dual = product(factor, skews), product(upper, skews)
    precision = product(upper, inverse)
    accumulate(precision, -1.0, product(product(dual, layers[SHRINK]), transpose(dual)))
    alpha, delta = product(dual, layers[TO_ALPHA]), product(coloured, layers[TO_DELTA])
    inflated = product(coloured, layers[INFLATE])

    log_diagonal, log_spread = 0.0, 0.0
    for j in range(d):
        square = 1.0
        for k in range(q):
            square += inflated[j, k] * coloured[j, k]
        spread[0, j] = math.sqrt(square)
        log_diagonal += math.log(factor[j, j])
        log_spread += 0.5 * math.log(square)
    natural = zero_natural(d, q)
    for j in range(d):
        mean = 0.0
        for i in range(d):
            natural.precision[j, i] = spread[0, j] * precision[j, i] * spread[0, i]
        for k in range(q):
            natural.alpha[j, k], natural.delta[j, k] = alpha[j, k] * spread[0, j], delta[j, k] / spread[0, j]
            mean += coloured[j, k] * layers[TO_MEAN, 0, k]
        if shape.located:
            gain = math.exp(-theta[theta.size - d + j]) / spread[0, j]
            natural.affine[0, j] = gain
            natural.affine[1, j] = mean / spread[0, j] - gain * theta[theta.size - 2 * d + j]
    accumulate(natural.sigma, 1.0, layers[SIGMA])
    log_variance = layers[LOG_VARIANCE, 0, 0] if q else 0.0
    natural.scalars[0, NU] = nu
    natural.scalars[0, LOG_DETERMINANT] = 2.0 * (log_diagonal - log_spread) - log_variance
    natural.scalars[0, LOG_PROBABILITY] = layers[LOG_ORTHANT, 0, 0] if q else 0.0

    by_factor, by_precision = zeros(d, d), zeros(d, d)
    by_skews, by_dual = zeros(d, q), zeros(d, q)
    if shape.by_weight:
        log_prior += log_shrinkage_prior(dual, WEIGHT_FREEDOM, shape.skew_scale, by_dual) - q * log_diagonal
        for j in range(d):
            by_factor[j, j] -= q / factor[j, j]
    elif not shape.diffuse:
        log_prior += log_shrinkage_prior(skews, SKEW_FREEDOM, shape.skew_scale, by_skews)
    elif q:
        for k in range(q):
            for j in range(d):
                log_prior -= 0.5 * natural.alpha[j, k] ** 2 / ALPHA_VARIANCE
        # The paper's prior is on A and the angles of Omega; the rest is the Jacobian to these coordinates.
        log_prior += log_omega_prior(natural.precision, by_precision) + log_angle_volume(
            factor, 1.0, by_factor
        )
        log_prior += (q - d - 1) * log_spread - q * log_diagonal - 0.5 * (d - q + 1) * log_variance
    pulls = PriorGradient(by_factor, by_precision, by_skews, by_dual)
    trace = Trace(factor, angles, inverse, skews, gram, layers, coloured, dual, spread, pulls)
    return natural, log_prior, trace


@inner_kernel
def pull_back(
    theta: Floats, shape: Shape, natural: Natural, trace: Trace, by: Natural, gradient: Floats
) -> None:
    """Write the log posterior's gradient in theta, given the log-likelihood's in the parameters (overwritten)."""
    d, q = shape.d, shape.q
    factor, angles, inverse, skews, gram, layers, coloured, dual, spread, pulls = trace
    by_factor, by_prior, by_skews, by_dual = pulls
    jacobian = 1.0 if shape.diffuse and q else 0.0
    accumulate(by.precision, 1.0, by_prior)
    accumulate(by.precision, 1.0, transpose(by.precision))  # twice the symmetric part
    accumulate(by.alpha, -jacobian / ALPHA_VARIANCE, natural.alpha)
    by_determinant = by.scalars[0, LOG_DETERMINANT]
    by_layers, by_coloured = np.zeros((LAYERS, q, q)), zeros(d, q)
    inflated = product(coloured, layers[INFLATE])

    for j in range(d):
        by_log_spread = jacobian * (q - d - 1) - 2.0 * by_determinant
        by_factor[j, j] += (2.0 * by_determinant - jacobian * q) / factor[j, j]
        for i in range(d):
            by_log_spread += by.precision[j, i] * natural.precision[j, i]
            by.precision[j, i] *= spread[0, j] * spread[0, i]
        if shape.located:
            gain, centre = natural.affine[0, j], theta[theta.size - 2 * d + j]
            gradient[theta.size - 2 * d + j] = -gain * by.affine[1, j]
            gradient[theta.size - d + j] = gain * (centre * by.affine[1, j] - by.affine[0, j])
            by_log_spread -= gain * by.affine[0, j] + natural.affine[1, j] * by.affine[1, j]
        for k in range(q):
            by_log_spread += by.alpha[j, k] * natural.alpha[j, k] - by.delta[j, k] * natural.delta[j, k]
            by.alpha[j, k] *= spread[0, j]
            by.delta[j, k] /= spread[0, j]
        by_square, by_mean = 0.5 * by_log_spread / spread[0, j] ** 2, by.affine[1, j] / spread[0, j]
        for k in range(q):
            by_coloured[j, k] = 2.0 * by_square * inflated[j, k] + by_mean * layers[TO_MEAN, 0, k]
            by_layers[TO_MEAN, 0, k] += by_mean * coloured[j, k]
            for i in range(q):
                by_layers[INFLATE, k, i] += by_square * coloured[j, k] * coloured[j, i]

    weighted = product(by.precision, dual)
    accumulate(by_dual, 1.0, product(by.alpha, transpose(layers[TO_ALPHA])))
    accumulate(by_dual, -1.0, product(weighted, layers[SHRINK]))
    accumulate(by_coloured, 1.0, product(by.delta, transpose(layers[TO_DELTA])))
    accumulate(by_layers[SHRINK], -0.5, product(transpose(dual), weighted))
    accumulate(by_layers[TO_ALPHA], 1.0, product(transpose(dual), by.alpha))
    accumulate(by_layers[TO_DELTA], 1.0, product(transpose(coloured), by.delta))
    accumulate(by_layers[SIGMA], 1.0, by.sigma)
    if q:
        by_layers[LOG_VARIANCE, 0, 0] = -by_determinant - 0.5 * jacobian * (d - q + 1)
        by_layers[LOG_ORTHANT, 0, 0] = by.scalars[0, LOG_PROBABILITY]

    by_inverse = product(inverse, by.precision)
    accumulate(by_inverse, 1.0, product(skews, transpose(by_dual)))
    upper = transpose(inverse)
    accumulate(by_factor, -1.0, product(upper, product(by_inverse, upper)))
    accumulate(by_factor, 1.0, product(by_coloured, transpose(skews)))
    pull_back_factor(factor, angles, by_factor, gradient)

    accumulate(by_skews, 1.0, product(skews, gram_gradient(gram, by_layers)))
    accumulate(by_skews, 1.0, product(transpose(factor), by_coloured))
    accumulate(by_skews, 1.0, product(inverse, by_dual))
    for k in range(q):
        for j in range(d):
            gradient[angles.shape[1] + k * d + j] = by_skews[j, k]
    if shape.heavy:
        excess = natural.scalars[0, NU] - 2.0
        gradient[angles.shape[1] + d * q] = (by.scalars[0, NU] - NU_RATE) * excess + NU_SHAPE
