"""Liveness, readiness and metrics."""

from typing import Literal

from fastapi import Response
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4
from pydantic import BaseModel, Field

from service.api.context import Shared
from service.api.problems import problem_response
from service.api.responses import json_response
from service.api.routing import new_router
from service.store import monitoring
from service.store.errors import Unavailable

router = new_router("", "Operations")


class Health(BaseModel):
    status: Literal["ok"]


class Checks(BaseModel):
    database: bool
    broker: bool = Field(description="Always true in embedded mode, which needs none.")
    workers: int = Field(description="Workers that are alive and have compiled their kernels.")
    compiled: bool = Field(description="Whether this process has compiled its own.")


class Readiness(Health):
    checks: Checks


@router.get("/healthz", response_model=Health)
async def health() -> Response:
    """Whether the process answers. Nothing else is consulted."""
    return Response(b'{"status":"ok"}', media_type="application/json")


@router.get("/readyz", response_model=Readiness)
def readiness(context: Shared) -> Response:
    """Whether a fit requested now would run. If not, the answer is a 503 problem with the same `checks`."""
    try:
        with context.database.read() as connection:
            workers = sum(worker.ready for worker in monitoring.live_workers(connection))
        database = True
    except Unavailable:
        workers, database = 0, False
    checks = {
        "database": database,
        "broker": context.broker.reachable(),
        "workers": workers,
        "compiled": context.compiled.is_set(),
    }
    if failing := [name for name, passed in checks.items() if not passed]:
        return problem_response(503, f"Not ready: {', '.join(failing)}.", checks=checks)
    return json_response({"status": "ok", "checks": checks})


@router.get("/metrics", response_class=Response, responses={200: {"content": {"text/plain": {}}}})
def metrics(context: Shared) -> Response:
    """Latency, queue age, fit time, model age and convergence, for Prometheus."""
    return Response(context.metrics.exposition(), media_type=CONTENT_TYPE_PLAIN_0_0_4)
