"""Exact simulation from a batch of distributions, with any coordinates held between bounds."""

from functools import cached_property

import numpy as np
from scipy import special

from trustcore._types import Floats, Ints
from trustcore.distributions.hidden import HiddenTruncation
from trustcore.distributions.probability import standardise
from trustcore.distributions.quasi_random import LATENTS, SCALE, ScaleQuantiles, noise_at
from trustcore.distributions.truncated import TruncatedT
from trustcore.kernels.elliptical import assemble
from trustcore.kernels.faces import NORMAL_NU


class Simulator:
    """A row is location + matrix @ (x, e) / s: x the whitened latents and bounded coordinates, e standard normal,
    and s the shared scale. `low` and `high` (draws, k) bound the coordinates in `bounded`."""

    def __init__(
        self,
        model: HiddenTruncation,
        bounded: Ints | None = None,
        low: Floats | None = None,
        high: Floats | None = None,
    ) -> None:
        self.model = model
        dim = model.dim
        lows, highs = np.zeros((model.size, model.q)), np.full((model.size, model.q), np.inf)
        if bounded is None or low is None or high is None:
            bounded = np.empty(0, dtype=np.int64)
        else:
            lows, highs = np.hstack([low, lows]), np.hstack([high, highs])
        held, free = model.with_latents(bounded), np.setdiff1d(np.arange(dim), bounded)
        spread, correlation = standardise(model.scatter[:, held[:, None], held])
        whiten, loadings, residual = model.regression(held)
        self.held = len(held)
        self._box: TruncatedT | None = None
        if len(bounded) or model.q > 2 or model.location[:, dim:].any():
            centre = model.location[:, held]
            self._box = TruncatedT(correlation, (lows - centre) / spread, (highs - centre) / spread, model.nu)
            loadings = loadings @ (whiten * spread[:, None, :]) @ self._box.factor
        elif model.q == 2:
            self._first_angle = -np.arcsin(correlation[:, 0, 1])
        self.matrix = np.zeros((model.size, dim, dim + model.q))
        self.matrix[:, :, : self.held] = loadings[:, :dim]
        self.matrix[:, free, self.held :] = _square_root(residual[:, free[:, None], free])
        self._location = model.location[:, :dim].copy()

    def log_probability(self) -> Floats:
        """Of the bounds, (draws,)."""
        if self._box is None or self.held == self.model.q:
            return np.zeros(self.model.size)
        return np.minimum(self._box.log_probability() - self.model.log_normaliser, 0.0)

    def latents(self, draws: Ints, uniforms: Floats) -> tuple[Floats, Floats]:
        """Whitened latents (rows, q) from uniforms (rows, q), and their relative weights; for no bounds and no tau."""
        if self._box is not None:
            x, log_ratio = self._box.propose(draws, np.ones(len(draws)), uniforms)
            return x, np.exp(log_ratio)
        if self.model.q < 2:
            return -special.ndtri((1 - uniforms) / 2), np.ones(len(draws))
        # Whitened, the positive quadrant is a wedge, in which the angle is uniform and the radius unaffected.
        first = self._first_angle[draws]
        angle, radius = first + (np.pi / 2 - first) * uniforms[:, 1], np.sqrt(-2 * np.log1p(-uniforms[:, 0]))
        sine = np.sin(angle)
        return np.column_stack([radius * np.sqrt(1 - sine * sine), radius * sine]), np.ones(len(draws))

    @cached_property
    def _scales(self) -> ScaleQuantiles:
        return ScaleQuantiles(self.model.nu)

    def _variates(
        self, draws: Ints, rng: np.random.Generator, points: Floats | None
    ) -> tuple[Floats, Floats, Floats]:
        """x, e and s."""
        half, free = self.model.nu[draws] / 2, self.matrix.shape[2] - self.held
        if self._box is not None:
            held, scales = self._box.sample(draws, rng)
        else:
            uniforms = (
                rng.random((len(draws), self.held)) if points is None else points[:, LATENTS[: self.held]]
            )
            held = self.latents(draws, np.ascontiguousarray(uniforms))[0]
            if (half >= NORMAL_NU / 2).all():
                scales = np.ones(len(draws))
            elif points is None:
                scales = np.sqrt(rng.standard_gamma(half) / half)
            else:
                scales = self._scales(draws, points[:, SCALE])
        noise = rng.standard_normal((len(draws), free)) if points is None else noise_at(points, free)
        return held, noise, scales

    def shocks(self, draws: Ints, rng: np.random.Generator, points: Floats | None = None) -> Floats:
        """Each row's (x, e) / s."""
        held, noise, scales = self._variates(draws, rng, points)
        shocks = np.hstack([held, noise])
        return np.divide(shocks, scales[:, None], out=shocks)

    def columns_at(self, shocks: Floats, columns: Ints | slice) -> Floats:
        """Some columns (k, rows) of the rows with these `shocks`, under the first draw."""
        out = self.matrix[0, columns] @ shocks.T
        return np.add(out, self._location[0, columns, None], out=out)

    def sample(self, draws: Ints, rng: np.random.Generator, points: Floats | None = None) -> Floats:
        """One row (rows, dim) under each of the draws, from `sobol_points` wherever no rejection is needed."""
        if self.model.size == 1:
            return np.ascontiguousarray(self.columns_at(self.shocks(draws, rng, points), slice(None)).T)
        held, noise, scales = self._variates(draws, rng, points)
        out = np.empty((len(draws), self.model.dim))
        assemble(self._location, self.matrix, draws, held, noise, scales, out)
        return out


def _square_root(scatter: Floats) -> Floats:
    """By eigenvalues, since strong skews can leave the residual singular to within rounding."""
    spread, correlation = standardise(scatter)
    values, vectors = np.linalg.eigh(correlation)
    return spread[:, :, None] * ((vectors * np.sqrt(np.maximum(values, 0.0))[:, None, :]) @ vectors.mT)
