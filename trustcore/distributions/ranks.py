"""Kendall's and Spearman's correlations for a batch of standardised draws, by quasi-Monte Carlo."""

from functools import cache

import numpy as np
from scipy import special

from trustcore._types import Floats, Ints
from trustcore.distributions import points
from trustcore.distributions.probability import standardise
from trustcore.distributions.simulation import Simulator
from trustcore.distributions.tables import MarginTables
from trustcore.kernels.concordance import mean_concordance

# This many draws share one set of points.
_CHUNK = 8


def rank_correlations(
    simulator: Simulator, tables: MarginTables, draws: Ints, pairs: Ints, count: int
) -> dict[str, Floats]:
    """Both metrics (draws, pairs), from `count` points a draw, a power of 2."""
    chunks = np.split(draws, range(_CHUNK, len(draws), _CHUNK))
    return {
        "kendall": np.vstack(
            [_kendall(simulator, chunk, pairs, count, index) for index, chunk in enumerate(chunks)]
        ),
        "spearman": np.vstack(
            [_spearman(simulator, tables, chunk, pairs, count, index) for index, chunk in enumerate(chunks)]
        ),
    }


def _mixing_variables(simulator: Simulator, draws: Ints, cells: Ints) -> tuple[Floats, Floats, Floats]:
    """Whitened latents (draws, points, q), scales and weights (draws, points), from cells (points, q + 1)."""
    count, q = len(cells), simulator.held
    uniforms = np.tile(points.midpoints(count)[cells[:, :q]], (len(draws), 1))
    latents, weights = simulator.latents(draws.repeat(count), uniforms)
    scales = points.scale_quantiles(simulator.model.nu[draws], count)[:, cells[:, q]]
    return (
        latents.reshape(len(draws), count, q),
        np.ascontiguousarray(scales),
        weights.reshape(len(draws), count),
    )


@cache
def _angle_rule(nodes: int) -> Floats:
    abscissae, weights = special.roots_legendre(nodes)
    return np.stack([(abscissae + 1) / 2, weights / 2])


def _kendall(simulator: Simulator, draws: Ints, pairs: Ints, count: int, replicate: int) -> Floats:
    """Given both copies' latents and scales, their difference is normal, with the residual correlation."""
    q, matrix = simulator.held, simulator.matrix[draws]
    spread, correlation = standardise(matrix[:, :, q:] @ matrix[:, :, q:].mT)
    links = np.ascontiguousarray(np.clip(correlation[:, pairs[:, 0], pairs[:, 1]], -1, 1))
    if q == 0:
        return 2 / np.pi * np.arcsin(links)
    cells = points.cells(count, 2 * q + 2, replicate)
    first, first_scale, first_weight = _mixing_variables(simulator, draws, cells[:, 0::2])
    second, second_scale, second_weight = _mixing_variables(simulator, draws, cells[:, 1::2])
    length = np.sqrt(first_scale**2 + second_scale**2)
    gap = first.mT * (second_scale / length)[:, None] - second.mT * (first_scale / length)[:, None]
    means = np.ascontiguousarray(matrix[:, :, :q] / spread[:, :, None] @ gap)
    weights = first_weight * second_weight
    rule = _angle_rule(24 if count > 4096 else 10 if np.abs(links).max() > 0.9 else 4)
    out = np.empty(links.shape)
    mean_concordance(means, weights / weights.sum(axis=1, keepdims=True), pairs, links, rule, out)
    return out


def _spearman(
    simulator: Simulator, tables: MarginTables, draws: Ints, pairs: Ints, count: int, replicate: int
) -> Floats:
    """The correlation of simulated uniforms."""
    q, dim = simulator.held, simulator.model.dim
    cells = points.cells(count, q + 1 + dim, replicate)
    latents, scales, weights = _mixing_variables(simulator, draws, cells[:, : q + 1])
    noise = special.ndtri(points.midpoints(count))[cells[:, q + 1 :]]
    # Exact second moments remove the error in the integrand's bilinear part, which is most of it.
    noise = noise @ np.linalg.inv(np.linalg.cholesky(noise.T @ noise / count)).T
    normals = np.empty((len(draws), count, q + dim))
    normals[:, :, :q], normals[:, :, q:] = latents, noise
    rows = draws.repeat(count)
    values = simulator.assemble(rows, normals.reshape(-1, q + dim), scales.ravel())
    centred = np.tanh(tables.scores(values, rows, np.arange(dim)) / 2).reshape(len(draws), count, dim)
    weighted = centred.mT * (weights / weights.sum(axis=1, keepdims=True))[:, None, :]
    mean = weighted.sum(axis=2)
    correlation = standardise(weighted @ centred - mean[:, :, None] * mean[:, None, :])[1]
    return correlation[:, pairs[:, 0], pairs[:, 1]]
