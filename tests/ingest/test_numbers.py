import numpy as np
import pytest

from tests.support.uploads import read, refusal


def table(*cells, separator=";"):
    return f"date{separator}A\n" + "".join(
        f'2024-03-{day}{separator}"{cell}"\n' for day, cell in enumerate(cells, 13)
    )


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("1,234.5", 1234.5),
        ("1.234,5", 1234.5),
        ("1\u202f234,5 €", 1234.5),
        ("CHF 1'234.50", 1234.5),
        ("1,23,456.5", 123456.5),
        ("1,234,567", 1234567),
        ("0,123", 0.123),
        ("($1,234.50)", -1234.5),
        ("$ (12.50)", -12.5),
        ("-$12.5", -12.5),
        ("12.5-", -12.5),
        ("\u221212,5", -12.5),
        ("\uff11\uff12.5", 12.5),
        ("+1,5E-03", 0.0015),
        (" .5 ", 0.5),
    ],
)
def test_spellings(cell, value):
    assert read(table(cell)).values.tolist() == [[value]]


@pytest.mark.parametrize(
    ("unit", "values"), [("decimal", [0.0107, -0.0058, 0]), ("percent", [1.07, -0.58, 0])]
)
def test_percent_signs_give_the_streams_unit(unit, values):
    assert (
        read(table("1.07%", "(0.58 %)", "0"), kind="simple_returns", unit=unit).values[:, 0].tolist()
        == values
    )


def test_percent_signs_follow_each_assets_kind():
    text = "date,symbol,value\n2024-03-13,A,1.5%\n2024-03-13,YIELD,4.5%\n"
    assert read(text, kind="log_returns", asset_kinds={"YIELD": "levels"}).values.tolist() == [[0.015, 4.5]]


@pytest.mark.parametrize(
    ("text", "point", "comma"),
    [
        (table("1,234", separator=","), 1234, 1.234),
        (table("1.234"), 1.234, 1234),
        (table("1.002", "998", separator="\t"), 1.002, 1002),
    ],
)
def test_an_open_decimal_mark_is_asked_for(text, point, comma):
    assert refusal(text).parameter == "decimal"
    assert [read(text, decimal=mark).values[0, 0] for mark in ("point", "comma")] == [point, comma]


def test_a_neighbouring_column_settles_the_decimal_mark():
    assert read("date;A;B\n2024-03-13;1.234;2,5\n").values.tolist() == [[1234, 2.5]]
    assert read("date;A;B\n2024-03-13;1.234;2.5\n").values.tolist() == [[1.234, 2.5]]


def test_missing_marks_are_counted():
    marks = ["", "NA", "#N/A", "null", ".", "-", "NaN", "#DIV/0!", "closed", "-999"]
    upload = read(table("1.5", *marks), missing="closed,-999")
    assert upload.values.tolist() == [[1.5]]
    assert upload.warnings == ["10 cells had no value and stayed missing."]
    assert upload.report["files"][0]["missing_marks"]["#div/0!"] == 1


@pytest.mark.parametrize("cell", ["inf", "-Infinity", "1e999"])
def test_values_that_are_not_finite(cell):
    message = refusal(table("1.5", cell)).message
    assert "'A' in line 3" in message
    assert "not a finite number" in message


@pytest.mark.parametrize(
    "cell", ["about 2", "1,5", "1.2.3", "12 34", "2.5²", "0x10", "1_000", "(-2)", "2.5K", "2.5%"]
)
def test_cells_that_are_not_numbers(cell):
    assert "'A' in line" in refusal(table("1.25", "1.5", cell)).message


def test_floats_round_trip_exactly():
    values = np.random.default_rng(1).standard_normal(3000) * 10.0 ** np.arange(-150, 150).repeat(10)
    text = "time,A\n" + "".join(
        f"{1700000000 + row},{value!r}\n" for row, value in enumerate(values.tolist())
    )
    assert read(text, kind="levels").values[:, 0].tolist() == values.tolist()


@pytest.mark.parametrize(("cell", "value"), [("2.5", 2.5), ("", np.nan), ("NaN", np.nan), ("$2.50", 2.5)])
def test_a_late_oddity_in_a_large_clean_file(cell, value):
    values = np.random.default_rng(2).random((8000, 2))
    text = "time,A,B\n" + "".join(
        f"{1700000000 + row},{a},{b}\n" for row, (a, b) in enumerate(values.tolist())
    )
    np.testing.assert_array_equal(read(f"{text}1800000000,1,{cell}\n").values, [*values, [1, value]])
    assert "line 8002" in refusal(f"{text}1800000000,1,inf\n").message
    assert refusal(f"{text}1800000000,1,0.12").parameter == "complete"
