"""Schedules and their history."""

from datetime import datetime
from typing import Any, Literal

from pydantic import BaseModel, Field

from service.api.schemas.common import Asset, Body, Collection, Count, Feed, Paging, example
from service.api.schemas.jobs import FitRequest, Status
from service.api.schemas.posteriors import Pair
from service.api.schemas.streams import Zone

WindowType = Literal["rolling", "expanding"]


class ScheduleRequest(Body):
    model_config = example(
        {"fit": {"stream": "book"}, "every_observations": 26},
        {"fit": {"stream": "book", "window": 750}, "cron": "30 16 * * 1-5", "timezone": "America/New_York"},
    )

    fit: FitRequest = Field(description="A fit request without `end`.")
    every_observations: Count | None = Field(None, description="Refit after this many new usable bars.")
    cron: str | None = Field(None, max_length=200, description="Or refit at these times, if rows have come.")
    timezone: Zone | None = Field(None, description="The zone of `cron`; the stream's by default.")
    window_type: WindowType = Field("rolling", description="An expanding window keeps its first row.")
    warm_start: bool = Field(True, description="Start each refit from the current fit's posterior.")
    keep_fits: Count = Field(20, description="Older fits are deleted. Their dependence stays in the history.")
    follow_assets: bool = Field(False, description="Each refit takes the assets that the stream has then.")


class Schedule(BaseModel):
    name: str
    fit: dict[str, Any]
    assets: list[str] | None = Field(
        description="Settled once, so a new asset in the stream changes nothing. Null with `follow_assets`."
    )
    every_observations: int | None
    cron: str | None
    timezone: str
    window_type: WindowType
    warm_start: bool
    keep_fits: int
    follow_assets: bool
    paused: bool
    next_tick_at: datetime | None
    current_fit: str | None = Field(
        description="The id of the newest fit that converged. It gives the answers."
    )
    current_fit_at: datetime | None
    age_seconds: float | None = Field(description="Time since the current fit finished.")
    feed: Feed | None = Field(description="Null until there is a current fit.")
    latest_fit: str | None = Field(description="The id of the fit most recently queued.")
    latest_status: Status | None
    failure: str | None = Field(description="Why there is no newer current fit.")
    failed_at: datetime | None
    created_at: datetime
    updated_at: datetime


class HistoryFilter(Paging):
    limit: int = Field(100, ge=1, le=1_000, description="Fits a page.")
    assets: list[Asset] = Field(
        [], max_length=2, description="Only pairs with this asset, or with these two."
    )
    unconverged: bool = Field(False, description="Include the fits that did not converge and never served.")


class Run(BaseModel):
    fit_id: str
    window_end: datetime
    finished_at: datetime
    converged: bool
    pairs: list[Pair] = Field(
        description="An approximate fit keeps those of its first 30 assets. `pair-history` gives any pair."
    )


class History(Collection[Run]):
    kappa: float
