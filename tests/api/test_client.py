"""Our client against the real service."""

import typing
import uuid

import numpy as np
import pandas as pd
import pytest

from tests.support.api import ok
from tests.support.synthetic import ASSETS, QUICK_FIT, returns
from trustrisk_client import Client, Conflict, Invalid, JobFailed, NotFound, answers

TIMES, VALUES = returns(203)
FRAME = pd.DataFrame(VALUES, pd.DatetimeIndex(TIMES, name="time", tz="UTC"), ASSETS)
WEIGHTS = {"A": 0.6, "B": 0.4}


@pytest.fixture(scope="module")
def ours(service):
    with Client(service.url, key="", timeout=240, trust_env=False) as client:
        yield client


@pytest.fixture
def book(ours):
    return ours.put_stream(f"a b?#%é.{uuid.uuid4().hex}", "log_returns")


def test_from_upload_to_risk(book, client):
    assert book.send(FRAME)["rows_added"] == len(FRAME)
    fit = book.fit(**QUICK_FIT).wait()
    risk = fit.risk(WEIGHTS, levels=[0.99], seed=1, size=5000, as_of=FRAME.index[-2])
    body = {"weights": WEIGHTS, "levels": [0.99], "seed": 1, "size": 5000}
    assert risk == ok(client.post(f"/v1/fits/{fit.id}/risk?as_of={TIMES[-2]}Z", json=body))
    assert 0.01 < risk["levels"][0]["var"] < 0.2
    assert np.shape(fit.scenarios(7, horizon=2)["values"]) == (7, 2, 3)
    in_order = fit.density(VALUES[:2])["log_density"]
    assert fit.density(FRAME[["C", "A", "B"]][:2])["log_density"] == pytest.approx(in_order)
    assert [q["probability"] for q in fit.forecast([0.1, 0.9])["forecasts"][0]["quantiles"]] == [0.1, 0.9]
    assert fit.dependence(0.1)["kappa"] == 0.1
    assert fit.dependence_curves("A", "B")["second"] == fit.pair_density("A", "B")["second"] == "B"
    assert len(fit.pair_history("A", "B", rows=3)["times"]) == 3
    assert fit.posterior()["assets"] == ASSETS and list(fit.draws(parameters=["nu"])["posterior"]) == ["nu"]
    fit.delete()
    with pytest.raises(NotFound):
        fit.get()


def test_rows_come_back_as_they_were_sent(book, tmp_path, monkeypatch):
    monkeypatch.setattr("trustrisk_client._streams._PAGE_ROWS", 60)
    frame = FRAME.mask(FRAME > 0.03)
    frame = frame[frame.notna().any(axis=1)]
    book.send(frame[:-2].tz_convert("Asia/Tokyo").convert_dtypes())
    frame[-2:-1].to_csv(tmp_path / "row.csv")
    book.send(tmp_path / "row.csv", symbols=ASSETS)
    book.send_row(frame.index[-1], frame.iloc[-1])
    assert frame.isna().any(axis=None)
    pd.testing.assert_frame_equal(book.frame(), frame, check_exact=True, check_freq=False)
    assert book.frame(assets=["C", "A"], last=2).equals(frame[["C", "A"]][-2:])
    assert book.delete_rows(frame.index[0], frame.index[4]) == 5


def test_problems_are_exceptions(book, ours):
    with pytest.raises(Invalid) as caught:
        book.send(b"date,A\n01/02/2024,0.01\n")
    assert caught.value.parameter == "date_order" and caught.value.request_id
    book.send(b"date,A\n01/02/2024,0.01\n", date_order="dmy")
    with pytest.raises(Conflict):
        book.send_row("2024-02-01", {"A": 0.02})
    assert book.send_row("2024-02-01", {"A": 0.02}, overwrite=True)["cells_overwritten"] == 1
    with pytest.raises(Invalid) as caught:
        book.fit(windw=100)
    assert caught.value.errors[0]["field"] == "windw"
    schedule = ours.put_schedule(book.name, book, every_observations=5)
    with pytest.raises(JobFailed, match="No fit could be started"):
        schedule.wait(60)
    schedule.delete()


def test_a_name_of_dots_is_a_name(ours):
    assert ours.put_stream("..", "levels").get()["name"] == ".."
    ours.stream("..").delete()


def test_a_schedule_and_its_portfolio(book, ours):
    book.send(FRAME[:-3])
    quick = {"window": 150, "seed": 1, "model": {"q": 0}}
    schedule = ours.put_schedule(book.name, book, quick, every_observations=100).wait()
    assert schedule.run().wait().id == schedule.get()["current_fit"]
    assert schedule.pause()["paused"] and not schedule.resume()["paused"]
    ours.put_portfolio(book.name, schedule, {"A": 1}, levels=[0.99])
    portfolio = ours.put_portfolio(book.name, schedule, WEIGHTS, levels=[0.99], limits={"var": 0.001})
    served = portfolio.risk()
    assert served["limits"][0]["exceeded"] and served["fit_id"] == schedule.risk(WEIGHTS, size=2000)["fit_id"]
    book.send(FRAME[-3:])
    record = portfolio.wait().record()
    assert len(record["times"]) == 3 and record["levels"][0]["var"][0] == served["levels"][0]["var"]
    assert [bar["time"] for bar in portfolio.bars(limit=2)] == record["times"][::-1]
    assert [each["version"] for each in portfolio.positions(limit=1)] == [2, 1]
    assert [run["fit_id"] for run in schedule.history()] == [served["fit_id"]]
    assert [each["id"] for each in ours.fits(stream=book.name)] == [served["fit_id"]]
    for listing in (ours.streams, ours.schedules, ours.portfolios):
        assert book.name in [each["name"] for each in listing(limit=2)]
    for each in (portfolio, schedule, book):
        each.delete()


def test_a_backtest(book, ours):
    book.send(FRAME[:160])
    options = {"window": 150, "models": [{"q": 0}], "sampler": QUICK_FIT["sampler"], "seed": 1}
    backtest = book.backtest(idempotency_key=book.name[-32:], **options)
    assert book.backtest(idempotency_key=book.name[-32:], **options).id == backtest.id
    backtest.cancel()
    with pytest.raises(JobFailed, match="cancelled"):
        backtest.wait()
    assert len(backtest.resume().report()["times"]) == 10
    assert [each["id"] for each in ours.backtests(stream=book.name)] == [backtest.id]
    backtest.delete()


def test_the_answers_types_promise_only_what_the_service_sends(client):
    schemas = client.get("/openapi.json").json()["components"]["schemas"]
    types = {
        name: each for name, each in vars(answers).items() if typing.is_typeddict(each) and name[0] != "_"
    }
    assert len(types) > 15
    for name, each in types.items():
        assert each.__required_keys__ <= set(schemas[name]["required"]), name
        assert each.__optional_keys__ <= set(schemas[name]["properties"]), name
