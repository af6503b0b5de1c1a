"""A backtest's report. A list of figures has one for each of `times`."""

from datetime import datetime

from pydantic import BaseModel, Field

from service.api.schemas.common import Warnings
from service.api.schemas.jobs import Backtest, Model


class Test(BaseModel):
    statistic: float | None
    p_value: float | None
    undefined: str | None = Field(description="Why the test has no result.")


class Calibration(BaseModel):
    histogram: list[int] = Field(description="Counts of the probability integral transforms, in equal bins.")
    kolmogorov_smirnov: Test
    berkowitz: Test


class LevelReport(BaseModel):
    level: float
    var: list[float]
    es: list[float]
    breaches: list[int] = Field(description="Positions in `times` where the loss passed VaR.")
    breach_rate: float
    expected_breaches: float
    kupiec: Test
    christoffersen_independence: Test
    christoffersen: Test
    es_test: Test
    breach_size: Test


class Totals(BaseModel):
    log_score: float
    copula_log_score: float
    margin_log_score: float


class ModelReport(BaseModel):
    name: str
    model: Model
    converged: bool
    unconverged_windows: list[int]
    log_score: list[float]
    copula_log_score: list[float]
    margin_log_score: list[float]
    total: Totals
    cumulative_difference: list[float] = Field(description="In log score, from the benchmark.")
    difference: float
    difference_se: float | None
    diebold_mariano: Test
    calibration: dict[str, Calibration]
    portfolio_calibration: Calibration | None
    levels: list[LevelReport]


class WindowReport(BaseModel):
    fit_end: datetime
    first_time: datetime
    last_time: datetime
    steps: int
    unconverged: list[str]
    margins: dict[str, str]
    warnings: Warnings


class Report(BaseModel):
    assets: list[str]
    times: list[datetime]
    unit: str
    converged: bool = Field(description="Whether every fit of every window did.")
    benchmark: str
    best: str
    margins: dict[str, str]
    weights: dict[str, float] | None
    losses: list[float] | None
    windows: list[WindowReport]
    models: list[ModelReport]
    warnings: Warnings


class ReportedBacktest(Backtest):
    report: Report | None = Field(description="Null until the backtest has succeeded.")
