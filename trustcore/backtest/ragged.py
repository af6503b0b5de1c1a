"""Backtests of books with holes or cash. Each step tests the live forecaster on the assets that its row has."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from trustcore._interruption import checkpoint
from trustcore._types import Floats, Ints
from trustcore.backtest.scoring import checked_scores
from trustcore.backtest.spec import BacktestSpec, Step
from trustcore.backtest.tails import Trial
from trustcore.data.archive import Arrays
from trustcore.data.codes import Code
from trustcore.data.marks import Marks
from trustcore.data.notices import by_asset, counted
from trustcore.data.panel import Panel
from trustcore.forecast.forecaster import Forecaster
from trustcore.forecast.membership import only
from trustcore.forecast.spec import ModelSpec
from trustcore.forecast.window import Window
from trustcore.margins.base import logistic_logpdf
from trustcore.margins.catalogue import FEWEST_ROWS
from trustcore.margins.riskless import RISKLESS
from trustcore.margins.stepping import rows_for
from trustcore.risk.portfolio import Portfolio

_RETURNS = ("log_returns", "simple_returns")


def candidate_rows(panel: Panel) -> Ints:
    """Those that have any asset, but for a first one that is only the base of changes."""
    rows = np.flatnonzero(replace(panel, ragged=True).usable)
    return rows[int(not {"prices", "levels"}.isdisjoint(panel.kinds)) :]


@dataclass(frozen=True, eq=False, kw_only=True)
class RaggedTrial(Trial):
    """`values` are NaN where missing, and a horizon counts all their rows, whether they start a step or not."""

    steps: Ints
    risky: np.ndarray  # (d,): not cash
    known: np.ndarray  # (rows, d): the value is the one that the forecast before its row was about
    owed: np.ndarray  # (rows, d): a price is overdue, so its next change will cover this row
    behind: np.ndarray  # (rows, d): a price was overdue before this row

    @property
    def starts(self) -> Sequence[int]:
        return self.steps[self.steps + self.horizon <= len(self.times)].tolist()

    def _tested(self, start: int, paths: Floats) -> Floats:
        rows = slice(start, start + self.horizon)
        seen, owed = ~np.isnan(self.values[rows]), self.owed[rows].copy()
        seen[0] = self.known[start]
        owed[0] |= self.behind[start]
        shown = seen | (owed & np.logical_or.accumulate(seen[::-1])[::-1])
        return np.where(shown if paths.shape[1] == self.horizon else shown.any(axis=0), paths, 0.0)

    def _outcomes(self) -> Floats:
        values = np.nan_to_num(self.values)
        return np.vstack([self._tested(at, values[None, at : at + self.horizon]) for at in self.starts])

    def _counted(self, portfolio: Portfolio, rows: Floats) -> np.ndarray:
        return _moves(portfolio, ~np.isnan(rows) & self.risky)

    def densities(self, forecaster: Forecaster, panel: Panel) -> Arrays:
        """As `density_scores`. An asset that a step does not score has a PIT of NaN."""
        copula, margins = np.empty((2, len(self.steps)))
        pits = np.full((len(self.steps), len(panel.assets)), np.nan)
        forecasters = self._forecasters(forecaster, panel, self.times[self.steps])
        for step, (row, current) in enumerate(zip(self.steps.tolist(), forecasters, strict=True)):
            checkpoint()
            columns = np.flatnonzero(self.known[row] & self.risky).tolist()
            forecasts = [current.predictives[column] for column in columns]
            cells = list(zip(forecasts, self.values[row, columns].tolist(), strict=True))
            pits[step, columns] = scores = np.array([own.score(value) for own, value in cells])
            margins[step] = sum(own.logpdf(value) for own, value in cells)
            copula[step] = current.mixture.logpdf(scores[None], columns)[0] - logistic_logpdf(scores).sum()
        return checked_scores(self.times[self.steps], copula, margins, pits)


def _moves(portfolio: Portfolio, cells: np.ndarray) -> np.ndarray:
    """The rows in which any of these cells (rows, d) is held."""
    return np.asarray(cells[:, list(portfolio.weights)].any(axis=1))


def _spanned(prices: Floats, returns: Floats) -> np.ndarray:
    """The cells (rows, d) whose next price gives a return. After too long a hole, it is only a new base."""
    rows = np.where(np.isnan(prices), len(prices) - 1, np.arange(len(prices))[:, None])
    return ~np.isnan(np.take_along_axis(returns, np.minimum.accumulate(rows[::-1])[::-1], 0))


def _common_windows(
    panel: Panel, spec: BacktestSpec, end: np.datetime64
) -> tuple[Panel, dict[ModelSpec, Window]]:
    """The assets that no group of margins leaves out, and each group's window of them."""
    windows = {group: spec.window_of(panel.take(panel.times <= end), group) for group in spec.margin_groups}
    kept = np.all([np.isin(panel.assets, own.panel.assets) for own in windows.values()], axis=0)
    return (panel, windows) if kept.all() else _common_windows(only(panel, kept), spec, end)


