"""Forecasts of the rows from 2019 on, from one fit to the window before them."""

import numpy as np

from benchmarks.accuracy.data import read_table
from benchmarks.accuracy.markdown import table, with_error
from benchmarks.wide.books import SHARES, WINDOW, fitted, random_book
from benchmarks.wide.peer import joint_log_scores
from trustcore.backtest.scoring import Outcomes, density_scores
from trustcore.backtest.statistics import hac_standard_error, quantile_losses
from trustcore.backtest.tails import Trial
from trustcore.forecast import FitSpec
from trustcore.margins.stepping import rows_for
from trustcore.risk.portfolio import Portfolio

_FIRST_DAY, _ROWS, _LEVEL, _SCENARIOS = "2019-01-01", 520, 0.99, 2048
_HEDGED = 10


def score_book(assets: int) -> list[str]:
    first = read_table(SHARES).index.searchsorted(_FIRST_DAY)
    panel = random_book(assets, slice(first - WINDOW - 1, first + _ROWS))
    model, returns = (
        fitted(panel.take(slice(WINDOW + 1)), FitSpec(seed=1)),
        np.diff(np.log(panel.values), axis=0),
    )
    rows = rows_for(panel.take(slice(WINDOW, None)), [margin.name for margin in model.margins]).take(
        slice(1, None)
    )
    ours = density_scores(model.forecaster(), Outcomes.of(model.margins, rows, panel.assets))
    lead = (
        (ours["copula_log_score"] + ours["margin_log_score"] - joint_log_scores(returns, WINDOW))
        * 1000
        / assets
    )
    cells = [
        str(assets),
        "yes" if model.converged else "no",
        with_error(lead.mean(), hac_standard_error(lead)),
    ]

    rng, signs = np.random.default_rng(0), (-1.0) ** np.arange(assets)
    weights = np.ones(assets), *(rng.permutation(signs) for _ in range(_HEDGED))
    books = [
        Portfolio.of(dict(zip(panel.assets, (own / assets).tolist(), strict=True)), model.panel)
        for own in weights
    ]
    trial = Trial(books, [_LEVEL], 1, rows.times, rows.values, 1)
    both = trial.of_model(model.forecaster(), panel, _SCENARIOS), trial.of_history(returns[:WINDOW])
    for group in slice(1), slice(1, None):
        outcomes = [np.hstack([[card["losses"], card["var"][0]] for card in cards[group]]) for cards in both]
        own, theirs = (quantile_losses(losses, var, _LEVEL).mean() for losses, var in outcomes)
        breaches = [f"{100 * (losses > var).mean():.2f}" for losses, var in outcomes]
        cells += [" and ".join(breaches), f"{own / theirs:.2f}"]
    return cells


def scores() -> str:
    header = ["Shares", "Converged", "Lead in log score", "Equal weights: breaches, %", "Loss ratio"]
    return table([*header, "Long-short: breaches, %", "Loss ratio"], map(score_book, (50, 100, 400)))
