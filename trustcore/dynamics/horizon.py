"""The dependence of later rows, along simulated paths.

A copula for every path and step would be too slow. Each path's shocks move its own market stretch and the market's
share of its averages, which together pick one of a ladder of exact copulas. The rest of the memory follows its
expected course, in stages. docs/model.md measures what that costs.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from trustcore._interruption import checkpoint
from trustcore._types import Floats, Ints
from trustcore.distributions import Mixture
from trustcore.distributions.quasi_random import random_points
from trustcore.dynamics.copula import Constant, Dependence, Moving
from trustcore.dynamics.memory import (
    PRODUCT_DECAYS,
    SHARES,
    SIGNAL_DECAYS,
    Memory,
    bounded_stretch,
    news,
    shares,
    stretched,
)

Groups = list[tuple[Mixture, Ints | slice]]

# Of the log of the market's variance.
_RUNG = 0.3
_HIGHEST_RUNG = 7
_STAGE_GROWTH = 3


class Horizon:
    """Keeps the copulas that its paths have needed, so one serves one simulation."""

    def __init__(self, dependence: Dependence) -> None:
        self._dependence = dependence
        self._stages: dict[int, Memory] = {}
        self._rungs: dict[tuple[int, int], Mixture] = {}

    def extend(self, first: Floats, draws: Ints, steps: int, rng: np.random.Generator) -> Floats:
        """Paths (paths, steps, d) that begin with the scores `first` (paths, d), each under its own draw."""
        scores = np.empty((len(first), steps, first.shape[1]))
        scores[:, 0] = first
        if isinstance(self._dependence, Constant):
            later = self._dependence.mixture.sample_given_draws(np.repeat(draws, steps - 1), rng)
            scores[:, 1:] = later.reshape(len(first), steps - 1, -1)
            return scores
        for step, groups in self._later(scores):
            checkpoint()
            points = random_points(first.shape[1], len(first), rng)
            for mixture, paths in groups:
                scores[paths, step] = mixture.sample_given_draws(draws[paths], rng, points[paths])
        return scores

    def draw_logpdf(self, scores: Floats, draws: Ints, columns: Sequence[int]) -> Floats:
        """Of the columns' scores in every step but the first, under each of the draws: (draws, paths)."""
        total = np.zeros((len(draws), len(scores)))
        for step, groups in self._later(scores):
            for mixture, paths in groups:
                total[:, paths] += mixture.draw_logpdf(scores[paths, step][:, columns], draws, columns)
        return total

    def _later(self, scores: Floats) -> Iterator[tuple[int, Groups]]:
        """For each step of `scores` (paths, steps, d) after the first, the copulas in use and the paths on each.

        A step's scores are read only when the next is asked for, so the caller may fill them in as it goes.
        """
        moving = self._dependence
        if isinstance(moving, Constant):
            for step in range(1, scores.shape[1]):
                yield step, [(moving.mixture, slice(None))]
            return
        memory, parameters = moving.memory, moving.draws.parameters.mean(axis=0)
        weights, signals, averages = shares(parameters), memory.signals, _market_and_size(memory)
        for step in range(1, scores.shape[1]):
            fresh = news(memory.baseline, scores[:, step - 1])[1]
            signals = SIGNAL_DECAYS * signals + (1 - SIGNAL_DECAYS) * fresh
            sizes = fresh[:, -1] + 1
            seen = np.column_stack([fresh[:, 0] + sizes, sizes])[:, :, None]
            averages = PRODUCT_DECAYS * averages + (1 - PRODUCT_DECAYS) * seen
            stage = len(np.base_repr(step, _STAGE_GROWTH))
            herding = _herding(averages, weights) - _herding(
                _market_and_size(self._expected(moving, stage)), weights
            )
            stretch = bounded_stretch(signals @ parameters[SHARES:]) + herding
            rungs = np.clip(np.rint(stretch / _RUNG), -_HIGHEST_RUNG, _HIGHEST_RUNG).astype(np.int64)
            yield (
                step,
                [
                    (self._copula(moving, stage, rung), np.flatnonzero(rungs == rung))
                    for rung in np.unique(rungs)
                ],
            )

    def _expected(self, moving: Moving, stage: int) -> Memory:
        """In the middle of a stage, if every row until then were just as forecast."""
        if stage not in self._stages:
            memory = replace(moving.memory, own_news=None, arrears=None)
            parameters = moving.draws.parameters.mean(axis=0)
            decays = PRODUCT_DECAYS[:, None, None]
            for _ in range(round(_STAGE_GROWTH ** (stage - 0.5))):
                products = decays * memory.products + (1 - decays) * memory.correlation(parameters)
                memory = Memory(memory.baseline, products, SIGNAL_DECAYS * memory.signals)
            self._stages[stage] = memory
        return self._stages[stage]

    def _copula(self, moving: Moving, stage: int, rung: int) -> Mixture:
        if (stage, rung) not in self._rungs:
            memory = self._expected(moving, stage)
            correlations = stretched(
                memory.blend(moving.draws.parameters), memory.baseline.market, rung * _RUNG
            )
            self._rungs[stage, rung] = moving.draws.at(correlations)
        return self._rungs[stage, rung]


def _market_and_size(memory: Memory) -> Floats:
    """(2, SHARES): each average's variance of the market, and its mean variance over all directions."""
    baseline = memory.baseline
    sizes = (memory.products * baseline.precision).sum(axis=(1, 2)) / len(baseline.market)
    return np.array([memory.products @ baseline.market @ baseline.market, sizes])


def _herding(averages: Floats, weights: Floats) -> Floats:
    """The log of the market's variance in the blend, against that of the other directions."""
    blend = weights[0] + averages @ weights[1:]
    return np.log(blend[..., 0] / blend[..., 1])
