"""The skew-t of Sahu, Dey and Branco (2003), which the paper uses as a benchmark.

y = loc + (skew * |u| + e) / sqrt(w), with u standard normal, e ~ N(0, scatter) and w ~ Gamma(nu / 2, nu / 2): one
latent for each variable. Every full conditional but nu's is conjugate, so a Gibbs sampler fits it.
"""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from trustcore._checks import check_optional_count
from trustcore._types import Floats
from trustcore.distributions import checks
from trustcore.distributions.density import LogDensity
from trustcore.distributions.hidden import HiddenTruncation
from trustcore.errors import InputError
from trustcore.inference.criteria import spaced
from trustcore.inference.diagnostics import Diagnostics, diagnose
from trustcore.inference.fit import checked_data
from trustcore.inference.target import robust_units
from trustcore.kernels.sampler.priors import ALPHA_VARIANCE, NU_RATE, NU_SHAPE

_MOST_VARIABLES = 6
_CHAINS, _SWEEPS_A_DRAW, _WARMUP, _BATCH, _MOST_DRAWS = 4, 5, 200, 500, 5000
_SCORED_DRAWS = 200
# In robust units, the scatter's prior is inverse Wishart with d + 1 degrees of freedom and this times the identity.
_PRIOR_SCATTER = 0.01


def sahu_dey_branco_logpdf(y: Floats, loc: Floats, scatter: Floats, skew: Floats, nu: Floats) -> Floats:
    """(draws, rows), for y (rows, d) and parameters whose first axis is the draw."""
    size, d = loc.shape
    diagonal, identity = skew[:, :, None] * np.eye(d), np.broadcast_to(np.eye(d), (size, d, d))
    joint = np.block([[scatter + diagonal**2, diagonal], [diagonal, identity]])
    return LogDensity(HiddenTruncation(np.pad(loc, ((0, 0), (0, d))), joint, nu, d))(np.tile(y, (size, 1, 1)))


@dataclass(frozen=True, eq=False)
class SahuDeyBrancoPosterior:
    """Arrays start with (chains, draws)."""

    loc: Floats = field(repr=False)
    scatter: Floats = field(repr=False)
    skew: Floats = field(repr=False)
    nu: Floats = field(repr=False)
    diagnostics: Diagnostics

    def log_score(self, y: ArrayLike) -> Floats:
        """The log posterior predictive density at points (..., d), with shape (...)."""
        rows, shape = checks.points(checks.real_array(y, "y"), "y", self.loc.shape[-1])
        chosen = np.unravel_index(spaced(self.nu.size, _SCORED_DRAWS), self.nu.shape)
        densities = sahu_dey_branco_logpdf(
            rows, self.loc[chosen], self.scatter[chosen], self.skew[chosen], self.nu[chosen]
        )
        return (special.logsumexp(densities, axis=0) - np.log(len(densities))).reshape(shape)[()]


