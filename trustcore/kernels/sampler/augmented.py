"""The paper's Algorithm 1: Gibbs steps for the latents, then adaptive random-walk steps for one parameter at a time.

Under the diffuse prior it walks on the paper's own parameters (the angles of Omega, A, log(nu - 2), location and
log scale), so it shares neither coordinates nor Jacobian with NUTS. The shrinkage prior is defined on the centred
coordinates, so under that prior it walks on those.
"""

import math

import numpy as np

from trustcore._types import Floats
from trustcore.kernels.jit import inner_kernel, vector_kernel
from trustcore.kernels.sampler.centred import from_centred
from trustcore.kernels.sampler.matrices import multiply_transposed_into, zeros
from trustcore.kernels.sampler.model import LOG_DETERMINANT, LOG_PROBABILITY, NU, Natural, Sample, Shape
from trustcore.kernels.sampler.paper import from_paper, paper_to_centred
from trustcore.kernels.sampler.posterior import standardise
from trustcore.kernels.sampler.quantiles import copula_quantiles
from trustcore.kernels.sampler.tables import ray_coefficients

_TARGET_ACCEPTANCE = 0.44


@inner_kernel
def _parameters(theta: Floats, shape: Shape) -> tuple[Natural, float]:
    if shape.diffuse:
        return from_paper(theta, shape)
    natural, log_prior, _ = from_centred(theta, shape)
    return natural, log_prior


@inner_kernel
def _write_z(natural: Natural, sample: Sample) -> float:
    """Put z in the scratch space and return the log Jacobian from the data to it."""
    if sample.shape.located:
        return standardise(natural.affine, sample.values, sample.work)
    return copula_quantiles(natural, ray_coefficients(natural.delta, natural.sigma), sample)[0]


@inner_kernel
def _latent_precision_root(natural: Natural, k: int) -> float:
    """1 / sqrt(h_k), from alpha_k' delta_k = (1 - h_k) / sqrt(h_k)."""
    total = 0.0
    for j in range(natural.alpha.shape[0]):
        total += natural.alpha[j, k] * natural.delta[j, k]
    return 0.5 * (total + math.sqrt(total * total + 4.0))


@inner_kernel
def _positive_normal(mean: float, rng: np.random.Generator) -> float:
    """N(mean, 1) given that it is positive; Robert's exponential proposal in the tail."""
    rate = 0.5 * (math.sqrt(mean * mean + 4.0) - mean)
    while True:
        if mean > -0.3:
            value = mean + rng.standard_normal()
            if value > 0.0:
                return value
        else:
            value = -math.log1p(-rng.random()) / rate
            if rng.random() < math.exp(-0.5 * (value - mean - rate) ** 2):
                return value


@inner_kernel
def _draw_latents(
    natural: Natural, sample: Sample, weights: Floats, rows: Floats, rng: np.random.Generator
) -> float:
    """Steps 1 and 2. rows[d:] receives sqrt(w) l and last sqrt(w). Returns the sum of log w - w."""
    d, q = natural.alpha.shape
    z, nu, total = sample.work, natural.scalars[0, NU], 0.0
    roots = zeros(1, q)
    for k in range(q):
        roots[0, k] = _latent_precision_root(natural, k)
    for i in range(weights.size):
        root, rate = math.sqrt(weights[i]), nu
        for k in range(q):
            mean = 0.0
            for j in range(d):
                mean += natural.alpha[j, k] * z[j, i]
            standard = _positive_normal(root * mean, rng) / root
            rows[d + k, i] = standard / roots[0, k]
            rate += (standard - mean) ** 2
        if sample.shape.heavy:
            for j in range(d):
                for k in range(d):
                    rate += z[j, i] * natural.precision[j, k] * z[k, i]
            weights[i] = 2.0 * rng.standard_gamma(0.5 * (nu + d + q)) / rate
            total += math.log(weights[i]) - weights[i]
        rows[d + q, i] = math.sqrt(weights[i])
        for k in range(q):
            rows[d + k, i] *= rows[d + q, i]
    return total


