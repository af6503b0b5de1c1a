"""The No-U-Turn sampler with multinomial draws (Hoffman and Gelman 2014; Betancourt 2017), for any log density."""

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
    LOG_STEP,
    copy_into,
    force_of,
    velocity_of,
)
from trustcore.kernels.sampler.matrices import zeros

MAX_DEPTH = 10
# Entries of the tuning state: the log step size, the acceptance rate to aim for, and the adaptation's gain and age.
TUNED_LOG_STEP, TARGET, GAIN, AGE = range(4)
# Rows of a stretch of trajectory: the momenta at its first and last points, and their sum over all its points.
_FIRST, _LAST, _SUM = range(3)


@inner_kernel
def _join(earlier: Floats, later: Floats) -> bool:
    """Extend `later` back over `earlier`. True if the whole turns back, or either part does with one more point."""
    whole_first = whole_last = early_first = early_last = late_first = late_last = 0.0
    for i in range(later.shape[1]):
        whole = earlier[_SUM, i] + later[_SUM, i]
        early, late = earlier[_SUM, i] + later[_FIRST, i], later[_SUM, i] + earlier[_LAST, i]
        whole_first += whole * earlier[_FIRST, i]
        whole_last += whole * later[_LAST, i]
        early_first += early * earlier[_FIRST, i]
        early_last += early * later[_FIRST, i]
        late_first += late * earlier[_LAST, i]
        late_last += late * later[_LAST, i]
        later[_FIRST, i], later[_SUM, i] = earlier[_FIRST, i], whole
    return (
        min(min(whole_first, whole_last), min(min(early_first, early_last), min(late_first, late_last)))
        <= 0.0
    )


@inner_kernel
def _transition(
    log_density: Callable[..., float],
    context: Any,
    current: Floats,
    factor: np.ndarray,
    step: float,
    rng: np.random.Generator,
    statistics: Floats,
) -> None:
    size = factor.shape[0]
    ends, proposal = zeros(2, current.size), np.empty(current.size)
    momenta, forces, velocity = zeros(2, size), zeros(2, size), np.empty(size)
    stack = np.zeros((MAX_DEPTH + 2, 3, size))
    tree = stack[0]
    energy = -current[-1]
    for i in range(size):
        tree[_SUM, i] = momenta[0, i] = momenta[1, i] = rng.standard_normal()
        energy += 0.5 * momenta[0, i] ** 2
    for side in range(2):
        copy_into(current, ends[side])
        force_of(factor, current[size:], forces[side])

    log_weight, acceptance, leapfrogs, stop = 0.0, 0.0, 0, False
    for depth in range(MAX_DEPTH):
        side = 1 if rng.random() < 0.5 else 0
        signed = step if side else -step
        point, momentum, force = ends[side], momenta[side], forces[side]
        copy_into(momenta[1 - side], tree[_FIRST])
        copy_into(momentum, tree[_LAST])
        branch_log_weight, top = -math.inf, 0
        for leaf in range(1, (1 << depth) + 1):
            for i in range(size):
                momentum[i] += 0.5 * signed * force[i]
            velocity_of(factor, momentum, velocity)
            for i in range(size):
                point[i] += signed * velocity[i]
            point[-1] = log_density(point[:size], context, point[size:-1])
            force_of(factor, point[size:], force)
            top += 1
            gain = energy + point[-1]
            for i in range(size):
                momentum[i] += 0.5 * signed * force[i]
                gain -= 0.5 * momentum[i] ** 2
                stack[top, _FIRST, i] = stack[top, _LAST, i] = stack[top, _SUM, i] = momentum[i]
            leapfrogs += 1
            if not gain > -DIVERGENCE:
                statistics[DIVERGED], stop = 1.0, True
                break
            acceptance += math.exp(min(gain, 0.0))
            branch_log_weight = max(branch_log_weight, gain) + math.log1p(
                math.exp(-abs(branch_log_weight - gain))
            )
            if rng.random() < math.exp(gain - branch_log_weight):
                copy_into(point, proposal)
            # Each trailing zero in the count of leaves closes one subtree.
            count = leaf
            while not (count & 1 or stop):
                stop = _join(stack[top - 1], stack[top])
                for row in range(3):
                    copy_into(stack[top, row], stack[top - 1, row])
                top, count = top - 1, count >> 1
            if stop:
                break
        if stop:
            break
        if rng.random() < math.exp(branch_log_weight - log_weight):
            copy_into(proposal, current)
        log_weight = max(log_weight, branch_log_weight) + math.log1p(
            math.exp(-abs(log_weight - branch_log_weight))
        )
        if _join(tree, stack[1]):
            break
        copy_into(stack[1, _SUM], tree[_SUM])
    statistics[ACCEPTANCE], statistics[LEAPFROGS] = acceptance / leapfrogs, leapfrogs


@vector_kernel
def run_nuts(
    log_density: Callable[..., float],
    context: Any,
    current: Floats,
    factor: np.ndarray,
    tuning: Floats,
    rng: np.random.Generator,
    budget: int,
    points: Floats,
    statistics: Floats,
) -> int:
    """Fill rows of `points` and `statistics` until they are full or `budget` gradients are spent; return how many.

    A positive gain in `tuning` adapts the step size by stochastic approximation.
    """
    for index in range(points.shape[0]):
        if budget <= 0:
            return index
        row = statistics[index]
        row[LOG_STEP] = tuning[TUNED_LOG_STEP]
        _transition(log_density, context, current, factor, math.exp(row[LOG_STEP]), rng, row)
        copy_into(current, points[index])
        tuning[AGE] += 1.0
        tuning[TUNED_LOG_STEP] += tuning[GAIN] * (row[ACCEPTANCE] - tuning[TARGET]) / math.sqrt(tuning[AGE])
        budget -= int(row[LEAPFROGS])
    return points.shape[0]
