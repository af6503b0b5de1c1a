"""Stored portfolios' simulations, kept since each has one answer until its positions, fit or data change."""

import threading
import weakref
from typing import Any

from cachetools import LRUCache, cached

from service.api import costs
from service.api.work import reserved
from service.store.portfolios import SIZE, Version
from trustcore.forecast import Forecaster

_MOST_FIGURES = 2**16  # of about 300 bytes, one for each asset and level


def _figures(risk: dict[str, Any]) -> int:
    return min(_MOST_FIGURES, 100 + len(risk["quantities"]) * len(risk["levels"]))


def _key(portfolio_id: str, held: Version, forecaster: Forecaster, horizon: int) -> tuple[Any, ...]:
    # Another fit or other rows make another forecaster. The old one is large, and must be free to go.
    return portfolio_id, held.version, weakref.ref(forecaster), horizon


def _simulate(portfolio_id: str, held: Version, forecaster: Forecaster, horizon: int) -> dict[str, Any]:
    with reserved(costs.risk(len(forecaster.assets), SIZE, horizon)):
        return held.risk(forecaster, horizon=horizon)


class PortfolioCache:
    """Requests share what `risk` returns, so they must not change it."""

    def __init__(self) -> None:
        answers: LRUCache[Any, dict[str, Any]] = LRUCache(_MOST_FIGURES, _figures)
        self.risk = cached(answers, key=_key, lock=threading.Lock())(_simulate)
