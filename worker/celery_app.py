"""The Celery worker. A message only says that there is work; the table says which job is most urgent."""

import os
import socket

from service.store.broker import WAKE_TASK, celery_app
from worker.runner import Runner


def consume(broker_url: str, runner: Runner) -> None:
    app = celery_app(broker_url)

    @app.task(name=WAKE_TASK)
    def wake(job_id: str) -> None:
        runner.drain()

    # The solo pool, since each worker is already a supervised process, and forking with threads is unsafe.
    app.WorkController(
        hostname=f"trustrisk-{os.getpid()}@{socket.gethostname()}",
        pool_cls="solo",
        concurrency=1,
        without_gossip=True,
        without_heartbeat=True,
        without_mingle=True,
    ).start()
