"""Fitting the dynamic copula: first how correlation moves, then the TrUST copula of what is left."""

from dataclasses import replace
from typing import Unpack

import numpy as np
from scipy.special import expit, logit

from trustcore._types import Floats
from trustcore.dynamics.baseline import Baseline, matrix_root
from trustcore.dynamics.likelihood import Likelihood
from trustcore.dynamics.memory import NAMES, Memory, row_blocks
from trustcore.inference.criteria import sum_standard_error
from trustcore.inference.diagnostics import worst_of
from trustcore.inference.dynamics import DynamicsPosterior, sample_dynamics
from trustcore.inference.fit import FitOptions, check_options, checked_data, fit_orders
from trustcore.inference.posterior import Posterior, StackedPosterior
from trustcore.inference.threads import crew_of, progress_within

_FIRST_SHARE = 0.25


def _stilled(baseline: Baseline, parameters: Floats, scores: Floats, seed: int = 0) -> tuple[Floats, Floats]:
    """The scores that each row would have had at the long-run correlation, and how much more likely (n,) the row is
    under the moving t copula than they are under the long-run one.

    The second stage takes only complete rows, so a missing score is drawn, once, given its row and that row's
    correlation."""
    rng = np.random.default_rng(seed)
    memory, stilled, log_determinants = Memory.empty(baseline), [], []
    rows, root = baseline.t_scores(scores), matrix_root(baseline.correlation)
    for block in row_blocks(scores):
        correlations, memory = memory.path(scores[block]).correlation(parameters), memory.step(scores[block])
        for at in np.flatnonzero(np.isnan(rows[block]).any(axis=1)):
            rows[block][at] = Baseline(baseline.nu, correlations[at]).completed(rows[block][None, at], rng)[0]
        stilled.append(np.matvec(matrix_root(correlations, -0.5), rows[block]) @ root)
        log_determinants.append(np.linalg.slogdet(correlations)[1])
    still = np.concatenate(stilled)
    volumes = np.linalg.slogdet(baseline.correlation)[1] - np.concatenate(log_determinants)
    return baseline.scores(still), volumes / 2 + baseline.tails(rows) - baseline.tails(still)


def _joined(member: Posterior, dynamics: DynamicsPosterior, gains: Floats) -> Posterior:
    """The second stage, with the first's diagnostics, and with criteria that describe the rows as they were."""
    # The first stage is charged as Akaike would, since no row is left out of it.
    scores, charge, criteria = (
        member.loo_scores + gains - len(NAMES) / len(gains),
        len(NAMES),
        member.criteria,
    )
    diagnostics = worst_of([("Long run", member.diagnostics), ("Dynamics", dynamics.diagnostics)])
    return replace(
        member,
        log_likelihood=member.log_likelihood + gains.sum(),
        loo_scores=scores,
        criteria=replace(
            criteria,
            dic=criteria.dic + 2 * (charge - float(gains.sum())),
            p_d=criteria.p_d + charge,
            elpd_loo=float(scores.sum()),
            elpd_loo_se=sum_standard_error(scores),
            p_loo=criteria.p_loo + charge,
        ),
        diagnostics=replace(diagnostics, draws=member.diagnostics.draws),
        dynamics=dynamics,
    )


def fit_dynamic_copula(
    u: Floats, q: int | str, prior: str, seed: int, **options: Unpack[FitOptions]
) -> Posterior | StackedPosterior:
    """As `fit_copula`, for rows in the order of time, which may hold NaN."""
    check_options(q, prior, seed, options)
    uniforms, warnings = (u, ()) if np.isnan(u).any() else checked_data("copula", u)
    scores, progress = logit(uniforms), options.get("progress")
    baseline = Baseline.fit(scores, options.get("family", "t") == "t")
    with crew_of(options.get("threads"), progress_within(progress, 0.0, _FIRST_SHARE)) as crew:
        run = options.get("chains") or 4, options.get("draws"), np.random.default_rng([seed, len(NAMES)])
        parameters, diagnostics = sample_dynamics(Likelihood(baseline, scores), *run, crew)
    still, gains = _stilled(baseline, parameters.mean(axis=(0, 1)), scores, seed)
    dynamics = DynamicsPosterior(baseline, parameters, diagnostics)

    options = options | {"progress": progress_within(progress, _FIRST_SHARE, 1 - _FIRST_SHARE)}
    posterior = fit_orders("copula", expit(still), warnings, q, prior, seed, options, tame=True)
    members = tuple(_joined(member, dynamics, gains) for member in posterior.members)
    return replace(posterior, members=members) if isinstance(posterior, StackedPosterior) else members[0]
