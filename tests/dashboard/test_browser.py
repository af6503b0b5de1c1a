"""The dashboard in headless Chromium, against the real service."""

import re
from itertools import combinations, groupby

import pandas as pd
import pytest
from playwright.sync_api import expect, sync_playwright

from service.store.keys import create_key
from tests.support.api import ok, send, serving, track_record
from tests.support.forecasts import wide_panel
from tests.support.servers import binary, wait_for
from tests.support.service import Service
from tests.support.synthetic import QUICK_FIT, returns, table

# The tags that plotly would obey, and one that the page would.
MARKUP = '<b>A</b><img src="/x">%{y}'
JOB_MILLISECONDS = 240_000


@pytest.fixture(scope="module")
def browser():
    executable = binary("chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=executable)


@pytest.fixture(scope="module")
def service(browser, tmp_path_factory):
    with Service(tmp_path_factory.mktemp("dashboard")) as running:
        yield running


@pytest.fixture
def page(browser, service):
    """A tab that fails its test on an outside request, or on a console error left in `page.errors`."""
    page = browser.new_page(base_url=service.url, viewport={"width": 1300, "height": 1800})
    page.errors, outside = [], []
    page.on("console", lambda message: message.type == "error" and page.errors.append(message.text))
    page.on("pageerror", lambda error: page.errors.append(str(error)))
    page.on(
        "request", lambda sent: sent.url.startswith((f"{service.url}/", "data:")) or outside.append(sent.url)
    )
    expect.set_options(timeout=60_000)
    yield page
    page.close()
    assert (page.errors, outside) == ([], [])


def click(page, name):
    page.get_by_role("button", name=name).click()


def drop(page, name, text):
    page.get_by_label("Data files").set_input_files(
        {"name": name, "mimeType": "text/csv", "buffer": text.encode()}
    )


def expect_charts(page, count):
    expect(page.locator(".js-plotly-plot")).to_have_count(count)
    assert page.locator("main img, main b").count() == 0


def expect_only_refusals(page, status):
    """Chromium logs each refused request as an error."""
    assert page.errors
    assert all(f"status of {status}" in error for error in page.errors)
    page.errors.clear()


def test_from_a_file_to_the_risk(page, service):
    times, values = returns(160)
    page.goto("/")
    drop(
        page,
        "book.csv",
        pd.DataFrame(100 * (1 + values).cumprod(axis=0), times, [MARKUP, "B", "7203"]).to_csv(),
    )
    expect(page.get_by_text("160 rows of 3 assets, from 2020-01-01")).to_be_visible()
    expect(page.get_by_role("columnheader", name=MARKUP)).to_be_visible()
    assert service.client.get("/v1/streams/book").json()["rows"] == 0
    click(page, "Store 160 rows")

    page.get_by_label("Asymmetry (q)").select_option("1")
    page.get_by_text("Sampler", exact=True).click()
    for label, value in (("Chains", "2"), ("Warm-up", "100"), ("Draws a chain", "100")):
        page.get_by_label(label).fill(value)
    click(page, "Start the fit")
    expect(page.get_by_role("link", name="Forecast")).to_be_visible(timeout=JOB_MILLISECONDS)
    fit = "/v1/fits/" + re.search(r"fits/([\w-]+)", page.url)[1]
    # Two hundred draws cannot reach an effective sample of 400.
    expect(page.get_by_role("alert")).to_contain_text("did not converge")
    page.get_by_label("First", exact=True).select_option(MARKUP)
    page.get_by_label("Second", exact=True).select_option("B")
    expect(page.locator("svg text", has_text=f"{MARKUP} (normal score)")).to_be_visible()
    expect_charts(page, 8)
    history = service.client.get(f"{fit}/pair-history", params={"first": MARKUP, "second": "B"}).json()
    falling = page.locator("plot-area[aria-label='Moving together'] > div").evaluate("plot => plot.data[1]")
    assert falling["y"] == history["series"]["lambda_ll"]["mean"] and falling["x"][-1] == "2020-06-09"
    major = page.locator(".js-plotly-plot").first.evaluate("plot => plot.data[0].colorscale")
    assert falling["line"]["color"] == major[0][1]

    heatmap = page.locator(".js-plotly-plot").first.locator(".nsewdrag")
    box = heatmap.bounding_box()
    cell = {"x": box["width"] * 5 / 6, "y": box["height"] / 6}
    heatmap.hover(position=cell, force=True)
    expect(page.locator(".hovertext")).to_contain_text(f"{MARKUP} and 7203")
    heatmap.click(position=cell, force=True)
    expect(page.get_by_label("Second", exact=True)).to_have_value("7203")

    pairs = service.client.get(f"{fit}/dependence").json()["pairs"]
    minor = page.locator(".js-plotly-plot").nth(1).evaluate("plot => plot.data[0].z")
    assert minor[0][1] == -minor[1][0] == pairs[0]["asymmetry_minor"]["mean"]
    page.get_by_label("As of").fill("2020-05-01")
    expect(page.get_by_text("For 2020-05-02, from the data up to 2020-05-01")).to_be_visible()
    page.get_by_label("Show").select_option("long")
    long_run = service.client.get(f"{fit}/dependence").json()["long_run_pairs"]
    assert list(exported(page, "Export")["kendall_mean"]) == pytest.approx(
        [pair["kendall"]["mean"] for pair in long_run]
    )

    page.get_by_role("link", name="Forecast").click()
    expect(page.get_by_role("heading", name=MARKUP)).to_be_visible()
    expect_charts(page, 3)
    page.get_by_role("link", name="Model").click()
    expect(page.get_by_text("Largest R-hat")).to_be_visible()
    share = service.client.get(f"{fit}/posterior").json()["dynamics"]["parameters"]["fast_share"]["mean"]
    expect(page.get_by_role("row", name="fast share")).to_contain_text(f"{share:.2f} (")
    expect_charts(page, 4)

    page.get_by_role("link", name="Risk", exact=True).click()
    for asset, weight in ((MARKUP, "150"), ("B", "-50"), ("7203", "0")):
        page.get_by_role("spinbutton", name=asset, exact=True).fill(weight)
    click(page, "Add a condition")
    page.get_by_label("is", exact=True).select_option("below")
    page.get_by_label("Threshold").fill("-3")
    click(page, "Compute the risk")
    request = {"weights": {MARKUP: 1.5, "B": -0.5}, "given": {MARKUP: {"below": -0.03}}, "seed": 1}
    var = service.client.post(f"{fit}/risk", json=request).json()["levels"][1]["var"]
    figure = page.locator(".figures .card", has_text="VaR 99%, stressed").locator("strong")
    expect(figure).to_have_text(f"{100 * var:.2f}%")
    page.reload()  # as a shared link would
    expect(figure).to_have_text(f"{100 * var:.2f}%")
    expect_charts(page, 2)


def test_an_ambiguous_file_asks_its_question(page):
    page.goto("/#/upload")
    drop(page, "short.csv", "date,A\n01/02/2024,1.5\n01/03/2024,1.6\n")
    expect(page.get_by_role("alert")).to_contain_text("ambiguous")
    page.get_by_label("date order").select_option("dmy")
    expect(page.get_by_text("from 2024-02-01 to 2024-03-01")).to_be_visible()
    expect_only_refusals(page, 422)


def test_schedule_and_backtest(page, service):
    client = service.client
    client.put("/v1/streams/returns", json={"kind": "log_returns"}).raise_for_status()
    client.post("/v1/streams/returns/observations", json=table(*returns(200))).raise_for_status()
    fit = {"stream": "returns", **QUICK_FIT, "sampler": None}
    client.put("/v1/schedules/daily", json={"fit": fit, "every_observations": 5}).raise_for_status()
    backtest = {
        **QUICK_FIT,
        "stream": "returns",
        "weights": {"A": 1},
        "size": 1000,
        "models": [{"family": "normal", "q": 0}],
    }
    del backtest["model"]
    client.post("/v1/backtests", json=backtest).raise_for_status()

    page.goto("/")
    page.get_by_role("link", name="daily").click()
    expect(page.get_by_text("Spearman: at the newest fit")).to_be_visible(timeout=JOB_MILLISECONDS)
    expect_charts(page, 4)
    page.get_by_role("link", name="Overview").click()
    page.get_by_role("link", name="Backtest").click()
    expect(page.get_by_text("in 50 rows, against 0.5 expected")).to_be_visible(timeout=JOB_MILLISECONDS)
    expect(page.get_by_role("cell", name="Historical simulation")).to_have_count(2)
    expect_charts(page, 2)
    page.set_viewport_size({"width": 390, "height": 800})
    expect_nothing_cut_off(page)


def exported(page, button):
    with page.expect_download() as saved:
        click(page, button)
    return pd.read_csv(saved.value.path())


def expect_nothing_cut_off(page):
    overflowing = """() => [...document.querySelectorAll("html, .scroll, .tabs, .card")]
        .filter((part) => part.scrollWidth > part.clientWidth + 1).map((part) => part.innerText)"""
    assert page.evaluate(overflowing) == []


def test_a_portfolio_from_its_form_to_its_first_breach(page, service):
    client, (times, moves), formula = service.client, returns(163), "=B1"
    moves[161] = -0.2
    prices = 100 * (1 + moves).cumprod(axis=0)

    def post(rows):
        send(client, "fund", table(times[rows], prices[rows]) | {"assets": [MARKUP, formula, "C"]})

    def figure(label):
        return page.locator(".figures .card", has=page.get_by_text(label, exact=True))

    ok(client.put("/v1/streams/fund", json={"kind": "prices"}))
    post(slice(160))
    fit = {"stream": "fund", **QUICK_FIT, "sampler": None}
    ok(client.put("/v1/schedules/fund", json={"fit": fit, "every_observations": 100}))
    page.goto(f"/#/fits/{serving(client, 'fund')}/risk")
    page.get_by_label("Given as").select_option("units")
    page.get_by_label("Currency", exact=True).fill("EUR")
    for asset, units in ((MARKUP, "3000"), (formula, "1000"), ("C", "0")):
        page.get_by_role("spinbutton", name=asset, exact=True).fill(units)
    page.get_by_label("Asset in distress").select_option("C")
    click(page, "Compute the risk")
    request = {"quantities": {MARKUP: 3000, formula: 1000}, "covar": {"C": 0.05}, "seed": 1}
    covar = ok(client.post("/v1/schedules/fund/risk", json=request))["covar"][1]["covar"]
    expect(page.get_by_role("cell", name=f"{covar:,.0f} EUR", exact=True)).to_be_visible()
    page.get_by_label("Portfolio name").fill("fund #1?")
    page.get_by_label("VaR limit").fill("1000")
    click(page, "Store the portfolio")

    path = "/v1/portfolios/fund%20%231%3F"
    expect(page.get_by_role("heading", name="fund #1?")).to_be_visible()
    var = client.get(f"{path}/risk").json()["levels"][1]["var"]
    expect(figure("VaR 99%")).to_contain_text(f"{var:,.0f} EUR{var / 10:,.0f}% of the 1,000 EUR limit")
    expect(page.get_by_role("alert")).to_contain_text(
        ["feed has stopped. Its last bar is of 2020-06-08", "Over the limit"]
    )

    post(slice(160, 162))  # the open page follows
    record, loss = track_record(client, "fund #1?"), (prices[160] - prices[161]) @ [3000, 1000, 0]
    before, now = record["levels"][1]["var"][1], client.get(f"{path}/risk").json()["levels"][1]["var"]
    expect(figure("Loss on 2020-06-10")).to_contain_text(
        f"{loss:,.0f} EURa breach of its VaR of {before:,.0f}"
    )
    expect(page.get_by_role("row", name=re.compile("^VaR 99%"))).to_contain_text(f"{before:,.0f}{now:,.0f}")
    expect_charts(page, 2)
    traces = page.locator(".js-plotly-plot").first.evaluate(
        "plot => plot.data.map((each) => [each.name, each.y])"
    )
    assert dict(traces)["VaR 99%"] == [var, before] and dict(traces)["Breach"] == pytest.approx([loss])
    assert list(exported(page, "Export the record")["breach_0.99"]) == [False, True]
    assert set(exported(page, "Export the risk")["asset"].dropna()) == {MARKUP, f"'{formula}"}

    page.set_viewport_size({"width": 390, "height": 800})
    page.get_by_label("Level").select_option("0.95")
    expect(figure("VaR 95%")).to_be_visible()
    expect_nothing_cut_off(page)
    page.get_by_role("link", name="Overview").click()
    expect(page.get_by_role("row", name="fund #1?")).to_contain_text(re.compile("over.*feed stopped"))
    expect_nothing_cut_off(page)


def test_the_launch_form_chooses_the_dependence(page, service):
    ok(service.client.put("/v1/streams/still", json={"kind": "log_returns"}))
    send(service.client, "still", table(*returns(160)))
    page.goto("/#/streams/still")
    expect(page.get_by_label("Dependence")).to_have_value("dynamic")
    page.get_by_label("Dependence").select_option("constant")
    page.get_by_label("Asymmetry (q)").select_option("0")
    click(page, "Start the fit")
    expect(page.get_by_role("heading", name="One pair")).to_be_visible(timeout=JOB_MILLISECONDS)
    expect(page.get_by_label("As of")).to_have_count(0)
    posterior = ok(service.client.get("/v1/fits/" + re.search(r"fits/(\w+)", page.url)[1] + "/posterior"))
    assert posterior["model"]["dependence"] == "constant" and posterior["dynamics"] is None


@pytest.fixture(scope="module")
def wide_fit(service):
    """The fit of the schedule `wide`, whose assets A0 to A33 are more than its history keeps."""
    client, panel = service.client, wide_panel(34)
    ok(client.put("/v1/streams/wide", json={"kind": "log_returns"}))
    times = panel.times.astype(str).tolist()
    send(client, "wide", {"assets": panel.assets, "times": times, "values": panel.values.tolist()})
    fit = {"stream": "wide", "seed": 1, "model": {"q": 0}}
    ok(client.put("/v1/schedules/wide", json={"fit": fit, "every_observations": 100}))
    return serving(client, "wide")


def type_in(page, label, text):
    page.get_by_label(label, exact=True).fill(text)
    page.keyboard.press("Enter")


def test_any_asset_of_a_wide_book_can_be_found(page, service, wide_fit):
    page.set_viewport_size({"width": 390, "height": 1800})
    page.goto(f"/#/fits/{wide_fit}")
    mapped = page.locator("plot-area[aria-label^='Major'] .ytick")
    expect(mapped).to_have_count(16)
    assert "A33" not in mapped.all_text_contents()
    type_in(page, "Find", "a99")
    expect(page.locator(".finder:invalid")).to_have_value("a99")
    type_in(page, "Find", "a33")
    expect(mapped.filter(has_text="A33")).to_have_count(1)
    expect(page.get_by_label("First", exact=True)).to_have_value("A33")
    expect(page.locator(".finder:invalid")).to_have_count(0)
    expect_nothing_cut_off(page)

    page.goto("/#/streams/wide")
    expect(page.get_by_text("34 of 34 chosen")).to_be_visible()

    # The schedule's history lacks this pair.
    page.goto("/#/schedules/wide?first=A33&second=A1")
    pair = {"first": "A33", "second": "A1", "rows": 1}
    (now,) = ok(service.client.get("/v1/schedules/wide/pair-history", params=pair))["series"]["correlation"][
        "mean"
    ]
    expect(page.get_by_text(f"Correlation: now {now:.2f}")).to_be_visible()


def test_a_slow_portfolio_first_shows_its_stored_forecast(page, service, wide_fit):
    path, held = "/v1/portfolios/slow", []
    ok(service.client.put(path, json={"schedule": "wide", "weights": {"A3": 1}}))
    var = ok(service.client.get(f"{path}/risk"))["levels"][1]["var"]
    wait_for(lambda: ok(service.client.get(path))["latest"], "a stored forecast")
    page.route(f"**{path}/risk", lambda route: held.append(route))
    page.goto("/#/portfolios/slow")
    figure = page.locator(".figures .card", has_text="VaR 99%").first
    expect(figure).to_have_text(f"VaR 99%{100 * var:.2f}%")
    held[0].continue_()
    expect(figure).to_contain_text(f"{100 * var:.2f}%90% interval")
    expect(page.get_by_text("Simulating")).to_have_count(0)


def test_assets_that_move_alike_are_put_side_by_side(page):
    groups = dict(zip("ABCDEFGHI", "xyzzyxyxz", strict=True))
    pairs = [
        {
            "first": first,
            "second": second,
            "kendall": {"mean": 0.6 if groups[first] == groups[second] else 0.1},
        }
        for first, second in combinations(groups, 2)
    ]
    page.goto("/#/upload")
    ordered = "async (given) => (await import('/static/clusters.js')).clusterOrder(...given)"
    order = page.evaluate(ordered, [list(groups), pairs])
    assert sorted(order) == list(groups) and len(list(groupby(order, groups.get))) == 3


def test_only_listed_files_are_served_and_under_a_strict_policy(service):
    policy = service.client.get("/").headers["content-security-policy"]
    assert "default-src 'none'" in policy
    assert not re.search("unsafe-(inline|eval)", policy)
    assert service.client.get("/static/%2e%2e/mounting.py").status_code == 404


def test_a_key_is_asked_for_and_used(page, service):
    """Last in this file, since the service needs a key from here on."""
    with service.database.write() as connection:
        _, secret = create_key(connection, "viewer", "read")
    page.goto("/")
    click(page, "Enter an API key")
    page.get_by_label("Key", exact=True).fill(secret)
    click(page, "Use this key")
    expect(page.get_by_role("heading", name="Overview")).to_be_visible()
    assert secret not in page.url
    expect_only_refusals(page, 401)
