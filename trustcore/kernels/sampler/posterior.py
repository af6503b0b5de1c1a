"""The log posterior with the latents integrated out."""

import math

from trustcore._types import Floats
from trustcore.kernels.jit import callback_kernel, inner_kernel
from trustcore.kernels.sampler.centred import from_centred, pull_back
from trustcore.kernels.sampler.compression import expand_skews, pull_back_skews
from trustcore.kernels.sampler.joint import joint_log_density
from trustcore.kernels.sampler.model import LOG_DETERMINANT, NU, Natural, Sample, zero_natural
from trustcore.kernels.sampler.quantiles import copula_quantiles, pull_back_quantiles
from trustcore.kernels.sampler.tables import pull_back_rays, pull_back_tables, ray_coefficients


@inner_kernel
def standardise(affine: Floats, values: Floats, work: Floats) -> float:
    """Write z for a location-scale distribution and return the log Jacobian."""
    total = 0.0
    for j in range(values.shape[0]):
        gain, offset = affine[0, j], affine[1, j]
        total += math.log(gain)
        for i in range(values.shape[1]):
            work[j, i] = gain * values[j, i] + offset
    return total * values.shape[1]


@inner_kernel
def _pull_back_affine(affine: Floats, values: Floats, work: Floats, by_affine: Floats) -> None:
    d, n = values.shape
    for j in range(d):
        by_gain, by_offset = 0.0, 0.0
        for i in range(n):
            by_gain += work[d + j, i] * values[j, i]
            by_offset += work[d + j, i]
        by_affine[0, j], by_affine[1, j] = by_gain + n / affine[0, j], by_offset


@inner_kernel
def _write_record(natural: Natural, log_likelihood: float, record: Floats) -> None:
    record[0], record[1] = log_likelihood, natural.scalars[0, NU]
    index = 2
    for matrix in (natural.precision, natural.alpha, natural.affine):
        for i in range(matrix.shape[0]):
            for j in range(matrix.shape[1]):
                record[index] = matrix[i, j]
                index += 1


@callback_kernel
def log_posterior(position: Floats, sample: Sample, out: Floats) -> float:
    """The log posterior density of the coordinates, up to a constant; -inf where it cannot be evaluated.

    `out` receives the gradient, then the log-likelihood (for a copula, of the logits), nu, and the flattened
    precision, alpha and affine map. A copula's `out` may be empty, when only the rows left in `work` are wanted.
    """
    shape = sample.shape
    theta, log_jacobian = expand_skews(position, shape)
    natural, log_prior, trace = from_centred(theta, shape)
    log_prior += log_jacobian
    nu = natural.scalars[0, NU]
    if not math.isfinite(log_prior + nu + natural.scalars[0, LOG_DETERMINANT]):
        return -math.inf
    by = zero_natural(shape.d, shape.q)
    if shape.located:
        value = standardise(natural.affine, sample.values, sample.work)
        value += joint_log_density(natural, sample.work, sample.chi_rules, by)
        _pull_back_affine(natural.affine, sample.values, sample.work, by.affine)
    else:
        rays = ray_coefficients(natural.delta, natural.sigma)
        value, tables, knots = copula_quantiles(natural, rays, sample)
        if math.isnan(value):
            return -math.inf
        value += joint_log_density(natural, sample.work, sample.chi_rules, by)
        if out.size == 0:
            return value + log_prior
        by_density, by_tail = pull_back_quantiles(knots, tables.density, tables.tail, sample)
        by_rays, by_nu = pull_back_tables(tables, rays, nu, by_density, by_tail)
        by.scalars[0, NU] += by_nu
        pull_back_rays(natural.delta, natural.sigma, rays, by_rays, by.delta, by.sigma)
    pull_back(theta, shape, natural, trace, by, out)
    pull_back_skews(position, shape, out)
    _write_record(natural, value, out[theta.size :])
    size = 0.0
    for index in range(theta.size):
        size += abs(out[index])
    return value + log_prior if math.isfinite(value + size) else -math.inf
