"""Shares jump on their results, which come on much the same day of each quarter. Past jumps foretell those days."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from scipy.signal import lfilter

from trustcore._types import Floats, Ints

_QUARTER, _WEEKDAYS_A_QUARTER = 91, 65
# What a jump says of today if it came whole quarters and then a day less, no day more, one, two to six, or seven days
# more before. A year is a day or two more than 52 weeks, so dates slip later. There is a row for each year back.
_DAYS = (1, 1, 1, 5, 1)
_OTHER_QUARTERS = ((0.08, 0.55, 0.25, 0.1, 0.27), (0.07, 0.36, 0.12, 0.1, 0.27), (0.05, 0.2, 0.0, 0.1, 0.27))
_SAME_QUARTER = ((0.26, 0.95, 0.45, 0.25, 0.25), (0.16, 0.56, 0.27, 0.25, 0.4), (0.05, 0.27, 0.25, 0.25, 0.4))
# A jump this many days ago was probably this quarter's results, come early.
_ALREADY_OUT = ((range(3, 10), -0.65), (range(10, 30), -0.14))
# Less than the first is chance, and more than the second is not believed.
_CHANCE, _STRONGEST = 0.1, 2.0

_DECAY = 0.5 ** (1 / 15)
# In mean absolute moves: a standard deviation, and the most that a move adds to the usual size.
_SD, _LARGEST_SIZE = 1.35, 6.0
# In squared standard deviations. A jump's size rises from 0 to 1 between the first two, and the third is absurd.
_SMALLEST_JUMP, _FULL_JUMP, _ABSURD = 3.0, 30.0, 900.0
# The rest of the book's squared moves count up to the first, where they average the second. Two such assets are added.
_LARGEST_SQUARE, _USUAL_SQUARE, _ADDED_ASSETS = 9.0, 0.85, 2


def _by_lag() -> Floats:
    """By days since a jump. Each quarter's weekdays sum to nothing, so that jumps with no rhythm foretell none."""
    years = [[other] * 3 + [same] for other, same in zip(_OTHER_QUARTERS, _SAME_QUARTER, strict=True)]
    near, middle = np.concatenate(years).repeat(_DAYS, axis=1), _QUARTER // 2
    quarters = np.zeros((len(near), _QUARTER))
    quarters[:, middle - 1 : middle - 1 + near.shape[1]] = near
    quarters -= quarters.sum(axis=1, keepdims=True) / _WEEKDAYS_A_QUARTER
    weights = np.pad(quarters.ravel(), (_QUARTER - middle, 1))
    for lags, weight in _ALREADY_OUT:
        weights[lags] = weight
    return weights


_BY_LAG = _by_lag()


@dataclass(frozen=True, eq=False)
class Jumps:
    """One asset's, over the last three years. `usual` is the fading mean size of its moves."""

    usual: float = 1.0
    days: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    sizes: Floats = field(default_factory=lambda: np.empty(0))

    def due(self, days: Ints) -> Floats:
        """How strongly each day is marked. No jump bears on its own day, or an earlier one."""
        marks = _BY_LAG.take(days[:, None] - self.days, mode="clip") @ self.sizes
        return np.minimum(np.maximum(marks - _CHANCE, 0.0), _STRONGEST)

    def added(self, usual: float, days: Ints, sizes: Floats) -> Self:
        jumped = sizes > 0
        return type(self)(usual, np.append(self.days, days[jumped]), np.append(self.sizes, sizes[jumped]))

    def recent(self, today: int) -> Self:
        kept = today - self.days < len(_BY_LAG)
        return type(self)(self.usual, self.days[kept], self.sizes[kept])

    def to_record(self) -> dict[str, Any]:
        return {"usual": self.usual, "days": self.days.tolist(), "sizes": self.sizes.tolist()}

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> Self:
        return cls(record["usual"], np.array(record["days"], np.int64), np.array(record["sizes"], float))


def read_jumps(book: Sequence[Jumps], moves: Floats, days: Ints) -> tuple[list[Jumps], Floats]:
    """The book after `moves` (n, d), which are in mean absolute moves or NaN, and what was `due` (n, d) before each."""
    live, due = ~np.isnan(moves), np.zeros(moves.shape)
    rows = live.any(axis=1)
    if not rows.any():
        return list(book), due
    live, days, sizes = live[rows], days[rows], np.abs(np.nan_to_num(moves[rows]))
    first = np.array([[own.usual for own in book]])
    counted = np.where(live, np.minimum(sizes, _LARGEST_SIZE), 1.0)
    usual = np.vstack([first, lfilter([1 - _DECAY], [1, -_DECAY], counted, axis=0, zi=_DECAY * first)[0]])
    with np.errstate(over="ignore"):
        squares = (sizes / (_SD * usual[:-1])) ** 2
    # A day on which the whole book moved is no asset's own.
    bounded = np.minimum(squares, _LARGEST_SQUARE) / _USUAL_SQUARE
    others = live.sum(axis=1, keepdims=True) - live + _ADDED_ASSETS
    rest = (bounded.sum(axis=1, keepdims=True) - bounded + _ADDED_ASSETS) / others
    own = np.clip(squares / np.maximum(rest, 1.0), _SMALLEST_JUMP, _FULL_JUMP)
    jumps = (squares < _ABSURD) * np.log(own / _SMALLEST_JUMP) / np.log(_FULL_JUMP / _SMALLEST_JUMP)

    after = []
    for column, (before, last) in enumerate(zip(book, usual[-1].tolist(), strict=True)):
        whole = before.added(last, days, jumps[:, column])
        due[rows, column] = whole.due(days)
        after.append(whole.recent(days[-1]))
    return after, due
