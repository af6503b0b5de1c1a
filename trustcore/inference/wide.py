"""Fitting a copula too wide to sample: a shrunk correlation, and Laplace's method for the few other parameters."""

from dataclasses import dataclass
from typing import Unpack

import numpy as np
from scipy.special import logit

from trustcore._types import Floats
from trustcore.dynamics.approximate import STILL, Approximation
from trustcore.dynamics.baseline import Baseline
from trustcore.dynamics.held_out import HeldOutRows
from trustcore.dynamics.memory import NAMES, PRIOR_CENTRE, PRIOR_SD, SHARES
from trustcore.dynamics.wide_baseline import WideBaseline
from trustcore.inference.criteria import Criteria, stacking_weights, sum_standard_error
from trustcore.inference.diagnostics import Diagnostics, worst_of
from trustcore.inference.dynamics import DynamicsPosterior
from trustcore.inference.fit import STACKED, FitOptions
from trustcore.inference.laplace import DRAWS, Normal, approximate
from trustcore.inference.leans import LeanLikelihood, leans_and_nu, point_of
from trustcore.inference.posterior import Posterior, StackedPosterior
from trustcore.inference.threads import Progress, crew_of, reporting

_ROWS_A_FACTOR = 100
# The blend's shares are learnt from rows that hold about this many pairs in all, within these numbers of rows.
_PAIRS_FOR_SHARES, _FEWEST_ROWS, _MOST_ROWS = 3_000_000, 104, 1040
# A refit keeps the movement until this share of the window is new, by when it may be a third of its sd away.
_KEPT_SHARE = 0.05
_EXACT = Diagnostics(np.nan, DRAWS, 0, True, 1, DRAWS, ())


