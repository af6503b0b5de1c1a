"""Whether the bars that a schedule forecasts from are still coming."""

import threading
from datetime import UTC, datetime
from typing import Any, Literal, NamedTuple

import numpy as np
from cachetools import LRUCache, cached
from sqlalchemy import Connection

from service.store.columns import as_datetime, microseconds, rfc3339
from service.store.database import Database
from service.store.errors import StoreError
from service.store.panels import read_bars, read_inputs
from service.store.schedules import Schedule
from service.store.streams import stream_by_id
from trustcore.data.bars import bars_after, calendar_of, with_grid
from trustcore.data.calendar import Calendar
from trustcore.data.codes import Code
from trustcore.data.interval import Interval
from trustcore.data.overdue import deadlines
from trustcore.forecast import Panel

Status = Literal["live", "late", "stopped"]


class Feed(NamedTuple):
    interval: str
    last_bar: datetime
    next_bar: datetime
    late_at: datetime
    stopped_at: datetime

    @property
    def status(self) -> Status:
        now = datetime.now(UTC)
        return "stopped" if now > self.stopped_at else "late" if now > self.late_at else "live"

    def shown(self) -> dict[str, Any]:
        return {"status": self.status, **self._asdict()}

    @property
    def warnings(self) -> list[str]:
        if (status := self.status) == "live":
            return []
        facts = (
            f"its last complete {self.interval} bar is at {rfc3339(self.last_bar)}, "
            f"and the next was expected at {rfc3339(self.next_bar)}."
        )
        if status == "stopped":
            return [Code.FEED_STOPPED(f"The feed has stopped: {facts} This answer is out of date.")]
        return [Code.FEED_LATE(f"The feed is late, unless its market is closed: {facts}")]


@cached(LRUCache(2048), key=lambda connection, fit_id: fit_id, lock=threading.Lock())
def _end_of(connection: Connection, fit_id: str) -> tuple[Panel, Calendar]:
    window = with_grid(read_inputs(connection, fit_id))
    return window.take(np.array([-1])), calendar_of(window)


@cached(LRUCache(4096), key=lambda database, *state: state, lock=threading.Lock())
def feed_of(database: Database, fit_id: str, stream_id: str | None, revision: int | None) -> Feed | None:
    """As this fit's assets and bars see it. `revision` is only part of the cache's key."""
    with database.read() as connection:
        if (stream := stream_by_id(connection, stream_id)) is None:
            return None
        try:
            origin, calendar = _end_of(connection, fit_id)
        except StoreError:  # a newer fit has just replaced it
            return None
        end = origin.times[0]
        newest = np.datetime64(
            microseconds(min(stream.last_time or stream.updated_at, stream.updated_at)), "us"
        )
        # The newest rows nearly always hold a complete bar, which spares reading all those since the fit.
        for since in dict.fromkeys((max(newest, end), end)):
            bars = bars_after(origin, read_bars(connection, stream, origin, since))
            if bars.usable.any():
                calendar = calendar.advance(bars.times[bars.usable])
                break
    assert origin.interval is not None and calendar.last is not None
    times = deadlines(calendar, Interval.parse(origin.interval))
    return Feed(origin.interval, *map(as_datetime, (calendar.last, *times)))


def feed_of_schedule(database: Database, schedule: Schedule) -> Feed | None:
    if schedule.current_fit is None:
        return None
    return feed_of(database, schedule.current_fit, schedule.stream_id, schedule.stream_revision)
