"""The linear algebra of densities and simulation, row by row under many parameter draws."""

import math

import numpy as np

from trustcore._types import Floats, Ints
from trustcore.kernels.elementary import log1p
from trustcore.kernels.jit import kernel


@kernel
def split_density(
    points: Floats, location: Floats, transform: Floats, nu: Floats, log_kernel: Floats, limits: Floats
) -> None:
    """The t density's kernel (draws, rows) and the skewing factor's limits (draws, rows, q) at points (draws, rows, d).

    `transform` (draws, d + q, d) whitens a centred point in its first d rows and gives the latents' standardised
    means in the rest. `location` (draws, d + q) holds the centre, then what to add to those means.
    """
    dim = points.shape[2]
    centred = np.empty(dim)
    for draw in range(len(nu)):
        for row in range(points.shape[1]):
            largest = 0.0
            for j in range(dim):
                centred[j] = points[draw, row, j] - location[draw, j]
                largest = abs(centred[j]) if abs(centred[j]) > largest else largest
            # Squares must not overflow: a copula's quantiles can pass 1e150.
            shrink = 1e100 / largest if largest > 1e100 else 1.0
            for j in range(dim):
                centred[j] *= shrink
            square = 0.0
            for i in range(dim):
                total = 0.0
                for j in range(i + 1):
                    total += transform[draw, i, j] * centred[j]
                square += total * total
            log_kernel[draw, row] = -0.5 * (nu[draw] + dim) * log1p(square / nu[draw])
            if shrink < 1.0:
                log_kernel[draw, row] += (nu[draw] + dim) * math.log(shrink)
            factor = math.sqrt((nu[draw] + dim) / (nu[draw] + square))
            for k in range(limits.shape[2]):
                total = location[draw, dim + k] * shrink
                for j in range(dim):
                    total += transform[draw, dim + k, j] * centred[j]
                limits[draw, row, k] = total * factor


@kernel
def reflect(noise: Floats) -> None:
    """Each row (rows, m), in place, in the mirror that swaps the first axis with the negative diagonal."""
    part = 1.0 / math.sqrt(noise.shape[1])
    for row in range(len(noise)):
        total = 0.0
        for j in range(noise.shape[1]):
            total += noise[row, j]
        along = noise[row, 0] + part * total
        noise[row, 0] -= along
        shift = along * (part / (1.0 + part))
        for j in range(1, noise.shape[1]):
            noise[row, j] -= shift


@kernel
def assemble(
    location: Floats, matrix: Floats, draws: Ints, held: Floats, noise: Floats, scales: Floats, out: Floats
) -> None:
    """out (rows, d) = location (draws, d) + matrix (draws, d, k + m) @ (held (rows, k), noise (rows, m)) / scales."""
    count = held.shape[1]
    for row in range(len(draws)):
        draw, stretch = np.uint64(draws[row]), 1.0 / scales[row]
        for i in range(out.shape[1]):
            total = 0.0
            for j in range(count):
                total += matrix[draw, i, j] * held[row, j]
            for j in range(noise.shape[1]):
                total += matrix[draw, i, np.uint64(count + j)] * noise[row, j]
            out[row, i] = location[draw, i] + total * stretch