@inner_kernel
def _cross_products(values: Floats, d: int, rows: Floats, sums: Floats) -> None:
    """The weighted cross-products of (values, l, 1): all that the extended likelihood needs of the rows."""
    last = rows.shape[0] - 1
    for j in range(d):
        for i in range(rows.shape[1]):
            rows[j, i] = values[j, i] * rows[last, i]
    multiply_transposed_into(rows, rows, sums)


@inner_kernel
def _log_extended(theta: Floats, sample: Sample, rows: Floats, sums: Floats, weight_term: float) -> float:
    """The augmented log posterior given the latents. A distribution's sums are fixed; a copula's follow theta."""
    shape, n = sample.shape, rows.shape[1]
    d, q, last = shape.d, shape.q, shape.d + shape.q
    natural, value = _parameters(theta, shape)
    value -= n * (0.5 * natural.scalars[0, LOG_DETERMINANT] + natural.scalars[0, LOG_PROBABILITY])
    if not math.isfinite(value):
        return -math.inf
    gain, offset = natural.affine[0], natural.affine[1]
    for j in range(d):
        if shape.located:
            value += n * math.log(gain[j])
        else:
            gain[j] = 1.0
    if not shape.located:
        value += _write_z(natural, sample)
        _cross_products(sample.work, d, rows, sums)
    for i in range(d):
        for j in range(d):
            weight = natural.precision[i, j]
            for k in range(q):
                weight += natural.alpha[i, k] * natural.alpha[j, k]
            moment = gain[i] * (gain[j] * sums[i, j] + offset[j] * sums[i, last])
            value -= (
                0.5 * weight * (moment + offset[i] * (gain[j] * sums[j, last] + offset[j] * sums[last, last]))
            )
    for k in range(q):
        root = _latent_precision_root(natural, k)
        value += n * math.log(root) - 0.5 * root * root * sums[d + k, d + k]
        for j in range(d):
            value += root * natural.alpha[j, k] * (gain[j] * sums[j, d + k] + offset[j] * sums[last, d + k])
    if shape.heavy:
        half = 0.5 * natural.scalars[0, NU]
        value += n * (half * math.log(half) - math.lgamma(half)) + half * weight_term
    return value if math.isfinite(value) else -math.inf


@vector_kernel
def run_sweeps(
    theta: Floats,
    sample: Sample,
    weights: Floats,
    steps: Floats,
    gains: Floats,
    rng: np.random.Generator,
    out: Floats,
) -> None:
    """One sweep for each of `gains`, which adapt the random walk's `steps`. `out` receives theta, centred."""
    shape = sample.shape
    rows, sums = (
        zeros(shape.d + shape.q + 1, weights.size),
        zeros(shape.d + shape.q + 1, shape.d + shape.q + 1),
    )
    order, before = np.arange(theta.size), np.empty(theta.size)
    for gain in gains:
        natural, _ = _parameters(theta, shape)
        _write_z(natural, sample)
        weight_term = _draw_latents(natural, sample, weights, rows, rng)
        if shape.located:
            _cross_products(sample.values, shape.d, rows, sums)
        current = _log_extended(theta, sample, rows, sums, weight_term)
        for position in range(theta.size):
            other = position + int(rng.random() * (theta.size - position))
            index = order[other]
            order[other], order[position] = order[position], index
            before[index] = theta[index]
            theta[index] += steps[index] * rng.standard_normal()
            proposed = _log_extended(theta, sample, rows, sums, weight_term)
            acceptance = math.exp(min(proposed - current, 0.0))
            if rng.random() < acceptance:
                current = proposed
            else:
                theta[index] = before[index]
            steps[index] *= math.exp(gain * (acceptance - _TARGET_ACCEPTANCE))
        # A random-order sweep is reversible, so undoing one that leaves the centred angles' range keeps the target.
        if shape.diffuse and not paper_to_centred(theta, shape, out):
            for index in range(theta.size):
                theta[index] = before[index]
            paper_to_centred(theta, shape, out)
    if not shape.diffuse:
        for index in range(theta.size):
            out[index] = theta[index]
