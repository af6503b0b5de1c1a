"""What each asset loses in each scenario. Every portfolio in an answer is read from these."""

import math
from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np
from scipy import sparse

from trustcore._types import Floats, Ints
from trustcore.data.panel import Panel
from trustcore.risk.portfolio import Portfolio, unit_loss
from trustcore.scenarios.simulation import Chunk, Simulation

_MOST_HELD_VALUES = 1 << 23
# About how many paths are kept for each one in the tail, since some chunks hold more than their share.
_SPARE = 1.4


class Sample:
    """Only `columns` can be valued; the others lose nothing.

    A sample too large to hold is simulated at each use, and then only the cells that the use needs are valued.
    """

    def __init__(self, simulation: Simulation, origin: Panel, columns: Iterable[int]) -> None:
        self.simulation, self.size = simulation, simulation.size
        self.even = simulation.horizon == 1 and not simulation.condition.bounds
        self._origin, self._columns, self._dim = origin, np.array(sorted(columns), int), len(origin.assets)
        self._cells = self.size * simulation.horizon * self._dim
        self._held: list[tuple[Ints, Floats, Floats]] = []  # paths, their `_units` and their scores
        self._worst: list[tuple[Ints, Floats]] = []  # paths and their scores
        if self._cells + self.size * self._dim <= _MOST_HELD_VALUES:
            for paths, chunk in self._simulate():
                scores = chunk.scores()
                self._held.append((paths, self._units(scores, self._columns), scores))

    def _simulate(self) -> Iterator[tuple[Ints, Chunk]]:
        """Each chunk, after the numbers of its paths."""
        done = 0
        for chunk in self.simulation.chunks():
            yield np.arange(done, done := done + chunk.size), chunk

    def _units(self, scores: Floats, columns: Ints) -> Floats:
        """The loss on a weight of 1 (columns, paths), from scores (paths, horizon, d)."""
        units = np.empty((len(columns), len(scores)))
        for place, column in enumerate(columns.tolist()):
            units[place] = unit_loss(self.simulation.values(scores, column), self._origin, column)
        return units

    def losses(self, weights: Floats) -> Floats:
        """Every scenario's loss (portfolios, size), for weights (portfolios, d)."""
        losses, columns = np.empty((len(weights), self.size)), self._columns
        if self._held:
            chunks = ((paths, units) for paths, units, _ in self._held)
        else:
            columns = columns[weights[:, columns].any(axis=0)]
            chunks = (
                (paths, self._units(chunk.scores(columns=columns), columns))
                for paths, chunk in self._simulate()
            )
        for paths, units in chunks:
            np.matmul(weights[:, columns], units, out=losses[:, paths[0] : paths[-1] + 1])
        return losses

    def losses_keeping_worst(self, weights: Floats, share: float) -> Floats:
        """One portfolio's losses (size,). If they fit, the paths in about the worst `share` are kept for `pick`."""
        if self._held or _SPARE * share * self._cells > _MOST_HELD_VALUES:
            return self.losses(weights[None])[0]
        losses, columns, self._worst = np.empty(self.size), np.flatnonzero(weights), []
        for paths, chunk in self._simulate():
            scores, expected = chunk.scores(columns=columns), share * chunk.size
            losses[paths] = own = weights[columns] @ self._units(scores, columns)
            worst = np.sort(np.argsort(-own)[: math.ceil(expected + 5 * math.sqrt(expected))])
            whole = scores[worst] if len(columns) == self._dim else chunk.scores(worst)
            self._worst.append((paths[worst], whole))
        return losses

    def mean_loss(self, portfolio: Portfolio) -> float:
        """The loss if every row were its estimated mean."""
        return float(portfolio.vector @ self._mean_units)

    @cached_property
    def _mean_units(self) -> Floats:
        units, means = np.zeros(self._dim), self.simulation.means
        for column in self._columns.tolist():
            (units[column],) = unit_loss(means[None, :, column], self._origin, column)
        return units

    def sums(self, shares: sparse.csc_array) -> Floats:
        """Sums (k, d) of the losses on a weight of 1, with these shares (k, size) of the scenarios."""
        total = np.zeros((shares.shape[0], self._dim))
        for paths, units, _ in self._held:
            total[:, self._columns] += shares[:, paths[0] : paths[-1] + 1] @ units.T
        if not self._held:
            for paths, scores in self._scores_of(np.flatnonzero(np.diff(shares.indptr))):
                total[:, self._columns] += shares[:, paths] @ self._units(scores, self._columns).T
        return total

    def _scores_of(self, wanted: Ints) -> Iterator[tuple[Ints, Floats]]:
        """The paths with these rising numbers and their scores, some at a time."""
        if self._worst:
            kept = np.concatenate([paths for paths, _ in self._worst])
            if np.isin(wanted, kept).all():
                yield wanted, np.concatenate([own[np.isin(paths, wanted)] for paths, own in self._worst])
                return
        for paths, chunk in self._simulate():
            if len(places := np.flatnonzero(np.isin(paths, wanted))):
                yield paths[places], chunk.scores(places)

    def pick(self, valued: Ints, scored: Ints) -> tuple[Floats, Floats]:
        """The losses on a weight of 1 (paths, d) of some numbered paths, and the scores of others."""
        found_units = np.zeros((len(valued), self._dim))
        found_scores = np.empty((len(scored), self.simulation.horizon, self._dim))
        chunks: Iterable[tuple[Ints, Floats, Floats]] = self._held or (
            (paths, self._units(scores, self._columns), scores)
            for paths, scores in self._scores_of(np.union1d(valued, scored))
        )
        for paths, units, scores in chunks:
            first, second = (
                np.flatnonzero((own >= paths[0]) & (own <= paths[-1])) for own in (valued, scored)
            )
            found_units[first[:, None], self._columns] = units.T[np.searchsorted(paths, valued[first])]
            found_scores[second] = scores[np.searchsorted(paths, scored[second])]
        return found_units, found_scores
