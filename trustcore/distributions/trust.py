"""The TrUST distribution, and the wider family that its marginals and conditionals belong to."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import overload

import numpy as np
from numpy.typing import ArrayLike

from trustcore._types import Floats
from trustcore.distributions import checks
from trustcore.distributions.density import LogDensity
from trustcore.distributions.draws import ParameterDraws
from trustcore.distributions.hidden import HiddenTruncation
from trustcore.distributions.simulation import Simulator
from trustcore.distributions.univariate import Seed, UnivariateUST
from trustcore.errors import InputError


class UST:
    """An extended unified skew-t distribution, as `TrUST.marginal` and `TrUST.conditional` return it."""

    def __init__(self, model: HiddenTruncation) -> None:
        self._model = model

    @property
    def dim(self) -> int:
        return self._model.dim

    @property
    def q(self) -> int:
        return self._model.q

    def logpdf(self, z: ArrayLike) -> Floats:
        """The log density at points (..., dim), with shape (...)."""
        rows, shape = checks.points(checks.real_array(z, "z", finite=False), "z", self.dim)
        finite = np.isfinite(rows).all(axis=1)
        rows[~finite] = 0.0
        return np.where(finite, self._log_density(rows[None])[0], -np.inf).reshape(shape)[()]

    def pdf(self, z: ArrayLike) -> Floats:
        return np.exp(self.logpdf(z))

    def rvs(self, size: int | tuple[int, ...] = 1, rng: Seed = None) -> Floats:
        """Exact, independent draws (*size, dim). `rng` is a seed or a NumPy generator."""
        shape = checks.sample_shape(size)
        draws = np.zeros(np.prod(shape, dtype=int), dtype=np.int64)
        return self._simulator.sample(draws, np.random.default_rng(rng)).reshape(*shape, self.dim)

    @overload
    def marginal(self, columns: int) -> UnivariateUST: ...

    @overload
    def marginal(self, columns: Sequence[int]) -> "UST": ...

    def marginal(self, columns: int | Sequence[int]) -> "UnivariateUST | UST":
        """One coordinate, counted from 0, or several jointly in the order given."""
        model = self._model.marginal(checks.columns(np.atleast_1d(columns), "columns", self.dim))
        return UST(model) if np.ndim(columns) else UnivariateUST(model)

    def conditional(
        self, given: Mapping[int, float] | Sequence[int] | int, values: ArrayLike | None = None
    ) -> "UST":
        """The other coordinates, in their order, given {coordinate: value}, or coordinates and their values."""
        if isinstance(given, Mapping) != (values is None):
            raise InputError(
                "give either a mapping from coordinates to values, or coordinates and then values"
            )
        if isinstance(given, Mapping):
            values, given = list(given.values()), list(given)
        columns = checks.columns(np.atleast_1d(given), "given", self.dim)
        if len(columns) == self.dim:
            raise InputError("given must leave at least one coordinate free")
        with np.errstate(over="ignore", invalid="ignore"):
            model = self._model.conditional(columns, checks.vector(values, "values", len(columns), 0.0)[None])
        if not np.isfinite(model.scatter).all():
            raise InputError("values lie too far in a tail to condition on")
        return UST(model)

    @cached_property
    def _log_density(self) -> LogDensity:
        return LogDensity(self._model)

    @cached_property
    def _simulator(self) -> Simulator:
        return Simulator(self._model)


class TrUST(UST):
    """The tractable unified skew-t distribution: loc + scale * X given L + tau > 0, with (X, L) jointly t.

    omega is a d x d correlation matrix and alpha is d x q, with q from 0 to 4. nu is at least 1, or infinite for
    the normal family. loc and scale have d entries and tau has q. `delta` (q, d) holds the correlations of L with X,
    and `sigma` (q, q) those within L.
    """

    def __init__(
        self,
        omega: ArrayLike,
        alpha: ArrayLike,
        nu: float,
        loc: ArrayLike | None = None,
        scale: ArrayLike | None = None,
        tau: ArrayLike | None = None,
    ) -> None:
        shape = ParameterDraws.single(omega, alpha, nu)
        standard = shape.standardised()
        self.omega, self.alpha, self.nu = shape.omega[0], shape.alpha[0], float(shape.nu[0])
        self.delta, self.sigma = standard.delta[0], standard.sigma[0]
        self.loc, self.scale = (
            checks.vector(loc, "loc", shape.dim, 0.0),
            checks.vector(scale, "scale", shape.dim, 1.0),
        )
        self.tau = checks.vector(tau, "tau", standard.q, 0.0)
        for array in (self.delta, self.sigma, self.loc, self.scale, self.tau):
            array.flags.writeable = False
        model = replace(shape, loc=self.loc[None], scale=self.scale[None]).distributions()
        super().__init__(replace(model, location=np.concatenate([self.loc, self.tau])[None]))

    def __repr__(self) -> str:
        return f"TrUST(dim={self.dim}, q={self.q}, nu={self.nu:g})"
