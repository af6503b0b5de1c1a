"""What the dynamic model costs: a fit against the peer's point estimate, and a new row against the constant model."""

import time
from collections.abc import Callable, Iterator

import multiarch
import numpy as np

from benchmarks.accuracy.panels import BOOKS, DAILY
from benchmarks.market import STANDARD_ASSETS, STANDARD_END, read_panel
from benchmarks.timing import Row, seconds_in_turn
from trustcore.forecast import FitSpec, FittedModel, ModelSpec, Panel, fit_model, prepare_window

_BOOKS = {"standard case": STANDARD_ASSETS, "six shares": BOOKS[0].assets}
_SEEDS, _APPENDS = 20, 30
_WEIGHTS = dict.fromkeys(STANDARD_ASSETS[1:], 0.2)


def _fit(panel: Panel, seed: int, dependence: str | None = None) -> FittedModel:
    spec = FitSpec(ModelSpec(dependence=dependence), seed=seed)
    model = fit_model(prepare_window(panel, spec), spec, threads=1)
    if not model.converged:
        raise RuntimeError(f"A timed fit did not converge: {model.warnings}")
    return model


def _against_peer(name: str, panel: Panel) -> Iterator[Row]:
    percent, models = 100 * np.diff(np.log(panel.values), axis=0), []
    peer, fit, storing = seconds_in_turn(
        lambda: multiarch.DCC(percent, vol="gjr", dist="t", copula="t").fit(se=None),
        lambda: models.append(_fit(panel, seed=len(models))),
        lambda: models[-1].to_bytes(),
        turns=_SEEDS,
        clock=time.process_time,
    ).mean(axis=1)
    yield f"Default fit, CPU seconds ({name})", "", fit
    yield f"That fit against the peer's point estimate ({name})", "at most 3x", fit / peer
    yield f"The same with the long-run table that a job stores ({name})", "", (fit + storing) / peer


def _appending(panel: Panel, dependence: str) -> Callable[[], None]:
    rows = iter(range(len(panel.times) - _APPENDS - 1, len(panel.times)))
    forecaster = _fit(panel.take(slice(-_APPENDS - 1)), 1, dependence).forecaster()

    def append_and_ask() -> None:
        nonlocal forecaster
        forecaster = forecaster.advance(panel.take(np.array([next(rows)])))
        forecaster.risk(_WEIGHTS)

    return append_and_ask


def measure() -> Iterator[Row]:
    for name, assets in _BOOKS.items():
        panel = read_panel(DAILY, assets, STANDARD_END)
        yield from _against_peer(name, panel.take(slice(-FitSpec.window - 1, None)))
    panel = read_panel(DAILY, STANDARD_ASSETS, STANDARD_END)
    calls = _appending(panel, "dynamic"), _appending(panel, "constant")
    dynamic, constant = np.median(seconds_in_turn(*calls, turns=_APPENDS, clock=time.process_time), axis=1)
    yield (
        "Appending a row and asking for risk, against the constant model",
        "at most 1.5x",
        dynamic / constant,
    )
