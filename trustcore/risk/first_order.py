"""How much a tail figure varies under an approximate posterior, to first order.

A wide correlation has so many entries that one scenario would take all the weight under each draw. Instead the loss
is taken as linear in the assets' normal scores. Its mean and spread then follow the correlation in closed form, and
its shape follows the leans and nu through Cornish and Fisher's expansion.
"""

import math

import numpy as np
from scipy.special import expit, ndtri
from scipy.stats import norm

from trustcore._types import Floats, Ints
from trustcore.dynamics.approximate import Approximation
from trustcore.dynamics.memory import Memory
from trustcore.risk.tail import TailRisk

_REPEATS = 4  # of the posterior's draws, each time with other errors in the correlation
_DIFFERENCE = 1e-4
_HALF_NORMAL_SKEW = (4 - math.pi) / 2


def _correlation_errors(model: Approximation, memory: Memory, correlation: Floats, vectors: Floats) -> Floats:
    """Each draw's correlation less the peak's, times the vectors (k, d): (draws, k, d)."""
    peak, moves = model.moves[0], np.tile(model.moves[1:], (_REPEATS, 1))
    slopes = [
        vectors @ (memory.correlation(peak + step) - correlation) for step in _DIFFERENCE * np.eye(len(peak))
    ]
    # The estimate's error has the covariance of one normal row's influence on it, over the number of rows.
    normals = np.random.default_rng(0).standard_normal((len(moves), 1, len(correlation)))
    rows = np.tensordot(normals, np.linalg.cholesky(correlation).T, 1)
    shrunk = rows / np.sqrt(model.rows)
    products = np.vecdot(rows, vectors)[..., None] * shrunk + np.vecdot(shrunk, vectors)[..., None] * rows
    rescaling = rows * shrunk * (vectors @ correlation) + np.tensordot(
        rows * shrunk * vectors, correlation, 1
    )
    return np.tensordot(moves - peak, np.array(slopes), 1) / _DIFFERENCE + (products - rescaling) / 2


class FirstOrder:
    """From some tail scenarios: their `scores` (paths, horizon, d) and the `losses` (paths, held) of the `held`
    columns. The `given` columns count as fixed, in the first row, at their mean in those scenarios."""

    def __init__(
        self,
        model: Approximation,
        memory: Memory,
        scores: Floats,
        losses: Floats,
        held: list[int],
        given: Ints,
    ) -> None:
        correlation, horizon = memory.correlation(model.moves[0]), scores.shape[1]
        normals = ndtri(expit(np.clip(scores, -30.0, 30.0)))
        own = normals[:, :, held].sum(axis=1) / math.sqrt(horizon)
        own -= own.mean(axis=0)
        exposure, stress = np.zeros((2, len(correlation)))
        exposure[held] = (own * (losses - losses.mean(axis=0))).mean(axis=0) / ((own**2).mean(axis=0) + 1e-12)

        inverse = np.linalg.inv(correlation[np.ix_(given, given)])
        betas, hedged = inverse @ correlation[given], exposure.copy()
        hedged[given] -= betas @ exposure
        stress[given] = inverse @ normals[:, 0, given].mean(axis=0)
        errors = _correlation_errors(model, memory, correlation, np.array([exposure, hedged, stress]))
        errors[:, 1:] -= errors[:, 1:, given] @ betas
        # Only the first row is bound by the condition.
        mix = np.array([1 - 1 / horizon, 1 / horizon])
        parts, changes = exposure * (mix @ [exposure, hedged] @ correlation), exposure * (mix @ errors[:, :2])
        variance = max(parts.sum(), 1e-300)
        self._parts = parts[held] / variance
        self._spreads = (changes[:, held] - self._parts * changes.sum(axis=1, keepdims=True) / 2) / variance
        # In standard deviations, since the worst scenarios' exposures are steeper than those at VaR.
        self._means = (exposure * errors[:, 2])[:, held] / math.sqrt(variance * horizon)

        shape, unit = _Shape(model, correlation), hedged / math.sqrt(variance * horizon)
        self._means += np.outer(shape.third(unit, stress) / 2, self._parts)
        remoteness = stress @ correlation @ stress - len(given)
        widening = shape.weights * remoteness / horizon + shape.third(stress, unit)
        self._spreads += np.outer(widening / 2, self._parts)
        unit = unit if horizon == 1 else exposure / math.sqrt(variance)
        self._skewness = shape.third(unit, unit) / math.sqrt(horizon)
        self._kurtosis = shape.fourth(unit) / horizon

    def shifts(self, tail: TailRisk) -> Floats:
        """(draws, figures): of VaR, ES, and then each position's contribution."""
        z, beyond = float(ndtri(tail.level)), tail.es - tail.median
        sd = beyond * (1 - tail.level) / norm.pdf(z)
        var = sd * self._means.sum(axis=1) + (tail.var - tail.median) * self._spreads.sum(axis=1)
        var += sd * ((z**2 - 1) * self._skewness / 6 + (z**3 - 3 * z) * self._kurtosis / 24)
        shape = z * self._skewness / 6 + (z**2 - 1) * self._kurtosis / 24
        parts = sd * self._means + beyond * (self._spreads + np.outer(shape, self._parts))
        return np.column_stack([var, parts.sum(axis=1), parts])


class _Shape:
    """Each draw's cumulants of portfolios of normal scores, less the peak's. Each is that of the TrUST vector, less
    what is taken away by making every margin normal."""

    def __init__(self, model: Approximation, correlation: Floats) -> None:
        def change(draws: Floats) -> Floats:
            return np.concatenate([draws[1:] - draws[0]] * _REPEATS)

        self._correlation, self._loadings = correlation, model.loadings(correlation)
        self._cubes, self._mixed = (
            change(_HALF_NORMAL_SKEW * model.leans**3),
            change(model.leans / model.nu[:, None]),
        )
        self.weights = change(1 / model.nu)

    def third(self, first: Floats, second: Floats) -> Floats:
        """Of `first` once and `second` twice."""
        loadings, covariances = self._loadings, second @ self._correlation
        once, twice = first @ loadings, second @ loadings
        own = covariances * (first * covariances + 2 * second * (first @ self._correlation))
        mixed = once * (second @ covariances) + 2 * twice * (first @ covariances) - own @ loadings
        return self._cubes @ (once * twice**2 - own @ loadings**3 / 3) + self._mixed @ mixed

    def fourth(self, portfolio: Floats) -> Floats:
        covariances = portfolio @ self._correlation
        return 6 * self.weights * ((portfolio @ covariances) ** 2 - portfolio @ covariances**3)
