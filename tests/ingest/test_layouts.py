"""Made-up files in the shapes that vendors and spreadsheets write."""

import pytest

from service.ingest import csv_header
from tests.support.uploads import assert_holds, multipart, read, refusal

DAYS = ["2024-03-14", "2024-03-15"]
ONE_ASSET = {
    "adjusted close wins": "Date,Open,High,Low,Close,Adj Close,Volume\n"
    "2024-03-14,20,22,19,21,10.5,900\n2024-03-15,21,23,20,22,11.25,800\n",
    "newest first in dollars": "Date, Close/Last, Volume, Open\n03/15/2024, $11.25, 8, $9\n"
    "03/14/2024, $10.5, 9, $8\n",
    "price and suffixed volume": '"Date","Price","Open","Vol.","Change %"\n'
    '"Mar 15, 2024","11.25","10","1.2M","7.14%"\n"Mar 14, 2024","10.50","9","-","-1.00%"',
    "german": "Datum;Eröffnung;Hoch;Tief;Schlusskurs\n14.03.2024;10;11;9;10,5\n15.03.2024;10;12;9;11,25\n",
    "angle brackets": "<DATE>\t<TIME>\t<OPEN>\t<CLOSE>\t<TICKVOL>\n"
    "2024.03.14\t00:00:00\t9\t10.5\t3\n2024.03.15\t00:00:00\t9\t11.25\t4\n",
    "bars without a header": "2024.03.14,00:00,10,11,9,10.5,70\n2024.03.15,00:00,10.5,12,10,11.25,80\n",
    "packed time, no header": "20240314 000000;10;11;9;10.5;0\n20240315 000000;10.5;12;10;11.25;0\n",
    "candles without a header": "1710374400000,10,11,9,10.5,5.5,1710460799999,3\n"
    "1710460800000,10.5,12,10,11.25,6.5,1710547199999,4\n",
    "closing time first": "close_time,close,open,open_time\n"
    "1710460799999,10.5,9,1710374400000\n1710547199999,11.25,9,1710460800000\n",
    "link above, epoch beside date": "https://example.com\nunix,date,symbol,open,close,Volume USD\n"
    "1710460800,2024-03-15 00:00:00,Q,9,11.25,5\n1710374400,2024-03-14 00:00:00,Q,9,10.5,5\n",
    "single letters": "t,o,h,l,c,v\n1710374400,10,11,9,10.5,7\n1710460800,10,12,9,11.25,8\n",
    "price and market size": "snapped_at,price,market_cap,total_volume\n"
    "2024-03-14 00:00:00 UTC,10.5,1e9,5\n2024-03-15 00:00:00 UTC,11.25,1e9,6\n",
    "two bare columns": "2024-03-14,10.5\n2024-03-15,11.25\n",
}
TWO_ASSETS = {
    "wide": "date,A,B\n2024-03-14,1.5,30\n2024-03-15,2.5,40\n",
    "time last": "A|B|Day\n1.5|30|2024-03-14\n2.5|40|2024-03-15\n",
    "aligned with spaces": "  date        A    B\n  2024-03-14  1.5  30\n  2024-03-15  2.5  40\n",
    "tabs and padding": "Made in 2024\n\n\tA\tB\n20240314\t  1.5\t  30\n20240315\t  2.5\t  40\n",
    "calendar helpers": "date,year,month,A,B\n2024-03-14,2024,3,1.5,30\n2024-03-15,2024,3,2.5,40\n",
    "notes under the names": ";A;B\nSource;x;y\n2024-03-14;1,5;30\n2024-03-15;2,5;40\n",
    "markdown": "| date | A | B |\n|---|---|---|\n| 2024-03-14 | 1.5 | 30 |\n| 2024-03-15 | 2.5 | 40 |\n",
    "row numbers": ",date,A,B\n0,2024-03-14,1.5,30\n1,2024-03-15,2.5,40\n",
    "no name over the dates": '"A" "B"\n"2024-03-14" 1.5 30\n"2024-03-15" 2.5 40\n',
    "commented header": "# made 2024-04-01\n# date,A,B\n2024-03-14,1.5,30\n2024-03-15,2.5,40\n",
    "titles and footers": "Prices, daily\nExported,2024-04-01\nRows,2\n\nDATE,A,B\n,USD,USD\n"
    "2024-03-14,1.5,30\n,,\n\n2024-03-15,2.5,40\nTotal,4,70\n\n(c) 2024 Example, Inc.\n",
    "described columns": "Title,First,Second\nUnits,USD,USD\nSeries ID,A,B\n14-Mar-24,1.5,30\n"
    "15-Mar-24,2.5,40\n",
    "repeated header and row": "date,A,B\n2024-03-14,1.5,30\ndate,A,B\n2024-03-14,1.5,30\n"
    "2024-03-15,2.5,40\n",
    "uneven final separators": "date,A,B\n2024-03-14,1.5,30,\n2024-03-15,2.5,40\n",
    "year, month and day": "Year,Month,Day,A,B\n2024,3,14,1.5,30\n2024,3,15,2.5,40\n",
    "long": "time,symbol,value\n2024-03-14,A,1.5\n2024-03-14,B,30\n2024-03-15,B,40\n2024-03-15,A,2.5\n",
    "long, unknown words": "wann,was,wieviel\n2024-03-14,A,1.5\n2024-03-14,B,30\n2024-03-15,A,2.5\n"
    "2024-03-15,B,40\n",
    "long bars": "<TICKER>,<PER>,<DATE>,<TIME>,<OPEN>,<CLOSE>\nA,D,20240314,000000,1,1.5\n"
    "A,D,20240315,000000,1,2.5\nB,D,20240314,000000,1,30\nB,D,20240315,000000,1,40\n",
    "fields over tickers": "Price,Close,Close,Open,Open\nTicker,A,B,A,B\nDate,,,,\n"
    "2024-03-14,1.5,30,9,9\n2024-03-15,2.5,40,9,9\n",
    "merged tickers over fields": ",A,,B,\nDate,Open,Close,Open,Close\n2024-03-14,9,1.5,9,30\n"
    "2024-03-15,9,2.5,9,40\n",
    "tickers over one field": ",A,B\nDates,PX_LAST,PX_LAST\n2024-03-14,1.5,30\n2024-03-15,2.5,40\n",
    "joined names": "Index,A.Close,A.Adjusted,B.Close,B.Adjusted\n2024-03-14,9,1.5,9,30\n"
    "2024-03-15,9,2.5,9,40\n",
    "a date for each": "A,,,B,\nDate,PX_LAST,,Date,PX_LAST\n"
    "2024-03-14,1.5,,2024-03-15,40\n2024-03-15,2.5,,2024-03-14,30\n",
    "a date for each, one header": "Date,A,Date,B\n2024-03-14,1.5,2024-03-15,40\n"
    "2024-03-15,2.5,2024-03-14,30\n",
}


