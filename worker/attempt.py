"""One attempt at a job, shared by the thread that works on it and the one that keeps its lease."""

import time
from collections.abc import Callable
from typing import TypeVar

from sqlalchemy import Connection

from service.store.database import Database
from service.store.errors import Unavailable
from service.store.jobs import Job

Value = TypeVar("Value")


class Abandoned(BaseException):
    """The job is no longer this worker's. Not an Exception, so that no handler of failures swallows it."""


class Attempt:
    def __init__(self, database: Database, job: Job, threads: int) -> None:
        self.job = job
        self.threads = threads
        self.progress = 0.0
        self.abandoned_at: float | None = None
        self._database = database
        self._started = time.monotonic()

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._started

    @property
    def seconds_left(self) -> float | None:
        return self.seconds * (1 - self.progress) / self.progress if self.progress >= 0.02 else None

    def report(self, fraction: float) -> None:
        """The models call this several times a second, and it is where an abandoned attempt ends."""
        if self.abandoned_at is not None:
            raise Abandoned
        self.progress = min(0.99, max(self.progress, float(fraction)))

    def patiently(self, action: Callable[[], Value]) -> Value:
        """Wait out a database outage, which is no fault of the job's."""
        while True:
            try:
                return action()
            except Unavailable:
                time.sleep(0.5)
                self.report(self.progress)

    def read(self, query: Callable[[Connection, str], Value], job_id: str) -> Value:
        def once() -> Value:
            with self._database.read() as connection:
                return query(connection, job_id)

        return self.patiently(once)
