"""Corrections, bursts, pruning and deletion in the store, on SQLite and PostgreSQL alike."""

import dataclasses
import random
import re
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np
import pytest
from sqlalchemy import func, select, update

from inference_service.store import histories, schema, space
from inference_service.store.receipts import Request
from inference_service.store.removing import delete_model, prune, prune_settled
from tests.support.cluster import Cluster
from tests.support.store import ANONYMOUS, Store, reported, small_posterior
from tests.support.waiting import until
from yieldplan import AlreadyExistsError, History, InvalidInputError, NotFoundError, StateError
from yieldplan.model.posterior import Posterior
from yieldplan.runs.history import RUN_FIELDS

NAMED = History([62, 48, 71], run_ids=["a", "b", "c"])


@pytest.fixture
def store(database_url):
    with Store(database_url, max_queued_jobs=200) as opened:
        yield opened


def rows(store, table):
    with store.database.read() as connection:
        return connection.scalar(select(func.count()).select_from(table))


def burst(store, model, count):
    return [store.intake.append(model, reported([70]), ANONYMOUS) for _ in range(count)]


def test_every_version_keeps_its_own_history(store, monkeypatch):
    """Against a plain dictionary of runs, through checkpoints and without them."""
    monkeypatch.setattr(histories, "CHECKPOINT_ROWS", 4)
    rng, runs, expected = random.Random(0), {}, {}

    def new_run():
        day = rng.choice([None, f"2026-03-{rng.randint(10, 15)}"])
        return rng.randint(20, 99), rng.choice(["red", "Red", "RED", "blue"]), day

    def columns(chosen):
        yields, colours, dates = zip(*chosen.values(), strict=True)
        return [yields, {"colour": colours}], {"dates": dates, "run_ids": list(chosen)}

    for step in range(60):
        run_id, run = f"r{rng.randint(0, 14)}", new_run()
        given, details = columns({run_id: run})
        if step % 35 == 0:
            runs = {run_id: run}
            job = store.submit(history=History(*given, **details))
        elif run_id not in runs:
            runs[run_id] = run
            job = store.intake.append("m", reported(*given, **details), ANONYMOUS)
        elif rng.random() < 0.4 and len(runs) > 1:
            del runs[run_id]
            job = store.intake.correct("m", reported([]), [run_id], ANONYMOUS)
        else:
            runs[run_id] = *run[:2], run[2] or runs[run_id][2]
            job = store.intake.correct("m", reported(*given, **details), [], ANONYMOUS)
        given, details = columns(runs)
        with store.database.read() as connection:
            stored = histories.load(connection, "m", job.version)
        assert stored.rows_read <= 4
        expected[job.version] = History(*given, **details), stored.ledger.history().attributes
        if step < 50:
            store.jobs.cancel(job.job_id)
    assert 2 <= rows(store, schema.checkpoints) <= 4
    for version, (history, as_first_spelt) in expected.items():
        found, _ = store.read.submission("m", version)
        assert found.attributes == as_first_spelt
        assert str(found.attributes).lower() == str(history.attributes).lower()
        for name in (*RUN_FIELDS, "categorical", "yield_unit"):
            assert getattr(found, name) == getattr(history, name), (version, name)


def test_a_removed_id_is_remembered_through_a_checkpoint(store):
    store.submit(history=NAMED)
    store.intake.correct("m", reported([]), ["B"], ANONYMOUS)
    burst(store, "m", histories.CHECKPOINT_ROWS + 1)
    job = store.intake.append("m", reported([48], run_ids=["b"]), ANONYMOUS)
    assert "had removed them: 'b'" in job.changes.warnings[0]


def test_an_export_with_nothing_new_makes_no_version_and_repeats_its_answer(store):
    first, request = store.submit(history=NAMED), Request("night", "d")
    export = reported([62, 84, 71], run_ids=["A", "b", "c"])
    job = store.intake.append("m", export, request)
    assert (job, job.changes.unchanged_run_count, job.changes.differing_run_count) == (first, 2, 1)
    assert store.intake.correct("m", export, [], ANONYMOUS).version == 2
    again = store.intake.append("m", export, request)
    assert (again, again.changes) == (job, job.changes)
    with pytest.raises(AlreadyExistsError):
        store.submit(request=Request("night", "other"))
    same = store.intake.correct("m", export, [], ANONYMOUS)
    assert same.version == 2
    store.jobs.cancel(same.job_id)  # so that no fit holds the correction
    assert store.intake.append("m", export, ANONYMOUS).version == 3
    assert store.read.submission("m", 3)[0].yields == (0.62, 0.84, 0.71)


def test_exports_sent_together_add_each_run_once(store):
    store.submit(history=NAMED)
    export = reported([62, 55], run_ids=["a", "d"])
    with ThreadPoolExecutor(6) as pool:
        jobs = list(pool.map(lambda _: store.intake.append("m", export, ANONYMOUS), range(12)))
    assert {(job.version, job.run_count) for job in jobs} == {(2, 4)}
    assert sum(job.changes.added_run_count for job in jobs) == 1


