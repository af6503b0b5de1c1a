"""Schedules as their owners define them. `scheduling` decides when each refits."""

from dataclasses import asdict, dataclass
from datetime import datetime
from typing import Any

from croniter import CroniterError, croniter
from sqlalchemy import Connection, Select, delete, select, update

from service.settings import Settings
from service.store import history, outcomes
from service.store.columns import now
from service.store.database import upsert
from service.store.errors import Conflict, NotFound
from service.store.fits import check_size
from service.store.jobs import ACTIVE, get_job
from service.store.observations import asset_columns
from service.store.records import Page, new_id, page, record
from service.store.streams import Stream, get_stream, time_zone
from service.store.tables import jobs, portfolios, schedules, streams
from trustcore.errors import InputError
from trustcore.forecast import FitSpec


@dataclass(frozen=True)
class Definition:
    fit: dict[str, Any]  # a JSON-ready fit request, without `end`
    every_observations: int | None = None
    cron: str | None = None
    timezone: str | None = None  # of the cron expression; the stream's by default
    window_type: str = "rolling"  # or "expanding": from the start of the first window, up to the window limit
    warm_start: bool = True
    keep_fits: int = 20
    follow_assets: bool = False  # each refit takes the assets that the stream has then


@dataclass(frozen=True)
class Schedule:
    id: str
    name: str
    stream_id: str
    stream_revision: int
    fit: dict[str, Any]
    assets: list[str] | None  # settled once, so that a new asset in the stream does not change the answers
    every_observations: int | None
    cron: str | None
    timezone: str
    window_type: str
    warm_start: bool
    keep_fits: int
    follow_assets: bool
    paused: bool
    generation: int
    next_tick_at: datetime | None
    window_start: datetime | None
    window_end: datetime | None  # of the latest fit under this definition
    current_fit: str | None
    current_fit_at: datetime | None
    latest_fit: str | None
    latest_status: str | None
    failure: str | None  # why there is no newer current fit
    failed_at: datetime | None
    created_at: datetime
    updated_at: datetime
    read_at: datetime

    @property
    def age_seconds(self) -> float | None:
        return None if self.current_fit_at is None else (self.read_at - self.current_fit_at).total_seconds()

    @property
    def refitting(self) -> bool:
        return self.latest_status in ACTIVE


def _query() -> Select[Any]:
    current, latest = jobs.alias(), jobs.alias()
    return (
        select(
            schedules,
            current.c.finished_at.label("current_fit_at"),
            latest.c.status.label("latest_status"),
            streams.c.revision.label("stream_revision"),
            now().label("read_at"),
        )
        .select_from(schedules.join(streams))
        .outerjoin(current, current.c.id == schedules.c.current_fit)
        .outerjoin(latest, latest.c.id == schedules.c.latest_fit)
    )


_SCHEDULES = _query()


def next_tick(cron: str, timezone: str, after: datetime) -> datetime:
    local = after.astimezone(time_zone(timezone))
    try:
        return croniter(cron, local).get_next(datetime)
    except (CroniterError, ValueError, LookupError, ArithmeticError):
        raise InputError(
            f"cron {cron!r} names no future time. Give minute, hour, day, month and weekday, as in '30 16 * * 1-5'."
        ) from None


def get_schedule(connection: Connection, name: str, lock: bool = False) -> Schedule:
    if lock:
        connection.execute(select(schedules.c.id).where(schedules.c.name == name).with_for_update())
    row = connection.execute(_SCHEDULES.where(schedules.c.name == name)).first()
    if row is None:
        raise NotFound(f"There is no schedule named {name!r}.")
    return record(Schedule, row)


def list_schedules(connection: Connection, limit: int = 100, offset: int = 0) -> Page[Schedule]:
    return page(connection, Schedule, _SCHEDULES.order_by(schedules.c.name), limit, offset)


def change(connection: Connection, schedule: Schedule, **columns: Any) -> None:
    connection.execute(update(schedules).where(schedules.c.id == schedule.id).values(**columns))


