"""Simulated paths, a chunk at a time. Scenarios and risk both read them, so the two always agree."""

import secrets
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from trustcore._checks import check_choice, check_count
from trustcore._interruption import checkpoint
from trustcore._types import Floats, Ints, Times
from trustcore.data.codes import Code
from trustcore.distributions.conditional import DeferredRows
from trustcore.distributions.quasi_random import sobol_points
from trustcore.dynamics.copula import Moving
from trustcore.dynamics.horizon import Horizon
from trustcore.margins import Predictive
from trustcore.margins.stepping import margin_paths, one_row, variant_paths
from trustcore.scenarios.drift import mean_path, next_mean
from trustcore.scenarios.given import Condition
from trustcore.scenarios.state import State

_CHUNK_CELLS = 1 << 17
# Drawn at once, since each step's paths are split among several copulas.
_MOVING_CHUNKS = 8
_FEWEST_CHUNK_PATHS = 256
# A chunk is valued asset by asset, so beyond this many assets it keeps its length.
_WIDE = 32
_LARGEST_VALUE = 1e300
_FEW_DRAWS = 20


@dataclass(frozen=True, eq=False)
class Chunk:
    """Some paths. One step from an approximate fit, only the cells that are asked for are worked out."""

    size: int
    dim: int
    _paths: Floats | DeferredRows

    def scores(self, paths: Ints | slice = slice(None), columns: Ints | None = None) -> Floats:
        """(paths, horizon, d), in which any but the rising `columns` may be left at zero."""
        if not isinstance(self._paths, DeferredRows):
            return self._paths[paths]
        found = self._paths.scores(paths, np.arange(self.dim) if columns is None else columns)
        if found.shape[1] < self.dim:
            some, found = found, np.zeros((len(found), self.dim), order="F")
            found[:, columns] = some
        return found[:, None]


class Simulation:
    """The condition binds the first step. Each path keeps its posterior draw, and its shocks move its own
    volatility and dependence."""

    def __init__(
        self,
        state: State,
        condition: Condition,
        size: int,
        seed: int | None,
        horizon: int,
        mean: str = "estimated",
    ) -> None:
        check_choice("mean", mean, ("estimated", "zero"))
        self.seed = secrets.randbits(31) if seed is None else seed
        check_count("size", size, 1)
        check_count("seed", self.seed, 0)
        check_count("horizon", horizon, 1)
        self.mixture, self.later = state.dependence.mixture, Horizon(state.dependence)
        self.dependence = state.dependence
        self.condition, self.size, self.horizon = condition, size, horizon
        self.conditional = self.mixture.condition(condition.fixed, condition.bounds)
        self.target_times = state.calendar.following(horizon)
        self.mean, self.window_rows = mean, state.window_rows
        self._state, self._assets = state, state.origin.assets
        # The chunk last asked about, and the paths found for it, since shared margins give all of theirs at once.
        self._chunk: tuple[Floats | None, dict[int, Floats]] = None, {}

    def chunks(self) -> Iterator[Chunk]:
        """`size` paths in all."""
        rng, dim = np.random.default_rng(self.seed), self.mixture.dim
        paths = max(_CHUNK_CELLS // (self.horizon * min(dim, _WIDE)), _FEWEST_CHUNK_PATHS)
        moves = self.horizon > 1 and isinstance(self._state.dependence, Moving)
        batch = paths * _MOVING_CHUNKS if moves else paths
        for points in sobol_points(dim, self.size, batch, rng):
            checkpoint()
            if self.horizon == self.mixture.size == 1:
                yield Chunk(len(points), dim, self.conditional.deferred_at(points, rng))
                continue
            first, draws = self.conditional.sample_at(points, rng)
            scores = (
                first[:, None] if self.horizon == 1 else self.later.extend(first, draws, self.horizon, rng)
            )
            for part in np.split(scores, range(paths, len(scores), paths)):
                yield Chunk(len(part), dim, part)

    @cached_property
    def _predictives(self) -> list[Predictive]:
        return [margin.predict(self.target_times[0]) for margin in self._state.margins]

    @cached_property
    def means(self) -> Floats:
        """Each row's estimated mean (horizon, d), before any condition, and without what a lagging asset owes."""
        paths = [
            mean_path(
                margin, next_mean(margin.predict(self.target_times[0]), self.mixture, column), self.horizon
            )
            for column, margin in enumerate(map(one_row, self._state.margins))
        ]
        return np.column_stack(paths)

    def values(self, scores: Floats, column: int) -> Floats:
        """One asset's paths (paths, horizon) in the stream's unit, from a chunk of `scores`."""
        with np.errstate(over="ignore"):
            if self.horizon == 1:
                values = self._predictives[column].value(np.ascontiguousarray(scores[:, :, column]))
            else:
                found = self._chunk[1] if self._chunk[0] is scores else {}
                if column not in found:
                    found = found | margin_paths(self._state.margins, scores, self.target_times, column)
                self._chunk, values = (scores, found), found[column]
        if self.mean == "zero" and (kind := self._state.origin.kinds[column]) != "uniforms":
            start = self._state.origin.values[0, column] if kind == "levels" else 0.0
            values = values + (start - self.means[:, column])
        np.clip(values, -_LARGEST_VALUE, _LARGEST_VALUE, out=values)
        if given := self.condition.values.get(self._assets[column]):
            # The trip to a score and back rounds, and a condition must hold to the last digit.
            low, high = given.get("above", -np.inf), given.get("below", np.inf)
            values[:, 0] = given["value"] if "value" in given else np.clip(values[:, 0], low, high)
        return values

    def variant_values(self, scores: Floats, columns: Sequence[int]) -> dict[int, Floats]:
        """As `values`, under other estimates of those margins that have them: (variants, paths, horizon)."""
        found = variant_paths(self._state.margins, scores, self.target_times, columns, self.mean == "zero")
        for column, values in found.items():
            if column in self.condition.fixed:
                values[:, :, 0] = self.condition.values[self._assets[column]]["value"]
        return found

    def describe(self) -> dict[str, Any]:
        return {
            "size": self.size,
            "seed": self.seed,
            "horizon": self.horizon,
            "mean": self.mean,
            "given": self.condition.values,
            "effective_draws": float(self.conditional.effective_draws),
        }

    @property
    def warnings(self) -> list[str]:
        warnings, effective = list(self.condition.warnings), self.conditional.effective_draws
        if self.condition.values and effective < min(_FEW_DRAWS, self.mixture.size / 2):
            warnings.append(
                Code.FEW_EFFECTIVE_DRAWS(
                    f"The condition is so unlikely under most posterior draws that only {effective:.1f} of "
                    f"{self.mixture.size} count in effect. The answer and its uncertainty rest on those few."
                )
            )
        return warnings


@dataclass(frozen=True)
class Scenarios:
    metadata: dict[str, Any]
    _simulation: Simulation

    @property
    def target_times(self) -> Times:
        return self._simulation.target_times

    def chunks(self) -> Iterator[Floats]:
        """Equally likely paths (paths, horizon, d). Every call gives the same ones."""
        for scores in map(Chunk.scores, self._simulation.chunks()):
            values = np.empty(scores.shape)
            for column in range(scores.shape[2]):
                values[:, :, column] = self._simulation.values(scores, column)
            yield values
