"""Each step's VaR and ES for a backtest's portfolios, from a model and from the rules it is compared with."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import logit

from trustcore._types import Floats, Times
from trustcore.backtest.historical import Gjr, historical_losses
from trustcore.data.archive import Arrays, into_folder
from trustcore.data.panel import UNIT_SIZES, Panel
from trustcore.forecast.forecaster import Forecaster
from trustcore.risk.portfolio import Portfolio, unit_loss
from trustcore.risk.tail import sorted_tail_risk

HISTORY, ROOT_RULE = "history", "root"  # folders of arrays
_TAIL_DRAWS = 8


class Scorecard:
    """One method's forecasts of one portfolio's `losses` (steps,), taken a step at a time."""

    def __init__(self, losses: Floats, levels: Sequence[float], capped: bool, seed: int) -> None:
        self._losses, self._levels, self._capped, self._rng = (
            losses,
            levels,
            capped,
            np.random.default_rng(seed),
        )
        self._var, self._es = np.empty((2, len(levels), len(losses)))
        self._tails, self._pits = np.empty((len(levels), len(losses), _TAIL_DRAWS)), np.empty(len(losses))

    def record(self, step: int, simulated: Floats) -> None:
        rising = np.sort(simulated)
        self._pits[step] = (rising.searchsorted(self._losses[step]) + 0.5) / (len(rising) + 1)
        for position, level in enumerate(self._levels):
            tail = sorted_tail_risk(rising[::-1], level, self._capped)
            self._var[position, step], self._es[position, step] = tail.var, tail.es
            beyond = rising[-1 - self._rng.integers(max(int(tail.count), 1), size=_TAIL_DRAWS)]
            self._tails[position, step] = np.minimum(beyond, tail.cap)

    def arrays(self) -> Arrays:
        """The loss and the logit of its PIT (steps,), VaR and ES (levels, steps), and a few forecast losses beyond
        each VaR (levels, steps, draws).
        """
        figures = {"var": self._var, "es": self._es, "tails": self._tails}
        return {"losses": self._losses, "loss_pits": logit(self._pits), **figures}


def portfolio_losses(portfolios: Sequence[Portfolio], chunks: Iterable[Floats]) -> Floats:
    """The losses (portfolios, paths) on chunks of values (paths, steps, d)."""
    held, origin = sorted({column for each in portfolios for column in each.weights}), portfolios[0].origin
    weights = np.array([portfolio.vector[held] for portfolio in portfolios])
    return np.hstack([weights @ [unit_loss(chunk[:, :, at], origin, at) for at in held] for chunk in chunks])


@dataclass(frozen=True, eq=False)
class Trial:
    """What every method in a window is asked. `times` and `values` (rows, d) run on to the end of the last horizon."""

    portfolios: Sequence[Portfolio]
    levels: Sequence[float]
    horizon: int
    times: Times
    values: Floats
    seed: int
    every: int = 1  # a step starts at one row in this many

    @property
    def starts(self) -> Sequence[int]:
        return range(0, len(self.times) - self.horizon + 1, self.every)

    def _tested(self, start: int, paths: Floats) -> Floats:
        """Values (paths, steps, d) from this row on, with zero in the cells that no outcome will show."""
        return paths

    def _outcomes(self) -> Floats:
        """(starts, horizon, d)"""
        return sliding_window_view(self.values, self.horizon, 0)[:: self.every].mT

    def _counted(self, portfolio: Portfolio, rows: Floats) -> np.ndarray:
        """Which of the rows (n, d) are part of the portfolio's history."""
        return np.ones(len(rows), dtype=bool)

    def _scorecards(self) -> list[Scorecard]:
        losses = np.empty((len(self.portfolios), 0))
        if self.starts:
            losses = portfolio_losses(self.portfolios, [self._outcomes()])
        pairs = zip(losses, self.portfolios, strict=True)
        return [Scorecard(own, self.levels, portfolio.has_shorts, self.seed) for own, portfolio in pairs]

    @staticmethod
    def _forecasters(forecaster: Forecaster, panel: Panel, times: Times) -> Iterator[Forecaster]:
        """The live forecaster before each of the `times`, which has seen no row from then on."""
        for time in times:
            start = np.searchsorted(panel.times, forecaster.origin_time, "right")
            if start < (stop := np.searchsorted(panel.times, time)):
                forecaster = forecaster.advance(panel.take(slice(start, stop)))
            yield forecaster.aimed_at(time)

    def of_model(
        self,
        forecaster: Forecaster,
        panel: Panel,
        size: int,
        progress: Callable[[float], None] = lambda fraction: None,
    ) -> list[Arrays]:
        """Each portfolio's scorecard, and over several rows that of one row's figures times the horizon's root."""
        cards, rules = self._scorecards(), self._scorecards() if self.horizon > 1 else []
        seeds = np.random.default_rng(self.seed).integers(2**31, size=len(self.starts)).tolist()
        for step, current in enumerate(self._forecasters(forecaster, panel, self.times[list(self.starts)])):
            progress(step / len(self.starts))
            start, losses, scaled = self.starts[step], [], []
            for chunk in current.paths_at(self.times[start:][: self.horizon], size, seeds[step]):
                losses.append(portfolio_losses(self.portfolios, [self._tested(start, chunk)]))
                if rules:
                    one_row = portfolio_losses(self.portfolios, [self._tested(start, chunk[:, :1])])
                    scaled.append(math.sqrt(self.horizon) * one_row)
            for card, simulated in zip(cards, np.hstack(losses), strict=True):
                card.record(step, simulated)
            for card, simulated in zip(rules, np.hstack(scaled) if rules else (), strict=True):
                card.record(step, simulated)
        found = [card.arrays() for card in cards]
        for arrays, rule in zip(found, rules, strict=False):
            arrays |= into_folder(ROOT_RULE, rule.arrays())
        return found

    def of_history(self, window: Floats, progress: Callable[[], None] = lambda: None) -> list[Arrays]:
        """Each portfolio's scorecard under filtered historical simulation, fitted to `window` (rows, d)."""
        found, rows = [], np.vstack((window, self.values))
        past = portfolio_losses(self.portfolios, [np.nan_to_num(rows)[:, None]])
        starts = len(window) + np.array(self.starts, dtype=int)
        for portfolio, losses, card in zip(self.portfolios, past, self._scorecards(), strict=True):
            exposure = np.abs(portfolio.vector).sum() * UNIT_SIZES[portfolio.origin.unit]
            counted = self._counted(portfolio, rows)
            returns, before = -losses[counted] / exposure, np.append(0, counted.cumsum())
            fitted, horizons = int(before[len(window)]), before[starts + self.horizon] - before[starts]
            model = Gjr.fit(returns[:fitted])
            for horizon in np.unique(horizons).tolist():
                steps = np.flatnonzero(horizons == horizon)
                own = (before[starts[steps]] - fitted).tolist()
                simulated = historical_losses(model, returns, fitted, own, horizon, self.seed)
                for step, paths in zip(steps.tolist(), simulated, strict=True):
                    progress()
                    card.record(step, exposure * paths)
            found.append(card.arrays() | {"converged": np.array([model.converged])})
        return found
