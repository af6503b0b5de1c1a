import pytest

from tests.support.uploads import assert_holds, read, refusal

NEW_YORK = "America/New_York"


def table(*times, header="time"):
    return f"{header};A\n" + "".join(f"{time};{row}\n" for row, time in enumerate(times, 1))


@pytest.mark.parametrize(
    ("cell", "utc"),
    [
        ("2024-01-31", "2024-01-31T05"),
        ("2024/1/31 9:30", "2024-01-31T14:30"),
        ("31.01.2024 09:30:15,25", "2024-01-31T14:30:15.25"),
        ("1/31/2024 12:05 AM", "2024-01-31T05:05"),
        ("1/31/2024 12:05:00 pm", "2024-01-31T17:05"),
        ("Wednesday, January 31st, 2024", "2024-01-31T05"),
        ("31-JAN-98", "1998-01-31T05"),
        ("31JAN2024", "2024-01-31T05"),
        ("31. März 2024", "2024-03-31T04"),
        ("2024年1月31日", "2024-01-31T05"),
        ("2024-01-31 24:00", "2024-02-01T05"),
        ("2024-01-31T09:30:00Z", "2024-01-31T09:30"),
        ("2024-01-31 09:30:00+05:30", "2024-01-31T04"),
        ("2024-01-31T09:30:00.123456789-0100", "2024-01-31T10:30:00.123456"),
        ("31.01.2024 09:30:00.000 GMT+0200", "2024-01-31T07:30"),
        ("Wed, 31 Jan 2024 09:30:00 PST", "2024-01-31T17:30"),
        ("20240131", "2024-01-31T05"),
        ("31012024", "2024-01-31T05"),
        ("202401310930", "2024-01-31T14:30"),
        ("20240131T093000", "2024-01-31T14:30"),
        ("2024-Q2", "2024-04-01T04"),
        ("Feb 2024", "2024-02-01T05"),
        ("45322", "2024-01-31T05"),
        ("45322,3958", "2024-01-31T14:30"),
        ("1706693400", "2024-01-31T09:30"),
        ("1706693400.25", "2024-01-31T09:30:00.25"),
        ("1706693400001", "2024-01-31T09:30:00.001"),
        ("1706693400000001", "2024-01-31T09:30:00.000001"),
        ("1706693400000001000", "2024-01-31T09:30:00.000001"),
    ],
)
def test_spellings(cell, utc):
    assert_holds(read(table(cell), zone=NEW_YORK), [utc], A=[1])


@pytest.mark.parametrize(
    ("cells", "days"),
    [
        (["01/02/2024", "13/02/2024"], ["2024-02-01", "2024-02-13"]),
        (["01/02/2024", "01/13/2024"], ["2024-01-02", "2024-01-13"]),
        (["12/02/24", "13/02/24", "14/02/24"], ["2024-02-12", "2024-02-13", "2024-02-14"]),
        (["1735603200000", "1735689600000000"], ["2024-12-31", "2025-01-01"]),
        (["-86400000", "432000000", "1735603200000"], ["1969-12-31", "1970-01-06", "2024-12-31"]),
    ],
)
def test_the_whole_file_decides(cells, days):
    assert_holds(read(table(*cells)), days, A=range(1, len(days) + 1))


@pytest.mark.parametrize(
    "text",
    [
        "Date,Time,A\n01/31/2024,9:30 AM,1\n",
        "time,date,A\n930,20240131,1\n",
        "Date,Time,A\n45322,09:30:00,1\n",
        "Date,Time,A\n2024-01-31 00:00:00,093000,1\n",
    ],
)
def test_date_and_time_in_separate_columns(text):
    assert_holds(read(text), ["2024-01-31T09:30"], A=[1])


@pytest.mark.parametrize(
    ("cell", "parameter", "answer", "utc"),
    [
        ("01/02/2024", "date_order", "dmy", "2024-02-01T05"),
        ("01/02/2024", "date_order", "mdy", "2024-01-02T05"),
        ("24/01/15", "date_order", "ymd", "2024-01-15T05"),
        ("2024-11-03 01:30", "repeated_hour", "first", "2024-11-03T05:30"),
        ("2024-11-03 01:30", "repeated_hour", "second", "2024-11-03T06:30"),
        ("2024-03-10 02:30", "timezone", "UTC", "2024-03-10T02:30"),
        ("2024-01-31 09:30 IST", "timezone", "Asia/Kolkata", "2024-01-31T04"),
        ("2024d031", "date_format", "%Yd%j", "2024-01-31T05"),
        ("200102", "date_format", "%y%m%d", "2020-01-02T05"),
        ("86400", "date_format", "epoch_s", "1970-01-02"),
    ],
)
def test_an_ambiguous_time_names_the_parameter_that_settles_it(cell, parameter, answer, utc):
    assert refusal(table(cell), zone=NEW_YORK).parameter == parameter
    assert_holds(read(table(cell), zone=NEW_YORK, **{parameter: answer}), [utc], A=[1])


@pytest.mark.parametrize("direction", [1, -1])
def test_row_order_resolves_the_repeated_hour_for_each_asset(direction):
    clocks = ["00:30", "01:00", "01:30", "01:00", "01:30", "02:00"]
    rows = [f"2024-11-03 {clock},{name},{row}\n" for row, clock in enumerate(clocks, 1) for name in "AB"]
    upload = read("time,symbol,value\n" + "".join(rows[::direction]), zone=NEW_YORK)
    utc = [f"2024-11-03T{clock}" for clock in ("04:30", "05:00", "05:30", "06:00", "06:30", "07:00")]
    assert_holds(upload, utc, **dict.fromkeys("AB"[::direction], range(1, 7)))


def test_hours_ending():
    upload = read("Date,Hour Ending,A\n01/31/2024,1,1\n01/31/2024,24,2\n")
    assert_holds(upload, ["2024-01-31T01", "2024-02-01"], A=[1, 2])


def test_a_header_can_say_utc():
    assert_holds(
        read(table("2024-01-31 09:30", header="Gmt time"), zone=NEW_YORK), ["2024-01-31T09:30"], A=[1]
    )


def test_a_date_whose_midnight_was_skipped():
    assert_holds(read(table("2018-11-04"), zone="America/Sao_Paulo"), ["2018-11-04T03"], A=[1])


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        (["13/01/2024", "01/14/2024"], "mix two orders"),
        (["2024-02-28", "2024-02-30"], "'2024-02-30' in line 3"),
        (["2024-02-28 10:00", "2024-02-28 10:61"], "line 3"),
        (["2024-01-02", "13/02/2024"], "line 3"),
        (["1.70669E+12"], "no known spelling"),
    ],
)
def test_impossible_times(cells, cause):
    assert cause in refusal(table(*cells)).message
