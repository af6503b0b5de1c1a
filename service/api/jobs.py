"""What fits and backtests share as jobs: queueing, waiting, listing, cancelling and deleting."""

import time
from collections.abc import Callable
from typing import Annotated, Any

import anyio
from fastapi import APIRouter, Path, Query, Request, Response
from pydantic import BaseModel
from sqlalchemy import Connection

from service.api.context import Context, Shared
from service.api.idempotency import Once
from service.api.responses import fields_of, json_response, page_of
from service.api.schemas.common import Collection
from service.api.schemas.jobs import Backtest, Fit, JobFilter
from service.api.times import resolve_span
from service.settings import Settings
from service.store import jobs, outcomes
from service.store.columns import rfc3339
from service.store.jobs import Job
from service.store.streams import get_stream
from trustcore.data.codes import detailed

JobId = Annotated[str, Path(max_length=64)]
Wait = Annotated[
    float,
    Query(ge=0, le=86_400, description="Answer as soon as the job has ended, or after this many seconds."),
]
_MODELS: dict[str, type[BaseModel]] = {"fit": Fit, "backtest": Backtest}


def show(job: Job) -> dict[str, Any]:
    model = _MODELS[job.kind]
    details = {name: value for name, value in job.details.items() if name in model.model_fields}
    shown = fields_of(model, job) | details
    if job.kind == "fit":
        shown["converged"] = job.diagnostics and job.diagnostics["converged"]
    return detailed(shown)


def accepted(job: Job, headers: dict[str, str], status: int = 202) -> Response:
    return json_response(show(job), status, {"Location": f"/v1/{job.kind}s/{job.id}", **headers})


def submit(
    context: Context, once: Once, body: BaseModel, queue: Callable[[Connection, Settings, Any], Job]
) -> Response:
    """Check and queue a request. The row is committed before any worker is woken."""
    request = body.model_dump(exclude_unset=True, exclude_none=True)
    with context.database.write() as connection:

        def create() -> str:
            zone = get_stream(connection, request["stream"]).timezone
            span = resolve_span(zone, start=request.get("start"), end=request.get("end"))
            times = {field: rfc3339(moment) for field, moment in span.items()}
            return queue(connection, context.settings, request | times).id

        job = jobs.get_job(connection, once.run(connection, body.model_dump_json().encode(), create))
    context.broker.wake(job.id)
    return accepted(job, once.headers)


async def await_job(request: Request, context: Context, job_id: str, kind: str, seconds: float) -> Job:
    """Waiting holds neither a thread nor a connection, and ends when the client or the service does."""

    def read() -> Job:
        with context.database.read() as connection:
            return jobs.with_live_progress(connection, jobs.get_job(connection, job_id, kind))

    started = time.monotonic()
    while True:
        job = await anyio.to_thread.run_sync(read)
        waited = time.monotonic() - started
        if job.finished or waited >= seconds or context.stopping.is_set() or await request.is_disconnected():
            return job
        await anyio.sleep(min(seconds - waited, 0.05 + waited / 100, 0.5))


def add_job_routes(router: APIRouter, kind: str) -> None:
    model: Any = _MODELS[kind]

    @router.get("", response_model=Collection[model], name=f"list_{kind}s")
    def list_jobs(request: Request, wanted: Annotated[JobFilter, Query()], context: Shared) -> Response:
        """Newest first."""
        with context.database.read() as connection:
            page = jobs.list_jobs(connection, kind, **wanted.model_dump())
        return json_response(page_of(request, wanted, page, show))

    @router.post("/{id}/cancel", response_model=model, name=f"cancel_{kind}")
    def cancel_job(id: JobId, context: Shared) -> Response:
        """Stop the job within seconds. One that has succeeded or failed gets a 409."""
        with context.database.write() as connection:
            return json_response(show(outcomes.cancel_job(connection, id, kind)))

    @router.delete("/{id}", status_code=204, name=f"delete_{kind}")
    def delete_job(id: JobId, context: Shared) -> None:
        """Delete the job and its result, stopping it if it runs."""
        with context.database.write() as connection:
            jobs.delete_job(connection, id, kind)