@pytest.mark.parametrize("name", ONE_ASSET)
def test_one_asset(name):
    assert_holds(read(ONE_ASSET[name], asset="X"), DAYS, X=[10.5, 11.25])


@pytest.mark.parametrize("name", TWO_ASSETS)
def test_two_assets(name):
    assert_holds(read(TWO_ASSETS[name]), DAYS, A=[1.5, 2.5], B=[30, 40])


def test_column_overrides_adjusted_close():
    assert_holds(read(ONE_ASSET["adjusted close wins"], asset="X", column="close"), DAYS, X=[21, 22])


def test_files_merge_by_time_and_take_their_names():
    files = {
        "BRK.B.csv": b"Date,Close\n2024-03-14,1.5\n2024-03-15,2.5\n",
        "Z.csv": b"Date,Close\n2024-03-15,7\n",
    }
    assert_holds(read(multipart(files)), DAYS, **{"BRK.B": [1.5, 2.5], "Z": [None, 7]})


@pytest.mark.parametrize(
    "names",
    [
        ["^VIX", "BRK.B", "EUR/USD", "=1+1", "'=2", "-X", "@A", 'a, "b"', "<b>x</b>"],
        ["LOW", "OPEN", "AAPL"],
        ["Value", "Growth"],
        ["7203", "6758"],
        ["NA", "T", "C", "V"],
    ],
)
def test_names_survive_an_export(names):
    header = csv_header(["time", *names])
    assert not any(cell.lstrip('"').startswith(tuple("=+-@")) for cell in header.split(","))
    assert read(header + "2024-03-14" + ",1.5" * len(names) + "\n").assets == tuple(names)


def test_symbols_that_look_like_numbers_or_missing_values():
    upload = read("date,ticker,close\n2024-03-14,NA,1.5\n2024-03-14,0700,30\n")
    assert_holds(upload, DAYS[:1], **{"NA": [1.5], "0700": [30]})


def test_a_symbol_typed_in_two_cases_is_one_asset():
    upload = read("date,ticker,close\n2024-03-14,AB,1.5\n2024-03-15,ab,2\n")
    assert_holds(upload, DAYS, AB=[1.5, 2])
    assert "one asset" in upload.warnings[0]


