"""The README's walk-through, the example and the docs' snippets do what they say, and links lead somewhere."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.servers import Process, wait_for
from tests.support.service import COMMAND
from trustrisk_client import Client

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def code_blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text("utf-8"), re.S | re.M)


def output_of(command, folder):
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def demo_url(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    demo = Process([COMMAND, "demo", "--port", "0"], folder / "output", cwd=folder)
    try:
        demo.start()
        wait_for(lambda: "Ctrl-C" in demo.log or not demo.running, "the demo")
        yield re.search(r"dashboard is at (\S+)", demo.log)[1]
    finally:
        demo.stop()


def output_of_requests(page, url, folder):
    script = "".join(block for block in code_blocks(page, "sh") if "curl" in block)
    assert script.count("http://") == script.count("http://127.0.0.1:8000") == 1
    strict = "set -euo pipefail; curl() { command curl --noproxy '*' --fail-with-body \"$@\"; }\n"
    return output_of(["bash", "-c", strict + script.replace("http://127.0.0.1:8000", url)], folder)


def test_the_walk_through(demo_url, tmp_path):
    text = output_of_requests("README.md", demo_url, tmp_path)
    _, added, verdict, usual, stressed, header, *pairs, record = text.splitlines()
    assert re.fullmatch(r"0\.95 [\d.]+ \[[\d, ]+\]", record)
    assert int(added) > 1000 and verdict == "succeeded True"
    assert 0.01 < float(usual.split()[0]) < float(stressed.split()[0]) < 0.3
    assert "kendall" in header and len(pairs) == 6 and len(text) < 600


def test_the_portfolios_page(demo_url, tmp_path):
    text = output_of_requests("docs/portfolios.md", demo_url, tmp_path)
    assert '"utilisation"' in text and '"origin_time":"2018-12-21T00:00:00Z"' in text


def stored(url):
    with Client(url, key="", trust_env=False) as client:
        named = [each["name"] for listing in (client.streams, client.schedules) for each in listing()]
        return named, {each["stream"] for each in client.fits()}


def test_the_trading_loop(demo_url, tmp_path):
    before = stored(demo_url)
    lines = output_of(
        [sys.executable, ROOT / "examples" / "trading_loop.py", demo_url], tmp_path
    ).splitlines()
    days = [line.split()[0] for line in lines]
    assert len(set(days)) == 12 and days == sorted(days) and days[-1] == "2018-12-31"
    assert all(0.5 < float(re.search(r"ES ([\d.]+)%", line)[1]) < 10 for line in lines)
    assert not any(line.endswith("size 0") for line in lines)
    assert stored(demo_url) == before


def test_the_api_page(demo_url, tmp_path):
    text = output_of_requests("docs/api.md", demo_url, tmp_path)
    assert '"es_contributions"' in text and '"diebold_mariano"' in text
    assert len((tmp_path / "scenarios.csv").read_text().splitlines()) == 10_001


def test_the_client_page(demo_url):
    (script,) = code_blocks("docs/client.md", "python")
    names = {}
    exec(script.replace('"http://127.0.0.1:8000"', f"{demo_url!r}, key='', trust_env=False"), names)
    names["client"].close()
    assert 0.01 < names["risk"]["levels"][0]["var"] < 0.3


def test_the_python_page():
    names = {}
    exec("\n".join(code_blocks("docs/python.md", "python")), names)
    assert names["posterior"].diagnostics.converged and names["stacked"].weights[2] > 0.9


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings
            ]
