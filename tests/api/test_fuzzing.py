"""Schemathesis sends valid and invalid requests to every operation of a service that the test starts."""

from urllib.parse import quote

import pytest
import schemathesis
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from schemathesis import GenerationMode
from schemathesis.checks import not_a_server_error

from service.api.app import ROUTES
from tests.support.api import new_stream, ok, quick_fit

EXAMPLES = 8


@pytest.fixture(scope="module")
def operations(client):
    document = client.get("/openapi.json").json()
    return schemathesis.openapi.from_dict(document)


@pytest.fixture(scope="module")
def resources(client):
    """Real names, so that requests get past the 404."""
    stream = new_stream(client, 200)
    yield {"stream": stream, "fit": quick_fit(client, stream).rpartition("/")[2]}
    for kind in ("schedules", "backtests", "fits"):
        for item in ok(client.get(f"/v1/{kind}"))["items"]:
            if stream in (item.get("stream"), item.get("fit", {}).get("stream")):
                client.delete(f"/v1/{kind}/{item.get('id') or quote(item['name'], safe='')}")


def aim(case, resources):
    if case.method != "DELETE" and case.path.startswith("/v1/fits/"):
        case.path_parameters["id"] = resources["fit"]
    if case.path.endswith("/observations"):
        case.path_parameters["name"] = resources["stream"]
    request = case.body.get("fit", case.body) if isinstance(case.body, dict) else None
    if isinstance(request, dict):
        if "stream" in request:
            request["stream"] = resources["stream"]
        for field in ("weights", "given", "covar", "margins"):
            if isinstance(request.get(field), dict):
                request[field] = dict(zip("ABC", request[field].values(), strict=False))
        # Large simulations are slow, and their limits have tests of their own.
        for field, most in (("size", 2000), ("horizon", 3)):
            if type(request.get(field)) is int and request[field] <= 1_000_000:
                request[field] = min(request[field], most)
    if case.query.get("first") and case.query.get("second"):
        case.query.update(first="A", second="B")


@pytest.mark.parametrize(
    "route",
    [route for route in ROUTES if route.path.startswith("/v1")],
    ids=lambda route: f"{min(route.methods)} {route.path}",
)
def test_no_request_gives_a_server_error(service, operations, resources, route):
    operation = operations[route.path][min(route.methods)]

    @settings(max_examples=EXAMPLES, phases=[Phase.generate], suppress_health_check=list(HealthCheck))
    @given(st.one_of([operation.as_strategy(generation_mode=mode) for mode in GenerationMode]))
    def send(case):
        aim(case, resources)
        case.call_and_validate(base_url=service.url, checks=[not_a_server_error], timeout=240)

    send()
