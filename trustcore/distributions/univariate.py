"""One coordinate of a TrUST distribution."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import interpolate, special

from trustcore._types import Floats
from trustcore.distributions import checks
from trustcore.distributions.density import LogDensity
from trustcore.distributions.hidden import HiddenTruncation
from trustcore.distributions.probability import FARTHEST
from trustcore.distributions.simulation import Simulator

Seed = int | np.random.Generator | None

_FARTHEST_Y = float(np.arcsinh(FARTHEST))
# With more targets than twice this, solving at this many and interpolating gives starts that need one step.
_SPLINE_KNOTS = 128


class UnivariateUST:
    """A univariate unified skew-t distribution. Probabilities keep their relative accuracy in both tails.

    Every method takes a number or an array of any shape, and returns the same.
    """

    def __init__(self, model: HiddenTruncation) -> None:
        self._loc, self._scale = float(model.location[0, 0]), float(np.sqrt(model.scatter[0, 0, 0]))
        self._standard = model.rescaled(np.array([[-self._loc / self._scale]]), np.array([[1 / self._scale]]))
        self._density = LogDensity(self._standard)

    def logpdf(self, z: ArrayLike) -> Floats:
        values = self._standardise(z)
        finite = np.isfinite(values)
        return np.where(
            finite, self._log_density(np.where(finite, values, 0.0)) - np.log(self._scale), -np.inf
        )[()]

    def pdf(self, z: ArrayLike) -> Floats:
        return np.exp(self.logpdf(z))

    def cdf(self, z: ArrayLike) -> Floats:
        return np.exp(self.logcdf(z))

    def sf(self, z: ArrayLike) -> Floats:
        return np.exp(self.logsf(z))

    def logcdf(self, z: ArrayLike) -> Floats:
        return special.log_expit(self._scores(self._standardise(z), self._median))

    def logsf(self, z: ArrayLike) -> Floats:
        return special.log_expit(-self._scores(self._standardise(z), self._median))

    def ppf(self, p: ArrayLike) -> Floats:
        return self._quantiles(special.logit(checks.probabilities(p, "p")))

    def isf(self, p: ArrayLike) -> Floats:
        return self._quantiles(-special.logit(checks.probabilities(p, "p")))

    def rvs(self, size: int | tuple[int, ...] = 1, rng: Seed = None) -> Floats:
        shape = checks.sample_shape(size)
        draws = np.zeros(np.prod(shape, dtype=int), dtype=np.int64)
        return self._loc + self._scale * self._simulator.sample(draws, np.random.default_rng(rng)).reshape(
            shape
        )

    @cached_property
    def _simulator(self) -> Simulator:
        return Simulator(self._standard)

    @cached_property
    def _median(self) -> float:
        return float(np.sinh(self._solve(np.zeros(1), np.zeros(1))[0]))

    def _standardise(self, z: ArrayLike) -> Floats:
        return (checks.real_array(z, "z", finite=False) - self._loc) / self._scale

    def _log_density(self, values: Floats) -> Floats:
        return self._density(values.reshape(1, -1, 1)).reshape(values.shape)

    def _log_tails(self, values: Floats, upper: np.ndarray) -> Floats:
        """The log probability above each value where `upper`, and below it elsewhere."""
        out = np.empty(values.shape)
        for sign, chosen in ((1, ~upper), (-1, upper)):
            if chosen.any():
                out[chosen] = self._standard.log_corner(values[chosen].reshape(1, -1, 1), (sign,))[0]
        # Past the farthest limit a tail is a power law.
        return out - self._standard.nu[0] * np.log(np.maximum(np.abs(values), FARTHEST) / FARTHEST)

    def _scores(self, values: Floats, median: float) -> Floats:
        """logit F, from whichever tail is the smaller."""
        values = np.asarray(values)
        upper = np.asarray(values > median)
        log_tail = self._log_tails(values, upper)
        return np.where(upper, -1, 1) * (log_tail - np.log1p(-np.exp(log_tail)))

    def _quantiles(self, scores: Floats) -> Floats:
        """The values at which logit F equals the scores."""
        out = np.array(scores)
        finite = np.isfinite(out)
        targets, places = np.unique(out[finite], return_inverse=True)
        starts = np.zeros(len(targets))
        if len(targets) > 2 * _SPLINE_KNOTS:
            low, high = np.arcsinh(targets[[0, -1]] / 3)
            knots = 3 * np.sinh(np.linspace(low - 0.01, high + 0.01, _SPLINE_KNOTS))
            starts = interpolate.make_interp_spline(knots, self._solve(knots, starts[:_SPLINE_KNOTS]), k=5)(
                targets
            )
        out[finite] = np.sinh(self._solve(targets, starts))[places]
        return (self._loc + self._scale * out)[()]

    def _solve(self, scores: Floats, starts: Floats) -> Floats:
        """asinh of the standardised quantiles, by Newton's method on the log of the smaller tail, in a bracket."""
        upper = scores > 0
        signs, targets = np.where(upper, -1.0, 1.0), special.log_expit(-np.abs(scores))
        y = np.clip(starts, -_FARTHEST_Y, _FARTHEST_Y)
        below, above = np.full(len(y), -_FARTHEST_Y), np.full(len(y), _FARTHEST_Y)
        reach, active = np.ones(len(y)), np.arange(len(y))
        for _ in range(200):
            if not len(active):
                break
            here, values = y[active], np.sinh(y[active])
            log_tail = self._log_tails(values, upper[active])
            error = signs[active] * (log_tail - targets[active])
            low = below[active] = np.where(error < 0, here, below[active])
            high = above[active] = np.where(error > 0, here, above[active])
            with np.errstate(all="ignore"):
                step = -error * np.exp(log_tail - self._log_density(values)) / np.cosh(here)
            # A step may at most double the distance travelled, since tails can fall as fast as exp(-exp(2 y)).
            guess = here + np.clip(step, -reach[active], reach[active])
            reach[active] *= np.where(np.abs(step) > reach[active], 2, 1)
            y[active] = np.where((guess >= low) & (guess <= high), guess, (low + high) / 2)
            active = active[(np.abs(error) > 1e-6) & (high - low > 1e-15 * np.abs(here))]
        # Past the farthest limit a tail is a power law.
        for index in np.flatnonzero(np.abs(y) > _FARTHEST_Y - 1e-9):
            shortfall = self._log_tails(np.sinh(y[[index]]), upper[[index]])[0] - targets[index]
            y[index] += np.sign(y[index]) * shortfall / self._standard.nu[0]
        return y
