"""The store's contract, on SQLite and PostgreSQL alike."""

import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from sqlalchemy import event

from inference_service.store.intake import Intake
from inference_service.store.receipts import Request
from tests.support.store import ANONYMOUS, HISTORY, OPTIONS, Store, small_posterior
from yieldplan import (
    AlreadyExistsError,
    History,
    InvalidInputError,
    NotFoundError,
    OverloadedError,
    StateError,
)
from yieldplan.runs.appending import Reported


@pytest.fixture
def store(database_url):
    with Store(database_url) as opened:
        yield opened


@pytest.fixture
def posterior():
    return small_posterior()


def test_a_submission_and_its_posterior_come_back_whole(store, posterior):
    job = store.submit("Robert'); DROP TABLE jobs;-- é")
    assert abs(job.create_time.timestamp() - time.time()) < 60
    history, options = store.read.submission(job.model, 1)
    assert (history.yields, history.attributes, options) == (
        HISTORY.yields,
        HISTORY.attributes,
        OPTIONS,
    )
    with pytest.raises(StateError, match="still queued"):
        store.read.posterior(job.model, None)
    assert store.jobs.succeed(store.jobs.claim(), posterior)
    assert np.array_equal(
        np.frombuffer(store.read.draws(job.model, 1).values), posterior.draws.ravel()
    )
    assert store.read.job(job.job_id).state == "succeeded"
    with pytest.raises(NotFoundError, match="no version 2"):
        store.read.posterior(job.model, 2)


def test_a_posterior_and_its_jobs_end_are_one_transaction(store, posterior):
    lease = store.start()

    @event.listens_for(store.database.engine, "before_cursor_execute")
    def die_at_the_last_step(connection, cursor, statement, *_):
        if statement.startswith("UPDATE models"):
            raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        store.jobs.succeed(lease, posterior)
    assert store.read.job(lease.job.job_id).state == "running"
    assert store.read.posteriors("m", 0, "").items == []


def test_a_slow_old_job_never_becomes_the_latest(store, posterior):
    old, new = (store.start() for _ in range(2))
    store.jobs.succeed(new, posterior)
    store.jobs.succeed(old, posterior)
    assert store.read.posterior("m", None).version == store.read.model("m").latest_version == 2


def test_concurrent_appends_lose_no_run_and_repeats_add_none(store):
    store.submit()

    def append(index):
        return store.intake.append(
            "m", Reported([70 + index], {"x": [index]}), Request(f"r{index}", "d")
        )

    with ThreadPoolExecutor(8) as pool:
        jobs = list(pool.map(append, [index // 2 for index in range(24)]))
    assert sorted({job.version for job in jobs}) == list(range(2, 14))
    history, _ = store.read.submission("m", 13)
    assert sorted(history.attributes["x"][4:]) == list(range(12))
    assert len(store.read.submission("m", 5)[0]) == 8


def test_a_new_submission_replaces_the_history_and_keeps_the_old(store):
    store.submit()
    store.intake.append("m", Reported([80]), ANONYMOUS)
    store.intake.submit("m", History([0.5]), OPTIONS, ANONYMOUS)
    store.intake.append("m", Reported([0.6]), ANONYMOUS)
    assert store.read.submission("m", 4)[0].yields == (0.5, 0.6)
    assert len(store.read.submission("m", 2)[0]) == 5


def test_a_request_id_serves_one_request(store):
    def submit(model):
        try:
            return store.submit(model, Request("once", model)).job_id
        except AlreadyExistsError:
            return None

    with ThreadPoolExecutor(6) as pool:
        assert len(set(pool.map(submit, "aabbcc")) - {None}) == 1
    assert len(store.read.models(0, "").items) == 1


def test_a_refused_write_changes_nothing(store):
    store.submit()
    before = store.read.model("m")
    with pytest.raises(InvalidInputError):
        store.intake.append("m", Reported([80, -1]), ANONYMOUS)
    with pytest.raises(OverloadedError, match="queue is full"):
        Intake(store.database, max_queued_jobs=1).submit("other", HISTORY, OPTIONS, ANONYMOUS)
    assert store.read.models(0, "").items == [before]


def test_each_job_is_claimed_once(store):
    ids = [store.submit().job_id for _ in range(6)]
    with ThreadPoolExecutor(8) as pool:
        leases = list(filter(None, pool.map(lambda _: store.jobs.claim(), range(16))))
    assert sorted(lease.job.job_id for lease in leases) == sorted(ids)


def test_only_the_current_lease_may_end_a_job(store, posterior):
    job, lost = store.submit(), store.hasty.claim()
    store.submit()
    assert [j.state for j in store.jobs.reap(3, 900)] == ["queued"]
    current = store.jobs.claim()
    assert (current.job.job_id, current.job.attempts) == (job.job_id, 2)  # it goes first
    assert not store.jobs.renew(lost, 0.5)
    assert not store.jobs.succeed(lost, posterior)
    assert not store.jobs.fail(lost, "late")
    assert store.jobs.reap(3, 900) == []
    assert store.jobs.succeed(current, posterior)
    assert not store.jobs.succeed(current, posterior)


def test_attempts_and_time_are_capped(store):
    store.submit()
    for state in ("queued", "failed"):
        store.hasty.claim()
        assert [j.state for j in store.jobs.reap(2, 900)] == [state]
    with pytest.raises(StateError, match="lost in each of 2 attempts"):
        store.read.posterior("m", None)
    lease = store.start()
    time.sleep(0.05)
    store.jobs.renew(lease, 0.1)
    (overrun,) = store.jobs.reap(2, 0.01)
    assert "time limit" in overrun.error


def test_cancelling(store, posterior):
    running, done = (store.start() for _ in range(2))
    assert store.jobs.cancel(running.job.job_id) == store.jobs.cancel(running.job.job_id)
    assert not store.jobs.succeed(running, posterior)
    store.jobs.succeed(done, posterior)
    with pytest.raises(StateError, match="already succeeded"):
        store.jobs.cancel(done.job.job_id)


def test_pages_repeat_and_skip_nothing_while_jobs_arrive(store):
    ids = [store.submit(name).job_id for name in "abcde"]
    seen, token = [], ""
    for _ in range(3):
        page, token = store.read.jobs("", None, 2, token)
        seen += [job.job_id for job in page]
        store.submit()
    assert (seen, token) == (ids[::-1], "")
    first, token = store.read.models(4, "")
    assert [model.name for model in first + store.read.models(4, token).items] == list("abcdem")
    for bad in (token, "x", "é", "W10="):
        with pytest.raises(InvalidInputError, match="page_token"):
            store.read.jobs("", None, 2, bad)


@pytest.mark.parametrize("name", ["", " m", "a\0b", "a\nb", "x" * 129])
def test_unfit_names_are_refused(store, name):
    for call in (store.submit, store.read.model, store.read.job):
        with pytest.raises(InvalidInputError):
            call(name)
