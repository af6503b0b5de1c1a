"""Which workers are alive, and the figures behind readiness and metrics."""

import os
import socket
from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import Connection, delete, func, select

from service.store.columns import now
from service.store.database import Database, upsert
from service.store.jobs import ACTIVE
from service.store.records import record
from service.store.tables import job_totals, jobs, workers


@dataclass(frozen=True)
class Worker:
    id: str
    host: str
    pid: int
    ready: bool  # False while it compiles its kernels
    started_at: datetime
    job_id: str | None


@dataclass(frozen=True)
class Total:
    """Jobs that ever ended with this outcome (a final status, or "unconverged") in this duration bucket."""

    kind: str
    outcome: str
    bucket_seconds: int
    jobs: int
    seconds: float


@dataclass(frozen=True)
class Queue:
    jobs: dict[tuple[str, str], int]  # by kind and status, for those queued or running
    oldest_seconds: dict[str, float]  # by kind: how long the oldest queued job has waited
    totals: list[Total]


def report_alive(database: Database, worker_id: str, ready: bool, seconds: float) -> None:
    state = {"ready": ready, "alive_until": now(seconds)}
    with database.write() as connection:
        connection.execute(
            upsert(connection, workers)
            .values(id=worker_id, host=socket.gethostname(), pid=os.getpid(), started_at=now(), **state)
            .on_conflict_do_update(index_elements=[workers.c.id], set_=state)
        )


def forget_dead_workers(connection: Connection) -> None:
    connection.execute(delete(workers).where(workers.c.alive_until < now(-3600)))


def live_workers(connection: Connection) -> list[Worker]:
    busy = (jobs.c.worker_id == workers.c.id) & (jobs.c.status == "running")
    query = (
        select(workers, jobs.c.id.label("job_id")).outerjoin(jobs, busy).where(workers.c.alive_until > now())
    )
    return [record(Worker, row) for row in connection.execute(query.order_by(workers.c.started_at))]


def queue_state(connection: Connection) -> Queue:
    groups = connection.execute(
        select(jobs.c.kind, jobs.c.status, func.count(), func.min(jobs.c.available_at), now())
        .where(jobs.c.status.in_(ACTIVE))
        .group_by(jobs.c.kind, jobs.c.status)
    ).all()
    return Queue(
        jobs={(kind, status): count for kind, status, count, _, _ in groups},
        oldest_seconds={
            kind: max(0.0, (present - oldest).total_seconds())
            for kind, status, _, oldest, present in groups
            if status == "queued"
        },
        totals=[record(Total, row) for row in connection.execute(select(job_totals))],
    )
