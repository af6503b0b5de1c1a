"""Plain NumPy and SciPy twins of the sampler's coordinates and priors."""

import numpy as np
from scipy import integrate, linalg, special, stats

MARGIN = 0.03


def factor_of(logits, d):
    angles = iter(MARGIN + (np.pi - 2 * MARGIN) * special.expit(logits))
    factor = np.zeros((d, d))
    for i in range(d):
        row = np.array([next(angles) for _ in range(i)])
        sines = np.cumprod(np.r_[1.0, np.sin(row)])
        factor[i, : i + 1] = sines * np.r_[np.cos(row), 1.0]
    return factor


def logits_of(correlation):
    factor = np.linalg.cholesky(correlation)
    angles = [np.arccos(row[j] / np.linalg.norm(row[j:])) for i, row in enumerate(factor) for j in range(i)]
    return special.logit((np.array(angles) - MARGIN) / (np.pi - 2 * MARGIN))


def truncated_moments(sigma):
    """Mean and covariance of N(0, sigma) given that it is positive: a chi radius times quadrature over directions."""
    q = len(sigma)
    if q == 0:
        return np.zeros(0), np.zeros((0, 0))
    precision = np.linalg.inv(sigma)

    def moments(angles):
        sines = np.cumprod(np.c_[np.ones(len(angles)), np.sin(angles)], axis=1)
        ray = sines * np.c_[np.cos(angles), np.ones(len(angles))]
        length = np.sqrt(np.einsum("ni,ij,nj->n", ray, precision, ray))
        weight = np.prod(np.sin(angles) ** np.arange(q - 2, -1, -1), axis=1) / length**q
        ray = ray / length[:, None]
        outer = (ray[:, :, None] * ray[:, None, :]).reshape(len(ray), -1)
        return weight[:, None] * np.c_[np.ones(len(ray)), stats.chi(q).mean() * ray, q * outer]

    box = np.zeros(q - 1), np.full(q - 1, np.pi / 2)
    total = moments(np.zeros((1, 0)))[0] if q == 1 else integrate.cubature(moments, *box, rtol=1e-10).estimate
    mean = total[1 : q + 1] / total[0]
    return mean, total[q + 1 :].reshape(q, q) / total[0] - np.outer(mean, mean)


def from_centred(theta, d, q):
    """Omega, A, and the mean and standard deviation of the Gaussian layer."""
    angles = d * (d - 1) // 2
    skews = theta[angles : angles + d * q].reshape(q, d).T
    unit = skews / np.sqrt(1 + (skews**2).sum(axis=0))
    sigma = unit.T @ unit
    np.fill_diagonal(sigma, 1.0)
    mean, covariance = truncated_moments(sigma)
    regression = unit @ np.linalg.inv(sigma)
    left = np.eye(d) - regression @ (sigma - covariance) @ regression.T
    unscaled = factor_of(theta[:angles], d) @ np.linalg.inv(linalg.sqrtm(left))
    spread = np.linalg.norm(unscaled, axis=1)
    root = unscaled / spread[:, None]
    return root @ root.T, np.linalg.solve(root.T, skews), root @ regression @ mean, 1 / spread


def to_centred(omega, alpha):
    """The angles' logits and the skews."""
    d = len(omega)
    delta = omega @ alpha / np.sqrt(1 + np.sum(alpha * (omega @ alpha), axis=0))
    sigma = delta.T @ np.linalg.solve(omega, delta)
    np.fill_diagonal(sigma, 1.0)
    regression = delta @ np.linalg.inv(sigma)
    covariance = omega - regression @ (sigma - truncated_moments(sigma)[1]) @ regression.T
    factor = np.linalg.cholesky(covariance)
    inverse = np.linalg.inv(factor)
    root = factor @ linalg.sqrtm(inverse @ omega @ inverse.T)
    spread = np.sqrt(np.diag(covariance))
    return np.r_[
        logits_of(covariance / np.outer(spread, spread)), (root.T @ alpha).T.reshape(d * alpha.shape[1])
    ]


def log_uniform_angles(logits):
    return np.sum(special.log_expit(logits) + special.log_expit(-logits))


def log_nu_prior(coordinate):
    return stats.gamma(3, scale=5).logpdf(np.exp(coordinate)) + coordinate
