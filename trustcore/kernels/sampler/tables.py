"""Every margin's density and tail mass on one grid, and the gradient of anything computed from them.

A margin's skewing factor is a q-variate t probability along a ray. Its derivative along the ray is a sum of t
densities times (q - 1)-variate probabilities along rays, and so on down to none. Each level is integrated outwards
from z = 0, where it is an orthant probability, so no t distribution function is ever evaluated and every q shares
this code. Lane j is margin j for z >= 0, and lane d + j is the same margin for z <= 0.
"""

import math
from typing import NamedTuple

import numpy as np

from trustcore._types import Floats
from trustcore.kernels.elementary import exp, log1p, log_gamma_ratio
from trustcore.kernels.jit import inner_kernel
from trustcore.kernels.sampler.latents import CURVATURE, ORTHANT, SLOPE, condition_on_subsets, latent_scratch
from trustcore.kernels.sampler.matrices import multiply_into, multiply_transposed_into, zeros
from trustcore.kernels.sampler.rules import GRID_SIZES

# Rows of `Tables.grid`: |z|, dz per unit of the integration variable, and the t density's kernel.
Z, _JACOBIAN, _BELL = range(3)


class Tables(NamedTuple):
    grid: Floats  # (3, N)
    integral: Floats  # (N, N)
    logs: Floats  # (2^q, d, N): log(1 + curvature z^2 / nu)
    steps: Floats  # (2^q q, d, N): the t density by which a subset's level depends on the one with latent k added
    levels: Floats  # (2^q, 2 d, N): P(the other latents are positive | z, the subset is zero)
    density: Floats  # (2 d, N), up to a constant
    tail: Floats  # (2 d, N): mass beyond each node, up to the same constant


@inner_kernel
def _load_moments(delta: Floats, sigma: Floats, asset: int, moments: Floats) -> None:
    q = sigma.shape[0]
    for i in range(q):
        moments[0, q, i] = delta[asset, i]
        for j in range(q):
            moments[0, i, j] = sigma[i, j] - delta[asset, i] * delta[asset, j]


@inner_kernel
def ray_coefficients(delta: Floats, sigma: Floats) -> Floats:
    """Each margin's table from `condition_on_subsets`: (d, 2^q, 2 + q)."""
    d, q = delta.shape
    out, moments = np.zeros((d, 1 << q, q + 2)), latent_scratch(q)[0]
    for asset in range(d):
        _load_moments(delta, sigma, asset, moments)
        condition_on_subsets(moments, out[asset])
    return out


@inner_kernel
def pull_back_rays(
    delta: Floats, sigma: Floats, rays: Floats, by_rays: Floats, by_delta: Floats, by_sigma: Floats
) -> None:
    """Turn a gradient in `ray_coefficients` into one in delta and the lower triangle of Sigma, by differences."""
    d, q = delta.shape
    moments, table = latent_scratch(q)
    for asset in range(d):
        # Steps must stay well inside the positive definite matrices.
        _load_moments(delta, sigma, asset, moments)
        condition_on_subsets(moments, table)
        room = 1.0 / rays[asset, (1 << q) - 1, CURVATURE]
        for k in range(q):
            room = min(room, moments[(1 << q) - 1 - (1 << k), k, k])
        step = 3e-5 * room
        for i in range(q):
            for j in range(i + 1):
                centre, change = delta[asset, i] if i == j else sigma[i, j], 0.0
                for sign in (1.0, -1.0, 0.0):
                    if i == j:
                        delta[asset, i] = centre + sign * step
                    else:
                        sigma[i, j] = sigma[j, i] = centre + sign * step
                    if sign:
                        _load_moments(delta, sigma, asset, moments)
                        condition_on_subsets(moments, table)
                        for subset in range(1 << q):
                            for column in range(q + 2):
                                moved = table[subset, column] - rays[asset, subset, column]
                                change += sign * moved * by_rays[asset, subset, column]
                if i == j:
                    by_delta[asset, i] = change / (2.0 * step)
                else:
                    by_sigma[i, j] += change / (2.0 * step)


@inner_kernel
def _round_up(value: float) -> float:
    return math.exp(math.ceil(8.0 * math.log(value)) / 8.0)


