"""The extended unified skew-t family, which is closed under marginals and conditionals, for a batch of draws."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from trustcore._types import Floats, Ints
from trustcore.distributions.probability import EXACT, log_t_cdf, scale_rule, standardise
from trustcore.kernels.elliptical import split_density
from trustcore.kernels.probabilities import log_uncorrelated_cdf


class _Density(NamedTuple):
    location: Floats
    transform: Floats
    constant: Floats
    latent_nu: Floats
    latent_correlation: Floats
    # Empty unless the latents are uncorrelated given the point, as they are for a whole TrUST vector.
    rule: Floats


@dataclass(frozen=True, eq=False)
class HiddenTruncation:
    """The first `dim` coordinates of a multivariate t vector, given that the other q are positive.

    location (draws, dim + q), whose last q entries are tau; scatter (draws, dim + q, dim + q); nu (draws,), finite.
    """

    location: Floats
    scatter: Floats
    nu: Floats
    dim: int

    @property
    def size(self) -> int:
        return len(self.nu)

    @property
    def q(self) -> int:
        return self.location.shape[1] - self.dim

    @property
    def delta(self) -> Floats:
        return self.scatter[:, self.dim :, : self.dim]

    @property
    def sigma(self) -> Floats:
        return self.scatter[:, self.dim :, self.dim :]

    @cached_property
    def log_normaliser(self) -> Floats:
        """log P(latents > 0), (draws,)."""
        spread, correlation = standardise(self.sigma)
        return log_t_cdf((self.location[:, self.dim :] / spread)[:, None], correlation, self.nu)[:, 0]

    def with_latents(self, columns: Ints) -> Ints:
        """The columns (..., k), followed by the latents' places."""
        latents = np.broadcast_to(np.arange(self.dim, self.dim + self.q), (*columns.shape[:-1], self.q))
        return np.concatenate([columns, latents], axis=-1)

    def take(self, draws: Ints | slice) -> "HiddenTruncation":
        return HiddenTruncation(self.location[draws], self.scatter[draws], self.nu[draws], self.dim)

    def rescaled(self, loc: Floats, scale: Floats) -> "HiddenTruncation":
        """The distribution of loc + scale * X, both (draws, dim)."""
        padding = ((0, 0), (0, self.q))
        factor = np.pad(scale, padding, constant_values=1.0)
        location = self.location * factor + np.pad(loc, padding)
        return replace(
            self, location=location, scatter=self.scatter * factor[:, :, None] * factor[:, None, :]
        )

    def marginal(self, columns: Ints) -> "HiddenTruncation":
        return self.marginals(columns[None])

    def marginals(self, groups: Ints) -> "HiddenTruncation":
        """The marginals of groups of columns (groups, k) as one batch, ordered by draw and then by group."""
        kept, (count, dim) = self.with_latents(groups), groups.shape
        location = self.location[:, kept].reshape(-1, dim + self.q)
        scatter = self.scatter[:, kept[:, :, None], kept[:, None, :]].reshape(-1, dim + self.q, dim + self.q)
        return HiddenTruncation(location, scatter, self.nu.repeat(count), dim)

    def regression(self, given: Ints) -> tuple[Floats, Floats, Floats]:
        """Regress every coordinate, latents included, on the k given ones: the matrix that whitens those
        (draws, k, k), the loadings on the whitened values (draws, dim + q, k), and the residual scatter."""
        spread, correlation = standardise(self.scatter[:, given[:, None], given])
        whiten = np.linalg.inv(np.linalg.cholesky(correlation)) / spread[:, None, :]
        loadings = self.scatter[:, :, given] @ whiten.mT
        return whiten, loadings, self.scatter - loadings @ loadings.mT

    def conditional(self, columns: Ints, values: Floats) -> "HiddenTruncation":
        """The other coordinates, in their order, given these at the values (draws, k)."""
        whiten, loadings, residual = self.regression(columns)
        whitened = np.matvec(whiten, values - self.location[:, columns])
        nu = self.nu + len(columns)
        inflation = (self.nu + (whitened**2).sum(axis=1)) / nu
        location = self.location + np.matvec(loadings, whitened)
        whole = HiddenTruncation(location, residual * inflation[:, None, None], nu, self.dim)
        return whole.marginal(np.setdiff1d(np.arange(self.dim), columns))

    @cached_property
    def _density(self) -> _Density:
        dim, nu = self.dim, self.nu
        whiten, loadings, residual = self.regression(np.arange(dim))
        spread, correlation = standardise(residual[:, dim:, dim:])
        half = np.minimum(nu, 1e12) / 2
        # Stepping by halves keeps the gamma ratio finite at any dimension.
        steps = special.poch(half[:, None] + np.arange(dim) / 2, 0.5) / np.sqrt(2 * np.pi * half[:, None])
        constant = np.log(steps * np.diagonal(whiten, axis1=1, axis2=2)).sum(axis=1) - self.log_normaliser
        uncorrelated = self.q > 0 and np.abs(correlation - np.eye(self.q)).max() < 1e-7
        return _Density(
            np.ascontiguousarray(np.hstack([self.location[:, :dim], self.location[:, dim:] / spread])),
            np.ascontiguousarray(
                np.concatenate([whiten, loadings[:, dim:] @ whiten / spread[:, :, None]], axis=1)
            ),
            constant[:, None],
            nu + dim,
            correlation,
            scale_rule(nu + dim) if uncorrelated else np.empty((self.size, 0)),
        )

    def logpdf(self, points: Floats, draws: Ints | None = None, tolerance: float = EXACT) -> Floats:
        """(draws, rows), at finite, contiguous points (draws, rows, dim), under the draws named or else all."""
        density, nu = self._density, self.nu
        if draws is not None:
            density, nu = _Density(*(part[draws] for part in density)), nu[draws]
        out, limits = np.empty(points.shape[:2]), np.empty((*points.shape[:2], self.q))
        split_density(points, density.location, density.transform, nu, out, limits)
        if density.rule.size:
            log_skew = np.empty_like(out)
            log_uncorrelated_cdf(density.rule, density.latent_nu, limits, log_skew)
        else:
            log_skew = log_t_cdf(limits, density.latent_correlation, density.latent_nu, tolerance)
        return out + log_skew + density.constant

    def log_corner(
        self, points: Floats, signs: tuple[int, ...], tolerance: float = EXACT, floor: float = 0.0
    ) -> Floats:
        """(draws, rows): the log probability of lying below the points (draws, rows, dim) in the coordinates whose
        sign is 1, and above them in those whose sign is -1. Below `floor`, its error is absolute."""
        flips = np.array([*signs, *[-1] * self.q], dtype=float)
        spread, correlation = standardise(self.scatter)
        corners = np.pad(points, ((0, 0), (0, 0), (0, self.q)))
        limits = (corners - self.location[:, None]) * (flips / spread)[:, None]
        floors = floor * np.exp(self.log_normaliser)
        joint = log_t_cdf(limits, correlation * np.outer(flips, flips), self.nu, tolerance, floors)
        return np.minimum(joint - self.log_normaliser[:, None], 0.0)
