"""Positions, and what they lose when assets take given values."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from trustcore._checks import finite_number
from trustcore._types import Floats
from trustcore.data.panel import QUANTITIES, UNIT_SIZES, Panel
from trustcore.errors import InputError
from trustcore.kernels.returns import to_losses

# Far beyond any loss that counts, and small enough that sums of gains and losses stay finite.
_LARGEST_LOG_RETURN = 100.0
_LARGEST_CHANGE = 1e50
_LARGEST_WEIGHT = 1e18


def unit_loss(values: Floats, origin: Panel, column: int) -> Floats:
    """The loss (paths,) on a weight of 1, or on one unit of a level, from modelled values (paths, steps)."""
    kind, unit_size = origin.kinds[column], UNIT_SIZES[origin.unit]
    if kind == "levels":
        return np.clip(origin.values[-1, column] - values[:, -1], -_LARGEST_CHANGE, _LARGEST_CHANGE)
    returns = values / unit_size
    if kind == "simple_returns":
        # The margin's tail runs past -100%, where a price cannot follow.
        with np.errstate(divide="ignore"):
            returns = np.log1p(np.maximum(returns, -1.0))
    total = returns[:, 0] if returns.shape[1] == 1 else returns.sum(axis=1)
    to_losses(total, _LARGEST_LOG_RETURN, float(unit_size))
    return total


def warm_up() -> None:
    to_losses(np.zeros(1), _LARGEST_LOG_RETURN, 1.0)


def unit_weights(panel: Panel, terms: str) -> dict[int, float]:
    """The weight of a position of 1, for each column that can be held in `weights` or in `quantities`."""
    kinds = enumerate(panel.kinds)
    if terms == "weights":
        return {column: 1.0 for column, kind in kinds if QUANTITIES[kind].endswith("return")}
    prices = (panel.values[-1] / UNIT_SIZES[panel.unit]).tolist()
    return {
        column: prices[column] if kind == "prices" else 1.0
        for column, kind in kinds
        if kind in ("prices", "levels")
    }


def holdable_column(asset: str, panel: Panel, terms: str, field_name: str) -> int:
    kind = panel.kinds[column := panel.column(asset, field_name)]
    is_return = QUANTITIES[kind].endswith("return")
    if terms == "weights" and not is_return:
        raise InputError(
            f"Asset {asset!r} holds {kind}, not returns, so it cannot have a weight. "
            f"It can be {'held through quantities, or ' if kind == 'levels' else ''}used in given."
        )
    if terms == "quantities" and kind not in ("prices", "levels"):
        raise InputError(
            f"Asset {asset!r} holds {kind}, so it has no price to value a quantity at. "
            f"Use it in {'weights' if is_return else 'given'}."
        )
    return column


def checked_size(field_name: str, size: float) -> float:
    if finite_number(field_name, size) and not 1 / _LARGEST_WEIGHT <= abs(size) <= _LARGEST_WEIGHT:
        raise InputError(
            f"{field_name} must be zero, or from {1 / _LARGEST_WEIGHT:g} to {_LARGEST_WEIGHT:g} in size, not {size:g}."
        )
    return float(size)


@dataclass(frozen=True, eq=False)
class Portfolio:
    """Amounts bought (or sold short, if negative) at the origin and held. They need not sum to 1."""

    positions: Mapping[str, float]  # as they were given
    terms: str  # "weights", with losses in the stream's unit, or "quantities", with losses in currency
    origin: Panel  # one row, at which quantities are valued
    weights: dict[int, float]  # by column; none is zero. A level's is the number of units held.

    @classmethod
    def of(
        cls,
        positions: Mapping[str, float],
        panel: Panel,
        terms: str = "weights",
        field_name: str | None = None,
    ) -> Self:
        """Quantities are valued at the panel's last row."""
        field_name, units, held = field_name or terms, unit_weights(panel, terms), {}
        for column, asset in sorted((panel.column(asset, field_name), asset) for asset in positions):
            if size := checked_size(f"{field_name}.{asset}", positions[asset]):
                held[column] = size * units[holdable_column(asset, panel, terms, field_name)]
        if not held:
            one = "weight" if terms == "weights" else "quantity"
            raise InputError(f"{field_name} must give at least one asset a {one} other than zero.")
        return cls(dict(positions), terms, panel.take(slice(-1, None)), held)

    @classmethod
    def of_either(
        cls, weights: Mapping[str, float] | None, quantities: Mapping[str, float] | None, panel: Panel
    ) -> Self:
        if weights is not None and quantities is None:
            return cls.of(weights, panel)
        if quantities is not None and weights is None:
            return cls.of(quantities, panel, "quantities")
        raise InputError("Give either weights (amounts) or quantities (units held), and not both.")

    @property
    def description(self) -> dict[str, Any]:
        """The positions, as an answer restates them."""
        if self.terms == "weights":
            return {"weights": dict(self.positions)}
        origin = self.origin
        prices = {origin.assets[at]: float(origin.values[0, at]) for at in unit_weights(origin, self.terms)}
        holdings = {
            asset: {"quantity": float(quantity), "price": prices[asset]}
            for asset, quantity in self.positions.items()
            if asset in prices
        }
        values = {asset: holding["quantity"] * holding["price"] for asset, holding in holdings.items()}
        return {"weights": dict.fromkeys(self.positions, 0.0) | values, "holdings": holdings}

    @property
    def vector(self) -> Floats:
        """The weights of all the columns (d,)."""
        vector = np.zeros(len(self.origin.assets))
        vector[list(self.weights)] = list(self.weights.values())
        return vector

    @property
    def has_shorts(self) -> bool:
        return min(self.weights.values()) < 0

    def position_loss(self, column: int, values: Floats) -> Floats:
        """The loss (paths,) from one asset's modelled values (paths, steps)."""
        return self.weights[column] * unit_loss(values, self.origin, column)

    def losses(self, values: Floats) -> Floats:
        """Each position's loss (paths, held) from every asset's values (paths, steps, d)."""
        return np.column_stack([self.position_loss(column, values[:, :, column]) for column in self.weights])
