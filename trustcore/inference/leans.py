"""The likelihood of a wide copula's leans and degrees of freedom, at a fixed correlation."""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, log_expit

from trustcore._interruption import checkpoint
from trustcore._types import Floats
from trustcore.distributions.leaning import LARGEST_LEAN, REACH, margin_skews
from trustcore.distributions.probability import SERVING, RepeatedCdf, standardise
from trustcore.distributions.tables import MarginTables
from trustcore.dynamics.holes import Holes
from trustcore.dynamics.wide_baseline import WideBaseline

# A portfolio's skewness is about proportional to lean^3 + _LINEAR lean. The likelihood is near normal in that.
_LINEAR = 0.3
_LARGEST_SKEW = LARGEST_LEAN**3 + _LINEAR * LARGEST_LEAN
_SKEW_SD = 0.35
# Of log(nu - 2), close to the sampler's gamma prior.
_NU_CENTRE, _NU_SD = 2.55, 0.65
_NEARLY_NORMAL = 1e7
_CELLS_A_BLOCK = 1 << 21


def leans_and_nu(points: Floats, q: int) -> tuple[Floats, Floats]:
    """From points (k, q), or (k, q + 1) for the t family, in prior standard deviations."""
    skews, width = _LARGEST_SKEW * np.tanh(_SKEW_SD * points[:, :q] / _LARGEST_SKEW), 2 * np.sqrt(_LINEAR / 3)
    leans = width * np.sinh(np.arcsinh(4 * skews / width**3) / 3)
    if points.shape[1] == q:
        return leans, np.full(len(points), np.inf)
    return leans, 2 + np.exp(_NU_CENTRE + _NU_SD * points[:, q])


def point_of(leans: Floats, nu: float) -> Floats:
    """The inverse of `leans_and_nu`, for one point."""
    skews = np.clip((leans**3 + _LINEAR * leans) / _LARGEST_SKEW, -0.99, 0.99)
    tail = [(np.log(nu - 2) - _NU_CENTRE) / _NU_SD] if np.isfinite(nu) else []
    return np.append(np.arctanh(skews) * _LARGEST_SKEW / _SKEW_SD, tail)


class _Margins(NamedTuple):
    delta: Floats
    sigma: Floats
    nu: Floats


class LeanLikelihood:
    """Of scores (n, d) that are NaN where missing. Each row counts through the copula of the assets that it has."""

    def __init__(self, baseline: WideBaseline, scores: Floats, q: int) -> None:
        self._scores, self._q, self._precision = scores, q, baseline.precision
        self._portfolios = baseline.directions(q)
        self._loadings = baseline.correlation @ self._portfolios
        self._volume = np.linalg.slogdet(baseline.correlation)[1]

    def by_row(self, points: Floats) -> Floats:
        """(points, rows)."""
        (leans, nu), d = leans_and_nu(points, self._q), self._scores.shape[1]
        nu, (deltas, scales) = np.minimum(nu, _NEARLY_NORMAL), margin_skews(self._loadings, leans)
        tables = MarginTables(_Margins(deltas, np.tile(np.eye(self._q), (len(nu), 1, 1)), nu))
        found, length = [], max(_CELLS_A_BLOCK // (len(nu) * d), 1)
        for scores in np.split(self._scores, range(length, len(self._scores), length)):
            checkpoint()
            seen = ~np.isnan(scores)
            values, log_slopes = tables.quantiles(np.nan_to_num(scores), np.arange(len(nu)), np.arange(d))
            jacobians = np.vecdot(log_slopes, seen) + np.log(scales) @ seen.T
            apart = np.nansum(log_expit(scores) + log_expit(-scores), axis=1)
            found.append(
                self._log_density(values * scales[:, None], seen, leans, nu[:, None]) + jacobians - apart
            )
        return np.hstack(found)

    def _log_density(self, values: Floats, seen: np.ndarray, leans: Floats, nu: Floats) -> Floats:
        """Of values (points, rows, d). The scatter is the correlation plus a term of rank q, so Woodbury serves."""
        (points, rows, d), q, identity = values.shape, self._q, np.eye(self._q)
        holes = Holes(np.where(seen, 0.0, np.nan), self._precision)
        filled = holes.filled(values).reshape(-1, d)
        # What the cells of each row can tell of the portfolios: their covariance, less that given the row.
        known = np.tile(identity, (rows, 1, 1))
        for j, k in np.ndindex(q, q):
            first, second = self._portfolios[:, j], self._portfolios[:, k]
            known[:, j, k] -= (holes.variances(first + second) - holes.variances(first - second)) / 4
        inner = identity + known * (leans[:, None, :, None] * leans[:, None, None])
        along, inverse = (
            (filled @ self._portfolios).reshape(points, rows, q) * leans[:, None],
            np.linalg.inv(inner),
        )
        latents, count = np.matvec(inverse, along), seen.sum(axis=1)
        squares = np.vecdot(filled @ self._precision, filled).reshape(points, rows) - np.vecdot(
            along, latents
        )

        volumes = (
            self._volume - holes.log_determinants + np.linalg.slogdet(inner)[1] + count * np.log(nu * np.pi)
        )
        density = (
            gammaln((nu + count) / 2)
            - gammaln(nu / 2)
            - (volumes + (nu + count) * np.log1p(squares / nu)) / 2
        )
        if not q:
            return density
        spread, correlation = standardise((identity + REACH**2 * (inverse - identity)).reshape(-1, q, q))
        limits = (REACH * latents * np.sqrt((nu + count) / (nu + squares))[..., None]).reshape(-1, q) / spread
        skewing = RepeatedCdf(correlation, (nu + count).ravel(), SERVING)(limits[:, None].copy(), slice(None))
        return density + skewing.reshape(points, rows) + q * np.log(2)
