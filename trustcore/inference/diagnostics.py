"""Whether the chains can be trusted."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from trustcore._types import Floats
from trustcore.inference.mixing import rhat_and_ess

MAX_RHAT = 1.01
MIN_ESS = 400.0
MAX_DIVERGENT_SHARE = 0.01
# Quantities judged together, few enough to share among threads and to bound a wide fit's memory.
_BLOCK = 16


@dataclass(frozen=True)
class Diagnostics:
    """The worst rank-normalised split R-hat and bulk effective sample size over every parameter and the
    log-likelihood. `draws` counts each chain's; `problems` says why a fit has not converged."""

    max_rhat: float
    min_ess: float
    divergences: int
    converged: bool
    chains: int
    draws: int
    problems: tuple[str, ...]


def diagnose(
    quantities: dict[str, Floats], divergences: int, map_blocks: Callable[..., Iterable[Any]] = map
) -> Diagnostics:
    """`quantities` maps a name to its draws, (chains, draws)."""
    names, values = list(quantities), np.array(list(quantities.values()))
    chains, draws = values.shape[1:]
    blocks = np.split(values, range(_BLOCK, len(names), _BLOCK))
    rhat, ess = np.concatenate(list(map_blocks(rhat_and_ess, blocks)), axis=1)
    # A chain that never moved has no variance; it is as far from converged as can be said in JSON.
    rhat = np.minimum(np.nan_to_num(rhat, nan=np.inf), 1e6)
    ess = np.where(rhat < 1e6, np.nan_to_num(ess), 0.0)
    problems = []
    if rhat.max() > MAX_RHAT:
        problems.append(
            f"The chains disagree on {names[rhat.argmax()]}: R-hat is {rhat.max():.4f}, above {MAX_RHAT}."
        )
    if ess.min() < MIN_ESS:
        problems.append(
            f"{names[ess.argmin()]} has {int(ess.min())} effective draws, fewer than {MIN_ESS:.0f}."
        )
    if divergences > MAX_DIVERGENT_SHARE * chains * draws:
        problems.append(
            f"{divergences} of {chains * draws} transitions diverged, more than {MAX_DIVERGENT_SHARE:.0%}."
        )
    return Diagnostics(
        float(rhat.max()), float(ess.min()), divergences, not problems, chains, draws, tuple(problems)
    )


def worst_of(parts: Sequence[tuple[str, Diagnostics]]) -> Diagnostics:
    """One verdict on several labelled fits."""
    each = [diagnostics for _, diagnostics in parts]
    return Diagnostics(
        max_rhat=max(part.max_rhat for part in each),
        min_ess=min(part.min_ess for part in each),
        divergences=sum(part.divergences for part in each),
        converged=all(part.converged for part in each),
        chains=each[0].chains,
        draws=min(part.draws for part in each),
        problems=tuple(f"{label}: {problem}" for label, part in parts for problem in part.problems),
    )
