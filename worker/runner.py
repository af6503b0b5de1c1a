"""The one path that every job takes, in either mode: claim, run, keep the lease, record the outcome."""

import logging
import os
import threading
import time
from contextlib import suppress

from service.logs import log_context, redact
from service.settings import Settings
from service.store import leases, monitoring
from service.store.database import Database
from service.store.errors import Unavailable
from trustcore.errors import InputError
from worker.attempt import Abandoned, Attempt
from worker.handlers import HANDLERS

logger = logging.getLogger(__name__)

_STUCK_SECONDS = 30.0


class Runner:
    def __init__(self, settings: Settings, database: Database, worker_id: str) -> None:
        self.ready = False
        self._settings, self._database, self._worker_id = settings, database, worker_id
        self._attempt: Attempt | None = None
        self._claiming = threading.Lock()
        self._reported = (False, -float("inf"))

    @property
    def idle(self) -> bool:
        return self.ready and self._attempt is None

    def drain(self) -> None:
        """Run jobs until none is queued."""
        while (attempt := self._claim()) is not None:
            job = attempt.job
            try:
                with log_context(job_id=job.id, backtest_id=job.parent_id, request_id=job.request_id):
                    logger.info("job started", extra={"kind": job.kind, "attempt": job.attempt})
                    outcome = "abandoned"
                    with suppress(Abandoned):
                        outcome = self._run(attempt) or outcome
                    logger.info("job ended", extra={"outcome": outcome, "seconds": round(attempt.seconds, 3)})
            finally:
                self._attempt = None

    def _claim(self) -> Attempt | None:
        with self._claiming:
            try:
                job = leases.claim(self._database, self._worker_id, self._settings.lease_seconds)
            except Unavailable:
                time.sleep(0.5)
                return None
            if job is not None:
                self._attempt = Attempt(self._database, job, self._settings.fit_threads)
            return self._attempt

    def _run(self, attempt: Attempt) -> str | None:
        """The outcome that was recorded, or None if the job had meanwhile been taken away."""
        database, job = self._database, attempt.job
        try:
            result = HANDLERS[job.kind](attempt)
            return "succeeded" if attempt.patiently(lambda: leases.complete(database, job, result)) else None
        except InputError as error:
            cause = str(error)
            return "failed" if attempt.patiently(lambda: leases.fail(database, job, cause)) else None
        except Exception as error:
            cause = redact(f"{type(error).__name__}: {error}")[:1000]
            if not attempt.patiently(lambda: leases.retry(database, job, cause)):
                return None
            logger.exception("job crashed")
            return "crashed"

    def heartbeat(self) -> None:
        """Keep the running job's lease, watch its deadline, and tell the service that this worker lives."""
        lease, ready = self._settings.lease_seconds, self.ready
        if (attempt := self._attempt) is not None:
            self._watch(attempt)
        if ready != self._reported[0] or time.monotonic() > self._reported[1] + lease / 3:
            monitoring.report_alive(self._database, self._worker_id, ready, lease)
            self._reported = (ready, time.monotonic())

    def _watch(self, attempt: Attempt) -> None:
        job, lease = attempt.job, self._settings.lease_seconds
        if attempt.abandoned_at is not None:
            if time.monotonic() > attempt.abandoned_at + _STUCK_SECONDS:
                logger.error("restarting, as an abandoned job will not stop", extra={"job_id": job.id})
                os._exit(1)
        elif attempt.seconds > job.deadline_seconds:
            leases.fail(self._database, job, f"It ran past its deadline of {job.deadline_seconds:g} seconds.")
            attempt.abandoned_at = time.monotonic()
        elif not leases.renew(self._database, job, lease, attempt.progress, attempt.seconds_left):
            attempt.abandoned_at = time.monotonic()

    def hand_back(self) -> None:
        """Take no more jobs, and requeue the running one at no cost to it. The process must then exit."""
        self._claiming.acquire()
        if (attempt := self._attempt) is not None and leases.release(self._database, attempt.job):
            logger.info("job handed back", extra={"job_id": attempt.job.id})
