"""Whether intervals of VaR and ES cover the truth, on data simulated from the model."""

import numpy as np
import pandas as pd
from arch.data import nasdaq, sp500, wti

from benchmarks.accuracy.markdown import table
from trustcore.distributions import Mixture, ParameterDraws
from trustcore.dynamics.copula import Constant
from trustcore.forecast import FitSpec, Forecaster, ModelSpec, Panel, SamplerSpec, fit_model, prepare_window
from trustcore.forecast.fitting import fit_margins
from trustcore.scenarios.state import State
from validation.report import Report

_WINDOWS = (250, 1040)
_REPLICATES = 600
_LEVEL, _SIZE = 0.99, 50_000
_ASSETS = ("SP500", "NASDAQ", "WTI")
_PORTFOLIO = "Equal weights"
_COPULA = ParameterDraws.single([[1.0, 0.7, 0.3], [0.7, 1.0, 0.2], [0.3, 0.2, 1.0]], [], 8.0)
_BRIEF = SamplerSpec(chains=2, warmup=40, draws=64)


def _market() -> Panel:
    closes = [sp500.load()["Adj Close"], nasdaq.load()["Adj Close"], wti.load()["DCOILWTICO"]]
    returns = np.log(pd.concat(closes, axis=1, sort=True).dropna()).diff().dropna()
    return Panel(_ASSETS, returns.index.to_numpy(), returns.to_numpy(), ("log_returns",) * 3)


def _truth(market: Panel, rng: np.random.Generator) -> Forecaster:
    """Margins fitted to a random stretch of real returns, so that the true parameters are like real ones."""
    spec = FitSpec()
    window = prepare_window(market.take(slice(rng.integers(spec.window, len(market.times)))), spec)
    state = State.at_end(window.panel, fit_margins(window, spec).margins, Constant(Mixture([_COPULA], [1.0])))
    return Forecaster(state, True, ())


def _covered(truth: Forecaster, rows: int, rng: np.random.Generator) -> list[dict]:
    seed = int(rng.integers(2**31))
    scenario = truth.scenarios(1, seed, rows)
    panel = Panel(_ASSETS, scenario.target_times, next(scenario.chunks())[0], truth.origin.kinds)
    spec = FitSpec(ModelSpec(q=0), _BRIEF, window=rows, seed=seed)
    fitted, truth = fit_model(prepare_window(panel, spec), spec, threads=1).forecaster(), truth.advance(panel)
    found = []
    books = [("One asset", {asset: 1.0}) for asset in _ASSETS] + [(_PORTFOLIO, dict.fromkeys(_ASSETS, 1 / 3))]
    for book, weights in books:
        ours, true = (each.risk(weights, [_LEVEL], seed, size=_SIZE)["levels"][0] for each in (fitted, truth))
        for name in ("var", "es"):
            low, high = ours[f"{name}_interval"]
            figures = {"covered": low <= true[name] <= high, "width": (high - low) / ours[name]}
            found.append({"rows": rows, "book": book, "figure": name, **figures})
    return found


def run() -> Report:
    report, rng, market, found = Report(), np.random.default_rng(15), _market(), []
    for _ in range(_REPLICATES):
        truth = _truth(market, rng)
        found += [row for rows in _WINDOWS for row in _covered(truth, rows, rng)]
    means, lines = pd.DataFrame(found).groupby(["rows", "book", "figure"], sort=False).mean(), []
    for (rows, book, figure), (covered, width) in means.iterrows():
        name = {"var": "VaR", "es": "ES"}[figure]
        lines.append([f"{rows:,}", book, name, f"{covered:.0%}", f"{width:.0%}"])
        report.require(
            0.85 <= covered <= 0.95, f"{name} of {book.lower()} on {rows} rows is covered 85% to 95%"
        )
    report.add(table(["Window", "Held", "Figure at 99%", "Covered", "Width over the figure"], lines))
    return report
