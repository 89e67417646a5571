"""Accepting work: each write stores its runs and its job in one transaction."""

import json
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

from sqlalchemy import Connection, exc, func, insert, select, update
from sqlalchemy.dialects import postgresql, sqlite

from inference_service.store.catalogue import check_name, find_model, job_from, load_submission
from inference_service.store.database import Database
from inference_service.store.formats import pack_runs
from inference_service.store.schema import jobs, models, submissions
from yieldplan.codec.messages import to_message
from yieldplan.errors import AlreadyExistsError, InvalidInputError, OverloadedError, quote
from yieldplan.model.fitting import check_fit
from yieldplan.model.options import FitOptions
from yieldplan.records import Job
from yieldplan.runs.appending import Reported, conform, join
from yieldplan.runs.history import History
from yieldplan.v1 import model_pb2


class Request(NamedTuple):
    """What makes a write idempotent: the caller's id, and a digest of what was asked."""

    request_id: str
    digest: str


class _Version(NamedTuple):
    history: History
    options: FitOptions
    packed_runs: bytes
    first_version: int | None  # None where this version begins a history


class Intake:
    def __init__(self, database: Database, max_queued_jobs: int) -> None:
        self._database, self._max_queued_jobs = database, max_queued_jobs

    def submit(self, model: str, history: History, options: FitOptions, request: Request) -> Job:
        check_name("model", model)
        check_fit(history, options)
        version = _Version(history, options, pack_runs(history), None)
        dialect = sqlite if self._database.path else postgresql
        now = self._database.now
        blank = {"last_version": 0, "run_count": 0, "attributes": "{}"}
        creation = dialect.insert(models).values(
            name=model, create_time=now, update_time=now, **blank
        )
        with self._transaction(request) as connection:
            connection.execute(creation.on_conflict_do_nothing())
            return self._add(connection, model, request, lambda _: version)

    def append(self, model: str, runs: Reported, request: Request) -> Job:
        if not runs.yields:
            raise InvalidInputError("runs must hold at least one run.", "runs")

        def extended(last_version: int) -> _Version:
            old, options, first_version = load_submission(connection, model, last_version)
            history = join(old, added := conform(runs, old))
            check_fit(history, options)
            return _Version(history, options, pack_runs(added), first_version)

        with self._transaction(request) as connection:
            return self._add(connection, model, request, extended)

    @contextmanager
    def _transaction(self, request: Request) -> Iterator[Connection]:
        if request.request_id:
            check_name("request_id", request.request_id)
        try:
            with self._database.write() as connection:
                yield connection
        except exc.IntegrityError:  # the same id, at the same moment, on another model
            raise _reused(request) from None

    def _add(
        self, connection: Connection, model: str, request: Request, build: Callable[[int], _Version]
    ) -> Job:
        """The model's row lock puts its writes in order, so versions follow submission."""
        last_version = find_model(connection, model, lock=True).last_version
        same_id = select(jobs).where(jobs.c.request_id == request.request_id)
        if earlier := connection.execute(same_id).first():
            if earlier.request_digest != request.digest:
                raise _reused(request)
            return job_from(earlier)
        queued = select(func.count()).where(jobs.c.state == "queued")
        if connection.execute(queued).scalar_one() >= self._max_queued_jobs:
            message = f"The queue is full: {self._max_queued_jobs:,} jobs are waiting. Try later."
            raise OverloadedError(message)

        history, options, packed_runs, first_version = build(last_version)
        key, now = {"model": model, "version": last_version + 1}, self._database.now
        kinds = {name: name in history.categorical for name in history.attributes}
        connection.execute(
            update(models)
            .where(models.c.name == model)
            .values(last_version=last_version + 1, update_time=now)
            .values(run_count=len(history), attributes=json.dumps(kinds))
        )
        connection.execute(
            insert(submissions).values(
                first_version=first_version or last_version + 1,
                options=to_message(model_pb2.FitOptions, options).SerializeToString(),
                runs=packed_runs,
                **key,
            )
        )
        job = insert(jobs).values(
            job_id=uuid.uuid4().hex,
            state="queued",
            attempts=0,
            progress=0.0,
            error="",
            run_count=len(history),
            request_id=request.request_id or None,
            request_digest=request.digest,
            create_time=now,
            **key,
        )
        return job_from(connection.execute(job.returning(jobs)).one())


def _reused(request: Request) -> AlreadyExistsError:
    message = f"request_id {quote(request.request_id)} was used before, for a different request."
    return AlreadyExistsError(message, "request_id")
