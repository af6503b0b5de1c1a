"""What holes cost, and how books with real ones fare. Run `python -m benchmarks.holes [blanked] [real]`."""

import sys
from concurrent.futures import ProcessPoolExecutor
from itertools import chain

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks.accuracy import markdown
from benchmarks.accuracy.data import kind_of, read_table
from trustcore.data.codes import coded
from trustcore.forecast import FitSpec, Forecaster, ModelSpec, Panel, fit_model, prepare_window

# Three books of six from each file, whose windows end on each of these days.
BLANKED = [
    (file, book, f"{year}-12-31")
    for file, years in (
        ("us20_vix_daily_2010_2022.csv", (2016, 2020)),
        ("etf20_daily_2005_2026.csv", (2012, 2017, 2022)),
    )
    for year in years
    for book in range(3)
]
REAL = {
    "world_indices_daily_1991_2015.csv": None,
    "crypto_daily_2014_2022.csv": "2018-03-31",  # ten of its coins are then five months old
    "treasury_yields_daily_2005_2026.csv": None,
}
WINDOW, AHEAD, SHARE = 1040, 260, 0.1


def _panel(file: str, frame: pd.DataFrame) -> Panel:
    kinds = tuple(kind_of(file, asset) for asset in frame)
    return Panel(tuple(frame), frame.index.to_numpy(), frame.to_numpy(), kinds)


def _fitted(panel: Panel, rows: str) -> Forecaster:
    spec = FitSpec(ModelSpec(rows=rows), seed=1)
    model = fit_model(prepare_window(panel, spec), spec, threads=1)
    return model.forecaster().advance(panel.take(panel.times > model.end_time))


def _figures(forecaster: Forecaster, later: Panel) -> tuple[np.ndarray, np.ndarray]:
    """The 99% VaR of equal and of alternating weights, and the log score of each of the `later` rows."""
    d, scores = len(later.assets), []
    books = {
        str(sign): {"weights": dict(zip(later.assets, sign ** np.arange(d) / d, strict=True))}
        for sign in (1, -1)
    }
    risk = forecaster.risk(portfolios=books, levels=[0.99])["portfolios"].values()
    forecaster = forecaster.coarsened(16)
    for row, prices in enumerate(later.values):
        scores += forecaster.density(np.log(prices / forecaster.origin.values))["log_density"]
        forecaster = forecaster.advance(later.take(slice(row, row + 1)))
    return np.array([book["levels"][0]["var"] for book in risk]), np.array(scores)


def _masks(rows: int, d: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """The last row stays whole, so that every model is asked the same question."""
    scattered, late = rng.random((rows, d)) < SHARE, np.zeros((rows, d), bool)
    scattered[-1] = False
    late[: round(3 * SHARE * rows), rng.choice(d, d // 3, replace=False)] = True
    return {"At random": scattered, "As late listings": late}


def _against_the_whole(file: str, book: int, end: str) -> list[tuple[str, str, np.ndarray, float]]:
    table, records = read_table(file).iloc[:, book:18:3].dropna(), []
    window, later = table[:end][-WINDOW - 1 :], _panel(file, table[table.index > end][:AHEAD])
    var, scores = _figures(_fitted(_panel(file, window), "ragged"), later)
    for name, mask in _masks(*window.shape, np.random.default_rng([book, int(end[:4])])).items():
        for rows in ("ragged", "complete"):
            own_var, own = _figures(_fitted(_panel(file, window.mask(mask)), rows), later)
            records.append(
                (name, rows, np.abs(own_var / var - 1), 1000 * (own - scores).mean() / window.shape[1])
            )
    return records


def blanked() -> None:
    with ProcessPoolExecutor(2) as pool:
        records = list(chain.from_iterable(pool.map(_against_the_whole, *zip(*BLANKED, strict=True))))
    found, rows = pd.DataFrame(records, columns=["name", "rows", "var", "score"]), []
    for name, own in found.groupby("name", sort=False):
        ragged, complete = (own[own["rows"] == treatment] for treatment in ("ragged", "complete"))
        changes = [np.concatenate(part["var"].tolist()) for part in (ragged, complete)]
        scores = ragged["score"].to_numpy(), ragged["score"].to_numpy() - complete["score"].to_numpy()
        rows.append(
            [
                str(name),
                *(f"{change.mean():.1%} ({change.max():.1%})" for change in changes),
                *(markdown.with_error(score.mean(), stats.sem(score)) for score in scores),
            ]
        )
    header = [
        "Blanked",
        "Change in VaR: `ragged`",
        "`complete`",
        "Score over whole book's",
        "Over `complete`'s",
    ]
    print(markdown.table(header, rows), flush=True)


def real() -> None:
    print("| File | Assets | Rows | Complete | Converged | Warnings |\n|---|---|---|---|---|---|")
    for file, end in REAL.items():
        spec = FitSpec(seed=1)
        window = prepare_window(_panel(file, read_table(file)[:end]), spec)
        model, panel = fit_model(window, spec, threads=1), window.panel
        said = sorted({f"`{coded(warning).code.value}`" for warning in model.forecaster().warnings})
        cells = (
            file,
            len(panel.assets),
            window.rows,
            panel.complete[1:].sum(),
            model.converged,
            ", ".join(said),
        )
        print("|", " | ".join(map(str, cells)), "|", flush=True)


if __name__ == "__main__":
    for study in (blanked, real):
        if study.__name__ in sys.argv or len(sys.argv) == 1:
            study()
