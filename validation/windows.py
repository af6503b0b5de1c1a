"""Default settings on twenty windows of real data, from prices to the verdict."""

from rich.progress import track

from benchmarks.accuracy.markdown import table
from benchmarks.accuracy.panels import BARS_2019, BARS_LONG, DAILY
from benchmarks.market import read_panel
from trustcore.forecast import FitSpec, fit_model, prepare_window
from validation.report import Report

_TECHNOLOGY = "AAPL NFLX TSLA"
# File, assets and last day, fixed before any was run.
_WINDOWS = (
    (DAILY, "VIX AAPL BAC CVX JNJ KO", "2014-03-31"),
    (DAILY, "VIX AMD GE HD LLY PG", "2015-08-31"),
    (DAILY, "VIX BBY PFE RRC UNH WMT", "2016-12-30"),
    (DAILY, "VIX MSFT JPM XOM MRK PEP", "2018-02-09"),
    (DAILY, "BAC JPM CVX XOM KO PEP", "2018-12-31"),
    (DAILY, "VIX BAC JPM", "2020-03-16"),
    (DAILY, "VIX AAPL JPM XOM MSFT PG", "2020-03-31"),
    (DAILY, "JNJ LLY MRK PFE UNH", "2020-12-31"),
    (DAILY, "VIX AAPL AMD BBY GE HD MSFT WMT", "2021-12-31"),
    (DAILY, "VIX AAPL JPM BAC MSFT XOM", "2022-12-28"),
    (BARS_2019, "VIX AAPL JPM V BAC MSFT", "2019-02-15"),
    (BARS_2019, "AMT AMZN BK MU SBUX TRV", "2019-02-15"),
    (BARS_2019, "VIX SPY DFS TSLA BK V", "2019-02-15"),
    (BARS_LONG, _TECHNOLOGY, "2017-12-29"),
    (BARS_LONG, _TECHNOLOGY, "2018-12-31"),
    (BARS_LONG, _TECHNOLOGY, "2020-03-16"),
    (BARS_LONG, _TECHNOLOGY, "2020-04-15"),
    (BARS_LONG, _TECHNOLOGY, "2021-02-26"),
    (BARS_LONG, _TECHNOLOGY, "2022-04-29"),
    (BARS_LONG, _TECHNOLOGY, "2023-06-30"),
)


def run() -> Report:
    report, rows, converged, spec = Report(), [], 0, FitSpec(seed=1)
    for file, assets, end in track(_WINDOWS, "Windows"):
        window = prepare_window(read_panel(file, assets.split(), end), spec)
        model = fit_model(window, spec)
        found = model.posterior.diagnostics
        converged += found.converged
        flagged = any("did not converge" in warning for warning in model.warnings)
        report.require(
            flagged != found.converged, f"the fit to {end} is flagged just when it has not converged"
        )
        figures = window.rows, found.draws, f"{found.max_rhat:.4f}", int(found.min_ess), found.divergences
        verdict = "yes" if found.converged else "no, flagged"
        rows.append(["daily" if file == DAILY else "15-minute", assets, end, *map(str, figures), verdict])
    header = ["Bars", "Assets", "Ends", "Rows", "Draws a chain", "R-hat", "ESS", "Divergences", "Converged"]
    report.add(table(header, rows))
    report.add(f"{converged} of {len(_WINDOWS)} converged.")
    report.require(converged >= 19, "at least 19 converge")
    return report
