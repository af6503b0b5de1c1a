"""Size a long-short book to a risk budget, bar by bar, while a schedule refits the model behind it.

    python examples/trading_loop.py [URL]

It replays the daily index and VIX closes that the arch package ships. Set TRUSTRISK_API_KEY if the service has keys.
"""

import os
import sys
import time
import uuid
from typing import Any

import httpx
import pandas as pd
from arch.data import nasdaq, sp500, vix

BOOK = {"SP500": 1.0, "NASDAQ": -0.5}
BUDGET = 10_000  # the most that the worst 1% of days may lose on average
BARS, REFIT_EVERY = 12, 5


def call(client: httpx.Client, method: str, path: str, body: Any = None) -> Any:
    # With this key, a retry cannot create anything twice.
    headers = {"Idempotency-Key": uuid.uuid4().hex}
    while (response := client.request(method, path, json=body, headers=headers)).status_code in (429, 503):
        time.sleep(float(response.headers["Retry-After"]))
    if response.is_error:
        sys.exit(response.json()["detail"])
    return response.json() if response.content else None


def as_table(rows: pd.DataFrame) -> dict[str, Any]:
    return {
        "assets": list(rows),
        "times": [day.isoformat() for day in rows.index],
        "values": rows.values.tolist(),
    }


def trade(client: httpx.Client, name: str, closes: pd.DataFrame) -> None:
    stream, schedule = f"/v1/streams/{name}", f"/v1/schedules/{name}"
    call(client, "PUT", stream, {"kind": "prices", "asset_kinds": {"VIX": "levels"}})
    call(client, "POST", f"{stream}/observations", as_table(closes[:-BARS]))
    call(client, "PUT", schedule, {"fit": {"stream": name}, "every_observations": REFIT_EVERY})
    while (state := call(client, "GET", schedule))["current_fit"] is None:
        if state["failure"]:
            sys.exit(str(state["failure"]))
        time.sleep(0.5)

    for bar in range(len(closes) - BARS, len(closes)):
        call(client, "POST", f"{stream}/observations", as_table(closes[bar : bar + 1]))
        risk = call(client, "POST", f"{schedule}/risk", {"weights": BOOK, "levels": [0.99]})
        for warning in risk["warnings"]:
            print("Warning:", warning, file=sys.stderr)
        # The top of the posterior interval is the cautious figure to size on.
        shortfall = risk["levels"][0]["es_interval"][1]
        print(
            f"{risk['origin_time'][:10]}  fit {risk['fit_id'][:8]}  ES {shortfall:.2%}  size {BUDGET / shortfall:,.0f}"
        )
        time.sleep(0.5)
    call(client, "DELETE", schedule)


if __name__ == "__main__":
    series = {
        "SP500": sp500.load()["Adj Close"],
        "NASDAQ": nasdaq.load()["Adj Close"],
        "VIX": vix.load()["vix"],
    }
    key = os.environ.get("TRUSTRISK_API_KEY")
    url = sys.argv[1] if len(sys.argv) > 1 else "http://127.0.0.1:8000"
    with httpx.Client(base_url=url, headers={"X-API-Key": key} if key else {}, timeout=60) as client:
        trade(client, f"loop-{uuid.uuid4().hex[:8]}", pd.concat(series, axis=1).dropna())
