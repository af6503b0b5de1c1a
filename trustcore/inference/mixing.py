"""Rank-normalised split R-hat and bulk effective sample size (Vehtari and others 2021), for all quantities at once.

ArviZ takes one quantity at a time, and every chain would wait for it at each check. The tests compare the two.
"""

import numpy as np
from scipy import fft, special, stats

from trustcore._types import Floats


def _halves(values: Floats) -> Floats:
    half = values.shape[2] // 2
    return np.concatenate([values[..., :half], values[..., -half:]], axis=1)


def _normal_scores(values: Floats) -> Floats:
    pooled = values.reshape(len(values), -1)
    count = pooled.shape[1]
    # Tied draws share their mean rank, so ranks go in halves. NaN has no rank, and takes the table's last entry.
    table = np.append(special.ndtri((np.arange(2 * count + 1) / 2 - 0.375) / (count + 0.25)), np.nan)
    doubled = np.nan_to_num(2 * stats.rankdata(pooled, axis=1), nan=-1)
    return table[doubled.astype(np.intp)].reshape(values.shape)


def _variances(scores: Floats) -> tuple[Floats, Floats]:
    """Within chains, and overall."""
    within = scores.var(axis=2, ddof=1).mean(axis=1)
    return within, within * (1 - 1 / scores.shape[2]) + scores.mean(axis=2).var(axis=1, ddof=1)


def _rhat(scores: Floats) -> Floats:
    within, overall = _variances(scores)
    return np.sqrt(overall / within)


def _effective_size(scores: Floats) -> Floats:
    """By Geyer's initial monotone sequence of the sums of neighbouring autocorrelations."""
    quantities, chains, draws = scores.shape
    length = fft.next_fast_len(2 * draws, real=True)
    spectrum = fft.rfft(scores - scores.mean(axis=2, keepdims=True), length)
    covariances = fft.irfft((np.abs(spectrum) ** 2).mean(axis=1), length)[:, :draws] / draws
    within, overall = _variances(scores)
    correlations = 1 - (within[:, None] - covariances) / overall[:, None]
    correlations[:, 0] = 1.0
    neighbours = correlations[:, : (draws - 1) // 2 * 2].reshape(quantities, -1, 2)
    sums = neighbours.sum(axis=2)
    kept = np.logical_and.accumulate(sums[:, :-1] > 0, axis=1)
    last = np.arange(quantities), kept.sum(axis=1)
    # Half of the next pair steadies the estimate for antithetic chains.
    beyond = np.where(sums[last] >= 0, neighbours[last][:, 0], np.maximum(neighbours[last][:, 0], 0))
    time = 2 * (np.minimum.accumulate(sums[:, :-1], axis=1) * kept).sum(axis=1) + beyond - 1
    return chains * draws / np.maximum(time, 1 / np.log10(chains * draws))


def rhat_and_ess(values: Floats) -> tuple[Floats, Floats]:
    """From (quantities, chains, draws). Neither is finite for draws that never move or hold a NaN."""
    with np.errstate(all="ignore"):
        split = _halves(values)
        bulk = _normal_scores(split)
        ess = _effective_size(bulk)
        if values.shape[1] == 1:
            # A lone chain's halves stand in for two chains.
            split = _halves(split)
            bulk = _normal_scores(split)
        folded = _normal_scores(np.abs(split - np.median(split, axis=(1, 2), keepdims=True)))
        return np.maximum(_rhat(bulk), _rhat(folded)), ess
