import gzip
import io

import numpy as np
import pandas as pd
import pytest

from tests.support.api import new_stream, ok, refused, send
from tests.support.synthetic import returns, table

PRICES = "date,A,B\n2024-01-16,10,20\n2024-01-17,11,\n"


def stored(client, stream, **parameters):
    return ok(client.get(f"/v1/streams/{stream}/observations", params=parameters))


def test_a_stream_is_created_listed_and_deleted(client):
    path, definition = "/v1/streams/€ book?1".replace("?", "%3F"), {"kind": "prices", "unit": "percent"}
    ok(client.put(path, json=definition), 201)
    assert ok(client.put(path, json=definition), 200).items() >= {**definition, "name": "€ book?1"}.items()
    new_stream(client)
    names, following = [], "/v1/streams?limit=1"
    while following:
        page = ok(client.get(following))
        names, following = names + [item["name"] for item in page["items"]], page["next"]
    assert "€ book?1" in names and len(set(names)) == len(names) == page["total"]
    assert client.delete(path).status_code == 204
    refused(client.get(path), 404, "€ book?1")


@pytest.mark.parametrize(
    ("body", "word"),
    [
        (b'{"kind": "price"}', "kind"),
        (b'{"kind": "prices", "timezone": "Mars/Olympus"}', "Mars/Olympus"),
        (b'{"kind": "prices", "timezone": "a\\u0000"}', "timezone"),
        (b'{"kind": "prices", "units": "percent"}', "units"),
        (b'{"kind": "prices", "asset_kinds": {"\\ud800": "levels"}}', "JSON"),
        (b'{"kind": "prices", "asset_kinds": {"\\u0000": "levels"}}', "asset_kinds"),
        (b"[" * 100_000, "JSON"),
        (b"\xff\xfe", "JSON"),
        (b"null", "body"),
        (b"", "kind"),
    ],
    ids=range(10),
)
def test_a_bad_definition_names_its_cause(client, body, word):
    refused(client.put("/v1/streams/never", content=body), 422, word)
    refused(client.get("/v1/streams/never"), 404)


def test_json_is_read_whatever_curl_calls_it(client):
    headers = {"content-type": "application/x-www-form-urlencoded"}
    ok(client.put("/v1/streams/curl", content='{"kind": "levels"}', headers=headers), 201)


@pytest.mark.parametrize(
    "upload",
    [
        {"content": PRICES, "headers": {"content-type": "application/x-www-form-urlencoded"}},
        {"content": gzip.compress(PRICES.encode()), "headers": {"content-encoding": "gzip"}},
        {"files": {"file": ("prices.csv", PRICES)}},
        {
            "json": {
                "assets": ["A", "B"],
                "times": ["2024-01-16", "2024-01-17"],
                "values": [[10, 20], [11, None]],
            }
        },
    ],
    ids=["raw", "gzip", "multipart", "table"],
)
def test_every_way_of_sending_stores_the_same_rows(client, upload):
    stream = new_stream(client, kind="prices", timezone="America/New_York")
    path = f"/v1/streams/{stream}/observations"
    rehearsal = ok(client.post(path, params={"dry_run": True}, **upload))
    assert stored(client, stream)["times"] == []
    assert ok(client.post(path, **upload)) == {**rehearsal, "dry_run": False}
    assert (rehearsal["rows_added"], rehearsal["cells_added"]) == (2, 3)
    expected = {
        "assets": ["A", "B"],
        "times": ["2024-01-16T05:00:00Z", "2024-01-17T05:00:00Z"],
        "values": [[10, 20], [11, None]],
    }
    assert rehearsal["preview"] == expected
    assert stored(client, stream) == {**expected, "next": None}


def test_a_changed_cell_needs_overwrite_and_a_batch_is_whole_or_nothing(client):
    stream = new_stream(client, 3)
    path, (times, values) = f"/v1/streams/{stream}/observations", returns(4)
    assert send(client, stream, table(times[:3], values[:3]))["cells_unchanged"] == 9
    values[1, 2] = 0.5
    refused(client.post(path, json=table(times, values)), 409, "'C'", "2020-01-02")
    refused(client.post(path, json=table(times, values), params={"overwite": True}), 422, "mean overwrite")
    assert len(stored(client, stream)["times"]) == 3
    assert send(client, stream, table(times, values), overwrite=True)["cells_overwritten"] == 1
    assert stored(client, stream)["values"] == values.tolist()


def test_a_retried_overwrite_does_not_undo_a_later_one(client):
    stream = new_stream(client, kind="levels")
    path = f"/v1/streams/{stream}/observations?overwrite=true"
    first = {"files": {"file": ("a.csv", "date,A\n2024-01-16,1\n")}, "headers": {"Idempotency-Key": stream}}
    receipt = ok(client.post(path, **first))
    ok(client.post(path, content="date,A\n2024-01-16,2\n"))
    retry = client.post(path, **first)
    assert (ok(retry), retry.headers["idempotent-replayed"]) == (receipt, "true")
    assert stored(client, stream)["values"] == [[2]]


