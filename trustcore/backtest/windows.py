"""Cutting a history into windows, and running one. A window needs nothing from any other."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from trustcore.backtest.scoring import Outcomes, density_scores
from trustcore.backtest.spec import BacktestSpec, model_name
from trustcore.backtest.tails import HISTORY, Trial
from trustcore.data.archive import Arrays, into_folder, pack
from trustcore.data.panel import Panel, time_text
from trustcore.data.rows import Rows
from trustcore.errors import InputError
from trustcore.forecast.fitting import FittedMargins, Progress, fit_margins, fit_model
from trustcore.forecast.model import FittedModel
from trustcore.forecast.spec import ModelSpec
from trustcore.forecast.window import Window, prepare_window
from trustcore.inference import Posterior, StackedPosterior
from trustcore.margins.stepping import rows_for

Step = Mapping[str, int]
_FITTING_SHARE = 0.5
# A dynamic model needs a new mixture at every step, so a backtest keeps fewer of its draws.
_MOVING_DRAWS = 32


def _margin_group(model: ModelSpec) -> ModelSpec:
    """A stand-in for all the models whose margins are the same as this one's."""
    return ModelSpec(type=model.type, log_shift=model.log_shift, margins=model.margins)


def _margin_groups(spec: BacktestSpec) -> list[ModelSpec]:
    return list(dict.fromkeys(map(_margin_group, (spec.benchmark, *spec.models))))


def plan_backtest(
    panel: Panel, spec: BacktestSpec, check_windows: Callable[[int], None] = lambda count: None
) -> list[dict[str, int]]:
    """The windows, as row numbers: fit to `start` up to `end`, then forecast up to `stop`.
    The last horizon ends at `reach`.

    Data that a window would refuse are refused here. `check_windows` first gets their count, and may raise.
    """
    spec.books(panel)
    groups = _margin_groups(spec)
    complete, scored = np.flatnonzero(panel.complete), np.ones(len(panel.times), dtype=bool)
    for group in groups:
        whole = prepare_window(panel, replace(spec.fit_spec(group), window=max(len(panel.times), 1)))
        scored &= rows_for(panel, list(whole.margins.values())).joint
    rows = np.flatnonzero(scored)
    if len(rows) < spec.window + spec.horizon:
        left = "none" if len(rows) <= spec.window else "less than the horizon"
        raise InputError(
            f"Too few rows: the first {spec.window} (window) are needed for the first fit, and there are {len(rows)}, "
            f"which leaves {left} to forecast. Set a smaller window."
        )
    firsts = range(spec.window, len(rows), spec.refit_every)
    check_windows(len(firsts))
    steps = [
        {
            # The complete row before the window is the base of its first change.
            "start": int(complete[max(np.searchsorted(complete, rows[first - spec.window]) - 1, 0)]),
            "end": int(rows[first - 1]) + 1,
            "stop": int(rows[min(first + spec.refit_every, len(rows)) - 1]) + 1,
            "reach": int(rows[min(first + spec.refit_every + spec.horizon - 1, len(rows)) - 1]) + 1,
        }
        for first in firsts
    ]
    for step in steps:
        for group in groups:
            _window(panel, spec, step, group)
    return steps


def _window(panel: Panel, spec: BacktestSpec, step: Step, model: ModelSpec) -> Window:
    try:
        return prepare_window(panel.take(slice(step["start"], step["end"])), spec.fit_spec(model))
    except InputError as error:
        raise InputError(f"In the window ending {time_text(panel.times[step['end'] - 1])}: {error}") from None


def _rows_ahead(
    panel: Panel, end: int, stop: int, windows: Iterable[Window]
) -> tuple[list[Rows], np.ndarray]:
    """The rows from `end` up to `stop` as each window's margins see them, and which all of them can score."""
    ahead = panel.take(slice(end - 1, stop))
    rows = [rows_for(ahead, list(window.margins.values())).take(slice(1, None)) for window in windows]
    return rows, np.logical_and.reduce([own.joint for own in rows])


