"""The coordinates of one asset's margin, their prior over a book, and the kernel's parameters that they give.

An asset's coordinate is the book's, plus a part in proportion to its loading on the market, plus its own deviation.
Deviations are Student t, so an asset that is clearly unlike the rest is free to be so.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from trustcore._types import Floats
from trustcore.kernels import shared_volatility as columns
from trustcore.margins.two_piece_t import shape_constants


class Prior(NamedTuple):
    centre: float
    book_sd: float
    own_sd: float
    loading_sd: float = 0.0
    by_loading: float = 0.0  # the centre of the part that follows the loading


# Values are in units of the asset's mean absolute move. Persistences are logits; the damping, nu - 2 and reactions to
# news are logs. A negative reaction would let too small a scale shrink further, without end.
DAILY = {
    "level": Prior(-0.2, 0.3, 0.3),
    "mean": Prior(0.0, 0.02, 0.02),
    "slope": Prior(0.0, 0.05, 0.02),
    "own_lag": Prior(0.0, 0.04, 0.02),
    "market_lag": Prior(0.0, 0.03, 0.02),
    "damping": Prior(-2.4, 0.3, 0.0),
    "opening_size": Prior(0.0, 0.3, 0.2),
    "weekend_size": Prior(0.0, 0.5, 0.15),
    "gap_size": Prior(0.3, 0.3, 0.1),
    "anniversary_size": Prior(0.8, 0.7, 0.3),
    "height_size": Prior(0.0, 0.2, 0.2),
    "skew": Prior(0.0, 0.03, 0.01, 0.03, -0.03),
    "tails": Prior(1.0, 0.3, 0.18),
    "tail_gap": Prior(0.0, 0.1, 0.05, 0.1, 0.2),
    "opening_tails": Prior(-0.7, 0.6, 0.2),
    "start": Prior(0.2, 0.5, 0.25),
    "fast_persistence": Prior(0.9, 0.3, 0.0),
    "medium_persistence": Prior(3.3, 0.3, 0.05),
    "slow_persistence": Prior(5.7, 0.3, 0.0),
    "fast_news": Prior(-3.6, 0.8, 0.25),
    "fast_move": Prior(0.0, 0.015, 0.005, 0.015),
    "fast_book_news": Prior(-4.2, 0.6, 0.1),
    "fast_market_move": Prior(0.0, 0.02, 0.005, 0.02, -0.025),
    "medium_news": Prior(-4.1, 0.5, 0.12),
    "medium_move": Prior(-0.005, 0.01, 0.005, 0.01, -0.01),
    "medium_book_news": Prior(-3.7, 0.4, 0.1),
    "medium_market_move": Prior(0.0, 0.015, 0.005, 0.02, -0.03),
    "slow_news": Prior(-4.4, 0.25, 0.05),
    "slow_move": Prior(0.0, 0.002, 0.0),
    "slow_book_news": Prior(-6.3, 0.5, 0.0),
    "slow_market_move": Prior(0.0, 0.002, 0.0),
    # The log of a factor on every reaction, so that a book with no clustering can turn them all down at once.
    "reactivity": Prior(0.0, 0.7, 0.05),
}
INTRADAY = DAILY | {
    "mean": Prior(0.0, 0.005, 0.005),
    "tails": Prior(1.4, 0.3, 0.18),
    "opening_tails": Prior(-1.9, 0.4, 0.2),  # a window has too few nights to show how wild one can be
    "medium_move": Prior(0.0, 0.01, 0.005, 0.01, -0.005),
    "medium_market_move": Prior(0.0, 0.015, 0.005, 0.02, -0.02),
}
# A level, such as a yield or the VIX, deviates from the book this many times as much as a return does.
AMONG_LEVELS, AMONG_RETURNS = 2.0, 4.0
NAMES = tuple(DAILY)
SHAPE = slice(NAMES.index("skew"), NAMES.index("opening_tails") + 1)
_START = NAMES.index("start")
_PERSISTENCES = slice(_START + 1, _START + 1 + columns.PARTS)
_REACTIONS = slice(_PERSISTENCES.stop, -1)
_NEWS = slice(columns.REACTIONS, None, 2)
_SHAPES = slice(columns.SHAPES, columns.PERSISTENCES)
_STEP = 1e-5


def shapes(coordinates: Floats) -> Floats:
    """The constants of ordinary bars and then of opening ones, from the SHAPE coordinates (..., 4)."""
    skew, tails, gap, opening = np.moveaxis(coordinates, -1, 0)
    # Past these the tails are normal, or as heavy as a finite variance allows.
    logs = np.clip([tails - gap, tails + gap, tails + opening - gap, tails + opening + gap], -8.0, 6.0)
    nus, skew = 2 + np.exp(logs), np.clip(skew, -3.0, 3.0)
    return np.concatenate([shape_constants(skew, *nus[:2]), shape_constants(skew, *nus[2:])], axis=-1)


def kernel_parameters(coordinates: Floats, market: Floats) -> Floats:
    """From coordinates (d, NAMES) and each asset's weight in the market and loading on it (d, 2)."""
    parameters = np.empty((len(coordinates), columns.PARAMETERS))
    parameters[:, : columns.DAMPING] = coordinates[:, : columns.DAMPING]
    parameters[:, columns.DAMPING] = np.exp(np.minimum(coordinates[:, columns.DAMPING], 5.0))
    parameters[:, columns.WEIGHT : columns.SIZES] = market
    parameters[:, columns.SIZES : columns.SHAPES] = coordinates[:, columns.DAMPING + 1 : SHAPE.start]
    parameters[:, _SHAPES] = shapes(coordinates[:, SHAPE])
    parameters[:, columns.PERSISTENCES : columns.REACTIONS] = expit(coordinates[:, _PERSISTENCES])
    parameters[:, columns.REACTIONS :] = coordinates[:, _REACTIONS]
    parameters[:, _NEWS] = np.exp(np.minimum(parameters[:, _NEWS], 1.0))
    parameters[:, columns.REACTIONS :] *= np.exp(np.minimum(coordinates[:, -1:], 2.0))
    return parameters


