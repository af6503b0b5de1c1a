"""Redis and PostgreSQL flushed, frozen and restarted under a running API and Celery workers."""

from concurrent.futures import ThreadPoolExecutor, wait

import pytest
from redis import Redis

from service.store import streams
from service.store.broker import WAKE_TASK, celery_app
from tests.support.api import ok
from tests.support.faults import Rig
from tests.support.servers import PASSWORD, wait_for


@pytest.fixture(scope="module")
def rig(postgres, redis, tmp_path_factory):
    with Rig(tmp_path_factory.mktemp("rig"), postgres=postgres, redis=redis) as rig:
        yield rig
        assert PASSWORD not in rig.log


@pytest.fixture(scope="module")
def fit(rig):
    return rig.assert_one_result(rig.submit()).id


@pytest.fixture
def messages(rig):
    with Redis.from_url(rig.settings.broker_url.get_secret_value()) as client:
        yield lambda: client.llen("trustrisk")


def test_a_message_delivered_many_times(rig, fit, messages):
    rig.workers()
    job_id = rig.submit()
    with celery_app(rig.settings.broker_url.get_secret_value()) as app:
        for repeated in (job_id, job_id, fit):
            app.send_task(WAKE_TASK, args=[repeated])
        done = rig.assert_one_result(job_id)
        app.send_task(WAKE_TASK, args=[job_id])
    wait_for(lambda: not messages(), "the messages to be taken")
    rig.assert_one_result(rig.submit())
    assert rig.job(job_id) == done
    assert rig.endings(job_id).count("succeeded") == rig.endings(fit).count("succeeded") == 1


def test_redis_flushed_with_messages_waiting(rig, messages):
    rig.workers()
    rig.worker.pause()
    try:
        # Each frozen worker's pending read swallows one message, and the flush loses the rest.
        queued = [rig.submit() for _ in range(3)]
        wait_for(messages, "a message to wait")
        rig.redis.flush()
        assert not messages()
    finally:
        rig.worker.resume()
    for job_id in queued:
        rig.assert_one_result(job_id)


@pytest.mark.parametrize(("fault", "repair"), [("kill", "start"), ("pause", "resume")])
def test_redis_down_or_frozen(rig, fit, fault, repair):
    getattr(rig.redis, fault)()
    try:
        rows = rig.read(streams.get_stream, rig.stream).rows + 1
        before = ok(rig.client.get(f"/v1/fits/{fit}/forecast"))["origin_time"]
        rig.send(rig.stream, rows)
        assert ok(rig.client.get(f"/v1/fits/{fit}/forecast"))["origin_time"] > before
        job_id = rig.submit()
        readiness = rig.client.get("/readyz")
        assert readiness.status_code == 503
        assert PASSWORD not in readiness.text
    finally:
        getattr(rig.redis, repair)()
    rig.assert_one_result(job_id)
    rig.wait_until_ready()


def warm_density(rig, fit):
    """Gives a request that the event loop will answer, and that answer."""

    def ask():
        return rig.client.post(f"/v1/fits/{fit}/density", json={"values": [[0.01, -0.02, 0.0]]})

    ok(ask())
    return ask, ok(ask())


def test_postgres_frozen_under_a_warm_density(rig, fit):
    ask, expected = warm_density(rig, fit)
    with ThreadPoolExecutor(1) as pool:
        rig.postgres.pause()
        try:
            waiting = pool.submit(ask)
            for _ in range(20):
                assert rig.client.get("/healthz").status_code == 200
                wait([waiting], timeout=0.05)
            assert not waiting.done()
        finally:
            rig.postgres.resume()
        assert ok(waiting.result()) == ok(ask()) == expected


def test_postgres_killed_mid_fit(rig, fit):
    rows = rig.read(streams.get_stream, rig.stream).rows + 1
    rig.send(rig.stream, rows)
    ask_density, density = warm_density(rig, fit)
    job_id, worker = rig.freeze_mid_fit()
    rig.postgres.kill()
    try:
        worker.resume()
        for response in (
            ask_density(),
            rig.client.get(f"/v1/fits/{fit}/forecast"),
            rig.client.post("/v1/fits", json={"stream": rig.stream}),
            rig.client.get("/v1/streams"),
        ):
            assert response.status_code == 503
            assert int(response.headers["Retry-After"]) > 0
            assert PASSWORD not in response.text
        assert rig.client.get("/readyz").status_code == 503
        assert rig.client.get("/healthz").status_code == 200
    finally:
        rig.postgres.start()
    ok(rig.client.get(f"/v1/fits/{fit}/forecast"))
    assert ok(ask_density()) == ok(ask_density()) == density
    assert rig.read(streams.get_stream, rig.stream).rows == rows
    rig.assert_one_result(job_id)
    rig.assert_one_result(rig.submit())
    rig.wait_until_ready()
