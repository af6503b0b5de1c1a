"""The life of a job in the store. What happens to real processes is in tests/faults."""

from concurrent.futures import ThreadPoolExecutor

import pytest
from sqlalchemy import update

from service.store import idempotency, jobs, leases, monitoring, serving, tables
from service.store.columns import now
from service.store.errors import Conflict, NotFound, QueueFull
from service.store.outcomes import Result, cancel_job

LEASE = 600
EXPIRED = -1


def create(connection, priority=jobs.FIT_PRIORITY):
    columns = {"kind": "fit", "stream": "book", "request": {}, "deadline_seconds": 60}
    return jobs.create_job(connection, b"inputs", priority=priority, **columns)


@pytest.fixture
def queue(database):
    def queue(*priority):
        with database.write() as connection:
            return create(connection, *priority)

    return queue


def reread(database, job):
    with database.read() as connection:
        return jobs.get_job(connection, job.id)


def claim_now(database, lease=LEASE, worker="worker"):
    with database.write() as connection:
        connection.execute(update(tables.jobs).values(available_at=now()))
    return leases.claim(database, worker, lease)


def test_racing_workers_claim_each_job_once(database, queue):
    queued = [queue().id for _ in range(24)]

    def drain(worker):
        return [job.id for job in iter(lambda: leases.claim(database, str(worker), LEASE), None)]

    with ThreadPoolExecutor(6) as pool:
        claimed = [job_id for share in pool.map(drain, range(6)) for job_id in share]
    assert sorted(claimed) == sorted(queued)


def test_scheduled_fits_go_first_and_backtests_last(database, queue):
    order = (jobs.BACKTEST_PRIORITY, jobs.FIT_PRIORITY, jobs.FIT_PRIORITY, jobs.SCHEDULED_PRIORITY)
    window, first, second, scheduled = (queue(priority).id for priority in order)
    assert [claim_now(database).id for _ in order] == [scheduled, first, second, window]


def test_an_attempt_that_lost_its_lease_can_change_nothing(database, queue):
    job = queue()
    stale = claim_now(database, EXPIRED)
    leases.recover_expired(database)
    fresh = claim_now(database)
    leases.recover_expired(database)
    assert not leases.renew(database, stale, LEASE, 0.9, 1.0)
    assert not leases.complete(database, stale, Result(b"stale"))
    assert not leases.fail(database, stale, "stale")
    assert not leases.release(database, stale)
    assert leases.renew(database, fresh, LEASE, 0.25, 3.0)
    assert (reread(database, job).progress, reread(database, job).seconds_left) == (0.25, 3.0)
    assert leases.complete(database, fresh, Result(b"fresh"))
    assert not leases.complete(database, fresh, Result(b"again"))
    with database.read() as connection:
        assert jobs.read_data(connection, job.id, "result") == b"fresh"
    assert (reread(database, job).status, reread(database, job).error) == ("succeeded", None)


def test_handing_back_is_free_but_three_deaths_are_final(database, queue):
    job = queue()
    for _ in range(4):
        assert leases.release(database, claim_now(database))
    for death in range(3):
        assert (reread(database, job).status, reread(database, job).failed_attempts) == ("queued", death)
        claim_now(database, worker=f"worker {death}")
        leases.recover_from(database, "a bystander", "It was idle.")
        leases.recover_from(database, f"worker {death}", "It ran out of memory.")
    assert claim_now(database) is None
    with pytest.raises(Conflict, match=r"failed: Gave up after 3 attempts\. It ran out of memory"):
        serving.of_fit(database, job.id)


def test_cancelling_or_deleting_takes_a_job_from_its_worker(database, queue):
    queue(), queue()
    cancelled, deleted = claim_now(database), claim_now(database)
    with database.write() as connection:
        assert cancel_job(connection, cancelled.id, "fit").status == "cancelled"
        jobs.delete_job(connection, deleted.id, "fit")
    for job in (cancelled, deleted):
        assert not leases.renew(database, job, LEASE, 0.5, None)
        assert not leases.complete(database, job, Result(b""))
    with pytest.raises(NotFound):
        serving.of_fit(database, deleted.id)


def test_the_queue_limit_holds_under_a_race(database, settings):
    def submit(_):
        try:
            with database.write() as connection:
                jobs.check_queue(connection, settings.model_copy(update={"max_queued_jobs": 3}))
                return create(connection).status
        except QueueFull as error:
            return str(error)

    with ThreadPoolExecutor(8) as pool:
        answers = list(pool.map(submit, range(8)))
    assert answers.count("queued") == 3
    assert sum("TRUSTRISK_MAX_QUEUED_JOBS" in answer for answer in answers) == 5


def test_an_idempotency_key_creates_once(database):
    def submit(caller="desk", request=b"same", action=create):
        with database.write() as connection:
            return idempotency.once(connection, "key", caller, request, lambda: action(connection).id)

    with pytest.raises(NotFound):  # a refused request does not use the key up
        submit(request=b"refused", action=lambda connection: jobs.get_job(connection, "absent"))
    with ThreadPoolExecutor(6) as pool:
        answers = list(pool.map(submit, ["desk"] * 6))
    assert len({job_id for job_id, _ in answers}) == 1
    assert sum(not recalled for _, recalled in answers) == 1
    with pytest.raises(Conflict, match="different request"):
        submit(request=b"other")
    assert submit(caller="another desk")[0] != answers[0][0]
    with database.read() as connection:
        assert jobs.list_jobs(connection).total == 2


def test_monitoring_sees_workers_and_counts_deleted_jobs(database, queue):
    queue(), queue(), queue()
    monitoring.report_alive(database, "worker", True, LEASE)
    monitoring.report_alive(database, "silent", True, EXPIRED)
    done, running = claim_now(database), claim_now(database)
    leases.complete(database, done, Result(b"", diagnostics={"converged": False, "max_rhat": float("inf")}))
    with database.write() as connection:
        jobs.delete_job(connection, done.id, "fit")
        workers, state = monitoring.live_workers(connection), monitoring.queue_state(connection)
    assert [(worker.id, worker.job_id) for worker in workers] == [("worker", running.id)]
    assert state.jobs == {("fit", "queued"): 1, ("fit", "running"): 1}
    assert list(state.oldest_seconds) == ["fit"]
    assert [(total.kind, total.outcome, total.jobs) for total in state.totals] == [("fit", "unconverged", 1)]
