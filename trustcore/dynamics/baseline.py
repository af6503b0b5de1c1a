"""What rows are measured against: a symmetric t copula with the window's shrunk correlation.

Scores are NaN where a cell is missing. A row then counts through the cells that it has.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Self

import numpy as np
from scipy.optimize import isotonic_regression
from scipy.special import gammaln

from trustcore._types import Floats
from trustcore.dynamics.holes import Holes
from trustcore.margins.skew_t import SkewT

# The score of a chance of 1e-8. No row counts as more extreme, so that one absurd value cannot rule the memory.
REACH = 18.42
_NUS = (3.0, 4.0, 5.5, 7.5, 10.0, 14.0, 20.0, 30.0, 50.0)
_NEARLY_NORMAL = 1000.0
_FOLDS = 5
_BLOCKS = 8
# With fewer rows than this for each asset, a plain correlation is too near singular to measure rows against.
_ROWS_FOR_PLAIN = 2
# The book's mean loading counts as this many rows of an asset's own.
_BORROWED_ROWS = 10
_MOST_ROUNDS = 30


def unit_diagonal(matrices: Floats) -> Floats:
    spread = np.sqrt(np.diagonal(matrices, axis1=-2, axis2=-1))
    return matrices / (spread[..., None] * spread[..., None, :])


def matrix_root(matrices: Floats, power: float = 0.5) -> Floats:
    """The symmetric root, which does not depend on the order of the assets."""
    values, vectors = np.linalg.eigh(matrices)
    return (vectors * np.maximum(values, 1e-12)[..., None, :] ** power) @ vectors.mT


def shrunk_correlation(rows: Floats, holes: Holes | None = None) -> Floats:
    """The sample's eigenvectors, each with the variance that it shows on rows that did not help to choose it."""
    folds = np.array_split(np.arange(len(rows)), _FOLDS)
    grams = np.stack([rows[fold].T @ rows[fold] for fold in folds])
    if holes is not None:
        holes.add_covariances(grams, np.eye(_FOLDS).repeat([len(fold) for fold in folds], axis=1))
    gram, variances = grams.sum(axis=0), np.zeros(rows.shape[1])
    for own in grams:
        vectors = np.linalg.eigh(gram - own)[1]
        variances += (vectors * (own @ vectors)).sum(axis=0)
    vectors = np.linalg.eigh(gram)[1]
    return unit_diagonal((vectors * isotonic_regression(variances).x) @ vectors.T)


def _one_factor(scores: Floats) -> Floats:
    """A correlation in which an asset with few rows loads on the market much as the rest of the book does."""
    seen = ~np.isnan(scores)
    rows, counts = np.where(seen, np.tanh(scores / 4), 0.0), seen.sum(axis=0)
    rows /= np.sqrt((rows**2).sum(axis=0) / np.maximum(counts, 1) + 1e-12)
    market = rows @ np.linalg.eigh(rows.T @ rows)[1][:, -1]
    own = market @ rows / np.sqrt(market**2 @ seen * counts + 1e-12)
    loadings = (counts * own + _BORROWED_ROWS * np.average(own, weights=counts)) / (counts + _BORROWED_ROWS)
    # An asset with no score at all is cash.
    loadings = np.clip(loadings, -0.95, 0.95) * (counts > 0)
    return np.outer(loadings, loadings) + np.diag(1 - loadings**2)


def _where_seen(function: Callable[[Floats], Floats], values: Floats) -> Floats:
    missing = np.isnan(values)
    if not missing.any():
        return function(values)
    return np.where(missing, np.nan, function(np.where(missing, 0.0, values)))


@lru_cache(maxsize=len(_NUS) + 1)
def _student(nu: float) -> SkewT:
    return SkewT(nu, 0.0)


