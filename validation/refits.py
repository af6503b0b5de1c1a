"""Refits, each started from the one before as on a schedule, against long cold runs on the same real rows."""

import numpy as np
from rich.progress import track

from benchmarks.accuracy.markdown import table
from benchmarks.accuracy.panels import BARS_2019, BARS_LONG, DAILY
from benchmarks.market import read_uniforms
from trustcore import Posterior, fit_copula
from trustcore._types import Floats
from validation.report import Report

_REFITS, _NEW_ROWS, _LONG_DRAWS = 10, 26, 2000
# File, assets, last day and window, fixed before any was run. Three pass through the crash of 2020.
_BOOKS = (
    (DAILY, "VIX AAPL JPM XOM MSFT PG", "2020-08-31", 1040),
    (DAILY, "VIX BAC JPM", "2020-08-31", 1040),
    (DAILY, "VIX AMD GE HD LLY PG", "2016-08-31", 1040),
    (BARS_2019, "VIX AAPL JPM V BAC MSFT", "2019-02-15", 480),
    (BARS_2019, "VIX SPY DFS TSLA BK V", "2019-02-15", 480),
    (BARS_LONG, "AAPL NFLX TSLA", "2020-03-20", 1040),
)


def _unlabelled(fit: Posterior) -> Floats:
    """Draws (draws, quantities) of what does not depend on the order of the latents."""
    lower = np.tril_indices(fit.omega.shape[-1], -1)
    skews = fit.delta.sum(axis=2), (fit.delta**2).sum(axis=2), fit.sigma[..., 1, 0]
    return np.vstack(np.dstack([fit.omega[..., *lower], *skews, fit.nu, fit.log_likelihood]))


def _errors(fit: Posterior, long: Floats) -> tuple[Floats, float]:
    """The gaps of its means in posterior sd, and its share of draws outside the long run's central 90%."""
    draws, (low, high) = _unlabelled(fit), np.quantile(long, [0.05, 0.95], axis=0)
    return (draws.mean(axis=0) - long.mean(axis=0)) / long.std(axis=0), (
        (draws < low) | (draws > high)
    ).mean()


def run() -> Report:
    found: dict[str, list[tuple[bool, Floats, float]]] = {"Refit": [], "Cold fit": []}
    for file, assets, end, window in track(_BOOKS, "Refits"):
        rows = read_uniforms(file, assets.split(), end, window + _REFITS * _NEW_ROWS)
        current = fit_copula(rows[:window], seed=0)
        for step in range(1, _REFITS + 1):
            u = rows[step * _NEW_ROWS :][:window]
            long = _unlabelled(fit_copula(u, seed=100 + step, draws=_LONG_DRAWS))
            refit = fit_copula(u, seed=step, warm_start=current)
            for name, fit in zip(found, (refit, fit_copula(u, seed=200 + step)), strict=True):
                found[name].append((fit.diagnostics.converged, *_errors(fit, long)))
            current = refit if refit.diagnostics.converged else current

    report, lines = Report(), []
    for name, results in found.items():
        converged = [result for result in results if result[0]]
        gaps = np.concatenate([gap for _, gap, _ in converged])
        outside = np.array([share for *_, share in converged])
        typical, error = np.sqrt((gaps**2).mean()), outside.std(ddof=1) / np.sqrt(len(outside))
        figures = f"{typical:.3f}", f"{np.abs(gaps).max():.2f}", f"{outside.mean():.2%} ± {error:.2%}"
        lines.append([name, f"{len(converged)} of {len(results)}", *figures])
        report.require(len(converged) >= 0.95 * len(results), f"{name}: 95% converge")
        report.require(np.abs(gaps).max() < 0.3, f"{name}: every mean is within 0.3 posterior sd")
        report.require(typical < 0.05, f"{name}: means are as precise as 400 independent draws make them")
        report.require(abs(outside.mean() - 0.1) < 0.005, f"{name}: the tails hold 9.5% to 10.5% of draws")
    header = ["", "Converged", "Root mean square gap", "Largest gap", "Draws outside the long run's 90%"]
    report.add(table(header, lines))
    return report
