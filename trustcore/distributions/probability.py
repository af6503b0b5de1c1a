"""Multivariate t distribution functions for batches of problems."""

import numpy as np

from trustcore._types import Floats
from trustcore.kernels.probabilities import log_correlated_cdf

# Limits are held within this so that their squares stay finite.
FARTHEST = 1e150
# Bounds on relative error: for one distribution, and for averages over a posterior, which can be quicker.
EXACT, SERVING = 1e-8, 1e-5


def standardise(scatter: Floats) -> tuple[Floats, Floats]:
    """Standard deviations (..., n) and correlations (..., n, n)."""
    spread = np.sqrt(np.diagonal(scatter, axis1=-2, axis2=-1))
    return spread, scatter / spread[..., :, None] / spread[..., None, :]


def log_t_cdf(
    limits: Floats, correlation: Floats, nu: Floats, tolerance: float = EXACT, floors: Floats | None = None
) -> Floats:
    """log P(T <= limits), (problems, rows), for limits (problems, rows, n), correlation (problems, n, n) and nu.

    The error is within `tolerance` times the larger of the probability and its problem's floor.
    """
    out = np.zeros(limits.shape[:2])
    if limits.shape[2]:
        log_correlated_cdf(
            np.array(correlation, order="C"),
            np.array(nu),
            np.ascontiguousarray(np.clip(limits, -FARTHEST, FARTHEST)),
            tolerance,
            np.zeros(len(nu)) if floors is None else np.array(floors),
            out,
        )
    return out


def scale_rule(nu: Floats) -> Floats:
    """Nodes and weights (problems, 2, nodes) for sqrt(chi-square / nu): the trapezoidal rule in its logarithm."""
    if nu.min() > 1e12:
        return np.ones((len(nu), 2, 1))
    nu = np.minimum(nu, 1e12)[:, None]
    # The rule ends where the density has fallen by 24 logs.
    fall = 24 / nu
    low, high = -np.sqrt(fall) - 0.75 * fall, 0.5 * np.log1p(2 * np.sqrt(fall) + 2 * fall)
    needed = ((high - low) / np.minimum(0.18, 0.56 / np.sqrt(nu))).max()
    logs = low + (high - low) * np.linspace(0, 1, 8 * int(np.ceil(needed / 8)))
    weights = np.exp(nu * (logs - 0.5 * np.expm1(2 * logs)))
    return np.stack([np.exp(logs), weights / weights.sum(axis=1, keepdims=True)], axis=1)
