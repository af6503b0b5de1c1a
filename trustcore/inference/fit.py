"""The public fitting functions."""

import secrets
from typing import Any, Literal, TypedDict, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike

from trustcore._checks import check_choice, check_optional_count
from trustcore._types import Floats
from trustcore.errors import InputError
from trustcore.inference.checks import check_sample
from trustcore.inference.criteria import assess, stacking_weights
from trustcore.inference.nuts import NutsChains, Tuning
from trustcore.inference.posterior import Posterior, StackedPosterior
from trustcore.inference.refit import RefitChains
from trustcore.inference.sampling import sample
from trustcore.inference.target import Target
from trustcore.inference.threads import Progress, crew_of, progress_within
from trustcore.kernels.sampler.model import Shape

# The likelihood's tables are accurate to about 1e-13 in u, which is too coarse beyond this.
SMALLEST_TAIL = 1e-8
STACKED = (0, 1, 2)
# Rough shares of a stacked fit's time, for its progress.
_STACKED_SHARES = (0.1, 0.3, 0.6)
# The prior length of a column of skews. Held fixed, it leaves less to each asset as the book grows.
_TAME_SKEW_LENGTH = 1.0


class FitOptions(TypedDict, total=False):
    """family: "t" (default) or "normal". method: "nuts" (default), or "augmented" for the paper's Algorithm 1.
    chains: 4 by default. warmup, draws: per chain; without `draws` the run continues until it converges, up to a cap.
    threads: all cores by default; the draws do not depend on it. warm_start: an earlier fit of the same model on
    similar data, which shortens the warm-up. progress: called with the fraction done; raise from it to stop.
    """

    family: str
    method: str
    chains: int
    warmup: int | None
    draws: int | None
    threads: int | None
    warm_start: Posterior | StackedPosterior | None
    progress: Progress | None


def check_options(q: Any, prior: str, seed: int | None, options: FitOptions) -> None:
    if unknown := set(options) - set(FitOptions.__annotations__):
        raise TypeError(f"unexpected keyword argument {unknown.pop()!r}")
    check_choice("q", int(q) if isinstance(q, np.integer) else q, (0, 1, 2, 3, 4, "auto"))
    check_choice("prior", prior, ("shrinkage", "diffuse"))
    check_choice("family", options.get("family", "t"), ("t", "normal"))
    check_choice("method", options.get("method", "nuts"), ("nuts", "augmented"))
    check_optional_count("seed", seed, 0)
    for name, least in (("chains", 1), ("warmup", 0), ("draws", 8), ("threads", 1)):
        check_optional_count(name, options.get(name), least)