def test_a_correction_that_leaves_nothing_to_fit_changes_nothing(store):
    store.submit(history=NAMED)
    for remove, message in ((["a", "b", "c"], "no run with a yield"), ([], "Give runs")):
        with pytest.raises(InvalidInputError, match=message):
            store.intake.correct("m", reported([]), remove, ANONYMOUS)
    assert rows(store, schema.submissions) == 1


def test_after_a_burst_each_models_newest_runs_are_fitted_first(store):
    store.submit("busy")
    last, other = burst(store, "busy", 40)[-1], store.submit("other")
    order = [store.work().job_id for _ in range(42)]
    assert order[:2] == [last.job_id, other.job_id]
    assert store.versions("busy") == list(range(41, 0, -1))


def test_a_short_queue_keeps_its_order(store):
    jobs = [store.submit(), *burst(store, "m", 1), store.submit("other")]
    assert [store.work().job_id for _ in jobs] == [job.job_id for job in jobs]


def test_steady_appends_starve_no_job_and_no_model(store):
    ended = []
    for name in "ab":
        store.submit(name)
        burst(store, name, 2)
    for _ in range(16):  # each model gets new runs faster than they are fitted
        burst(store, "a", 1), burst(store, "b", 1)
        ended.append(store.work())
    assert [(job.model, job.version) for job in ended[3::4]] == [
        *zip("aaab", [1, 2, 3, 1], strict=True)
    ]
    assert "".join(job.model for at, job in enumerate(ended) if at % 4 != 3) == "ab" * 6


def test_a_model_whose_fits_fail_does_not_hold_up_the_others(store):
    store.submit("failing")
    burst(store, "failing", 5)
    store.submit("other")
    store.jobs.fail(store.jobs.claim(), "no")
    assert store.work().model == "other"


def test_pruning_keeps_the_newest_posteriors_and_every_run(store):
    slow = store.start()
    for model in "mmmmnn":
        store.jobs.succeed(store.start(model), small_posterior())
    waiting = burst(store, "m", 1)[0]
    trial = prune(store.database, "m", 2, validate_only=True)
    assert (trial.posterior_count, store.versions()) == (2, [5, 4, 3, 2])
    assert prune(store.database, "m", 2) == trial
    assert (store.versions(), store.versions("n")) == ([5, 4], [2, 1])
    for read in (store.read.posterior, store.read.draws):
        with pytest.raises(NotFoundError, match=r"Version 2 .* was pruned\. Its latest is 5"):
            read("m", 2)
    assert prune(store.database, "", 1).posterior_count == 2
    assert store.jobs.succeed(slow, small_posterior())
    assert len(store.read.submission("m", store.work().version)[0]) == waiting.run_count == 5
    assert (store.versions(), store.versions("n")) == ([6, 5, 1], [2])
    with pytest.raises(InvalidInputError, match="at least 1"):
        prune(store.database, "m", 0)
    with pytest.raises(NotFoundError):
        prune(store.database, "unknown", 1)


def test_the_retention_setting_prunes_all_but_posteriors_just_stored(store, database_url):
    for _ in range(4):
        store.jobs.succeed(store.start(), small_posterior())
    with store.database.write() as connection:
        connection.execute(update(schema.jobs).where(schema.jobs.c.version > 1).values(end_time=0))
    with Cluster("inference", database_url=database_url, keep_versions=2):
        until(lambda: len(store.versions()) < 4)
    assert store.versions() == [4, 3, 1]


