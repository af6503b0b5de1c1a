"""Fits as jobs. `posteriors` and `forecasts` serve their results."""

from fastapi import Request, Response

from service.api import jobs
from service.api.context import Shared
from service.api.idempotency import Once
from service.api.responses import json_response
from service.api.routing import new_router
from service.api.schemas.jobs import Fit, FitRequest
from service.store.fits import submit_fit

router = new_router("/v1/fits", "Fits")


@router.post("", status_code=202, response_model=Fit)
def create_fit(body: FitRequest, once: Once, context: Shared) -> Response:
    """Queue a fit of the stream's newest rows. Data that cannot be fitted is refused here, with the cause."""
    return jobs.submit(context, once, body, submit_fit)


@router.get("/{id}", response_model=Fit)
async def get_fit(id: jobs.JobId, request: Request, context: Shared, wait: jobs.Wait = 0) -> Response:
    """A fit's status and progress, and once it has succeeded its diagnostics."""
    return json_response(jobs.show(await jobs.await_job(request, context, id, "fit", wait)))


jobs.add_job_routes(router, "fit")
