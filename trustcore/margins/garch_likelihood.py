"""The penalised likelihood of the GARCH family in unconstrained coordinates, and its maximisation.

Data arrive standardised, so nothing here depends on their unit. A faint barrier keeps the optimum off the
boundary, where it would not be unique. Parameters that a few weeks of days cannot settle have real priors.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from trustcore._types import Floats
from trustcore.kernels.garch import STALE, TRACE_COLUMNS, Flags, filter_variance, variance_gradient
from trustcore.margins.skew_t import SkewT

LOWEST_NU = 2.1
_BARRIER = 0.05
_NU_BARRIER = 0.25
_DAILY_PRIOR = np.array([2.0, 0.5, 3.0])  # Dirichlet weights of the daily reaction, reversion and memory

MEAN, SLOPE, OMEGA, RISE, FALL, BETA, TAIL, SKEW, REACTION, REVERSION, OPENING_TAIL, OPENING_SIZE = range(12)
_PRIOR_MEAN = np.zeros(12)
_PRIOR_MEAN[OPENING_TAIL] = 1.0
_PRIOR_PRECISION = np.zeros(12)
_PRIOR_PRECISION[[SLOPE, OMEGA, SKEW, OPENING_TAIL, OPENING_SIZE]] = 0.01, 0.001, 1.0, 1.0, 1.0


@dataclass(frozen=True)
class Form:
    """Which parts of the family a margin uses."""

    asymmetric: bool = False  # falls and rises move the variance differently
    skewed: bool = False
    damped: bool = False  # news is weighted as by a t likelihood, so that one jump has a bounded effect
    intraday: bool = False  # daily and diurnal components
    opening_tails: bool = False  # opening bars have their own nu
    autoregressive: bool = False


class Estimates(NamedTuple):
    mean: float
    slope: float
    omega: float
    rise: float
    fall: float
    beta: float
    damping: float
    reaction: float
    reversion: float
    nu: float
    skew: float
    opening_nu: float
    opening_size: float  # multiplies the variance of opening bars

    def recursion(self, day_length: float) -> Floats:
        """The kernels' parameter vector."""
        return np.array([*self[2:9], day_length])


def _shares(*logits: float) -> list[float]:
    """Positive shares that sum to 1: one for each logit, then the remainder."""
    weights = [*map(math.exp, logits), 1.0]
    total = sum(weights)
    return [weight / total for weight in weights]


def _through_shares(
    shares: list[float], by_share: list[float], prior: list[float]
) -> tuple[float, list[float]]:
    """The Dirichlet log prior of `_shares`, and derivatives by the logits with that prior included."""
    by_log = [
        share * slope + weight for share, slope, weight in zip(shares, [*by_share, 0.0], prior, strict=True)
    ]
    total = sum(by_log)
    penalty = sum(weight * math.log(share) for share, weight in zip(shares, prior, strict=True))
    return penalty, [slope - share * total for share, slope in zip(shares[:-1], by_log, strict=False)]


def _nu(logit: float) -> float:
    return LOWEST_NU * (1.0 + math.exp(-logit))


