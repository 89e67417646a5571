"""A job's life after it is acknowledged.

    queued --claim--> running --succeed, fail, time limit, last attempt lost--> ended
       ^                 |
       +--lease expires--+                      cancel ends it from either state

Every step is one conditional UPDATE. Only the holder of the current lease can renew or end a
running job, so a worker that was taken for dead and comes back changes nothing.
"""

import dataclasses
import uuid
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Update, func, insert, select, update

from inference_service.store.catalogue import find_job, job_from
from inference_service.store.database import Database
from inference_service.store.schema import jobs, models, posteriors
from yieldplan.codec import draws
from yieldplan.codec.messages import to_message
from yieldplan.errors import StateError, quote
from yieldplan.model.posterior import Posterior
from yieldplan.records import Job
from yieldplan.v1 import model_pb2


class Lease(NamedTuple):
    job: Job
    token: str
    request_id: str | None

    @property
    def is_current(self) -> ColumnElement[bool]:
        return (jobs.c.job_id == self.job.job_id) & (jobs.c.lease == self.token)


class LifeCycle:
    def __init__(self, database: Database, lease_seconds: float) -> None:
        self._database, self._lease_seconds = database, lease_seconds

    def queued(self) -> list[str]:
        """The ids of the waiting jobs, oldest first."""
        query = select(jobs.c.job_id).where(jobs.c.state == "queued").order_by(jobs.c.number)
        with self._database.read() as connection:
            return list(connection.scalars(query))

    def claim(self, job_id: str) -> Lease | None:
        """Start an interrupted job, or else this one, or else the oldest that waits.

        So any message can stand in for any other: a lost one is made good by counting, a doubled
        one is harmless, and an interrupted job does not go to the back of the queue.
        """
        token, now = uuid.uuid4().hex, self._database.now
        choice = (
            select(jobs.c.number)
            .where(jobs.c.state == "queued")
            .order_by(jobs.c.attempts == 0, jobs.c.job_id != job_id, jobs.c.number)
            .limit(1)
            .with_for_update(skip_locked=True)
        )
        with self._database.write() as connection:
            if (number := connection.scalar(choice)) is None:
                return None
            row = connection.execute(
                update(jobs)
                .where(jobs.c.number == number)
                .values(state="running", attempts=jobs.c.attempts + 1, start_time=now)
                .values(lease=token, lease_end=now + self._lease_seconds)
                .returning(jobs)
            ).one()
        return Lease(job_from(row), token, row.request_id)

    def renew(self, lease: Lease, progress: float) -> bool:
        """False once the job is no longer this worker's."""
        until = self._database.now + self._lease_seconds
        renewal = update(jobs).where(lease.is_current).values(lease_end=until, progress=progress)
        with self._database.write() as connection:
            return connection.execute(renewal).rowcount == 1

    def succeed(self, lease: Lease, posterior: Posterior) -> bool:
        """Store the posterior, its draws and the job's end together, if the lease still holds."""
        ending = self._ending("succeeded", progress=1.0, converged=posterior.summary.converged)
        model, version = lease.job.model, lease.job.version
        with self._database.write() as connection:
            row = connection.execute(ending.where(lease.is_current)).first()
            if row is None:
                return False
            named = {"model": model, "version": version}
            summary = dataclasses.replace(
                posterior.summary, model=model, version=version, create_time=job_from(row).end_time
            )
            connection.execute(
                insert(posteriors).values(
                    format_version=draws.FORMAT_VERSION,
                    summary=to_message(model_pb2.Posterior, summary).SerializeToString(),
                    draws=draws.pack(posterior.draws),
                    **named,
                )
            )
            newer = func.coalesce(models.c.latest_version, 0) < version
            connection.execute(
                update(models).where(models.c.name == model, newer).values(latest_version=version)
            )
        return True

    def fail(self, lease: Lease, error: str) -> bool:
        with self._database.write() as connection:
            ending = self._ending("failed", error=error).where(lease.is_current)
            return connection.execute(ending).first() is not None

    def cancel(self, job_id: str) -> Job:
        under_way = jobs.c.job_id == job_id, jobs.c.state.in_(["queued", "running"])
        with self._database.write() as connection:
            find_job(connection, job_id)
            connection.execute(self._ending("cancelled").where(*under_way)).all()
            job = find_job(connection, job_id)
        if job.state != "cancelled":
            raise StateError(f"The job {quote(job_id)} has already {job.state}.", "job_id")
        return job

    def reap(self, max_attempts: int, time_limit_seconds: float) -> list[Job]:
        """Requeue or fail the jobs whose worker has gone quiet, and fail those that overrun."""
        now, running = self._database.now, jobs.c.state == "running"
        expired = jobs.c.lease_end < now
        # By the last heartbeat, so that a worker that died within the limit gets another attempt.
        overdue = jobs.c.start_time + time_limit_seconds < jobs.c.lease_end - self._lease_seconds
        with self._database.read() as connection:
            if not connection.scalar(select(func.count()).where(running, expired | overdue)):
                return []
        gave_up = f"Its worker was lost in each of {max_attempts} attempts. It may lack memory."
        too_slow = f"It ran past the time limit of {time_limit_seconds:g} seconds."
        requeue = update(jobs).values(state="queued", lease=None, lease_end=None, progress=0.0)
        steps = [
            (self._ending("failed", error=too_slow), overdue),
            (self._ending("failed", error=gave_up), expired & (jobs.c.attempts >= max_attempts)),
            (requeue.returning(jobs), expired & (jobs.c.attempts < max_attempts)),
        ]
        changed: list[Job] = []
        with self._database.write() as connection:
            for statement, condition in steps:
                free = (
                    select(jobs.c.number)
                    .where(running, condition)
                    .with_for_update(skip_locked=True)
                )
                if numbers := connection.scalars(free).all():
                    changed += map(
                        job_from, connection.execute(statement.where(jobs.c.number.in_(numbers)))
                    )
        return changed

    def _ending(self, state: str, **values: Any) -> Update:
        ended = {"state": state, "end_time": self._database.now, "lease": None, "lease_end": None}
        return update(jobs).values(ended | values).returning(jobs)
