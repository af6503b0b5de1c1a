"""One labelling of the latents across all draws.

Ordering each draw by h, as the paper does, flips between draws when two h are close, and the mean then describes
neither skew. Here each draw is matched to the mean, and only the matched columns are ordered by h.
"""

from itertools import permutations

import numpy as np

from trustcore._types import Floats, Ints


def latent_variances(omega: Floats, alpha: Floats) -> Floats:
    """h, (..., q): each latent's variance given the assets."""
    return 1 / (1 + np.sum(alpha * (omega @ alpha), axis=-2))


def align_labels(omega: Floats, alpha: Floats) -> Ints:
    """For draws (..., d, d) and (..., d, q), the order (..., q) in which to take each one's columns."""
    lead, (d, q) = alpha.shape[:-2], alpha.shape[-2:]
    if q < 2:
        return np.zeros((*lead, q), np.int64)
    omega, alpha = omega.reshape(-1, d, d), alpha.reshape(-1, d, q)
    variances = latent_variances(omega, alpha)
    whitener = np.linalg.inv(np.linalg.cholesky(omega.mean(axis=0)))
    skews = (whitener @ omega @ alpha * np.sqrt(variances)[:, None, :]).swapaxes(1, 2)
    candidates = np.array(list(permutations(range(q))))
    draw = np.arange(len(skews))[:, None]
    pivot, orders = skews[len(skews) // 2], candidates[np.zeros(len(skews), np.int64)]
    for _ in range(50):
        affinity = skews @ pivot.T
        matched = candidates[affinity[:, candidates, np.arange(q)].sum(axis=2).argmax(axis=1)]
        settled = np.array_equal(matched, orders)
        orders = matched
        pivot = skews[draw, orders].mean(axis=0)
        if settled:
            break
    return orders[:, np.argsort(variances[draw, orders].mean(axis=0))].reshape(*lead, q)