@inner_kernel
def plan_grid(rays: Floats, nu: float, depth: float) -> tuple[int, float, float, float]:
    """Grid z = outer sinh(inner sinh(span x)), x in [0, 1], that reaches tail mass exp(-depth) in every margin.

    Returns the index of its size, outer, inner and span. They move in steps, so the grid is locally constant and
    has no part in the gradient.
    """
    sharpest = 1.0
    for asset in range(rays.shape[0]):
        sharpest = max(sharpest, rays[asset, rays.shape[1] - 1, CURVATURE])
    depth = math.ceil(depth + 2.0)
    freedom = _round_up(min(nu, 400.0)) * math.exp(-0.125)
    outer = math.sqrt(freedom)
    inner = 2.0 / (outer * _round_up(math.sqrt(sharpest)))
    span = math.asinh(math.asinh(math.sqrt(math.expm1(2.0 * depth / freedom))) / inner)
    needed = (depth + 8.0) * (0.5 + 0.35 * span)
    index = 0
    while index < len(GRID_SIZES) - 1 and GRID_SIZES[index] < needed:
        index += 1
    return index, outer, inner, span


@inner_kernel
def _level_constant(subset: int, nu: float) -> tuple[float, float, float]:
    """A level's degrees of freedom, the constant of its t densities, and that constant's log derivative in nu."""
    freedom = nu + 1.0
    while subset:
        freedom += subset & 1
        subset >>= 1
    ratio, slope = log_gamma_ratio(0.5 * freedom, 0.5)
    return (
        freedom,
        math.exp(ratio) * math.sqrt(freedom / (2.0 * math.pi * nu)),
        0.5 * (slope + 1 / freedom - 1 / nu),
    )


@inner_kernel
def _mills_ratio(z: float, nu: float) -> tuple[float, float]:
    """Mass beyond the grid over the density at its end, and its derivative in nu."""
    return 1.0 / z + z / nu, -z / (nu * nu)


@inner_kernel
def build_tables(
    rays: Floats, nu: float, rule: Floats, size: int, outer: float, inner: float, span: float
) -> Tables:
    """`rule` is the row of `rules.integration_matrices` for this grid size."""
    d, subsets, q = rays.shape[0], rays.shape[1], rays.shape[2] - 2
    integral = rule[size : size * (size + 1)].reshape(size, size)
    grid, integrand, density, tail = (
        zeros(3, size),
        zeros(2 * d, size),
        zeros(2 * d, size),
        zeros(2 * d, size),
    )
    logs, steps = np.empty((subsets, d, size)), np.empty((subsets * q, d, size))
    levels = np.empty((subsets, 2 * d, size))
    for i in range(size):
        first = exp(span * rule[i])
        second = exp(0.5 * inner * (first - 1.0 / first))
        z = 0.5 * outer * (second - 1.0 / second)
        grid[Z, i] = z
        grid[_JACOBIAN, i] = 0.25 * outer * inner * span * (first + 1.0 / first) * (second + 1.0 / second)
        grid[_BELL, i] = exp(-0.5 * (nu + 1.0) * log1p(z * z / nu))

    for subset in range(subsets - 1, -1, -1):
        freedom, constant, _ = _level_constant(subset, nu)
        for j in range(d):
            curvature = rays[j, subset, CURVATURE] / nu
            for i in range(size):
                logs[subset, j, i] = log1p(curvature * grid[Z, i] * grid[Z, i])
            for i in range(size):
                integrand[j, i] = integrand[d + j, i] = 0.0
            for k in range(q):
                child, edge = subset | 1 << k, subset * q + k
                if child == subset:
                    continue
                for i in range(size):
                    power = (0.5 * freedom - 1.0) * logs[subset, j, i] - 0.5 * (freedom + 1.0) * logs[
                        child, j, i
                    ]
                    steps[edge, j, i] = constant * grid[_JACOBIAN, i] * exp(power)
                for lane in (j, d + j):
                    slope = rays[j, subset, SLOPE + k] * (1.0 if lane < d else -1.0)
                    for i in range(size):
                        integrand[lane, i] += slope * steps[edge, j, i] * levels[child, lane, i]
        if subset < subsets - 1:
            multiply_into(integrand, integral, tail)
        for lane in range(2 * d):
            start = rays[lane % d, subset, ORTHANT]
            for i in range(size):
                levels[subset, lane, i] = start + tail[lane, i]

    for lane in range(2 * d):
        for i in range(size):
            density[lane, i] = grid[_BELL, i] * levels[0, lane, i]
            integrand[lane, i] = density[lane, i] * grid[_JACOBIAN, i]
    multiply_into(integrand, integral, tail)
    for lane in range(2 * d):
        whole = tail[lane, size - 1] + density[lane, size - 1] * _mills_ratio(grid[Z, size - 1], nu)[0]
        for i in range(size):
            tail[lane, i] = whole - tail[lane, i]
    return Tables(grid, integral, logs, steps, levels, density, tail)


