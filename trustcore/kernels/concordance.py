"""The inner loops of Kendall's and Spearman's correlations."""

import math

import numpy as np

from trustcore._types import Floats, Ints
from trustcore.kernels.elementary import exp, tilted_normal_cdf
from trustcore.kernels.jit import vector_kernel


@vector_kernel
def centre_uniforms(scores: Floats) -> None:
    """Replace each logit(u) by 2 u - 1. NumPy's tanh takes several times as long without AVX-512."""
    for i in range(len(scores)):
        score = scores[i]
        scores[i] = (
            math.copysign(2.0 / (1.0 + exp(-abs(score))) - 1.0, score) if not math.isnan(score) else score
        )


@vector_kernel
def mean_concordance(
    means: Floats, weights: Floats, pairs: Ints, correlation: Floats, rule: Floats, out: Floats
) -> None:
    """out (draws, pairs) = E[sign(X_i) sign(X_j)] for unit normals, averaged over their means (draws, d, points).

    `weights` (draws, points) sum to 1. The expectation is its value at zero correlation plus the integral of the
    bivariate density over asin(correlation) (draws, pairs), taken with `rule` (2, nodes) on [0, 1].
    """
    dim, points = means.shape[1], means.shape[2]
    signs = np.empty((dim, points))
    for draw in range(len(means)):
        weight = weights[draw]
        for column in range(dim):
            for i in range(points):
                mean = means[draw, column, i]
                signs[column, i] = math.copysign(2.0 * tilted_normal_cdf(abs(mean))[0] - 1.0, mean)
        for pair in range(len(pairs)):
            first, second = means[draw, pairs[pair, 0]], means[draw, pairs[pair, 1]]
            first_sign, second_sign = signs[pairs[pair, 0]], signs[pairs[pair, 1]]
            total = 0.0
            for i in range(points):
                total += weight[i] * first_sign[i] * second_sign[i]
            angle = math.asin(correlation[draw, pair])
            for node in range(rule.shape[1]):
                sine = math.sin(angle * rule[0, node])
                precision = 1.0 / (1.0 - sine * sine)
                part = 0.0
                for i in range(points):
                    gap = first[i] - sine * second[i]
                    part += weight[i] * exp(-0.5 * (precision * gap * gap + second[i] * second[i]))
                total += (2.0 / math.pi) * angle * rule[1, node] * part
            out[draw, pair] = total