def _checked_assets(settings: Settings, stream: Stream, definition: Definition) -> list[str] | None:
    """Check what does not depend on the data, which may be yet to come, and settle the assets if known."""
    if (definition.every_observations is None) == (definition.cron is None):
        raise InputError("Give exactly one of every_observations and cron.")
    if definition.window_type not in ("rolling", "expanding"):
        raise InputError("window_type must be rolling or expanding.")
    for name, count in (
        ("every_observations", definition.every_observations),
        ("keep_fits", definition.keep_fits),
    ):
        if count is not None and not 1 <= count <= 1_000_000:
            raise InputError(f"{name} must be from 1 to 1000000.")
    if definition.fit.get("end") is not None:
        raise InputError("A schedule always fits the newest rows, so fit.end must be left out.")
    if definition.follow_assets and definition.fit.get("assets"):
        raise InputError("follow_assets takes all the stream's assets, so fit.assets must be left out.")
    spec = FitSpec.from_dict(definition.fit)
    assets = definition.fit.get("assets") or (stream.assets if len(stream.assets) > 1 else None)
    check_size(settings, len(assets or ()), spec.window, spec.sampler, spec.model)
    if stream.assets:
        asset_columns(stream, assets)
        asset_columns(stream, list(spec.margins))
    return None if definition.follow_assets else assets


def put_schedule(
    connection: Connection, settings: Settings, name: str, definition: Definition
) -> tuple[Schedule, bool]:
    """Create or redefine a schedule, and say whether it was created. It fits as soon as it has enough data.

    When the model changes, the current fit serves until a new one converges. When the stream or the assets
    change, it would answer a different question, so it stops serving at once.
    """
    stream = get_stream(connection, definition.fit["stream"], lock="read")
    columns: dict[str, Any] = asdict(definition) | {
        "stream_id": stream.id,
        "assets": _checked_assets(settings, stream, definition),
        "timezone": time_zone(definition.timezone or stream.timezone).key,
    }
    present = connection.execute(select(now())).scalar_one()
    tick = None if definition.cron is None else next_tick(definition.cron, columns["timezone"], present)
    fresh_id = new_id()
    connection.execute(
        upsert(connection, schedules)
        .values(id=fresh_id, name=name, next_tick_at=tick, created_at=now(), updated_at=now(), **columns)
        .on_conflict_do_nothing()
    )
    schedule = get_schedule(connection, name, lock=True)
    changed = {field for field, value in columns.items() if getattr(schedule, field) != value}
    if not changed:
        return schedule, schedule.id == fresh_id
    if changed & {"cron", "timezone"}:
        columns["next_tick_at"] = tick
    if changed & {"fit", "assets", "window_type"}:
        _cancel_refit(connection, schedule)
        columns |= dict.fromkeys(("window_start", "window_end", "failure", "failed_at"))
        columns["generation"] = schedule.generation + 1
    if "stream_id" in changed or ("assets" in changed and not definition.follow_assets):
        columns["current_fit"] = None
    change(connection, schedule, seen_revision=-1, updated_at=now(), **columns)
    history.apply_retention(connection, schedule.id)
    return get_schedule(connection, name), False


def _cancel_refit(connection: Connection, schedule: Schedule) -> None:
    if schedule.refitting and schedule.latest_fit is not None:
        outcomes.stop(connection, get_job(connection, schedule.latest_fit, lock=True), "cancelled")


def set_paused(connection: Connection, name: str, paused: bool) -> Schedule:
    """A paused schedule goes on serving, and finishes a refit it has begun, but starts no other."""
    change(connection, get_schedule(connection, name, lock=True), paused=paused, updated_at=now())
    return get_schedule(connection, name)


def delete_schedule(connection: Connection, name: str) -> None:
    """Delete a schedule and its history. The fits it has kept become ordinary fits."""
    schedule = get_schedule(connection, name, lock=True)
    user = connection.scalar(
        select(portfolios.c.name).where(portfolios.c.schedule_id == schedule.id).limit(1)
    )
    if user is not None:
        raise Conflict(f"Portfolio {user!r} is forecast by schedule {name!r}. Delete the portfolio first.")
    _cancel_refit(connection, schedule)
    connection.execute(update(jobs).where(jobs.c.schedule == name).values(schedule=None))
    connection.execute(delete(schedules).where(schedules.c.id == schedule.id))
