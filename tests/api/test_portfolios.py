"""Stored portfolios over HTTP. `tests/store/test_track_record.py` has the recorder's rules."""

import gc
import io
import weakref
from unittest.mock import Mock

import pandas as pd
import pytest
from prometheus_client.parser import text_string_to_metric_families

from service.api.portfolio_cache import PortfolioCache
from tests.support.api import new_stream, ok, quick_fit, refused, send, serving, track_record
from tests.support.synthetic import QUICK_FIT, returns, table

TIMES, VALUES = returns(220)
WEIGHTS = {"A": 0.6, "B": 0.4}


@pytest.fixture(scope="module")
def schedule(client):
    """It has the name of its stream, which has 200 rows."""
    name = new_stream(client, 200)
    fit = {**QUICK_FIT, "stream": name, "sampler": None}
    ok(client.put(f"/v1/schedules/{name}", json={"fit": fit, "every_observations": 1000}))
    serving(client, name)
    yield name
    for portfolio in ok(client.get("/v1/portfolios", params={"schedule": name}))["items"]:
        client.delete(f"/v1/portfolios/{portfolio['name']}")
    assert client.delete(f"/v1/schedules/{name}").status_code == 204


def put(client, name, schedule, **fields):
    return client.put(f"/v1/portfolios/{name}", json={"schedule": schedule, "weights": WEIGHTS, **fields})


def codes(answer):
    return {each["code"] for each in answer["warning_details"]}


def test_a_change_is_a_new_version_and_a_repeat_is_not(client, schedule):
    assert ok(put(client, "versions", schedule), 201)["version"] == 1
    assert ok(put(client, "versions", schedule), 200)["version"] == 1
    changed = ok(put(client, "versions", schedule, weights={"C": -1}, limits={"es": 0.1}))
    assert (changed["version"], changed["limits"]) == (2, {"var": None, "es": 0.1, "level": 0.99})
    history = ok(client.get("/v1/portfolios/versions/positions"))["items"]
    assert [each["weights"] for each in history] == [{"C": -1}, WEIGHTS]
    refused(client.delete(f"/v1/schedules/{schedule}"), 409, "versions")
    assert client.delete("/v1/portfolios/versions").status_code == 204
    for part in ("", "/risk", "/record", "/record/bars", "/positions"):
        refused(client.get(f"/v1/portfolios/versions{part}"), 404, "versions")


def test_a_kept_answer_is_never_another_books_or_horizons(client, schedule):
    def check(weights, horizon=1):
        body = {"weights": weights, "horizon": horizon}
        served = ok(client.get("/v1/portfolios/kept/risk", params={"horizon": horizon}))
        assert served["levels"] == ok(client.post(f"/v1/schedules/{schedule}/risk", json=body))["levels"]
        return served["warnings"]

    ok(put(client, "kept", schedule, limits={"var": 0.001}))
    assert check(WEIGHTS) == check(WEIGHTS)
    check(WEIGHTS, horizon=2)
    ok(put(client, "kept", schedule, weights={"B": 1}))
    check({"B": 1})
    client.delete("/v1/portfolios/kept")
    assert ok(put(client, "kept", schedule, weights={"C": 1}))["version"] == 1
    check({"C": 1})
    client.delete("/v1/portfolios/kept")


def test_a_book_is_simulated_once_for_each_forecaster_and_keeps_none_alive():
    cache, held, forecaster = PortfolioCache(), Mock(version=1), Mock(assets=["A"])
    held.risk = lambda *_, **__: {"quantities": ["A"], "levels": [0.99]}
    first, reference = cache.risk("id", held, forecaster, 1), weakref.ref(forecaster)
    assert cache.risk("id", held, forecaster, 1) is first
    assert cache.risk("id", held, Mock(assets=["A"]), 1) is not first
    del forecaster
    gc.collect()
    assert reference() is None


