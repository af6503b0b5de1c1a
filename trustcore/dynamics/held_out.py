"""A wide window's rows, each forecast with a long-run correlation that has not seen it.

Every row costs a Cholesky factor for each blend, so the two uses below each ask for as few of those as they can.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev
from scipy.linalg import blas, lapack

from trustcore._interruption import checkpoint
from trustcore._types import Floats, Ints
from trustcore.dynamics.baseline import Baseline, LongRuns
from trustcore.dynamics.memory import PRODUCT_DECAYS, SHARES, Memory, bounded_stretch, news_with_holes, shares
from trustcore.errors import InputError

_NODES = chebyshev.chebpts1(9)
_REACH = float(bounded_stretch(np.array(np.inf)))


def _factor(matrix: Floats, missing: Ints) -> Floats:
    """The lower Cholesky factor, in the matrix's own memory, with the missing assets set apart from the rest."""
    if len(missing):
        matrix[missing] = matrix[:, missing] = 0.0
        matrix[missing, missing] = 1.0
    factor, failed = lapack.dpotrf(matrix.T, lower=True, clean=False, overwrite_a=True)
    if failed:
        raise InputError("Some of the assets are collinear. Leave out any that others add up to.")
    return factor


@dataclass(frozen=True, eq=False)
class Whitened:
    """Rows of t scores (n, d), each made uncorrelated by its own forecast correlation. Missing cells are NaN."""

    rows: Floats
    heights: Floats  # (n,): the part of each row's log copula density that these rows no longer show

    def stilled(self, baseline: Baseline) -> tuple[Floats, Floats]:
        """The t scores that the rows would have had at the long-run correlation, and the log of how much more likely
        each row was than those are (n,)."""
        still, gains, missing = np.nan_to_num(self.rows), self.heights.copy(), np.isnan(self.rows)
        changes = np.flatnonzero((missing[1:] != missing[:-1]).any(axis=1)) + 1
        for run in np.split(np.arange(len(still)), changes):
            checkpoint()
            factor = _factor(baseline.correlation.copy(), np.flatnonzero(missing[run[0]]))
            still[run] = blas.dtrmm(1.0, factor, still[run].T, lower=True).T
            gains[run] += np.log(factor.diagonal()).sum()
        still[missing] = np.nan
        return still, gains - baseline.tails(still)


