"""Cutting a history into windows, and running one. A window needs nothing from any other."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from trustcore._types import Floats, Times
from trustcore.backtest.ragged import Stretch, candidate_rows
from trustcore.backtest.scoring import Outcomes, density_scores
from trustcore.backtest.spec import BacktestSpec, Step, margin_group, model_name
from trustcore.backtest.tails import HISTORY, Trial
from trustcore.data.archive import Arrays, into_folder, pack
from trustcore.data.panel import Panel, time_text
from trustcore.data.rows import Rows
from trustcore.errors import InputError
from trustcore.forecast.fitting import FittedMargins, Progress, fit_margins, fit_model
from trustcore.forecast.forecaster import Forecaster
from trustcore.forecast.model import FittedModel
from trustcore.forecast.spec import ModelSpec
from trustcore.forecast.window import Window, prepare_window
from trustcore.inference import Posterior, StackedPosterior
from trustcore.inference.threads import reporting
from trustcore.margins.stepping import rows_for

# Of one model's progress, when it is fitted and when its densities are scored. Its VaR and ES take the rest.
_FITTED, _SCORED = 0.4, 0.5
# A dynamic model needs a new mixture at every step, so a backtest keeps fewer of its draws.
_MOVING_DRAWS = 32


class _Prepared(NamedTuple):
    """What a window's candidates are fitted to and asked."""

    panel: Panel  # of the assets that they model
    margins: dict[ModelSpec, tuple[Window, FittedMargins]]
    densities: Callable[[ModelSpec, Forecaster], Arrays]
    times: Times  # of the steps
    trial: Trial
    history: Floats  # the window's rows, for historical simulation


def plan_backtest(
    panel: Panel, spec: BacktestSpec, check_windows: Callable[[int], None] = lambda count: None
) -> list[dict[str, int]]:
    """The windows, as row numbers: fit to `start` up to `end`, then forecast up to `stop`.
    The last horizon ends at `reach`.

    Data that a window would refuse are refused here. `check_windows` first gets their count, and may raise.
    """
    spec = spec.settled(panel)
    spec.books(panel)
    wholes = [
        prepare_window(panel, replace(spec.fit_spec(group), window=max(len(panel.times), 1)))
        for group in spec.margin_groups
    ]
    usable = np.flatnonzero(replace(panel, ragged=spec.is_ragged).usable)
    if spec.is_ragged:
        rows = candidate_rows(panel)
    else:
        rows = np.flatnonzero(
            np.all([rows_for(panel, list(own.margins.values())).joint for own in wholes], 0)
        )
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
            # The usable row before the window is the base of its first change.
            "start": int(usable[max(np.searchsorted(usable, rows[first - spec.window]) - 1, 0)]),
            "end": int(rows[first - 1]) + 1,
            "stop": int(rows[min(first + spec.refit_every, len(rows)) - 1]) + 1,
            "reach": int(rows[min(first + spec.refit_every + spec.horizon - 1, len(rows)) - 1]) + 1,
        }
        for first in firsts
    ]
    if not spec.is_ragged:
        for step in steps:
            _windows(panel, spec, step)
    elif not (steps := [step for step in steps if Stretch.of(panel, spec, step)]):
        raise InputError(
            "There is nothing to test: in no row after the first window does every portfolio have a value of an "
            "asset that is not cash, and that has a history in the window before."
        )
    return steps


def _windows(panel: Panel, spec: BacktestSpec, step: Step) -> dict[ModelSpec, Window]:
    rows = panel.take(slice(step["start"], step["end"]))
    return {group: spec.window_of(rows, group) for group in spec.margin_groups}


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
    """Each candidate's margins on complete rows. Those with the same ones share one fit, and all share the steps."""
    windows = _windows(panel, spec, step)
    ahead, scored = _rows_ahead(panel, step["end"], step["stop"], windows.values())
    rows = dict(zip(windows, ahead, strict=True))
    prepared = {}
    for group, window in windows.items():
        fitted = fit_margins(window, spec.fit_spec(group))
        outcomes = Outcomes.of(fitted.margins, replace(rows[group], joint=scored), panel.assets)
        prepared[group] = window, fitted, outcomes
    return {model: prepared[margin_group(model)] for model in spec.candidates}


