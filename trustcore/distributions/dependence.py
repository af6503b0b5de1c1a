"""Quantile dependence and its limits in the four corners, for pairs under a batch of standardised draws."""

from dataclasses import replace

import numpy as np

from trustcore._types import Floats, Ints
from trustcore.distributions.hidden import HiddenTruncation
from trustcore.distributions.probability import SERVING, log_t_cdf, standardise

# For the first and second of a pair, 1 is the lower tail and -1 the upper. The names follow the paper.
_CORNERS = {"lambda_ll": (1, 1), "lambda_ur": (-1, -1), "lambda_lr": (1, -1), "lambda_ul": (-1, 1)}
# A quantile dependence needs fewer digits than a density.
TOLERANCE = 1e-4
# Down to this kappa, a corner can be had by subtraction from the distribution function.
_SUBTRACTED_KAPPA = 1e-3
# Above this the limits are below 1e-300 unless a pair is all but collinear.
_NORMAL_NU = 1e12


def _with_asymmetries(corners: dict[str, Floats]) -> dict[str, Floats]:
    return corners | {
        "asymmetry_major": corners["lambda_ur"] - corners["lambda_ll"],
        "asymmetry_minor": corners["lambda_ul"] - corners["lambda_lr"],
    }


def quantile_dependence(
    standard: HiddenTruncation,
    pairs: Ints,
    kappas: Floats,
    lower: Floats,
    upper: Floats,
    tolerance: float = TOLERANCE,
) -> dict[str, Floats]:
    """Each metric (draws, pairs, kappas), given the kappa and 1 - kappa quantiles (draws, kappas, dim)."""
    marginals, quantiles, floor = standard.marginals(pairs), {1: lower, -1: upper}, float(kappas.min())
    points = [
        np.stack([quantiles[sign][:, :, pairs[:, k]].mT for k, sign in enumerate(signs)], axis=-1).reshape(
            -1, len(kappas), 2
        )
        for signs in _CORNERS.values()
    ]
    if floor >= _SUBTRACTED_KAPPA:
        # All four corners then share the work that depends only on the pair.
        ll, ur, lr, ul = np.split(
            np.exp(marginals.log_corner(np.hstack(points), (1, 1), tolerance, floor)), 4, axis=1
        )
        shares = [ll / kappas, (ur - 1) / kappas + 2, 1 - lr / kappas, 1 - ul / kappas]
    else:
        shares = [
            np.exp(marginals.log_corner(corner, signs, tolerance, floor) - np.log(kappas))
            for corner, signs in zip(points, _CORNERS.values(), strict=True)
        ]
    shape = (standard.size, len(pairs), len(kappas))
    return _with_asymmetries(
        {name: share.clip(0, 1).reshape(shape) for name, share in zip(_CORNERS, shares, strict=True)}
    )


def tail_limits(standard: HiddenTruncation, pairs: Ints) -> dict[str, Floats]:
    """Each metric (draws, pairs) as kappa tends to 0.

    The copula is homogeneous in a corner, so a limit is the sum of the two conditional probabilities of one variable
    being the more extreme, given that the other is at its own quantile.
    """
    if standard.nu.min() > _NORMAL_NU:
        return _with_asymmetries({name: np.zeros((standard.size, len(pairs))) for name in _CORNERS})
    standard = replace(standard, nu=np.minimum(standard.nu, _NORMAL_NU))
    # A margin's tail is a weight times |z|^-nu, which fixes the ratio of equally likely quantiles.
    margins = standard.marginals(np.arange(standard.dim)[:, None])
    mean, _, links = _given_extreme(margins, 0)
    sides = log_t_cdf(np.stack([-mean, mean], axis=1), links, margins.nu + 1, SERVING).reshape(
        standard.size, -1, 2
    )
    log_weights = sides[:, pairs].reshape(-1, 2, 2)
    upper = (np.array(list(_CORNERS.values())) < 0).astype(int)
    marginals, total = standard.marginals(pairs), np.zeros((len(log_weights), len(_CORNERS)))
    for extreme, other in ((0, 1), (1, 0)):
        mean, spread, links = _given_extreme(marginals, extreme)
        for other_upper in range(2):
            # Mirrored so that the other variable's event is a large value, as the latents' is.
            flips = np.array([2.0 * other_upper - 1, *[1] * standard.q])
            chosen = np.flatnonzero(upper[:, other] == other_upper)
            own = log_weights[:, extreme, upper[chosen, extreme]]
            limits = (2 * upper[chosen, extreme, None] - 1) * (mean * flips)[:, None]
            ratio = np.exp((log_weights[:, other, [other_upper]] - own) / marginals.nu[:, None])
            limits[:, :, 0] -= ratio / spread[:, :1]
            joint = log_t_cdf(
                limits, links * np.outer(flips, flips), marginals.nu + 1, TOLERANCE, np.exp(own.min(axis=1))
            )
            total[:, chosen] += np.exp(joint - own)
    return _with_asymmetries(
        dict(zip(_CORNERS, np.minimum(total, 1.0).T.reshape(-1, standard.size, len(pairs)), strict=True))
    )


def _given_extreme(model: HiddenTruncation, extreme: int) -> tuple[Floats, Floats, Floats]:
    """The other variables divided by one that tends to infinity: standardised means, spreads and correlations."""
    others = np.delete(np.arange(model.dim + model.q), extreme)
    mean = model.scatter[:, others, extreme]
    residual = model.scatter[:, others[:, None], others] - mean[:, :, None] * mean[:, None, :]
    spread, correlation = standardise(residual / (model.nu + 1)[:, None, None])
    return mean / spread, spread, correlation
