"""The implicit copula of the TrUST distribution."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from trustcore._types import Floats, Ints
from trustcore.distributions import checks
from trustcore.distributions.dependence import quantile_dependence, tail_limits
from trustcore.distributions.probability import EXACT
from trustcore.distributions.ranks import FINE, rank_correlations
from trustcore.distributions.simulation import Simulator
from trustcore.distributions.tables import MarginTables
from trustcore.distributions.trust import TrUST
from trustcore.distributions.univariate import Seed, UnivariateUST
from trustcore.errors import InputError

_PAIR = np.array([[0, 1]])


@dataclass(frozen=True)
class TailDependence:
    """With U1 the first of a pair and U2 the second, at a quantile kappa or in the limit:

    lambda_ll = P(U2 < kappa | U1 < kappa), lambda_ur = P(U2 > 1 - kappa | U1 > 1 - kappa),
    lambda_lr = P(U2 > 1 - kappa | U1 < kappa), lambda_ul = P(U2 < kappa | U1 > 1 - kappa),
    asymmetry_major = lambda_ur - lambda_ll, asymmetry_minor = lambda_ul - lambda_lr.
    """

    lambda_ll: float
    lambda_ur: float
    lambda_lr: float
    lambda_ul: float
    asymmetry_major: float
    asymmetry_minor: float


@dataclass(frozen=True)
class Dependence(TailDependence):
    """The quantile dependences at one kappa, and the rank correlations."""

    kendall: float
    spearman: float


class TrUSTCopula:
    """The copula of `TrUST(omega, alpha, nu)`."""

    def __init__(self, omega: ArrayLike, alpha: ArrayLike, nu: float) -> None:
        self._joint = joint = TrUST(omega, alpha, nu)
        self.omega, self.alpha, self.nu = joint.omega, joint.alpha, joint.nu
        self.delta, self.sigma, self.dim, self.q = joint.delta, joint.sigma, joint.dim, joint.q
        self._ranks: dict[tuple[int, ...], dict[str, Floats]] = {}

    def __repr__(self) -> str:
        return f"TrUSTCopula(dim={self.dim}, q={self.q}, nu={self.nu:g})"

    def logpdf(self, u: ArrayLike) -> Floats:
        """The log density at points (..., dim) strictly inside the unit cube, with shape (...)."""
        rows, shape = checks.points(checks.real_array(u, "u"), "u", self.dim)
        if ((rows <= 0) | (rows >= 1)).any():
            raise InputError("u must lie strictly between 0 and 1")
        z = np.column_stack(
            [margin.ppf(column) for margin, column in zip(self._margins, rows.T, strict=True)]
        )
        margins = sum(margin.logpdf(column) for margin, column in zip(self._margins, z.T, strict=True))
        return (self._joint.logpdf(z) - margins).reshape(shape)[()]

    def pdf(self, u: ArrayLike) -> Floats:
        return np.exp(self.logpdf(u))

    def rvs(self, size: int | tuple[int, ...] = 1, rng: Seed = None) -> Floats:
        """Exact, independent draws (*size, dim). `rng` is a seed or a NumPy generator."""
        z = self._joint.rvs(size, rng)
        return np.stack([margin.cdf(z[..., column]) for column, margin in enumerate(self._margins)], axis=-1)

    def cdf(self, u: ArrayLike, first: int | None = None, second: int | None = None) -> Floats:
        """The distribution function of a pair at points (..., 2). A copula of two variables needs no pair named."""
        pair = (
            np.arange(2) if first is None and second is None and self.dim == 2 else self._pair(first, second)
        )
        rows, shape = checks.points(checks.probabilities(u, "u"), "u", 2)
        # On the square's edges every copula is the smaller of its arguments.
        out = rows.min(axis=1)
        inside = ((rows > 0) & (rows < 1)).all(axis=1)
        z = np.column_stack([self._margins[column].ppf(rows[inside, k]) for k, column in enumerate(pair)])
        joint = np.exp(self._joint._model.marginal(pair).log_corner(z[None], (1, 1))[0])
        out[inside] = np.minimum(joint, out[inside])
        return out.reshape(shape)[()]

    def dependence(self, first: int, second: int, kappa: float = 0.05) -> Dependence:
        """Rank correlations and quantile dependence of a pair, with U1 = `first`."""
        pair, level = self._pair(first, second), checks.kappas(kappa)
        if len(level) != 1:
            raise InputError("kappa must be one number")
        lower = np.column_stack([self._margins[column].ppf(level) for column in pair])
        upper = np.column_stack([self._margins[column].isf(level) for column in pair])
        model = self._joint._model.marginal(pair)
        metrics = quantile_dependence(model, _PAIR, level, lower[None], upper[None], EXACT)
        return Dependence(
            **{name: value.item() for name, value in (metrics | self._rank_metrics(pair)).items()}
        )

    def tail_dependence(self, first: int, second: int) -> TailDependence:
        """The limits of the quantile dependences as kappa tends to 0. All are 0 in the normal family."""
        limits = tail_limits(self._joint._model, self._pair(first, second)[None])
        return TailDependence(**{name: value.item() for name, value in limits.items()})

    @cached_property
    def _margins(self) -> list[UnivariateUST]:
        return [self._joint.marginal(column) for column in range(self.dim)]

    def _pair(self, first: int | None, second: int | None) -> Ints:
        return checks.columns([first, second], "first and second", self.dim)

    def _rank_metrics(self, pair: Ints) -> dict[str, Floats]:
        key = tuple(sorted(pair.tolist()))
        if key not in self._ranks:
            model = self._joint._model.marginal(np.array(key))
            # The one set of parameters, repeated so that each time has other points.
            repeats = np.zeros(2 if self.q <= 2 else 6, dtype=np.int64)
            metrics = rank_correlations(Simulator(model), MarginTables(model), repeats, _PAIR, FINE)
            self._ranks[key] = {name: values.mean(axis=0) for name, values in metrics.items()}
        return self._ranks[key]