def _trial(panel: Panel, spec: BacktestSpec, step: Step, windows: Iterable[Window], seed: int) -> Trial:
    # Steps planned by release 0.1.0 have no reach.
    (rows, *_), scored = _rows_ahead(panel, step["end"], step.get("reach", step["stop"]), windows)
    portfolios = list(spec.books(panel).values())
    return Trial(portfolios, spec.levels, spec.horizon, rows.times[scored], rows.values[scored], seed)


def prepare_step(
    panel: Panel, spec: BacktestSpec, step: Step
) -> dict[ModelSpec, tuple[Window, FittedMargins, Outcomes]]:
    """The margins that each candidate uses. Those with the same ones share one fit, and all share the steps."""
    windows = {group: _window(panel, spec, step, group) for group in _margin_groups(spec)}
    ahead, scored = _rows_ahead(panel, step["end"], step["stop"], windows.values())
    rows = dict(zip(windows, ahead, strict=True))
    prepared = {}
    for group, window in windows.items():
        fitted = fit_margins(window, spec.fit_spec(group))
        outcomes = Outcomes.of(fitted.margins, replace(rows[group], joint=scored), panel.assets)
        prepared[group] = window, fitted, outcomes
    return {model: prepared[_margin_group(model)] for model in spec.candidates}


def run_window(
    panel: Panel, spec: BacktestSpec, step: Step, progress: Progress | None = None, threads: int | None = None
) -> bytes:
    """Fit every candidate and forecast the step's rows. The result is for `summarise_backtest`."""
    prepared = prepare_step(panel, spec, step)
    fit_seed, scenario_seed = (
        np.random.SeedSequence([spec.seed, step["end"]]).generate_state(2) >> 1
    ).tolist()
    folders = list(spec.books(panel))
    trial = _trial(panel, spec, step, [window for window, _, _ in prepared.values()], scenario_seed)

    def report(done: int, start: float, share: float, fraction: float) -> None:
        if progress is not None:
            progress((done + start + share * fraction) / len(prepared))

    posteriors: dict[ModelSpec, Posterior | StackedPosterior] = {}
    arrays: Arrays = {}
    # A stacked fit goes first, since its members are the fits of other candidates.
    for done, model in enumerate(sorted(prepared, key=lambda model: model.q != "auto")):
        window, fitted, outcomes = prepared[model]
        if model not in posteriors:
            posterior = fit_model(
                window,
                replace(spec.fit_spec(model), seed=fit_seed),
                threads=threads,
                progress=partial(report, done, 0.0, _FITTING_SHARE),
                margins=fitted,
            ).posterior
            posteriors |= {replace(model, q=member.q): member for member in posterior.members}
            posteriors[model] = posterior
        own = FittedModel(
            window.panel, spec.fit_spec(model), fitted.margins, fitted.scores, posteriors[model]
        )
        start, position = own.forecaster().coarsened(_MOVING_DRAWS), str(spec.candidates.index(model))
        arrays |= into_folder(position, density_scores(start._state.dependence, outcomes))
        if folders:
            scoring = partial(report, done, _FITTING_SHARE, 1 - _FITTING_SHARE)
            for folder, card in zip(folders, trial.of_model(start, panel, spec.size, scoring), strict=True):
                arrays |= into_folder(folder + position, card)

    window, fitted, outcomes = prepared[spec.benchmark]
    if folders:
        cards = trial.of_history(
            window.modelled.values[window.modelled.joint], partial(report, len(prepared), 0, 0, 0)
        )
        for folder, card in zip(folders, cards, strict=True):
            arrays |= into_folder(folder + HISTORY, card)
    record: dict[str, Any] = {
        "fit_end": time_text(window.panel.times[-1]),
        "first_time": time_text(outcomes.times[0]),
        "last_time": time_text(outcomes.times[-1]),
        "steps": len(outcomes.times),
        "margins": window.margins,
        "unconverged": [
            model_name(model) for model in prepared if not posteriors[model].diagnostics.converged
        ],
        "warnings": list(fitted.warnings),
    }
    return pack(record, arrays | {"times": outcomes.times})
