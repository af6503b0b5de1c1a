"""Multivariate t distribution functions for batches of problems."""

from functools import cache

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from trustcore._types import Floats, Ints
from trustcore.kernels.probabilities import add_correlation, log_correlated_cdf, log_uncorrelated_cdf
from trustcore.kernels.sampler.rules import CHI_NODES, CHI_SPREAD, chi_rules

# Limits are held within this so that their squares stay finite.
FARTHEST = 1e150
# Bounds on relative error: for one distribution, and for averages over a posterior, which can be quicker.
EXACT, SERVING = 1e-8, 1e-5
# From each nu on, a Gauss rule of this many nodes for the scale meets the serving tolerance.
_GAUSS_NODES = ((60.0, 4), (14.0, 6), (9.0, 8), (6.0, 12))
# Up to each correlation, this many nodes integrate over its angle to the serving tolerance.
_ANGLE_NODES = ((0.3, 3), (0.5, 4), (0.7, 5), (0.85, 8), (0.95, 12), (0.99, 24))


def standardise(scatter: Floats) -> tuple[Floats, Floats]:
    """Standard deviations (..., n) and correlations (..., n, n)."""
    spread = np.sqrt(np.diagonal(scatter, axis1=-2, axis2=-1))
    return spread, scatter / spread[..., :, None] / spread[..., None, :]


@cache
def legendre_rule(size: int) -> Floats:
    """Nodes and weights (2, size) on [0, 1]."""
    nodes, weights = special.roots_legendre(size)
    return np.stack([(nodes + 1) / 2, weights / 2])


def log_t_cdf(
    limits: Floats,
    correlation: Floats,
    nu: Floats,
    tolerance: float = EXACT,
    floors: Floats | None = None,
    known: Floats | None = None,
) -> Floats:
    """log P(T <= limits), (problems, rows), for limits (problems, rows, n), correlation (problems, n, n) and nu.

    The error is within `tolerance` times the larger of the probability and its problem's floor. Given `known`,
    only its NaNs are computed, in place.
    """
    if limits.shape[2] == 0:
        return np.zeros(limits.shape[:2])
    out = np.full(limits.shape[:2], np.nan) if known is None else known
    log_correlated_cdf(
        np.array(correlation, order="C"),
        np.array(nu),
        np.ascontiguousarray(limits.clip(-FARTHEST, FARTHEST)),
        tolerance,
        np.zeros(len(nu)) if floors is None else np.array(floors),
        out,
    )
    return out


class RepeatedCdf:
    """`log_t_cdf` for problems that will see many limits, with quicker ways prepared for the common cases:
    no correlation, as among the latents given a whole TrUST vector, and two variables."""

    def __init__(self, correlation: Floats, nu: Floats, tolerance: float) -> None:
        self._correlation, self._nu, self._tolerance = correlation, nu, tolerance
        n = correlation.shape[1]
        strengths = np.abs(correlation - np.eye(n)).max(axis=(1, 2), initial=0.0)
        self._uncorrelated = n > 0 and strengths.max() < 1e-7
        self._paired = n == 2 and not self._uncorrelated and tolerance >= SERVING
        if self._uncorrelated or self._paired:
            self._scale_rule = _scale_rule(nu, tolerance)
        if self._paired:
            self._too_strong = strengths > _ANGLE_NODES[-1][0]
            self._links = np.where(self._too_strong, 0.0, correlation[:, 0, 1])
            strongest = np.abs(self._links).max()
            self._angle_rule = legendre_rule(
                next(nodes for limit, nodes in _ANGLE_NODES if strongest <= limit)
            )

    def __call__(self, limits: Floats, problems: Ints | slice) -> Floats:
        """(problems, rows), at contiguous limits (problems, rows, n)."""
        nu, out = self._nu[problems], None
        if self._uncorrelated or self._paired:
            out = np.empty(limits.shape[:2])
            log_uncorrelated_cdf(self._scale_rule[problems], nu, limits, out)
            if self._uncorrelated:
                return out
            add_correlation(self._links[problems], self._angle_rule, nu, limits, out)
            out[self._too_strong[problems]] = np.nan
        return log_t_cdf(limits, self._correlation[problems], nu, self._tolerance, known=out)


def _scale_rule(nu: Floats, tolerance: float) -> Floats:
    """Nodes and weights (problems, 2, nodes) for sqrt(chi-square / nu)."""
    if nu.min() > 1e12:
        return np.ones((len(nu), 2, 1))
    for fewest, nodes in _GAUSS_NODES if tolerance >= SERVING else ():
        if nu.min() >= fewest:
            series = chi_rules()[CHI_NODES.index(nodes), : 2 * nodes]
            rule = chebyshev.chebvander(2 / (CHI_SPREAD * np.sqrt(nu)) - 1, series.shape[1] - 1) @ series.T
            return np.ascontiguousarray(rule.reshape(-1, nodes, 2).mT)
    # The trapezoidal rule in the logarithm, as far as the density has fallen by 24 logs.
    nu = np.minimum(nu, 1e12)[:, None]
    fall = 24 / nu
    low, high = -np.sqrt(fall) - 0.75 * fall, 0.5 * np.log1p(2 * np.sqrt(fall) + 2 * fall)
    needed = ((high - low) / np.minimum(0.15, 0.5 / np.sqrt(nu))).max()
    logs = low + (high - low) * np.linspace(0, 1, int(needed) + 2)
    weights = np.exp(nu * (logs - 0.5 * np.expm1(2 * logs)))
    return np.stack([np.exp(logs), weights / weights.sum(axis=1, keepdims=True)], axis=1)