class HeldOutRows:
    """Likelihoods are those of a symmetric t copula, less terms that the dynamics do not change."""

    def __init__(self, baseline: Baseline, scores: Floats) -> None:
        self._baseline, rows = baseline, baseline.t_scores(scores)
        self._damped, news, holes = news_with_holes(baseline, scores)
        self._signals, self._holes = Memory.empty(baseline).signal_path(news), holes.by_row()
        self._t_scores, self._rows = rows, np.nan_to_num(rows)
        self._missing = [np.flatnonzero(row) for row in np.isnan(rows)]
        self._long_runs = LongRuns(baseline, rows)

    def _products(self, rows: Ints) -> Iterator[tuple[int, Floats]]:
        """The memory's averages before each of the rising `rows`, in one array that is written over.

        They start from nothing, which `_blend` makes up for.
        """
        products, done = np.zeros((SHARES, *self._baseline.correlation.shape)), 0
        for row in rows.tolist():
            checkpoint()
            weights = (1 - PRODUCT_DECAYS) * PRODUCT_DECAYS ** np.arange(row - done)[::-1, None]
            fresh = self._damped[done:row].T
            for own, weight, kept in zip(products, weights.T, PRODUCT_DECAYS ** (row - done), strict=True):
                if row > done:
                    blas.dgemm(1.0, fresh * weight, fresh, kept, own.T, trans_b=True, overwrite_c=True)
            for earlier, weight in enumerate(weights, done):
                if earlier in self._holes:
                    columns, covariance = self._holes[earlier]
                    products[:, columns[:, None], columns] += weight[:, None, None] * covariance
            yield (done := row), products

    def _blend(self, row: int, products: Floats, weights: Floats) -> Floats:
        target = self._long_runs.without(row)
        recent = weights[1:] @ products.reshape(SHARES, -1)
        share = weights[0] + weights[1:] @ PRODUCT_DECAYS**row
        return blas.daxpy(target.ravel(), recent, a=share).reshape(target.shape)

    def _log_likelihoods(self, row: int, blend: Floats, stretches: Floats) -> Floats:
        """A stretch changes the blend by a matrix of rank one, so one factor serves them all."""
        missing, nu, market = self._missing[row], self._baseline.nu, self._baseline.market
        loadings = blend @ market
        gains = np.expm1(stretches) / (loadings @ market)
        variances = blend.diagonal() + gains[:, None] * loadings**2
        variances[:, missing], loadings[missing] = 1.0, 0.0
        factor = _factor(blend, missing)
        white = lapack.dtrtrs(
            factor, np.vstack([loadings, self._rows[row] * np.sqrt(variances)]).T, lower=True
        )[0]
        along, growth = white[:, 0] @ white[:, 1:], 1 + gains * (white[:, 0] @ white[:, 0])
        squares = (white[:, 1:] ** 2).sum(axis=0) - gains * along**2 / growth
        volumes = 2 * np.log(factor.diagonal()).sum() + np.log(growth) - np.log(variances).sum(axis=1)
        return -0.5 * (volumes + (nu + len(market) - len(missing)) * np.log1p(squares / nu))

    def log_likelihood(self, rows: Ints, parameters: Floats) -> Floats:
        """The total (k,) over some rows, from parameters (k, NAMES)."""
        distinct, which = np.unique(parameters[:, :SHARES], axis=0, return_inverse=True)
        groups = [(weights, np.flatnonzero(which == at)) for at, weights in enumerate(shares(distinct))]
        total = np.zeros(len(parameters))
        for row, products in self._products(rows):
            stretches = bounded_stretch(parameters[:, SHARES:] @ self._signals[row])
            for weights, own in groups:
                total[own] += self._log_likelihoods(row, self._blend(row, products, weights), stretches[own])
        return total

    def given_shares(self, parameters: Floats) -> Callable[[Floats], Floats]:
        """The total (k,) over every row at these parameters' shares, as a function of the others (k, signals).

        A row's likelihood is then a smooth curve in its one stretch, which a polynomial follows.
        """
        weights, news = shares(parameters), self._signals.T
        heights = [
            self._log_likelihoods(row, self._blend(row, products, weights), _REACH * _NODES)
            for row, products in self._products(np.arange(len(self._rows)))
        ]
        curves = chebyshev.chebfit(_NODES, np.array(heights).T, len(_NODES) - 1)
        return lambda others: chebyshev.chebval(bounded_stretch(others @ news) / _REACH, curves, False).sum(
            axis=1
        )

    def whitened(self, parameters: Floats, earlier: Whitened | None = None, new_rows: int = 0) -> Whitened:
        """`earlier` is of this window `new_rows` ago, under the same parameters. Its rows are kept, as they were
        forecast then, unless they now have other cells."""
        market, weights, n = self._baseline.market, shares(parameters), len(self._rows)
        white, heights, due = np.empty(self._rows.shape), np.empty(n), np.ones(n, dtype=bool)
        if earlier is not None and (kept := min(n - new_rows, len(earlier.rows))) > 0:
            old = slice(n - new_rows - kept, n - new_rows)
            white[old], heights[old] = earlier.rows[-kept:], earlier.heights[-kept:]
            due[old] = (np.isnan(white[old]) != np.isnan(self._t_scores[old])).any(axis=1)
        heights[due] = self._baseline.tails(self._t_scores[due])
        growths = np.expm1(bounded_stretch(self._signals @ parameters[SHARES:]))
        for row, products in self._products(np.flatnonzero(due)):
            # As `stretched`, but in place, and scaling the row rather than the matrix.
            blend, missing = self._blend(row, products, weights), self._missing[row]
            loadings = blend @ market
            blas.dsyr(growths[row] / (loadings @ market), loadings, lower=True, a=blend.T, overwrite_a=True)
            spreads = np.sqrt(blend.diagonal())
            factor, spreads[missing] = _factor(blend, missing), 1.0
            white[row] = blas.dtrsv(factor, self._rows[row] * spreads, lower=True)
            white[row, missing] = np.nan
            heights[row] += np.log(spreads / factor.diagonal()).sum()
        return Whitened(white, heights)
