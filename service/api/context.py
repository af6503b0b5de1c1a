"""What the routes of one API process share."""

import threading
from pathlib import Path
from typing import Annotated

from fastapi import Depends, Request

from service.api.access import Doorkeeper
from service.api.budget import Budget
from service.api.cache import FitCache
from service.api.lookups import Lookups
from service.api.metrics import Metrics
from service.api.portfolio_cache import PortfolioCache
from service.api.turnstile import Turnstile
from service.settings import Settings
from service.store.broker import Broker
from service.store.database import Database


class Context:
    def __init__(self, settings: Settings, folder: Path | None = None) -> None:
        """`folder` is shared with the other API processes of the same `serve`, if it has several."""
        self.settings = settings
        self.database = Database(settings)
        self.broker = Broker(settings)
        self.doorkeeper = Doorkeeper(
            self.database, settings.max_requests_per_second, settings.allowed_origins, folder
        )
        self.metrics = Metrics(self.database, folder)
        self.lookups = Lookups(self.database)
        self.fits = FitCache(self.database, settings.model_cache_bytes)
        self.portfolios = PortfolioCache()
        self.budget = Budget(settings, self.metrics.show_work)
        self.turnstile = Turnstile()
        self.bodies_on_disk = 0  # bytes; for the event loop only
        self.compiled = threading.Event()
        self.stopping = threading.Event()

    def stop(self) -> None:
        self.budget.close()
        self.stopping.set()


def context_of(request: Request) -> Context:
    return request.app.state.context


async def _context(request: Request) -> Context:
    return context_of(request)


Shared = Annotated[Context, Depends(_context)]
