"""Everything in the centred coordinates that depends on the whitened skews T only through G = T'T.

With Vw = I - T E T' (the variance left after truncation), functions of the d x d matrix Vw reduce to functions of
the q x q matrix I - E G.
"""

import math

import numpy as np

from trustcore._types import Floats
from trustcore.kernels.jit import inline_kernel, inner_kernel
from trustcore.kernels.sampler.latents import ORTHANT, condition_on_subsets, latent_scratch
from trustcore.kernels.sampler.matrices import zeros

# Layers of the result, each q x q: E; N with Vw^-1 = I + T N T'; (I - E G)^(1/2), which gives alpha;
# (I - E G)^(-1/2) h^(1/2), which gives delta; Sigma; and in row 0 the weights that give the mean.
SHRINK, INFLATE, TO_ALPHA, TO_DELTA, SIGMA, TO_MEAN = range(6)
# The last layer holds two numbers, at [0, 0]: log det Vw, and in the next the log orthant probability.
LOG_VARIANCE, LOG_ORTHANT = 6, 7
LAYERS = 8
_REMAINDER, _STEP, _SPARE = 8, 9, 10
_STEP_SIZE = 1e-4


@inline_kernel
def _multiply(layers: Floats, left: int, right: int, out: int) -> None:
    q = layers.shape[1]
    for i in range(q):
        for j in range(q):
            total = 0.0
            for k in range(q):
                total += layers[left, i, k] * layers[right, k, j]
            layers[_SPARE, i, j] = total
    for i in range(q):
        for j in range(q):
            layers[out, i, j] = layers[_SPARE, i, j]


@inner_kernel
def _take_roots(layers: Floats) -> None:
    """Newton-Schulz iteration for the root and inverse root of the remainder, whose eigenvalues are in (0, 1]."""
    q = layers.shape[1]
    for i in range(q):
        for j in range(q):
            layers[TO_ALPHA, i, j] = layers[_REMAINDER, i, j]
            layers[TO_DELTA, i, j] = 1.0 if i == j else 0.0
    for _ in range(60):
        _multiply(layers, TO_DELTA, TO_ALPHA, _STEP)
        error = 0.0
        for i in range(q):
            for j in range(q):
                identity = 1.0 if i == j else 0.0
                error += abs(layers[_STEP, i, j] - identity)
                layers[_STEP, i, j] = 1.5 * identity - 0.5 * layers[_STEP, i, j]
        _multiply(layers, TO_ALPHA, _STEP, TO_ALPHA)
        _multiply(layers, _STEP, TO_DELTA, TO_DELTA)
        if error < 1e-7:
            break
    _multiply(layers, TO_DELTA, SHRINK, INFLATE)
    _multiply(layers, TO_DELTA, INFLATE, INFLATE)


@inner_kernel
def _log_determinant(layers: Floats) -> float:
    """Of the remainder, which it destroys, by Givens rotations."""
    q = layers.shape[1]
    determinant = 1.0
    for k in range(q):
        for i in range(k + 1, q):
            a, b = layers[_REMAINDER, k, k], layers[_REMAINDER, i, k]
            norm = math.sqrt(a * a + b * b)
            if norm > 0.0:
                for j in range(k, q):
                    upper, lower = layers[_REMAINDER, k, j], layers[_REMAINDER, i, j]
                    layers[_REMAINDER, k, j] = (a * upper + b * lower) / norm
                    layers[_REMAINDER, i, j] = (a * lower - b * upper) / norm
        determinant *= layers[_REMAINDER, k, k]
    return math.log(determinant)


@inner_kernel
def _fill(gram: Floats, layers: Floats, moments: Floats, table: Floats) -> None:
    q = gram.shape[0]
    for i in range(q):
        for j in range(q):
            sigma = 1.0 if i == j else gram[i, j] / math.sqrt((1.0 + gram[i, i]) * (1.0 + gram[j, j]))
            layers[SIGMA, i, j] = moments[0, i, j] = sigma
    condition_on_subsets(moments, table)
    orthant = table[0, ORTHANT]
    # Tallis's moments of the truncated normal, from its densities on the faces and edges of the orthant.
    face = 1.0 / (math.sqrt(2.0 * math.pi) * orthant)
    for i in range(q):
        layers[SHRINK, i, i] = (face * table[1 << i, ORTHANT]) ** 2
        for j in range(q):
            if i != j:
                sigma = layers[SIGMA, i, j]
                edge = table[1 << i | 1 << j, ORTHANT] / (
                    2.0 * math.pi * math.sqrt(1.0 - sigma * sigma) * orthant
                )
                layers[SHRINK, i, j] = face * face * table[1 << i, ORTHANT] * table[1 << j, ORTHANT] - edge
                layers[SHRINK, i, i] += sigma * edge
        for j in range(q):
            layers[SHRINK, i, j] /= math.sqrt((1.0 + gram[i, i]) * (1.0 + gram[j, j]))
        for j in range(q):
            total = 1.0 if i == j else 0.0
            for k in range(q):
                total -= layers[SHRINK, i, k] * gram[k, j]
            layers[_REMAINDER, i, j] = total
    _take_roots(layers)
    for i in range(q):
        layers[TO_MEAN, 0, i] = 0.0
        for j in range(q):
            layers[TO_DELTA, i, j] /= math.sqrt(1.0 + gram[j, j])
            layers[TO_MEAN, 0, i] += layers[TO_DELTA, i, j] * face * table[1 << j, ORTHANT]
    layers[LOG_VARIANCE, 0, 0] = _log_determinant(layers)
    layers[LOG_ORTHANT, 0, 0] = math.log(orthant)


@inner_kernel
def skew_layers(gram: Floats) -> Floats:
    """The layers named above, for a Gram matrix (q, q)."""
    q = gram.shape[0]
    layers = np.zeros((_SPARE + 1, q, q))
    if q:
        moments, table = latent_scratch(q)
        _fill(gram, layers, moments, table)
    return layers


@inner_kernel
def gram_gradient(gram: Floats, layers_gradient: Floats) -> Floats:
    """The symmetric matrix R for which a gradient in the layers becomes the gradient T R in T.

    G has at most ten free entries and costs nothing in d or n, so central differences serve.
    """
    q = gram.shape[0]
    out = zeros(q, q)
    layers = np.zeros((_SPARE + 1, q, q))
    moments, table = latent_scratch(q)
    for i in range(q):
        for j in range(i + 1):
            centre, change = gram[i, j], 0.0
            for sign in (1.0, -1.0):
                gram[i, j] = gram[j, i] = centre + sign * _STEP_SIZE
                _fill(gram, layers, moments, table)
                for layer in range(LAYERS):
                    for a in range(q):
                        for b in range(q):
                            change += sign * layers[layer, a, b] * layers_gradient[layer, a, b]
            gram[i, j] = gram[j, i] = centre
            out[i, j] = out[j, i] = change / (_STEP_SIZE if i == j else 2.0 * _STEP_SIZE)
    return out
