"""`python -m worker.health` succeeds if a worker on this host is reporting to the database."""

import socket
import sys

from service.settings import Settings
from service.store.database import Database
from service.store.errors import StoreError
from service.store.monitoring import live_workers


def main() -> None:
    try:
        with Database(Settings()).read() as connection:
            hosts = {worker.host for worker in live_workers(connection)}
    except StoreError as error:
        sys.exit(str(error))
    if socket.gethostname() not in hosts:
        sys.exit("No worker on this host is alive.")


if __name__ == "__main__":
    main()
