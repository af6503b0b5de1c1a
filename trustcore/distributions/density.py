"""The density of a batch of distributions, factorised once."""

import numpy as np
from scipy import special

from trustcore._types import Floats, Ints
from trustcore.distributions.hidden import HiddenTruncation
from trustcore.distributions.probability import EXACT, RepeatedCdf, standardise
from trustcore.kernels.elliptical import split_density


class LogDensity:
    """A t density, times the probability that the latents are positive given the point, over that in general."""

    def __init__(self, model: HiddenTruncation, tolerance: float = EXACT) -> None:
        dim, self._q, self._nu = model.dim, model.q, model.nu
        whiten, loadings, residual = model.regression(np.arange(dim))
        spread, correlation = standardise(residual[:, dim:, dim:])
        means = loadings[:, dim:] @ whiten / spread[:, :, None]
        self._location = np.ascontiguousarray(
            np.hstack([model.location[:, :dim], model.location[:, dim:] / spread])
        )
        self._transform = np.ascontiguousarray(np.concatenate([whiten, means], axis=1))
        self._log_skew = RepeatedCdf(correlation, model.nu + dim, tolerance)
        # Stepping by halves keeps the ratio of gamma functions finite at any dimension.
        half = np.minimum(model.nu, 1e12)[:, None] / 2
        steps = special.poch(half + np.arange(dim) / 2, 0.5) / np.sqrt(2 * np.pi * half)
        self._constant = (
            np.log(steps * np.diagonal(whiten, axis1=1, axis2=2)).sum(axis=1) - model.log_normaliser
        )

    def __call__(self, points: Floats, draws: Ints | slice = slice(None)) -> Floats:
        """(draws, rows), at finite, contiguous points (draws, rows, dim)."""
        out, limits = np.empty(points.shape[:2]), np.empty((*points.shape[:2], self._q))
        split_density(points, self._location[draws], self._transform[draws], self._nu[draws], out, limits)
        return out + self._log_skew(limits, draws) + self._constant[draws, None]
