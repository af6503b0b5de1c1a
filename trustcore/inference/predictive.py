"""From a posterior to predictions, and the cross-validated score of those predictions."""

from dataclasses import dataclass, field
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from trustcore._checks import check_choice, check_count
from trustcore._types import Floats
from trustcore.distributions import Mixture, ParameterDraws
from trustcore.distributions.moments import layer_correlations
from trustcore.dynamics.approximate import Peaks
from trustcore.dynamics.copula import Constant, Dependence, Draws, Moving
from trustcore.dynamics.memory import Memory
from trustcore.errors import InputError
from trustcore.inference.criteria import spaced, sum_standard_error
from trustcore.inference.fit import FitOptions, checked_data, fit
from trustcore.inference.posterior import Posterior, StackedPosterior
from trustcore.inference.threads import progress_within

_FEWEST_DRAWS = 16
# Each new row needs every draw's margins tabulated again.
_MOVING_DRAWS = 128


def _thinned(member: Posterior, size: int) -> ParameterDraws:
    chosen = np.unravel_index(spaced(member.nu.size, size), member.nu.shape)
    loc, scale = (None if values is None else values[chosen] for values in (member.loc, member.scale))
    return ParameterDraws(member.omega[chosen], member.alpha[chosen], member.nu[chosen], loc, scale)


def _components(
    posterior: Posterior | StackedPosterior, size: int
) -> tuple[list[ParameterDraws], list[float]]:
    used = [
        (member, weight)
        for member, weight in zip(posterior.members, posterior.weights, strict=True)
        if weight
    ]
    components = [
        _thinned(member, max(round(size * weight), min(size, _FEWEST_DRAWS))) for member, weight in used
    ]
    return components, [weight for _, weight in used]


def mixture_of(posterior: Posterior | StackedPosterior, size: int = 256) -> Mixture:
    """The posterior predictive on about `size` evenly spaced draws, shared among stacked models by weight."""
    return Mixture(*_components(posterior, size))


def _peaks(posterior: Posterior | StackedPosterior) -> Peaks | None:
    """The heaviest model comes first."""
    ranked = sorted(zip(posterior.weights, posterior.members, strict=True), key=lambda each: -each[0])
    used = {member.approximation: weight for weight, member in ranked if weight and member.approximation}
    return Peaks(tuple(used), tuple(used.values())) if used else None


def long_run_of(posterior: Posterior | StackedPosterior, first: Dependence) -> Dependence:
    """`first` is the posterior's `dependence_of`."""
    if posterior.dynamics is None:
        return first
    if (peaks := _peaks(posterior)) is None:
        return Constant(mixture_of(posterior, _MOVING_DRAWS))
    return Moving(peaks.stilled(), Memory.empty(peaks.models[0].baseline))


def dependence_of(posterior: Posterior | StackedPosterior) -> Dependence:
    """Before the first of the rows that it was fitted to."""
    if (peaks := _peaks(posterior)) is not None:
        return Moving(peaks, Memory.empty(peaks.models[0].baseline))
    if (dynamics := posterior.dynamics) is None:
        return Constant(mixture_of(posterior))
    components, weights = _components(posterior, _MOVING_DRAWS)
    pooled = np.concatenate(dynamics.parameters)
    parameters = np.vstack([pooled[np.arange(part.size) * len(pooled) // part.size] for part in components])
    models = tuple(part.standardised() for part in components)
    reference = np.average([layer_correlations(model)[1].mean(axis=0) for model in models], 0, weights)
    return Moving(Draws(models, tuple(weights), parameters, reference), Memory.empty(dynamics.baseline))


@dataclass(frozen=True)
class CrossValidation:
    """The total log predictive density of every row under a fit that left out its fold; higher is better."""

    log_score: float
    standard_error: float
    pointwise: Floats = field(repr=False)
    converged: bool


def held_out_folds(rows: int, folds: int, seed: int | None) -> list[np.ndarray]:
    """Each fold's row numbers. The same seed gives the same folds, so that models can be compared row by row."""
    check_count("folds", folds, 2)
    if folds > rows:
        raise InputError(f"folds must not exceed the {rows} rows; got {folds}.")
    return np.array_split(np.random.default_rng(seed or 0).permutation(rows), folds)


def cross_validate(
    data: ArrayLike,
    kind: str = "copula",
    folds: int = 10,
    q: int | str = 2,
    prior: str = "shrinkage",
    seed: int | None = None,
    **options: Unpack[FitOptions],
) -> CrossValidation:
    """K-fold log score of `fit_copula` or, with kind "distribution", of `fit_distribution`, on random folds."""
    check_choice("kind", kind, ("copula", "distribution"))
    values, _ = checked_data(kind, data)
    pointwise, converged, previous = np.empty(len(values)), True, options.get("warm_start")
    for index, held in enumerate(held_out_folds(len(values), folds, seed)):
        progress = progress_within(options.get("progress"), index / folds, 1 / folds)
        training = np.delete(values, held, axis=0)
        previous = fit(
            kind, training, q, prior, seed, options | {"progress": progress, "warm_start": previous}
        )
        converged &= previous.diagnostics.converged
        rows, mixture = values[held], mixture_of(previous)
        if kind == "copula":
            pointwise[held] = mixture.logpdf(special.logit(rows)) - np.log(rows * (1 - rows)).sum(axis=1)
        else:
            pointwise[held] = mixture.logpdf(rows)
    return CrossValidation(float(pointwise.sum()), sum_standard_error(pointwise), pointwise, converged)
