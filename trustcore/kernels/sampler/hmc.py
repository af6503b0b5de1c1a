"""Hamiltonian Monte Carlo with trajectories of one duration, and momenta that are only partly refreshed.

A *heading* is a momentum in its own standard deviations, so that it means the same at any step size.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from trustcore._types import Floats
from trustcore.kernels.jit import inner_kernel, vector_kernel
from trustcore.kernels.sampler.dynamics import (
    ACCEPTANCE,
    DIVERGED,
    DIVERGENCE,
    LEAPFROGS,
    copy_into,
    force_of,
    velocity_of,
)

# A trajectory whose energy rises this much met curvature too sharp for its step, and is tried again with finer ones.
_TOO_SHARP = 3.0
_FINER = 3


@inner_kernel
def _travel(
    log_density: Callable[..., float],
    context: Any,
    factor: np.ndarray,
    duration: float,
    leapfrogs: int,
    start: Floats,
    end: Floats,
    statistics: Floats,
) -> float:
    """Write the trajectory's last point and reversed heading to `end`, and return the fall in energy.

    `start` and `end` each hold a point and then a heading. Travelling from `end` leads back to `start`.
    """
    size, step = len(factor), duration / leapfrogs
    copy_into(start, end)
    point, momentum, force, velocity = end[:-size], end[-size:], np.empty(size), np.empty(size)
    # With momenta of this spread, leapfrog conserves a standard normal's energy exactly. Any spread is valid.
    spread = math.sqrt(1.0 - step * step / 4.0)
    gain = -point[-1]
    for i in range(size):
        gain += 0.5 * momentum[i] ** 2
        momentum[i] *= spread
    force_of(factor, point[size:], force)
    for _ in range(leapfrogs):
        for i in range(size):
            momentum[i] += 0.5 * step * force[i]
        velocity_of(factor, momentum, velocity)
        for i in range(size):
            point[i] += step * velocity[i]
        point[-1] = log_density(point[:size], context, point[size:-1])
        statistics[LEAPFROGS] += 1.0
        if not math.isfinite(point[-1]):
            return -math.inf
        force_of(factor, point[size:], force)
        for i in range(size):
            momentum[i] += 0.5 * step * force[i]
    for i in range(size):
        momentum[i] /= -spread
        gain -= 0.5 * momentum[i] ** 2
    return gain + point[-1] if math.isfinite(gain) else -math.inf


@inner_kernel
def _retry_chance(gain: float) -> float:
    """That a first trajectory with this gain is rejected and tried again."""
    return -math.expm1(gain) if gain < -_TOO_SHARP else 0.0


@vector_kernel
def run_hmc(
    log_density: Callable[..., float],
    context: Any,
    state: Floats,
    factor: np.ndarray,
    persistence: Floats,
    duration: float,
    leapfrogs: int,
    rng: np.random.Generator,
    budget: int,
    points: Floats,
    statistics: Floats,
) -> int:
    """Fill rows of `points` and `statistics` until they are full or `budget` gradients are spent; return how many.

    `state` holds a point and then a heading, each coordinate of which keeps the correlation `persistence` from one
    trajectory to the next. The step, `duration / leapfrogs`, must be below 2.
    """
    size = len(factor)
    heading, proposal, ghost = state[-size:], np.empty(state.size), np.empty(state.size)
    for index in range(len(points)):
        if budget <= 0:
            return index
        row = statistics[index]
        for i in range(size):
            # A proposal ends reversed. So the chain goes straight on after a move, and turns round after a rejection.
            kept = -persistence[i]
            heading[i] = kept * heading[i] + math.sqrt(1.0 - kept * kept) * rng.standard_normal()
        gain = _travel(log_density, context, factor, duration, leapfrogs, state, proposal, row)
        row[ACCEPTANCE] = math.exp(min(gain, 0.0))
        accepted, forth = rng.random() < row[ACCEPTANCE], _retry_chance(gain)
        if not accepted and forth > 0.0:
            diverged = not gain > -DIVERGENCE
            gain = _travel(log_density, context, factor, duration, _FINER * leapfrogs, state, proposal, row)
            if gain > -DIVERGENCE:
                # Delayed rejection: for balance, the way back must also have needed its second try.
                back = _retry_chance(
                    _travel(log_density, context, factor, duration, leapfrogs, proposal, ghost, row)
                )
                accepted = rng.random() * forth < back * math.exp(gain)
            # Only a retry that is accepted excuses a divergence.
            if not accepted and (diverged or not gain > -DIVERGENCE):
                row[DIVERGED] = 1.0
        if accepted:
            copy_into(proposal, state)
        copy_into(state[:-size], points[index])
        budget -= int(row[LEAPFROGS])
    return len(points)