def _fit_moves(
    rows: HeldOutRows,
    shape: tuple[int, int],
    start: Floats,
    rng: np.random.Generator,
    progress: Progress | None,
) -> tuple[Floats, Diagnostics]:
    """The shares from some of the rows, since each wide row says much of them. Then the stretches from all."""
    n, d = shape
    size = min(n, max(min(2 * _PAIRS_FOR_SHARES // d**2, _MOST_ROWS), _FEWEST_ROWS))
    some = (2 * np.arange(size) + 1) * n // (2 * size)
    with reporting(progress, 0.1, 0.55, 6 * size):
        whole = approximate(
            lambda points: rows.log_likelihood(some, PRIOR_CENTRE + PRIOR_SD * points), start, rng
        )
    if size == n:
        return PRIOR_CENTRE + PRIOR_SD * whole.points, whole.diagnostics
    with reporting(progress, 0.55, 0.7, n):
        total = rows.given_shares(PRIOR_CENTRE + PRIOR_SD * whole.points[0])
    centre, sd = PRIOR_CENTRE[SHARES:], PRIOR_SD[SHARES:]
    rest = approximate(lambda points: total(centre + sd * points), whole.points[0, SHARES:], rng)
    points = np.hstack([whole.points[:, :SHARES], rest.points])
    return PRIOR_CENTRE + PRIOR_SD * points, worst_of(
        [("Shares", whole.diagnostics), ("Stretch", rest.diagnostics)]
    )


def _fit_shape(likelihood: LeanLikelihood, start: Floats, rng: np.random.Generator) -> Normal:
    if len(start):
        return approximate(lambda points: likelihood.by_row(points).sum(axis=1), start, rng)
    points = np.empty((1 + DRAWS, 0))
    return Normal(points, np.full(len(points), likelihood.by_row(points[:1]).sum()), _EXACT)


def _criteria(scores: Floats, parameters: int) -> Criteria:
    """No row has helped to set its own correlation, and the few other parameters are charged as Akaike would."""
    total = float(scores.sum())
    return Criteria(-2 * total, parameters, total, sum_standard_error(scores), parameters, np.nan, 0, ())


@dataclass(frozen=True, eq=False)
class _Stilled:
    """Scores with their movement taken out, and how much more likely each row was than they are."""

    baseline: WideBaseline
    scores: Floats
    gains: Floats
    moves: Floats
    dynamics: DynamicsPosterior | None
    age: int
    earlier: dict[int, Approximation]  # by q

    def fit(self, q: int, family: str, prior: str, seed: int) -> Posterior:
        (n, d), baseline, dynamics = self.scores.shape, self.baseline, self.dynamics
        likelihood = LeanLikelihood(baseline, self.scores, used := min(q, d))
        start = np.zeros(used + (family == "t"))
        if (earlier := self.earlier.get(q)) is not None:
            start = point_of(earlier.leans[0, :used], earlier.nu[0])
        shape = _fit_shape(likelihood, start, np.random.default_rng([seed, q]))
        leans, nu = leans_and_nu(shape.points, used)
        model = Approximation(
            baseline,
            np.where((seen := (~np.isnan(self.scores)).sum(axis=0)) > 0, seen, n),  # cash has no scores
            self.moves,
            np.pad(leans, ((0, 0), (0, q - used))),
            nu,
            shape.log_likelihoods + self.gains.sum(),
            self.age,
        )
        charge = shape.points.shape[1] + (len(NAMES) if dynamics else 0)
        held_out = likelihood.by_row(shape.points[:1])[0] + self.gains - charge / n
        parts = [("Long run", shape.diagnostics), *([("Dynamics", dynamics.diagnostics)] if dynamics else [])]
        return Posterior(
            kind="copula",
            family=family,
            prior=prior,
            method="laplace",
            seed=seed,
            omega=model.peak(baseline.correlation).scatter[None, :, :d, :d],
            alpha=model.skews()[0][None, :1],
            nu=nu[None, :1],
            loc=None,
            scale=None,
            log_likelihood=model.log_likelihood[None, :1],
            loo_scores=held_out,
            diagnostics=worst_of(parts),
            criteria=_criteria(held_out, charge),
            warnings=(),
            dynamics=dynamics,
            approximation=model,
        )


def fit_wide_copula(
    u: Floats,
    q: int | str,
    prior: str,
    seed: int,
    dynamic: bool,
    new_rows: int | None,
    **options: Unpack[FitOptions],
) -> Posterior | StackedPosterior:
    """As `fit_dynamic_copula`, from checked uniforms that are NaN where missing.

    `new_rows` counts the rows since the `warm_start`, if this window is that one moved forward.
    """
    scores, progress, family = logit(u), options.get("progress"), options.get("family", "t")
    (n, d), rng, warm = scores.shape, np.random.default_rng(seed), options.get("warm_start")
    usable = warm.members if warm and warm.diagnostics.converged else ()
    earlier = {member.q: member.approximation for member in usable if member.approximation}
    last, kept, age = next(iter(earlier.values()), None), None, 0
    if dynamic and last and warm and new_rows and last.age + new_rows <= _KEPT_SHARE * n:
        kept, age = warm.dynamics, last.age + new_rows
    with crew_of(1, None):
        with reporting(progress, 0.0, 0.1, 30):
            plain = Baseline.fit(scores, family == "t", kept.baseline.nu if kept else None)
            baseline = WideBaseline(plain.nu, plain.correlation, min(max(n // _ROWS_A_FACTOR, 1), d))
            rows = HeldOutRows(baseline, scores)
        moves, diagnostics = np.tile(STILL, (1 + DRAWS, 1)), None
        if kept and last:
            moves, diagnostics = last.moves, kept.diagnostics
        elif dynamic:
            start = ((last.moves[0] if last else PRIOR_CENTRE) - PRIOR_CENTRE) / PRIOR_SD
            moves, diagnostics = _fit_moves(rows, (n, d), start, rng, progress)
        with reporting(progress, 0.7, 0.85, n):
            whitened = rows.whitened(moves[0], kept.whitened if kept else None, new_rows or 0)
            still, gains = whitened.stilled(baseline)
        dynamics = None
        if diagnostics is not None:
            dynamics = DynamicsPosterior(baseline, moves[None, 1:], diagnostics, whitened)

        orders = STACKED if isinstance(q, str) else (q,)
        stilled = _Stilled(baseline, baseline.scores(still), gains, moves, dynamics, age, earlier)
        with reporting(progress, 0.85, 1.0, len(orders) * (5 + n * d / 25_000)):
            members = [stilled.fit(order, family, prior, seed) for order in orders]
    if len(members) == 1:
        return members[0]
    weights = stacking_weights(np.array([member.loo_scores for member in members]))
    return StackedPosterior(tuple(members), tuple(weights.tolist()))
