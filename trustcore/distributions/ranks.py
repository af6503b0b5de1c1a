"""Kendall's and Spearman's correlations for a batch of standardised draws.

Given its latents and scale a TrUST vector is normal. Those few variables are integrated by quasi-Monte Carlo, and the
normal part by quadrature.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special

from trustcore._types import Floats, Ints
from trustcore.distributions import points
from trustcore.distributions.probability import legendre_rule, standardise
from trustcore.distributions.simulation import Simulator
from trustcore.distributions.tables import MarginTables
from trustcore.kernels.concordance import centre_uniforms, mean_concordance


class Effort(NamedTuple):
    kendall_points: int
    angle_nodes: int
    spearman_points: int
    normal_nodes: int
    # This many draws share one set of points.
    chunk: int


# For each draw of a posterior, and for a single copula.
QUICK, FINE = Effort(512, 4, 128, 10, 8), Effort(16384, 16, 2048, 32, 1)


class _Layers(NamedTuple):
    """Some draws as (loadings @ latents + spread * correlated unit normals) / scale."""

    draws: Ints
    loadings: Floats
    spread: Floats
    # The normals' correlation within each pair, (draws, pairs).
    links: Floats
    replicate: Ints


def rank_correlations(
    simulator: Simulator, tables: MarginTables, draws: Ints, pairs: Ints, effort: Effort
) -> dict[str, Floats]:
    """Both metrics, (draws, pairs)."""
    kendall, spearman, q = [], [], simulator.held
    for replicate, chunk in enumerate(np.split(draws, range(effort.chunk, len(draws), effort.chunk))):
        matrix = simulator.matrix[chunk]
        spread, correlation = standardise(matrix[:, :, q:] @ matrix[:, :, q:].mT)
        links = np.ascontiguousarray(np.clip(correlation[:, pairs[:, 0], pairs[:, 1]], -1, 1))
        layers = _Layers(chunk, matrix[:, :, :q], spread, links, np.array([replicate]))
        if replicate == 0:
            boost = _roughness(simulator, layers)
        kendall.append(_kendall(simulator, layers, pairs, boost * effort.kendall_points, effort.angle_nodes))
        count = boost * effort.spearman_points
        spearman.append(_spearman(simulator, tables, layers, pairs, count, effort.normal_nodes))
    return {"kendall": np.vstack(kendall), "spearman": np.vstack(spearman)}


def _roughness(simulator: Simulator, layers: _Layers) -> int:
    """By how much to multiply the points: the more latents there are, and the more they decide, the more are needed."""
    latents = _mixing_variables(
        simulator, layers.draws, points.cells(128, simulator.held + 1, layers.replicate)[0]
    )[0]
    decisive = np.median(((layers.loadings @ latents).std(axis=2) / layers.spread).max(axis=1)) > 1.2
    return (2 if simulator.held > 2 else 1) * (4 if decisive else 1)


def _mixing_variables(simulator: Simulator, draws: Ints, cells: Ints) -> tuple[Floats, Floats, Floats]:
    """Whitened latents (draws, q, points), scales and weights (draws, points), from cells (points, q + 1)."""
    count, q = len(cells), simulator.held
    uniforms = np.tile(points.midpoints(count)[cells[:, :q]], (len(draws), 1))
    latents, weights = simulator.latents(draws.repeat(count), uniforms)
    scales = points.scale_quantiles(simulator.model.nu[draws], count).take(cells[:, q], axis=1)
    return latents.reshape(len(draws), count, q).mT, scales, weights.reshape(len(draws), count)


@cache
def _hermite_rule(size: int) -> tuple[Floats, Floats]:
    """Nodes, and the matrix that takes values at them to coefficients of orthonormal Hermite polynomials.

    A uniform is a bounded step in its normal, which close, even nodes follow better than Gauss's wide ones.
    """
    nodes = (np.arange(size) - (size - 1) / 2) * 2.35 / np.sqrt(size)
    roots = np.sqrt(special.softmax(-(nodes**2) / 2))
    basis = np.linalg.qr(roots[:, None] * np.polynomial.hermite_e.hermevander(nodes, size - 1))[0]
    return nodes, basis.T * roots


def _kendall(simulator: Simulator, layers: _Layers, pairs: Ints, count: int, nodes: int) -> Floats:
    """E[sign(Z1 - Z1') sign(Z2 - Z2')], where the difference of two copies is normal given what mixes them."""
    if simulator.held == 0:
        return 2 / np.pi * np.arcsin(layers.links)
    cells = points.cells(count, 2 * simulator.held + 2, layers.replicate)[0]
    first, first_scale, first_weight = _mixing_variables(simulator, layers.draws, cells[:, 0::2])
    second, second_scale, second_weight = _mixing_variables(simulator, layers.draws, cells[:, 1::2])
    length = np.sqrt(first_scale**2 + second_scale**2)
    gap = first * (second_scale / length)[:, None] - second * (first_scale / length)[:, None]
    means = np.ascontiguousarray(layers.loadings / layers.spread[:, :, None] @ gap)
    weights = first_weight * second_weight
    rule = legendre_rule(nodes * (2 if np.abs(layers.links).max() > 0.9 else 1))
    out = np.empty(layers.links.shape)
    mean_concordance(means, weights / weights.sum(axis=1, keepdims=True), pairs, layers.links, rule, out)
    return out


def _spearman(
    simulator: Simulator, tables: MarginTables, layers: _Layers, pairs: Ints, count: int, size: int
) -> Floats:
    """The correlation of the uniforms. Expanded in Hermite polynomials of their normals, two uniforms have as
    their product's mean the sum of links^k times the product of their k-th coefficients (Mehler's formula)."""
    draws, dim = layers.draws, simulator.model.dim
    cells = points.cells(count, simulator.held + 1, layers.replicate)[0]
    latents, scales, weights = _mixing_variables(simulator, draws, cells)
    nodes, to_coefficients = _hermite_rule(size)
    # (draws, nodes, dim, points): with the points last, loops are long and each stays within one table.
    values = (layers.loadings @ latents)[:, None] + (nodes[:, None] * layers.spread[:, None])[..., None]
    values *= 1 / scales[:, None, None]
    scores = tables.scores(values.reshape(-1, dim * count), draws.repeat(size), np.arange(dim).repeat(count))
    centre_uniforms(scores.ravel())
    coefficients = (to_coefficients @ scores.reshape(len(draws), size, -1)).reshape(values.shape)
    weighted = coefficients * (weights / weights.sum(axis=1, keepdims=True))[:, None, None, :]
    moments, mean = weighted @ coefficients.mT, weighted[:, 0].sum(axis=2)
    moments[:, 0] -= mean[:, :, None] * mean[:, None, :]
    spread, (first, second) = np.sqrt(np.einsum("skii->si", moments)), pairs.T
    powers = layers.links[:, None, :] ** np.arange(size)[:, None]
    return (moments[:, :, first, second] * powers).sum(axis=1) / (spread[:, first] * spread[:, second])
