"""A forecast made by shifting and stretching a standard distribution, and the table that inverts scores
quickly.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from trustcore._types import Floats
from trustcore.kernels.cubic_table import evaluate_cubic, take_sinh
from trustcore.margins.base import Predictive, logistic_logpdf

# Scores up to this size (probabilities down to 4e-18) are inverted by table, to about 1e-8.
_REACH = 40.0
_CELLS = 1280


@dataclass(frozen=True, slots=True)
class LocationScale(Predictive):
    location: float
    scale: float
    innovation: Predictive

    def _standardise(self, values: ArrayLike) -> Floats:
        # One Python float stays one, so that the innovation can skip NumPy's overhead.
        numbers: Any = values if type(values) is float else np.asarray(values, dtype=float)
        return (numbers - self.location) / self.scale

    def score(self, values: ArrayLike) -> Floats:
        return self.innovation.score(self._standardise(values))

    def logpdf(self, values: ArrayLike) -> Floats:
        return self.innovation.logpdf(self._standardise(values)) - math.log(self.scale)

    def value(self, scores: ArrayLike) -> Floats:
        values = self.innovation.value(scores)
        values *= self.scale
        values += self.location
        return values


def look_up(coefficients: Floats, reach: float, scores: ArrayLike) -> Floats:
    """sinh of a piecewise cubic (cells, 4) on [-reach, reach]. Power-law tails are straight lines inside the
    sinh.
    """
    points = np.asarray(scores, dtype=float)
    values = np.empty(points.shape)
    flat = np.require(points.reshape(-1), requirements=("C", "W"))
    evaluate_cubic(coefficients, -reach, 2.0 * reach / len(coefficients), flat, values.reshape(-1))
    take_sinh(flat, values.reshape(-1))
    return values


class InverseTable:
    """A standard distribution's values from its scores, given a slow exact `invert` and its `logpdf`."""

    def __init__(self, invert: Callable[[Floats], Floats], logpdf: Callable[[Floats], Floats]) -> None:
        scores = np.linspace(-_REACH, _REACH, _CELLS + 1)
        values = invert(scores)
        heights = np.arcsinh(values)
        slopes = np.exp(logistic_logpdf(scores) - logpdf(values)) / np.hypot(1.0, values)
        slopes *= scores[1] - scores[0]
        rise, left, right = np.diff(heights), slopes[:-1], slopes[1:]
        self._cubics = np.column_stack(
            [heights[:-1], left, 3 * rise - 2 * left - right, left + right - 2 * rise]
        )
        self._invert = invert

    def __call__(self, scores: ArrayLike) -> Floats:
        scores = np.asarray(scores, dtype=float)
        values = look_up(self._cubics, _REACH, scores)
        beyond = np.abs(scores) > _REACH
        if beyond.any():
            values[beyond] = self._invert(scores[beyond])
        return values
