"""How a job ends, and what follows for its backtest or its schedule, all in one transaction."""

from dataclasses import dataclass, field
from importlib.metadata import version
from typing import Any

from sqlalchemy import Connection, delete, func, select, update

from service.store import history, job_data
from service.store.columns import now
from service.store.database import upsert
from service.store.errors import Conflict
from service.store.jobs import (
    ACTIVE,
    BACKTEST_PRIORITY,
    INSERT_JOB,
    WINDOWS_SHARE,
    Job,
    get_job,
    job_row,
    lock_job,
)
from service.store.records import record
from service.store.tables import job_totals, jobs, schedules
from trustcore.data.codes import said_once

# Upper ends of the duration histogram; the last stands for anything longer.
DURATION_BUCKETS = (1, 2, 5, 10, 20, 30, 60, 120, 300, 600, 1800, 3600, 2**31 - 1)
_VERSION = version("trustrisk")


@dataclass(frozen=True)
class Result:
    data: bytes
    warnings: list[str] = field(default_factory=list)
    diagnostics: dict[str, Any] | None = None
    pairs: list[dict[str, Any]] | None = None  # a scheduled fit's dependence, for the history


def cancel_job(connection: Connection, job_id: str, kind: str) -> Job:
    """Cancel a fit or a backtest. Its workers stop at their next heartbeat."""
    job = lock_job(connection, job_id, kind)
    if job.status == "cancelled":
        return job
    if job.finished:
        raise Conflict(f"The {kind} {job_id} cannot be cancelled, as it has already {job.status}.")
    return stop(connection, job, "cancelled")


def stop(connection: Connection, job: Job, status: str, error: str | None = None) -> Job:
    """End a locked job as "failed" or "cancelled", and with it the rest of its backtest."""
    ended = _end(connection, job, status, error=error)
    if job.parent_id is not None:
        part = "The summary" if job.kind == "backtest_summary" else f"Window {job.position + 1}"
        stop(connection, get_job(connection, job.parent_id), status, f"{part} failed: {error}")
    connection.execute(
        update(jobs)
        .where(jobs.c.parent_id == job.id, jobs.c.status.in_(ACTIVE))
        .values(status="cancelled", lease_until=None, finished_at=now())
    )
    _show_failure(connection, job, f"failed: {error}" if error else "was cancelled.")
    return ended


def succeed(connection: Connection, job: Job, result: Result) -> None:
    """Store the result of a locked job."""
    if job.kind == "backtest_summary" and job.parent_id is not None:
        succeed(connection, get_job(connection, job.parent_id), result)
        # The windows were kept only so that an interrupted backtest could resume.
        connection.execute(delete(jobs).where(jobs.c.parent_id == job.parent_id))
        return
    job_data.write(connection, job.id, "result", result.data)
    job = _end(
        connection,
        job,
        "succeeded",
        error=None,
        progress=1.0,
        warnings=list(said_once([*job.warnings, *result.warnings])),
        diagnostics=result.diagnostics,
        version=_VERSION,
    )
    if job.parent_id is not None:
        _count_window(connection, get_job(connection, job.parent_id))
    if job.schedule is not None:
        _promote(connection, job, result)


def _converged(job: Job) -> bool:
    return job.diagnostics is None or bool(job.diagnostics["converged"])


def _end(connection: Connection, job: Job, status: str, **columns: Any) -> Job:
    row = connection.execute(
        update(jobs)
        .where(jobs.c.id == job.id)
        .values(status=status, lease_until=None, seconds_left=None, finished_at=now(), **columns)
        .returning(jobs)
    ).one()
    job = record(Job, row)
    seconds = max(0.0, (row.finished_at - (row.started_at or row.finished_at)).total_seconds())
    connection.execute(
        upsert(connection, job_totals)
        .values(
            kind=job.kind,
            outcome=status if _converged(job) else "unconverged",
            bucket_seconds=next(bucket for bucket in DURATION_BUCKETS if seconds <= bucket),
            jobs=1,
            seconds=seconds,
        )
        .on_conflict_do_update(
            index_elements=list(job_totals.primary_key),
            set_={"jobs": job_totals.c.jobs + 1, "seconds": job_totals.c.seconds + seconds},
        )
    )
    return job


def _count_window(connection: Connection, backtest: Job) -> None:
    """Advance the backtest's progress, and queue its summary after the last window."""
    finished = (jobs.c.parent_id == backtest.id) & (jobs.c.status == "succeeded")
    done = connection.execute(select(func.count()).where(finished)).scalar_one()
    # The pace is that of the latest windows, so that an interruption is soon forgotten.
    latest = connection.execute(
        select(jobs.c.started_at, jobs.c.finished_at)
        .where(finished)
        .order_by(jobs.c.finished_at.desc())
        .limit(20)
    ).all()
    pace = (latest[0].finished_at - min(window.started_at for window in latest)).total_seconds() / len(latest)
    total = backtest.details["windows"]
    connection.execute(
        update(jobs)
        .where(jobs.c.id == backtest.id)
        .values(
            progress=WINDOWS_SHARE * done / total,
            seconds_left=pace * (total - done),
            details={**backtest.details, "windows_done": done},
        )
    )
    if done == total:
        connection.execute(INSERT_JOB, part_row(backtest, "backtest_summary", position=-1, request={}))


def part_row(backtest: Job, kind: str, position: int, request: dict[str, Any]) -> dict[str, Any]:
    """The columns of a new job that is part of a backtest."""
    return job_row(
        kind=kind,
        priority=BACKTEST_PRIORITY,
        parent_id=backtest.id,
        position=position,
        stream=backtest.stream,
        request=request,
        deadline_seconds=backtest.deadline_seconds,
        request_id=backtest.request_id,
    )


def _show_failure(connection: Connection, job: Job, what_happened: str) -> None:
    connection.execute(
        update(schedules)
        .where(schedules.c.latest_fit == job.id)
        .values(failure=f"Fit {job.id} {what_happened}", failed_at=now())
    )


def _promote(connection: Connection, fit: Job, result: Result) -> None:
    """Make a converged fit the one its schedule serves; otherwise the last good one stays."""
    schedule = connection.execute(select(schedules).where(schedules.c.latest_fit == fit.id)).first()
    if schedule is None:
        return
    history.record_run(connection, fit.id, _converged(fit), result.pairs or [])
    if _converged(fit):
        connection.execute(
            update(schedules)
            .where(schedules.c.id == schedule.id)
            .values(current_fit=fit.id, failure=None, failed_at=None)
        )
    else:
        problems = " ".join((fit.diagnostics or {}).get("problems", ()))
        _show_failure(connection, fit, f"did not converge, so it is not served. {problems}".strip())
    history.apply_retention(connection, schedule.id)
