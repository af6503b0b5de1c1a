"""Where the margins and the dependence stand after some rows. Moving on costs the same however long the history is."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Self

import numpy as np
from scipy.special import logit

from trustcore._types import Floats, Ints
from trustcore.data.bars import bars_after, calendar_of, with_grid
from trustcore.data.calendar import Calendar
from trustcore.data.codes import Code
from trustcore.data.feed import Feed
from trustcore.data.marks import Marks
from trustcore.data.notices import LONG_ZERO_RUN, Tally, pending_warnings, still_cells
from trustcore.data.panel import Panel, time_text
from trustcore.data.ragged_notices import lagging_warnings
from trustcore.data.rows import Rows
from trustcore.dynamics.copula import Dependence, Moving
from trustcore.errors import InputError
from trustcore.margins import Margin
from trustcore.margins.riskless import RISKLESS
from trustcore.margins.stepping import own_news_at, rows_for, step_margins
from trustcore.scenarios.arrears import Arrears

# A value this improbable is more often an error than a market move. It is reported while it still weighs
# on the volatility.
_SURPRISE = 1e-6
_SURPRISE_ROWS = 250


@dataclass(frozen=True, eq=False)
class State:
    origin: Panel  # the last usable row
    margins: tuple[Margin, ...]
    dependence: Dependence
    calendar: Calendar
    zero_runs: Ints  # how many zero returns each asset has just had
    feed: Feed
    window_rows: int  # how many the model was fitted to
    marks: Marks | None  # if rows are ragged
    arrears: Arrears
    rows_since_fit: int = 0
    tally: Tally = field(default_factory=Tally)
    surprises: tuple[tuple[int, str], ...] = ()  # the row since the fit, and its warning
    pending: tuple[str, ...] = ()

    @classmethod
    def at_end(cls, window: Panel, margins: Sequence[Margin], dependence: Dependence) -> Self:
        """`margins` and `dependence` have already seen the whole window."""
        window = with_grid(window)
        rows = rows_for(window, [margin.name for margin in margins])
        marks, arrears = Marks.before(window).after(window) if window.ragged else None, Arrears.none(window)
        if marks is not None and marks.last.missed.any():
            first = [margin.rewound() for margin in margins]
            arrears = arrears.after(window, rows, step_margins(first, rows, window.assets)[1], first, marks)
        return cls(
            window.take(slice(-1, None)),
            tuple(margins),
            dependence,
            calendar_of(window),
            _zero_runs(window, rows, 0),
            Feed.after(window),
            int(rows.joint.sum()),
            marks,
            arrears,
        )

    @classmethod
    def within(
        cls, window: Panel, margins: Sequence[Margin], dependence: Dependence, as_of: np.datetime64
    ) -> Self:
        """Filter again from the start of the window, up to `as_of`."""
        if as_of < window.times[0]:
            raise InputError(
                f"as_of is {time_text(as_of)}, before this fit's window, which starts at {time_text(window.times[0])}."
            )
        window = with_grid(window)
        seen, pending = _up_to_last_usable(window.take(window.times <= as_of))
        whole, first = (
            rows_for(window, [margin.name for margin in margins]),
            [own.rewound() for own in margins],
        )
        rows = whole.take(slice(len(seen.times)))
        moved, scores, _ = step_margins(first, rows, window.assets)
        marks, arrears = Marks.before(window).after(seen) if window.ragged else None, Arrears.none(window)
        if marks is not None:
            if unlisted := list(compress(window.assets, np.isnan(marks.last.values))):
                raise InputError(
                    f"as_of is {time_text(as_of)}, before the first value of {', '.join(unlisted)} in this fit's "
                    "window. Choose a later time, or fit with an earlier end."
                )
            arrears = arrears.after(seen, rows, scores, first, marks)
        return cls(
            seen.take(slice(-1, None)),
            moved,
            dependence.rewound().step(rows.for_dependence(scores)),
            calendar_of(window).rewound().advance(seen.times[seen.usable]),
            _zero_runs(seen, rows, 0),
            Feed.after(seen),
            int(whole.joint.sum()),
            marks,
            arrears,
            pending=pending,
        )

    def outlook(self, target_time: np.datetime64) -> Self:
        """What forecasts are made from: every asset at its last value, owing the rows that it has missed, and
        expecting any news of its own."""
        margins, dependence, origin = self.margins, self.dependence, self.origin
        if self.marks is not None and not origin.complete[0]:
            origin = replace(origin, values=self.marks.last.values[None])
            if self.arrears.columns:
                assert isinstance(dependence, Moving)
                margins, dependence = self.arrears.added_to(margins, dependence, origin.kinds, target_time)
        dependence = dependence.with_own_news(own_news_at(margins, target_time))
        return replace(self, origin=origin, margins=margins, dependence=dependence)

    def advance(self, newer: Panel) -> Self:
        """Move to the last usable row of `newer`. Rows after that one are not used, only reported."""
        return self.trace(newer)[0]

    def trace(self, newer: Panel) -> tuple[Self, Rows | None, Floats]:
        """As `advance`, with any rows on the way, and the scores (n, d) of the joint ones."""
        origin = self.origin
        if (newer.assets, newer.kinds, newer.unit) != (origin.assets, origin.kinds, origin.unit):
            raise InputError("The stream's assets, kinds or unit have changed since this fit. Fit it again.")
        if newer.grid is None and len(newer.times) and newer.times[0] <= origin.times[0]:
            raise InputError(f"New rows must come after {time_text(origin.times[0])}.")
        newer = bars_after(origin, newer)
        newer = newer.take(newer.usable) if origin.ragged else newer
        feed = self.feed.advance(newer)
        times, values = np.append(origin.times, newer.times), np.vstack((origin.values, newer.values))
        panel, pending = _up_to_last_usable(replace(origin, times=times, values=values))
        if len(panel.times) == 1:
            return replace(self, pending=pending, feed=feed), None, values[:0]

        names, new_panel = [margin.name for margin in self.margins], panel.take(slice(1, None))
        if self.marks is None:
            rows = rows_for(panel, names)
            new_rows = rows.take(slice(1, None))
        else:
            new_rows = rows_for(new_panel, names, self.marks)
            rows = replace(new_rows, values=np.vstack([origin.values, new_rows.values]))
        margins, scores, log_densities = step_margins(self.margins, new_rows, panel.assets)
        rows_since_fit = self.rows_since_fit + int(new_rows.joint.sum())
        surprises = (*self.surprises, *self._surprises(new_rows, scores, log_densities))
        scores[:, np.equal(names, RISKLESS)] = np.nan
        joint, marks, arrears = new_rows.for_dependence(scores), self.marks, self.arrears
        if marks is not None:
            marks = marks.after(new_panel)
            arrears = arrears.after(new_panel, new_rows, scores, self.margins, marks)
        state = type(self)(
            panel.take(np.array([-1])),
            margins,
            self.dependence.step(joint),
            self.calendar.advance(new_panel.times[new_panel.usable]),
            _zero_runs(panel, rows, self.zero_runs),
            feed,
            self.window_rows,
            marks,
            arrears,
            rows_since_fit,
            self.tally + Tally.of(new_panel, new_rows),
            tuple(item for item in surprises[-len(margins) :] if rows_since_fit - item[0] <= _SURPRISE_ROWS),
            pending,
        )
        return state, new_rows, joint

    def _surprises(self, rows: Rows, scores: Floats, log_densities: Floats) -> list[tuple[int, str]]:
        # The margins of a distribution fit have no probabilities, and nothing for a bad value to upset.
        cells = np.argwhere((np.abs(scores) > -logit(_SURPRISE)) & ~np.isnan(log_densities))
        return [
            (
                self.rows_since_fit + int(rows.joint[:row].sum()),
                Code.SURPRISING_VALUE(
                    f"Asset {self.origin.assets[column]!r} had {rows.values[row, column]:g} at "
                    f"{time_text(rows.times[row])}, which its forecast gave a chance under 1 in {1 / _SURPRISE:,.0f}. "
                    "The forecast takes it as real: correct it if it is a bad value or an unadjusted split."
                ),
            )
            for row, column in cells[-len(self.margins) :].tolist()
        ]

    @property
    def warnings(self) -> list[str]:
        stale = [
            Code.STALE_VALUES(
                f"Asset {asset!r} has had zero returns in its last {run} rows. "
                "If its price is stale, so is its forecast."
            )
            for asset, margin, run in zip(
                self.origin.assets, self.margins, self.zero_runs.tolist(), strict=True
            )
            if run >= LONG_ZERO_RUN and margin.name != RISKLESS
        ]
        surprises = [warning for _, warning in self.surprises]
        lagging = (
            lagging_warnings(self.origin, self.marks, self.arrears.columns) if self.marks else self.pending
        )
        return [*self.feed.warnings, *lagging, *self.tally.warnings("since the fit"), *stale, *surprises]


def _up_to_last_usable(panel: Panel) -> tuple[Panel, tuple[str, ...]]:
    """Those rows, and a warning about any that follow."""
    end = int(np.flatnonzero(panel.usable)[-1]) + 1
    if end == len(panel.times):
        return panel, ()
    pending = pending_warnings(panel.take(slice(end, None)), panel.times[end - 1], "The forecast is made at")
    return panel.take(slice(end)), tuple(pending)


def _zero_runs(panel: Panel, rows: Rows, before: Ints | int) -> Ints:
    still = still_cells(panel, rows)
    runs = np.logical_and.accumulate(still[::-1]).sum(axis=0)
    return np.where(runs == len(still), runs + before, runs)
