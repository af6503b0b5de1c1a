"""exp, log and the normal distribution function as branch-free polynomials.

A call to the C library stops a loop from vectorising; these inline into it instead.
"""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic
from scipy import special

from trustcore.kernels.jit import inline_kernel, inner_kernel

# Adding this leaves the nearest integer in the low bits of a double.
_ROUNDER = 1.5 * 2.0**52
_LOG_2 = math.log(2.0)
_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_ROUNDER_BITS = int(np.float64(_ROUNDER).view(np.int64))
_DENSITY_AT_ZERO = 1.0 / math.sqrt(2.0 * math.pi)
_MILLS_SCALE = 4.0


def _polynomial(function: Any, degree: int, low: float, high: float) -> tuple[float, ...]:
    """Coefficients, highest power first, of the Chebyshev interpolant."""
    fitted = np.polynomial.Chebyshev.interpolate(function, degree, domain=[low, high])
    return tuple(float(value) for value in fitted.convert(kind=np.polynomial.Polynomial).coef[::-1])


_EXP = tuple(1.0 / math.factorial(power) for power in range(13, -1, -1))
_ROUGH_EXP = _polynomial(np.exp, 7, -_LOG_2 / 2, _LOG_2 / 2)
_ATANH = tuple(2.0 / (2 * power + 1) for power in range(9, -1, -1))
_MILLS = _polynomial(
    lambda t: special.erfcx(_MILLS_SCALE * (1 / t - 1) / math.sqrt(2)) / (2 * t), 12, 0.0, 1.0
)


@intrinsic
def _bits(context: Any, value: Any) -> Any:
    return types.int64(types.float64), lambda c, builder, _, args: builder.bitcast(
        args[0], c.get_value_type(types.int64)
    )


@intrinsic
def _from_bits(context: Any, value: Any) -> Any:
    return types.float64(types.int64), lambda c, builder, _, args: builder.bitcast(
        args[0], c.get_value_type(types.float64)
    )


@inline_kernel
def _horner(coefficients: tuple[float, ...], x: float) -> float:
    total = 0.0
    for coefficient in coefficients:
        total = total * x + coefficient
    return total


@inline_kernel
def _exp_with(coefficients: tuple[float, ...], x: float) -> float:
    x = x if x > -700.0 else -700.0
    shifted = x * (1.0 / _LOG_2) + _ROUNDER
    remainder = x - (shifted - _ROUNDER) * _LOG_2
    return _horner(coefficients, remainder) * _from_bits((_bits(shifted) + 1023) << 52)


@inline_kernel
def exp(x: float) -> float:
    """For x below 700; never returns less than exp(-700)."""
    return _exp_with(_EXP, x)


@inline_kernel
def log(x: float) -> float:
    """For positive, finite, normal x. Anything else gives a meaningless finite number."""
    bits = _bits(x)
    power = (bits - _SQRT_HALF_BITS) >> 52
    mantissa = _from_bits(bits - (power << 52))
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    return (_from_bits(power + _ROUNDER_BITS) - _ROUNDER) * _LOG_2 + ratio * _horner(_ATANH, ratio * ratio)


@inline_kernel
def log1p(x: float) -> float:
    """For x >= 0. Infinity and NaN give NaN."""
    rounded = 1.0 + x
    return log(rounded) + (x - (rounded - 1.0)) / rounded


@inline_kernel
def tilted_normal_cdf(x: float) -> tuple[float, float]:
    """Phi(x) exp(min(x, 0)^2 / 2), which cannot underflow, and its derivative; to about 1e-9."""
    t = _MILLS_SCALE / (_MILLS_SCALE + abs(x))
    mills = t * _horner(_MILLS, t)
    bell = _exp_with(_ROUGH_EXP, -0.5 * x * x)
    value = mills if x < 0.0 else 1.0 - bell * mills
    slope = _DENSITY_AT_ZERO + x * mills if x < 0.0 else _DENSITY_AT_ZERO * bell
    return value, slope


@inner_kernel
def log_gamma_ratio(x: float, shift: float) -> tuple[float, float]:
    """log(Gamma(x + shift) / (Gamma(x) x^shift)) and its derivative in x; accurate however large x is."""
    value, slope = 0.0, 0.0
    start = x
    while x < 12.0:
        value -= math.log1p(shift / x)
        slope += shift / (x * (x + shift))
        x += 1.0
    growth = math.log1p(shift / x)
    value += (x + shift - 0.5) * growth - shift + shift * math.log(x / start)
    slope += growth + 0.5 / x - 0.5 / (x + shift) - shift / start
    for sign, point in ((1.0, x + shift), (-1.0, x)):
        square = 1.0 / (point * point)
        value += sign * (1 / 12 - square * (1 / 360 - square * (1 / 1260 - square / 1680))) / point
        slope -= sign * square * (1 / 12 - square * (1 / 120 - square * (1 / 252 - square / 240)))
    return value, slope
