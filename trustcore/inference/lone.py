"""The copula of one asset alone, which has nothing to estimate: its forecasts are its margin's."""

import numpy as np

from trustcore.dynamics.baseline import Baseline
from trustcore.dynamics.memory import PRIOR_CENTRE
from trustcore.inference.criteria import Criteria
from trustcore.inference.diagnostics import Diagnostics
from trustcore.inference.dynamics import DynamicsPosterior
from trustcore.inference.posterior import Posterior

# Every t copula of one variable is the same, so any number will do.
_NU = 30.0
_DRAWS = 8


def lone_posterior(rows: int, family: str, prior: str, seed: int, dynamic: bool) -> Posterior:
    exact, one = Diagnostics(1.0, _DRAWS, 0, True, 1, _DRAWS, ()), np.eye(1)
    dynamics = DynamicsPosterior(Baseline(_NU, one), np.tile(PRIOR_CENTRE, (1, _DRAWS, 1)), exact)
    return Posterior(
        kind="copula",
        family=family,
        prior=prior,
        method="exact",
        seed=seed,
        omega=np.ones((1, _DRAWS, 1, 1)),
        alpha=np.zeros((1, _DRAWS, 1, 0)),
        nu=np.full((1, _DRAWS), _NU if family == "t" else np.inf),
        loc=None,
        scale=None,
        log_likelihood=np.zeros((1, _DRAWS)),
        loo_scores=np.zeros(rows),
        diagnostics=exact,
        criteria=Criteria(0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0, ()),
        warnings=(),
        dynamics=dynamics if dynamic else None,
    )
