"""The Hamiltonian kernels on densities whose quantiles SciPy knows."""

import numba
import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy import stats

from trustcore.inference.nuts import compiled_sampler, triangular
from trustcore.kernels.sampler.dynamics import ACCEPTANCE, DIVERGED, LEAPFROGS, STATISTICS
from trustcore.kernels.sampler.hmc import run_hmc
from trustcore.kernels.sampler.nuts import run_nuts

SHEARED = np.array([[1.0, 0, 0], [0.3, 1, 0], [0, -0.2, 1]])


@numba.njit
def log_gammas(position, shapes, out):
    """Independent log-gamma coordinates: skewed, and of unequal widths."""
    total = 0.0
    for i in range(position.size):
        out[i] = shapes[i] - np.exp(position[i])
        total += shapes[i] * position[i] - np.exp(position[i])
    return total


@numba.njit
def log_normals(position, bounds, out):
    """Standard normals that cannot be evaluated above their bounds."""
    total = 0.0
    for i in range(position.size):
        out[i] = -position[i]
        total -= position[i] ** 2 / 2 if position[i] < bounds[i] else np.inf
    return total


def chain(kernel, density, context, factor, settings, count, start=0.0):
    size = len(factor)
    state = np.zeros(2 * size + 1 + size * (kernel is run_hmc))
    state[:size] = start
    state[2 * size] = density(state[:size], context, state[size : 2 * size])
    points, statistics = np.empty((count, 2 * size + 1)), np.zeros((count, STATISTICS))
    run, rng = compiled_sampler(kernel, *map(numba.typeof, (context, *settings))), np.random.default_rng(0)
    assert (
        run(density, context, state, triangular(factor), *settings, rng, 10**9, points, statistics) == count
    )
    return points[:, :size], statistics


def assert_quantiles(draws, distribution):
    for level in (0.02, 0.5, 0.98):
        below = (draws < distribution.ppf(level)).astype(float)
        assert below.mean() == pytest.approx(level, abs=4 * float(array_stats.mcse(below[None])))


def test_nuts_draws_from_any_density():
    shapes, tuning = np.array([1.0, 3.0, 20.0]), np.array([np.log(0.25), 0.8, 0, 1])
    positions, _ = chain(run_nuts, log_gammas, shapes, SHEARED, (tuning,), 40_000)
    for shape, draws in zip(shapes, positions.T, strict=True):
        assert_quantiles(np.exp(draws), stats.gamma(shape))


@pytest.mark.parametrize(("leapfrogs", "fewest_retries"), [(6, 0.0), (3, 0.02), (2, 0.2)])
def test_short_trajectories_draw_from_any_density_however_often_they_retry(leapfrogs, fewest_retries):
    shapes, settings = np.array([1.0, 3.0, 8.0]), (np.array([0.9, 0.6, 0.0]), 1.6, leapfrogs)
    positions, statistics = chain(run_hmc, log_gammas, shapes, SHEARED, settings, 400_000, np.log(shapes))
    assert (statistics[:, LEAPFROGS] > leapfrogs).mean() >= fewest_retries
    for shape, draws in zip(shapes, positions.T, strict=True):
        assert_quantiles(np.exp(draws), stats.gamma(shape))


def test_short_trajectories_are_never_rejected_on_a_standard_normal():
    positions, statistics = chain(
        run_hmc, log_normals, np.full(3, np.inf), np.eye(3), (np.zeros(3), 1.6, 2), 20_000
    )
    assert statistics[:, ACCEPTANCE] == pytest.approx(1)
    assert_quantiles(positions[:, 0], stats.norm)


def test_short_trajectories_report_where_the_density_fails_and_stay_out():
    bounds = np.array([1.0, np.inf, np.inf])
    positions, statistics = chain(run_hmc, log_normals, bounds, np.eye(3), (np.full(3, 0.6), 1.6, 3), 100_000)
    assert statistics[:, DIVERGED].mean() > 0.1 and positions[:, 0].max() < 1
    assert_quantiles(positions[:, 0], stats.truncnorm(-np.inf, 1))


def test_short_trajectories_count_a_divergence_unless_its_retry_moves():
    # In these units the normal is too narrow for the first step, and wide enough for the finer one.
    positions, statistics = chain(
        run_hmc, log_normals, np.full(1, np.inf), np.array([[7.0]]), (np.zeros(1), 1.6, 2), 5000, 1.0
    )
    moved, diverged = np.diff(positions[:, 0]) != 0, statistics[1:, DIVERGED] > 0
    assert 0.2 < moved.mean() < 0.8 and not diverged[moved].any() and diverged[~moved].mean() > 0.9