@pytest.mark.parametrize(
    ("fields", "status", "word"),
    [
        ({"weights": {"Z": 1}}, 422, "'Z'"),
        ({"weights": {"A": 0}}, 422, "other than zero"),
        ({"quantities": {"A": 1}}, 422, "not both"),
        ({"weights": None, "quantities": {"A": 1}}, 422, "no price"),
        ({"levels": [0.99, 0.99]}, 422, "twice"),
        ({"levels": [0.01]}, 422, "at least 0.5"),
        ({"limits": {"var": 0.1, "level": 0.9}}, 422, "one of levels"),
        ({"limits": {"var": -0.1}}, 422, "limits.var"),
        ({"schedule": "absent"}, 404, "absent"),
    ],
)
def test_a_portfolio_that_cannot_be_forecast_is_refused(client, schedule, fields, status, word):
    body = {"schedule": schedule, "weights": WEIGHTS, **fields}
    refused(client.put("/v1/portfolios/refused", json=body), status, word)
    assert client.get("/v1/portfolios/refused").status_code == 404


def test_a_failing_model_shows_in_the_record_the_answers_and_the_metrics(client, schedule):
    path = "/v1/portfolios/fund"
    ok(put(client, "fund", schedule, limits={"var": 0.001, "es": 100}), 201)
    served = ok(client.get(f"{path}/risk"))
    asked = ok(client.post(f"/v1/schedules/{schedule}/risk", json={"weights": WEIGHTS, "seed": 1}))
    assert served["levels"] == asked["levels"] and "limit_exceeded" in codes(served)
    assert [use["exceeded"] for use in served["limits"]] == [True, False]
    assert track_record(client, "fund")["times"] == []

    values = 0.1 * VALUES[200:210]
    values[[0, 4, 9]] = [[-0.1], [-0.4], [-1.6]]
    send(client, schedule, table(TIMES[200:210], values))
    record = track_record(client, "fund")
    rare = record["levels"][1]
    assert rare["var"][0] == served["levels"][1]["var"] and record["reconstructed"] == [False] + 9 * [True]
    assert rare["breaches"] == [0, 4, 9] and record["traffic_light"]["zone"] == "red"
    # -2 log of 0.01^3 0.99^7 over 0.3^3 0.7^7
    assert (
        rare["kupiec"]["statistic"] == pytest.approx(15.5544, abs=1e-4) and rare["es_test"]["p_value"] < 0.01
    )
    assert "too_many_breaches" in codes(record) & codes(ok(client.get(f"{path}/risk")))

    (first,) = ok(client.get(f"{path}/record/bars", params={"end": record["times"][0]}))["items"]
    assert first["served"] and first["limits"] == served["limits"] and first["warnings"] == served["warnings"]
    assert first["levels"][1]["es_contributions"] == served["levels"][1]["es_contributions"]
    csv = client.get(f"{path}/record", params={"format": "csv", "limit": 6}).text
    exported = pd.read_csv(io.StringIO(csv))
    assert list(exported["var_0.99"]) == pytest.approx(rare["var"][4:]) and exported["breach_0.99"].sum() == 2

    gauges = {
        (sample.name.removeprefix("trustrisk_portfolio_"), sample.labels.get("measure")): sample.value
        for family in text_string_to_metric_families(client.get("/metrics").text)
        for sample in family.samples
        if sample.labels.get("portfolio") == "fund"
    }
    assert (gauges["limit_exceeded", "var"], gauges["limit_exceeded", "es"]) == (1, 0)
    assert (gauges["traffic_light", None], gauges["breaches", None], gauges["record_failing", None]) == (
        2,
        3,
        0,
    )

    ok(put(client, "fund", schedule, weights={"C": 1}))
    then = ok(client.get(f"{path}/risk", params={"as_of": served["origin_time"]}))
    assert then["portfolio"]["version"] == 1 and then["levels"][1]["var"] == pytest.approx(rare["var"][0])


