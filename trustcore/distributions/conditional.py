"""A posterior predictive distribution given that some scores are fixed and others bounded."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from scipy import special

from trustcore._types import Floats, Ints
from trustcore.distributions import checks
from trustcore.distributions.component import Component
from trustcore.distributions.quasi_random import DRAW
from trustcore.distributions.simulation import Simulator
from trustcore.errors import InputError

_SMALLEST_LOG_PROBABILITY = float(np.log(np.finfo(float).tiny))
# Rows are simulated this many at a time, so that the intermediate arrays stay in the processor's cache.
_BLOCK, _BLOCK_CELLS = 8192, 1 << 17


class _Source(Protocol):
    def sample(self, draws: Ints, rng: np.random.Generator, points: Floats | None) -> Floats: ...
    def shocks(self, draws: Ints, rng: np.random.Generator, points: Floats | None) -> Floats: ...
    def scores_at(self, shocks: Floats, columns: Ints) -> Floats: ...


class DeferredRows:
    """Rows under a mixture's only draw. Their random numbers are drawn at once, and their scores when asked for."""

    def __init__(
        self, source: _Source, count: int, dim: int, rng: np.random.Generator, points: Floats | None
    ) -> None:
        self._source, draws = source, np.zeros(count, np.int64)
        length = min(max(_BLOCK_CELLS // dim, 1), _BLOCK)
        blocks = [slice(first, first + length) for first in range(0, max(count, 1), length)]
        self._shocks = np.vstack(
            [source.shocks(draws[block], rng, None if points is None else points[block]) for block in blocks]
        )

    def scores(self, rows: Ints | slice, columns: Ints) -> Floats:
        """(rows, columns). A wide book's are read asset by asset, so they are laid out that way."""
        return self._source.scores_at(self._shocks[rows], columns).T


def sample_rows(
    sources: Sequence[_Source],
    starts: Ints,
    draws: Ints,
    dim: int,
    rng: np.random.Generator,
    points: Floats | None = None,
) -> Floats:
    """One row (rows, dim) under each of the draws, where source i holds draws starts[i] to starts[i + 1]."""
    if starts[-1] == 1:
        return DeferredRows(sources[0], len(draws), dim, rng, points).scores(slice(None), np.arange(dim))
    # Visiting draws in order keeps each one's tables in the cache; a narrow type makes the sort linear.
    order = np.argsort(draws.astype(np.min_scalar_type(starts[-1])), kind="stable")
    ordered = draws[order]
    edges = np.searchsorted(ordered, starts)
    out, places = np.empty((len(draws), dim)), np.empty_like(order)
    places[order] = np.arange(len(order))
    for index, source in enumerate(sources):
        for first in range(edges[index], edges[index + 1], _BLOCK):
            block = slice(first, min(first + _BLOCK, edges[index + 1]))
            own = None if points is None else points.take(order[block], axis=0)
            out[block] = source.sample(ordered[block] - starts[index], rng, own)
    return out.take(places, axis=0)


class _Condition(NamedTuple):
    fixed: Ints
    scores: Floats
    bounded: Ints
    # (2, bounded): the lower and the upper bounds.
    bounds: Floats

    @classmethod
    def checked(
        cls, fixed: Mapping[int, float], bounds: Mapping[int, tuple[float, float]], dim: int
    ) -> "_Condition":
        columns = (
            checks.columns([*fixed, *bounds], "the condition", dim)
            if fixed or bounds
            else np.empty(0, np.int64)
        )
        limits = checks.real_array(list(bounds.values()), "a bound", finite=False).reshape(len(bounds), 2).T
        for column, (low, high) in zip(bounds, limits.T, strict=True):
            if low >= high:
                raise InputError(
                    f"the condition is impossible: no value of column {column} lies within its bounds"
                )
        binding = np.isfinite(limits).any(axis=0)
        scores = checks.real_array(list(fixed.values()), "a fixed value")
        return cls(columns[: len(fixed)], scores, columns[len(fixed) :][binding], limits[:, binding])


class _Conditioned:
    """One model's draws under a condition."""

    def __init__(self, component: Component, condition: _Condition) -> None:
        self._component, self._condition = component, condition
        self._free = np.setdiff1d(component.all_columns, condition.fixed)
        model, draws = component.model, component.all_draws
        self.log_density, self.log_probability = np.zeros(model.size), np.zeros(model.size)
        if len(condition.fixed):
            self.log_density = component.logpdf(condition.scores[None], condition.fixed)[:, 0]
            values = component.values(condition.scores[None], condition.fixed, draws)[0][:, 0]
            with np.errstate(over="ignore", invalid="ignore"):
                model = model.conditional(condition.fixed, values)
            if not (np.isfinite(model.scatter).all() and np.isfinite(self.log_density).all()):
                raise InputError("the condition fixes a value too far in a tail to evaluate")
        if len(condition.bounded):
            finite = np.isfinite(condition.bounds)
            limits = component.values(np.where(finite, condition.bounds, 0.0), condition.bounded, draws)[0]
            limits = np.where(finite, limits, condition.bounds)
            places = np.searchsorted(self._free, condition.bounded)
            self._simulator = Simulator(model, places, limits[:, 0], limits[:, 1])
            self.log_probability = self._simulator.log_probability()
        elif len(self._free):
            self._simulator = Simulator(model)

    def sample(self, draws: Ints, rng: np.random.Generator, points: Floats | None) -> Floats:
        condition = self._condition
        out = np.empty((len(draws), len(self._component.all_columns)))
        out[:, condition.fixed] = condition.scores
        if len(self._free):
            values = self._simulator.sample(draws, rng, points)
            out[:, self._free] = self._component.scores(values, self._free, draws)
            # Only rounding, and the tables' error on the way there and back, can cross a bound.
            out[:, condition.bounded] = np.clip(out[:, condition.bounded], *condition.bounds)
        return out

    def shocks(self, draws: Ints, rng: np.random.Generator, points: Floats | None) -> Floats:
        return self._simulator.shocks(draws, rng, points) if len(self._free) else np.empty((len(draws), 0))

    def scores_at(self, shocks: Floats, columns: Ints) -> Floats:
        condition, out = self._condition, np.empty((len(columns), len(shocks)))
        if (free := np.isin(columns, self._free)).any():
            values = self._simulator.columns_at(shocks, np.searchsorted(self._free, columns[free]))
            out[free] = self._component.score_columns(values, columns[free])
        for column, score in zip(condition.fixed, condition.scores, strict=True):
            out[columns == column] = score
        for column, bounds in zip(condition.bounded, condition.bounds.T, strict=True):
            out[columns == column] = np.clip(out[columns == column], *bounds)
        return out


class Conditional:
    """`log_likelihood` (draws,) is each draw's log density of the fixed scores plus its log probability of the
    bounds given them. `weights` are the posterior's, updated by that likelihood."""

    def __init__(
        self,
        components: Sequence[Component],
        starts: Ints,
        weights: Floats,
        fixed: Mapping[int, float],
        bounds: Mapping[int, tuple[float, float]],
    ) -> None:
        self._starts, self._dim = starts, components[0].parameters.dim
        condition = _Condition.checked(fixed, bounds, self._dim)
        self._sources: Sequence[_Source] = components
        self.log_likelihood, self.weights = np.zeros(len(weights)), weights
        if len(condition.fixed) or len(condition.bounded):
            self._sources = parts = [_Conditioned(component, condition) for component in components]
            log_density = np.concatenate([part.log_density for part in parts])
            self.log_likelihood = log_density + np.concatenate([part.log_probability for part in parts])
            log_total = special.logsumexp(self.log_likelihood, b=weights)
            if not log_total - special.logsumexp(log_density, b=weights) > _SMALLEST_LOG_PROBABILITY:
                raise InputError("the condition is numerically impossible: its probability is below 1e-308")
            with np.errstate(divide="ignore"):
                self.weights = special.softmax(np.log(weights) + self.log_likelihood)
        self.effective_draws = float(1 / (self.weights**2).sum())

    def sample(self, size: int, rng: np.random.Generator) -> tuple[Floats, Ints]:
        """Independent, equally weighted scores (size, dim), and the draw (size,) behind each row."""
        (count,) = checks.sample_shape(size)
        draws = np.arange(len(self.weights)).repeat(rng.multinomial(count, self.weights))
        rng.shuffle(draws)
        return sample_rows(self._sources, self._starts, draws, self._dim, rng), draws

    def sample_at(self, points: Floats, rng: np.random.Generator) -> tuple[Floats, Ints]:
        """As `sample`, with a row for each of these `sobol_points`."""
        if np.ptp(self.weights):
            edges = self.weights.cumsum()
            draws = np.searchsorted(edges / edges[-1], points[:, DRAW])
        else:
            draws = (points[:, DRAW] * len(self.weights)).astype(np.int64)
        return sample_rows(self._sources, self._starts, draws, self._dim, rng, points), draws

    def deferred_at(self, points: Floats, rng: np.random.Generator) -> DeferredRows:
        """The rows of `sample_at`, for a mixture of one draw."""
        return DeferredRows(self._sources[0], len(points), self._dim, rng, points)
