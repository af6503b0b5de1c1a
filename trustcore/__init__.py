"""The TrUST distribution and copula: densities, Bayesian fits and forecasts, on arrays."""

from trustcore.distributions import TrUST, TrUSTCopula
from trustcore.errors import InputError
from trustcore.inference import (
    Posterior,
    StackedPosterior,
    cross_validate,
    fit_copula,
    fit_distribution,
    fit_sahu_dey_branco,
)

__all__ = [
    "InputError",
    "Posterior",
    "StackedPosterior",
    "TrUST",
    "TrUSTCopula",
    "cross_validate",
    "fit_copula",
    "fit_distribution",
    "fit_sahu_dey_branco",
]
