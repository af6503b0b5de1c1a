"""The posterior predictive distribution of the rows after an origin, and every answer drawn from it."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from trustcore._checks import probability
from trustcore._types import Floats, Times
from trustcore.data.codes import Code, lasting, said_once
from trustcore.data.notices import counted
from trustcore.data.panel import Panel, time_text
from trustcore.distributions import Mixture
from trustcore.errors import InputError
from trustcore.forecast.pair_choice import chosen_columns
from trustcore.margins import Predictive
from trustcore.margins.base import logistic_logpdf
from trustcore.margins.riskless import Riskless
from trustcore.margins.stepping import anniversary_factor
from trustcore.risk.question import RiskQuestion
from trustcore.scenarios.given import Given, read_given
from trustcore.scenarios.simulation import Scenarios, Simulation
from trustcore.scenarios.state import State

DEFAULT_PROBABILITIES = (0.001, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.975, 0.99, 0.999)
DEFAULT_LEVELS = (0.95, 0.99)
_MOST_PROBABILITIES = 1000
_NOTABLE_FACTOR, _MOST_NAMED = 1.3, 5
# From 0.05% to 99.95%, and closest where the density is highest.
_CURVE_PROBABILITIES = expit(np.linspace(-7.6, 7.6, 161))


class Forecaster:
    """Immutable, so threads may share one. Values are in the stream's unit, and prices are log returns."""

    def __init__(
        self,
        state: State,
        converged: bool,
        fit_warnings: Sequence[str],
        target_time: np.datetime64 | None = None,
    ) -> None:
        self.converged = converged
        self.target_time = state.calendar.following(1)[0] if target_time is None else target_time
        self._stepped, self._state = state, state.outlook(self.target_time)
        self._fit_warnings, self._panel = fit_warnings, self._state.origin
        self.assets, self.origin_time = state.origin.assets, state.origin.times[0]
        self.warnings = said_once((*fit_warnings, *state.warnings))
        self._curves: dict[int, dict[str, list[float]]] = {}
        self._header = {
            "origin_time": time_text(self.origin_time),
            "target_time": time_text(self.target_time),
            "interval": state.origin.interval,
            "rows_since_fit": state.rows_since_fit,
            "converged": converged,
            "unit": state.origin.unit,
            "quantities": state.origin.quantities,
        }

    @property
    def origin(self) -> Panel:
        """The one row that forecasts start from. An asset that the row lacks has its last value."""
        return self._state.origin

    @property
    def last_row(self) -> Panel:
        """The origin's row as it came."""
        return self._stepped.origin

    @property
    def mixture(self) -> Mixture:
        """The joint distribution of the next row's scores."""
        return self._state.dependence.mixture

    @cached_property
    def predictives(self) -> tuple[Predictive, ...]:
        return tuple(margin.predict(self.target_time) for margin in self._state.margins)

    def advance(self, newer: Panel) -> Self:
        """Step through all the rows after `origin_time`, including incomplete ones that were seen before."""
        return self._moved_to(self._stepped.advance(newer))

    def _moved_to(self, state: State) -> Self:
        return type(self)(state, self.converged, lasting(self._fit_warnings))

    def coarsened(self, draws: int) -> Self:
        """With about this many draws of a dynamic model, which makes each step quicker."""
        state = replace(self._stepped, dependence=self._stepped.dependence.thinned(draws))
        return type(self)(state, self.converged, self._fit_warnings)

    def _answer(self, content: dict[str, Any], warnings: Sequence[str] = ()) -> dict[str, Any]:
        return {**self._header, **content, "warnings": [*self.warnings, *warnings]}

    def _anniversaries(self, assets: Iterable[str]) -> list[str]:
        """A rise in risk that the market did not cause needs a reason."""
        margins = dict(zip(self.assets, self._state.margins, strict=True))
        factors = {asset: anniversary_factor(margins[asset], self.target_time) for asset in assets}
        due = sorted(
            (asset for asset in factors if factors[asset] >= _NOTABLE_FACTOR), key=lambda at: -factors[at]
        )
        named = ", ".join(f"{asset!r} ({factors[asset]:.1f} times)" for asset in due[:_MOST_NAMED])
        rest = f" and {len(due) - _MOST_NAMED} more" if len(due) > _MOST_NAMED else ""
        warning = Code.ANNIVERSARY(
            f"The next row's volatility is raised for {named}{rest}, after jumps on this day of earlier quarters. "
            "Shares jump so on their results. The date is inferred from prices, and may be wrong."
        )
        return [warning] if due else []

    def _log_density(self, values: Floats, columns: Sequence[int]) -> Floats:
        """Of rows (n, columns). Minus infinity outside the support, or too far out to represent."""
        scores, jacobians = np.empty((2, *values.shape))
        copula = self.mixture.is_copula
        with np.errstate(all="ignore"):
            for position, column in enumerate(columns):
                predictive = self.predictives[column]
                cells = values[0, position].item() if len(values) == 1 else values[:, position]
                scores[:, position] = predictive.score(cells)
                jacobians[:, position] = (
                    predictive.logpdf(cells) if copula else predictive.log_jacobian(cells)
                )
            if copula:
                jacobians -= logistic_logpdf(scores)
            total = jacobians.sum(axis=1)
            if not np.isfinite(scores).all():
                outside = ~np.isfinite(scores).all(axis=1)
                scores[outside], total[outside] = 0.0, -np.inf
            if cash := [
                at for at, column in enumerate(columns) if isinstance(self.predictives[column], Riskless)
            ]:
                # Its one value says nothing of the others.
                total += len(cash) * logistic_logpdf(np.zeros(1))
                scores, columns = np.delete(scores, cash, axis=1), np.delete(columns, cash).tolist()
            return total + self.mixture.logpdf(scores, columns) if columns else total

    def density(self, values: ArrayLike, assets: Sequence[str] | None = None) -> dict[str, Any]:
        """The log density of each row of `values`: joint, or the marginal of `assets` in their order."""
        columns, assets = chosen_columns(self._panel, assets).tolist(), assets or self.assets
        try:
            rows = np.array(values, dtype=float)
        except (TypeError, ValueError):
            rows = np.empty(0)
        if rows.ndim != 2 or rows.shape[1] != len(columns) or not len(rows):
            raise InputError(
                f"values must be one or more rows of {counted(len(columns), 'number')}, for {', '.join(assets)}."
            )
        if not np.isfinite(rows).all():
            row, position = np.argwhere(~np.isfinite(rows))[0]
            raise InputError(
                f"values[{row}] has a missing, NaN or infinite value for {assets[position]!r}. For the "
                "density of some assets alone, name them in assets."
            )
        found = [
            value if math.isfinite(value) else None for value in self._log_density(rows, columns).tolist()
        ]
        warnings = []
        if impossible := found.count(None):
            warnings.append(
                Code.ZERO_DENSITY(
                    f"log_density is null for {counted(impossible, 'row')} with zero density: outside the "
                    "values that the model allows, or too far out to represent."
                )
            )
        return self._answer({"assets": list(assets), "log_density": found}, warnings)

    def _quantiles(self, column: int, probabilities: Floats) -> Floats:
        return self.predictives[column].value(self.mixture.marginal_ppf(column, probabilities))

    def _curve(self, column: int) -> dict[str, list[float]]:
        if column not in self._curves:
            values = self._quantiles(column, _CURVE_PROBABILITIES)
            density = np.exp(self._log_density(values[:, None], [column]))
            self._curves[column] = {"values": values.tolist(), "density": density.tolist()}
        return self._curves[column]

    def forecast(
        self, probabilities: Sequence[float] = DEFAULT_PROBABILITIES, assets: Sequence[str] | None = None
    ) -> dict[str, Any]:
        """Each asset's quantiles and density curve for the next row."""
        if not 1 <= len(probabilities) <= _MOST_PROBABILITIES:
            raise InputError(f"probabilities must hold from 1 to {_MOST_PROBABILITIES} values.")
        wanted = [probability("probabilities", value) for value in probabilities]
        forecasts, quantities = [], self._panel.quantities
        for column in chosen_columns(self._panel, assets).tolist():
            asset = self.assets[column]
            with np.errstate(over="ignore"):
                quantiles = self._quantiles(column, np.array(wanted))
            if not np.isfinite(quantiles).all():
                raise InputError(f"probabilities reach so far out that {asset!r} has no finite quantile.")
            forecasts.append(
                {
                    "asset": asset,
                    "quantity": quantities[asset],
                    "margin": self._state.margins[column].name,
                    "quantiles": [
                        {"probability": chance, "value": value}
                        for chance, value in zip(wanted, quantiles.tolist(), strict=True)
                    ],
                    "density": self._curve(column),
                }
            )
        shown = list(assets or self.assets)
        return self._answer({"assets": shown, "forecasts": forecasts}, self._anniversaries(shown))

    def _simulation(
        self, given: Given | None, size: int, seed: int | None, horizon: int, mean: str = "estimated"
    ) -> Simulation:
        condition = read_given(given or {}, self._panel, self.mixture, self.predictives)
        return Simulation(self._state, condition, size, seed, horizon, mean)

    def _simulated_answer(
        self, simulation: Simulation, content: dict[str, Any], warnings: Sequence[str] = ()
    ) -> dict[str, Any]:
        content |= simulation.describe() | {"target_time": time_text(simulation.target_times[-1])}
        return self._answer(content, [*simulation.warnings, *warnings])

    def scenarios(
        self,
        size: int = 1000,
        seed: int | None = None,
        horizon: int = 1,
        given: Given | None = None,
        mean: str = "estimated",
    ) -> Scenarios:
        """Paths of `horizon` rows. `given` binds the first of them."""
        simulation = self._simulation(given, size, seed, horizon, mean)
        content = {"assets": list(self.assets), "target_times": list(map(time_text, simulation.target_times))}
        return Scenarios(self._simulated_answer(simulation, content), simulation)

    def aimed_at(self, time: np.datetime64) -> Self:
        """For a backtest, which knows the `time` at which the next row came."""
        if time == self.target_time:
            return self
        return type(self)(self._stepped, self.converged, self._fit_warnings, time)

    def paths_at(self, times: Times, size: int, seed: int) -> Iterator[Floats]:
        """The chunks of `scenarios`, for a backtest, which knows the `times` at which the next rows came."""
        simulation = self._simulation(None, size, seed, len(times))
        simulation.target_times = times
        return Scenarios({}, simulation).chunks()

    def risk(
        self,
        weights: Mapping[str, float] | None = None,
        levels: Sequence[float] = DEFAULT_LEVELS,
        seed: int | None = None,
        horizon: int = 1,
        given: Given | None = None,
        size: int = 100_000,
        covar: Mapping[str, float] | None = None,
        quantities: Mapping[str, float] | None = None,
        **more: Any,
    ) -> dict[str, Any]:
        """VaR and ES of the loss over `horizon` rows. `RiskQuestion` describes these arguments, and `more`."""
        question = RiskQuestion(weights, levels, seed, horizon, given, size, covar, quantities, **more)
        simulation, content, warnings = question.answer(self._simulation, self._panel)
        books = [content, *content.get("portfolios", {}).values()]
        held = {asset: None for book in books for asset, weight in book["weights"].items() if weight}
        return self._simulated_answer(simulation, content, [*warnings, *self._anniversaries(held)])
