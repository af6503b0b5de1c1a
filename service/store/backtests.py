"""Backtests: a job that stands for one job a window, and for the summary that follows them."""

import json
from collections.abc import Mapping
from typing import Any

from sqlalchemy import Connection, select, update

from service.settings import Settings
from service.store import jobs, tables
from service.store.bar_lengths import with_bar_length
from service.store.columns import now, rfc3339
from service.store.errors import Conflict, check_limit
from service.store.fits import check_size, check_window_cells, moment_in, with_seed
from service.store.jobs import Job
from service.store.outcomes import part_row
from service.store.panels import read_panel
from service.store.streams import get_stream
from trustcore.backtest import BacktestSpec, plan_backtest
from trustcore.data.bars import to_bars
from trustcore.errors import InputError
from trustcore.forecast import panel_to_bytes


def submit_backtest(connection: Connection, settings: Settings, request: Mapping[str, Any]) -> Job:
    """Queue the JSON-ready request, over the rows from its optional `start` to its optional `end`."""
    request = with_seed(request)
    stream = get_stream(connection, request["stream"], lock="read")
    spec = BacktestSpec.from_dict(request)
    assets = stream.assets if request.get("assets") is None else request["assets"]
    check_size(settings, len(assets), spec.window, spec.sampler, *spec.models)
    check_limit(settings, "max_backtest_models", len(spec.models), "models in one backtest")
    if not stream.rows:
        raise InputError(f"Stream {stream.name!r} has too few rows: it has no observations yet.")
    span = {"start": moment_in(request, "start"), "end": moment_in(request, "end")}
    # Longer bars are made from many rows each.
    limit = settings.max_fit_cells // len(assets) if spec.interval else settings.max_backtest_rows
    rows = read_panel(connection, stream, assets, limit=limit + 1, **span)
    if spec.interval:
        check_limit(settings, "max_fit_cells", rows.values.size, "or more stored cells behind one backtest")
    else:
        check_limit(settings, "max_backtest_rows", len(rows.times), "or more rows in one backtest")
    panel = to_bars(with_bar_length(connection, stream, rows, span["end"]), spec.interval)
    check_limit(settings, "max_backtest_rows", len(panel.times), "or more rows in one backtest")
    check_window_cells(settings, min(spec.window, len(panel.times)), len(assets))
    check_limit(settings, "max_horizon", spec.horizon, "steps of horizon")
    values = spec.size * spec.horizon * len(assets)
    check_limit(settings, "max_simulated_values", values, "simulated values a step (size x horizon x assets)")
    books = len(spec.portfolios or ()) + (spec.weights is not None)
    check_limit(settings, "max_backtest_rows", len(panel.times) * books, "rows x portfolios in one backtest")
    steps = plan_backtest(
        panel,
        spec,
        lambda count: check_limit(settings, "max_backtest_windows", count, "windows in one backtest"),
    )
    jobs.check_queue(connection, settings)
    backtest = jobs.create_job(
        connection,
        panel_to_bytes(panel),
        kind="backtest",
        stream=stream.name,
        stream_id=stream.id,
        request={**request, "assets": list(assets)},
        details={
            "assets": list(assets),
            "start_time": rfc3339(panel.times[0]),
            "end_time": rfc3339(panel.times[-1]),
            "interval": panel.interval,
            "windows": len(steps),
            "windows_done": 0,
        },
        deadline_seconds=jobs.deadline(settings, request),
    )
    connection.execute(
        jobs.INSERT_JOB,
        [
            part_row(backtest, "backtest_window", position, {"step": step})
            for position, step in enumerate(steps)
        ],
    )
    return backtest


def resume_backtest(connection: Connection, settings: Settings, backtest_id: str) -> Job:
    """Queue what a cancelled or failed backtest has left to do. An interrupted one resumes by itself."""
    backtest = jobs.lock_job(connection, backtest_id, "backtest")
    if backtest.status == "succeeded":
        raise Conflict(f"The backtest {backtest_id} has already succeeded.")
    if backtest.finished:
        jobs.check_queue(connection, settings)
        job = tables.jobs.c
        connection.execute(
            update(tables.jobs)
            .where((job.id == backtest_id) | (job.parent_id == backtest_id), job.status != "succeeded")
            .values(
                status="queued",
                error=None,
                failed_attempts=0,
                available_at=now(),
                started_at=None,
                finished_at=None,
            )
        )
    return jobs.get_job(connection, backtest_id)


def window_results(connection: Connection, backtest_id: str) -> list[bytes]:
    done = (tables.jobs.c.parent_id == backtest_id) & (tables.jobs.c.status == "succeeded")
    windows = connection.scalars(select(tables.jobs.c.id).where(done).order_by(tables.jobs.c.position)).all()
    return [jobs.read_data(connection, window, "result") for window in windows]


def load_report(connection: Connection, backtest_id: str) -> dict[str, Any]:
    return json.loads(jobs.read_data(connection, backtest_id, "result"))