def _prepared(panel: Panel, spec: BacktestSpec, step: Step, seed: int) -> _Prepared:
    if not spec.is_ragged:
        found = prepare_step(panel, spec, step)
        window, _, outcomes = found[spec.benchmark]
        return _Prepared(
            panel,
            {model: own[:2] for model, own in found.items()},
            lambda model, start: density_scores(start, found[model][2]),
            outcomes.times,
            _trial(panel, spec, step, [own for own, _, _ in found.values()], seed),
            window.modelled.values[window.modelled.joint],
        )
    stretch = Stretch.of(panel, spec, step, seed)
    assert stretch is not None
    fits = {group: (own, fit_margins(own, spec.fit_spec(group))) for group, own in stretch.windows.items()}
    return _Prepared(
        stretch.panel,
        {model: fits[margin_group(model)] for model in spec.candidates},
        lambda _, start: stretch.densities(start, panel.assets),
        stretch.trial.times[stretch.trial.steps],
        stretch.trial,
        stretch.windows[margin_group(spec.benchmark)].modelled.values,
    )


def run_window(
    panel: Panel, spec: BacktestSpec, step: Step, progress: Progress | None = None, threads: int | None = None
) -> bytes:
    """Fit every candidate and forecast the step's rows. The result is for `summarise_backtest`."""
    spec, seeds = spec.settled(panel), np.random.SeedSequence([spec.seed, step["end"]])
    fit_seed, scenario_seed = (seeds.generate_state(2) >> 1).tolist()
    folders = list(spec.books(panel))
    with reporting(progress, 0.0, 0.0, 1):
        panel, prepared, densities, times, trial, history = _prepared(panel, spec, step, scenario_seed)

    def report(done: int, start: float, share: float, fraction: float) -> None:
        if progress is not None:
            progress((done + start + share * fraction) / len(prepared))

    posteriors: dict[ModelSpec, Posterior | StackedPosterior] = {}
    arrays: Arrays = {}
    # A stacked fit goes first, since its members are the fits of other candidates.
    for done, model in enumerate(sorted(prepared, key=lambda model: model.q != "auto")):
        window, fitted = prepared[model]
        if model not in posteriors:
            posterior = fit_model(
                window,
                replace(spec.fit_spec(model), seed=fit_seed),
                threads=threads,
                progress=partial(report, done, 0.0, _FITTED),
                margins=fitted,
            ).posterior
            posteriors |= {replace(model, q=member.q): member for member in posterior.members}
            posteriors[model] = posterior
        own = FittedModel(
            window.panel, spec.fit_spec(model), fitted.margins, fitted.scores, posteriors[model]
        )
        start, position = own.forecaster().coarsened(_MOVING_DRAWS), str(spec.candidates.index(model))
        with reporting(partial(report, done, 0.0, 1.0), _FITTED, _SCORED, len(times)):
            arrays |= into_folder(position, densities(model, start))
        if folders:
            scoring = partial(report, done, _SCORED, 1 - _SCORED)
            for folder, card in zip(folders, trial.of_model(start, panel, spec.size, scoring), strict=True):
                arrays |= into_folder(folder + position, card)

    window, fitted = prepared[spec.benchmark]
    if folders:
        cards = trial.of_history(history, partial(report, len(prepared), 0, 0, 0))
        for folder, card in zip(folders, cards, strict=True):
            arrays |= into_folder(folder + HISTORY, card)
    record: dict[str, Any] = {
        "fit_end": time_text(window.panel.times[-1]),
        "first_time": time_text(times[0]),
        "last_time": time_text(times[-1]),
        "steps": len(times),
        "margins": window.margins,
        "unconverged": [
            model_name(model) for model in prepared if not posteriors[model].diagnostics.converged
        ],
        "warnings": list(fitted.warnings),
    }
    return pack(record, arrays | {"times": times})
