"""NUTS chains that share one dense mass matrix and one step size, tuned from all their draws together."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numba
import numpy as np

from trustcore._types import Floats
from trustcore.inference.labels import align_labels
from trustcore.inference.starts import find_summits, laplace_factor, scatter
from trustcore.inference.target import Target
from trustcore.inference.threads import Crew
from trustcore.kernels.sampler import nuts
from trustcore.kernels.sampler.dynamics import DIVERGED, LEAPFROGS, LOG_STEP, STATISTICS
from trustcore.kernels.sampler.posterior import log_posterior

_TARGET_ACCEPTANCE = 0.8
# Where skews are compressed the curvature still varies, and longer steps would diverge or miss a mode.
_CAUTIOUS_ACCEPTANCE = 0.9
# Shares of the warm-up after each of which the mass matrix is estimated again; the last only tunes the step size.
_WINDOWS = (0.12, 0.18, 0.45, 0.25)
_CELLS_A_PIECE = 500_000


@dataclass(frozen=True)
class Tuning:
    """What a later fit on similar data can start from."""

    positions: Floats  # (chains, size)
    factor: Floats  # (size, size): the inverse mass matrix is factor @ factor.T
    log_step: float
    compressed: bool


@cache
def compiled_sampler(kernel: Any, context: Any, *settings: Any) -> Callable[..., int]:
    """A sampler's kernel for a context and settings of these numba types.

    The density goes in by address, so it is not compiled again.
    """
    vector, matrix = numba.float64[::1], numba.float64[:, ::1]
    density = numba.types.FunctionType(numba.float64(vector, context, vector))
    generator = numba.typeof(np.random.default_rng())
    state = density, context, vector, numba.float32[:, ::1]
    return kernel.compile((*state, *settings, generator, numba.int64, matrix, matrix))


def triangular(factor: Floats) -> np.ndarray:
    """The same mass matrix's factor, in the form that the kernels take."""
    return np.ascontiguousarray(np.transpose(np.linalg.qr(factor.T, mode="r")), np.float32)


def _matrix_power(matrix: Floats, power: float) -> Floats:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * values**power) @ vectors.T


def refine_factor(factor: Floats, positions: Floats, gradients: Floats) -> Floats:
    """Update from draws and their gradients, (chains, draws, size), in one labelling.

    The geometric mean of the draws' covariance and the gradients' inverse covariance is exact for a normal target in
    every direction seen, so far fewer draws than coordinates will do. Unseen directions keep the present factor.
    """
    size = len(factor)
    moved = (positions - positions.mean(axis=1, keepdims=True)).reshape(-1, size)
    pushed = (gradients - gradients.mean(axis=1, keepdims=True)).reshape(-1, size)
    moved, pushed = np.linalg.solve(factor, moved.T), (pushed @ factor).T
    prior = (5 + 0.2 * size) * np.eye(size)
    root = _matrix_power(pushed @ pushed.T + prior, 0.5)
    middle = _matrix_power(root @ (moved @ moved.T + prior) @ root, 0.25)
    return factor @ np.linalg.solve(root, middle)


class NutsChains:
    default_warmup, first_draws = 150, 250

    def __init__(
        self, target: Target, chains: int, rng: np.random.Generator, crew: Crew, start: Tuning | None
    ) -> None:
        self._target, self._crew = target, crew
        self._rngs = rng.spawn(chains)
        self.divergences = self.gradients = 0
        if start is not None and start.compressed != target.shape.compressed:
            start = None
        if start is not None:
            self._current = np.array(
                [target.point(start.positions[chain % len(start.positions)]) for chain in range(chains)]
            )
        self._warm = start is not None and bool(np.isfinite(self._current[:, -1]).all())
        if start is not None and self._warm:
            self._factor, self._log_step = start.factor, start.log_step
            self.default_warmup = 10
        else:
            summits = find_summits(target, rng, crew)
            self._factor = laplace_factor(target, summits[0][: target.size], crew)
            self._current = scatter(target, summits, self._factor, chains, rng)
            self._log_step = float(np.log(0.6 * target.size**-0.25))

    @cached_property
    def _lower(self) -> np.ndarray:
        return triangular(self._factor)

    def _run(
        self, kernel: Any, count: int, states: Floats, settings: list[tuple[Any, ...]]
    ) -> tuple[Floats, Floats]:
        """Points and statistics of every chain, from its own row of `states` and its own `settings`."""
        target, lower = self._target, self._lower
        run = compiled_sampler(kernel, *map(numba.typeof, (target.sample, *settings[0])))
        points = np.empty((len(self._rngs), count, target.point_size))
        statistics = np.zeros((len(self._rngs), count, STATISTICS))
        budget = max(1, _CELLS_A_PIECE // (target.data.size + 2000) >> max(target.shape.q - 2, 0))

        def chain(index: int) -> Iterator[float]:
            own, done = (states[index], lower, *settings[index], self._rngs[index], budget), 0
            while done < count:
                made = run(log_posterior, target.sample, *own, points[index, done:], statistics[index, done:])
                done += made
                yield made / len(self._rngs)

        self._crew.run(map(chain, range(len(self._rngs))))
        self.gradients += int(statistics[..., LEAPFROGS].sum())
        return points, statistics

    def _advance(self, count: int, gain: float) -> tuple[Floats, Floats]:
        acceptance = _CAUTIOUS_ACCEPTANCE if self._target.shape.compressed else _TARGET_ACCEPTANCE
        tunings = [(np.array([self._log_step, acceptance, gain, 3.0]),) for _ in self._rngs]
        return self._run(nuts.run_nuts, count, self._current, tunings)

    def _retune(self, points: Floats) -> None:
        """Estimate the mass matrix from aligned draws, and move each chain into that labelling."""
        target = self._target
        parameters = target.parameters(points)
        orders = align_labels(parameters.omega, parameters.alpha)
        if target.shape.q > 1:
            # The present factor belongs to the labelling that the first chain is in.
            orders = orders[..., np.argsort(orders[0, -1])]
        positions = target.relabel(points, orders)
        self._factor = refine_factor(self._factor, positions, target.relabel(target.gradient(points), orders))
        vars(self).pop("_lower", None)
        self._current = np.array([target.point(theta) for theta in positions[:, -1]])

    def warm_up(self, count: int) -> None:
        windows = (1.0,) if self._warm else _WINDOWS
        ends = np.round(np.cumsum(windows) * count).astype(int)
        for index, length in enumerate(np.diff(ends, prepend=0)):
            if length == 0:
                continue
            last = index == len(windows) - 1
            points, statistics = self._advance(length, gain=0.4 if self._warm else 1.0 if last else 2.0)
            self._log_step = float(statistics[:, length // 3 :, LOG_STEP].mean())
            if not last and length >= 5:
                self._retune(points[:, length // 3 if index == 0 else 0 :])

    def _transitions(self, count: int) -> tuple[Floats, Floats]:
        return self._advance(count, gain=0.0)

    def draw(self, count: int) -> Floats:
        """The next points of every chain: (chains, count, point size)."""
        points, statistics = self._transitions(count)
        self.divergences += int(statistics[..., DIVERGED].sum())
        return points

    def tuning(self, points: Floats) -> Tuning:
        """The state for a later warm start, improved by all the draws."""
        if points.shape[1] >= 50:
            self._retune(points[:, -1000:])
        target = self._target
        return Tuning(self._current[:, : target.size], self._factor, self._log_step, target.shape.compressed)
