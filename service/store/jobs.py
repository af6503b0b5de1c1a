"""Jobs as their owners see them. The row is the truth; `leases` is the workers' side."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

from sqlalchemy import Connection, delete, func, insert, select

from service.logs import current_request_id
from service.settings import Settings
from service.store import job_data
from service.store.columns import now
from service.store.database import serialise
from service.store.errors import Conflict, NotFound, QueueFull
from service.store.records import Page, new_id, page, record
from service.store.tables import jobs, schedules

ACTIVE = ("queued", "running")
# The lowest runs first, so a backtest can delay a fit by one window at most.
SCHEDULED_PRIORITY, FIT_PRIORITY, BACKTEST_PRIORITY = 10, 20, 30
# Of a backtest's progress. The rest is its summary.
WINDOWS_SHARE = 0.99


@dataclass(frozen=True)
class Job:
    """A fit, a backtest, or a part of one. While it is retried, `error` says why the last attempt failed."""

    id: str
    kind: str
    status: str
    parent_id: str | None
    position: int
    stream: str
    stream_id: str | None
    schedule: str | None
    request: dict[str, Any]
    details: dict[str, Any]
    warnings: list[str]
    diagnostics: dict[str, Any] | None
    error: str | None
    progress: float
    seconds_left: float | None
    attempt: int
    failed_attempts: int
    deadline_seconds: float
    request_id: str | None
    version: str | None
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None

    @property
    def finished(self) -> bool:
        return self.status not in ACTIVE


def job_row(**columns: Any) -> dict[str, Any]:
    """The columns of a new job, apart from its times."""
    return {"id": new_id(), "request_id": current_request_id(), **columns}


INSERT_JOB = insert(jobs).values(created_at=now(), available_at=now())


def create_job(connection: Connection, inputs: bytes, **columns: Any) -> Job:
    job = record(Job, connection.execute(INSERT_JOB.values(job_row(**columns)).returning(jobs)).one())
    job_data.write(connection, job.id, "inputs", inputs)
    return job


def check_queue(connection: Connection, settings: Settings) -> None:
    """Refuse one more job if too many wait. A backtest counts once, however many windows it has."""
    serialise(connection, "queue")
    waiting = select(func.count()).where(jobs.c.status == "queued", jobs.c.parent_id.is_(None))
    if connection.execute(waiting).scalar_one() >= settings.max_queued_jobs:
        raise QueueFull(
            f"The queue is at its limit of {settings.max_queued_jobs} jobs (TRUSTRISK_MAX_QUEUED_JOBS). "
            "Wait for some to start, or cancel them."
        )


def deadline(settings: Settings, request: Mapping[str, Any]) -> float:
    """Seconds that one attempt may run: what the request asks for, up to the service's own deadline."""
    return min(
        request.get("deadline_seconds") or settings.job_deadline_seconds, settings.job_deadline_seconds
    )


def get_job(connection: Connection, job_id: str, kind: str | None = None, lock: bool = False) -> Job:
    query = select(jobs).where(jobs.c.id == job_id)
    row = connection.execute(query.with_for_update(key_share=True) if lock else query).first()
    if row is None or kind not in (None, row.kind):
        raise NotFound(f"There is no {kind or 'job'} with id {job_id!r}.")
    return record(Job, row)


def with_live_progress(connection: Connection, job: Job) -> Job:
    """A backtest's row counts only its finished windows, and one wide window can take minutes."""
    if (job.kind, job.status) != ("backtest", "running"):
        return job
    windows = select(func.sum(jobs.c.progress)).where(
        jobs.c.parent_id == job.id,
        jobs.c.kind == "backtest_window",
        jobs.c.status.in_(("running", "succeeded")),
    )
    done = connection.execute(windows).scalar() or 0.0
    return replace(job, progress=WINDOWS_SHARE * done / job.details["windows"])


def list_jobs(
    connection: Connection,
    kind: str | None = None,
    limit: int = 100,
    offset: int = 0,
    *,
    status: str | None = None,
    stream: str | None = None,
    schedule: str | None = None,
) -> Page[Job]:
    """Fits and backtests, newest first."""
    wanted = {"kind": kind, "status": status, "stream": stream, "schedule": schedule}
    query = select(jobs).where(
        jobs.c.parent_id.is_(None),
        *(jobs.c[name] == value for name, value in wanted.items() if value is not None),
    )
    found = page(connection, Job, query.order_by(jobs.c.created_at.desc(), jobs.c.id), limit, offset)
    return replace(found, items=[with_live_progress(connection, job) for job in found.items])


def no_result(kind: str, job_id: str, status: str, error: str | None) -> Conflict:
    cause = f": {error}" if status == "failed" else "."
    return Conflict(f"The {kind} {job_id} has no result, as its status is {status}{cause}")


def read_data(connection: Connection, job_id: str, name: str) -> bytes:
    """A job's "inputs" or its "result"."""
    data = job_data.read(connection, job_id, name)
    if data is None:
        job = get_job(connection, job_id)
        raise no_result(job.kind, job.id, job.status, job.error)
    return data


def lock_job(connection: Connection, job_id: str, kind: str | None = None) -> Job:
    """Lock a job after its backtest or schedule. Everyone locks in this order, so nobody deadlocks."""
    job = get_job(connection, job_id, kind)
    if job.parent_id is not None:
        get_job(connection, job.parent_id, lock=True)
    if job.schedule is not None:
        connection.execute(select(schedules.c.id).where(schedules.c.name == job.schedule).with_for_update())
    return get_job(connection, job_id, kind, lock=True)


def delete_job(connection: Connection, job_id: str, kind: str) -> None:
    """Delete a fit or a backtest, stopping it if it runs. A fit that a schedule serves cannot be deleted."""
    lock_job(connection, job_id, kind)
    server = connection.scalar(select(schedules.c.name).where(schedules.c.current_fit == job_id))
    if server is not None:
        raise Conflict(f"Fit {job_id} is the current fit of schedule {server!r}. Delete the schedule first.")
    connection.execute(delete(jobs).where(jobs.c.id == job_id))
