"""The AR(1) mean of a level."""

import numpy as np

from trustcore._types import Floats
from trustcore.errors import InputError


def least_squares(values: Floats) -> tuple[float, Floats]:
    """The coefficient, held within [-1, 1] so that paths cannot explode, and the moves (n - 1,) it leaves."""
    lagged = values[:-1] - values[:-1].mean()
    variation = float(lagged @ lagged)
    slope = float(lagged @ (values[1:] - values[1:].mean())) / variation if variation > 0 else 1.0
    slope = min(max(slope, -1.0), 1.0)
    moves = values[1:] - slope * values[:-1]
    if moves.std() <= 1e-9 * values.std():
        raise InputError(
            "Each value follows exactly from the one before, so there is no randomness to model."
        )
    return slope, moves


def accumulate(moves: Floats, persistence: float, previous: float) -> Floats:
    """Turn moves (paths, steps) into levels, in place."""
    level = np.full(len(moves), previous)
    for step in range(moves.shape[1]):
        moves[:, step] += persistence * level
        level = moves[:, step]
    return moves
