import gzip
import io
import json
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.support.uploads import assert_holds, multipart, read, refusal

TIMES = ["2024-03-14T13:30", "2024-03-14T13:45", "2024-03-15T13:30"]
SERIES = {"^VIX": [1.234, None, 0.1], "Nestlé": [30, 40, 50]}
FRAME = pd.DataFrame(SERIES, index=pd.DatetimeIndex(TIMES, name="time"))
RECORDS = FRAME.reset_index()
CSV = FRAME.to_csv()


def written(write):
    buffer = io.BytesIO()
    write(buffer)
    return buffer.getvalue()


def zipped(buffer):
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("prices.csv", CSV)


def own_table(values="[[1.5]]", times='["2024-03-14T00:00:00Z"]', assets='["A"]'):
    return f'{{"assets": {assets}, "times": {times}, "values": {values}}}'


FORMS = {
    **{
        name: lambda name=name: CSV.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    },
    "old line ends": lambda: CSV.replace("\n", "\r"),
    "gzip": lambda: gzip.compress(CSV.encode()),
    "zip": lambda: written(zipped),
    "gzip in multipart": lambda: multipart({"a.csv.gz": gzip.compress(CSV.encode())}),
    "xlsx": lambda: written(lambda buffer: FRAME.to_excel(buffer, startrow=2, startcol=1)),
    "parquet": lambda: FRAME.to_parquet(),
    "parquet, zoned and single": lambda: (
        FRAME.astype("f4").tz_localize("UTC").tz_convert("Asia/Tokyo").to_parquet()
    ),
    "table": lambda: json.dumps(
        {"assets": list(SERIES), "times": TIMES, "values": list(zip(*SERIES.values(), strict=True))}
    ),
    "records": lambda: RECORDS.to_json(orient="records", date_format="iso", indent=2),
    "lines": lambda: RECORDS.to_json(orient="records", date_format="iso", lines=True),
    "long records": lambda: RECORDS.melt("time").to_json(orient="records", date_format="iso"),
    "split with epoch times": lambda: FRAME.set_axis(FRAME.index.as_unit("ms").asi8).to_json(orient="split"),
    **{
        orient: lambda orient=orient: FRAME.to_json(orient=orient, date_format="iso")
        for orient in ("split", "columns", "index", "table")
    },
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_observations(form):
    assert_holds(read(FORMS[form]()), TIMES, **SERIES)


def test_a_code_page_is_asked_for_only_when_a_name_depends_on_it():
    body = "Дата;Газпром\n14.03.2024;1,5\n".encode("cp1251")
    assert refusal(body).parameter == "encoding"
    assert read(body, encoding="cp1251").assets == ("Газпром",)
    assert read("Котировки\n\ndate;GAZP\n14.03.2024;1,5\n".encode("cp1251")).assets == ("GAZP",)


def test_sheets():
    def book(buffer, second):
        with pd.ExcelWriter(buffer, engine="openpyxl") as writer:
            second.to_excel(writer, sheet_name="Other")
            FRAME.to_excel(writer, sheet_name="Prices")

    notes = pd.DataFrame({"about": ["made up"]})
    assert_holds(read(written(lambda buffer: book(buffer, notes))), TIMES, **SERIES)
    both = written(lambda buffer: book(buffer, FRAME * 2))
    assert refusal(both).parameter == "sheet"
    assert_holds(read(both, sheet="prices"), TIMES, **SERIES)


def test_our_table_never_takes_names_for_fields():
    upload = read(own_table("[[1, null]]", '["2024-03-14T10:00:00"]', '["Open", "Close"]'), zone="Asia/Tokyo")
    assert_holds(upload, ["2024-03-14T01"], Open=[1], Close=[None])


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (own_table("[[NaN]]"), "'A' in row 1 is NaN"),
        (own_table("[[-Infinity]]"), "'A' in row 1 is -Infinity"),
        (own_table("[[1e999]]"), "'A' in row 1 is 1e999"),
        (own_table('[["NaN"]]'), "'A' in row 1 is NaN"),
        ('[{"time": "2024-03-14", "A": NaN}]', "'A' in row 1 is NaN"),
        (own_table("[[true]]"), "not a number"),
        (own_table("[[[1]]]"), "nested"),
        (own_table("[[1, 2]]"), "list of 1 cell"),
        (own_table("[[1], [2]]"), "1 time but 2 rows"),
        (own_table("[[null]]"), "no values"),
        (own_table("[[1, 2]]", assets='["A", "A"]'), "'A' twice"),
        (own_table(assets='["A\\u0000"]'), "control character"),
        (own_table(times="[null]"), "row 1"),
        (own_table("[[1], [2]]", '["2024-03-14T01:00:00+01:00", "2024-03-14T00:00:00Z"]'), "duplicate time"),
        ('{"assets": ["A"], "values": [[1]]}', "'times'"),
    ],
)
def test_faulty_json(body, cause):
    assert cause in refusal(body).message


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_parquet_values_that_are_not_finite(value):
    table = pa.table({"time": TIMES[:2], "A": [1.0, value]})
    assert (
        f"'A' in row 2 is {value}" in refusal(written(lambda buffer: pq.write_table(table, buffer))).message
    )


def test_files_that_disagree():
    files = {name: f"date,A\n2024-03-14,{value}\n".encode() for name, value in (("a.csv", 1), ("b.csv", 2))}
    assert "'A' has two values" in refusal(multipart(files)).message


def test_a_web_page_is_unsupported():
    assert refusal("<!DOCTYPE html>\n<p>404</p>\n").status == 415


@pytest.mark.parametrize("form", ["gzip", "zip", "gzip in multipart", "xlsx", "parquet", "table", "records"])
def test_truncated_files(form):
    body = FORMS[form]()
    for end in np.linspace(5, len(body) - 3, 12).astype(int):
        assert refusal(body[:end]).status in (415, 422)
