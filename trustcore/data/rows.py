"""From stored rows to the values that are modelled, and what a missing cell does to them.

A price, or a level with an autoregressive margin, is modelled through its *change*. Changes run from one
complete row to the next, so all of them cover the same time. Any other value stands alone, and its margin
sees it even in an incomplete row: a crash must reach an asset's volatility although another asset was halted.
The dependence model sees only the *joint* rows, in which every asset's value covers the same time.

In a *ragged* panel a change runs from the asset's own last value instead. A row is joint through its *aligned* cells:
the largest group whose values cover the same time. The others reach only their own margins.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from trustcore._types import Floats, Times
from trustcore.data.grid import LONG_GAP_BARS, LONG_GAP_TIME
from trustcore.data.marks import Marks, Since
from trustcore.data.panel import UNIT_SIZES, Panel, time_text
from trustcore.errors import InputError

# Uniforms of exactly 0 or 1 are nearly always ranks over n, so they move in by about half a rank.
UNIFORM_EDGE = 5e-4


@dataclass(frozen=True, eq=False)
class Rows:
    """A panel's rows, one for one. `values` (n, d) is NaN where an asset's margin skips the row."""

    times: Times
    values: Floats
    joint: np.ndarray
    after_gap: np.ndarray  # complete rows whose changes reach back across incomplete ones
    aligned: np.ndarray | None = None  # (n, d), if the panel is ragged
    # (n, d): how many rows a change covers, if the margin's clock cannot tell. Zero marks an intraday price that is
    # only the base of the next return.
    spans: Floats | None = None

    def take(self, rows: slice) -> Self:
        return replace(self, **{name: own[rows] for name, own in vars(self).items() if own is not None})

    def aligned_only(self, cells: Floats) -> Floats:
        """Cells (n, d), with NaN for those that the dependence model must not see."""
        return np.where(self.joint[:, None] if self.aligned is None else self.aligned, cells, np.nan)

    def for_dependence(self, scores: Floats) -> Floats:
        """The joint rows of scores (n, d)."""
        return self.aligned_only(scores)[self.joint]

    def per_row(self, column: int, power: float = 1.0) -> Floats:
        """One asset's returns, each divided by this power of the number of rows that it covers."""
        values, _, seen = self.series(column)
        return values if self.spans is None else values / self.spans[seen, column] ** power

    def series(self, column: int) -> tuple[Floats, Times, np.ndarray]:
        """One margin's values and their times, and the mask (n,) of the rows that they are in."""
        seen = ~np.isnan(self.values[:, column])
        return self.values[seen, column], self.times[seen], seen


def joint_rows(panel: Panel, changing: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Masks (n,) of the joint rows, of the rows after a gap, and of those after a long gap."""
    joint = panel.complete
    after_gap, after_long_gap = np.zeros_like(joint), np.zeros_like(joint)
    if changing.any():
        complete = np.flatnonzero(joint)
        joint[complete[:1]] = False
        # A row with none of these assets is a time at which only others in the stream traded.
        traded, absent = ~np.isnan(panel.values).all(axis=1), np.zeros(len(joint), np.int64)
        times = panel.times.view(np.int64)
        if panel.grid is not None:
            absent[traded] = panel.grid.absent(times[traded])
        skipped = np.diff(np.cumsum(traded)[complete]) - 1
        lacking = skipped + np.diff(np.cumsum(absent)[complete])
        after_gap[complete[1:]] = skipped > 0
        after_long_gap[complete[1:]] = (lacking > LONG_GAP_BARS) & (np.diff(times[complete]) > LONG_GAP_TIME)
        joint &= ~(after_long_gap if changing.all() else after_gap | after_long_gap)
    return joint, after_gap, after_long_gap


def modelled_rows(panel: Panel, changing: np.ndarray, marks: Marks | None = None) -> Rows:
    """`changing` (d,) marks the assets modelled through changes. Their base is the first complete row, or in a ragged
    panel each one's first value, unless there are `marks` of earlier rows."""
    _check_cells(panel)
    if panel.ragged:
        return _ragged_rows(panel, changing, marks or Marks.before(panel))
    joint, after_gap, after_long_gap = joint_rows(panel, changing)
    complete = np.flatnonzero(panel.complete)
    values = np.where(changing, np.nan, panel.values)
    for column, kind in enumerate(panel.kinds):
        cells = panel.values[:, column]
        if kind == "prices":
            values[complete[1:], column] = np.diff(np.log(cells[complete])) * UNIT_SIZES[panel.unit]
            values[after_long_gap, column] = np.nan
        elif changing[column]:
            values[complete, column] = cells[complete]
        elif kind == "uniforms":
            values[:, column] = _inside(cells)
    return Rows(panel.times, values, joint, after_gap)


def _inside(uniforms: Floats) -> Floats:
    return np.select([uniforms == 0, uniforms == 1], [UNIFORM_EDGE, 1 - UNIFORM_EDGE], uniforms)


def _ragged_rows(panel: Panel, changing: np.ndarray, marks: Marks) -> Rows:
    path, absent = marks.along(panel)
    before, kinds = Since._make(field[:-1] for field in path), np.array(panel.kinds)
    # An intraday margin's own clock counts the bars that a change covers, but only as far as the night before.
    intraday = marks.hours.minutes is not None
    lacking = before.absent + absent[:, None] + intraday * before.missed
    long = (lacking > LONG_GAP_BARS) & (panel.times.view(np.int64)[:, None] - before.times > LONG_GAP_TIME)
    with np.errstate(all="ignore"):
        returns = (np.log(panel.values) - np.log(before.values)) * UNIT_SIZES[panel.unit]
    values = np.where(kinds == "prices", np.where(long, np.nan, returns), panel.values)
    values[:, kinds == "uniforms"] = _inside(values[:, kinds == "uniforms"])

    aligned = ~np.isnan(values) & ~(changing & (long | np.isnan(before.values)))
    if changing.any() and not len(marks.time):
        aligned[:1] = False
    skipped = before.rows * changing
    for row in np.flatnonzero((aligned & (skipped > 0)).any(axis=1)):
        aligned[row] &= skipped[row] == np.bincount(skipped[row, aligned[row]]).argmax()
    spans = 1.0 + before.missed * (changing & ~np.isnan(before.values) & (not intraday))
    spans[intraday & np.isnan(values) & ~np.isnan(panel.values)] = 0.0
    return Rows(panel.times, values, aligned.any(axis=1), np.zeros(len(values), bool), aligned, spans)


def _check_cells(panel: Panel) -> None:
    values, kinds = panel.values, np.array(panel.kinds)
    faults = {
        "infinity is not a value that can be modelled.": np.isinf(values),
        "a price must be positive. For prices that can reach zero or below, use the kind levels.": (
            (kinds == "prices") & (values <= 0)
        ),
        f"a simple return must be above -100%. The stream's unit is {panel.unit}.": (
            (kinds == "simple_returns") & (values <= -UNIT_SIZES[panel.unit])
        ),
        "uniforms must lie between 0 and 1.": (kinds == "uniforms") & ((values < 0) | (values > 1)),
    }
    for cause, cells in faults.items():
        if cells.any():
            row, column = np.argwhere(cells)[0]
            raise InputError(
                f"Asset {panel.assets[column]!r} is {values[row, column]:g} at {time_text(panel.times[row])}, "
                f"but {cause} Correct or delete such cells ({cells.sum()} in all), or use only earlier rows."
            )