@pytest.mark.parametrize(
    ("definition", "value", "word"),
    [
        ({"kind": "prices"}, 0, "levels"),
        ({"kind": "levels", "asset_kinds": {"B": "prices"}}, -3, "non-positive price"),
        ({"kind": "simple_returns"}, -1.5, "above -1 "),
        ({"kind": "simple_returns", "unit": "percent"}, -100, "above -100"),
        ({"kind": "uniforms"}, 1.01, "between 0 and 1"),
    ],
)
def test_a_value_that_its_kind_cannot_have_is_refused(client, definition, value, word):
    stream, body = new_stream(client, **definition), f"date,A,B\n2024-01-16,0.5,0.5\n2024-01-17,0.5,{value}\n"
    refused(client.post(f"/v1/streams/{stream}/observations", content=body), 422, "'B'", "2024-01-17", word)
    assert stored(client, stream)["times"] == []
    ok(client.post(f"/v1/streams/{new_stream(client, kind='levels')}/observations", content=body))


@pytest.mark.parametrize(
    ("time", "value"),
    [
        ("2024-01-16", "Infinity"),
        ("2024-01-16", "1e999"),
        ("99999-01-01", "1"),
        ("0001-01-01T00:00+14:00", "1"),
    ],
)
def test_numbers_and_times_out_of_range_are_refused(client, time, value):
    body = f'{{"assets": ["A"], "times": ["{time}"], "values": [[{value}]]}}'
    refused(client.post(f"/v1/streams/{new_stream(client)}/observations", content=body), 422)


def test_an_ambiguous_file_names_the_parameter_that_settles_it(client):
    path, body = f"/v1/streams/{new_stream(client, kind='prices')}/observations", "date,A\n01/02/2024,1\n"
    assert refused(client.post(path, content=body), 422)["parameter"] == "date_order"
    receipt = ok(client.post(path, content=body, params={"date_order": "dmy"}))
    assert receipt["preview"]["times"] == ["2024-02-01T00:00:00Z"]


def test_asset_kinds_that_match_no_column_are_warned_of(client):
    stream = new_stream(client, kind="prices", asset_kinds={"VIX": "levels"})
    receipt = ok(client.post(f"/v1/streams/{stream}/observations", content="date,^VIX\n2024-01-16,13\n"))
    assert any("asset_kinds names 'VIX'" in warning for warning in receipt["warnings"])


def test_paging_selecting_and_deleting_rows(client):
    stream, (_, values) = new_stream(client, 2000, timezone="Asia/Tokyo"), returns(2000)
    first = stored(client, stream)
    second = ok(client.get(first["next"]))
    assert (first["values"] + second["values"], second["next"]) == (values.tolist(), None)
    assert (
        stored(client, stream, newest=True, limit=2, assets=["C", "A"])["values"]
        == values[-2:, ::-2].tolist()
    )
    # Midnight in UTC is 09:00 in Tokyo, and a date alone covers its whole day there.
    assert (
        stored(client, stream, start="2020-01-02T09:00", end="2020-01-03")["values"] == values[1:3].tolist()
    )
    path = f"/v1/streams/{stream}/observations"
    assert ok(client.get(f"{path}?end=2020-01-01T09:00:00+09:00"))["values"] == values[:1].tolist()
    for time in ("yesterday", "2020-02-30", "0001-01-01T00:00:00+23:00", "2020-01-01T00:00:00+99:00"):
        refused(client.get(path, params={"end": time}), 422, "end")
    refused(client.get(path, params={"assets": "D"}), 422, "'D'")
    assert ok(client.delete(path, params={"start": "2020-01-01", "end": "2020-01-10"})) == {
        "rows_deleted": 10
    }
    assert stored(client, stream, limit=1)["values"] == values[10:11].tolist()


def test_a_local_time_that_happens_twice_is_refused(client):
    path = f"/v1/streams/{new_stream(client, timezone='America/New_York')}/observations"
    refused(client.get(path, params={"end": "2023-11-05T01:30"}), 422, "offset")


def test_a_csv_export_is_whole_keeps_names_as_text_and_reads_back(client):
    names = ["=1+1", "^VIX", "BRK.B", 'EUR/USD, "spot"', *map("S{}".format, range(96))]
    values = np.random.default_rng(1).standard_normal((2500, 100))
    values[3, 0] = np.nan
    frame = pd.DataFrame(values, pd.date_range("2020-01-01", periods=2500, name="time"), names)
    source, copy = (f"/v1/streams/{new_stream(client, kind='levels')}/observations" for _ in range(2))
    ok(client.post(source, content=frame.to_parquet()))
    export = client.get(source, headers={"accept": "text/csv"})
    read = pd.read_csv(io.BytesIO(export.content), index_col=0)
    assert list(read.columns) == ["'=1+1", *names[1:]]
    np.testing.assert_array_equal(read, values)
    assert ok(client.post(copy, content=export.content))["new_assets"] == names
    assert client.get(copy, params={"format": "csv"}).content == export.content
