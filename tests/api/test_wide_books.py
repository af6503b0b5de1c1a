"""A wide book through HTTP with default settings, and answers about some of its pairs."""

import io
import math

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from tests.support.api import new_stream, ok, refused, send, serving
from tests.support.forecasts import wide_panel

ODD = '=A,"B"'
ASSETS = [ODD, *wide_panel().assets[1:]]
PAIRS = math.comb(len(ASSETS), 2)


@pytest.fixture(scope="module")
def wide(client):
    panel, stream = wide_panel(), new_stream(client)
    send(
        client,
        stream,
        {"assets": ASSETS, "times": panel.times.astype(str).tolist(), "values": panel.values.tolist()},
    )
    path = client.post("/v1/fits", json={"stream": stream, "seed": 1}).headers["location"]
    job = ok(client.get(path, params={"wait": 300}))
    assert job["converged"] and job["diagnostics"]["method"] == "laplace", job
    return path


def test_sorted_pages_follow_the_table_of_every_pair(client, wide):
    response = client.get(f"{wide}/dependence", params={"format": "arrow", "intervals": False})
    every = pa.ipc.open_stream(response.content).read_pandas()
    assert len(every) == int(response.headers["x-total"]) == PAIRS and "x-next" not in response.headers
    first = ok(client.get(f"{wide}/dependence", params={"sort": "asymmetry_major", "limit": 2}))
    pairs = first["pairs"] + ok(client.get(first["next"]))["pairs"]
    largest = every.loc[every.asymmetry_major.abs().nlargest(4).index]
    assert first["total"] == PAIRS and len(first["long_run_pairs"]) == 2
    assert [[pair["first"], pair["second"]] for pair in pairs] == largest[["first", "second"]].values.tolist()
    assert [pair["lambda_ll"]["mean"] for pair in pairs] == pytest.approx(largest.lambda_ll.tolist())
    assert [pair["kendall"]["mean"] for pair in pairs] == pytest.approx(largest.kendall.tolist(), abs=0.02)


def test_assets_and_pairs_can_be_named(client, wide):
    some = ok(client.get(f"{wide}/dependence", params={"assets": ["A7", ODD, "A3"]}))
    assert [(pair["first"], pair["second"]) for pair in some["pairs"]] == [
        ("A7", ODD),
        ("A7", "A3"),
        (ODD, "A3"),
    ]
    assert some["next"] is None
    text = client.get(f"{wide}/dependence", params={"first": ODD, "second": "A3", "format": "csv"}).text
    (row,) = pd.read_csv(io.StringIO(text)).itertuples()
    assert (row.first, row.second) == (f"'{ODD}", "A3")
    assert row.lambda_ll_lower < row.lambda_ll == pytest.approx(some["pairs"][2]["lambda_ll"]["mean"])
    assert (
        ok(client.get(f"{wide}/dependence", params={"first": "A3", "limit": 1}))["total"] == len(ASSETS) - 1
    )


@pytest.mark.parametrize(
    ("query", "word"),
    [
        ({"assets": ["A1", "Z"]}, "'Z'"),
        ({"assets": ["A1", "A1"]}, "twice"),
        ({"first": ["A1", "A2"], "second": "A3"}, "once for each pair"),
        ({"first": "A1", "second": "A1"}, "different"),
        ({"intervals": False}, "CSV and Arrow"),
        ({"format": "csv", "offset": PAIRS}, "no pair"),
    ],
)
def test_a_bad_choice_of_pairs_is_refused(client, wide, query, word):
    refused(client.get(f"{wide}/dependence", params=query), 422, word)


def test_other_answers_cover_only_what_is_asked(client, wide):
    two = {"assets": ["A5", "A2"]}
    assert ok(client.get(f"{wide}/posterior"))["omega"] is None
    refused(client.get(f"{wide}/draws", params={"parameters": "omega"}), 422, "name up to 60 assets")
    summary, draws = (ok(client.get(f"{wide}/{route}", params=two)) for route in ("posterior", "draws"))
    assert list(summary["margins"]) == draws["coords"]["asset"] == two["assets"]
    assert summary["omega"][0][1]["mean"] == pytest.approx(
        np.mean(draws["posterior"]["omega"], axis=(0, 1))[0, 1]
    )
    assert [each["asset"] for each in ok(client.get(f"{wide}/forecast", params=two))["forecasts"]] == two[
        "assets"
    ]
    pair = {"first": "A5", "second": "A2"}
    history = ok(client.get(f"{wide}/pair-history", params=pair | {"rows": 3}))["series"]["lambda_ll"]
    curve = ok(client.get(f"{wide}/dependence/curves", params=pair | {"kappas": 0.05}))["curves"]["lambda_ll"]
    assert history["lower"][-1] < curve["mean"][0] < history["upper"][-1]


def test_a_sampled_fit_answers_for_named_assets_as_it_does_for_all(client, fit):
    every, summary = ok(client.get(f"{fit}/dependence")), ok(client.get(f"{fit}/posterior"))
    named = {"assets": every["assets"][-2:]}
    (pair,) = ok(client.get(f"{fit}/dependence", params=named))["pairs"]
    assert pair["lambda_ll"] == pytest.approx(every["pairs"][-1]["lambda_ll"])
    assert ok(client.get(f"{fit}/posterior", params=named))["omega"][0][1] == pytest.approx(
        summary["omega"][-2][-1]
    )


def test_a_wide_schedules_history_keeps_the_first_thirty_assets(client):
    panel, stream = wide_panel(32, 64), new_stream(client)
    rows = {"times": panel.times.astype(str).tolist(), "values": panel.values.tolist()}
    send(client, stream, {name: own[:62] for name, own in rows.items()} | {"assets": panel.assets})
    path, pair = f"/v1/schedules/{stream}", {"assets": ["A3", "A29"]}
    ok(client.put(path, json={"fit": {"stream": stream, "seed": 1}, "every_observations": 2}))
    first = serving(client, stream)
    send(client, stream, {name: own[62:] for name, own in rows.items()} | {"assets": panel.assets})
    second = serving(client, stream, after=first)

    runs = ok(client.get(f"{path}/history"))["items"]
    assert [(run["fit_id"], len(run["pairs"])) for run in runs] == [(first, 435), (second, 435)]
    (kept,) = ok(client.get(f"{path}/history", params=pair))["items"][-1]["pairs"]
    (live,) = ok(client.get(f"{path}/dependence", params=pair))["pairs"]
    assert (kept["first"], kept["second"]) == ("A3", "A29")
    assert kept["lambda_ll"]["mean"] == pytest.approx(live["lambda_ll"]["mean"])
    assert client.delete(path).status_code == 204
