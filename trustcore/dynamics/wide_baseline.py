"""The baseline of a book with too few rows for each asset to trust the inverse of its correlation."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from trustcore._types import Floats
from trustcore.dynamics.baseline import Baseline

_LEAST_OWN_VARIANCE = 0.01


@dataclass(frozen=True, eq=False)
class WideBaseline(Baseline):
    """The rows that a wide matrix was fitted to look far smaller under it than later rows do, which the memory would
    take for news. So a row's size is measured along the leading `factors` directions, and asset by asset in the rest.
    """

    factors: int

    @cached_property
    def _principal(self) -> tuple[Floats, Floats]:
        values, vectors = np.linalg.eigh(self.correlation)
        return values[::-1], vectors[:, ::-1] * np.where(vectors.sum(axis=0) < 0, -1.0, 1.0)[::-1]

    def directions(self, count: int) -> Floats:
        """The leading principal portfolios (d, count), at unit variance."""
        values, vectors = self._principal
        return vectors[:, :count] / np.sqrt(values[:count])

    @cached_property
    def _gauge(self) -> tuple[Floats, Floats, Floats]:
        portfolios = self.directions(self.factors)
        loadings = self.correlation @ portfolios
        own = np.maximum(1 - (loadings**2).sum(axis=1), 1e-12)
        weights = 1 / np.maximum(own, _LEAST_OWN_VARIANCE)
        return portfolios, loadings, weights * (len(own) - self.factors) / (weights @ own)

    def squares(self, rows: Floats) -> Floats:
        portfolios, loadings, weights = self._gauge
        leading = rows @ portfolios
        return (leading**2).sum(axis=1) + (rows - leading @ loadings.T) ** 2 @ weights
