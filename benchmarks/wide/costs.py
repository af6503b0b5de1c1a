"""CPU time and memory as a book grows. Each book is measured in a new process."""

import resource
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.accuracy.data import read_table
from benchmarks.accuracy.markdown import table
from benchmarks.size import in_new_process
from benchmarks.timing import seconds_in_turn
from benchmarks.wide.books import SHARES, WINDOW, fitted, panel_of, random_book
from service.settings import Settings
from trustcore.forecast import FitSpec, ModelSpec, Panel, warm_up

_NEWEST = slice(-WINDOW - 3, None)
_SCENARIOS = 100_000


def _timed(call: Callable[[], Any]) -> tuple[float, Any]:
    started = time.process_time()
    found = call()
    return time.process_time() - started, found


def _draw_and_correlate(d: int) -> None:
    root, rng = np.linalg.cholesky(0.3 + 0.7 * np.eye(d)), np.random.default_rng(0)
    rng.standard_normal((_SCENARIOS, d)) @ root.T


def _row(panel: Panel, rows: int) -> list[str]:
    threadpool_limits(1)
    warm_up(sampler=False)
    spec, weights = FitSpec(window=rows, seed=1), dict.fromkeys(panel.assets, 1.0)
    reports = [time.process_time()]
    model = fitted(panel.take(slice(-2)), spec, progress=lambda _: reports.append(time.process_time()))
    pauses = np.diff([*reports, time.process_time()])
    cold = pauses.sum()
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        2**20 if sys.platform == "darwin" else 2**10
    )
    warm, refit = _timed(lambda: fitted(panel.take(slice(-1)), spec, warm_start=model))
    forecaster = refit.forecaster()
    times = seconds_in_turn(
        lambda: forecaster.advance(panel.take(slice(-1, None))).risk(weights, size=_SCENARIOS),
        lambda: _draw_and_correlate(len(weights)),
        turns=3,
        clock=time.process_time,
    )
    risk, plain = np.median(times, axis=1)
    return [
        str(len(weights)),
        f"{rows:,}",
        "yes" if model.converged and refit.converged else "no",
        f"{cold:.0f}",
        f"{pauses.max():.1f}",
        f"{warm / cold:.2f}",
        f"{megabytes:,.0f}",
        f"{len(model.to_bytes()) / 1e6:.0f}",
        f"{risk:.1f} ({risk / plain:.1f}x)",
    ]


def _longer(panel: Panel, times: int) -> Panel:
    """The same returns over and over, each time with the assets in another order: no file has so many rows."""
    returns, rng = np.diff(np.log(panel.values), axis=0), np.random.default_rng(0)
    returns = np.vstack([rng.permutation(returns, axis=1) for _ in range(times)])
    days = np.busday_offset("1980-01-01", np.arange(len(returns))).astype("datetime64[us]")
    return Panel(panel.assets, days, returns, ("log_returns",) * len(panel.assets))


def _widest(assets: int) -> Panel:
    """The file's complete shares, and then some again with the market's part in place and the rest from other days."""
    real = random_book(assets, _NEWEST)
    returns = np.diff(np.log(real.values), axis=0)
    market = returns.mean(axis=1, keepdims=True)
    returns = np.hstack([returns, market + np.roll(returns - market, WINDOW // 2, axis=0)])[:, :assets]
    names = tuple(f"A{at}" for at in range(assets))
    return Panel(
        names, real.times, np.exp(np.pad(returns, ((1, 0), (0, 0))).cumsum(axis=0)), ("prices",) * assets
    )


def costs() -> str:
    books = [(random_book(assets, _NEWEST), WINDOW) for assets in (50, 100, 250)]
    books += [(panel_of(read_table(SHARES)), WINDOW), (_longer(books[1][0], 10), 10 * WINDOW)]
    limits = {name: Settings.model_fields[name].default for name in ("max_fit_assets", "max_window_cells")}
    rows = limits["max_window_cells"] // limits["max_fit_assets"]
    books.append((_longer(_widest(limits["max_fit_assets"]), rows // WINDOW + 1), rows))
    header = [
        "Assets",
        "Rows",
        "Converged",
        "Fit, s",
        "Longest wait to cancel, s",
        "Warm refit over fit",
        "Peak MB",
        "Stored MB",
    ]
    return table(
        [*header, "A new row and risk, s (over NumPy)"], [in_new_process(_row, *book) for book in books]
    )


def sampling() -> str:
    """The constant model is stopped once it has taken twelve times as long."""
    warm_up(sampler=True)
    panel, spec = random_book(50, _NEWEST), FitSpec(seed=1)
    ours, started = _timed(lambda: fitted(panel, spec))[0], time.process_time()

    def stop(_: float) -> None:
        if time.process_time() - started > 12 * ours:
            raise TimeoutError

    try:
        fitted(panel, replace(spec, model=ModelSpec(dependence="constant")), threads=1, progress=stop)
        outcome = "took"
    except TimeoutError:
        outcome = "had not finished after"
    return f"Fifty shares took {ours:.0f} seconds. The constant model {outcome} {time.process_time() - started:.0f}."
