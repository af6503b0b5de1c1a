"""Ten-day risk from the horizon's ladder of copulas, against paths that each step the exact filter."""

import numpy as np
from rich.progress import track
from scipy import stats

from benchmarks.accuracy.markdown import table
from benchmarks.accuracy.panels import DAILY
from benchmarks.market import STANDARD_ASSETS, read_panel
from tests.support.dynamics import PlainFilter, repeated_draws, simulate
from trustcore._types import Floats, Times
from trustcore.distributions.quasi_random import random_points
from trustcore.dynamics.copula import Moving
from trustcore.dynamics.horizon import Horizon
from trustcore.forecast import FitSpec, fit_model, prepare_window
from trustcore.margins import Margin
from trustcore.margins.stepping import anniversary_factor, margin_paths, own_news_at
from trustcore.scenarios.state import State
from validation.report import Report

# A calm, a crash, the eve of several shares' results and an ordinary day, each fixed before it was run.
_ORIGINS = ("2017-12-29", "2020-03-16", "2022-10-14", "2022-12-28")
_WEIGHTS = {"Equal": [0.2] * 5, "Long and short": [0.5, -0.5, 0.0, 0.5, -0.5]}
_DAYS, _BATCHES, _REPEATS, _RESAMPLES = 10, 8, 12, 200
_LARGEST_ERROR = 0.03
_QUARTER, _MARKED_PATHS = 65, 4000


def _losses(state: State, seed: int) -> Floats:
    """(exact, ladder and frozen; portfolios; paths), all three from the same random numbers."""
    moving = state.dependence
    assert isinstance(moving, Moving)
    memory, mixture, own = moving.memory, moving.mixture, repeated_draws(moving.draws, _REPEATS)
    draws = np.tile(np.arange(mixture.size), _REPEATS)
    first = mixture.sample_given_draws(draws, np.random.default_rng([seed, 0]))
    exact_rng, ladder_rng, rng = (np.random.default_rng([seed, 1]) for _ in range(3))
    correlations = PlainFilter(memory.baseline, own.parameters, memory.products, memory.signals)
    correlations.see(first)
    times = state.calendar.following(_DAYS)
    own_news = [own_news_at(state.margins, time) for time in times[1:]]
    exact = np.hstack([first[:, None], simulate(own, correlations, _DAYS - 1, exact_rng, own_news)])
    ladder = Horizon(moving).extend(first, draws, _DAYS, ladder_rng)
    points = [random_points(mixture.dim, len(draws), rng) for _ in range(_DAYS - 1)]
    frozen = np.stack([first, *(mixture.sample_given_draws(draws, rng, each) for each in points)], axis=1)
    returns = margin_paths(state.margins, np.vstack([exact, ladder, frozen]), times, 0)
    gains = np.expm1([paths.sum(axis=1) for paths in returns.values()])
    return -np.array(list(_WEIGHTS.values())) @ gains.reshape(len(gains), 3, -1).swapaxes(0, 1)


def _errors(losses: Floats) -> Floats:
    """(ladder and frozen; portfolios; VaR and ES), relative to the exact filter's."""
    worst = np.sort(losses)[..., -(losses.shape[-1] // 100) :]
    # One order statistic would waste the pairing, so VaR is the mean loss between the 98.75% and 99.25% quantiles.
    var = np.quantile(losses, np.linspace(0.9875, 0.9925, 21), axis=-1).mean(axis=0)
    figures = np.stack([var, worst.mean(axis=-1)], axis=-1)
    return figures[1:] / figures[0] - 1


def _mark_errors(margin: Margin, quarter: Times, rng: np.random.Generator) -> list[str]:
    """Of one share held until its most strongly marked day, against paths whose own jumps lower that mark."""
    factors = [anniversary_factor(margin, time) for time in quarter[_DAYS - 1 :]]
    times, scores = quarter[np.argmax(factors) :][:_DAYS], rng.logistic(size=(_MARKED_PATHS, _DAYS))
    exact = np.empty(scores.shape)
    for path, own in zip(exact, scores, strict=True):
        moved = margin
        for day in range(_DAYS):
            path[day] = moved.predict(times[day]).value(own[day : day + 1])[0]
            moved = moved.step(path[day : day + 1], times[day : day + 1])[0]
    losses = -np.expm1([exact.sum(axis=1), margin.paths(scores, times).sum(axis=1)])
    return [f"{max(factors):.2f}", *(f"{error:+.1%}" for error in _errors(losses)[0])]


def run() -> Report:
    report, rows, spec, rng = Report(), [], FitSpec(seed=1), np.random.default_rng(1)
    for end in track(_ORIGINS, "Origins"):
        model = fit_model(prepare_window(read_panel(DAILY, STANDARD_ASSETS[1:], end), spec), spec)
        losses = np.dstack([_losses(model.forecaster()._state, seed) for seed in range(_BATCHES)])
        errors, paths = _errors(losses), losses.shape[-1]
        noise = stats.tstd([_errors(losses[..., rng.integers(paths, size=paths)]) for _ in range(_RESAMPLES)])
        for at, name in enumerate(_WEIGHTS):
            cells = zip(errors[:, at].ravel(), noise[:, at].ravel(), strict=True)
            rows.append([end, name, *(f"{error:+.1%} ± {sd:.1%}" for error, sd in cells)])
        report.require(
            (np.abs(errors[0]) < _LARGEST_ERROR + 2 * noise[0]).all(),
            f"the ladder is within {_LARGEST_ERROR:.0%} at {end}",
        )
    report.add(table(["Origin", "Weights", "Ladder: VaR", "ES", "Frozen: VaR", "ES"], rows))
    report.add(f"Each origin has {paths:,} paths.")
    last = model.forecaster()._state
    marked = [
        [asset, *_mark_errors(margin, last.calendar.following(_QUARTER + _DAYS), rng)]
        for asset, margin in track(list(zip(model.assets, last.margins, strict=True)), "Shares")
    ]
    report.add(table(["Share", "The marked day's volatility, times usual", "Error in VaR", "ES"], marked))
    return report
