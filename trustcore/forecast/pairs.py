"""A fit's answers about pairs of assets, each kept once it has been worked out."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy.special import ndtri

from trustcore._interruption import checkpoint
from trustcore._types import Floats, Ints
from trustcore.data.panel import Panel
from trustcore.dynamics.copula import Constant, Dependence
from trustcore.forecast.dependence import pair_contours, pair_curves, pair_means, pair_table
from trustcore.forecast.pair_choice import MOST_IN_FULL, SORTS, PairChoice
from trustcore.inference.criteria import spaced
from trustcore.inference.estimates import INTERVAL_LEVEL, summarise

DEFAULT_KAPPA = 0.05
Pair = tuple[int, int]
# Draws at each of many rows, and the rows that the window's average is taken over.
_FEW_DRAWS = 24
_AVERAGED_ROWS = 32


class Pairs:
    """`long_run` is the model of the whole window, whose rows had `scores` and began with the dependence `first`."""

    def __init__(self, panel: Panel, scores: Floats, long_run: Dependence, first: Dependence) -> None:
        self._panel, self._scores, self._long_run, self._first = panel, scores, long_run, first
        self._all, self._sampled = PairChoice().pairs(panel), isinstance(long_run, Constant)
        self._whole, self._averages = lru_cache(16)(self._whole_table), lru_cache(16)(self._average_curves)
        self.curves, self.contours = lru_cache(32)(self._curves), lru_cache(16)(self._contours)
        self._sorted = lru_cache(4)(self._sorted_pairs)

    def _names(self, pairs: Ints) -> list[list[str]]:
        return np.array(self._panel.assets, dtype=object)[pairs].tolist()

    @cached_property
    def long_run_table(self) -> list[dict[str, Any]]:
        """Of every pair, for a sampled fit."""
        return pair_table(self._long_run.mixture, self._all, self._names(self._all), DEFAULT_KAPPA)

    def _whole_table(self, dependence: Dependence, kappa: float) -> list[dict[str, Any]]:
        known = self.long_run_table if dependence is self._long_run else None
        if known is not None and kappa == DEFAULT_KAPPA:
            return known
        return pair_table(dependence.mixture, self._all, self._names(self._all), kappa, known)

    def _sorted_pairs(self, dependence: Dependence, kappa: float, choice: PairChoice) -> Ints:
        pairs = choice.pairs(self._panel)
        if choice.sort is None or not len(pairs):
            return pairs
        means = pair_means(dependence.mixture, pairs, kappa, ranks=False)
        return pairs[
            np.argsort(-np.abs([means[name] for name in SORTS[choice.sort]]).max(axis=0), kind="stable")
        ]

    def chosen(self, dependence: Dependence, kappa: float, choice: PairChoice) -> Ints:
        """In their order, before paging."""
        return self._sorted(dependence, kappa, replace(choice, offset=0, limit=None))

    def table(self, dependence: Dependence, kappa: float, pairs: Ints) -> list[dict[str, Any]]:
        if self._sampled and len(pairs) and np.array_equal(pairs, self._all):
            return self._whole(dependence, kappa)
        table = []
        for some in _of_few_assets(pairs):
            checkpoint()
            columns, places = np.unique(some, return_inverse=True)
            mixture, own = dependence.marginal(columns.tolist())
            table += pair_table(mixture, np.array(own)[places.reshape(-1, 2)], self._names(some), kappa)
        if table and not self._sampled:
            # The peak's figures are those that forecasts use and that pairs are sorted by.
            for name, means in pair_means(dependence.mixture, pairs, kappa, ranks=False).items():
                for row, mean in zip(table, means.tolist(), strict=True):
                    row[name]["mean"] = mean
        return table

    def tables(self, dependence: Dependence, kappa: float, pairs: Ints) -> dict[str, Any]:
        now = self.table(dependence, kappa, pairs)
        same = self._first is self._long_run
        return {"pairs": now, "long_run_pairs": now if same else self.table(self._long_run, kappa, pairs)}

    def columns(self, dependence: Dependence, kappa: float, pairs: Ints, intervals: bool) -> dict[str, Any]:
        """The figures side by side, with their spread or without. There is at least one pair."""
        found: dict[str, Any] = dict(
            zip(("first", "second"), zip(*self._names(pairs), strict=True), strict=True)
        )
        if not intervals:
            return found | pair_means(dependence.mixture, pairs, kappa, ranks=True)
        table = self.table(dependence, kappa, pairs)
        for name, cell in table[0].items():
            if isinstance(cell, dict):
                for part in cell:
                    found[name if part == "mean" else f"{name}_{part}"] = [row[name][part] for row in table]
            else:
                found[name] = [row[name] for row in table]
        return found

    def _seen(self, pair: Pair) -> Floats:
        """The pair's scores in the rows that have both."""
        scores = self._scores[:, pair]
        return scores[~np.isnan(scores).any(axis=1)]

    def _curves(self, dependence: Dependence, pair: Pair, kappas: tuple[float, ...]) -> dict[str, Any]:
        found = pair_curves(*dependence.marginal(pair), self._seen(pair), kappas)
        for name, curve in found["curves"].items():
            same = {key: curve[key] for key in ("mean", "sd", "lower", "upper")}
            curve["window_average"] = (
                same if self._first is self._long_run else self._averages(pair, kappas)[name]
            )
        return found

    def _average_curves(self, pair: Pair, kappas: tuple[float, ...]) -> dict[str, Any]:
        """What the empirical curves estimate: each draw's mean over the window's rows."""
        weights, metrics = self._by_row(self._scores, spaced(len(self._scores), _AVERAGED_ROWS), pair, kappas)
        return {name: _band(name, draws.mean(axis=0), weights) for name, draws in metrics.items()}

    def _contours(self, dependence: Dependence, pair: Pair) -> dict[str, Any]:
        return pair_contours(*dependence.marginal(pair), self._seen(pair))

    def history(self, later: Floats, own_news: Floats, rows: int, pair: Pair, kappa: float) -> dict[str, Any]:
        """Bands at the last `rows` of those that have `own_news`, which count through the window and on through the
        `later` scores."""
        scores, numbers = np.vstack([self._scores, later]), np.arange(len(own_news))[-rows:]
        weights, metrics = self._by_row(scores, numbers, pair, (kappa,), own_news)
        return {name: _band(name, draws[..., 0].T, weights) for name, draws in metrics.items()}

    def _by_row(
        self,
        scores: Floats,
        rows: Ints,
        pair: Pair,
        kappas: tuple[float, ...],
        own_news: Floats | None = None,
    ) -> tuple[Floats, dict[str, Floats]]:
        """A few draws' weights, and their figures (rows, draws, kappas) as forecast for each of the `rows`."""
        dependence, done = self._first.thinned(_FEW_DRAWS), 0
        found: list[dict[str, Floats]] = []
        for row in rows.tolist():
            checkpoint()
            moved = dependence.step(scores[done:row])
            if found and moved is dependence:
                found.append(found[-1])
                continue
            dependence, done = moved, row
            forecast = dependence if own_news is None else dependence.with_own_news(own_news[row])
            mixture, columns = forecast.marginal(pair)
            weights, metrics = mixture.dependence(kappas, pairs=np.array([columns]), ranks=False)
            own = {name: draws[:, 0] for name, draws in metrics.items()}
            found.append(
                own | {"correlation": mixture.correlations(*columns)[:, None].repeat(len(kappas), axis=1)}
            )
        return weights, {name: np.array([row[name] for row in found]) for name in found[0]}


def _of_few_assets(pairs: Ints) -> Iterator[Ints]:
    """Runs of the pairs, since the work on a run grows with the square of its assets."""
    assets: set[int] = set()
    start = 0
    for place, pair in enumerate(pairs.tolist()):
        assets.update(pair)
        if len(assets) > MOST_IN_FULL:
            yield pairs[start:place]
            assets, start = set(pair), place
    if len(pairs):
        yield pairs[start:]


def _band(name: str, draws: Floats, weights: Floats) -> dict[str, list[float]]:
    """From so few draws, a normal interval is steadier than their own quantiles."""
    found, reach = summarise(draws, weights), ndtri(0.5 + INTERVAL_LEVEL / 2)
    least = 0.0 if name.startswith("lambda") else -1.0
    for end, side in (("lower", -1), ("upper", 1)):
        found[end] = np.clip(found["mean"] + side * reach * found["sd"], least, 1.0)
    return {key: values.tolist() for key, values in found.items()}
