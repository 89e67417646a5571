"""Seeded faults under traffic. Every acknowledgement is recorded, and checked afterwards."""

import random
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from itertools import islice

from inference_service.broker import TASK, celery_app
from inference_service.settings import JobSettings
from tests.support.cluster import Cluster
from tests.support.postgres import Postgres
from tests.support.simulated import FIVE_YIELDS
from tests.support.waiting import until
from yieldplan import (
    DeadlineExceededError,
    FitOptions,
    History,
    OverloadedError,
    StateError,
    UnavailableError,
)

WORKERS, REPLICAS = ("worker", "worker2"), ("inference", "inference2")
LEASE_SECONDS = 2
_WRITERS = 4


def _retried(call):
    deadline = time.monotonic() + 180
    while True:
        try:
            return call()
        except (UnavailableError, DeadlineExceededError, OverloadedError):
            assert time.monotonic() < deadline
            time.sleep(0.1)


def _write(cluster, name, count, seed):
    """Submissions, appends of a yield that names its write, repeats of both, and cancellations."""
    rng, acknowledged, expected = random.Random(f"{seed}{name}"), [], []
    options = FitOptions(draws=20_000, seed=seed)
    with cluster.client(timeout=10) as client:
        for index in range(count):
            y, request_id = 0.3 + 0.6 * index / count, f"{name}-{index}"
            if index == 0 or rng.random() < 0.2:
                expected = [*FIVE_YIELDS, y]
                write = partial(client.submit_fit, name, History(expected), options)
            else:
                expected = [*expected, y]
                write = partial(client.append_runs, name, History([y]))
            job = _retried(partial(write, request_id=request_id))
            if rng.random() < 0.2:
                assert _retried(partial(write, request_id=request_id)).job_id == job.job_id
            if rng.random() < 0.03:
                with suppress(StateError):
                    _retried(partial(client.cancel_job, job.job_id))
            acknowledged.append((job, tuple(expected)))
            time.sleep(rng.uniform(0, 0.3))
    return acknowledged


def _faults(cluster, postgres, rng):
    def restart(*names):
        cluster.kill(*names)
        time.sleep(rng.uniform(0, 1))
        cluster.start(*names)

    def pause_worker():
        cluster.pause(name := rng.choice(WORKERS))
        time.sleep(2 * LEASE_SECONDS)
        cluster.resume(name)

    def kill_fit():
        for process in cluster.processes(rng.choice(WORKERS))[1:]:
            process.kill()

    def crash_database():
        postgres.crash()
        time.sleep(rng.uniform(0, 1.5))
        postgres.start()

    def double_messages():
        app = celery_app(JobSettings(broker_url=cluster.settings["broker_url"]))
        with cluster.client() as client, app.connection_for_write() as connection:
            for job in _retried(lambda: list(islice(client.list_jobs(), 20))):
                app.send_task(TASK, [job.job_id], connection=connection)

    return {
        "worker killed": lambda: restart(rng.choice(WORKERS)),
        "fit killed": kill_fit,
        "worker paused": pause_worker,
        "Redis emptied": lambda: restart("broker"),
        "replica killed": lambda: restart(rng.choice(REPLICAS)),
        "database crashed": crash_database,
        "messages doubled": double_messages,
        "all killed": lambda: restart("broker", *REPLICAS, *WORKERS),
    }


def run_chaos(jobs, seed):
    """Raises unless each acknowledged job ended exactly once. Returns what happened."""
    rng, tally = random.Random(seed), Counter()
    with Postgres() as postgres:
        settings = {"database_url": postgres.new_database(), "lease_seconds": LEASE_SECONDS}
        with (
            Cluster("broker", *REPLICAS, *WORKERS, **settings) as cluster,
            ThreadPoolExecutor() as pool,
        ):
            writers = [
                pool.submit(_write, cluster, f"m{i}", jobs // _WRITERS, seed)
                for i in range(_WRITERS)
            ]
            faults = _faults(cluster, postgres, rng)
            with cluster.client() as client:

                def settled():
                    listed = _retried(lambda: list(client.list_jobs()))
                    return all(job.ended for job in listed)

                while not (all(writer.done() for writer in writers) and settled()):
                    for name in rng.sample(list(faults), len(faults)):
                        time.sleep(rng.uniform(0, 1))
                        faults[name]()
                        tally[name] += 1
                acknowledged = [entry for writer in writers for entry in writer.result()]
                until(settled)
                tally += _check(cluster, client, acknowledged)
    return tally


def _check(cluster, client, acknowledged):
    stored = {job.job_id: job for job in _retried(lambda: list(client.list_jobs()))}
    assert sorted(stored) == sorted(job.job_id for job, _ in acknowledged)
    lines = [line for name in WORKERS for line in cluster.log(name)]
    endings = Counter(line["job_id"] for line in lines if line["event"] == "job succeeded")
    assert max(endings.values()) == 1
    posteriors = {
        (summary.model, summary.version): summary
        for model in client.list_models()
        for summary in client.list_posteriors(model.name)
    }
    tally = Counter(acknowledged=len(acknowledged))
    for promised, yields in acknowledged:
        job = stored[promised.job_id]
        assert (job.model, job.version) == (promised.model, promised.version)
        if job.state == "succeeded":
            assert posteriors.pop((job.model, job.version)).past_yields == yields
        else:
            assert job.state == "cancelled" or (job.state == "failed" and "was lost" in job.error)
        tally[job.state] += 1
        tally["started more than once"] += job.attempts > 1
    assert not posteriors
    return tally
