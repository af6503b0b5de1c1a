"""A stored portfolio's risk. What it serves for the next bar is what the track record keeps."""

from contextlib import suppress
from datetime import timedelta
from typing import Annotated, Any

from fastapi import Query, Response

from service.api import costs
from service.api.context import Context, Shared
from service.api.forecasts import AsOf
from service.api.responses import json_response
from service.api.routing import new_router
from service.api.schemas.common import PathName
from service.api.schemas.portfolios import PortfolioRisk
from service.api.sources import ServingAt, Source
from service.api.work import reserved
from service.store import portfolios, track_record
from service.store.bar_forecasts import Forecast
from service.store.columns import as_datetime
from service.store.errors import NotFound, check_limit
from service.store.limits import limit_uses, limit_warnings
from service.store.portfolios import SIZE, Portfolio, Version
from service.store.record_report import light_warnings
from trustcore.forecast import Forecaster

Horizon = Annotated[
    int, Query(ge=1, le=2**31 - 1, description="Rows ahead. Limits and the record are for 1.")
]

router = new_router("/v1/portfolios", "Portfolios")


def _keep(context: Context, portfolio: Portfolio, forecaster: Forecaster, answer: dict[str, Any]) -> None:
    """Before the answer leaves, so that no crash can lose a forecast that someone has seen."""
    with context.database.read() as connection:
        waiting = track_record.waiting_forecasts(connection, portfolio, as_datetime(forecaster.origin_time))
    this = (True, answer["fit_id"], portfolio.version, answer["data_revision"])
    if this not in [(each.served, each.fit_id, each.version, each.data_revision) for each in waiting]:
        with reserved(costs.risk(len(forecaster.assets), SIZE, 1)):
            forecast = Forecast.of(answer, portfolio, forecaster, served=True)
        with suppress(NotFound), context.database.write() as connection:
            track_record.keep_forecast(connection, portfolio, forecast)


@router.get("/{name}/risk", response_model=PortfolioRisk)
def get_risk(
    name: PathName, context: Shared, as_of: AsOf = None, serving_at: ServingAt = None, horizon: Horizon = 1
) -> Response:
    """The answer of the schedule's `risk` for the stored positions, and their use of the limits.

    With `as_of` or `serving_at`, the positions are those that were held after the origin.
    """
    with context.database.read() as connection:
        portfolio = portfolios.get_portfolio(connection, name)
    source = Source(context, schedule=portfolio.schedule, serving_at=serving_at)
    forecaster, live = source.forecaster(as_of), as_of is None and serving_at is None
    held: Version = portfolio
    if not live:
        with context.database.read() as connection:
            just_after = as_datetime(forecaster.origin_time) + timedelta(microseconds=1)
            held = portfolios.version_for(connection, portfolio, just_after)
    width = len(forecaster.assets)
    if horizon > 1:
        check_limit(context.settings, "max_horizon", horizon, "steps of horizon")
        check_limit(context.settings, "max_simulated_values", SIZE * horizon * width, "simulated values")
    answer = source.answer(context.portfolios.risk(portfolio.id, held, forecaster, horizon))
    limits = limit_uses(held, answer)
    answer["warnings"] += limit_warnings(limits)
    if live and horizon == 1:
        _keep(context, portfolio, forecaster, answer)
    if live:
        answer["warnings"] += light_warnings(portfolio.traffic_light)
    label = {"name": name, "version": held.version, "currency": held.currency}
    return json_response(answer | {"portfolio": label, "limits": limits})
