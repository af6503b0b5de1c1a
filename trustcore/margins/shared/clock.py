"""What the time of a row says about its variance, before anything has happened in it."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from trustcore._types import Floats, Ints, Times
from trustcore.data.calendar import DAY, Bars, Calendar, bar_length, is_intraday
from trustcore.kernels.shared_volatility import GAP, INPUTS, LOG_FACTOR, OPENING, WEEKEND
from trustcore.margins.diurnal import bar_factors, fit_diurnal

# A longer absence is not modelled as one row's change, so it says nothing about the row that follows.
_LONGEST_GAP = 5


def _local_dates(times: Times, timezone: str) -> np.ndarray:
    if timezone != "UTC":
        times = pd.DatetimeIndex(times, tz="UTC").tz_convert(timezone).tz_localize(None).to_numpy()
    return times.astype("datetime64[D]")


@dataclass(frozen=True)
class Clock:
    """With `spans_gaps`, a row covers all the time since the one before. `last` is that one's day, for daily rows."""

    spans_gaps: bool
    timezone: str
    daily: bool
    calendar: Calendar | None = None  # for intraday rows, with their pattern over the day
    diurnal: tuple[float, ...] = ()
    opening_factor: float = 1.0
    last: int | None = None
    weekends: bool = True  # whether it ever trades then. If not, a forecast for a weekend is one for Monday

    @classmethod
    def fit(cls, moves: Floats, times: Times, timezone: str, spans_gaps: bool) -> Self:
        """`moves` belong to the last of `times`. The clock stands before the first."""
        if not is_intraday(times):
            weekends = not np.is_busday(_local_dates(times, timezone)).all()
            return cls(spans_gaps, timezone, bar_length(times) < 2 * DAY, weekends=weekends)
        calendar = Calendar.infer(times, timezone).rewound()
        bars = Bars._make(column[-len(moves) :] for column in calendar.locate(times, spans_gaps)[1])
        diurnal, opening_factor = fit_diurnal(moves, bars, calendar)
        return cls(spans_gaps, timezone, False, calendar, tuple(diurnal.tolist()), opening_factor)

    def read(self, times: Times) -> tuple[Self, Floats]:
        """The clock after `times`, and the kernel's cells (n, INPUTS) with what it knows of them."""
        cells = np.zeros((len(times), INPUTS))
        if self.calendar is not None:
            calendar, bars = self.calendar.locate(times, self.spans_gaps)
            cells[:, LOG_FACTOR] = np.log(bar_factors(bars, np.array(self.diurnal), self.opening_factor))
            cells[:, OPENING] = bars.opening
            if None not in calendar.hours:
                cells[:, WEEKEND] = ~np.is_busday(_local_dates(times, self.timezone))
            return replace(self, calendar=calendar), cells
        if not (self.daily and len(times)):
            return self, cells
        days = _local_dates(times, self.timezone)
        cells[:, WEEKEND] = ~np.is_busday(days) & self.weekends
        if self.spans_gaps:
            before = np.append(days[0] if self.last is None else np.datetime64(self.last, "D"), days[:-1])
            weekdays = np.busday_count(before + 1, days + 1)
            cells[:, GAP] = np.log(np.where((weekdays < 1) | (weekdays > _LONGEST_GAP), 1, weekdays))
        return replace(self, last=int(days[-1].astype(np.int64))), cells

    def days(self, times: Times) -> Ints:
        return _local_dates(times, self.timezone).astype(np.int64)

    def rewound(self) -> Self:
        return replace(self, calendar=self.calendar and self.calendar.rewound(), last=None)

    def to_record(self) -> dict[str, Any]:
        return vars(self) | {"calendar": self.calendar and self.calendar.to_record()}

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> Self:
        calendar = record["calendar"] and Calendar.from_record(record["calendar"])
        return replace(cls(**record), calendar=calendar, diurnal=tuple(record["diurnal"]))
