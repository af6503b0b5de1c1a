"""Small dense matrix operations. A failure shows as NaN, never as an exception."""

import math

import numpy as np

from trustcore._types import Floats
from trustcore.kernels.jit import inner_kernel


@inner_kernel
def zeros(rows: int, columns: int) -> Floats:
    """One compiled allocator for every matrix keeps the compile time down."""
    return np.zeros((rows, columns))


@inner_kernel
def multiply_into(left: Floats, right: Floats, out: Floats) -> None:
    """out = left @ right, by BLAS."""
    np.dot(left, right, out)


@inner_kernel
def multiply_transposed_into(left: Floats, right: Floats, out: Floats) -> None:
    """out = left @ right.T, by BLAS."""
    np.dot(left, right.T, out)


@inner_kernel
def product(left: Floats, right: Floats) -> Floats:
    out = zeros(left.shape[0], right.shape[1])
    for i in range(left.shape[0]):
        for k in range(left.shape[1]):
            entry = left[i, k]
            if entry != 0.0:
                for j in range(right.shape[1]):
                    out[i, j] += entry * right[k, j]
    return out


@inner_kernel
def transpose(matrix: Floats) -> Floats:
    out = zeros(matrix.shape[1], matrix.shape[0])
    for i in range(matrix.shape[0]):
        for j in range(matrix.shape[1]):
            out[j, i] = matrix[i, j]
    return out


@inner_kernel
def accumulate(out: Floats, weight: float, matrix: Floats) -> None:
    """out += weight * matrix."""
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            out[i, j] += weight * matrix[i, j]


@inner_kernel
def cholesky(matrix: Floats) -> Floats:
    size = matrix.shape[0]
    factor = zeros(size, size)
    for i in range(size):
        for j in range(i + 1):
            total = matrix[i, j]
            for k in range(j):
                total -= factor[i, k] * factor[j, k]
            factor[i, j] = math.sqrt(total) if i == j else total / factor[j, j]
    return factor


@inner_kernel
def invert_lower(factor: Floats) -> Floats:
    size = factor.shape[0]
    inverse = zeros(size, size)
    for i in range(size):
        inverse[i, i] = 1.0 / factor[i, i]
        for j in range(i):
            total = 0.0
            for k in range(j, i):
                total -= factor[i, k] * inverse[k, j]
            inverse[i, j] = total * inverse[i, i]
    return inverse
