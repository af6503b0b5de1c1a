"""Chains of the paper's Algorithm 1."""

from collections.abc import Iterator

import numpy as np

from trustcore._types import Floats
from trustcore.inference.starts import find_summits, laplace_factor, scatter
from trustcore.inference.target import Target, angle_logits
from trustcore.inference.threads import Crew
from trustcore.kernels.sampler.augmented import run_sweeps

SWEEPS_A_DRAW = 10


def _paper_coordinates(target: Target, point: Floats) -> Floats:
    parameters, theta = target.parameters(point), point[: target.size].copy()
    theta[: target.skews.start] = angle_logits(parameters.omega)
    theta[target.skews] = parameters.alpha.T.ravel()
    if parameters.loc is not None and parameters.scale is not None:
        centre, unit = target.units
        theta[-2 * target.shape.d :] = np.concatenate(
            [(parameters.loc - centre) / unit, np.log(parameters.scale / unit)]
        )
    return theta


class AugmentedChains:
    """Successive sweeps barely differ, so a draw is every tenth."""

    default_warmup, first_draws = 300, 500
    divergences = 0

    def __init__(self, target: Target, chains: int, rng: np.random.Generator, crew: Crew) -> None:
        self._target, self._crew = target, crew
        self._rngs = rng.spawn(chains)
        summits = find_summits(target, rng, crew)
        starts = scatter(
            target, summits, laplace_factor(target, summits[0][: target.size], crew), chains, rng
        )
        self._centred = starts[:, : target.size].copy()
        paper = target.shape.diffuse
        self._theta = (
            np.array([_paper_coordinates(target, start) for start in starts])
            if paper
            else self._centred.copy()
        )
        self._weights = np.ones((chains, len(target.data)))
        self._steps = np.full((chains, target.size), 1 / np.sqrt(len(target.data)))

    def _advance(self, gains: Floats) -> Floats:
        target = self._target
        points = np.empty((len(self._rngs), len(gains), target.point_size))

        def chain(index: int) -> Iterator[float]:
            centred, piece = self._centred[index], 50 if target.shape.located else 1 + 200 // target.size
            for draw, gain in enumerate(gains):
                state = self._theta[index], target.sample, self._weights[index], self._steps[index]
                run_sweeps(*state, gain, self._rngs[index], centred)
                points[index, draw] = target.point(centred)
                if draw % piece == piece - 1:
                    yield piece / len(self._rngs)

        self._crew.run(map(chain, range(len(self._rngs))))
        return points

    def warm_up(self, count: int) -> None:
        self._advance(np.arange(1.0, count * SWEEPS_A_DRAW + 1).reshape(count, SWEEPS_A_DRAW) ** -0.6)

    def draw(self, count: int) -> Floats:
        """The next points of every chain: (chains, count, point size)."""
        return self._advance(np.zeros((count, SWEEPS_A_DRAW)))

    def tuning(self, points: Floats) -> None:
        """There is no warm start: the latents belong to the rows."""
