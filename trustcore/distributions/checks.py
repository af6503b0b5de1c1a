"""Validation of parameters and arguments. Every message names what it refuses."""

import operator
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from trustcore._types import Floats, Ints
from trustcore.errors import InputError

MAX_LATENTS = 4


def real_array(value: ArrayLike, name: str, *, finite: bool = True) -> Floats:
    """A contiguous copy that holds no NaN and, unless allowed, no infinity."""
    try:
        if np.iscomplexobj(value):
            raise TypeError
        array = np.array(value, dtype=np.float64, order="C")
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a rectangular array of real numbers") from None
    if finite and not np.isfinite(array).all():
        raise InputError(f"{name} must be finite, but holds NaN or infinity")
    if not finite and np.isnan(array).any():
        raise InputError(f"{name} must not hold NaN")
    return array


def probabilities(value: ArrayLike, name: str) -> Floats:
    array = real_array(value, name)
    if ((array < 0) | (array > 1)).any():
        raise InputError(f"{name} must lie between 0 and 1")
    return array


def kappas(value: ArrayLike) -> Floats:
    array = real_array(value, "kappa").reshape(-1)
    if ((array < 1e-100) | (array > 0.5)).any():
        raise InputError("kappa must be positive, from 1e-100 to 0.5")
    return array


def vector(value: ArrayLike | None, name: str, length: int, default: float) -> Floats:
    """An optional parameter with one value, or one for each of `length` coordinates."""
    array = real_array(default if value is None else value, name)
    if array.shape not in ((), (length,)):
        raise InputError(f"{name} must be one number or {length}, not an array of shape {array.shape}")
    return np.broadcast_to(array, length).copy()


def points(array: Floats, name: str, dim: int) -> tuple[Floats, tuple[int, ...]]:
    """Points (..., dim) as rows, and the shape of one result a point."""
    if dim == 1 and (array.ndim < 2 or array.shape[-1] != 1):
        array = array[..., None]
    if array.ndim == 0 or array.shape[-1] != dim:
        raise InputError(f"{name} must have {dim} values in its last axis, but has shape {array.shape}")
    return array.reshape(-1, dim), array.shape[:-1]


def columns(value: Iterable[Any], name: str, dim: int) -> Ints:
    """Distinct coordinates, counted from 0."""
    try:
        indices = [operator.index(item) for item in value]
    except TypeError:
        raise InputError(f"{name} must hold whole numbers from 0 to {dim - 1}") from None
    if not indices or len(set(indices)) < len(indices) or min(indices) < 0 or max(indices) >= dim:
        raise InputError(f"{name} must name distinct coordinates from 0 to {dim - 1}, not {indices}")
    return np.array(indices, dtype=np.int64)


def sample_shape(size: int | tuple[int, ...]) -> tuple[int, ...]:
    try:
        shape = tuple(operator.index(item) for item in (size if isinstance(size, tuple | list) else (size,)))
    except TypeError:
        raise InputError(f"size must be a whole number or a tuple of them, not {size!r}") from None
    if any(item < 0 for item in shape):
        raise InputError(f"size must not be negative, but is {size}")
    return shape


def correlation_matrices(value: ArrayLike) -> Floats:
    """omega (draws, d, d), with rounding errors in its symmetry and diagonal removed."""
    omega = real_array(value, "omega")
    if omega.ndim != 3 or omega.shape[1] != omega.shape[2] or omega.size == 0:
        raise InputError("omega must be a square matrix")
    if np.abs(omega - omega.mT).max() > 1e-8:
        raise InputError("omega must be symmetric")
    diagonal = np.arange(omega.shape[1])
    if np.abs(omega[:, diagonal, diagonal] - 1).max() > 1e-8:
        raise InputError(
            "omega must be a correlation matrix, with ones on its diagonal; spreads belong in scale"
        )
    omega = (omega + omega.mT) / 2
    omega[:, diagonal, diagonal] = 1.0
    if np.linalg.eigvalsh(omega).min() < 1e-14:
        raise InputError("omega must be positive definite")
    return omega