@dataclass
class Likelihood:
    """residual = moves - mean - slope x lagged, with the variance of `filter_variance`. Arrays are (n,)."""

    form: Form
    moves: Floats
    lagged: Floats
    factors: Floats
    new_day: Flags
    opening: Flags
    still: Flags
    day_length: float
    state: Floats

    def __post_init__(self) -> None:
        form, count = self.form, len(self.moves)
        self._scales, self._trace = np.empty(count), np.empty((count, TRACE_COLUMNS))
        self._filter(np.array([1.0, 0, 0, 0, 0, 0, 0, 1]), self.moves, self.factors)
        live = self._trace[:, STALE] == 0
        self.stale_rows = count - int(live.sum())
        apart = self.opening & form.opening_tails
        self._ordinary, self._apart = np.flatnonzero(live & ~apart), np.flatnonzero(live & apart)
        self._live = live.astype(float)
        used = np.ones(12, dtype=bool)
        used[SLOPE], used[FALL], used[SKEW] = form.autoregressive, form.asymmetric, form.skewed
        used[[REACTION, REVERSION]] = form.intraday
        used[[OPENING_TAIL, OPENING_SIZE]] = self._apart.size > 0
        self.free = np.flatnonzero(used)
        self._precision = _PRIOR_PRECISION * used

    def _filter(self, recursion: Floats, residuals: Floats, factors: Floats) -> None:
        state = self.state.copy()
        filter_variance(
            recursion, state, residuals, False, factors, self.new_day, self.still, self._scales, self._trace
        )

    def _expand(self, point: Floats) -> Floats:
        full = np.zeros(12)
        full[self.free] = point
        return full

    def estimates(self, point: Floats) -> Estimates:
        at = self._expand(point).tolist()
        rise, fall, beta, _ = _shares(at[RISE], at[FALL if self.form.asymmetric else RISE], at[BETA])
        reaction, reversion, _ = (
            _shares(at[REACTION], at[REVERSION]) if self.form.intraday else (0.0, 0.0, 1.0)
        )
        nu = _nu(at[TAIL])
        # The location's coordinates are in rough standard errors, which keeps the problem well conditioned.
        unit = len(self.moves) ** -0.5
        return Estimates(
            at[MEAN] * unit,
            at[SLOPE] * unit,
            math.exp(at[OMEGA]),
            2 * rise,
            2 * fall,
            beta,
            1 / (nu - 2) if self.form.damped else 0.0,
            reaction,
            reversion,
            nu,
            math.tanh(at[SKEW]),
            _nu(at[TAIL] + at[OPENING_TAIL]),
            math.exp(at[OPENING_SIZE]),
        )

    def evaluate(self, fit: Estimates) -> tuple[float, Estimates]:
        """The log-likelihood and its derivative by each estimate (by its log for the opening size)."""
        residuals = self.moves - fit.mean - fit.slope * self.lagged
        factors = self.factors.copy()
        factors[self._apart] *= fit.opening_size
        recursion = fit.recursion(self.day_length)
        self._filter(recursion, residuals, factors)
        innovations = residuals / self._scales
        by_innovation = np.zeros(len(residuals))
        total, by_innovation[self._ordinary], by_nu, by_skew = SkewT(fit.nu, fit.skew).log_likelihood(
            innovations[self._ordinary]
        )
        by_opening_nu = 0.0
        if self._apart.size:
            more, by_innovation[self._apart], by_opening_nu, more_by_skew = SkewT(
                fit.opening_nu, fit.skew
            ).log_likelihood(innovations[self._apart])
            total, by_skew = total + more, by_skew + more_by_skew
        total -= float(self._live @ np.log(self._scales))
        by_log_variance = -0.5 * (self._live + by_innovation * innovations)
        by_residual, by_recursion = by_innovation / self._scales, np.zeros(7)
        variance_gradient(
            recursion,
            residuals,
            factors,
            self.new_day,
            self._trace,
            by_log_variance,
            by_residual,
            by_recursion,
        )
        by_size = -0.5 * (self._apart.size + float(by_residual[self._apart] @ residuals[self._apart]))
        by_location = -float(by_residual.sum()), -float(by_residual @ self.lagged)
        return total, Estimates._make(
            [*by_location, *by_recursion.tolist(), by_nu, by_skew, by_opening_nu, by_size]
        )

    def loss(self, point: Floats) -> tuple[float, Floats]:
        """Minus the penalised log-likelihood, and its gradient."""
        full = self._expand(point)
        if not (np.abs(full[OMEGA:]).max() < 30 and abs(full[SKEW]) < 5):
            return 1e100, np.zeros(len(point))
        fit = self.estimates(point)
        total, by = self.evaluate(fit)
        gradient = np.zeros(12)
        gradient[[MEAN, SLOPE]] = by.mean / math.sqrt(len(self.moves)), by.slope / math.sqrt(len(self.moves))
        gradient[OMEGA] = by.omega * fit.omega
        gradient[SKEW] = by.skew * (1 - fit.skew**2)
        gradient[OPENING_SIZE] = by.opening_size
        gradient[OPENING_TAIL] = by.opening_nu * (LOWEST_NU - fit.opening_nu)
        by_nu = by.nu - by.damping * fit.damping**2
        penalty, (barrier,) = _through_shares(_shares(full[TAIL]), [0.0], [_NU_BARRIER] * 2)
        gradient[TAIL] = by_nu * (LOWEST_NU - fit.nu) + gradient[OPENING_TAIL] + barrier
        total += penalty

        shares = _shares(full[RISE], full[FALL if self.form.asymmetric else RISE], full[BETA])
        penalty, gradient[RISE : BETA + 1] = _through_shares(
            shares, [2 * by.rise, 2 * by.fall, by.beta], [_BARRIER] * 4
        )
        total += penalty
        if not self.form.asymmetric:
            gradient[RISE] += gradient[FALL]
        if self.form.intraday:
            penalty, gradient[REACTION : REVERSION + 1] = _through_shares(
                _shares(full[REACTION], full[REVERSION]), [by.reaction, by.reversion], _DAILY_PRIOR.tolist()
            )
            total += penalty

        offset = full - _PRIOR_MEAN
        total -= 0.5 * float(self._precision @ offset**2)
        return -total, (self._precision * offset - gradient)[self.free]

    def _start(self, alpha: float, beta: float) -> Floats:
        full = _PRIOR_MEAN.copy()
        slack = 1 - alpha - beta
        full[OMEGA], full[TAIL] = math.log(slack), -0.5
        full[[RISE, FALL, BETA]] = np.log(np.array([alpha / 2, alpha / 2, beta]) / slack)
        full[[REACTION, REVERSION]] = np.log(_DAILY_PRIOR[:2] / _DAILY_PRIOR[2])
        return full[self.free]

    def maximise(self) -> tuple[Estimates, bool]:
        """The best estimates found, and whether they are a verified maximum."""
        # The likelihood can have both a short-memory and a long-memory peak.
        starts = [self._start(0.04, 0.94), self._start(0.15, 0.55)]
        with np.errstate(all="ignore"):
            runs = [
                minimize(self.loss, start, jac=True, method="L-BFGS-B", options={"ftol": 1e-8, "maxcor": 20})
                for start in starts
            ]
            point, converged = self._polish(min(runs, key=lambda run: run.fun).x)
        return self.estimates(point), converged

    def _polish(self, point: Floats) -> tuple[Floats, bool]:
        """Newton steps to rounding error, so that the answer does not depend on where the search stopped."""
        value, gradient = self.loss(point)
        for _ in range(60):
            hessian = (
                np.array([self.loss(point + step)[1] - gradient for step in 1e-6 * np.eye(len(point))]) / 1e-6
            )
            if not np.isfinite(hessian).all():
                break
            curvatures, axes = np.linalg.eigh((hessian + hessian.T) / 2)
            inverse = (axes / np.maximum(np.abs(curvatures), 1e-4)) @ axes.T
            for _ in range(12):
                step = inverse @ gradient
                size = np.abs(step).max()
                if size < 1e-10:
                    return point, bool(curvatures[0] > 0)
                step /= max(size, 1.0)
                for _ in range(20):
                    trial, trial_gradient = self.loss(point - step)
                    if trial <= value + 1e-11 * (1 + abs(value)):
                        break
                    step /= 2
                else:
                    return point, False
                point, value, gradient = point - step, trial, trial_gradient
                if np.abs(inverse @ gradient).max() > 0.4 * size:
                    break
        return point, False
