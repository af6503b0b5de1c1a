"""Filters of correlation written out row by row, for many histories at once, and rows drawn from them."""

from dataclasses import replace

import numpy as np
from scipy import special, stats

from trustcore.distributions import ParameterDraws
from trustcore.distributions.moments import layer_correlations
from trustcore.distributions.quasi_random import random_points
from trustcore.dynamics.baseline import Baseline
from trustcore.dynamics.copula import Draws
from trustcore.dynamics.memory import PRIOR_CENTRE, PRODUCT_DECAYS, SIGNAL_DECAYS


def correlation_of(covariances):
    spread = np.sqrt(np.einsum("...ii->...i", covariances))
    return covariances / spread[..., None] / spread[..., None, :]


def t_scores_of(scores, nu):
    return -np.sign(scores) * stats.t.ppf(special.expit(-np.minimum(np.abs(scores), 18.42)), nu)


class PlainFilter:
    """The model's equations. Each history has its own parameters, and all share nu and the long-run correlation."""

    def __init__(self, baseline, parameters, products=None, signals=0.0):
        self.nu, self.long_run, self.parameters = baseline.nu, baseline.correlation, parameters
        values, vectors = np.linalg.eigh(self.long_run)
        self.market = vectors[:, -1] / np.sqrt(values[-1]) * np.sign(vectors[:, -1].sum())
        shape = len(parameters), len(PRODUCT_DECAYS), *self.long_run.shape
        self.products = np.zeros(shape) + (self.long_run if products is None else products)
        self.signals = np.zeros((len(parameters), len(SIGNAL_DECAYS))) + signals

    def correlations(self, long_run=None):
        odds = np.exp(self.parameters[:, :3])
        blend = np.einsum("hk,hkij->hij", odds, self.products)
        blend += self.long_run if long_run is None else long_run
        stretch = 1.5 * np.tanh((self.parameters[:, 3:] * self.signals).sum(axis=1) / 1.5)
        loadings = blend @ self.market
        explained = np.einsum("hi,hj,h->hij", loadings, loadings, 1 / (loadings @ self.market))
        return correlation_of(blend - explained + np.exp(stretch)[:, None, None] * explained)

    def see(self, scores):
        """One row (histories, d)."""
        z, d = t_scores_of(scores, self.nu), scores.shape[1]
        distance = (z * np.linalg.solve(self.long_run, z.T).T).sum(axis=1)
        weight, move = (self.nu + d) / (self.nu + distance), z @ self.market
        size = weight * distance / d
        news = np.column_stack([weight * move**2 - size, -3 * np.tanh(move / 3), size - 1]).repeat(2, axis=1)
        self.signals += (1 - SIGNAL_DECAYS) * (news - self.signals)
        outer = np.einsum("hi,hj,h->hij", z, z, weight)[:, None]
        self.products += (1 - PRODUCT_DECAYS)[:, None, None] * (outer - self.products)


def known_draws(omega, alpha, nu, count=1):
    """`count` copies of one copula, and the baseline at whose correlation it is itself."""
    repeated = (np.repeat([part], count, axis=0) for part in (omega, alpha, float(nu)))
    model = ParameterDraws(*repeated).standardised()
    reference = layer_correlations(model)[1][0]
    return Draws((model,), (1.0,), np.tile(PRIOR_CENTRE, (count, 1)), reference), Baseline(nu, reference)


def repeated_draws(draws, times):
    """Every draw of one model, so many times over."""
    (model,), chosen = draws.models, np.tile(np.arange(len(draws.parameters)), times)
    return replace(draws, models=(model.take(chosen),), parameters=draws.parameters[chosen])


def simulate(draws, correlations, rows, rng, own_news=None):
    """Scores (histories, rows, d), each history under its own draw. The filter `correlations` is left after them.

    `own_news` (rows, d) is added to each row's diagonal."""
    scores, each = [], np.arange(len(draws.parameters))
    for row in range(rows):
        points = random_points(len(draws.reference), len(each), rng)
        now = correlations.correlations()
        if own_news is not None:
            now = correlation_of(now + np.diag(own_news[row]))
        scores.append(draws.at(now).sample_given_draws(each, rng, points))
        correlations.see(scores[-1])
    return np.stack(scores, axis=1)
