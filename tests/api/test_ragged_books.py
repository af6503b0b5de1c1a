"""Books with holes, cash, and one asset alone, over HTTP."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.support.api import finished, new_stream, ok, quick_fit, refused, serving, track_record
from tests.support.feeds import history
from tests.support.synthetic import QUICK_FIT

SAMPLES = Path(__file__).parents[1] / "data" / "samples"


def upload(client, stream, text):
    path = f"/v1/streams/{stream}/observations"
    return ok(client.post(path, content=text, headers={"content-type": "text/csv"}))


def sample(client, name, **definition):
    stream = new_stream(client, **{"kind": "prices"} | definition)
    upload(client, stream, (SAMPLES / name).read_text())
    return stream, pd.read_csv(SAMPLES / name, index_col=0)


def var(client, path, **request):
    return ok(client.post(f"{path}/risk", json={"levels": [0.99], "size": 20_000, **request}))["levels"][0][
        "var"
    ]


def codes(answer):
    return {each["code"] for each in answer["warning_details"]}


def test_a_ragged_book_goes_by_default_to_risk_on_its_newest_day(client):
    frame = history(330).join(history(330, seed=1).set_axis(["NEW", "GONE"], axis=1))
    frame.iloc[5:300:9, 0], frame.iloc[:290, 2], frame.iloc[280:, 3] = np.nan, np.nan, np.nan
    assert not frame.notna().all(axis=1).any()
    stream = new_stream(client, kind="prices")
    upload(client, stream, frame.rename_axis("date").to_csv())
    job = finished(client, client.post("/v1/fits", json={"stream": stream, "seed": 1}))
    fit = f"/v1/fits/{job['id']}"
    answer = ok(client.post(f"{fit}/risk", json={"weights": {"AAA": 0.5, "BBB": 0.5}, "levels": [0.99]}))
    assert answer["converged"] and answer["origin_time"] == "2024-04-19T00:00:00Z"
    assert {"short_history", "lagging_assets", "missing_cells"} <= codes(answer)
    assert answer["levels"][0]["var"] == pytest.approx(2.326 * 0.01 * np.sqrt(0.75), rel=0.25)
    assert var(client, fit, weights={"GONE": 1}) == pytest.approx(2.326 * 0.01 * np.sqrt(51), rel=0.4)
    for route in ("posterior", "forecast", "dependence"):
        ok(client.get(f"{fit}/{route}"))
    for route in ("dependence/curves", "pair-density", "pair-history"):
        for first in ("AAA", "GONE"):  # which has no row beside NEW
            ok(client.get(f"{fit}/{route}", params={"first": first, "second": "NEW"}))
    refused(
        client.post("/v1/fits", json={"stream": stream, "model": {"rows": "complete"}}), 422, "too few rows"
    )


def test_cash_can_be_weighted(client):
    fit = quick_fit(client, sample(client, "cash.csv")[0])
    invested = var(client, fit, weights={"AAA": 0.5, "BBB": 0.5})
    assert invested == pytest.approx(0.0179, rel=0.25)
    assert var(client, fit, weights={"AAA": 0.25, "BBB": 0.25, "CASH": 0.5}) == pytest.approx(invested / 2)
    for route in ("posterior", "forecast", "dependence"):
        ok(client.get(f"{fit}/{route}"))


def test_a_ragged_book_with_cash_is_backtested(client):
    frame = history(130).assign(CASH=1.0).rename_axis("date")
    frame.iloc[[50, 124, 125], 0] = np.nan
    stream = new_stream(client, kind="prices")
    upload(client, stream, frame.to_csv())
    weights = {"AAA": 0.3, "BBB": 0.3, "CASH": 0.4}
    request = {"stream": stream, "models": [{"q": 1}], "window": 120, "weights": weights, "size": 2000}
    job = finished(client, client.post("/v1/backtests", json=request | {"sampler": QUICK_FIT["sampler"]}))
    gains = frame.ffill().pct_change()[121:]
    assert job["report"]["losses"] == pytest.approx(-(gains @ pd.Series(weights)).to_numpy())
    assert {"riskless_asset", "missing_cells"} <= codes(job)


def test_one_asset_has_the_risk_of_its_margin(client):
    stream, frame = sample(client, "one_asset.csv")
    fit = quick_fit(client, stream)
    (forecast,) = ok(client.get(f"{fit}/forecast"))["forecasts"]
    quantile = next(each["value"] for each in forecast["quantiles"] if each["probability"] == 0.01)
    # With 60 rows its tails are mostly the prior's, which are heavier than the normal's.
    assert 2.326 < -quantile / np.log(frame.AAA).diff().std() < 4
    assert var(client, fit, weights={"AAA": 1}) == pytest.approx(-np.expm1(quantile), rel=0.02)
    assert var(client, fit, weights={"AAA": 1}, horizon=4) == pytest.approx(-2 * quantile, rel=0.25)
    assert ok(client.get(f"{fit}/dependence"))["pairs"] == []
    assert ok(client.get(f"{fit}/posterior"))["converged"]


def test_a_price_below_zero_is_held_by_quantity(client):
    stream, frame = sample(client, "negative_price.csv", asset_kinds={"OIL": "levels"})
    fit = quick_fit(client, stream)
    _, oil = ok(client.get(f"{fit}/forecast"))["forecasts"]
    quantile = next(each["value"] for each in oil["quantiles"] if each["probability"] == 0.01)
    assert frame.OIL.min() < 0
    assert var(client, fit, quantities={"OIL": 10}) == pytest.approx(
        10 * (frame.OIL.iloc[-1] - quantile), rel=0.03
    )


def test_a_schedule_can_follow_its_streams_assets_and_a_record_waits_for_a_halt(client):
    frame = history(130).assign(NEW=history(130, seed=1).AAA).rename_axis("date")
    stream = new_stream(client, kind="prices")
    upload(client, stream, frame.iloc[:125, :2].to_csv())
    definition = {"fit": {"stream": stream, "seed": 1, "model": {"q": 0}}, "every_observations": 1000}
    path = f"/v1/schedules/{stream}"
    named = {"fit": definition["fit"] | {"assets": ["AAA"]}, "follow_assets": True}
    refused(client.put(path, json=definition | named), 422, "follow_assets")
    ok(client.put(path, json=definition | {"follow_assets": True}))
    first = serving(client, stream)
    upload(client, stream, frame.iloc[110:125, 2:].to_csv())
    serving(client, stream, after=first)
    assert ok(client.get(f"{path}/forecast"))["assets"] == ["AAA", "BBB", "NEW"]

    ok(client.put(f"/v1/portfolios/{stream}", json={"schedule": stream, "quantities": {"NEW": 1}}))
    track_record(client, stream)
    frame.iloc[125:128, 2] = np.nan
    upload(client, stream, frame[125:].to_csv())
    assert track_record(client, stream)["losses"] == pytest.approx(-frame.NEW.dropna().diff()[-2:].to_numpy())
    assert client.delete(f"/v1/portfolios/{stream}").status_code == client.delete(path).status_code == 204
