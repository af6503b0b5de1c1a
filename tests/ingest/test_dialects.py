"""Random tables in random dialects read back equal."""

import csv
import gzip
import io

import numpy as np
import pandas as pd
import pytest

from tests.support.uploads import assert_holds, read

NAMES = ["^VIX", "BRK.B", "EUR/USD", "=1+1", "Nestlé", "S&P 500", "LOW", "a;b", "x, y", "7203.T"]
DATES = [
    "%Y-%m-%d",
    "%Y/%m/%d",
    "%d/%m/%Y",
    "%m/%d/%Y",
    "%d.%m.%Y",
    "%d %b %Y",
    "%B %d, %Y",
    "%d-%b-%y",
    "%Y%m%d",
]


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def spell_times(rng, times):
    """The names and the cells of the time columns."""
    date, clock = pick(rng, DATES), pick(rng, ["%H:%M", "%H:%M:%S", "%I:%M %p"])
    style = pick(rng, ["joined", "joined", "apart", "offset", "epoch", "serial"])
    if style == "apart":
        return ["Date", "Time"], [times.strftime(date), times.strftime(clock)]
    if style == "epoch":
        cells = times.as_unit(pick(rng, ["s", "ms", "us", "ns"])).asi8
    elif style == "serial":
        cells = [
            f"{day:.8f}"
            for day in (times.tz_localize(None) - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1)
        ]
    else:
        cells = times.strftime("%Y-%m-%dT%H:%M:%S%z" if style == "offset" else f"{date} {clock}")
    return [pick(rng, ["time", "DATE", "Timestamp"])], [cells]


def number_speller(rng):
    group, mark = pick(rng, [("", "."), (",", "."), ("'", "."), ("", ","), (".", ","), ("\xa0", ",")])
    money, negative = pick(rng, ["{}", "{}", "${}", "{} €"]), pick(rng, ["-{}", "({})", "{}-"])
    missing, places = pick(rng, ["", "NA", "null", "#N/A", "-", "NaN"]), pick(rng, [2, 4])

    def spell(value):
        if np.isnan(value):
            return missing
        text = money.format(f"{abs(value):,.{places}f}".translate({44: group, 46: mark}))
        return negative.format(text) if value < 0 else text

    return spell


@pytest.mark.parametrize("seed", range(100))
def test_round_trip(seed):
    rng = np.random.default_rng(seed)
    zone = pick(rng, ["UTC", "America/New_York", "Australia/Sydney"])
    # Every table holds a day past the 12th, so no dialect is ambiguous.
    start = pd.Timestamp(int(rng.integers(1995, 2025)), int(rng.integers(1, 13)), 13, 9, 45)
    times = pd.date_range(start, periods=rng.integers(2, 40), freq=pick(rng, ["15min", "D", "7D"]), tz=zone)
    names = list(rng.choice(NAMES, rng.integers(2, 5), replace=False))
    values = np.round(
        rng.standard_normal((len(times), len(names))) * 10.0 ** rng.integers(0, 7, len(names)), 2
    )
    values[1:, 1:][rng.random(values[1:, 1:].shape) < 0.1] = np.nan

    header, time_cells = spell_times(rng, times)
    spell = number_speller(rng)
    stamped = list(zip(zip(*time_cells, strict=True), values, strict=True))[:: pick(rng, [1, -1])]
    if rng.random() < 0.3:
        header += ["Symbol", "Close"]
        rows = [
            [*time, name, spell(value)]
            for time, row in stamped
            for name, value in zip(names, row, strict=True)
        ]
    else:
        header += names
        rows = [[*time, *map(spell, row)] for time, row in stamped]
    rows.insert(rng.integers(1, len(rows) + 1), pick(rng, [[], [""] * len(header)]))
    above = pick(rng, [[], [["Closing prices, 2024"], []], [["Exported", "2024-05-06"], ["Rows", "12"], []]])
    below = pick(rng, [[], [[], ["Source: made up in 2024"]]])
    text = io.StringIO()
    dialect = {"delimiter": pick(rng, ",;\t|"), "lineterminator": pick(rng, ["\n", "\r\n", "\r"])}
    csv.writer(text, quoting=pick(rng, [csv.QUOTE_MINIMAL, csv.QUOTE_ALL]), **dialect).writerows(
        [*above, header, *rows, *below]
    )
    body = text.getvalue().encode(pick(rng, ["utf-8", "utf-8-sig", "utf-16", "cp1252"]))

    upload = read(pick(rng, [bytes, gzip.compress])(body), zone=zone, kind="levels")
    assert_holds(upload, times.tz_convert(None), **dict(zip(names, values.T, strict=True)))
