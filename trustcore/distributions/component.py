"""One model's posterior draws, working on scores: logit(u) for a copula, and the values themselves otherwise."""

from functools import cached_property

import numpy as np

from trustcore._types import Floats, Ints
from trustcore.distributions.density import LogDensity
from trustcore.distributions.draws import HiddenDraws, ParameterDraws
from trustcore.distributions.probability import SERVING
from trustcore.distributions.simulation import Simulator
from trustcore.distributions.tables import MarginTables

_KEPT_DENSITIES = 32
# Densities are evaluated for about this many draws times rows at once, which stays in the cache.
_BLOCK = 16_384


class Component:
    """What is costly is built on first use and kept. Threads may share one: a race only repeats the work."""

    def __init__(self, parameters: ParameterDraws | HiddenDraws) -> None:
        self.parameters = parameters
        self.is_copula = parameters.loc is None
        self.all_draws, self.all_columns = np.arange(parameters.size), np.arange(parameters.dim)
        self.standard = parameters.standardised()
        self.model = self.standard if self.is_copula else parameters.distributions()
        self._densities: dict[tuple[int, ...], LogDensity] = {}

    @cached_property
    def tables(self) -> MarginTables:
        return MarginTables(self.standard)

    @cached_property
    def simulator(self) -> Simulator:
        return Simulator(self.model)

    def location_and_scale(self, column: Ints) -> tuple[Floats, Floats]:
        """Of one column, both (draws, 1)."""
        return self.model.location[:, column], np.sqrt(self.model.scatter[:, column, column])

    def values(self, scores: Floats, columns: Ints, draws: Ints) -> tuple[Floats, Floats | float]:
        """Scores (rows, k) as the model's values (draws, rows, k), and that map's log Jacobian (draws, rows)."""
        if not self.is_copula:
            return scores[None].repeat(len(draws), axis=0), 0.0
        values, log_slopes = self.tables.quantiles(scores, draws, columns)
        return values, np.einsum("ijk->ij", log_slopes)

    def scores(self, values: Floats, columns: Ints, draws: Ints) -> Floats:
        """The model's values (rows, k) as scores, each row under its own draw."""
        return self.tables.scores(values, draws, columns) if self.is_copula else values

    def logpdf(self, scores: Floats, columns: Ints, draws: Ints | None = None) -> Floats:
        """The log density (draws, rows) of the columns' scores (rows, k), under the draws named or else all."""
        density, chosen = self._density(columns), self.all_draws if draws is None else draws
        out, length = np.empty((len(chosen), len(scores))), max(1, _BLOCK // max(1, len(scores)))
        for first in range(0, len(chosen), length):
            block = slice(first, first + length)
            values, log_jacobian = self.values(scores, columns, chosen[block])
            out[block] = density(values, block if draws is None else chosen[block]) + log_jacobian
        return out

    def sample(self, draws: Ints, rng: np.random.Generator, points: Floats | None = None) -> Floats:
        """One row of scores under each of the draws."""
        return self.scores(self.simulator.sample(draws, rng, points), self.all_columns, draws)

    def shocks(self, draws: Ints, rng: np.random.Generator, points: Floats | None) -> Floats:
        return self.simulator.shocks(draws, rng, points)

    def scores_at(self, shocks: Floats, columns: Ints) -> Floats:
        """The scores (k, rows) of the rows with these `shocks`, under the first draw."""
        return self.score_columns(self.simulator.columns_at(shocks, columns), columns)

    def score_columns(self, values: Floats, columns: Ints) -> Floats:
        """As `scores`, for values (k, rows) under the first draw, which it writes over."""
        if self.is_copula:
            self.tables.score_columns(values, columns)
        return values

    def _density(self, columns: Ints) -> LogDensity:
        key = tuple(columns.tolist())
        density = self._densities.get(key)
        if density is None:
            if len(self._densities) >= _KEPT_DENSITIES:
                self._densities = {}
            density = self._densities[key] = LogDensity(self.model.marginal(columns), SERVING)
        return density
