"""The t distribution function of a few correlated variables, followed along a ray of limits.

As the limits s * b move, probability flows through the faces of the region. The flow through a face is a t density
times the distribution function of the other variables, whose limits again move along a ray. One function of s for
each subset of the n variables therefore closes the system: 2^n running integrals replace an n-fold one.

A *face* is the bit mask of the variables held at their limits. The shared arrays are
    partial (2^n, n, n)   correlations of a face's free variables
    slopes (2^n, n + 1)   their standardised limits at s = 1 and, last, the face's squared distance from the origin
    ends (3, 2^n)         each face's function at s = 0, at the far end if known (else NaN), and as found there
    work (3, 2^n, nodes)  its logarithmic depth, value and flow at each node
    grid (2, nodes)       s and ds at the Radau nodes of consecutive cells
"""

import math

import numpy as np
from numpy.polynomial import legendre
from scipy import special

from trustcore._types import Floats
from trustcore.kernels.elementary import exp, log1p, log_gamma_ratio
from trustcore.kernels.jit import inner_kernel
from trustcore.kernels.lanes import block_product

AT_ZERO, KNOWN, FOUND = range(3)
DEPTH, VALUE, FLOW = range(3)
CELL = 8
# Stands in for infinite degrees of freedom, so that one formula serves both families.
NORMAL_NU = 1e30
# Cells this wide in asinh(s) give an absolute error near 1e-13.
FINE_WIDTH = 0.45
MAX_NODES = 40 * CELL


def running_integrals(nodes: Floats) -> Floats:
    """Weights (k + 1, k) that integrate the interpolant through k nodes from 0 to each node, and last to 1."""
    basis = np.linalg.inv(legendre.legvander(2 * nodes - 1, len(nodes) - 1))
    return legendre.legvander(np.append(2 * nodes - 1, 1.0), len(nodes)) @ legendre.legint(basis, lbnd=-1) / 2


_NODES = np.append(0.0, (special.roots_jacobi(CELL - 1, 0, 1)[0] + 1) / 2)
_RUNNING = running_integrals(_NODES)[:CELL].T.copy()
_WEIGHTS = running_integrals(_NODES)[CELL].copy()
_integrate_cell = block_product(CELL)


@inner_kernel
def central_height(nu: float) -> float:
    """The t density at 0."""
    return math.exp(log_gamma_ratio(0.5 * nu, 0.5)[0]) / math.sqrt(2.0 * math.pi)


@inner_kernel
def _last_added(face: int, root: int) -> int:
    k = 0
    while (face ^ root) >> (k + 1):
        k += 1
    return k


@inner_kernel
def _residual_precision(correlation: float) -> float:
    variance = 1.0 - correlation * correlation
    return 1.0 / math.sqrt(variance if variance > 1e-16 else 1e-16)


@inner_kernel
def fill_partial(partial: Floats) -> None:
    """Complete `partial` from the correlation matrix in partial[0]."""
    n = partial.shape[1]
    for face in range(1, 1 << n):
        k = _last_added(face, 0)
        parent = face ^ (1 << k)
        for i in range(n):
            for j in range(i):
                if not (face >> i | face >> j) & 1:
                    first, second = partial[parent, i, k], partial[parent, j, k]
                    value = partial[parent, i, j] - first * second
                    value *= _residual_precision(first) * _residual_precision(second)
                    value = value if abs(value) < 1.0 else math.copysign(1.0, value)
                    partial[face, i, j] = partial[face, j, i] = value


@inner_kernel
def fill_slopes(root: int, partial: Floats, slopes: Floats) -> None:
    """Complete `slopes` below a face from the limits in slopes[root], which are 0 for its held variables."""
    n = partial.shape[1]
    slopes[root, n] = 0.0
    for face in range(root + 1, 1 << n):
        if face & root == root:
            k = _last_added(face, root)
            parent = face ^ (1 << k)
            held = slopes[parent, k]
            slopes[face, n] = slopes[parent, n] + held * held
            for i in range(n):
                slopes[face, i] = 0.0
                if not face >> i & 1:
                    correlation = partial[parent, i, k]
                    slopes[face, i] = (slopes[parent, i] - correlation * held) * _residual_precision(
                        correlation
                    )


@inner_kernel
def squared_distance(root: int, slopes: Floats) -> float:
    """From the origin to the part of the region that lies in a face."""
    n = slopes.shape[1] - 1
    nearest = math.inf
    for face in range(root, 1 << n):
        inside = face & root == root
        for k in range(n):
            inside &= slopes[face, k] >= 0.0
        if inside and slopes[face, n] < nearest:
            nearest = slopes[face, n]
    return nearest