class _Gibbs:
    """All chains at once; the data are (d, n)."""

    def __init__(self, data: Floats, rng: np.random.Generator) -> None:
        d, n = data.shape
        self._data, self._rng = data, rng
        self.skew = rng.normal(scale=0.5, size=(_CHAINS, d))
        self.loc, self.nu = -0.8 * self.skew, 2 + rng.gamma(NU_SHAPE, 1 / NU_RATE, _CHAINS)
        self.precision = np.tile(np.eye(d), (_CHAINS, 1, 1))
        self._latents, self._weights = np.abs(rng.normal(size=(_CHAINS, d, n))), np.ones((_CHAINS, 1, n))

    def _residuals(self) -> Floats:
        return self._data - self.loc[:, :, None] - self.skew[:, :, None] * self._latents

    def _draw_latents(self) -> None:
        residuals = self._residuals()
        for j in range(len(self._data)):
            skew, latent = self.skew[:, j, None], self._latents[:, j]
            own = skew**2 * self.precision[:, j, j, None]
            mean = (skew * np.vecmat(self.precision[:, j], residuals) + own * latent) / (1 + own)
            spread = 1 / np.sqrt((1 + own) * self._weights[:, 0])
            log_share = special.log_ndtr(mean / spread) - self._rng.standard_exponential(mean.shape)
            drawn = mean - spread * special.ndtri_exp(log_share)
            residuals[:, j] -= skew * (drawn - latent)
            self._latents[:, j] = drawn

    def _draw_tails(self) -> None:
        """nu with the weights integrated out, by a random walk, and then the weights."""
        (d, n), residuals = self._data.shape, self._residuals()
        distances = (residuals * (self.precision @ residuals) + self._latents**2).sum(axis=1)

        def log_density(nu: Floats) -> Floats:
            constant = special.gammaln(nu / 2 + d) - special.gammaln(nu / 2) - d * np.log(nu)
            prior = NU_SHAPE * np.log(nu - 2) - NU_RATE * nu
            return n * constant - (nu / 2 + d) * np.log1p(distances / nu[:, None]).sum(axis=1) + prior

        proposed = 2 + (self.nu - 2) * np.exp(self._rng.normal(scale=8 / np.sqrt(n), size=_CHAINS))
        accepted = log_density(proposed) - log_density(self.nu) > -self._rng.standard_exponential(_CHAINS)
        self.nu = np.where(accepted, proposed, self.nu)
        rates = (self.nu[:, None] + distances) / 2
        self._weights = (self._rng.standard_gamma(self.nu[:, None] / 2 + d, rates.shape) / rates)[:, None]

    def _draw_parameters(self) -> None:
        d, n = self._data.shape
        design = np.concatenate([np.ones_like(self._latents), self._latents], axis=1)
        weighted = design * self._weights
        information = (weighted @ design.mT) * np.tile(self.precision, (2, 2))
        information += np.diag(np.repeat([0.0, 1 / ALPHA_VARIANCE], d))
        pull = (weighted * np.tile(self.precision @ self._data, (2, 1))).sum(axis=2)
        pull += np.matvec(np.linalg.cholesky(information), self._rng.standard_normal(pull.shape))
        self.loc, self.skew = np.split(np.linalg.solve(information, pull[:, :, None])[:, :, 0], 2, axis=1)

        residuals = self._residuals()
        root = np.linalg.cholesky(
            np.linalg.inv((residuals * self._weights) @ residuals.mT + _PRIOR_SCATTER * np.eye(d))
        )
        # Bartlett's decomposition of the Wishart distribution.
        bartlett = np.tril(self._rng.standard_normal((_CHAINS, d, d)), -1)
        bartlett[:, range(d), range(d)] = np.sqrt(self._rng.chisquare(n + d + 1 - np.arange(d), (_CHAINS, d)))
        self.precision = root @ bartlett @ bartlett.mT @ root.mT

    def draw(self) -> tuple[np.ndarray, ...]:
        for _ in range(_SWEEPS_A_DRAW):
            self._draw_latents()
            self._draw_tails()
            self._draw_parameters()
        return self.loc, np.linalg.inv(self.precision), self.skew, self.nu


def fit_sahu_dey_branco(
    y: ArrayLike, seed: int | None = None, *, draws: int | None = None
) -> SahuDeyBrancoPosterior:
    """Fit to values (rows, d), d up to 6. Without `draws`, four chains run until they converge, up to a cap."""
    check_optional_count("seed", seed, 0)
    check_optional_count("draws", draws, 8)
    values, _ = checked_data("distribution", y)
    d = values.shape[1]
    if d > _MOST_VARIABLES:
        raise InputError(
            f"y has {d} columns; the Sahu-Dey-Branco density is computed for at most {_MOST_VARIABLES}."
        )
    centre, unit = robust_units(values)
    sampler = _Gibbs(((values - centre) / unit).T.copy(), np.random.default_rng(seed))
    for _ in range(_WARMUP):
        sampler.draw()
    kept = []
    while True:
        kept += [sampler.draw() for _ in range(draws or _BATCH)]
        loc, scatter, skew, nu = (np.stack(part, axis=1) for part in zip(*kept, strict=True))
        quantities = {"nu": nu}
        for i in range(d):
            quantities |= {f"loc[{i}]": loc[..., i], f"skew[{i}]": skew[..., i]}
            quantities |= {f"scatter[{i}, {j}]": scatter[..., i, j] for j in range(i + 1)}
        diagnostics = diagnose(quantities, divergences=0)
        if draws or diagnostics.converged or len(kept) >= _MOST_DRAWS:
            return SahuDeyBrancoPosterior(
                centre + unit * loc, scatter * np.outer(unit, unit), unit * skew, nu, diagnostics
            )
