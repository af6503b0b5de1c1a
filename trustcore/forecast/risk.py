"""A portfolio's simulated losses, and the risk figures read from them. docs/risk.md has the definitions."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from trustcore._types import Floats, Ints
from trustcore.errors import InputError
from trustcore.forecast.checks import check_count, finite_number
from trustcore.forecast.notices import counted
from trustcore.forecast.portfolio import Portfolio
from trustcore.forecast.simulation import Simulation
from trustcore.forecast.tail import TailRisk, sorted_tail_risk, tail_count
from trustcore.forecast.uncertainty import (
    Spread,
    density_ratios,
    interval,
    representative_draws,
    reweighted_spread,
    thinned_ranks,
)

_MOST_LEVELS = 20
_FEWEST_IN_TAIL = 10
_ROUGH_TAIL = 100
_BINS = 80
_HISTOGRAM_TAIL = 0.001
# Every one of this share of the worst scenarios is reweighted, and fewer of the milder ones.
_DENSE_SHARE = 0.004
_FEWEST_DENSE = 200


def checked_levels(levels: Sequence[float], size: int) -> list[float]:
    check_count("size", size, 1)
    if not 1 <= len(levels) <= _MOST_LEVELS:
        raise InputError(f"levels must hold from 1 to {_MOST_LEVELS} levels, not {len(levels)}.")
    for level in levels:
        if not 0.5 <= finite_number("levels", level) < 1:
            raise InputError(f"levels must be at least 0.5 and below 1, such as 0.99, not {level:g}.")
        if tail_count(size, level) < _FEWEST_IN_TAIL:
            raise InputError(
                f"Level {level} needs a size of at least {math.ceil(_FEWEST_IN_TAIL / (1 - level) - 1e-3)}, "
                f"so that {_FEWEST_IN_TAIL} scenarios lie beyond it, and size is {size}."
            )
    return [float(level) for level in levels]


def _simulate(simulation: Simulation, portfolio: Portfolio, keep: int) -> tuple[Floats, Floats, Floats]:
    """All losses from the largest down; and for the `keep` largest, their position losses and scores."""
    totals, threshold = [], -math.inf
    kept: list[tuple[Floats, Floats, Floats]] = []

    def worst() -> tuple[Floats, Floats, Floats]:
        total, positions, scores = (np.concatenate(part) for part in zip(*kept, strict=True))
        order = np.argsort(-total)[:keep]
        return total[order], positions[order], scores[order]

    for scores in simulation.scores():
        positions = np.array(
            [
                portfolio.position_loss(column, simulation.values(scores, column))
                for column in portfolio.weights
            ]
        )
        totals.append(total := positions.sum(axis=0))
        if len(total) > keep and not kept:
            threshold = np.partition(total, -keep)[-keep]
        rows = np.flatnonzero(total >= threshold)
        kept.append((total[rows], positions[:, rows].T, scores[rows]))
        if sum(len(part[0]) for part in kept) > 2 * keep:
            kept = [worst()]
            threshold = kept[0][0][-1]
    return np.sort(np.concatenate(totals))[::-1], *worst()[1:]


class LossDistribution:
    """`draws` are the posterior draws that intervals are taken over."""

    def __init__(
        self, simulation: Simulation, portfolio: Portfolio, levels: Sequence[float], draws: Ints | None = None
    ) -> None:
        keep = int(tail_count(simulation.size, min(levels))) + 1
        self._losses, self._positions, scores = _simulate(simulation, portfolio, keep)
        self.tails = [sorted_tail_risk(self._losses, level, portfolio.has_shorts) for level in levels]
        self.draws = representative_draws(simulation.conditional.weights) if draws is None else draws
        dense = max(int(_DENSE_SHARE * simulation.size), _FEWEST_DENSE)
        self._ranks, self._stands_for = thinned_ranks(keep, dense)
        self._ratios = density_ratios(simulation, scores[self._ranks], list(portfolio.weights), self.draws)

    def _tail_positions(self, tail: TailRisk) -> Floats:
        """Position losses (scenarios, held) down to VaR. A capped scenario is scaled down as a whole."""
        positions = self._positions[: int(tail.count) + 1].copy()
        positions[: tail.capped] *= tail.cap / self._losses[: tail.capped, None]
        return positions

    def spread(self, tail: TailRisk) -> Spread:
        """The figures are VaR, ES, and then each position's contribution."""
        positions = self._tail_positions(tail)
        inside = int(np.searchsorted(self._ranks, int(tail.count)))
        # Each position's mean loss when the portfolio's is VaR, made to sum to VaR.
        at_var = positions[-max(len(positions) // 4, 1) :].mean(axis=0)
        at_var += (tail.var - at_var.sum()) * np.abs(at_var) / (np.abs(at_var).sum() or 1.0)
        beyond = positions[self._ranks[:inside]] - at_var
        influences = np.column_stack((np.full(inside, tail.slope), beyond.sum(axis=1), beyond))
        shares = self._stands_for[:inside] / self._stands_for[:inside].sum()
        return reweighted_spread(self._ratios[:, :inside], influences, shares)

    def level_report(self, tail: TailRisk, assets: Sequence[str]) -> dict[str, Any]:
        """`assets` names the positions."""
        var_sd, es_sd, *sds = self.spread(tail).sd.tolist()
        contributions = (tail.weights @ self._tail_positions(tail)).tolist()
        var_interval = interval(tail.var, var_sd, tail.median)
        return {
            "level": tail.level,
            "var": tail.var,
            "es": tail.es,
            "var_interval": var_interval,
            "es_interval": list(map(max, interval(tail.es, es_sd, tail.median), var_interval)),
            "var_mc_error": tail.var_error,
            "es_mc_error": tail.es_error,
            "es_contributions": dict(zip(assets, contributions, strict=True)),
            "es_contribution_intervals": dict(zip(assets, map(interval, contributions, sds), strict=True)),
            "loss_cap": tail.cap if math.isfinite(tail.cap) else None,
            "capped_scenarios": tail.capped,
        }

    def histogram(self) -> dict[str, Any]:
        """Equal bins over all but the far tails, whose probabilities are `below` and `above`."""
        rising, size = self._losses[::-1], len(self._losses)
        outside = int(_HISTOGRAM_TAIL * size)
        low, high = rising[outside], max(rising[-1 - outside], *(tail.var for tail in self.tails))
        edges = np.linspace(low, high, _BINS + 1 if high > low else 2)
        passed = np.append(np.searchsorted(rising, edges[:-1]), np.searchsorted(rising, high, "right")) / size
        return {
            "edges": edges.tolist(),
            "probabilities": np.diff(passed).tolist(),
            "below": float(passed[0]),
            "above": float(1 - passed[-1]),
        }

    @property
    def warnings(self) -> list[str]:
        warnings = []
        for tail in self.tails:
            if tail.capped:
                warnings.append(
                    f"At level {tail.level}, the loss in {counted(tail.capped, 'scenario')} was capped at "
                    f"{tail.cap:.6g} for ES; the largest was {self._losses[0]:.6g}. A short position's loss "
                    "has no limit."
                )
            if tail.count < _ROUGH_TAIL:
                warnings.append(
                    f"Only {int(tail.count)} scenarios lie beyond level {tail.level}, so its figures, errors "
                    "and intervals are rough. Raise size."
                )
        return warnings


def covar_reports(
    distress: Simulation, calm: Simulation, portfolio: Portfolio, levels: Sequence[float]
) -> list[dict[str, Any]]:
    """CoVaR at each level, from simulations with one asset fixed in distress and at its median."""
    stressed = LossDistribution(distress, portfolio, levels)
    usual = LossDistribution(calm, portfolio, levels, stressed.draws)
    reports = []
    for tail, usual_tail in zip(stressed.tails, usual.tails, strict=True):
        spread, delta = stressed.spread(tail), tail.var - usual_tail.var
        reports.append(
            {
                "level": tail.level,
                "covar": tail.var,
                "covar_interval": interval(tail.var, float(spread.sd[0]), tail.median),
                "covar_mc_error": tail.var_error,
                "median_covar": usual_tail.var,
                "delta_covar": delta,
                "delta_covar_interval": interval(delta, float((spread - usual.spread(usual_tail)).sd[0])),
                "delta_covar_mc_error": math.hypot(tail.var_error, usual_tail.var_error),
            }
        )
    return reports
