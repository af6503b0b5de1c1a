"""Walk-forward backtests."""

from anyio import to_thread
from fastapi import Request, Response

from service.api import jobs
from service.api.context import Shared
from service.api.idempotency import Once
from service.api.responses import json_response
from service.api.routing import new_router
from service.api.schemas.backtest_report import ReportedBacktest
from service.api.schemas.jobs import Backtest, BacktestRequest
from service.store import backtests

router = new_router("/v1/backtests", "Backtests")


@router.post("", status_code=202, response_model=Backtest)
def create_backtest(body: BacktestRequest, once: Once, context: Shared) -> Response:
    """Queue a comparison of models on identical margins, each row forecast from earlier rows alone."""
    return jobs.submit(context, once, body, backtests.submit_backtest)


@router.get("/{id}", response_model=ReportedBacktest)
async def get_backtest(id: jobs.JobId, request: Request, context: Shared, wait: jobs.Wait = 0) -> Response:
    """Status and progress; once it has succeeded, the log scores and the tests of VaR, ES and calibration."""
    backtest = await jobs.await_job(request, context, id, "backtest", wait)

    def answer() -> Response:
        with context.database.read() as connection:
            report = backtests.load_report(connection, id) if backtest.status == "succeeded" else None
        return json_response({**jobs.show(backtest), "report": report})

    return await to_thread.run_sync(answer)


@router.post("/{id}/resume", status_code=202, response_model=Backtest)
def resume_backtest(id: jobs.JobId, context: Shared) -> Response:
    """Run the windows that a cancelled or failed backtest has left. An interrupted one resumes by itself."""
    with context.database.write() as connection:
        backtest = backtests.resume_backtest(connection, context.settings, id)
    context.broker.wake(backtest.id)
    return jobs.accepted(backtest, {})


jobs.add_job_routes(router, "backtest")