def fill(store, model, count):
    """With posteriors of 0.8 MB that cannot be compressed."""
    small = small_posterior()
    draws = np.random.default_rng(0).random((100_000 // small.draws.shape[1], small.draws.shape[1]))
    large = Posterior(dataclasses.replace(small.summary, draw_count=len(draws)), draws)
    for _ in range(count):
        store.jobs.succeed(store.start(model), large)


def test_pruning_and_deleting_shrink_the_files(store):
    fill(store, "m", 11)
    fill(store, "other", 1)
    for remove, freed in (
        (lambda: prune(store.database, "m", 4), 5.6e6),
        (lambda: delete_model(store.database, "m", ANONYMOUS), 3.2e6),
    ):
        before, removal = store.bytes_on_disk(), remove()
        assert (removal.megabytes * 1e6, removal.warnings) == (pytest.approx(freed, rel=0.02), ())
        assert before - store.bytes_on_disk() > 0.95 * freed
    assert len(store.read.draws("other", None).values) == pytest.approx(0.8e6, rel=0.01)


def test_a_store_too_large_to_rewrite_says_so_and_reuses_the_space(store, monkeypatch):
    monkeypatch.setattr(space, "MOST_REWRITTEN_BYTES", 1000)
    fill(store, "m", 9)
    assert "have not shrunk" in prune(store.database, "m", 1).warnings[0]
    before = store.bytes_on_disk()
    fill(store, "m", 6)
    prune(store.database, "m", 6)
    assert store.bytes_on_disk() - before < 1.5e6


def test_a_deleted_model_is_gone_and_its_name_begins_again_at_the_next_version(store):
    submission, deletion = Request("submit", "s"), Request("delete", "d")
    first = store.submit(request=submission, history=NAMED)
    store.work()
    store.intake.append("m", reported([99], run_ids=["a"]), Request("differs", "a"))
    running, waiting = store.start(), burst(store, "m", 40)[-1]
    removal = delete_model(store.database, "m", deletion)

    assert store.read.models(0, "").items == []
    assert {
        rows(store, t) for t in (schema.posteriors, schema.submissions, schema.checkpoints)
    } == {0}
    with store.database.read() as connection:
        assert b"99%" not in b"".join(connection.scalars(select(schema.receipts.c.answer)))
    for job in map(store.read.job, (running.job.job_id, waiting.job_id)):
        assert (job.state, job.error) == ("cancelled", "Its model was deleted.")
    assert not store.jobs.succeed(running, small_posterior())
    for call in (
        lambda: store.read.posterior("m", 1),
        lambda: store.read.submission("m", 2),
        lambda: burst(store, "m", 1),
        lambda: delete_model(store.database, "m", ANONYMOUS),
    ):
        with pytest.raises(NotFoundError, match="it was deleted"):
            call()
    with pytest.raises(StateError, match="before it was deleted"):
        store.submit(request=submission, history=NAMED)
    assert store.read.models(0, "").items == []

    assert store.submit(history=NAMED).version == waiting.version + 1
    assert delete_model(store.database, "m", deletion) == removal
    with pytest.raises(StateError, match="before it was deleted"):
        store.intake.append("m", reported([99], run_ids=["a"]), Request("differs", "a"))
    with pytest.raises(NotFoundError, match="deleted with an earlier model"):
        store.read.posterior("m", 1)
    model = store.read.model("m")
    assert (model.latest_version, model.run_count) == (None, 3)
    assert model.create_time > first.create_time


def test_deleting_and_pruning_race_with_workers_safely(store):
    def work():
        while lease := store.jobs.claim():
            store.jobs.succeed(lease, small_posterior())

    def tidy():
        with suppress(NotFoundError):
            prune(store.database, "m", 1)

    with ThreadPoolExecutor(4) as pool:
        for _ in range(6):
            store.submit()
            burst(store, "m", 5)
            tasks = [pool.submit(task) for task in (work, work, tidy)]
            delete_model(store.database, "m", ANONYMOUS)
            for task in tasks:
                task.result()
            assert rows(store, schema.posteriors) == 0
    assert all(job.ended for job in store.read.jobs("", None, 0, "").items)


# What SQLite's release notes add after 3.26.
NEWER_SQL = re.compile(
    r"\b(RETURNING|FILTER \(|NULLS (FIRST|LAST)|VACUUM INTO|DROP COLUMN|MATERIALIZED|STRICT"
    r"|GENERATED|(RIGHT|FULL)( OUTER)? JOIN|DISTINCT FROM|IIF|UNIXEPOCH|OCTET_LENGTH|CONCAT"
    r"|SQLITE_SCHEMA)\b|->|^UPDATE [^(]* FROM ",
    re.IGNORECASE,
)


def test_the_store_needs_nothing_newer_than_sqlite_3_26(tmp_path, monkeypatch):
    """As RHEL 8 has. Every statement of a migration and of each kind of call is looked at."""
    monkeypatch.setattr(sqlite3.dbapi2, "sqlite_version_info", (3, 26, 0))
    statements, connect = [], sqlite3.dbapi2.connect

    def connect_to_old(*arguments, **keywords):
        connection = connect(*arguments, **keywords)
        connection.setlimit(sqlite3.SQLITE_LIMIT_VARIABLE_NUMBER, 30)  # 999 there: no list may grow
        connection.set_trace_callback(statements.append)
        return connection

    monkeypatch.setattr(sqlite3.dbapi2, "connect", connect_to_old)
    with Store(f"sqlite:///{tmp_path}/store.db") as store:
        store.submit(history=NAMED, request=Request("one", ""))
        store.intake.correct("m", reported([50], run_ids=["a"]), ["b"], Request("two", ""))
        store.jobs.cancel(burst(store, "m", 40)[0].job_id)
        assert all(store.hasty.claim() for _ in range(41))
        assert len(store.jobs.reap(3, 900)) == len(store.jobs.queued()) == 41
        assert store.jobs.renew(lease := store.jobs.claim(), 0.5)
        assert store.jobs.fail(lease, "no")
        assert all(store.work() for _ in range(40))
        prune_settled(store.database, 39, -1)
        assert prune(store.database, "", 1).posterior_count == 38
        assert store.read.draws("m", None).posterior.version == store.versions()[0] == 42
        assert store.read.jobs("m", "failed", 0, "").items
        assert delete_model(store.database, "m", Request("three", "")).warnings == ()
    assert any("ALTER TABLE" in statement for statement in statements)
    assert [text for text in statements if NEWER_SQL.search(" ".join(text.split()))] == []
