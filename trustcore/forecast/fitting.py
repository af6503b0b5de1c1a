"""Fitting a window: first each margin, then the posterior of the dependence model on their scores."""

import secrets
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.special import expit, logit

from trustcore._types import Floats
from trustcore.data.codes import Code, prefixed
from trustcore.data.notices import counted
from trustcore.errors import InputError
from trustcore.forecast.membership import check_cells
from trustcore.forecast.model import FittedModel
from trustcore.forecast.spec import FitSpec, SamplerSpec
from trustcore.forecast.window import Window
from trustcore.inference import SMALLEST_TAIL, cross_validate, fit_copula, fit_distribution, minimum_rows
from trustcore.inference.fit import progress_within
from trustcore.inference.lone import lone_posterior
from trustcore.inference.staged import fit_dynamic_copula
from trustcore.inference.threads import Progress, reporting
from trustcore.inference.wide import fit_wide_copula
from trustcore.margins import Identity, Margin, ShiftedLog
from trustcore.margins.riskless import RISKLESS
from trustcore.margins.stepping import fit_named_margins, step_margins

_MOST_DRAWN_SHARE = 0.25  # of any one asset's rows
_COPULA_FITS = {"constant": fit_copula, "dynamic": fit_dynamic_copula}
_WIDE_MARGINS_SHARE, _MARGIN_CHECKPOINTS = 0.15, 160


@dataclass(frozen=True, eq=False)
class FittedMargins:
    """The margins at the end of a window, and the scores (rows, d) of its joint rows, NaN at holes."""

    margins: tuple[Margin, ...]
    scores: Floats
    warnings: tuple[str, ...]


def fit_margins(window: Window, spec: FitSpec) -> FittedMargins:
    panel, shift = window.panel, spec.model.log_shift
    if spec.model.type == "copula":
        fitted = fit_named_margins(list(window.margins.values()), panel, window.modelled)
    else:
        fitted = [Identity() if shift is None else ShiftedLog(shift) for _ in panel.assets]
    margins, scores, _ = step_margins(fitted, window.modelled, panel.assets)
    scores = window.modelled.for_dependence(scores)
    warnings = [
        prefixed(f"Asset {asset!r}: ", warning)
        for asset, margin in zip(panel.assets, margins, strict=True)
        for warning in margin.warnings
    ]
    if spec.model.type == "copula":
        reach = -logit(SMALLEST_TAIL)
        warnings += [
            Code.EXTREME_VALUES(
                f"Asset {asset!r}: clipped {counted(count, 'uniform')} lying within {SMALLEST_TAIL:g} of 0 "
                "or 1. Look for bad values or an unadjusted split."
            )
            for asset, count in zip(panel.assets, (np.abs(scores) > reach).sum(axis=0), strict=True)
            if count
        ]
        scores = np.clip(scores, -reach, reach)
        # An absurd value can flatten an asset's other uniforms, which the raw rows did not show.
        names = [f"The uniform of asset {asset!r}" for asset in panel.assets]
        check_cells(scores, names, spec.is_approximate(panel.kinds))
    return FittedMargins(margins, scores, tuple(warnings))


def _can_start(previous: FittedModel, window: Window, spec: FitSpec) -> bool:
    return previous.panel.labels() == window.panel.labels() and (
        (previous.spec.model, previous.spec.sampler.method) == (spec.model, spec.sampler.method)
    )


def _is_too_ragged_to_sample(window: Window) -> bool:
    """The sampler is given draws of the missing scores, and would count them as evidence."""
    rows, risky = window.modelled, [name != RISKLESS for name in window.margins.values()]
    lacking = np.isnan(rows.for_dependence(rows.values))[:, risky].mean(axis=0)
    return window.rows >= minimum_rows(len(risky), approximate=True) and bool(
        lacking.max() > _MOST_DRAWN_SHARE
    )


def _new_rows(previous: FittedModel | None, window: Window) -> int | None:
    """How far the window has moved forward, unless the choice of margins, or a row that the two share, has changed."""
    if previous is None or [margin.name for margin in previous.margins] != list(window.margins.values()):
        return None
    panel, seen = window.panel, window.panel.times <= previous.end_time
    old, new = previous.panel.take(previous.panel.times >= panel.times[0]), panel.take(seen)
    same = np.array_equal(old.times, new.times) and np.array_equal(old.values, new.values, equal_nan=True)
    return int(window.modelled.joint[~seen].sum()) if same else None


def fit_model(
    window: Window,
    spec: FitSpec,
    *,
    warm_start: FittedModel | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
    margins: FittedMargins | None = None,
) -> FittedModel:
    """`margins` lets several models share one fit of them. A `warm_start` of another model is ignored."""
    if spec.seed is None:
        spec = replace(spec, seed=secrets.randbits(31))
    if spec.sampler == SamplerSpec(chains=spec.sampler.chains) and _is_too_ragged_to_sample(window):
        spec = replace(spec, sampler=replace(spec.sampler, method="laplace"))
    spec = spec.settled(window.panel.kinds)
    if window.panel.ragged and spec.model.rows != "ragged" and not window.panel.complete.all():
        raise InputError(
            "This window has ragged rows, and the model takes only complete ones. Prepare it again."
        )
    approximate = spec.sampler.method == "laplace"
    first = _WIDE_MARGINS_SHARE if approximate else 0.0
    with reporting(progress, 0.0, first, _MARGIN_CHECKPOINTS):
        margins = margins or fit_margins(window, spec)
    model, sampler = spec.model, spec.sampler
    data = expit(margins.scores) if model.type == "copula" else margins.scores
    options: dict[str, Any] = {"q": model.q, "prior": model.prior, "family": model.family, **vars(sampler)}
    options |= {"seed": spec.seed, "threads": threads}
    sampled = 1 / (1 + (spec.cv_folds or 0))
    start = warm_start.posterior if warm_start and _can_start(warm_start, window, spec) else None
    fit: Any = fit_distribution if model.type == "distribution" else _COPULA_FITS[model.dependence or ""]
    if approximate:
        fit = partial(
            fit_wide_copula, dynamic=model.dependence == "dynamic", new_rows=_new_rows(warm_start, window)
        )
    if len(window.panel.assets) == 1:
        posterior = lone_posterior(
            len(data), model.family, model.prior, options["seed"], model.dependence == "dynamic"
        )
    else:
        posterior = fit(
            data, **options, warm_start=start, progress=progress_within(progress, first, sampled - first)
        )

    warnings, validation = [*window.warnings, *margins.warnings], None
    if spec.cv_folds:
        score = cross_validate(
            data,
            model.type,
            spec.cv_folds,
            **options,
            progress=progress_within(progress, sampled, 1 - sampled),
        )
        validation = {
            "folds": spec.cv_folds,
            "log_score": float(score.log_score),
            "standard_error": float(score.standard_error),
            "converged": bool(score.converged),
        }
    return FittedModel(window.panel, spec, margins.margins, margins.scores, posterior, warnings, validation)
