"""Local clock readings to UTC, across clock changes."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from service.ingest.errors import unreadable
from service.ingest.options import ReadOptions
from service.ingest.table import Times
from service.ingest.times import Readings
from trustcore._types import Ints


def to_utc(
    readings: Readings, zone: str, options: ReadOptions, where: Callable[[int], str], series: list[Ints]
) -> Times:
    """`series` holds the rows of each asset: their order tells the two passes of a repeated hour apart."""
    if zone == "UTC" or readings.absolute.all():
        return readings.times
    clock = readings.times
    times = np.where(readings.absolute, clock, _localized(clock, zone, "NaT", "NaT"))
    odd = np.flatnonzero(np.isnat(times))
    if len(odd) == 0:
        return times
    if (clock == clock.astype("M8[D]")).all():
        # Some zones change their clocks at midnight. A date means its first instant.
        times[odd] = _localized(clock[odd], zone, True, "shift_forward")
        return times
    passes = np.full((2, len(clock)), np.datetime64("NaT", "us"))
    passes[:, odd] = np.sort(
        [_localized(clock[odd], zone, summer, "NaT") for summer in (True, False)], axis=0
    )
    if len(skipped := odd[np.isnat(passes[0, odd])]):
        raise unreadable(
            f"The time {clock[skipped[0]].item()} in {where(skipped[0])} does not exist in {zone}, whose "
            "clocks went forward then. Name the file's own zone with ?timezone=.",
            "timezone",
        )
    for rows in series:
        rows = rows[::-1] if clock[rows[0]] > clock[rows[-1]] else rows
        rows = rows[np.isnat(times[rows])]
        days = clock[rows].astype("M8[D]")
        for day in np.unique(days):
            run = rows[days == day]
            turn = _turn(clock[run], options)
            if turn is None:
                raise unreadable(
                    f"The time {clock[run[0]].item()} in {where(run[0])} happened twice in {zone}, and the "
                    "order of the rows does not show which is meant. Add ?repeated_hour=first or "
                    "?repeated_hour=second, or name the file's own zone with ?timezone=.",
                    "repeated_hour",
                )
            times[run] = np.where(np.arange(len(run)) < turn, passes[0, run], passes[1, run])
    return times


def _localized(clock: Times, zone: str, ambiguous: str | bool, nonexistent: str) -> Times:
    local = pd.DatetimeIndex(clock).tz_localize(zone, ambiguous=ambiguous, nonexistent=nonexistent)
    return local.tz_convert(None).as_unit("us").to_numpy()


def _turn(clock: Times, options: ReadOptions) -> int | None:
    """How many of a repeated hour's readings belong to its first pass."""
    steps = np.diff(clock).astype(np.int64)
    back = np.flatnonzero(steps <= 0 if len(clock) == 2 else steps < 0)
    if len(back) == 1:
        return int(back[0]) + 1
    return {"first": len(clock), "second": 0, None: None}[options.repeated_hour]


def made_up_times(count: int, options: ReadOptions) -> Readings:
    """Times for a file that has none, from `start` and `interval`."""
    assert options.start is not None
    step = "B" if options.interval == "weekday" else options.interval.replace("d", "D")
    try:
        if not 1700 <= options.start.year < 2200:
            raise OverflowError
        times = pd.date_range(options.start, periods=count, freq=step, unit="us")
        if times[-1].year >= 2200:
            raise OverflowError
    except (ValueError, OverflowError):
        raise unreadable(
            "?start= and ?interval= give times outside the years 1700 to 2199.", "start"
        ) from None
    absolute = times.tz is not None
    clock = (times.tz_convert(None) if absolute else times).to_numpy()
    return Readings(clock, np.full(count, absolute), f"none; one row every {options.interval} from ?start=")
