"""Fitted models and their forecasters, kept in memory and checked against the database on every request."""

import threading
from datetime import datetime
from functools import lru_cache
from typing import Any

import numpy as np
import orjson
from cachetools import LRUCache, cached

from service.api import costs
from service.api.budget import Cost
from service.api.responses import to_json
from service.api.times import resolve
from service.api.work import reserved
from service.store import job_data
from service.store.columns import microseconds
from service.store.database import Database
from service.store.jobs import read_data
from service.store.serving import Serving
from service.store.stepping import Position, rows_ahead
from service.store.streams import stream_by_id
from trustcore.data.codes import Code
from trustcore.errors import InputError
from trustcore.forecast import FittedModel, Forecaster
from trustcore.forecast.pair_choice import PairChoice
from trustcore.forecast.pairs import DEFAULT_KAPPA

# Allowances for what a model works out and keeps once it is used. An approximate one tabulates only its peak.
_SAMPLED_BYTES_AN_ASSET = 5 * 2**18
_APPROXIMATE_BYTES_AN_ASSET = 2**18
_MOST_PAIRS_A_PAGE = 5000
_STREAM_GONE = Code.STREAM_DELETED(
    "The fit's stream has been deleted, so the forecast starts from the fit's own rows."
)


class CachedFit:
    def __init__(self, database: Database, fit_id: str) -> None:
        with database.read() as connection:
            size = sum(job_data.part_sizes(connection, fit_id, "result").values())
        with reserved(costs.stored_model(size)):
            with database.read() as connection:
                stored = read_data(connection, fit_id, "result")
            self.model = FittedModel.from_bytes(stored)
        self.stored_bytes = size
        allowance = _APPROXIMATE_BYTES_AN_ASSET if self.model.is_approximate else _SAMPLED_BYTES_AN_ASSET
        self.size = size + allowance * len(self.model.assets)
        self._database, self._id = database, fit_id
        self._newest: Position | None = None
        self._moving = threading.Lock()
        self._dependence = lru_cache(8)(self._serialised_dependence)
        self._earlier = lru_cache(8)(self._position_at)

    def dependence(self, kappa: float, at: Forecaster | None, choice: PairChoice) -> dict[str, Any]:
        """The model's answer, with its pairs already written as JSON."""
        return self._dependence(kappa, at, choice)

    def _serialised_dependence(
        self, kappa: float, at: Forecaster | None, choice: PairChoice
    ) -> dict[str, Any]:
        with reserved(self._pairs_cost(kappa, choice, True)):
            answer = self.model.dependence(kappa, at, choice)
            return answer | {
                name: orjson.Fragment(to_json(answer[name])) for name in ("pairs", "long_run_pairs")
            }

    def dependence_columns(
        self, kappa: float, at: Forecaster | None, choice: PairChoice, intervals: bool
    ) -> dict[str, Any]:
        with reserved(self._pairs_cost(kappa, choice, intervals)):
            return self.model.dependence_columns(kappa, at, choice, intervals)

    def _pairs_cost(self, kappa: float, choice: PairChoice, intervals: bool) -> Cost:
        model, total = self.model, len(choice.pairs(self.model.panel))
        shown = len(range(total)[choice.page(total, not intervals)])
        if intervals and shown > _MOST_PAIRS_A_PAGE:
            raise InputError(
                f"A page holds at most {_MOST_PAIRS_A_PAGE:,} pairs. "
                "Lower limit, or ask for CSV or Arrow with intervals=false."
            )
        if model.is_approximate:
            return costs.wide_dependence(shown if intervals else 0, total if choice.sort else shown)
        if kappa == DEFAULT_KAPPA and not model.is_dynamic and choice == PairChoice():
            return costs.table(120 * total)
        return costs.dependence(total if choice.sort else shown)

    def pair_history(self, serving: Serving, as_of: str | None, **question: Any) -> dict[str, Any]:
        end = None if as_of is None else resolve(as_of, self.model.panel.timezone, "as_of")
        moment, newer = None if end is None else np.datetime64(microseconds(end), "us"), None
        with self._database.read() as connection:
            stream = stream_by_id(connection, serving.stream_id)
            if stream is not None and (moment is None or moment > self.model.end_time):
                newer = rows_ahead(connection, stream, self._id, self.model, None, end)[1]
        with reserved(
            costs.pair_history(len(self.model.assets), question["rows"], self.model.is_approximate)
        ):
            return self.model.pair_history(**question, newer=newer, as_of=moment)

    def position(self, serving: Serving, as_of: str | None) -> Position:
        """After the stream's newest usable row, or its last one up to `as_of`."""
        if as_of is not None:
            moment = resolve(as_of, self.model.panel.timezone, "as_of")
            return self._earlier(serving.stream_id, serving.revision, moment)
        if (newest := self._up_to_date(serving)) is None:
            with self._moving:
                if (newest := self._up_to_date(serving)) is None:
                    newest = self._newest = self._moved(self._newest, serving.stream_id, None)
        return newest

    def _up_to_date(self, serving: Serving) -> Position | None:
        newest = self._newest
        return newest if newest is not None and newest.revision == serving.revision else None

    def _position_at(self, stream_id: str | None, revision: int | None, as_of: datetime) -> Position:
        """`revision` is only part of the cache's key."""
        moment = np.datetime64(microseconds(as_of), "us")
        if moment <= self.model.end_time:
            with reserved(costs.table(self.model.panel.values.size)):
                return Position(self.model.forecaster(moment), None, None, ())
        return self._moved(None, stream_id, as_of)

    def _moved(self, known: Position | None, stream_id: str | None, as_of: datetime | None) -> Position:
        with self._database.read() as connection:
            stream = stream_by_id(connection, stream_id)
            if stream is None:
                return Position(self.model.forecaster(), None, None, (_STREAM_GONE,))
            start, newer = rows_ahead(connection, stream, self._id, self.model, known, as_of)
        with reserved(costs.table(newer.values.size)):
            return start.advance(newer)


class FitCache:
    """A fit's result never changes, so nothing here goes stale. The least recently used are let go."""

    def __init__(self, database: Database, capacity: int) -> None:
        fits: LRUCache[Any, CachedFit] = LRUCache(capacity, lambda fit: min(fit.size, capacity))
        # The condition makes concurrent requests for one fit wait for a single load.
        loaded = cached(fits, key=str, condition=threading.Condition())
        self.get = loaded(lambda fit_id: CachedFit(database, fit_id))
