"""The TrUST distribution and copula: densities, Bayesian fits and forecasts, on arrays."""

from trustcore.distributions import TrUST, TrUSTCopula
from trustcore.errors import InputError
from trustcore.inference import Posterior, StackedPosterior, fit_copula, fit_distribution

__all__ = [
    "InputError",
    "Posterior",
    "StackedPosterior",
    "TrUST",
    "TrUSTCopula",
    "fit_copula",
    "fit_distribution",
]
