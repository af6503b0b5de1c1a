"""Bayesian fits of the TrUST copula and distribution."""

from trustcore.inference.checks import check_sample, minimum_rows
from trustcore.inference.criteria import Criteria
from trustcore.inference.diagnostics import Diagnostics
from trustcore.inference.fit import SMALLEST_TAIL, fit_copula, fit_distribution, warm_up
from trustcore.inference.posterior import Posterior, StackedPosterior
from trustcore.inference.predictive import CrossValidation, cross_validate, mixture_of
from trustcore.inference.sahu_dey_branco import SahuDeyBrancoPosterior, fit_sahu_dey_branco
from trustcore.inference.sampling import MOST_DRAWS
from trustcore.inference.storage import posterior_from_arrays, posterior_to_arrays

__all__ = [
    "MOST_DRAWS",
    "SMALLEST_TAIL",
    "Criteria",
    "CrossValidation",
    "Diagnostics",
    "Posterior",
    "SahuDeyBrancoPosterior",
    "StackedPosterior",
    "check_sample",
    "cross_validate",
    "fit_copula",
    "fit_distribution",
    "fit_sahu_dey_branco",
    "minimum_rows",
    "mixture_of",
    "posterior_from_arrays",
    "posterior_to_arrays",
    "warm_up",
]
