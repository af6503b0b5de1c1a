"""The extended unified skew-t family, which is closed under marginals and conditionals, for a batch of draws."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from trustcore._types import Floats, Ints
from trustcore.distributions.probability import EXACT, log_t_cdf, standardise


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

    def take(self, draws: Ints) -> "HiddenTruncation":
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
        location = self.location[:, kept].reshape(self.size * count, dim + self.q)
        scatter = self.scatter[:, kept[:, :, None], kept[:, None, :]].reshape(*location.shape, dim + self.q)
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
