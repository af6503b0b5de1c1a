"""Every member of the S&P 500, holes and all, through HTTP with default settings: embedded, and in production."""

import math
import os

import numpy as np
import pandas as pd
import pytest

from tests.support.api import new_stream, ok
from tests.support.servers import wait_for
from tests.support.service import Service

pytestmark = pytest.mark.skipif(
    not os.environ.get("LARGE_TESTS"), reason="it takes minutes, so `make validate` runs it"
)


def test_the_unedited_file_reaches_a_converged_fit_and_risk_on_its_newest_day(servers, shared, tmp_path):
    file = shared / "data" / "sp500_daily_2014_2026.csv.gz"
    prices = pd.read_csv(file, index_col=0, parse_dates=True)
    with Service(tmp_path, **servers) as service:
        client, stream = service.client, new_stream(service.client, kind="prices")
        sent = ok(client.post(f"/v1/streams/{stream}/observations", content=file.read_bytes()))
        assert sent["rows_added"] == len(prices)

        fit = client.post("/v1/fits", json={"stream": stream}).headers["location"]
        wait_for(lambda: ok(client.get(fit, params={"wait": 60}))["finished_at"], "the fit", seconds=1800)
        job = ok(client.get(fit))
        assert (job["status"], job["converged"], job["rows"]) == ("succeeded", True, 1040)
        assert job["assets"] == list(prices) and len(job["assets"]) == 498

        weights = dict.fromkeys(prices, 1 / 498)
        risk = ok(client.post(f"{fit}/risk", json={"weights": weights}))
        pairs = ok(client.get(f"{fit}/dependence", params={"sort": "asymmetry", "limit": 5}))
    assert (pairs["total"], len(pairs["pairs"])) == (math.comb(498, 2), 5)
    assert risk["converged"] and risk["origin_time"] == f"{prices.index[-1]:%Y-%m-%dT%H:%M:%SZ}"
    recent = -prices.pct_change(fill_method=None)[-1040:].mean(axis=1)
    for level in risk["levels"]:
        assert 0.5 < level["var"] / np.quantile(recent, level["level"]) < 2
        assert level["var_interval"][0] < level["var"] < level["var_interval"][1]
        assert len(level["es_contributions"]) == 498
        assert sum(level["es_contributions"].values()) == pytest.approx(level["es"])