def checked_data(kind: str, data: ArrayLike) -> tuple[Floats, tuple[str, ...]]:
    """The data as the samplers take them, and a warning if any had to be changed."""
    name, fewest = ("u", 2) if kind == "copula" else ("y", 1)
    try:
        values = np.array(data, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a table of numbers.") from error
    if values.ndim != 2 or values.shape[1] < fewest:
        raise InputError(f"{name} must be rows by at least {fewest} columns; got shape {values.shape}.")
    check_sample(values, [f"column {index} of {name}" for index in range(values.shape[1])])
    if kind != "copula":
        return values, ()
    if (outside := np.argwhere((values <= 0) | (values >= 1))).size:
        row, column = outside[0]
        raise InputError(
            f"u must lie strictly between 0 and 1; row {row}, column {column} is {values[row, column]:g}."
        )
    clipped = np.clip(values, SMALLEST_TAIL, 1 - SMALLEST_TAIL)
    # Rounding alone is no change worth reporting.
    count = int((np.abs(clipped - values) > 1e-6 * SMALLEST_TAIL).sum())
    return clipped, (
        f"{count} uniforms were clipped to within {SMALLEST_TAIL:g} of 0 or 1.",
    ) if count else ()


def _warm_tuning(earlier: Posterior | StackedPosterior | None, model: tuple[Any, ...]) -> Tuning | None:
    """Only a converged fit of the same model is worth starting from: its chains would carry their fault along."""
    for member in earlier.members if earlier else ():
        same = (member.kind, member.family, member.prior, member.alpha.shape[-2:]) == model
        if same and member.diagnostics.converged and member._tuning is not None:
            return member._tuning
    return None


def _fit_one(
    kind: str,
    data: Floats,
    warnings: tuple[str, ...],
    q: int,
    prior: str,
    seed: int,
    options: FitOptions,
    tame: bool,
) -> Posterior:
    family, method, d = options.get("family", "t"), options.get("method", "nuts"), data.shape[1]
    shape = Shape(d, int(q), family == "t", kind == "distribution", prior == "diffuse")
    if tame and not shape.diffuse:
        shape = shape._replace(skew_scale=_TAME_SKEW_LENGTH / d**0.5, by_weight=True)
    target = Target(data, shape)
    start = _warm_tuning(options.get("warm_start"), (kind, family, prior, (d, q)))
    run = method, options.get("chains") or 4, options.get("warmup"), options.get("draws")
    with crew_of(options.get("threads"), options.get("progress")) as crew:
        draws = sample(target, *run, np.random.default_rng([seed, q]), crew, start, tame)
        parameters = draws.parameters
        criteria, scores = assess(
            target, draws.theta.reshape(-1, target.size), parameters.log_likelihood, crew, tame
        )
    return Posterior(
        kind=kind,
        family=family,
        prior=prior,
        method=method,
        seed=seed,
        **vars(parameters),
        loo_scores=scores,
        diagnostics=draws.diagnostics,
        criteria=criteria,
        warnings=warnings,
        _tuning=draws.tuning,
    )


def fit(
    kind: str, data: ArrayLike, q: int | str, prior: str, seed: int | None, options: FitOptions
) -> Posterior | StackedPosterior:
    check_options(q, prior, seed, options)
    values, warnings = checked_data(kind, data)
    seed = secrets.randbits(32) if seed is None else int(seed)
    return fit_orders(kind, values, warnings, q, prior, seed, options)


def fit_orders(
    kind: str,
    values: Floats,
    warnings: tuple[str, ...],
    q: int | str,
    prior: str,
    seed: int,
    options: FitOptions,
    tame: bool = False,
) -> Posterior | StackedPosterior:
    """Of checked data and options. A `tame` fit has a tighter prior on skew, which leans towards the market."""
    if not isinstance(q, str):
        return _fit_one(kind, values, warnings, q, prior, seed, options, tame)
    members = []
    for index, order in enumerate(STACKED):
        part = progress_within(options.get("progress"), sum(_STACKED_SHARES[:index]), _STACKED_SHARES[index])
        members.append(
            _fit_one(kind, values, warnings, order, prior, seed, options | {"progress": part}, tame)
        )
    weights = stacking_weights(np.array([member.loo_scores for member in members]))
    return StackedPosterior(tuple(members), tuple(weights.tolist()))


@overload
def fit_copula(
    u: ArrayLike, q: int = ..., prior: str = ..., seed: int | None = ..., **options: Unpack[FitOptions]
) -> Posterior: ...
@overload
def fit_copula(
    u: ArrayLike, q: Literal["auto"], prior: str = ..., seed: int | None = ..., **options: Unpack[FitOptions]
) -> StackedPosterior: ...
def fit_copula(
    u: ArrayLike,
    q: int | str = 2,
    prior: str = "shrinkage",
    seed: int | None = None,
    **options: Unpack[FitOptions],
) -> Posterior | StackedPosterior:
    """Fit the TrUST copula to uniforms, (rows, assets). `q="auto"` stacks q = 0, 1 and 2. See `FitOptions`."""
    return fit("copula", u, q, prior, seed, options)


@overload
def fit_distribution(
    y: ArrayLike, q: int = ..., prior: str = ..., seed: int | None = ..., **options: Unpack[FitOptions]
) -> Posterior: ...
@overload
def fit_distribution(
    y: ArrayLike, q: Literal["auto"], prior: str = ..., seed: int | None = ..., **options: Unpack[FitOptions]
) -> StackedPosterior: ...
def fit_distribution(
    y: ArrayLike,
    q: int | str = 2,
    prior: str = "shrinkage",
    seed: int | None = None,
    **options: Unpack[FitOptions],
) -> Posterior | StackedPosterior:
    """Fit the location-scale TrUST distribution to values, (rows, assets), as `fit_copula` fits the copula.

    Location and scale take the reference prior, 1 / scale.
    """
    return fit("distribution", y, q, prior, seed, options)


def warm_up() -> None:
    """Compile or load the likelihood and the samplers of a fit and a refit, which serve every q, family and kind."""
    rng = np.random.default_rng(0)
    target = Target(rng.normal(size=(30, 1)), Shape(1, 1, True, True, False))
    with crew_of(1, None) as crew:
        chains = NutsChains(target, 1, rng, crew, None)
        RefitChains(target, 1, rng, crew, chains.tuning(chains.draw(1))).draw(1)
