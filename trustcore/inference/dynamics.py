"""The posterior of the moving correlation's parameters, by independence Metropolis-Hastings.

There are only nine of them and their posterior is close to normal, so one proposal can cover it and no gradient is
needed.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from scipy.special import softmax
from scipy.stats import multivariate_t

from trustcore._types import Floats
from trustcore.dynamics.baseline import Baseline
from trustcore.dynamics.held_out import Whitened
from trustcore.dynamics.likelihood import Likelihood
from trustcore.dynamics.memory import NAMES, PRIOR_CENTRE, PRIOR_SD, SHARES, shares
from trustcore.inference.diagnostics import Diagnostics, diagnose
from trustcore.inference.threads import Crew

_CLIMB_STEPS = 25
_DIFFERENCE = 1e-4
_PROPOSAL_FREEDOM = 7.0
_TRIALS = 200
# However wrong the guess, the proposal keeps the t's tails.
_LEAST_LOG_KEPT = -6.0
_FIRST_DRAWS, _MOST_DRAWS = 200, 5000
# A request's fixed number of draws counts on their being nearly independent.
_THINNING = 3
# Proposals are drawn with no report of progress, so a long run goes in rounds and can be stopped between them.
_LARGEST_ROUND = 8000
_BATCH = 25


@dataclass(frozen=True, eq=False)
class DynamicsPosterior:
    baseline: Baseline
    parameters: Floats = field(repr=False)  # (chains, draws, NAMES)
    diagnostics: Diagnostics
    whitened: Whitened | None = field(default=None, repr=False)  # of an approximate fit, for its refits


def _log_posterior(likelihood: Likelihood, points: Floats, crew: Crew) -> Floats:
    """Points (n, NAMES) are in prior standard deviations."""
    values = np.empty(len(points))

    def batch(first: int) -> Iterator[float]:
        rows = slice(first, first + _BATCH)
        values[rows] = likelihood.by_row(PRIOR_CENTRE + PRIOR_SD * points[rows]).sum(axis=1)
        yield len(values[rows])

    crew.run(map(batch, range(0, len(points), _BATCH)))
    return np.nan_to_num(values, nan=-np.inf) - 0.5 * (points**2).sum(axis=1)


def _climb(likelihood: Likelihood) -> tuple[Floats, Floats]:
    """The peak and a covariance, by Newton steps whose curvature is the rows' summed squared gradients."""
    point, identity = np.zeros(len(NAMES)), np.eye(len(NAMES))
    lengths = np.array([2.0, 1.0, 0.5, 0.2, 0.05])[:, None]
    for _ in range(_CLIMB_STEPS):
        rows = likelihood.by_row(PRIOR_CENTRE + PRIOR_SD * np.vstack([point, point + _DIFFERENCE * identity]))
        slopes = (rows[1:] - rows[0]) / _DIFFERENCE
        covariance, gradient = np.linalg.inv(slopes @ slopes.T + identity), slopes.sum(axis=1) - point
        if gradient @ covariance @ gradient < 0.02:
            break
        tried = point + lengths * (covariance @ gradient)
        heights = likelihood.by_row(PRIOR_CENTRE + PRIOR_SD * tried).sum(axis=1) - 0.5 * (tried**2).sum(
            axis=1
        )
        point = tried[np.nan_to_num(heights, nan=-np.inf).argmax()]
    return point, covariance


def _terms(points: Floats) -> Floats:
    """The shares and stretches. The shares sum to one, so a quadratic form in these has lower terms too."""
    return np.hstack([shares(PRIOR_CENTRE + PRIOR_SD * points), points[:, SHARES:]])


def _quadratic_form(terms: Floats, values: Floats) -> Floats:
    """The triangular matrix of the form that best fits the values."""
    form = np.zeros((terms.shape[1],) * 2)
    first, second = np.triu_indices(len(form))
    form[first, second] = np.linalg.lstsq(terms[:, first] * terms[:, second], values)[0]
    return form


