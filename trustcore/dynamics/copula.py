"""The dependence of the next row, whether it moves or not.

A linear map of a TrUST vector is TrUST again. So each draw of the long-run model is carried to the next row by the
matrix that carries the long-run correlation there, and every row has an exact copula.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from trustcore._interruption import checkpoint
from trustcore._types import Floats, Ints
from trustcore.distributions import Mixture
from trustcore.distributions.draws import HiddenDraws
from trustcore.distributions.hidden import HiddenTruncation
from trustcore.distributions.moments import layer_correlations
from trustcore.dynamics.approximate import Peaks
from trustcore.dynamics.baseline import matrix_root, unit_diagonal
from trustcore.dynamics.memory import Memory


@dataclass(frozen=True, eq=False)
class Draws:
    """Posterior draws of one or more stacked models, and of the dynamics (all the models' draws, NAMES).

    `reference` is the draws' mean correlation. It is carried to each row's, so the draws scatter about that.
    """

    models: tuple[HiddenTruncation, ...]
    weights: tuple[float, ...]
    parameters: Floats
    reference: Floats

    @cached_property
    def _unit_models(self) -> list[Floats]:
        """Each model's scatter, once its rows have been standardised and then made uncorrelated."""
        inverse, scatters = matrix_root(self.reference, -0.5), []
        for model in self.models:
            whiten = _with_latents(inverse / layer_correlations(model)[0][:, None, :], model.q)
            scatters.append(whiten @ model.scatter @ whiten.mT)
        return scatters

    def at(self, correlations: Floats, columns: Ints | None = None) -> Mixture:
        """The copula with each draw at its own correlation (draws, d, d): of every asset, or of `columns`."""
        roots = matrix_root(correlations)[:, slice(None) if columns is None else columns]
        ends, moved = np.cumsum([model.size for model in self.models]), []
        for model, scatter, root in zip(
            self.models, self._unit_models, np.split(roots, ends[:-1]), strict=True
        ):
            colour = _with_latents(root, model.q)
            own = unit_diagonal(colour @ scatter @ colour.mT)
            symmetric = (own + own.mT) / 2
            moved.append(
                HiddenDraws(HiddenTruncation(np.zeros(own.shape[:2]), symmetric, model.nu, root.shape[1]))
            )
        return Mixture(moved, self.weights)

    def thinned(self, size: int) -> Self:
        """About `size` of the draws, evenly spaced."""
        total, kept, models = len(self.parameters), [], []
        starts = np.cumsum([0, *(model.size for model in self.models)])
        for model, start in zip(self.models, starts, strict=False):
            count = min(model.size, max(round(size * model.size / total), 2))
            own = np.arange(count) * model.size // count
            models.append(model.take(own))
            kept.append(start + own)
        return replace(self, models=tuple(models), parameters=self.parameters[np.concatenate(kept)])


def _with_latents(maps: Floats, q: int) -> Floats:
    """Maps (draws, k, d) of the assets, extended to leave the latents alone."""
    whole = np.pad(maps, ((0, 0), (0, q), (0, q)))
    whole[:, maps.shape[1] :, maps.shape[2] :] = np.eye(q)
    return whole


class Constant:
    """A filter that never moves."""

    def __init__(self, mixture: Mixture) -> None:
        self.mixture = mixture

    def step(self, scores: Floats) -> Self:
        return self

    def rewound(self) -> Self:
        return self

    def with_own_news(self, variances: Floats) -> Self:
        return self

    def thinned(self, size: int) -> Self:
        """Its one mixture serves every row, so fewer draws would save nothing."""
        return self

    def marginal(self, columns: Sequence[int]) -> tuple[Mixture, Sequence[int]]:
        """A mixture that holds these columns, and their places in it."""
        return self.mixture, columns


@dataclass(frozen=True, eq=False)
class Moving:
    draws: Draws | Peaks
    memory: Memory

    @cached_property
    def _correlations(self) -> Floats:
        return self.memory.correlation(self.draws.parameters)

    @cached_property
    def mixture(self) -> Mixture:
        return self.draws.at(self._correlations)

    def step(self, scores: Floats) -> Self:
        """After the rows (n, d)."""
        return type(self)(self.draws, self.memory.step(scores)) if len(scores) else self

    def rewound(self) -> Self:
        """Before the first row of the window."""
        return type(self)(self.draws, Memory.empty(self.memory.baseline))

    def with_own_news(self, variances: Floats) -> Self:
        """For a next row in which each asset has this much more variance (d,), which no other asset shares."""
        return replace(self, memory=replace(self.memory, own_news=variances)) if variances.any() else self

    def thinned(self, size: int) -> Self:
        """With fewer draws, for work that needs a new mixture at each of many rows."""
        return type(self)(self.draws.thinned(size), self.memory)

    def marginal(self, columns: Sequence[int]) -> tuple[Mixture, Sequence[int]]:
        """With the posterior's spread, which the whole `mixture` lacks if it is approximate."""
        if isinstance(self.draws, Peaks):
            return self.draws.marginal(self.memory, self._correlations, columns), range(len(columns))
        return self.draws.at(self._correlations, np.array(columns)), range(len(columns))


Dependence = Constant | Moving


def mixtures_over(
    dependence: Dependence, scores: Floats, own_news: Floats
) -> Iterator[tuple[slice, Mixture]]:
    """Runs of the rows (n, d), each with the mixture that was forecast for it."""
    if isinstance(dependence, Constant):
        yield slice(None), dependence.mixture
        return
    for row in range(len(scores)):
        checkpoint()
        yield slice(row, row + 1), dependence.with_own_news(own_news[row]).mixture
        dependence = dependence.step(scores[row : row + 1])
