"""The paper's own coordinates: the angles of Omega, the columns of A, log(nu - 2), location and log scale."""

import math

from trustcore._types import Floats
from trustcore.kernels.jit import inner_kernel
from trustcore.kernels.sampler.latents import ORTHANT, condition_on_subsets, latent_scratch
from trustcore.kernels.sampler.matrices import accumulate, cholesky, invert_lower, product, transpose, zeros
from trustcore.kernels.sampler.model import LOG_DETERMINANT, LOG_PROBABILITY, NU, Natural, Shape, zero_natural
from trustcore.kernels.sampler.priors import (
    ALPHA_VARIANCE,
    ANGLE_MARGIN,
    correlation_factor,
    degrees_of_freedom,
    skew_columns,
)
from trustcore.kernels.sampler.skew import SHRINK, TO_DELTA, TO_MEAN, skew_layers


@inner_kernel
def from_paper(theta: Floats, shape: Shape) -> tuple[Natural, float]:
    """The parameters and the log density of the diffuse prior."""
    d, q = shape.d, shape.q
    factor, _, log_prior = correlation_factor(theta, d)
    nu, nu_prior = degrees_of_freedom(theta, shape)
    alpha, inverse, natural = skew_columns(theta, d, q), invert_lower(factor), zero_natural(d, q)
    whitened = product(transpose(factor), alpha)
    gram, covariance = product(transpose(whitened), whitened), product(factor, whitened)
    accumulate(natural.precision, 1.0, product(transpose(inverse), inverse))
    moments, table = latent_scratch(q)
    for k in range(q):
        for j in range(d):
            natural.alpha[j, k], natural.delta[j, k] = (
                alpha[j, k],
                covariance[j, k] / math.sqrt(1.0 + gram[k, k]),
            )
            log_prior -= 0.5 * alpha[j, k] ** 2 / ALPHA_VARIANCE
        for i in range(q):
            sigma = 1.0 if i == k else gram[i, k] / math.sqrt((1.0 + gram[i, i]) * (1.0 + gram[k, k]))
            natural.sigma[i, k] = moments[0, i, k] = sigma
    condition_on_subsets(moments, table)
    for j in range(d):
        natural.scalars[0, LOG_DETERMINANT] += 2.0 * math.log(factor[j, j])
        if shape.located:
            natural.affine[0, j] = math.exp(-theta[theta.size - d + j])
            natural.affine[1, j] = -natural.affine[0, j] * theta[theta.size - 2 * d + j]
    natural.scalars[0, NU], natural.scalars[0, LOG_PROBABILITY] = nu, math.log(table[0, ORTHANT])
    return natural, log_prior + nu_prior


@inner_kernel
def paper_to_centred(theta: Floats, shape: Shape, out: Floats) -> bool:
    """Write the centred coordinates of the same parameters. False if an angle of V falls outside its range."""
    d, q = shape.d, shape.q
    for index in range(theta.size):
        out[index] = theta[index]
    factor, alpha = correlation_factor(theta, d)[0], skew_columns(theta, d, q)
    omega = product(factor, transpose(factor))
    covariance = product(omega, alpha)
    gram = product(transpose(alpha), covariance)
    layers = skew_layers(gram)
    accumulate(omega, -1.0, product(product(covariance, layers[SHRINK]), transpose(covariance)))
    root, inverse_root = cholesky(omega), zeros(q, q)
    for i in range(q):
        for k in range(q):
            inverse_root[i, k] = layers[TO_DELTA, i, k] * math.sqrt(1.0 + gram[k, k])
    skews = product(product(transpose(root), alpha), inverse_root)
    coloured = product(root, skews)
    for i in range(d):
        remaining = root[i, i] ** 2
        for j in range(i - 1, -1, -1):
            angle = math.atan2(math.sqrt(remaining), root[i, j])
            if not ANGLE_MARGIN < angle < math.pi - ANGLE_MARGIN:
                return False
            out[i * (i - 1) // 2 + j] = math.log((angle - ANGLE_MARGIN) / (math.pi - ANGLE_MARGIN - angle))
            remaining += root[i, j] ** 2
        mean = 0.0
        for k in range(q):
            out[d * (d - 1) // 2 + k * d + i] = skews[i, k]
            mean += coloured[i, k] * layers[TO_MEAN, 0, k]
        if shape.located:
            out[theta.size - 2 * d + i] += math.exp(theta[theta.size - d + i]) * mean
            out[theta.size - d + i] += 0.5 * math.log(remaining)
    return True
