"""Fading averages of recent rows, and the correlation that parameters make of them.

The averages fade at fixed rates, so one memory serves every posterior draw: the parameters only say how much each
average counts. docs/model.md has the equations.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.signal import lfilter
from scipy.special import softmax

from trustcore._types import Floats, Ints
from trustcore.dynamics.baseline import Baseline, unit_diagonal
from trustcore.dynamics.holes import Holes

# Half-lives in rows, then the prior's centre and sd. A share is a log odds against the long-run correlation's.
# The long run is staler to the next row than to its own window's, so the window alone makes the slow share too small.
_SHARES = {"fast_share": (10, -1.9, 1.2), "medium_share": (40, -1.3, 1.2), "slow_share": (180, 0.0, 0.3)}
_STRETCHES = {
    "fast_herding": (5, 0.2, 0.15),
    "slow_herding": (30, 0.1, 0.15),
    "fast_fall": (5, 0.4, 0.5),
    "slow_fall": (30, 0.15, 0.4),
    "fast_size": (2, -0.1, 0.15),
    "slow_size": (15, 0.0, 0.25),
}
NAMES = (*_SHARES, *_STRETCHES)
SHARES = len(_SHARES)
_HALF_LIVES, PRIOR_CENTRE, PRIOR_SD = np.array([*_SHARES.values(), *_STRETCHES.values()]).T
PRODUCT_DECAYS, SIGNAL_DECAYS = np.split(0.5 ** (1 / _HALF_LIVES), [SHARES])
# The market's variance is stretched by no more than the exponential of this.
_LARGEST_STRETCH = 1.5
_CELLS_A_BLOCK = 1 << 16


def news(baseline: Baseline, scores: Floats) -> tuple[Floats, Floats]:
    """Damped rows (n, d), and what each says (n, signals): how much of it was the market's, how far the market fell,
    and how large it was. Where scores are NaN, these are expectations given the rest of the row."""
    return news_with_holes(baseline, scores)[:2]


def news_with_holes(baseline: Baseline, scores: Floats) -> tuple[Floats, Floats, Holes]:
    """As `news`, with what the missing cells add to the rows' outer products."""
    rows, holes = baseline.moments(baseline.t_scores(scores))
    sizes = (baseline.squares(rows) + holes.lacking) / rows.shape[1]
    falls = -3 * np.tanh(holes.expected @ baseline.market / 3) * baseline.has_direction
    herding = (rows @ baseline.market) ** 2 + holes.variances(baseline.market) - sizes
    return rows, np.column_stack([herding, falls, sizes - 1]).repeat(2, axis=1), holes


