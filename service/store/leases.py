"""The workers' side of a job: claim it, renew the lease, and end it only if the attempt is still theirs."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from sqlalchemy import ColumnElement, Connection, delete, select, update

from service.store import outcomes
from service.store.columns import now
from service.store.database import Database
from service.store.errors import NotFound
from service.store.jobs import Job, lock_job
from service.store.records import record
from service.store.tables import jobs, workers

logger = logging.getLogger(__name__)

MAX_ATTEMPTS = 3
_RETRY_PAUSE_SECONDS = 1.0
# Ordering by position makes backtests take turns.
_NEXT = (
    select(jobs.c.id)
    .where(jobs.c.status == "queued", jobs.c.priority.is_not(None), jobs.c.available_at <= now())
    .order_by(jobs.c.priority, jobs.c.position, jobs.c.created_at)
    .limit(1)
)


def next_job_id(database: Database) -> str | None:
    row = database.first(_NEXT)
    return None if row is None else row.id


def claim(database: Database, worker_id: str, lease_seconds: float) -> Job | None:
    """Take the most urgent queued job, if there is one."""
    while (job_id := next_job_id(database)) is not None:
        with database.write() as connection:
            try:
                job = lock_job(connection, job_id)
            except NotFound:
                continue
            row = connection.execute(
                update(jobs)
                .where(jobs.c.id == job_id, jobs.c.status == "queued")
                .values(
                    status="running",
                    attempt=jobs.c.attempt + 1,
                    worker_id=worker_id,
                    lease_until=now(lease_seconds),
                    started_at=now(),
                )
                .returning(jobs)
            ).first()
            if row is None:
                continue
            connection.execute(
                update(jobs)
                .where(jobs.c.id == job.parent_id, jobs.c.status == "queued")
                .values(status="running", started_at=now())
            )
            return record(Job, row)
    return None


def renew(
    database: Database, job: Job, lease_seconds: float, progress: float, seconds_left: float | None
) -> bool:
    """Extend the lease and report progress. False means the job was cancelled, deleted or reassigned."""
    statement = (
        update(jobs)
        .where(jobs.c.id == job.id, jobs.c.attempt == job.attempt, jobs.c.status == "running")
        .values(lease_until=now(lease_seconds), progress=progress, seconds_left=seconds_left)
        .returning(jobs.c.id)
    )
    # One statement that commits by itself: a worker frozen at any moment then holds no lock on PostgreSQL.
    return database.first(statement) is not None


@contextmanager
def _holding(database: Database, job: Job) -> Iterator[Connection | None]:
    """A write transaction with the job locked, or None if this attempt no longer holds it."""
    with database.write() as connection:
        try:
            stored = lock_job(connection, job.id)
        except NotFound:
            stored = None
        yield connection if stored and (stored.status, stored.attempt) == ("running", job.attempt) else None


def complete(database: Database, job: Job, result: outcomes.Result) -> bool:
    with _holding(database, job) as connection:
        if connection is not None:
            outcomes.succeed(connection, job, result)
        return connection is not None


def fail(database: Database, job: Job, error: str) -> bool:
    """Fail at once, for a cause that another attempt would meet again."""
    with _holding(database, job) as connection:
        if connection is not None:
            outcomes.stop(connection, job, "failed", error)
        return connection is not None


def release(database: Database, job: Job) -> bool:
    """Give the job back without spending one of its attempts."""
    with _holding(database, job) as connection:
        if connection is not None:
            _requeue(connection, job)
        return connection is not None


def retry(database: Database, job: Job, cause: str) -> bool:
    """Spend an attempt: queue the job again, or fail it if that was its last."""
    with _holding(database, job) as connection:
        if connection is None:
            return False
        failed = job.failed_attempts + 1
        connection.execute(
            update(jobs).where(jobs.c.id == job.id).values(failed_attempts=failed, error=cause)
        )
        if failed < MAX_ATTEMPTS:
            _requeue(connection, job, _RETRY_PAUSE_SECONDS)
        else:
            outcomes.stop(connection, job, "failed", f"Gave up after {failed} attempts. {cause}")
    logger.warning("attempt failed", extra={"job_id": job.id, "attempt": job.attempt, "cause": cause})
    return True


def _requeue(connection: Connection, job: Job, pause: float = 0.0) -> None:
    connection.execute(
        update(jobs)
        .where(jobs.c.id == job.id)
        .values(
            status="queued",
            worker_id=None,
            lease_until=None,
            started_at=None,
            progress=0.0,
            seconds_left=None,
            available_at=now(pause),
        )
    )


def _retry_all(database: Database, abandoned: ColumnElement[bool], cause: str) -> None:
    with database.read() as connection:
        rows = connection.execute(select(jobs).where(jobs.c.status == "running", abandoned)).all()
    for row in rows:
        retry(database, record(Job, row), cause)


def recover_expired(database: Database) -> None:
    """Take back the jobs whose leases have run out."""
    cause = "The worker stopped renewing its lease: it was killed, frozen or cut off from the database."
    _retry_all(database, jobs.c.lease_until < now(), cause)


def recover_from(database: Database, worker_id: str, cause: str) -> None:
    """Take back the job of a worker that is known to be dead, without waiting for its lease."""
    with database.write() as connection:
        connection.execute(delete(workers).where(workers.c.id == worker_id))
    _retry_all(database, jobs.c.worker_id == worker_id, cause)
