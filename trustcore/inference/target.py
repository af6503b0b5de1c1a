"""A model joined to its data: the posterior density that the samplers explore."""

import threading
from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from trustcore._types import Floats, Ints
from trustcore.kernels.sampler import rules
from trustcore.kernels.sampler.compression import KNEE, LEAST_SQUARE
from trustcore.kernels.sampler.joint import ROW_LOG_DENSITY
from trustcore.kernels.sampler.model import Sample, Shape
from trustcore.kernels.sampler.posterior import log_posterior
from trustcore.kernels.sampler.priors import ANGLE_MARGIN, ANGLE_RANGE


@dataclass(frozen=True)
class Parameters:
    """Draws of the paper's parameters. Every array starts with the same leading axes."""

    omega: Floats  # (..., d, d)
    alpha: Floats  # (..., d, q)
    nu: Floats
    loc: Floats | None  # (..., d); None for a copula
    scale: Floats | None
    log_likelihood: Floats


def angle_logits(correlation: Floats) -> Floats:
    """The coordinates of a correlation matrix. Angles outside the sampled range are moved just inside it."""
    factor = np.linalg.cholesky(correlation)
    later = np.sqrt(np.cumsum(factor[:, ::-1] ** 2, axis=1))[:, ::-1]
    row, column = np.tril_indices(len(factor), -1)
    angles = np.arctan2(later[row, column + 1], factor[row, column])
    return special.logit(np.clip((angles - ANGLE_MARGIN) / ANGLE_RANGE, 1e-3, 1 - 1e-3))


def normal_scores(data: Floats) -> Floats:
    return special.ndtri(stats.rankdata(data, axis=0) / (len(data) + 1))


def robust_units(data: Floats) -> Floats:
    """Each column's median and a spread that one outlier cannot dominate as it would a variance: (2, d)."""
    centre = np.median(data, axis=0)
    return np.array([centre, 1.25 * np.abs(data - centre).mean(axis=0)])


class Target:
    """`data` is (n, d): uniforms for a copula, or values for a location-scale distribution.

    A *point* is one vector: the coordinates, their gradient, the record that `log_posterior` writes, and
    last the log posterior density.
    """

    def __init__(self, data: Floats, shape: Shape) -> None:
        d, q = shape.d, shape.q
        self.data, self.shape = data, shape
        angles = d * (d - 1) // 2
        self.skews = slice(angles, angles + d * q)
        self.size = self.skews.stop + shape.heavy + 2 * d * shape.located
        self.point_size = 2 * self.size + 3 + d * (d + q + 2)
        # The reference prior is invariant, so sampling in these units changes only the conditioning.
        self.units = units = robust_units(data)
        if shape.located:
            self._values = ((data - units[0]) / units[1]).T
            self._rows = np.zeros((d, 0), np.uint32)
            self._row_offsets = np.full(len(data), -np.log(units[1]).sum())
        else:
            self._rows = np.argsort(data.T, axis=1, kind="stable").astype(np.uint32)
            self._values = special.logit(np.sort(data.T, axis=1))
            self._row_offsets = -(np.log(data) + np.log1p(-data)).sum(axis=1)
        self._local = threading.local()

    @property
    def sample(self) -> Sample:
        """The calling thread's own copy: shared arrays would contend on their reference counts."""
        if not hasattr(self._local, "sample"):
            work = np.zeros((4 * self.shape.d + 3 * self.shape.q + 6, len(self.data)))
            values, rows = self._values.copy(), self._rows.copy()
            self._local.sample = Sample(
                self.shape, values, rows, work, rules.integration_matrices(), rules.chi_rules()
            )
        return self._local.sample

    def point(self, theta: Floats) -> Floats:
        point = np.zeros(self.point_size)
        point[: self.size] = theta
        point[-1] = log_posterior(point[: self.size], self.sample, point[self.size : -1])
        return point

    def gradient(self, points: Floats) -> Floats:
        return points[..., self.size : 2 * self.size]

    def row_log_likelihoods(self, theta: Floats) -> Floats:
        """(n,), or NaN where the posterior cannot be evaluated."""
        d, work = self.shape.d, self.sample.work
        out = np.zeros(self.point_size - self.size - 1 if self.shape.located else 0)
        if not np.isfinite(log_posterior(np.array(theta), self.sample, out)):
            return np.full(len(self.data), np.nan)
        rows = work[4 * d + 3 * self.shape.q + ROW_LOG_DENSITY] + self._row_offsets
        if self.shape.located:
            return rows + np.log(out[-2 * d : -d]).sum()
        return rows + np.bincount(self._rows.ravel(), np.log(work[2 * d : 3 * d]).ravel())

    def parameters(self, points: Floats) -> Parameters:
        d, q, lead = self.shape.d, self.shape.q, points.shape[:-1]
        ends = np.cumsum([1, 1, d * d, d * q, d])
        log_likelihood, nu, precision, alpha, gain, offset = np.split(
            points[..., 2 * self.size : -1], ends, axis=-1
        )
        omega = np.linalg.inv(precision.reshape(*lead, d, d))
        omega = (omega + omega.swapaxes(-1, -2)) / 2
        omega[..., np.arange(d), np.arange(d)] = 1.0
        return Parameters(
            omega=omega,
            alpha=alpha.reshape(*lead, d, q).copy(),
            nu=nu[..., 0].copy() if self.shape.heavy else np.full(lead, np.inf),
            loc=self.units[0] - self.units[1] * offset / gain if self.shape.located else None,
            scale=self.units[1] / gain if self.shape.located else None,
            log_likelihood=log_likelihood[..., 0] + self._row_offsets.sum(),
        )

    def centred(self, positions: Floats) -> Floats:
        """Coordinates (..., size) with their skews at full length, if this target compresses them."""
        if not self.shape.compressed:
            return positions
        lead, theta = positions.shape[:-1], positions.copy()
        columns = positions[..., self.skews].reshape(*lead, self.shape.q, self.shape.d)
        x = np.sqrt((columns**2).sum(axis=-1, keepdims=True) + LEAST_SQUARE) / KNEE
        theta[..., self.skews] = (columns * np.sinh(x) / x).reshape(*lead, -1)
        return theta

    def relabel(self, vectors: Floats, orders: Ints) -> Floats:
        """Coordinates or gradients (..., size) with their skew columns put in `orders` (..., q)."""
        columns = vectors[..., self.skews].reshape(*vectors.shape[:-1], self.shape.q, self.shape.d)
        relabelled = vectors[..., : self.size].copy()
        ordered = np.take_along_axis(columns, orders[..., None], axis=-2)
        relabelled[..., self.skews] = ordered.reshape(*vectors.shape[:-1], -1)
        return relabelled
