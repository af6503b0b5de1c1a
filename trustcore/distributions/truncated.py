"""Exact simulation of multivariate t vectors inside a box, by minimax tilting (Botev 2017; Botev and L'Ecuyer 2015).

A vector is factor @ x / s, with x standard normal and s = sqrt(chi-square / nu). Given s and the earlier entries, the
box confines each entry of x to an interval, from which a shifted normal proposes it; s is proposed from a gamma
distribution of shape nu. The shifts and the gamma's mean are the saddle point of the likelihood ratio, which bounds
the ratio tightly however rare the box is. Every array has one row for each of a batch of problems.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from trustcore._types import Floats, Ints
from trustcore.distributions.points import cells, midpoints
from trustcore.errors import InputError

# Beyond this the scale s is 1 to five digits, and is left out.
_NORMAL_NU = 1e10
# A standard normal's mass further than this from the rest of an interval is lost in rounding.
_NEGLIGIBLE = 40.0
_PROBABILITY_POINTS = 256
_TOO_THIN = "the condition leaves too thin a region to simulate; widen its bounds or fix the value instead"


class _Interval(NamedTuple):
    """A standard normal on an interval, mirrored where need be to lie towards the lower tail."""

    mirror: Floats
    low: Floats
    high: Floats
    log_below_high: Floats
    share: Floats

    @classmethod
    def between(cls, low: Floats, high: Floats) -> "_Interval":
        mirrored = low > -high
        low, high = np.where(mirrored, -high, low), np.where(mirrored, -low, high)
        log_below_high = special.log_ndtr(high)
        share = -np.expm1(special.log_ndtr(low) - log_below_high)
        return cls(np.where(mirrored, -1.0, 1.0), low, high, log_below_high, share)

    def log_mass(self) -> Floats:
        return self.log_below_high + np.log(self.share)

    def quantile(self, uniforms: Floats) -> Floats:
        from_high = np.where(self.mirror < 0, uniforms, 1 - uniforms)
        return self.mirror * special.ndtri_exp(self.log_below_high + np.log1p(-from_high * self.share))

    def moments(self) -> tuple[Floats, Floats, Floats]:
        """The mean, one less the variance, and the density at the end further from 0."""
        high = np.minimum(self.high, _NEGLIGIBLE)
        low = np.maximum(self.low, np.minimum(high, 0.0) - _NEGLIGIBLE)
        mills_low, mills_high = special.erfcx(-low / np.sqrt(2)), special.erfcx(-high / np.sqrt(2))
        fall = (high - low) * (high + low) / 2
        # Taken from the same fall as the excess, so that their rounding cancels in a narrow, distant interval.
        share = np.where(high < 0, -np.expm1(fall + np.log(mills_low / mills_high)), self.share)
        at_high, excess = np.sqrt(2 / np.pi) / mills_high / share, np.expm1(fall)
        mean = at_high * excess
        lost = mean * (mean - high) + (high - low) * at_high * (1 + excess)
        return self.mirror * mean, np.clip(lost, 0.0, 1 - 1e-12), at_high * (1 + excess)


def _ordered_factor(correlation: Floats, low: Floats, high: Floats) -> tuple[Floats, Ints]:
    """A square root whose rows are triangular in the returned order, which takes the tightest bound first."""
    problems, dim = low.shape
    rows = np.arange(problems)
    factor, order = np.zeros_like(correlation), np.empty((problems, dim), dtype=np.int64)
    residual, centre, taken = correlation.copy(), np.zeros_like(low), np.zeros(low.shape, dtype=bool)
    for step in range(dim):
        spread = np.sqrt(np.where(taken, 1.0, np.diagonal(residual, axis1=1, axis2=2)))
        interval = _Interval.between((low - centre) / spread, (high - centre) / spread)
        chosen = order[:, step] = np.where(taken, np.inf, interval.log_mass()).argmin(axis=1)
        column = np.where(taken, 0.0, residual[rows, chosen]) / spread[rows, chosen, None]
        factor[:, :, step], taken[rows, chosen] = column, True
        residual -= column[:, :, None] * column[:, None, :]
        centre += column * interval.moments()[0][rows, chosen, None]
    return factor, order


def _saddle(coupling: Floats, low: Floats, high: Floats, shift: Floats) -> tuple[Floats, _Interval]:
    """Solve shift = coupling @ mean(low - shift, high - shift) by Newton steps, damped so that the objective whose
    minimum that is never rises."""

    def evaluate(shift: Floats) -> tuple[_Interval, Floats, Floats, Floats]:
        interval = _Interval.between(low - shift, high - shift)
        mean, lost, _ = interval.moments()
        pull = np.matvec(coupling, mean)
        return interval, lost, shift - pull, (interval.log_mass() + mean * (pull / 2 - shift)).sum(axis=1)

    interval, lost, error, objective = evaluate(shift)
    active = np.ones(len(shift), dtype=bool)
    for _ in range(200):
        active &= np.abs(error).max(axis=1) > 1e-9 * (1 + np.abs(shift).max(axis=1))
        if not active.any():
            break
        step = np.linalg.solve(np.eye(shift.shape[1]) + coupling * lost[:, None, :], error[:, :, None])[
            :, :, 0
        ]
        step[~active] = 0.0
        # Near the solution rounding hides the objective's fall, but not the error's.
        ceiling, size = objective, np.abs(error).max(axis=1)
        rounding = 1e-7 + 1e-13 * (shift**2).sum(axis=1)
        for halvings in range(20, -1, -1):
            interval, lost, error, objective = evaluate(shift - step)
            closer = (objective < ceiling + rounding) & (np.abs(error).max(axis=1) < size)
            worse = active & ~(closer | (objective < ceiling - rounding))
            if not (halvings and worse.any()):
                break
            step[worse] /= 2
        shift = shift - step
        active &= ~worse
    return shift, interval


class TruncatedT:
    """Standardised t vectors, with correlation (problems, k, k), held between low and high (problems, k)."""

    def __init__(self, correlation: Floats, low: Floats, high: Floats, nu: Floats) -> None:
        self._nu = np.minimum(nu, _NORMAL_NU)
        self._has_scale = nu < _NORMAL_NU
        # Bounds too close for rounding give NaN, which is refused below.
        with np.errstate(all="ignore"):
            self._scale = 1 / np.sqrt(1 + np.maximum(0, np.maximum(low, -high)).max(axis=1) ** 2 / nu)
            self.factor, order = _ordered_factor(
                correlation, low * self._scale[:, None], high * self._scale[:, None]
            )
            triangle = np.take_along_axis(self.factor, order[:, :, None], axis=1)
            pivots = np.diagonal(triangle, axis1=1, axis2=2)
            self._triangle = triangle / pivots[:, :, None]
            self._low, self._high = (
                np.take_along_axis(bound, order, axis=1) / pivots for bound in (low, high)
            )
            interval = self._find_scale()
            mean = interval.moments()[0]
            self._tilt = np.vecmat(mean, self._triangle) - mean
            self._log_bound = (interval.log_mass() - self._tilt * (self._tilt / 2 + mean)).sum(axis=1)
        if not np.isfinite(self._log_bound).all():
            raise InputError(_TOO_THIN)

    def _find_scale(self) -> _Interval:
        """Move the scale to where the bound peaks, by secant steps in its square within a bracket."""
        coupling = self._triangle @ self._triangle.mT - np.eye(self._low.shape[1])
        shift: Floats = np.zeros_like(self._low)
        square, below, above = self._scale**2, np.zeros_like(self._nu), np.full_like(self._nu, np.inf)
        previous: tuple[Floats, Floats] | None = None
        for _ in range(60):
            shift *= (np.sqrt(square) / self._scale).clip(max=1.0)[:, None]
            self._scale = np.sqrt(square)
            low, high = self._low * self._scale[:, None], self._high * self._scale[:, None]
            shift, interval = _saddle(coupling, low, high, shift)
            mean, _, at_far_end = interval.moments()
            near_end = np.where(interval.mirror < 0, low, high)
            growth = np.where(np.isfinite(high - low), (high - low) * at_far_end, 0.0) - mean * near_end
            slope = self._nu * (1 - square) + growth.sum(axis=1)
            settled = ~self._has_scale | ~(np.abs(slope) > 1e-5 * np.sqrt(self._nu))
            if settled.all():
                break
            below, above = np.where(slope > 0, square, below), np.where(slope > 0, above, square)
            if previous is None:
                guess = square * self._nu / (self._nu - slope)
            else:
                guess = square - slope * (square - previous[0]) / (slope - previous[1])
            fallback = np.where(
                np.isinf(above), 4 * square, np.where(below > 0, np.sqrt(below * above), square / 4)
            )
            previous = square, slope
            square = np.where(settled, square, np.where((guess > below) & (guess < above), guess, fallback))
        return interval

    def propose(self, problems: Ints, scales: Floats, uniforms: Floats) -> tuple[Floats, Floats]:
        """x (rows, k) from uniforms (rows, k), and the log of its likelihood ratio over the bound."""
        x, log_ratio = np.empty(uniforms.shape), -self._log_bound[problems]
        for k in range(uniforms.shape[1]):
            tilt = self._tilt[problems, k]
            shift = tilt + np.einsum("ij,ij->i", self._triangle[problems, k, :k], x[:, :k])
            interval = _Interval.between(
                self._low[problems, k] * scales - shift, self._high[problems, k] * scales - shift
            )
            x[:, k] = tilt + interval.quantile(uniforms[:, k])
            log_ratio += interval.log_mass() + tilt * (tilt / 2 - x[:, k])
        return x, log_ratio

    def sample(self, problems: Ints, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """One exact x (rows, k) and s (rows,) for each entry of `problems`."""
        dim = self._low.shape[1]
        x, scales = np.empty((len(problems), dim)), np.empty(len(problems))
        waiting, budget = np.arange(len(problems)), 2_000 * len(problems) + 1_000_000
        while len(waiting):
            # The last few rows try many times at once. Of several acceptances any one is an exact draw.
            rows = waiting.repeat(max(1, 1024 // len(waiting)))
            chosen = problems[rows]
            nu, centre = self._nu[chosen], self._scale[chosen]
            relative = np.where(self._has_scale[chosen], rng.standard_gamma(nu) / nu, 1.0)
            proposal, log_ratio = self.propose(chosen, centre * relative, rng.random((len(rows), dim)))
            log_ratio += nu * (relative - 1) * (1 - centre**2 * (relative + 1) / 2)
            budget -= len(rows)
            if budget < 0 or (log_ratio > 0.01).any():
                raise InputError(_TOO_THIN)
            accepted = np.flatnonzero(log_ratio > -rng.standard_exponential(len(rows)))
            accepted = accepted[np.diff(rows[accepted], prepend=-1) > 0]
            x[rows[accepted]], scales[rows[accepted]] = proposal[accepted], (centre * relative)[accepted]
            waiting = np.setdiff1d(waiting, rows[accepted], assume_unique=True)
        return x, scales

    def log_probability(self) -> Floats:
        """The box's log probability (problems,), by quasi-Monte Carlo on the tilted proposal."""
        size, dim = self._low.shape
        # A few problems can afford many more points, and cannot average their errors away.
        count = max(_PROBABILITY_POINTS * (1 if size > 32 else 16), 16 << dim.bit_length())
        uniforms = midpoints(count)[cells(count, dim + 1, np.arange(size))]
        nu, centre, first = self._nu[:, None], self._scale[:, None], uniforms[:, :, 0]
        # log s is proposed from a logistic distribution, whose tails are heavier than the target's.
        spread = np.where(self._has_scale[:, None], 0.5 / np.sqrt(nu) + 0.7 / nu, 0.0)
        offsets, log_stretch = spread * special.logit(first), -np.log(first * (1 - first))

        def log_scale_weights(logs: Floats) -> Floats:
            return np.where(spread > 0, nu * (logs - np.expm1(2 * logs) / 2) + log_stretch, 0.0)

        scales = centre * np.exp(offsets)
        _, log_ratio = self.propose(
            np.arange(size).repeat(count), scales.ravel(), uniforms[:, :, 1:].reshape(-1, dim)
        )
        weighted = log_ratio.reshape(size, count) + log_scale_weights(np.log(scales))
        total = special.logsumexp(log_scale_weights(offsets), axis=1)
        return self._log_bound + special.logsumexp(weighted, axis=1) - total
