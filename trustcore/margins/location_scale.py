"""A forecast made by shifting and stretching a standard distribution, and the table that inverts scores
quickly.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from trustcore._types import Floats
from trustcore.kernels.cubic_table import evaluate_cubic
from trustcore.margins.base import Predictive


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
    np.copyto(values, points, where=np.isinf(points))
    with np.errstate(over="ignore"):
        return np.sinh(values, out=values)
