"""The copula of the next row under an approximate posterior.

Noise in a wide correlation costs log score in proportion to its width, so forecasts use the posterior's peak. Draws
serve only intervals, and are made for just the assets that are asked about.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from trustcore._types import Floats, Ints
from trustcore.distributions import Mixture
from trustcore.distributions.draws import HiddenDraws
from trustcore.distributions.hidden import HiddenTruncation
from trustcore.distributions.leaning import leaning, loadings_on, margin_skews, skew_vectors
from trustcore.dynamics.memory import NAMES, SHARES, Memory
from trustcore.dynamics.wide_baseline import WideBaseline

# Parameters that give the long-run correlation all the weight, and never stretch it.
STILL = np.where(np.arange(len(NAMES)) < SHARES, -100.0, 0.0)


@dataclass(frozen=True, eq=False)
class Approximation:
    """One model. `moves` and the arrays after it hold the peak, and then draws in opposite pairs."""

    baseline: WideBaseline
    rows: Ints  # (d,): how many each asset had
    moves: Floats  # (1 + draws, NAMES)
    leans: Floats  # (1 + draws, q)
    nu: Floats
    log_likelihood: Floats
    age: int = 0  # rows by which the window has moved since `moves` were estimated

    def loadings(self, correlation: Floats) -> Floats:
        """(d, q). A latent beyond the number of assets has nothing to lean on."""
        found = loadings_on(correlation, self.baseline.directions(self.leans.shape[1]))
        return np.pad(found, ((0, 0), (0, self.leans.shape[1] - found.shape[1])))

    def skews(self) -> tuple[Floats, Floats]:
        """The long run's alpha (1 + draws, d, q) and delta (1 + draws, q, d), at the peak's correlation."""
        loadings = self.loadings(self.baseline.correlation)
        portfolios = self.baseline.precision @ loadings
        return skew_vectors(portfolios, loadings, self.leans), margin_skews(loadings, self.leans)[0]

    def stilled(self) -> Self:
        return replace(self, moves=np.broadcast_to(STILL, self.moves.shape))

    def peak(self, correlation: Floats, columns: Ints | slice = slice(None)) -> HiddenTruncation:
        loadings = self.loadings(correlation)[None, columns]
        return leaning(correlation[columns][None, :, columns], loadings, self.leans[:1], self.nu[:1])

    def draws(self, memory: Memory, correlation: Floats, columns: Ints, size: int) -> HiddenTruncation:
        """Of some columns, where `correlation` is the peak's."""
        chosen, block = slice(1, size + 1), np.ix_(columns, columns)
        roots = np.linalg.cholesky(memory.block(self.moves[chosen], columns))
        # To first order, the sampling error of a correlation from this many rows.
        noise = np.random.default_rng(0).standard_normal((size // 2, 1, *roots.shape[1:]))
        noise = np.concatenate([noise, -noise], axis=1).reshape(roots.shape)
        roots = roots + roots @ noise / np.sqrt(2 * self.rows[columns, None])
        roots /= np.linalg.norm(roots, axis=2, keepdims=True)
        white = np.linalg.solve(np.linalg.cholesky(correlation[block]), self.loadings(correlation)[columns])
        return leaning(roots @ roots.mT, roots @ white, self.leans[chosen], self.nu[chosen])


@dataclass(frozen=True, eq=False)
class Peaks:
    """One or more stacked models that move alike. It stands where a sampled fit has its `Draws`."""

    models: tuple[Approximation, ...]
    weights: tuple[float, ...]
    size: int = 64  # draws of each model in a marginal

    @property
    def parameters(self) -> Floats:
        return self.models[0].moves[:1]

    def at(self, correlations: Floats, columns: Ints | None = None) -> Mixture:
        chosen = slice(None) if columns is None else columns
        return Mixture(
            [HiddenDraws(model.peak(correlations[0], chosen)) for model in self.models], self.weights
        )

    def marginal(self, memory: Memory, correlations: Floats, columns: Sequence[int]) -> Mixture:
        found = [model.draws(memory, correlations[0], np.array(columns), self.size) for model in self.models]
        return Mixture(list(map(HiddenDraws, found)), self.weights)

    def stilled(self) -> Self:
        return replace(self, models=tuple(model.stilled() for model in self.models))

    def thinned(self, size: int) -> Self:
        return replace(self, size=min(self.size, max(size // 2, 1) * 2))
