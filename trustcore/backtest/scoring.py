"""One fitted model's one-step-ahead forecasts of the rows that follow its window."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import logit

from trustcore._types import Floats, Times
from trustcore.data.archive import Arrays
from trustcore.data.panel import time_text
from trustcore.data.rows import Rows
from trustcore.dynamics.copula import mixtures_over
from trustcore.errors import InputError
from trustcore.forecast.forecaster import Forecaster
from trustcore.margins import Margin, Predictive
from trustcore.margins.base import logistic_logpdf
from trustcore.margins.stepping import joint_forecasts, own_news_over


@dataclass(frozen=True, eq=False)
class Outcomes:
    """What happened at each step, and what each margin had forecast for it. Arrays are (steps, d)."""

    times: Times
    values: Floats
    scores: Floats
    log_jacobians: Floats
    own_news: Floats
    predictives: list[list[Predictive]]  # by asset, then step

    @classmethod
    def of(cls, margins: Sequence[Margin], rows: Rows, assets: Sequence[str]) -> Self:
        """The steps are the joint `rows`. Every forecast is made before its margin sees the row."""
        values = rows.values[rows.joint]
        scores, log_jacobians = np.empty((2, *values.shape))
        predictives = joint_forecasts(margins, rows, assets)
        for column, forecasts in enumerate(predictives):
            for step, (forecast, value) in enumerate(zip(forecasts, values[:, column].tolist(), strict=True)):
                scores[step, column] = forecast.score(value)
                log_jacobians[step, column] = forecast.log_jacobian(value)
        own_news = own_news_over(margins, rows)
        return cls(rows.times[rows.joint], values, scores, log_jacobians, own_news, predictives)


def density_scores(forecaster: Forecaster, outcomes: Outcomes) -> Arrays:
    """Each step's copula and margin log scores (steps,), and the logit of each asset's PIT (steps, d)."""
    scores, mixture = outcomes.scores, forecaster.mixture
    runs = mixtures_over(forecaster._stepped.dependence, scores, outcomes.own_news)
    joint = np.concatenate([own.logpdf(scores[steps]) for steps, own in runs])
    if mixture.is_copula:
        apart, pits = logistic_logpdf(scores).sum(axis=1), scores
    else:
        columns = range(mixture.dim)
        apart = np.sum([mixture.logpdf(scores[:, [column]], [column]) for column in columns], axis=0)
        uniforms = np.column_stack([mixture.marginal_cdf(column, scores[:, column]) for column in columns])
        pits = logit(np.clip(uniforms, np.finfo(float).tiny, np.nextafter(1.0, 0.0)))
    return checked_scores(outcomes.times, joint - apart, apart + outcomes.log_jacobians.sum(axis=1), pits)


def checked_scores(times: Times, copula: Floats, margins: Floats, pits: Floats) -> Arrays:
    if not (finite := np.isfinite(copula + margins)).all():
        raise InputError(
            f"The row at {time_text(times[finite.argmin()])} lies too far out for its density to be "
            "represented. Look for a bad value."
        )
    return {"copula_log_score": copula, "margin_log_score": margins, "pits": pits}
