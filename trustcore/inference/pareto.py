"""Pareto-smoothed leave-one-out scores (Vehtari and others 2024), for many rows at once.

ArviZ does the same a row at a time, which would add a tenth to a whole fit. The tests compare the two.
"""

import numpy as np
from scipy import special

from trustcore._types import Floats

# The shape's estimate is drawn towards 0.5 as if by this many more draws.
_PRIOR_DRAWS = 10


def _fit_pareto(excess: Floats) -> tuple[Floats, Floats]:
    """Zhang and Stephens's (2009) estimate of the shape and scale from ascending excesses (rows, tail)."""
    count = excess.shape[1]
    size = 30 + int(np.sqrt(count))
    # Repeated draws can tie the first quartile with the threshold; the least positive excess then stands in.
    quartile = np.where(excess > 0, excess, np.inf)[:, int(count / 4 + 0.5) - 1 :].min(axis=1, keepdims=True)
    rates = 1 / excess[:, -1:] + (1 - np.sqrt(size / (np.arange(size) + 0.5))) / (3 * quartile)
    shapes = np.log1p(-rates[:, :, None] * excess[:, None, :]).mean(axis=2)
    rate = (rates * special.softmax(count * (np.log(-rates / shapes) - shapes - 1), axis=1)).sum(axis=1)
    shape = np.log1p(-rate[:, None] * excess).mean(axis=1)
    return (count * shape + _PRIOR_DRAWS / 2) / (count + _PRIOR_DRAWS), -shape / rate


@np.errstate(all="ignore")
def leave_one_out(log_likelihoods: Floats) -> tuple[Floats, Floats]:
    """Each row's score and Pareto k, from (rows, draws). k is NaN where the draws have no tail to fit."""
    draws = log_likelihoods.shape[1]
    count = int(min(draws / 5, 3 * np.sqrt(draws)))
    ordered = np.sort(-log_likelihoods, axis=1)
    top = ordered[:, -1]
    log_ratios = ordered - top[:, None]
    ratios = np.exp(log_ratios)
    threshold = ratios[:, -count - 1, None]
    shape, scale = _fit_pareto(ratios[:, -count:] - threshold)
    depth = -np.log1p(-(np.arange(count) + 0.5) / count)
    quantiles = threshold + scale[:, None] * depth * special.exprel(shape[:, None] * depth)
    tail = np.where(np.isfinite(quantiles), np.minimum(quantiles, 1.0), ratios[:, -count:])
    # An unsmoothed weight times its likelihood is exp(-top), whatever the draw.
    weighted = (
        draws
        - count
        + np.exp(np.log(np.maximum(tail, 1e-300)) - np.maximum(log_ratios[:, -count:], -690)).sum(axis=1)
    )
    return np.log(weighted / (ratios[:, :-count].sum(axis=1) + tail.sum(axis=1))) - top, shape