def test_yearly_sums_under_monthly_data_are_left_out():
    text = (
        "Missing data are indicated by -99.99.\n\n,A,B\n202401, 1.5, -99.99\n202402, 2.5, 4\n\n"
        "Annual\n,A,B\n2024, 4, 9\n"
    )
    upload = read(text)
    assert_holds(upload, ["2024-01-01", "2024-02-01"], A=[1.5, 2.5], B=[None, 4])
    assert "2 tables" in upload.warnings[0]
    assert_holds(read(text, table=2), ["2024-01-01"], A=[4], B=[9])


def test_report_says_how_the_file_was_read():
    report = read(TWO_ASSETS["titles and footers"]).report
    (file,) = report["files"]
    assert (report["unit"], file["date_format"], file["columns"].keys()) == (
        "decimal",
        "ISO 8601",
        {"A", "B"},
    )
    assert {entry["reason"]: entry["lines"] for entry in file["skipped"]} == {
        "title or note above the table": [1, 2, 3],
        "blank": [8, 9, 12],
        "total or summary": [11],
        "note or footer": [13],
    }


CLOSE_FIRST_IN_UNKNOWN_WORDS = "pvm,loppu,avaus,ylin,alin\n" + "".join(
    f"2024-03-{day},{day}.{4 + day % 2 * 2},{day}.5,{day}.9,{day}\n" for day in range(13, 28)
)
BARS_IN_UNKNOWN_WORDS = "pvm,avaus,ylin,alin,loppu\n" + "".join(
    f"2024-03-{day},{50 + day % 2},52,50,{51 - day % 2}\n" for day in range(13, 28)
)


@pytest.mark.parametrize(
    ("text", "parameter", "answer", "values"),
    [
        ("Date,Open,Close\n2024-03-14,1,2\n", "asset", "X", [[2]]),
        ("date,symbol,demand,cost\n2024-03-14,A,1,2\n", "column", "cost", [[2]]),
        ("date,symbol,bid,ask\n2024-03-14,A,1,2\n", "column", "ask", [[2]]),
        (BARS_IN_UNKNOWN_WORDS, "column", "ylin", [[52]] * 15),
        (CLOSE_FIRST_IN_UNKNOWN_WORDS, "column", "alin", [[day] for day in range(13, 28)]),
        ("2024-03-14,1,2\n", "names", "A,B", [[1, 2]]),
        ("traded,settled,A\n2024-03-14,2024-03-18,1\n", "time_column", "traded", [[1]]),
        ("date,p,q,x\n2024-03-14,a,c,1\n2024-03-14,b,d,2\n", "symbol_column", "q", [[1, 2]]),
        ("date,A\n2024-03-14,1\n\nEqual weights\ndate,A\n2024-03-14,2\n", "table", 2, [[2]]),
        ("date,A\n2024-03-14,1\n\ndate,B\n2024-03-15,2\n", "table", 2, [[2]]),
        ("A\n46216.5\n\n46218.5\n", "start", "2024-03-14", [[46216.5], [46218.5]]),
    ],
)
def test_an_ambiguous_layout_names_the_parameter_that_settles_it(text, parameter, answer, values):
    error = refusal(text)
    assert (error.status, error.parameter) == (422, parameter)
    assert read(text, **{parameter: answer}).values.tolist() == values


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("date,A\n2024-03-14,1\n2024-03-14,2\n", "two values at the duplicate time 2024-03-14"),
        ("date,A,A\n2024-03-14,1,2\n", "named 'A'"),
        ("date,A,B\n2024-03-13,1,2\n2024-03-14,1,234.5,2\n2024-03-15,1,2\n", "Line 3 has 4 cells"),
        ("date,A,B\n2024-03-13,1,2\n2024-03-14,2\n2024-03-15,1,2\n", "Line 3 has 2 cells"),
        ("date,A\n2024-03-13,1,5\n2024-03-14,2,5\n", "header in line 1 has 2"),
        ("date,A\n2024-03-13,1\noops,2\n2024-03-15,3\n", "'oops' is not a time"),
        ("date,A\noops,2\n2024-03-14,1\n2024-03-15,3\n", "Line 2 holds values"),
        ("date,A\n2024-03-13,1\n,2\n2024-03-15,3\n", "time is empty"),
        ('date,A,note\n2024-03-13,1,"x\n2024-03-14,2,y\n2024-03-15,3,z"\n2024-03-16,4,w\n', "quote"),
        ("symbol,2024-03-14,2024-03-15\nA,1,2\nB,3,4\n", "Transpose"),
        ("date,A\n", "no rows"),
        ("", "empty"),
        ("date,A2024-03-14,1", "--data-binary"),
    ],
)
def test_a_faulty_table_is_refused_with_its_cause(text, cause):
    error = refusal(text)
    assert error.status == 422
    assert cause in error.message