@inner_kernel
def lay_cells(grid: Floats, first: int, cells: int, start: float, stop: float, unit: float) -> int:
    """Add cells even in y from node `first` on, with s = unit sinh(y). Returns the number of nodes now laid."""
    width = (stop - start) / cells
    points, weights = grid[0, first:], grid[1, first:]
    for cell in range(cells):
        for i in range(CELL):
            points[cell * CELL + i] = start + width * (cell + _NODES[i])
    for i in range(cells * CELL):
        growth = exp(points[i])
        points[i] = 0.5 * unit * (growth - 1.0 / growth)
        weights[i] = 0.5 * unit * (growth + 1.0 / growth) * width
    return first + cells * CELL


@inner_kernel
def _accumulate(values: Floats, count: int, level: float, outwards: bool) -> float:
    """Replace flows by their running integral, which is `level` at the first end visited. Returns it at the other."""
    for step in range(0, count, CELL):
        first = step if outwards else count - CELL - step
        total = 0.0
        for j in range(CELL):
            total += _WEIGHTS[j] * values[np.uint64(first + j)]
        _integrate_cell(_RUNNING, values, first, level if outwards else level - total)
        level += total if outwards else -total
    return level


@inner_kernel
def sweep(
    root: int, slopes: Floats, ends: Floats, nu: float, peak: float, grid: Floats, count: int, work: Floats
) -> None:
    """Fill `work` and ends[FOUND], on `count` nodes, for a face and all that its flow passes through.

    `peak` is central_height(nu). A face whose far end is known is integrated inwards, to keep small values accurate.
    """
    n = slopes.shape[1] - 1
    inverse = 1.0 / nu
    for face in range((1 << n) - 1, root - 1, -1):
        if face & root != root or (face != root and slopes[face, n] == 0.0):
            continue
        height, held = peak, 0.0
        for k in range(n):
            if (face ^ root) >> k & 1:
                height = (1.0 + held * inverse) / (2.0 * math.pi * height)
                held += 1.0
        depth, flow, reach = work[DEPTH, face], work[FLOW, face], slopes[face, n] * inverse
        for i in range(count):
            depth[i] = 0.5 * nu * log1p(reach * grid[0, i] * grid[0, i])
            flow[i] = 0.0
        rise, fall = 1.0 + (held - 2.0) * inverse, 1.0 + (held + 1.0) * inverse
        for k in range(n):
            child, factor = face | 1 << k, height * slopes[face, k]
            if factor != 0.0 and slopes[child, n] > 0.0:
                deeper, value = work[DEPTH, child], work[VALUE, child]
                for i in range(count):
                    flow[i] += factor * exp(rise * depth[i] - fall * deeper[i]) * value[i]
        values, known = work[VALUE, face], ends[KNOWN, face]
        for i in range(count):
            values[i] = flow[i] * grid[1, i]
        outwards = math.isnan(known)
        other = _accumulate(values, count, ends[AT_ZERO, face] if outwards else known, outwards)
        ends[FOUND, face] = other if outwards else known


@inner_kernel
def fill_orthants(
    partial: Floats, slopes: Floats, ends: Floats, width: float, grid: Floats, work: Floats
) -> None:
    """Set ends[AT_ZERO] to each face's orthant probability and clear ends[KNOWN]. Overwrites `slopes`."""
    n = partial.shape[1]
    for face in range((1 << n) - 1, -1, -1):
        ends[KNOWN, face] = math.nan
        free, last = 0, 0
        for i in range(n):
            slopes[face, i] = 0.0
            if not face >> i & 1:
                free, last = free + 1, i
        if free <= 3:
            angles = 0.0
            for i in range(n):
                for j in range(i):
                    if not (face >> i | face >> j) & 1:
                        angles += math.asin(partial[face, i, j])
            ends[AT_ZERO, face] = (1.0 + angles * (2.0 / math.pi)) / (1 << free)
            continue
        # No closed form: lower one limit until nothing is left, and count what flowed out.
        slopes[face, last] = -1.0
        fill_slopes(face, partial, slopes)
        unit = 1.0 / math.sqrt(slopes[(1 << n) - 1, n])
        span = math.asinh(8.5 / unit)
        cells = int(span / width) + 1
        count = lay_cells(grid, 0, cells if cells * CELL < MAX_NODES else MAX_NODES // CELL, 0.0, span, unit)
        ends[AT_ZERO, face] = 0.0
        sweep(face, slopes, ends, NORMAL_NU, 1.0 / math.sqrt(2.0 * math.pi), grid, count, work)
        ends[AT_ZERO, face] = -ends[FOUND, face]
