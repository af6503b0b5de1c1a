"""Bayesian fits of the TrUST copula and distribution."""

from trustcore.inference.checks import check_sample, minimum_rows
from trustcore.inference.criteria import Criteria
from trustcore.inference.diagnostics import Diagnostics
from trustcore.inference.fit import SMALLEST_TAIL, fit_copula, fit_distribution
from trustcore.inference.posterior import Posterior, StackedPosterior
from trustcore.inference.storage import posterior_from_arrays, posterior_to_arrays

__all__ = [
    "SMALLEST_TAIL",
    "Criteria",
    "Diagnostics",
    "Posterior",
    "StackedPosterior",
    "check_sample",
    "fit_copula",
    "fit_distribution",
    "minimum_rows",
    "posterior_from_arrays",
    "posterior_to_arrays",
]
