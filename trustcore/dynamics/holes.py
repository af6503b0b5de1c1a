"""What the cells that a row has say about those that it lacks, under a correlation."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from trustcore._types import Floats, Ints


@dataclass(frozen=True, eq=False)
class _Group:
    """The rows that lack the same number of cells. Each pattern of holes is factorised once."""

    rows: Ints  # (r,)
    patterns: Ints  # (r,): which of the patterns each row has
    columns: Ints  # (patterns, lacking)
    covariances: Floats  # (patterns, lacking, lacking), given the other cells

    def runs(self) -> Iterator[tuple[Ints, Ints, Floats]]:
        for pattern, (columns, covariance) in enumerate(zip(self.columns, self.covariances, strict=True)):
            yield self.rows[self.patterns == pattern], columns, covariance


def _groups(missing: np.ndarray, precision: Floats) -> Iterator[_Group]:
    counts = missing.sum(axis=1)
    for count in np.unique(counts[counts > 0]):
        rows = np.flatnonzero(counts == count)
        lacking = np.nonzero(missing[rows])[1].reshape(-1, count)
        columns, patterns = np.unique(lacking, axis=0, return_inverse=True)
        blocks = precision[columns[:, :, None], columns[:, None]]
        yield _Group(rows, patterns.ravel(), columns, np.asarray(np.linalg.inv(blocks), dtype=float))


class Holes:
    """Of rows (n, d) that are NaN where missing. Without holes it costs nothing."""

    def __init__(self, rows: Floats, precision: Floats) -> None:
        missing = np.isnan(rows)
        self.lacking: Ints = missing.sum(axis=1)
        self._missing, self._precision, self._groups = missing, precision, list(_groups(missing, precision))
        self._runs = [run for group in self._groups for run in group.runs()]
        self.expected = self.filled(rows)

    def filled(self, rows: Floats) -> Floats:
        """Rows (..., n, d) with these holes, and each missing cell at its conditional mean."""
        found = np.where(self._missing, 0.0, rows) if self._runs else rows
        for places, columns, covariance in self._runs:
            pulls = found[..., places, :] @ self._precision[columns].T
            found[..., places[:, None], columns] = -pulls @ covariance
        return found

    def by_row(self) -> dict[int, tuple[Ints, Floats]]:
        """For each row that has holes, their columns and conditional covariance."""
        return {row: (columns, own) for rows, columns, own in self._runs for row in rows.tolist()}

    def add_covariances(self, totals: Floats, weights: Floats) -> Floats:
        """`totals` (k, d, d), after adding to each the rows' conditional covariances under its `weights` (k, n)."""
        for rows, columns, covariance in self._runs:
            totals[:, columns[:, None], columns] += weights[:, rows].sum(axis=1)[:, None, None] * covariance
        return totals

    def add_each_covariance(self, products: Floats) -> Floats:
        """`products` (n, d, d), after adding to each its own row's conditional covariance."""
        for rows, columns, covariance in self._runs:
            products[np.ix_(rows, columns, columns)] += covariance
        return products

    def scaled_covariance(self, scales: Floats) -> Floats:
        """The conditional covariance (d, d) of the sum over rows of each cell times its scale (n, d)."""
        total = np.zeros((scales.shape[1],) * 2)
        for rows, columns, covariance in self._runs:
            own = scales[rows][:, columns]
            total[columns[:, None], columns] += own.T @ own * covariance
        return total

    def variances(self, portfolio: Floats) -> Floats:
        """The conditional variance (n,) of a portfolio (d,)."""
        found = np.zeros(len(self.lacking))
        for group in self._groups:
            held = portfolio[group.columns]
            found[group.rows] = np.vecdot(held, np.matvec(group.covariances, held))[group.patterns]
        return found

    @property
    def log_determinants(self) -> Floats:
        """Of each row's conditional covariance (n,): the whole matrix's, less that of the cells that the row has."""
        found = np.zeros(len(self.lacking))
        for group in self._groups:
            found[group.rows] = np.linalg.slogdet(group.covariances)[1][group.patterns]
        return found

    def noise(self, rng: np.random.Generator) -> Floats:
        """Normal draws (n, d) with the conditional covariances, and so zero in the cells that are there."""
        found = np.zeros(self.expected.shape)
        for rows, columns, covariance in self._runs:
            normals = rng.standard_normal((len(rows), len(columns)))
            found[rows[:, None], columns] = normals @ np.linalg.cholesky(covariance).T
        return found
