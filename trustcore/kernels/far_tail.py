"""The logarithm of a t distribution function with full relative accuracy, however small the probability.

The face equations of `faces` are solved for the normal family from s = infinity inwards, each face on its own
logarithmic scale. A t probability is the average of that solution over s, which is the root of a scaled chi-square.
"""

import math

import numpy as np
from scipy import special

from trustcore._types import Floats
from trustcore.kernels.elementary import exp, log
from trustcore.kernels.faces import fill_slopes, running_integrals, squared_distance
from trustcore.kernels.jit import inner_kernel
from trustcore.kernels.lanes import block_product

_SIZE = 16
_NODES = (special.roots_legendre(_SIZE)[0] + 1) / 2
_WEIGHTS = running_integrals(_NODES)[_SIZE].copy()
# Row j holds node j's weights in the integrals from each node up to 1.
_REMAINING = (_WEIGHTS - running_integrals(_NODES)[:_SIZE]).T.copy()
_integrate_panel = block_product(_SIZE)
_NOTHING = -1e300
_LEVEL = _SIZE + 1


@inner_kernel
def _half_square(x: float) -> float:
    return 0.5 * x * x if abs(x) < 1e100 else 1e200


@inner_kernel
def _cross_panel(root: int, slopes: Floats, low: float, width: float, state: Floats, flow: Floats) -> None:
    """Carry every face from low + width down to low. A row of `state` holds the face's values at the nodes and
    at low, then the logarithm of their common scale."""
    n, size = slopes.shape[1] - 1, len(flow)
    for face in range((1 << n) - 2, root - 1, -1):
        if face & root != root:
            continue
        top = state[face, _LEVEL]
        for k in range(n):
            if not face >> k & 1:
                level = state[face | 1 << k, _LEVEL] - _half_square(low * slopes[face, k])
                top = level if level > top else top
        for i in range(size):
            flow[i] = 0.0
        for k in range(n):
            if not face >> k & 1:
                child, slope = face | 1 << k, slopes[face, k]
                # Far out, levels pass 1e20, and rounding could lift this above 0 by enough to overflow.
                offset = min(state[child, _LEVEL] - _half_square(low * slope) - top, 0.0)
                start, stride = low * slope, width * slope
                height = stride / math.sqrt(2.0 * math.pi)
                for i in range(size):
                    moved = stride * _NODES[i]
                    flow[i] -= height * exp(offset - moved * (start + 0.5 * moved)) * state[child, i]
        carried = state[face, _SIZE] * math.exp(state[face, _LEVEL] - top)
        at_low = carried
        for i in range(_SIZE):
            at_low += _WEIGHTS[i] * flow[i]
        _integrate_panel(_REMAINING, flow, 0, carried)
        # Each face is monotone or nearly so across a panel, so its ends set the scale.
        largest = abs(at_low) + abs(carried) + abs(flow[0]) + 1e-300
        for i in range(size):
            state[face, i] = flow[i] / largest
        state[face, _SIZE] = at_low / largest
        state[face, _LEVEL] = top + math.log(largest)


@inner_kernel
def _next_offset(root: int, slopes: Floats, anchor: float, offset: float, limit: float) -> float:
    """The end of the next panel above `anchor`: a fraction of the last, or further where no density changes."""
    n = slopes.shape[1] - 1
    gentlest, floor = limit, 2.0 / (offset * (anchor + 0.5 * offset))
    for face in range(root, 1 << n):
        for k in range(n):
            square = slopes[face, k] * slopes[face, k]
            if face & root == root and floor < square < gentlest:
                gentlest = square
    if gentlest == limit:
        return 0.0
    vanished = 72.0 / gentlest / (anchor + math.sqrt(anchor * anchor + 72.0 / gentlest))
    return vanished if vanished < 0.4 * offset else 0.4 * offset


@inner_kernel
def _log_chi(s: float, nu: float) -> float:
    """The log density of sqrt(chi-square / nu), less its value at 1."""
    return (nu - 1.0) * log(s) - 0.5 * nu * (s - 1.0) * (s + 1.0)


@inner_kernel
def log_tail(root: int, partial: Floats, limits: Floats, nu: float) -> float:
    """log P(T <= limits) for the free variables of a face; `limits` (n,) is ignored where they are held."""
    n = partial.shape[1]
    slopes, state, flow = np.empty((1 << n, n + 1)), np.empty((1 << n, _SIZE + 2)), np.empty(_SIZE)
    for k in range(n):
        # A face's limit at infinity is 0 or 1 only if no slope is exactly 0, so ties are broken.
        nudge = math.sqrt(k + 2.0) - 1.9
        slopes[root, k] = 0.0 if root >> k & 1 else limits[k] * (1.0 + 1e-10 * nudge) + 1e-14 * nudge
    fill_slopes(root, partial, slopes)
    distance = squared_distance(root, slopes)
    normal = nu > 1e9
    if normal and distance > 1e12:
        return -0.5 * nu * math.log1p(distance / nu)
    for face in range(root, 1 << n):
        if face & root == root:
            state[face, _LEVEL] = 0.0
            for i in range(_SIZE + 1):
                state[face, i] = 1.0
            for k in range(n):
                if not face >> k & 1 and abs(slopes[face, k]) < 1e-30:
                    slopes[face, k] = 1e-30
                if slopes[face, k] < 0.0:
                    state[face, _LEVEL] = _NOTHING

    mode = 1.0 if normal else 1.0 / math.sqrt(1.0 + distance / nu)
    high = 1.0 if normal else mode * (1.0 + 6.5 / math.sqrt(nu))
    # Faces steeper than this are too far away to matter.
    steepest = distance + 80.0 / (high * high)
    offset = _next_offset(root, slopes, high, 1e40, steepest)
    while offset > 0.0:
        lower = _next_offset(root, slopes, high, offset, steepest)
        _cross_panel(root, slopes, high + lower, offset - lower, state, flow)
        offset = lower
    if normal:
        return state[root, _LEVEL] + math.log(state[root, _SIZE])

    reference = _log_chi(mode, nu) - 0.5 * distance * mode * mode
    total, part = 0.0, 1.0
    while high > mode or (abs(part) > 1e-12 * total and high > 1e-20 * mode):
        width = 3.0 * mode / math.sqrt(nu)
        width = width if width < 0.5 * high else 0.5 * high
        width = width if width * distance * high < 8.0 else 8.0 / (distance * high)
        high -= width
        _cross_panel(root, slopes, high, width, state, flow)
        part, level = 0.0, state[root, _LEVEL] - reference
        for i in range(len(flow)):
            part += _WEIGHTS[i] * exp(_log_chi(high + width * _NODES[i], nu) + level) * state[root, i]
        part *= width / mode
        total += part
    half = 0.5 * nu
    if nu < 400.0:
        at_one = math.log(2.0) + half * (math.log(half) - 1.0) - math.lgamma(half)
    else:
        at_one = 0.5 * math.log(nu / math.pi) - (1.0 / 6.0 - 1.0 / (45.0 * nu * nu)) / nu
    return at_one + reference + math.log(total) + math.log(mode)
