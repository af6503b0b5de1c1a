"""Cut, scrambled and oversized uploads."""

import contextlib
import gzip
import io
import tracemalloc
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from service.ingest import IngestError, ReadLimits
from tests.support.uploads import multipart, read, refusal

FRAME = pd.DataFrame(
    100 + np.random.default_rng(2).random((40, 2)) * 50,
    pd.date_range("2024-01-01", periods=40, name="date"),
    ["AB", "CD"],
)
TEXTS = {
    "fixed decimals": FRAME.to_csv(float_format="%.4f"),
    "whole numbers": FRAME.astype(int).to_csv(),
    "exponents": FRAME.to_csv(float_format="%.3e"),
    "quoted": FRAME.to_csv(quoting=1),
    "time last": FRAME.reset_index().iloc[:, ::-1].to_csv(index=False),
    "symbol last": FRAME.reset_index().melt("date").iloc[:, [0, 2, 1]].to_csv(index=False),
    "json lines": FRAME.reset_index().to_json(orient="records", lines=True, date_format="iso"),
}


@pytest.mark.parametrize("name", TEXTS)
def test_every_cut_inside_the_last_line_is_refused(name):
    text = TEXTS[name].rstrip("\n")
    np.testing.assert_array_equal(read(text).values, read(TEXTS[name]).values)
    for end in range(text.rfind("\n") + 2, len(text)):
        assert refusal(text[:end]).status == 422, text[end - 40 : end]


def test_a_short_last_number_can_be_vouched_for():
    text = TEXTS["fixed decimals"] + "2024-03-01,120.5,121.5"
    assert refusal(text).parameter == "complete"
    assert read(text, complete=True).values[-1].tolist() == [120.5, 121.5]


def test_a_number_that_is_rarely_so_short_counts_as_cut():
    text = "time,A\n" + "".join(f"{1700000000 + row},{200 + row * 0.37:.6g}\n" for row in range(200))
    assert refusal(f"{text}1800000000,274").parameter == "complete"
    assert read(f"{text}1800000000,274.37").warnings == []


def test_a_cut_that_cannot_be_told_is_warned_of():
    (warning,) = read("date,A\n2024-01-01,1.5\n2024-01-02,1.25\n2024-01-03,1.7").warnings
    assert "'1.7'" in warning


def test_random_bytes():
    rng = np.random.default_rng(3)
    for start in (b"", b"\x1f\x8b", b"PK\x03\x04", b"PAR1", b"\xff\xfe", b'{"', b"--x\r\ncontent-") * 20:
        assert refusal(start + rng.bytes(int(rng.integers(1, 3000)))).status in (413, 415, 422)


def test_scrambled_files_are_read_or_refused():
    rng = np.random.default_rng(4)
    alphabet = list(b'0123456789,;.-+:/ \t\n"{}[]eTZ%()\x00\xe9')
    samples = [text[:300].encode() for text in TEXTS.values()] + [FRAME[:3].to_parquet()]
    refused = 0
    for sample in samples * 40:
        body = np.frombuffer(sample, np.uint8).copy()
        body[rng.integers(len(body), size=3)] = rng.choice(alphabet, 3)
        refused += 1
        with contextlib.suppress(IngestError):
            assert not np.isinf(read(body.tobytes()).values).any()
            refused -= 1
    assert 0 < refused < len(samples) * 40


def workbook(*cells):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for cell in cells:
        book.active[cell] = 1
    book.save(buffer)
    return buffer.getvalue()


def padded_workbook():
    buffer = io.BytesIO(workbook("A1"))
    with zipfile.ZipFile(buffer, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", b" " * 20_000_000)
    return buffer.getvalue()


def parquet(column):
    buffer = io.BytesIO()
    pq.write_table(pa.table({"A": column}), buffer, store_schema=False, compression="zstd")
    return buffer.getvalue()


LIMITS = ReadLimits(max_bytes=2**20, max_cells=100_000, max_rows=20_000, max_assets=20)
BOMBS = {
    "bytes": lambda: b"1" * (2**20 + 1),
    "gzip": lambda: gzip.compress(b"0" * 2**20) * 500,
    "gzip in gzip": lambda: gzip.compress(gzip.compress(gzip.compress(gzip.compress(b"1")))),
    "many small gzips": lambda: multipart({f"{n}.gz": gzip.compress(b"0" * 2**19) for n in range(10)}),
    "line ends": lambda: b"date,A\n" + b"\n" * 1_000_000 + b"2024-01-01,1\n",
    "columns": lambda: b"date" + b",A" * 50_000 + b"\n2024-01-01" + b",1" * 50_000 + b"\n",
    "assets": lambda: "date,symbol,value\n" + "".join(f"2024-01-01,S{n},1\n" for n in range(21)),
    "sparse long table": lambda: (
        "time,symbol,value\n" + "".join(f"{17 * 10**8 + n},S{n % 20},1\n" for n in range(6000))
    ),
    "json lists": lambda: b"[" + b"[]," * 90_000 + b"[]]",
    "json keys": lambda: "[" + ",".join(f'{{"k{n}":1}}' for n in range(5000)) + "]",
    "padded workbook": padded_workbook,
    "far corner of a sheet": lambda: workbook("A1", "XFD1048576"),
    "far cell of a sheet": lambda: workbook("A1", "CA1048576"),
    "parquet rows": lambda: parquet(pa.nulls(5_000_000, pa.float64())),
    "parquet word": lambda: parquet(pa.DictionaryArray.from_arrays(np.zeros(10_000, "i4"), ["x" * 100_000])),
}


@pytest.mark.parametrize("name", BOMBS)
def test_bombs_are_refused_before_they_unfold(name):
    body = BOMBS[name]()
    tracemalloc.start()
    try:
        error = refusal(body, limits=LIMITS)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert error.status == 413
    assert "limit" in error.message
    assert peak < 16 * LIMITS.max_bytes


@pytest.mark.parametrize(
    "body", ["[" * 100_000, '{"a":' * 50_000, "[1," * 50_000 + "NaN" + "]" * 50_000], ids=len
)
def test_deep_json(body):
    assert refusal(body).status == 422
