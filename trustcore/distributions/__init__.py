"""The TrUST distribution, its marginals, conditionals and copula, and their mixture over posterior draws."""

from trustcore.distributions.conditional import Conditional
from trustcore.distributions.copula import TrUSTCopula
from trustcore.distributions.draws import ParameterDraws
from trustcore.distributions.mixture import Mixture, warm_up
from trustcore.distributions.trust import TrUST

__all__ = ["Conditional", "Mixture", "ParameterDraws", "TrUST", "TrUSTCopula", "warm_up"]
