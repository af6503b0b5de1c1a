"""One model's posterior draws, working on scores: logit(u) for a copula, and the values themselves otherwise."""

from functools import cached_property

import numpy as np

from trustcore._types import Floats, Ints
from trustcore.distributions.draws import ParameterDraws
from trustcore.distributions.hidden import HiddenTruncation
from trustcore.distributions.probability import SERVING
from trustcore.distributions.simulation import Simulator
from trustcore.distributions.tables import MarginTables

_KEPT_MARGINALS = 32


class Component:
    """What is costly is built on first use and kept. Threads may share one: a race only repeats the work."""

    def __init__(self, parameters: ParameterDraws) -> None:
        self.parameters = parameters
        self.is_copula = parameters.loc is None
        self.all_draws, self.all_columns = np.arange(parameters.size), np.arange(parameters.dim)
        self.standard = parameters.standardised()
        self.model = self.standard if self.is_copula else parameters.distributions()
        self._marginals: dict[bytes, HiddenTruncation] = {}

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

    def logpdf(self, scores: Floats, columns: Ints | None, draws: Ints | None = None) -> Floats:
        """The log density (draws, rows) of scores (rows, k); None means all columns, or all draws."""
        model = self.model if columns is None else self._marginal(columns)
        values, log_jacobian = self.values(
            scores,
            self.all_columns if columns is None else columns,
            self.all_draws if draws is None else draws,
        )
        return model.logpdf(values, draws, SERVING) + log_jacobian

    def sample(self, draws: Ints, rng: np.random.Generator) -> Floats:
        """One row of scores under each of the draws."""
        return self.scores(self.simulator.sample(draws, rng), self.all_columns, draws)

    def _marginal(self, columns: Ints) -> HiddenTruncation:
        model = self._marginals.get(columns.tobytes())
        if model is None:
            if len(self._marginals) >= _KEPT_MARGINALS:
                self._marginals = {}
            model = self._marginals[columns.tobytes()] = self.model.marginal(columns)
        return model
