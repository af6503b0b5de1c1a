"""What the routes of one API process share."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from typing import Annotated

from anyio import CapacityLimiter
from cachetools import LRUCache
from fastapi import Depends, Request, Response

from service.api.access import Doorkeeper
from service.api.cache import FitCache
from service.api.metrics import Metrics
from service.settings import Settings
from service.store.broker import Broker
from service.store.database import Database
from service.store.serving import Serving


class Context:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.database = Database(settings)
        self.broker = Broker(settings)
        self.doorkeeper = Doorkeeper(self.database, settings.max_requests_per_second)
        self.metrics = Metrics(self.database)
        self.fits = FitCache(self.database, settings.model_cache_bytes)
        # By fit id and schedule name, for the event loop only. It is a guess at the next lookup, never a substitute.
        self.last_served: LRUCache[tuple[str, str | None], Serving] = LRUCache(1024)
        self.compiled = threading.Event()
        self.stopping = threading.Event()
        # Work that takes much memory waits its turn, and leaves the other threads to quick requests.
        self.simulations = CapacityLimiter(4)
        self.bulk_uploads = CapacityLimiter(2)
        self._quick_threads = ThreadPoolExecutor(16, "quick")

    async def in_quick_thread(self, answer: Callable[[], Response]) -> Response:
        return await asyncio.get_running_loop().run_in_executor(
            self._quick_threads, copy_context().run, answer
        )


def context_of(request: Request) -> Context:
    return request.app.state.context


async def _context(request: Request) -> Context:
    return context_of(request)


Shared = Annotated[Context, Depends(_context)]