def test_a_schedule_answers_as_the_fit_that_was_serving(client, schedule):
    path = f"/v1/schedules/{schedule}"
    old = ok(client.get(f"{path}/forecast"))
    send(client, schedule, table(TIMES[210:212], VALUES[210:212]))
    new = ok(client.get(f"{path}/forecast"))
    assert (
        old["data_revision"] < new["data_revision"] == ok(client.get(f"/v1/streams/{schedule}"))["revision"]
    )
    ok(client.post(f"{path}/run"))
    assert serving(client, schedule, after=old["fit_id"]) == ok(client.get(f"{path}/forecast"))["fit_id"]

    past = {"serving_at": old["schedule"]["current_fit_at"], "as_of": old["origin_time"]}
    again = ok(client.get(f"{path}/forecast", params=past))
    assert again["fit_id"] == old["fit_id"] and "look_ahead" not in codes(again)
    quantiles = [[each["value"] for each in answer["forecasts"][0]["quantiles"]] for answer in (again, old)]
    assert quantiles[0] == pytest.approx(quantiles[1])
    refused(client.get(f"{path}/forecast", params={"serving_at": "2020-01-01"}), 409, "no fit at")
    client.delete(f"/v1/fits/{old['fit_id']}")
    refused(client.get(f"{path}/forecast", params=past), 409, old["fit_id"], "keep_fits")


def test_an_answer_warns_of_revised_rows_that_it_steps_through(client):
    stream = new_stream(client, 200)
    fit = quick_fit(client, stream, assets=["A", "B"])

    def ask(row):
        return ok(client.get(f"{fit}/forecast", params={"as_of": f"{TIMES[row]}Z"}))

    send(client, stream, table(TIMES[200:206], VALUES[200:206]))
    send(
        client, stream, table(TIMES[[201]], VALUES[[201]] * [1, 1, 2]), overwrite=True
    )  # not the fit's asset
    before = ask(204)
    send(client, stream, table(TIMES[[203]], 3 * VALUES[[203]]), overwrite=True)
    after = ask(204)
    assert after["forecasts"] != before["forecasts"] and after["data_revision"] == before["data_revision"] + 1
    assert codes(after) - codes(before) == {"rows_revised"} and "rows_revised" not in codes(ask(202))
    assert f"row at {TIMES[203].astype('datetime64[s]')}Z" in " ".join(after["warnings"])
    client.delete(
        f"/v1/streams/{stream}/observations", params=dict.fromkeys(("start", "end"), f"{TIMES[201]}Z")
    )
    assert "rows_revised" in codes(ask(202))


def test_a_weekly_schedule_on_daily_prices_records_whole_weeks(client):
    days = pd.bdate_range("2015-01-05", periods=5 * 113 + 2)
    prices = pd.DataFrame(100 * (1 + returns(len(days))[1]).cumprod(axis=0), days, ["A", "B", "C"])
    name = new_stream(client, kind="prices")

    def post(rows):
        ok(client.post(f"/v1/streams/{name}/observations", content=prices.iloc[rows].to_csv()))

    post(slice(5 * 110 + 2))  # to a Tuesday
    fit = {**QUICK_FIT, "stream": name, "sampler": None, "interval": "1w"}
    ok(client.put(f"/v1/schedules/{name}", json={"fit": fit, "every_observations": 1000}))
    serving(client, name)
    ok(put(client, name, name))
    served = ok(client.get(f"/v1/portfolios/{name}/risk"))
    post(slice(5 * 110 + 2, 5 * 110 + 4))
    assert track_record(client, name)["times"] == []
    post(slice(5 * 110 + 4, None))
    record, weeks = track_record(client, name), prices[4::5].pct_change()[-3:]
    assert [time[:10] for time in record["times"]] == list(weeks.index.strftime("%Y-%m-%d"))
    assert record["losses"] == pytest.approx(list(-weeks[["A", "B"]] @ pd.Series(WEIGHTS)))
    assert record["levels"][0]["var"][0] == served["levels"][0]["var"] and not record["reconstructed"][0]
    assert all(client.delete(f"/v1/{kind}/{name}").is_success for kind in ("portfolios", "schedules"))
