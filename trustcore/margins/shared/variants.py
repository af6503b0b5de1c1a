"""Other estimates that the window allows, for carrying the margins' uncertainty into intervals."""

import base64
from functools import cached_property
from typing import Self

import numpy as np

from trustcore._types import Floats
from trustcore.margins.shared.prior import NAMES, SHAPE, kernel_parameters, shapes
from trustcore.margins.two_piece_t import TwoPieceT

VARIANTS = 64
_KNOTS = np.sinh(np.linspace(-3.7, 3.7, 41))
_STEP = 1e-3


def _offsets(text: str) -> Floats:
    return np.frombuffer(base64.b64decode(text), "<f2").reshape(VARIANTS, -1).astype(float)


class Variants:
    """One asset's. `offsets` (VARIANTS, NAMES + STATES) move its coordinates, and its state at the window's end."""

    def __init__(self, coordinates: Floats, market: Floats, offsets: Floats) -> None:
        self._coordinates, self._shape_offsets = coordinates, offsets[:, SHAPE]
        self.parameters = kernel_parameters(coordinates + offsets[:, : len(NAMES)], market)
        self.state_offsets = offsets[:, len(NAMES) :]

    @staticmethod
    def encode(offsets: Floats) -> str:
        return base64.b64encode(offsets.astype("<f2").tobytes()).decode()

    @classmethod
    def decode(cls, coordinates: Floats, market: Floats, text: str) -> Self:
        return cls(coordinates, market, _offsets(text))

    @classmethod
    def with_zero(cls, text: str, place: int) -> str:
        """Encoded offsets with one more coordinate, which does not vary."""
        return cls.encode(np.insert(_offsets(text), place, 0.0, axis=1))

    @cached_property
    def _bends(self) -> Floats:
        """The slope of asinh(innovation) in each shape coordinate at the knots: (kind of bar, coordinates, knots)."""
        own = self._coordinates[SHAPE]
        moved = shapes(own + _STEP * np.eye(len(own) + 1, len(own), -1)).reshape(len(own) + 1, 2, -1)
        heights = np.arcsinh([[TwoPieceT(shape).invert(_KNOTS) for shape in pair] for pair in moved])
        return np.swapaxes(heights[1:] - heights[0], 0, 1) / _STEP

    def innovations(self, usual: Floats, scores: Floats, opening: bool) -> Floats:
        """Each variant's (VARIANTS, n) at the `scores` (n,) that give the `usual` ones, to first order."""
        bends = [np.interp(scores, _KNOTS, bend) for bend in self._bends[int(opening)]]
        return np.sinh(np.arcsinh(usual) + self._shape_offsets @ bends)