@dataclass(frozen=True, eq=False)
class Stretch:
    """One step of a ragged plan, on the assets that every group of margins can model in its window."""

    panel: Panel
    windows: dict[ModelSpec, Window]
    trial: RaggedTrial

    @classmethod
    def of(cls, panel: Panel, spec: BacktestSpec, step: Step, seed: int = 0) -> Self | None:
        """None if there is nothing to test."""
        books, (end, stop) = spec.books(panel).values(), panel.times[[step["end"] - 1, step["stop"] - 1]]
        last_start = panel.times[candidate_rows(panel)[-spec.horizon]]
        panel = replace(panel.take(slice(step["start"], step["reach"])), ragged=True)
        panel, windows = _common_windows(panel.take(panel.usable), spec, end)
        held = [{asset: book.positions.get(asset, 0.0) for asset in panel.assets} for book in books]
        if not all(any(weights.values()) for weights in held):
            return None
        window, ahead = windows[spec.margin_groups[0]], panel.take(panel.times > end)
        marks = Marks.before(window.panel).after(window.panel)
        values = rows_for(ahead, list(window.margins.values()), marks).values
        risky = np.all([np.not_equal(list(own.margins.values()), RISKLESS) for own in windows.values()], 0)
        behind, is_price = marks.along(ahead)[0].missed[:-1] > 0, np.equal(panel.kinds, "prices")
        # A lagging stream of returns is forecast together with the ones it missed, which never come.
        known = ~np.isnan(values) & ~(behind & np.isin(panel.kinds, _RETURNS))
        spanned = is_price & _spanned(ahead.values, values)

        portfolios, past_cells = [Portfolio.of(own, panel) for own in held], ~np.isnan(window.modelled.values)
        is_step = (ahead.times <= stop) & (known & risky).any(axis=1)
        # Only the history's last steps may lack a whole horizon, since losses are listed beside the steps' times.
        is_step &= (np.arange(len(is_step)) + spec.horizon <= len(is_step)) | (ahead.times > last_start)
        for portfolio in portfolios:
            has_history = _moves(portfolio, past_cells & risky).sum() >= FEWEST_ROWS
            is_step &= _moves(portfolio, known & risky) & has_history
        trial = RaggedTrial(
            portfolios,
            spec.levels,
            spec.horizon,
            ahead.times,
            values,
            seed,
            steps=np.flatnonzero(is_step),
            risky=risky,
            known=known,
            owed=marks.hours.missed(ahead) & spanned,
            behind=behind & spanned,
        )
        return cls(panel, windows, trial) if is_step.any() else None

    def densities(self, forecaster: Forecaster, assets: Sequence[str]) -> Arrays:
        """A model's scores, with a column of PITs for each of the whole book's `assets`."""
        found = self.trial.densities(forecaster, self.panel)
        pits = np.full((len(found["pits"]), len(assets)), np.nan)
        pits[:, np.isin(assets, self.panel.assets)] = found["pits"]
        return found | {"pits": pits}


def untested_warnings(panel: Panel, spec: BacktestSpec, pits: Floats, cash: Sequence[str]) -> list[str]:
    """What the steps, which have these `pits` (steps, d), leave out."""
    warnings = []
    if skipped := len(candidate_rows(panel)) - spec.window - len(pits):
        warnings.append(
            Code.MISSING_CELLS(
                f"There is no step at {counted(skipped, 'row')}, in which the book or one of the portfolios had no "
                "value to test. Later forecasts still take account of such a row."
            )
        )
    counts = zip(panel.assets, np.isnan(pits).sum(axis=0).tolist(), strict=True)
    if unscored := {asset: count for asset, count in counts if count and asset not in cash}:
        warnings.append(
            Code.MISSING_CELLS(
                f"Some steps do not score every asset ({by_asset(unscored)}): it had no value to test, or the "
                "window before left it out or took it for cash. A position with no value, or that the window left "
                "out, is in neither that step's loss nor its forecast."
            )
        )
    return warnings