def row_blocks(scores: Floats) -> list[slice]:
    """Runs of the rows (n, d), short enough to hold a matrix for each."""
    length = max(_CELLS_A_BLOCK // scores.shape[1] ** 2, 1)
    return [slice(first, first + length) for first in range(0, len(scores), length)]


def shares(parameters: Floats) -> Floats:
    """(..., 1 + SHARES): of the long-run correlation, then of each average."""
    return softmax(np.insert(parameters[..., :SHARES], 0, 0.0, axis=-1), axis=-1)


def bounded_stretch(raw: Floats) -> Floats:
    return _LARGEST_STRETCH * np.tanh(raw / _LARGEST_STRETCH)


def _along(blend: Floats, loadings: Floats, variance: Floats, stretch: Floats | float) -> Floats:
    """As `stretched`, from the market's covariances with the assets and its variance."""
    gain = np.expm1(stretch) / variance
    return unit_diagonal(blend + gain[..., None, None] * loadings[..., None] * loadings[..., None, :])


def stretched(blend: Floats, market: Floats, stretch: Floats | float) -> Floats:
    """The correlation (..., d, d) once the market's variance has been multiplied by exp(stretch)."""
    loadings = blend @ market
    return _along(blend, loadings, loadings @ market, stretch)


def _before_each(start: Floats, values: Floats, decay: float) -> Floats:
    return start + lfilter([0.0, 1 - decay], [1.0, -decay], values - start, axis=0)


@dataclass(frozen=True, eq=False)
class Memory:
    """`products` (..., SHARES, d, d) average the damped rows' outer products, and `signals` (..., signals) their news.
    A leading axis, if there is one, runs over rows."""

    baseline: Baseline
    products: Floats
    signals: Floats
    # The next row alone has these, in its usual variances: what each asset's own news adds (d,), and the covariance
    # (d, d) of missed rows that its values will also cover.
    own_news: Floats | None = None
    arrears: Floats | None = None

    @classmethod
    def empty(cls, baseline: Baseline) -> Self:
        return cls(baseline, np.stack([baseline.correlation] * SHARES), np.zeros(len(SIGNAL_DECAYS)))

    def step(self, scores: Floats) -> Self:
        """After the rows (n, d)."""
        rows, signals, holes = news_with_holes(self.baseline, scores)
        ages = np.arange(len(rows))[::-1, None]
        weights = ((1 - PRODUCT_DECAYS) * PRODUCT_DECAYS**ages).T
        products = (
            PRODUCT_DECAYS[:, None, None] ** len(rows) * self.products + (weights[:, None] * rows.T) @ rows
        )
        holes.add_covariances(products, weights)
        fresh = ((1 - SIGNAL_DECAYS) * SIGNAL_DECAYS**ages * signals).sum(axis=0)
        return type(self)(self.baseline, products, SIGNAL_DECAYS ** len(rows) * self.signals + fresh)

    def path(self, scores: Floats) -> Self:
        """The memory before each of the rows (n, d)."""
        rows, signals, holes = news_with_holes(self.baseline, scores)
        outer = holes.add_each_covariance(rows[:, :, None] * rows[:, None])
        products = [
            _before_each(*own) for own in zip(self.products, [outer] * SHARES, PRODUCT_DECAYS, strict=True)
        ]
        return type(self)(self.baseline, np.stack(products, axis=1), self.signal_path(signals))

    def signal_path(self, signals: Floats) -> Floats:
        """The averages before each of the rows whose news is `signals` (n, signals)."""
        return np.column_stack(
            [_before_each(*own) for own in zip(self.signals, signals.T, SIGNAL_DECAYS, strict=True)]
        )

    def blend(self, parameters: Floats) -> Floats:
        """(..., d, d), for one memory and many parameters, or the other way about."""
        weights = shares(parameters)
        recent = np.tensordot(weights[..., 1:], self.products, axes=(-1, -3))
        return weights[..., :1, None] * self.baseline.correlation + recent

    def stretch(self, parameters: Floats) -> Floats:
        return bounded_stretch(np.vecdot(parameters[..., SHARES:], self.signals))

    def correlation(self, parameters: Floats) -> Floats:
        """Of the next row."""
        usual = stretched(self.blend(parameters), self.baseline.market, self.stretch(parameters))
        return self._diluted(usual, slice(None))

    def block(self, parameters: Floats, columns: Ints) -> Floats:
        """As `correlation`, of some columns, without a whole matrix for each of the parameters (k, NAMES)."""
        layers, market = [self.baseline.correlation, *self.products], self.baseline.market
        weights, block = shares(parameters), np.ix_(columns, columns)
        blend = np.tensordot(weights, np.array([layer[block] for layer in layers]), 1)
        loadings = weights @ np.array([layer @ market for layer in layers])
        usual = _along(blend, loadings[:, columns], loadings @ market, self.stretch(parameters))
        return self._diluted(usual, columns)

    def _diluted(self, correlation: Floats, columns: Ints | slice) -> Floats:
        if self.own_news is not None:
            correlation = unit_diagonal(correlation + np.diag(self.own_news[columns]))
        if self.arrears is not None:
            correlation = unit_diagonal(correlation + self.arrears[columns][:, columns])
        return correlation
