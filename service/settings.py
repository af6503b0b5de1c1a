"""Configuration and limits. Each field is read from the environment variable TRUSTRISK_<FIELD>."""

import os
import re
from pathlib import Path
from typing import Any, Literal

from pydantic import Field, FilePath, PositiveFloat, PositiveInt, SecretStr, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

PREFIX = "TRUSTRISK_"
PATH_PREFIX = re.compile(r"(/[\w~-][\w.~-]{0,99}){1,8}", re.ASCII)
_ORIGIN = re.compile(r"\*|https?://([\w.-]+|\[[\da-f:]+\])(:\d+)?", re.ASCII)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Settings(BaseSettings):
    model_config = SettingsConfigDict(
        env_prefix=PREFIX, env_ignore_empty=True, frozen=True, hide_input_in_errors=True
    )

    data_dir: Path = Path("trustrisk-data")
    database_url: SecretStr | None = None
    broker_url: SecretStr | None = None
    tls_verify: bool = True
    tls_ca_file: FilePath | None = None
    log_level: Literal["DEBUG", "INFO", "WARNING", "ERROR"] = "INFO"
    database_timeout_seconds: PositiveFloat = 15.0

    workers: int = Field(default_factory=lambda: min(8, max(2, _cores() // 4)), ge=0)
    fit_threads: PositiveInt = Field(default_factory=lambda: min(4, _cores()))
    worker_nice: int = Field(default=10, ge=0, le=19)
    lease_seconds: PositiveFloat = 15.0
    job_deadline_seconds: PositiveFloat = 3600.0
    model_cache_bytes: PositiveInt = 256 * 2**20
    record_bars: PositiveInt = 100_000

    api_processes: int = Field(default=1, ge=1, le=64)
    root_path: str = ""
    cors_origins: str = ""
    work_memory_bytes: PositiveInt | None = None
    work_threads: PositiveInt | None = None
    request_deadline_seconds: PositiveFloat = 600.0
    client_timeout_seconds: PositiveFloat = 30.0
    max_wait_seconds: PositiveFloat = 20.0
    max_waiting_requests: PositiveInt = 64

    max_body_bytes: PositiveInt = 256 * 2**20
    max_json_bytes: PositiveInt = 32 * 2**20
    max_json_values: PositiveInt = 250_000
    max_upload_cells: PositiveInt = 25_000_000
    max_stream_assets: PositiveInt = 1_000
    max_fit_assets: PositiveInt = 600
    max_fit_cells: PositiveInt = 30_000_000
    max_window: PositiveInt = 50_000
    max_window_cells: PositiveInt = 3_000_000
    max_chains: PositiveInt = 16
    max_draws: PositiveInt = 20_000
    max_posterior_values: PositiveInt = 64_000_000
    max_scenarios: PositiveInt = 1_000_000
    max_horizon: PositiveInt = 260
    max_simulated_values: PositiveInt = 200_000_000
    max_density_rows: PositiveInt = 250_000
    max_queued_jobs: PositiveInt = 500
    max_backtest_models: PositiveInt = 12
    max_backtest_windows: PositiveInt = 2_000
    max_backtest_rows: PositiveInt = 200_000
    max_requests_per_second: PositiveFloat = 5_000.0

    @field_validator("log_level", mode="before")
    @classmethod
    def _any_case(cls, level: Any) -> Any:
        return level.upper() if isinstance(level, str) else level

    @field_validator("root_path")
    @classmethod
    def _a_prefix(cls, path: str) -> str:
        path = path.rstrip("/")
        if path and not PATH_PREFIX.fullmatch(path):
            raise ValueError("must be a path such as /risk")
        if path and path.split("/")[1] in ("v1", "static", "docs", "healthz", "readyz", "metrics"):
            raise ValueError("must not begin like one of the service's own paths")
        return path

    @field_validator("cors_origins")
    @classmethod
    def _origins(cls, text: str) -> str:
        origins = [origin.rstrip("/") for origin in text.lower().replace(",", " ").split()]
        if not all(map(_ORIGIN.fullmatch, origins)):
            raise ValueError("must be origins such as https://desk.example.com, separated by commas, or *")
        return ",".join(origins)

    @property
    def allowed_origins(self) -> list[str]:
        return self.cors_origins.split(",") if self.cors_origins else []

    @property
    def embedded(self) -> bool:
        """Whether the service runs its own workers, having no broker to reach others."""
        return self.broker_url is None

    @property
    def work_memory_of_a_process(self) -> int:
        return 512 * 2**20 if self.work_memory_bytes is None else self.work_memory_bytes // self.api_processes

    @property
    def work_threads_of_a_process(self) -> int:
        """By default half the cores in all, which leaves the rest to quick requests, the database and fits."""
        return self.work_threads or max(1, min(4, _cores() // (2 * self.api_processes)))

    def environment(self) -> dict[str, str]:
        """The variables that give a child process these same settings."""
        return {
            PREFIX + name.upper(): value.get_secret_value() if isinstance(value, SecretStr) else str(value)
            for name, value in self
            if value is not None
        }