@dataclass(frozen=True)
class _Proposal:
    """Student t points, of which a cheap guess at the log-likelihood turns away those that would be wasted."""

    centre: Floats
    covariance: Floats
    guess: Floats | None = None  # a quadratic form in `_terms`
    ceiling: float = 0.0  # a point whose guessed log ratio reaches this is always kept

    def _log_t(self, points: Floats) -> Floats:
        return np.atleast_1d(multivariate_t.logpdf(points, self.centre, self.covariance, _PROPOSAL_FREEDOM))

    def _log_kept(self, points: Floats) -> Floats:
        if self.guess is None:
            return np.zeros(len(points))
        terms = _terms(points)
        log_ratios = (
            np.vecdot(terms @ self.guess, terms) - 0.5 * (points**2).sum(axis=1) - self._log_t(points)
        )
        return np.clip(log_ratios - self.ceiling, _LEAST_LOG_KEPT, 0.0)

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        student = multivariate_t(self.centre, self.covariance, _PROPOSAL_FREEDOM)
        kept = np.empty((0, len(self.centre)))
        while len(kept) < count:
            points = student.rvs(2 * count, rng)
            kept = np.vstack([kept, points[-rng.standard_exponential(len(points)) < self._log_kept(points)]])
        return kept[:count]

    def log_density(self, points: Floats) -> Floats:
        """Less a constant."""
        return self._log_t(points) + self._log_kept(points)

    def refined(self, points: Floats, heights: Floats) -> Self:
        """From its own points and their log posteriors. It moves towards their weighted moments as far as their
        effective number warrants."""
        weights = softmax(heights - self.log_density(points))
        trust = 1 / (1 + 4 * len(self.centre) * (weights @ weights))
        centre = self.centre + trust * (weights @ points - self.centre)
        spread = (points - centre).T * weights @ (points - centre)
        moved = type(self)(centre, self.covariance + trust * (spread - self.covariance))
        high = heights > np.quantile(heights, 0.1, method="lower")
        points, heights = points[high], heights[high]
        guess = _quadratic_form(_terms(points), heights + 0.5 * (points**2).sum(axis=1))
        # One point in a tail that the t misses must not make it turn away all the rest.
        log_ratios = heights - moved._log_t(points)
        ceiling = min(log_ratios.max(), np.median(log_ratios) + 2.0)
        return replace(moved, guess=guess, ceiling=float(ceiling))


def _walk(log_ratios: Floats, rng: np.random.Generator) -> list[int]:
    """Which of a chain's proposals it holds after each. The first is its start."""
    held, places = 0, []
    ratios, luck = log_ratios.tolist(), rng.standard_exponential(len(log_ratios)).tolist()
    for place in range(1, len(ratios)):
        if ratios[place] + luck[place] > ratios[held]:
            held = place
        places.append(held)
    return places


def sample_dynamics(
    likelihood: Likelihood, chains: int, draws: int | None, rng: np.random.Generator, crew: Crew
) -> tuple[Floats, Diagnostics]:
    """Parameters (chains, draws, NAMES). Without `draws` the run continues until it converges, up to a cap."""
    length, thinning = (draws * _THINNING, _THINNING) if draws else (_FIRST_DRAWS, 1)
    crew.expect(_TRIALS + 1.5 * chains * length)
    proposal = _Proposal(*_climb(likelihood))
    points = proposal.draw(_TRIALS, rng)
    heights = _log_posterior(likelihood, points, crew)
    # The trials are the warm-up: each chain starts from one of them, picked by its weight.
    current = rng.choice(points, chains, p=softmax(heights - proposal.log_density(points)))
    kept: list[Floats] = []
    while True:
        proposal, owed = proposal.refined(points, heights), length
        length = min(owed, max(_LARGEST_ROUND // chains, 1))
        points = proposal.draw(chains * length, rng)
        offered = np.concatenate([current[:, None], points.reshape(chains, length, -1)], axis=1)
        every = np.concatenate(offered)
        found = _log_posterior(likelihood, every, crew).reshape(chains, -1)
        heights, ratios = found[:, 1:].ravel(), found - proposal.log_density(every).reshape(chains, -1)
        kept.append(np.array([own[_walk(ratio, rng)] for own, ratio in zip(offered, ratios, strict=True)]))
        current, length = kept[-1][:, -1], owed - length
        if length:
            continue
        parameters = PRIOR_CENTRE + PRIOR_SD * np.concatenate(kept, axis=1)[:, thinning - 1 :: thinning]
        diagnostics = diagnose(dict(zip(NAMES, np.moveaxis(parameters, -1, 0), strict=True)), 0)
        if diagnostics.converged or draws or parameters.shape[1] >= _MOST_DRAWS:
            return parameters, diagnostics
        length = parameters.shape[1] // 3
        crew.expect(1.5 * chains * length)