@inner_kernel
def pull_back_tables(
    tables: Tables, rays: Floats, nu: float, by_density: Floats, by_tail: Floats
) -> tuple[Floats, float]:
    """The gradient in `rays` and nu, from those in the density and tail mass (which are overwritten)."""
    grid, integral, logs, steps, levels, density, _ = tables
    d, subsets, q, size = rays.shape[0], rays.shape[1], rays.shape[2] - 2, grid.shape[1]
    by_rays, by_logs = np.zeros((d, subsets, q + 2)), np.zeros((subsets, d, size))
    by_levels, by_integrand = np.zeros((subsets, 2 * d, size)), zeros(2 * d, size)
    mills, mills_slope = _mills_ratio(grid[Z, size - 1], nu)
    by_nu = 0.0
    for lane in range(2 * d):
        by_whole = 0.0
        for i in range(size):
            by_whole += by_tail[lane, i]
        by_tail[lane, size - 1] -= by_whole
        by_density[lane, size - 1] += by_whole * mills
        by_nu += by_whole * density[lane, size - 1] * mills_slope
    multiply_transposed_into(by_tail, integral, by_integrand)
    for lane in range(2 * d):
        j = lane % d
        for i in range(size):
            slope = by_density[lane, i] - by_integrand[lane, i] * grid[_JACOBIAN, i]
            by_levels[0, lane, i] = slope * grid[_BELL, i]
            by_logs[0, j, i] -= 0.5 * (nu + 1.0) * slope * density[lane, i]
            by_nu -= 0.5 * logs[0, j, i] * slope * density[lane, i]

    for subset in range(subsets):
        freedom, _, constant_slope = _level_constant(subset, nu)
        if subset < subsets - 1:
            multiply_transposed_into(by_levels[subset], integral, by_integrand)
        for lane in range(2 * d):
            j, sign = lane % d, 1.0 if lane < d else -1.0
            total = 0.0
            for i in range(size):
                total += by_levels[subset, lane, i]
            by_rays[j, subset, ORTHANT] += total
            for k in range(q):
                child, edge = subset | 1 << k, subset * q + k
                if child == subset:
                    continue
                slope = sign * rays[j, subset, SLOPE + k]
                total = 0.0
                for i in range(size):
                    weight = by_integrand[lane, i] * steps[edge, j, i]
                    by_levels[child, lane, i] += slope * weight
                    by_tail[0, i] = weight * levels[child, lane, i]
                for i in range(size):
                    total += by_tail[0, i]
                    by_nu += 0.5 * slope * by_tail[0, i] * (logs[subset, j, i] - logs[child, j, i])
                for i in range(size):
                    by_logs[subset, j, i] += (0.5 * freedom - 1.0) * slope * by_tail[0, i]
                for i in range(size):
                    by_logs[child, j, i] -= 0.5 * (freedom + 1.0) * slope * by_tail[0, i]
                by_rays[j, subset, SLOPE + k] += sign * total
                by_nu += slope * total * constant_slope
        for j in range(d):
            curvature, total = rays[j, subset, CURVATURE], 0.0
            for i in range(size):
                square = grid[Z, i] * grid[Z, i]
                total += by_logs[subset, j, i] * square / (nu + curvature * square)
            by_rays[j, subset, CURVATURE] = total
            by_nu -= total * curvature / nu
    return by_rays, by_nu
