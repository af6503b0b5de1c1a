"""Waking Celery workers through Redis. A lost message loses nothing: idle workers republish queued rows."""

import logging
import queue
import socket
import threading
from contextlib import suppress

import redis
from celery import Celery
from redis.backoff import NoBackoff
from redis.retry import Retry

from service.settings import Settings
from service.store.errors import StoreError

logger = logging.getLogger(__name__)

WAKE_TASK = "trustrisk.wake"
_TIMEOUTS = {"socket_timeout": 2, "socket_connect_timeout": 2}
# A worker only listens, so without probes it would never notice that the broker's machine has gone.
_PROBES = {"TCP_KEEPIDLE": 10, "TCP_KEEPINTVL": 5, "TCP_KEEPCNT": 3}
_KEEPALIVE = {getattr(socket, name): value for name, value in _PROBES.items() if hasattr(socket, name)}


def celery_app(url: str) -> Celery:
    """Early acknowledgement, no prefetch and no results: the lease, not the broker, survives a crash."""
    app = Celery("trustrisk", broker=url, set_as_current=False)
    app.conf.update(
        task_default_queue="trustrisk",
        task_serializer="json",
        accept_content=["json"],
        task_ignore_result=True,
        task_acks_late=False,
        worker_prefetch_multiplier=1,
        worker_enable_remote_control=False,
        broker_connection_retry_on_startup=True,
        broker_connection_max_retries=None,
        broker_channel_error_retry=True,
        broker_transport_options={
            **_TIMEOUTS,
            "socket_keepalive": True,
            "socket_keepalive_options": _KEEPALIVE,
            "max_retries": 0,
        },
    )
    return app


class Broker:
    """Does nothing in embedded mode, where workers watch the table themselves."""

    def __init__(self, settings: Settings) -> None:
        self._unsent: queue.Queue[str] = queue.Queue(maxsize=16)
        self._redis: redis.Redis | None = None
        if settings.broker_url is None:
            return
        url = settings.broker_url.get_secret_value()
        try:
            self._redis = redis.Redis.from_url(url, retry=Retry(NoBackoff(), 0), **_TIMEOUTS)
        except ValueError:
            raise StoreError(
                "TRUSTRISK_BROKER_URL must be a redis:// or rediss:// URL with its password percent-encoded."
            ) from None
        threading.Thread(target=self._publish, args=(celery_app(url),), name="broker", daemon=True).start()

    def wake(self, job_id: str) -> None:
        """Announce a job whose row is committed. Never waits and never fails."""
        if self._redis is not None:
            with suppress(queue.Full):
                self._unsent.put_nowait(job_id)

    def reachable(self) -> bool:
        try:
            return self._redis is None or bool(self._redis.ping())
        except redis.RedisError:
            return False

    def _publish(self, app: Celery) -> None:
        while True:
            job_id = self._unsent.get()
            try:
                app.send_task(WAKE_TASK, args=[job_id], retry=False)
            except Exception as error:
                logger.warning("broker unavailable", extra={"job_id": job_id, "cause": error})
