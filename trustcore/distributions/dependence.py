"""Quantile dependence and its limits in the four corners, for pairs under a batch of standardised draws."""

import numpy as np

from trustcore._types import Floats, Ints
from trustcore.distributions.hidden import HiddenTruncation
from trustcore.distributions.probability import log_t_cdf, standardise

# For the first and second of a pair, 1 is the lower tail and -1 the upper. The names follow the paper.
_CORNERS = {"lambda_ll": (1, 1), "lambda_ur": (-1, -1), "lambda_lr": (1, -1), "lambda_ul": (-1, 1)}
# The quick rule's absolute error is negligible beside probabilities down to this.
_QUICK_PROBABILITY = 2e-4
# Above this the limits are below 1e-300 unless a pair is all but collinear.
_NORMAL_NU = 1e12


def _with_asymmetries(corners: dict[str, Floats]) -> dict[str, Floats]:
    return corners | {
        "asymmetry_major": corners["lambda_ur"] - corners["lambda_ll"],
        "asymmetry_minor": corners["lambda_ul"] - corners["lambda_lr"],
    }


def quantile_dependence(
    standard: HiddenTruncation, pairs: Ints, kappas: Floats, lower: Floats, upper: Floats, *, exact: bool
) -> dict[str, Floats]:
    """Each metric (draws, pairs, kappas), given the kappa and 1 - kappa quantiles (draws, kappas, dim)."""
    marginals, quantiles = standard.pairs(pairs), {1: lower, -1: upper}
    quick = not exact and kappas.min() * np.exp(standard.log_normaliser.min()) > _QUICK_PROBABILITY
    corners = {}
    for name, signs in _CORNERS.items():
        points = np.stack([quantiles[sign][:, :, pairs[:, k]].mT for k, sign in enumerate(signs)], axis=-1)
        log_joint = marginals.log_corner(points.reshape(-1, len(kappas), 2), signs, quick=quick)
        corners[name] = np.exp(np.minimum(log_joint - np.log(kappas), 0.0)).reshape(points.shape[:3])
    return _with_asymmetries(corners)


def tail_limits(standard: HiddenTruncation, pairs: Ints) -> dict[str, Floats]:
    """Each metric (draws, pairs) as kappa tends to 0.

    The copula is homogeneous in a corner, so a limit is the sum of the two conditional probabilities of one variable
    being the more extreme, given that the other is at its own quantile.
    """
    if standard.nu.min() > _NORMAL_NU:
        return _with_asymmetries({name: np.zeros((standard.size, len(pairs))) for name in _CORNERS})
    marginals = standard.pairs(pairs)
    nu = np.minimum(marginals.nu, _NORMAL_NU)
    corners = {}
    for name, signs in _CORNERS.items():
        # After these flips the event is that every variable is large or, for a latent, positive.
        flips = np.array([-signs[0], -signs[1], *[1] * standard.q], dtype=float)
        scatter = marginals.scatter * np.outer(flips, flips)
        views = [_given_extreme(scatter, extreme, nu) for extreme in range(2)]
        log_weights = [
            log_t_cdf(mean[:, None, 1:], links[:, 1:, 1:], nu + 1)[:, 0] for mean, _, links in views
        ]
        total = np.zeros(len(nu))
        for extreme, (mean, spread, links) in enumerate(views):
            # A margin's tail is its weight times z^-nu, which fixes the ratio of equally likely quantiles.
            mean[:, 0] -= np.exp((log_weights[1 - extreme] - log_weights[extreme]) / nu) / spread[:, 0]
            total += np.exp(log_t_cdf(mean[:, None], links, nu + 1)[:, 0] - log_weights[extreme])
        corners[name] = np.minimum(total, 1.0).reshape(standard.size, len(pairs))
    return _with_asymmetries(corners)


def _given_extreme(scatter: Floats, extreme: int, nu: Floats) -> tuple[Floats, Floats, Floats]:
    """The other variables divided by one that tends to infinity: standardised means, spreads and correlations."""
    others = np.delete(np.arange(scatter.shape[1]), extreme)
    mean = scatter[:, others, extreme]
    residual = scatter[:, others[:, None], others] - mean[:, :, None] * mean[:, None, :]
    spread, correlation = standardise(residual / (nu + 1)[:, None, None])
    return mean / spread, spread, correlation