def first_state(coordinates: Floats) -> Floats:
    state = np.zeros((len(coordinates), columns.STATES))
    state[:, 1 : columns.PARTS] = coordinates[:, _START, None] / (columns.PARTS - 1)
    return state


def pull_back(coordinates: Floats, parameters: Floats, by: Floats, by_state: Floats) -> Floats:
    """A gradient in the kernel's parameters and first state, as one in the coordinates."""
    gradient = np.empty(coordinates.shape)
    gradient[:, : columns.DAMPING + 1] = by[:, : columns.DAMPING + 1]
    gradient[:, columns.DAMPING] *= parameters[:, columns.DAMPING]
    gradient[:, columns.DAMPING + 1 : SHAPE.start] = by[:, columns.SIZES : columns.SHAPES]
    steps = _STEP * np.eye(SHAPE.stop - SHAPE.start)[:, None]
    above, below = shapes(coordinates[:, SHAPE] + np.array([steps, -steps]))
    gradient[:, SHAPE] = ((above - below) * by[:, _SHAPES]).sum(axis=-1).T / (2 * _STEP)
    gradient[:, _START] = by_state[:, 1 : columns.PARTS].mean(axis=1)
    persistences = parameters[:, columns.PERSISTENCES : columns.REACTIONS]
    gradient[:, _PERSISTENCES] = (
        by[:, columns.PERSISTENCES : columns.REACTIONS] * persistences * (1 - persistences)
    )
    by_reactions, reactions = by[:, columns.REACTIONS :], parameters[:, columns.REACTIONS :]
    gradient[:, _REACTIONS] = by_reactions * np.exp(np.minimum(coordinates[:, -1:], 2.0))
    gradient[:, _REACTIONS][:, ::2] = (by_reactions * reactions)[:, ::2]
    gradient[:, -1] = np.vecdot(by_reactions, reactions)
    return gradient


def readable(coordinates: dict[str, float]) -> dict[str, float]:
    """One asset's coordinates as docs/margins.md names them, with logs and logits undone."""
    found = dict(coordinates)
    reactivity = math.exp(found.pop("reactivity"))
    for name in NAMES[_PERSISTENCES]:
        found[name] = float(expit(found[name]))
    for name in NAMES[_REACTIONS]:
        found[name] = reactivity * (math.exp(found[name]) if name.endswith("news") else found[name])
    found["damping"] = math.exp(found["damping"])
    constants = shapes(np.array([found["skew"], *map(found.pop, ("tails", "tail_gap", "opening_tails"))]))
    nus = constants.reshape(2, -1)[:, columns.LOWER_NU :].ravel().tolist()
    return found | dict(
        zip(("lower_nu", "upper_nu", "opening_lower_nu", "opening_upper_nu"), nus, strict=True)
    )
