"""Reading the market data that lies beside the checkout."""

from functools import cache
from pathlib import Path

import pandas as pd

from benchmarks.accuracy.panels import BARS_2019, BARS_LONG, NEW_YORK, POWER

ROOT = Path(__file__).resolve().parents[2]
FOLDER = ROOT.parent / "shared" / "data"


def timezone_of(file: str) -> str:
    return NEW_YORK if file in (BARS_2019, BARS_LONG) else "UTC"


def kind_of(file: str, asset: str) -> str:
    return "levels" if file == POWER or asset == "VIX" else "prices"


@cache
def read_table(file: str) -> pd.DataFrame:
    """The file's columns, indexed by UTC time."""
    table = pd.read_csv(FOLDER / file, index_col=0, parse_dates=True)
    table.index = table.index.tz_localize(timezone_of(file)).tz_convert("UTC").tz_localize(None).as_unit("us")
    return table
