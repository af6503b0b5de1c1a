"""A stored portfolio's track record."""

from datetime import datetime
from typing import Annotated, Any

from fastapi import Query, Request, Response
from sqlalchemy import Connection

from service.api import costs, tables
from service.api.context import Shared
from service.api.responses import JSON, fields_of, json_response, negotiate, page_of, to_json
from service.api.routing import new_router
from service.api.schemas.common import Collection, PathName
from service.api.schemas.portfolios import Bar, BarFilter, Record, RecordFilter
from service.api.times import resolve_span
from service.api.work import reserved
from service.store import portfolios, recording, track_record
from service.store.portfolios import Portfolio
from service.store.record_report import record_report
from service.store.streams import get_stream
from trustcore.data.codes import Code, detailed, restored

_NUMBERS_A_LEVEL = 12

router = new_router("/v1/portfolios", "Portfolios")


def _span(
    connection: Connection, portfolio: Portfolio, wanted: RecordFilter | BarFilter
) -> dict[str, datetime]:
    return resolve_span(get_stream(connection, portfolio.stream).timezone, start=wanted.start, end=wanted.end)


def _csv(report: dict[str, Any]) -> bytes:
    columns = {"time": report["times"], "origin_time": report["origin_times"], "loss": report["losses"]}
    for row in report["levels"]:
        breaches = set(row["breaches"])
        columns[f"var_{row['level']}"], columns[f"es_{row['level']}"] = row["var"], row["es"]
        columns[f"breach_{row['level']}"] = [
            None if var is None else at in breaches for at, var in enumerate(row["var"])
        ]
    columns["reconstructed"] = report["reconstructed"]
    columns |= {name: report[f"{name}s"] for name in ("fit_id", "version", "data_revision")}
    # No cell holds a user's text, a comma or a quote.
    rows = [list(columns), *zip(*columns.values(), strict=True)]
    return b"".join(to_json(row)[1:-1].replace(b'"', b"").replace(b"null", b"") + b"\n" for row in rows)


@router.get("/{name}/record", response_model=Record, responses={200: {"content": {tables.CSV: {}}}})
def get_record(
    name: PathName, request: Request, wanted: Annotated[RecordFilter, Query()], context: Shared
) -> Response:
    """What was forecast for each bar before it arrived, what happened, and the tests of a backtest."""
    with context.database.read() as connection:
        portfolio = portfolios.get_portfolio(connection, name)
        span = _span(connection, portfolio, wanted)
        total = track_record.newest_entries(connection, portfolio, 0, **span).total
        behind = recording.is_behind(connection, portfolio)
    with reserved(costs.table(min(total, wanted.limit) * len(portfolio.levels) * _NUMBERS_A_LEVEL)):
        with context.database.read() as connection:
            entries = track_record.newest_entries(connection, portfolio, wanted.limit, **span)
        report = record_report(entries.items)
        if negotiate(request, wanted.format, {"json": JSON, "csv": tables.CSV}) == "csv":
            return Response(_csv(report), media_type=tables.CSV)
    stopped = portfolio.failure and f"The record has stopped. {portfolio.failure}"
    report["warnings"] += [Code.RECORD_INCOMPLETE(text) for text in (stopped, portfolio.gap) if text]
    head = {"portfolio": name, "schedule": portfolio.schedule, "unit": portfolio.unit}
    return json_response(head | report | {"total": entries.total, "up_to_date": not (behind or stopped)})


def _show(bar: track_record.Bar) -> dict[str, Any]:
    kept = {name: bar.details[name] for name in ("limits", "weights", "holdings", "seed")}
    parts = zip(bar.levels, bar.details["es_contributions"], strict=True)
    levels = [row | {"es_contributions": contributions} for row, contributions in parts]
    return detailed(
        fields_of(Bar, bar) | kept | {"levels": levels, "warnings": restored(bar.details["warnings"])}
    )


@router.get("/{name}/record/bars", response_model=Collection[Bar])
def list_bars(
    name: PathName, request: Request, wanted: Annotated[BarFilter, Query()], context: Shared
) -> Response:
    """The record's bars in full, newest first: positions, contributions, limits and warnings."""
    with context.database.read() as connection:
        portfolio = portfolios.get_portfolio(connection, name)
        span = _span(connection, portfolio, wanted)
    numbers = len(portfolio.weights or portfolio.quantities or ()) * (4 + len(portfolio.levels))
    with reserved(costs.table(wanted.limit * numbers)):
        with context.database.read() as connection:
            page = track_record.list_bars(connection, portfolio, wanted.limit, wanted.offset, **span)
        return json_response(page_of(request, wanted, page, _show))
