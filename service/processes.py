"""Worker processes: started, replaced when they die, and stopped with their parent."""

import logging
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from service.settings import Settings
from service.store.database import Database
from service.store.errors import Unavailable
from service.store.leases import recover_from
from service.store.records import new_id

logger = logging.getLogger(__name__)

_GRACE_SECONDS = 8.0  # within the ten seconds that Docker allows
# Chains already run on threads, and no matrix is large enough to gain from more.
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class _Child:
    def __init__(self, settings: Settings, turn: int) -> None:
        self.worker_id = new_id()
        self.started = time.monotonic()
        # The child watches its standard input, which closes however this process ends.
        # -P keeps a folder named `worker` in the current directory from being run instead.
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", "worker", self.worker_id, str(turn)],
            pass_fds=[turn],
            stdin=subprocess.PIPE,
            env={**os.environ, **_ONE_THREAD, **settings.environment()},
        )

    def bury(self, database: Database) -> None:
        """Close what is left of a dead child, and give its job to another."""
        if self.process.stdin is not None:
            self.process.stdin.close()
        code = self.process.returncode
        cause = f"The worker process exited with status {code}."
        if code < 0:
            cause = f"The worker process was killed by signal {-code} ({signal.strsignal(-code)})."
        if code == -signal.SIGKILL:
            cause += " It may have run out of memory."
        if code:
            logger.warning("worker died", extra={"worker_id": self.worker_id, "cause": cause})
        with suppress(Unavailable):  # the lease will run out instead
            recover_from(database, self.worker_id, cause)


def _supervise(settings: Settings, turn: int, stop: threading.Event) -> None:
    """Keep `settings.workers` processes running until `stop` is set, then let them hand back their jobs."""
    database = Database(settings)
    children: list[_Child] = []
    next_start = 0.0
    while True:
        for child in [child for child in children if child.process.poll() is not None]:
            children.remove(child)
            child.bury(database)
            next_start = child.started + 2.0  # a worker that cannot start must not spin
        while len(children) < settings.workers and time.monotonic() >= next_start:
            try:
                children.append(_Child(settings, turn))
            except OSError:
                logger.exception("could not start a worker")
                next_start = time.monotonic() + 2.0
        if stop.wait(0.2):
            break
    for child in children:
        child.process.terminate()
    give_up = time.monotonic() + _GRACE_SECONDS
    for child in children:
        with suppress(subprocess.TimeoutExpired):
            child.process.wait(max(0.0, give_up - time.monotonic()))
        child.process.kill()
        child.process.wait()
        child.bury(database)
    database.close()


@contextmanager
def running_workers(settings: Settings) -> Iterator[None]:
    """Run workers, which also schedule refits and recover lost jobs, for as long as the block lasts."""
    stop = threading.Event()
    with tempfile.TemporaryFile() as turn:  # the children lock it to compile one at a time
        supervisor = threading.Thread(target=_supervise, args=(settings, turn.fileno(), stop), daemon=True)
        supervisor.start()
        try:
            yield
        finally:
            stop.set()
            supervisor.join()


def run_workers(settings: Settings) -> None:
    """Run workers until this process is interrupted or terminated."""
    received: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda number, _: received.append(number))
    with running_workers(settings):
        while not received:
            time.sleep(0.1)
