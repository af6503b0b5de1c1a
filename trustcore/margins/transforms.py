"""Margins with nothing to estimate: uniforms as they come, and the transforms of a distribution fit."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, logit

from trustcore._types import Floats, Times
from trustcore.errors import InputError
from trustcore.margins.base import Margin, Predictive, logistic_logpdf


class _Fixed(Margin, Predictive):
    """A margin that never changes, and so is its own forecast."""

    def predict(self, target_time: np.datetime64) -> Self:
        return self


@dataclass(frozen=True)
class Uniform(_Fixed):
    """Data that are already uniform."""

    name = "none"

    def score(self, values: ArrayLike) -> Floats:
        return logit(np.clip(np.asarray(values, dtype=float), 0.0, 1.0))

    def value(self, scores: ArrayLike) -> Floats:
        return expit(np.asarray(scores, dtype=float))

    def logpdf(self, values: ArrayLike) -> Floats:
        return np.where(np.isfinite(self.score(values)), 0.0, -np.inf)

    def log_jacobian(self, values: ArrayLike) -> Floats:
        scores = self.score(values)
        return np.where(np.isfinite(scores), -logistic_logpdf(scores), -np.inf)


class _Transform(_Fixed):
    """A change of scale. The fitted joint distribution supplies the probabilities, so here they are NaN."""

    def logpdf(self, values: ArrayLike) -> Floats:
        return np.full(np.shape(values), np.nan)

    cdf = ppf = logpdf  # type: ignore[assignment]


@dataclass(frozen=True)
class Identity(_Transform):
    """The score is the value."""

    name = "identity"

    def score(self, values: ArrayLike) -> Floats:
        return np.array(values, dtype=float)

    def value(self, scores: ArrayLike) -> Floats:
        return np.array(scores, dtype=float)

    def log_jacobian(self, values: ArrayLike) -> Floats:
        return np.zeros(np.shape(values))


@dataclass(frozen=True)
class ShiftedLog(_Transform):
    """The score is log(value + shift). At or below -shift, the score and the log Jacobian are
    minus infinity.
    """

    shift: float
    name = "shifted_log"

    @property
    def parameters(self) -> dict[str, Any]:
        return {"shift": float(self.shift)}

    def to_record(self) -> dict[str, Any]:
        return self.parameters

    def step(self, values: Floats, times: Times) -> tuple[Self, Floats, Floats]:
        if np.size(values) and np.min(values) <= -self.shift:
            row = int(np.argmin(values))
            raise InputError(
                f"The value {values[row]:g} at {times[row]} has no logarithm after a shift of {self.shift:g}. "
                f"Fit with a log_shift above {-values[row]:g}."
            )
        return super().step(values, times)

    def score(self, values: ArrayLike) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(np.asarray(values, dtype=float) + self.shift, 0.0))

    def value(self, scores: ArrayLike) -> Floats:
        return np.exp(np.asarray(scores, dtype=float)) - self.shift

    def log_jacobian(self, values: ArrayLike) -> Floats:
        scores = self.score(values)
        return np.where(np.isneginf(scores), -np.inf, -scores)
