"""The TrUST distribution in plain NumPy and SciPy, written straight from the paper, and the reference cases."""

import json
from pathlib import Path

import numpy as np
from scipy import special, stats

from trustcore.distributions import ParameterDraws

REFERENCE = Path(__file__).parents[1] / "reference"
CASES = {case["name"]: case for case in json.loads((REFERENCE / "values.json").read_text())}
OMEGA = np.array(CASES["dgp2"]["omega"])
# Its first q columns give a clearly skewed model for each q.
ALPHA = np.array([[2.0, -1.0, 0.5, 1.0], [1.0, 2.0, -1.0, -1.5], [-1.0, 0.5, 2.0, 0.5]])


def parameters(name):
    case = CASES[name]
    return np.array(case["omega"]), np.array(case["alpha"]), case["nu"] or np.inf


def latent_structure(omega, alpha):
    """Delta (q, d) and Sigma (q, q)."""
    delta = np.array([omega @ a / np.sqrt(1 + a @ omega @ a) for a in alpha.T]).reshape(-1, len(omega))
    links = delta @ np.linalg.solve(omega, delta.T)
    return delta, np.eye(len(delta)) + links - np.diag(np.diag(links))


def joint_correlation(omega, alpha):
    delta, sigma = latent_structure(omega, alpha)
    return np.block([[omega, delta.T], [delta, sigma]])


def t_cdf(limits, scatter, nu):
    """SciPy's quasi-Monte Carlo value, good to about 1e-5."""
    if len(scatter) == 1:
        return stats.t.cdf(limits[0] / np.sqrt(scatter[0, 0]), nu)
    if np.isinf(nu):
        return stats.multivariate_normal.cdf(limits, cov=scatter, abseps=1e-6, rng=0)
    return stats.multivariate_t.cdf(limits, shape=scatter, df=nu, maxpts=60_000, random_state=0)


def one_factor_log_cdf(limits, loadings, nu):
    """log P(T <= limits) where corr(T_i, T_j) = loadings_i loadings_j: a plain double sum, accurate in far tails."""
    factor = np.arange(-60, 60, 0.05) if np.isinf(nu) else np.arange(-25, 25, 0.1)
    logs = np.zeros(1) if np.isinf(nu) else np.arange(-12 - 30 / nu, 2, min(0.15, 0.4 / np.sqrt(nu)))
    scale_weights = np.zeros(1) if np.isinf(nu) else special.log_softmax(nu * (logs - np.exp(2 * logs) / 2))
    total = scale_weights[:, None] + special.log_softmax(-(factor**2) / 2)
    for limit, loading in zip(limits, loadings, strict=True):
        total += special.log_ndtr(
            (limit * np.exp(logs)[:, None] - loading * factor) / np.sqrt(1 - loading**2)
        )
    return special.logsumexp(total)


def logpdf(z, omega, delta, sigma, nu, tau):
    """The extended unified skew-t density at one point."""
    leaning = delta @ np.linalg.inv(omega)
    stretch = 1.0 if np.isinf(nu) else np.sqrt((nu + len(z)) / (nu + z @ np.linalg.solve(omega, z)))
    skew = t_cdf(stretch * (leaning @ z + tau), sigma - leaning @ delta.T, nu + len(z))
    return stats.multivariate_t.logpdf(z, shape=omega, df=nu) + np.log(skew / t_cdf(tau, sigma, nu))


def scales(nu, size, rng):
    return np.ones((size, 1)) if np.isinf(nu) else np.sqrt(rng.chisquare(nu, (size, 1)) / nu)


def rejection_sample(omega, alpha, nu, tries, rng, tau=0.0):
    """The definition: X given L + tau > 0."""
    correlation, dim = joint_correlation(omega, alpha), len(omega)
    joint = rng.multivariate_normal(np.zeros(len(correlation)), correlation, tries) / scales(nu, tries, rng)
    return joint[(joint[:, dim:] + tau > 0).all(axis=1), :dim]


def assert_same_distribution(first, second):
    """Two-sample tests on every coordinate, on sums and differences, and on the radius."""
    dim = first.shape[1]
    directions = np.hstack([np.eye(dim), np.random.default_rng(0).normal(size=(dim, 2 * (dim - 1)))])
    first, second = (np.column_stack([x @ directions, (x**2).sum(axis=1)]) for x in (first, second))
    assert min(len(first), len(second)) >= 1500
    assert stats.ks_2samp(first, second, method="asymp").pvalue.min() > 1e-4


def scattered_draws(q, size, nu=6.0, seed=0, located=False):
    """Something like a posterior, but with draws far enough apart for a mix-up to show."""
    rng = np.random.default_rng(seed)
    shrink = rng.uniform(0.6, 1, (size, 1, 1))
    omega = shrink * OMEGA + (1 - shrink) * np.eye(3)
    alpha = ALPHA[:, :q] + rng.normal(size=(size, 3, q))
    place = (rng.normal(1, 0.5, (size, 3)), rng.uniform(1, 3, (size, 3))) if located else ()
    return ParameterDraws(omega, alpha, nu * rng.uniform(0.6, 2, size), *place)
