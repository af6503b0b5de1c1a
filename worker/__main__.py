"""`python -m worker ID FILE_DESCRIPTOR`, as `service.processes` starts it. It lives until its input closes."""

import os
import signal
import sys
import threading
import time

STOP_SIGNALS = {signal.SIGINT, signal.SIGTERM}


def _follow_parent() -> None:
    while os.read(sys.stdin.fileno(), 1):
        pass
    os.kill(os.getpid(), signal.SIGTERM)
    time.sleep(5)  # time to hand back a job, if the database answers
    os._exit(1)


def main() -> None:
    # A handler would have to wait for a kernel to return, so a thread takes these signals instead. They are
    # blocked before the imports, since every thread inherits the mask and some libraries start their own.
    signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
    threading.Thread(target=_follow_parent, name="parent", daemon=True).start()
    from worker.process import serve

    serve(worker_id=sys.argv[1], turn=int(sys.argv[2]), wait_for_stop=lambda: signal.sigwait(STOP_SIGNALS))


if __name__ == "__main__":
    main()
