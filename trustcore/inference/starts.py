"""Where chains begin: separate climbs from random skews, and the curvature at the best of them."""

import numpy as np
from scipy import optimize

from trustcore._types import Floats
from trustcore.errors import InputError
from trustcore.inference.target import Target, angle_logits, normal_scores
from trustcore.inference.threads import Crew

_CLIMBS = 8
_CLIMB_STEPS = 60
# A summit this far below the best holds too little mass to matter, and would trap a chain.
_NEGLIGIBLE = 8.0


def _curvature(target: Target, theta: Floats, coordinates: range) -> Floats:
    """Rows of the negative Hessian, by differences wide enough to pass over the tables' small steps."""
    shifts = 1e-3 * np.eye(target.size)[coordinates]
    points = np.array([[target.point(theta - shift), target.point(theta + shift)] for shift in shifts])
    rows = (target.gradient(points[:, 0]) - target.gradient(points[:, 1])) / 2e-3
    return np.where(np.isfinite(points[:, :, -1]).all(axis=1)[:, None], rows, 0.0)


def laplace_factor(target: Target, theta: Floats, crew: Crew) -> Floats:
    """F with F F' near the posterior covariance. Flat or convex directions get about the prior's width."""
    blocks = [range(start, min(start + 16, target.size)) for start in range(0, target.size, 16)]
    hessian = np.vstack(crew.map(lambda block: _curvature(target, theta, block), blocks))
    values, vectors = np.linalg.eigh((hessian + hessian.T) / 2)
    return vectors / np.sqrt(np.maximum(np.abs(values), 2.0))


def _climb(target: Target, start: Floats, scales: Floats) -> Floats:
    def objective(scaled: Floats) -> tuple[float, Floats]:
        point = target.point(scaled * scales)
        if not np.isfinite(point[-1]):
            return 1e12, np.zeros(target.size)
        return -point[-1], -target.gradient(point) * scales

    options = {"maxiter": _CLIMB_STEPS, "ftol": 1e-7, "maxcor": 20}
    return target.point(
        optimize.minimize(objective, start / scales, jac=True, method="L-BFGS-B", options=options).x * scales
    )


def find_summits(target: Target, rng: np.random.Generator, crew: Crew) -> list[Floats]:
    """Points near the modes that matter, best first. No climb starts at zero skew, which is stationary."""
    d, q = target.shape.d, target.shape.q
    starts = np.zeros((_CLIMBS if q else 1, target.size))
    correlation = np.atleast_2d(np.corrcoef(normal_scores(target.data).T))
    starts[:, : target.skews.start] = angle_logits(0.99 * correlation + 0.01 * np.eye(d))
    starts[:, target.skews] = rng.normal(scale=1.5 / np.sqrt(d), size=(len(starts), d * q))
    scales = np.full(target.size, 1 / np.sqrt(len(target.data)))
    scales[target.skews] *= 8
    if target.shape.heavy:
        starts[:, target.skews.stop] = np.log(6.0)
        scales[target.skews.stop] *= 5
    summits = sorted(
        crew.map(lambda start: _climb(target, start, scales), starts), key=lambda point: -point[-1]
    )
    if not np.isfinite(summits[0][-1]):
        raise InputError(
            "The likelihood cannot be evaluated on these data; look for extreme or repeated values."
        )
    return [point for point in summits if point[-1] > summits[0][-1] - _NEGLIGIBLE]


def scatter(
    target: Target, summits: list[Floats], factor: Floats, count: int, rng: np.random.Generator
) -> Floats:
    """Starting points (count, point size), spread from the best summit to the lowest and moved off them."""
    starts = []
    for index in np.linspace(0, len(summits) - 1, count).round().astype(int):
        summit = summits[index]
        shift = factor @ rng.standard_normal(target.size)
        while (point := target.point(summit[: target.size] + shift))[-1] < summit[-1] - 2 * target.size:
            shift /= 2
        starts.append(point)
    return np.array(starts)
