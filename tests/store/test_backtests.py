"""How a backtest's windows are queued, resumed and summarised. The test stands in for the worker."""

import pytest

from service.store import backtests, fits, jobs, leases
from service.store.observations import add_observations
from service.store.outcomes import Result, cancel_job
from service.store.streams import put_stream
from tests.support.synthetic import ASSETS, returns
from trustcore.errors import InputError

REQUEST = {"stream": "book", "models": [{"q": 0}], "window": 150, "refit_every": 20}


@pytest.fixture
def call(database, settings):
    def call(function, *arguments):
        with database.write() as connection:
            return function(connection, *arguments)

    call(add_observations, settings, call(put_stream, "book", "log_returns")[0], ASSETS, *returns(230))
    return call


def test_windows_yield_to_fits_and_survive_cancellation_and_failure(database, settings, call):
    def claim():
        return leases.claim(database, "worker", 600)

    def finish(window):
        return leases.complete(database, window, Result(bytes([window.position])))

    backtest = call(backtests.submit_backtest, settings, REQUEST)
    assert (backtest.status, backtest.details["windows"]) == ("queued", 4)
    first, second = claim(), claim()
    fit = call(fits.submit_fit, settings, {"stream": "book"})
    assert claim().id == fit.id
    assert finish(second)
    running = call(jobs.get_job, backtest.id)
    assert (running.status, running.details["windows_done"]) == ("running", 1)
    assert running.progress == pytest.approx(0.25, abs=0.01)
    assert leases.renew(database, first, 600, 0.5, None)
    (listed,) = call(jobs.list_jobs, "backtest").items
    assert (
        listed.progress == call(jobs.with_live_progress, running).progress == pytest.approx(0.375, abs=0.01)
    )

    call(cancel_job, backtest.id, "backtest")
    assert claim() is None
    call(backtests.resume_backtest, settings, backtest.id)
    assert not finish(first)
    leases.fail(database, claim(), "B is constant.")
    assert call(jobs.get_job, backtest.id).error == "Window 1 failed: B is constant."
    assert claim() is None

    call(backtests.resume_backtest, settings, backtest.id)
    rest = list(iter(claim, None))
    assert [window.position for window in rest] == [0, 2, 3]
    assert all(finish(window) for window in reversed(rest))
    summary = claim()
    assert call(backtests.window_results, backtest.id) == [b"\0", b"\1", b"\2", b"\3"]
    leases.complete(database, summary, Result(b'{"steps": 80}'))
    assert call(backtests.load_report, backtest.id) == {"steps": 80}
    assert [job.status for job in call(jobs.list_jobs).items] == ["running", "succeeded"]


def test_a_window_is_limited_by_the_cells_that_it_has(settings, call):
    def limited(rows):
        return settings.model_copy(update={"max_window_cells": rows * len(ASSETS)})

    assert call(fits.submit_fit, limited(230), {"stream": "book", "window": 50_000}).details["rows"] == 230
    assert call(backtests.submit_backtest, limited(150), REQUEST).status == "queued"
    for submit in (fits.submit_fit, backtests.submit_backtest):
        with pytest.raises(InputError, match="TRUSTRISK_MAX_WINDOW_CELLS"):
            call(submit, limited(149), {"stream": "book", "window": 150})
