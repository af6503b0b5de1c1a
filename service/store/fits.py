"""Fits: checking a request against its data, queueing it with its exact inputs, and loading the model."""

import math
import secrets
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import Any

from sqlalchemy import Connection

from service.settings import Settings
from service.store import jobs
from service.store.bar_lengths import with_bar_length
from service.store.columns import rfc3339
from service.store.errors import check_limit
from service.store.jobs import Job
from service.store.panels import bars_until, read_panel
from service.store.streams import Stream, get_stream
from trustcore.data.bars import to_bars
from trustcore.errors import InputError
from trustcore.forecast import (
    FitSpec,
    FittedModel,
    ModelSpec,
    SamplerSpec,
    Window,
    panel_to_bytes,
    prepare_window,
)
from trustcore.inference import MOST_DRAWS

_FIRST_DRAWS = 500  # of a chain, before convergence is first judged


@dataclass(frozen=True)
class PlannedFit:
    stream: Stream
    request: dict[str, Any]
    window: Window
    wanted_earlier_rows: bool


def moment_in(request: Mapping[str, Any], field: str) -> datetime | None:
    """A request's RFC 3339 field; one without an offset is in UTC."""
    if request.get(field) is None:
        return None
    try:
        moment = datetime.fromisoformat(request[field])
    except ValueError:
        raise InputError(f"{field} must be an RFC 3339 time, such as 2024-03-01T21:00:00Z.") from None
    return moment if moment.tzinfo else moment.replace(tzinfo=UTC)


def with_seed(request: Mapping[str, Any]) -> dict[str, Any]:
    """The request with its seed settled, so that every attempt gives the same result."""
    return {**request, "seed": secrets.randbits(31) if request.get("seed") is None else request["seed"]}


def _posterior_values(assets: int, sampler: SamplerSpec, model: ModelSpec) -> int:
    """Those of its widest member at the most draws, or of all its members at the least, or of the sampler's mass
    matrix, whichever is most. An approximate fit keeps no draws of its correlation."""
    if FitSpec(model, sampler).is_approximate(["prices"] * assets):
        return 0
    orders = (0, 1, 2) if model.q == "auto" else (int(model.q),)
    own_margins = 2 if model.type == "distribution" else 0
    members = [math.comb(assets, 2) + assets * (q + own_margins) + 2 for q in orders]
    widest = max(members) * max(sampler.draws or MOST_DRAWS, sampler.warmup or 0)
    kept = sampler.chains * max(widest, sum(members) * (sampler.draws or _FIRST_DRAWS))
    return max(kept, max(members) ** 2)


def check_size(
    settings: Settings, assets: int, window: int, sampler: SamplerSpec, *models: ModelSpec
) -> None:
    check_limit(settings, "max_fit_assets", assets, "assets in one fit")
    check_limit(settings, "max_window", window, "rows in a window")
    check_limit(settings, "max_chains", sampler.chains, "chains")
    check_limit(settings, "max_draws", sampler.draws or 0, "draws a chain")
    check_limit(settings, "max_draws", sampler.warmup or 0, "warmup draws a chain")
    for model in models:
        values = _posterior_values(assets, sampler, model)
        check_limit(
            settings, "max_posterior_values", values, "posterior values (chains x draws x parameters)"
        )


def check_window_cells(settings: Settings, rows: int, assets: int) -> None:
    """A fit's memory and its stored size grow with these. `rows` are those that it has, not those asked for."""
    check_limit(settings, "max_window_cells", rows * assets, "cells in a window (rows x assets)")


def plan_fit(
    connection: Connection,
    settings: Settings,
    stream: Stream,
    request: Mapping[str, Any],
    start: datetime | None = None,
) -> PlannedFit:
    """Choose the rows of a fit, none before `start`, or raise the InputError that says why not."""
    request = with_seed(request)
    spec = FitSpec.from_dict(request)
    assets = request.get("assets")
    check_size(
        settings, len(stream.assets if assets is None else assets), spec.window, spec.sampler, spec.model
    )
    if not stream.rows:
        raise InputError(f"Stream {stream.name!r} has too few rows: it has no observations yet.")
    window, wanted_more = _newest_window(
        connection, settings, stream, assets, spec, start, moment_in(request, "end")
    )
    check_window_cells(settings, window.rows, len(window.panel.assets))
    return PlannedFit(stream, {**request, "assets": list(window.panel.assets)}, window, wanted_more)


def _newest_window(
    connection: Connection,
    settings: Settings,
    stream: Stream,
    assets: Sequence[str] | None,
    spec: FitSpec,
    start: datetime | None,
    end: datetime | None,
) -> tuple[Window, bool]:
    """Read further back until the window is full. Also says whether it would take earlier rows, if any came."""
    # Returns need a price before the first row, and more for each one lost to a gap.
    limit, base = 2 * spec.window + 1, None
    ragged = spec.is_ragged([stream.kind_of(asset) for asset in assets or stream.assets])
    while True:
        rows = read_panel(
            connection, stream, assets, start=start, end=end, limit=limit, newest=True, complete=not ragged
        )
        base = base or with_bar_length(connection, stream, rows, end).interval
        bars = bars_until(to_bars(replace(rows, interval=base), spec.interval), end)
        usable = bars.times if ragged else bars.times[bars.complete]
        exhausted = (len(rows.times) if ragged else rows.complete.sum()) < limit
        # The oldest bar may lack some of its rows.
        if exhausted or len(usable) > spec.window + 2:
            window = prepare_window(bars, spec)
            first = window.panel.times[0] == usable[0]
            if exhausted or (window.rows >= spec.window and not first):
                return window, bool(first and start is None and window.rows < spec.window)
        check_limit(settings, "max_fit_cells", rows.values.size + 1, "or more stored cells behind one fit")
        limit = int(limit * min(max(1.2 * spec.window / (len(usable) + 1), 2), 16))
        limit = min(limit, settings.max_fit_cells // len(rows.assets) + 1)


def queue_fit(
    connection: Connection, settings: Settings, plan: PlannedFit, schedule: str | None = None, **details: Any
) -> Job:
    window = plan.window
    return jobs.create_job(
        connection,
        panel_to_bytes(window.panel),
        kind="fit",
        priority=jobs.FIT_PRIORITY if schedule is None else jobs.SCHEDULED_PRIORITY,
        stream=plan.stream.name,
        stream_id=plan.stream.id,
        schedule=schedule,
        request=plan.request,
        details={
            "assets": list(window.panel.assets),
            "rows": window.rows,
            "start_time": rfc3339(window.panel.times[0]),
            "end_time": rfc3339(window.panel.times[-1]),
            "interval": window.panel.interval,
            "stream_interval": plan.stream.interval,
            "calendar": plan.stream.calendar,
            "wanted_earlier_rows": plan.wanted_earlier_rows,
            "margins": dict(window.margins),
            **details,
        },
        warnings=list(window.warnings),
        deadline_seconds=jobs.deadline(settings, plan.request),
    )


def submit_fit(connection: Connection, settings: Settings, request: Mapping[str, Any]) -> Job:
    """Queue the JSON-ready fit request. Wake the broker once the transaction has committed."""
    plan = plan_fit(connection, settings, get_stream(connection, request["stream"], lock="read"), request)
    jobs.check_queue(connection, settings)
    return queue_fit(connection, settings, plan)


def load_model(connection: Connection, fit_id: str) -> FittedModel:
    return FittedModel.from_bytes(jobs.read_data(connection, fit_id, "result"))
