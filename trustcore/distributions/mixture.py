"""The posterior predictive distribution of scores: a mixture over the draws of one or more stacked models."""

from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import special
from scipy.optimize import elementwise

from trustcore._interruption import checkpoint
from trustcore._types import Floats, Ints
from trustcore.distributions import checks
from trustcore.distributions.component import Component
from trustcore.distributions.conditional import Conditional, sample_rows
from trustcore.distributions.dependence import quantile_dependence, tail_limits
from trustcore.distributions.draws import HiddenDraws, ParameterDraws
from trustcore.distributions.moments import layer_correlations
from trustcore.distributions.quasi_random import noise_at
from trustcore.distributions.ranks import QUICK, rank_correlations
from trustcore.distributions.simulation import Simulator
from trustcore.errors import InputError

Pairs = Sequence[tuple[int, int]] | Ints | None
Metrics = tuple[Floats, dict[str, Floats]]

# Rows are evaluated this many at a time, which bounds the memory.
_BLOCK = 2048
_DEPENDENCE_DRAWS = 256


class Mixture:
    """A score is logit(u) for a copula, and the value itself for a distribution. Draws are numbered through the
    components in order, and each component's weight is shared evenly among its draws."""

    def __init__(
        self, components: Sequence[ParameterDraws | HiddenDraws], weights: Sequence[float] | Floats
    ) -> None:
        shares = checks.real_array(weights, "weights")
        if shares.shape != (len(components),) or (shares < 0).any() or shares.sum() <= 0:
            raise InputError(
                "weights must hold one non-negative number for each component, and not all zeros"
            )
        if len({(component.dim, component.loc is None) for component in components}) != 1:
            raise InputError("components must all be copulas or all distributions, of the same dimension")
        self._components = [Component(component) for component in components]
        sizes = np.array([component.size for component in components])
        self._shares, self._starts = shares, np.append(0, sizes.cumsum())
        self.dim, self.size = components[0].dim, int(sizes.sum())
        self.is_copula = self._components[0].is_copula
        self.weights: Floats = (shares / shares.sum() / sizes).repeat(sizes)
        with np.errstate(divide="ignore"):
            self._log_weights = np.log(self.weights)[:, None]

    def logpdf(self, scores: ArrayLike, columns: Sequence[int] | Ints | None = None) -> Floats:
        """The log density (rows,) of scores (rows, k), of all columns or of the marginal of those named."""
        rows, chosen = self._rows(scores, columns)
        if self.is_copula and rows.shape[1] == 1:
            return special.log_expit(rows[:, 0]) + special.log_expit(-rows[:, 0])
        out = np.empty(len(rows))
        for block in _blocks(len(rows)):
            logs = (
                np.concatenate([part.logpdf(rows[block], chosen) for part in self._components])
                + self._log_weights
            )
            top = logs.max(axis=0)
            out[block] = top + np.log(np.exp(logs - top).sum(axis=0))
        return out

    def draw_logpdf(
        self, scores: ArrayLike, draws: Ints, columns: Sequence[int] | Ints | None = None
    ) -> Floats:
        """The log density (draws, rows) under each of the draws."""
        (rows, chosen), draws = self._rows(scores, columns), self._draws(draws)
        out = np.empty((len(draws), len(rows)))
        for part, start, stop in zip(self._components, self._starts, self._starts[1:], strict=False):
            places = np.flatnonzero((draws >= start) & (draws < stop))
            for block in _blocks(len(rows)):
                out[places, block] = part.logpdf(rows[block], chosen, draws[places] - start)
        return out

    def marginal_cdf(self, column: int, scores: ArrayLike) -> Floats:
        index = checks.columns([column], "column", self.dim)
        values = checks.real_array(scores, "scores", finite=False)
        return special.expit(values if self.is_copula else self._marginal_logit(values, index))

    def marginal_ppf(self, column: int, p: ArrayLike) -> Floats:
        index = checks.columns([column], "column", self.dim)
        out = np.array(special.logit(checks.probabilities(p, "p")))
        finite = np.isfinite(out)
        if self.is_copula or not finite.any():
            return out[()]
        targets, quantiles = out[finite], []
        for part in self._components:
            standard = part.tables.quantiles(targets[:, None], part.all_draws, index)[0][:, :, 0]
            loc, scale = part.location_and_scale(index)
            quantiles.append(loc + scale * standard)
        # The mixture's quantile lies between those of its draws, give or take the tables' error.
        low, high = np.vstack(quantiles).min(axis=0), np.vstack(quantiles).max(axis=0)
        slack = 0.01 * (np.maximum(np.abs(low - loc[0]), np.abs(high - loc[0])) + scale[0])
        out[finite] = elementwise.find_root(
            lambda values, target: self._marginal_logit(values, index) - target,
            (low - slack, high + slack),
            args=(targets,),
            tolerances={"fatol": 1e-10},
        ).x
        return out[()]

    def condition(self, fixed: Mapping[int, float], bounds: Mapping[int, tuple[float, float]]) -> Conditional:
        """Given {column: score} and {column: (low, high)}, where a bound may be infinite and either may be empty."""
        return Conditional(self._components, self._starts, self.weights, fixed, bounds)

    def sample_given_draws(
        self, draw: Ints, rng: np.random.Generator, points: Floats | None = None
    ) -> Floats:
        """Unconditional scores (rows, dim), each row under its own draw."""
        return sample_rows(self._components, self._starts, self._draws(draw), self.dim, rng, points)

    def dependence(
        self,
        kappas: Sequence[float] | Floats,
        pairs: Pairs = None,
        ranks: bool = True,
        draws: int = _DEPENDENCE_DRAWS,
    ) -> Metrics:
        """The weights (s,) of about `draws` draws, and under each of them the quantile dependences and asymmetries
        (s, pairs, kappas) and, with `ranks`, kendall and spearman (s, pairs). Pairs default to all i < j."""
        levels, chosen = checks.kappas(kappas), self._pairs(pairs)
        scores = special.logit(levels)[:, None].repeat(self.dim, axis=1)

        def measure(part: Component, kept: Ints) -> dict[str, Floats]:
            metrics: dict[str, Floats] = {}
            if ranks:
                simulator = part.simulator if part.is_copula else Simulator(part.standard)
                metrics |= rank_correlations(simulator, part.tables, kept, chosen, QUICK)
            if len(levels):
                lower, upper = (
                    part.tables.quantiles(sign * scores, kept, part.all_columns)[0] for sign in (1, -1)
                )
                metrics |= quantile_dependence(part.standard.take(kept), chosen, levels, lower, upper)
            return metrics

        return self._measure(measure, draws)

    def correlations(self, first: int, second: int, draws: int = _DEPENDENCE_DRAWS) -> Floats:
        """A pair's correlation in the normal layer, under the draws that `dependence` takes."""

        def measure(part: Component, kept: Ints) -> dict[str, Floats]:
            pair = part.standard.take(kept).marginal(np.array([first, second]))
            return {"correlation": layer_correlations(pair)[1][:, 0, 1]}

        return self._measure(measure, draws)[1]["correlation"]

    def tail_limits(self, pairs: Pairs = None, draws: int = _DEPENDENCE_DRAWS) -> Metrics:
        """As `dependence`, with each quantile dependence and asymmetry (s, pairs) at its limit as kappa tends to 0."""
        chosen = self._pairs(pairs)
        return self._measure(lambda part, kept: tail_limits(part.standard.take(kept), chosen), draws)

    def _rows(self, scores: ArrayLike, columns: Sequence[int] | Ints | None) -> tuple[Floats, Ints]:
        chosen = np.arange(self.dim) if columns is None else checks.columns(columns, "columns", self.dim)
        return checks.points(checks.real_array(scores, "scores"), "scores", len(chosen))[0], chosen

    def _draws(self, draws: Ints) -> Ints:
        draws = np.asarray(draws, dtype=np.int64)
        if draws.ndim != 1 or ((draws < 0) | (draws >= self.size)).any():
            raise InputError(f"draws must be a list of numbers from 0 to {self.size - 1}")
        return draws

    def _pairs(self, pairs: Pairs) -> Ints:
        if pairs is None:
            pairs = np.column_stack(np.triu_indices(self.dim, 1))
        if len(pairs) == 0 or any(len(pair) != 2 for pair in pairs):
            raise InputError("dependence needs at least one pair, of two columns")
        return np.array([checks.columns(pair, "a pair", self.dim) for pair in pairs])

    def _marginal_logit(self, values: Floats, column: Ints) -> Floats:
        flat, out = values.ravel(), np.empty(values.size)
        for block in _blocks(len(flat)):
            parts = []
            for part in self._components:
                loc, scale = part.location_and_scale(column)
                standard = (flat[block] - loc) / scale
                scores = part.tables.scores(
                    standard.reshape(-1, 1), part.all_draws.repeat(standard.shape[1]), column
                )
                parts.append(scores.reshape(standard.shape))
            scores = np.vstack(parts)
            with np.errstate(divide="ignore"):
                out[block] = np.log(self.weights @ special.expit(scores)) - np.log(
                    self.weights @ special.expit(-scores)
                )
        return out.reshape(values.shape)

    def _measure(self, measure: Callable[[Component, Ints], dict[str, Floats]], draws: int) -> Metrics:
        """Apply a measure to evenly spaced draws of each component, as many as its weight earns."""
        weights, results = [], []
        for part, share in zip(self._components, self._shares / self._shares.sum(), strict=True):
            count = min(part.parameters.size, int(np.ceil(draws * share)))
            if count:
                results.append(measure(part, np.arange(count) * part.parameters.size // count))
                weights.append(np.full(count, share / count))
        return np.concatenate(weights), {
            name: np.concatenate([one[name] for one in results]) for name in results[0]
        }


def _blocks(count: int) -> Iterator[slice]:
    for first in range(0, count, _BLOCK):
        checkpoint()
        yield slice(first, first + _BLOCK)


def warm_up() -> None:
    """Compile or load every kernel of this package."""
    first_draw = np.zeros(1, dtype=np.int64)
    draws = ParameterDraws.single(np.eye(2), np.array([[1.0, 0.5], [0.5, 1.0]]), 5.0)
    mixture = Mixture([draws], [1.0])
    mixture.draw_logpdf(np.zeros((1, 1)), first_draw, [0])
    mixture.dependence([0.05])
    noise_at(np.full((1, 6), 0.5), 2)
    # A lone draw has kernels of its own.
    for each in (mixture, Mixture([draws, draws], [0.5, 0.5])):
        each.sample_given_draws(first_draw, np.random.default_rng(0))