@dataclass(frozen=True, eq=False)
class Baseline:
    nu: float
    correlation: Floats

    @classmethod
    def fit(cls, scores: Floats, heavy: bool, known_nu: float | None = None) -> Self:
        nus = _NUS if heavy else (_NEARLY_NORMAL,)
        start = cls(nus[len(nus) // 2], np.eye(scores.shape[1]))._start(scores)
        nus = nus if known_nu is None else (known_nu,)
        tried = [cls(nu, start).reweighted(scores).reweighted(scores) for nu in nus]
        best = max(tried, key=lambda baseline: baseline.log_copula(scores).sum())
        return cls(best.nu, shrunk_correlation(*best.moments(best.t_scores(scores))))

    def _start(self, scores: Floats) -> Floats:
        rows, d = scores.shape
        if not np.isnan(scores).any():
            bounded = np.tanh(scores / 4)
            plain = rows >= _ROWS_FOR_PLAIN * d
            return unit_diagonal(bounded.T @ bounded) if plain else shrunk_correlation(bounded)
        # Each round of EM moves an asset from the borrowed start by its share of the rows. Stopping after this
        # many leaves it near the start until it has about as many rows as there are assets to regress it on.
        baseline = type(self)(self.nu, _one_factor(scores))
        for _ in range(min(rows // (d + _BORROWED_ROWS), _MOST_ROUNDS)):
            baseline = baseline.reweighted(scores)
        return baseline.correlation

    def reweighted(self, scores: Floats) -> Self:
        """After a round of EM: with the correlation of the damped rows, plain if there are enough of them."""
        rows, holes = self.moments(self.t_scores(scores))
        if len(rows) < _ROWS_FOR_PLAIN * rows.shape[1]:
            return type(self)(self.nu, shrunk_correlation(rows, holes))
        (gram,) = holes.add_covariances((rows.T @ rows)[None], np.ones((1, len(rows))))
        return type(self)(self.nu, unit_diagonal(gram))

    @cached_property
    def precision(self) -> Floats:
        return np.asarray(np.linalg.inv(self.correlation), dtype=float)

    @cached_property
    def market(self) -> Floats:
        """The leading principal portfolio, at unit variance and long on the whole."""
        values, vectors = np.linalg.eigh(self.correlation)
        leading: Floats = vectors[:, -1] / np.sqrt(values[-1])
        # Two opposed assets have no long side, and then no direction counts as a fall: see `has_direction`.
        return leading if leading.sum() >= 0 else -leading

    @property
    def has_direction(self) -> bool:
        return bool(self.market.sum() > 1e-6)

    def t_scores(self, scores: Floats) -> Floats:
        unit = _where_seen(_student(self.nu).value, np.clip(scores, -REACH, REACH))
        return unit * np.sqrt(self.nu / (self.nu - 2))

    def scores(self, t_scores: Floats) -> Floats:
        unit = t_scores * np.sqrt((self.nu - 2) / self.nu)
        return np.clip(_where_seen(_student(self.nu).score, unit), -REACH, REACH)

    def squares(self, rows: Floats) -> Floats:
        """Each row's squared distance from the centre, under the long-run correlation.

        With its missing cells at their conditional means, that is the distance of the cells that it has.
        """
        return np.vecdot(rows @ self.precision, rows)

    def moments(self, t_scores: Floats) -> tuple[Floats, Holes]:
        """The damped rows, with missing cells at their conditional means. A row's expected outer product is its own
        plus its conditional covariance, which the holes give."""
        holes = Holes(t_scores, self.precision)
        weights = (self.nu + len(self.correlation) - holes.lacking) / (self.nu + self.squares(holes.expected))
        return holes.expected * np.sqrt(weights)[:, None], holes

    def damped(self, t_scores: Floats) -> Floats:
        """Rows of bounded length, whose mean outer product is the correlation of a t copula."""
        return self.moments(t_scores)[0]

    def completed(self, t_scores: Floats, rng: np.random.Generator) -> Floats:
        """With each missing cell drawn from its distribution given the rest of its row."""
        holes = Holes(t_scores, self.precision)
        freedom = self.nu + len(self.correlation) - holes.lacking
        spread = np.sqrt((self.nu + self.squares(holes.expected)) / rng.chisquare(freedom))
        return holes.expected + spread[:, None] * holes.noise(rng)

    def tails(self, t_scores: Floats) -> Floats:
        """Minus each row's log density as independent t scores, less a constant."""
        return (self.nu + 1) / 2 * np.nansum(np.log1p(t_scores**2 / self.nu), axis=1)

    def log_copula(self, scores: Floats) -> Floats:
        nu, rows = self.nu, self.t_scores(scores)
        holes = Holes(rows, self.precision)
        d = len(self.correlation) - holes.lacking
        constant = gammaln((nu + d) / 2) + (d - 1) * gammaln(nu / 2) - d * gammaln((nu + 1) / 2)
        volume = np.linalg.slogdet(self.correlation)[1] - holes.log_determinants
        joint = volume + (nu + d) * np.log1p(self.squares(holes.expected) / nu)
        return constant + self.tails(rows) - joint / 2


class LongRuns:
    """Long-run correlations that have not seen a row. One that had would explain it so well that movement would seem
    useless."""

    def __init__(self, baseline: Baseline, t_scores: Floats) -> None:
        self._baseline, self._t_scores = baseline, t_scores
        self._blocks = np.arange(len(t_scores)) * _BLOCKS // len(t_scores)
        self._found: dict[int, Floats] = {}

    def without(self, row: int) -> Floats:
        """Of the rows outside this one's block."""
        if (block := int(self._blocks[row])) not in self._found:
            others = self._t_scores[self._blocks != block]
            self._found[block] = shrunk_correlation(*self._baseline.moments(others))
        return self._found[block]
