"""Reading the store: jobs, models, histories and posteriors."""

import base64
import json
from collections.abc import Callable
from datetime import UTC, datetime
from typing import Any, Generic, NamedTuple, TypeVar

from sqlalchemy import ColumnElement, Connection, Row, Select, select

from inference_service.store.database import Database
from inference_service.store.formats import unpack_runs
from inference_service.store.schema import jobs, models, posteriors, submissions
from yieldplan.codec.messages import read_options
from yieldplan.errors import InvalidInputError, NotFoundError, StateError, quote, suggestion
from yieldplan.model.options import FitOptions
from yieldplan.records import Job, JobState, Model
from yieldplan.runs.history import History
from yieldplan.v1 import model_pb2

Item = TypeVar("Item")

MAX_NAME_LENGTH = 128
_PAGE_SIZE, _MAX_PAGE_SIZE = 100, 1000
_PAGE_BYTES = 2 << 20


class Page(NamedTuple, Generic[Item]):
    items: list[Item]
    next_page_token: str


class StoredDraws(NamedTuple):
    posterior: model_pb2.Posterior
    format_version: int
    values: bytes


def check_name(field: str, name: str) -> None:
    if not (0 < len(name) <= MAX_NAME_LENGTH and name.isprintable() and name == name.strip()):
        wanted = f"1 to {MAX_NAME_LENGTH} printable characters, with no space at either end"
        raise InvalidInputError(f"{field} must have {wanted}, not {quote(name)}.", field)


def _time(seconds: float | None) -> Any:
    return None if seconds is None else datetime.fromtimestamp(seconds, UTC)


def job_from(row: Row[Any]) -> Job:
    values = {name: getattr(row, name) for name in Job.__dataclass_fields__}
    return Job(**{name: _time(v) if name.endswith("_time") else v for name, v in values.items()})


def _model_from(row: Row[Any]) -> Model:
    attributes = json.loads(row.attributes)
    return Model(
        name=row.name,
        latest_version=row.latest_version,
        run_count=row.run_count,
        attributes=tuple(attributes),
        categorical=tuple(name for name, is_category in attributes.items() if is_category),
        create_time=_time(row.create_time),
        update_time=_time(row.update_time),
    )


def find_job(connection: Connection, job_id: str) -> Job:
    check_name("job_id", job_id)
    if row := connection.execute(select(jobs).where(jobs.c.job_id == job_id)).first():
        return job_from(row)
    raise NotFoundError(f"There is no job {quote(job_id)}.", "job_id")


def find_model(connection: Connection, name: str, *, lock: bool = False) -> Row[Any]:
    check_name("model", name)
    query = select(models).where(models.c.name == name)
    if row := connection.execute(query.with_for_update(key_share=True) if lock else query).first():
        return row
    hint = suggestion(name, connection.scalars(select(models.c.name).limit(1000)))
    raise NotFoundError(f"There is no model {quote(name)}.{hint}", "model")


def load_submission(
    connection: Connection, model: str, version: int
) -> tuple[History, FitOptions, int]:
    """A version's whole history, its options, and the version that began that history."""
    own = submissions.c.model == model
    query = select(submissions.c.first_version, submissions.c.options)
    first, options = connection.execute(query.where(own, submissions.c.version == version)).one()
    parts = select(submissions.c.runs).where(own, submissions.c.version.between(first, version))
    history = unpack_runs(connection.scalars(parts.order_by(submissions.c.version)).all())
    return history, read_options(model_pb2.FitOptions.FromString(options)), first


class Catalogue:
    def __init__(self, database: Database) -> None:
        self._database = database

    def job(self, job_id: str) -> Job:
        with self._database.read() as connection:
            return find_job(connection, job_id)

    def model(self, name: str) -> Model:
        with self._database.read() as connection:
            return _model_from(find_model(connection, name))

    def submission(self, model: str, version: int) -> tuple[History, FitOptions]:
        with self._database.read() as connection:
            return load_submission(connection, model, version)[:2]

    def posterior(self, model: str, version: int | None) -> model_pb2.Posterior:
        (summary,) = self._posterior_row(model, version, posteriors.c.summary)
        return model_pb2.Posterior.FromString(summary)

    def draws(self, model: str, version: int | None) -> StoredDraws:
        columns = posteriors.c["summary", "format_version", "draws"]
        summary, format_version, values = self._posterior_row(model, version, *columns)
        return StoredDraws(model_pb2.Posterior.FromString(summary), format_version, values)

    def _posterior_row(self, model: str, version: int | None, *columns: Any) -> Any:
        if version is not None and version < 1:
            raise InvalidInputError(f"version must be at least 1, not {version}.", "version")
        with self._database.read() as connection:
            found = find_model(connection, model)
            wanted = version or found.latest_version or found.last_version
            query = select(jobs).where(jobs.c.model == model, jobs.c.version == wanted)
            job = connection.execute(query).first()
            if job and job.state == "succeeded":
                own = posteriors.c.model == model, posteriors.c.version == wanted
                return connection.execute(select(*columns).where(*own)).one()
        if job is None:
            message = f"The model {quote(model)} has no version {wanted}."
            raise NotFoundError(f"{message} Its last is {found.last_version}.", "version")
        outcome = {"failed": f"failed: {job.error}", "cancelled": "was cancelled."}.get(
            job.state, f"is still {job.state}. Wait for job {job.job_id}."
        )
        message = f"The fit of model {quote(model)}, version {wanted}, {outcome}"
        raise StateError(message, "version" if version else "model")

    def jobs(self, model: str, state: JobState | None, size: int, token: str) -> Page[Job]:
        query = select(jobs)
        if model:
            query = query.where(jobs.c.model == self.model(model).name)
        if state:
            query = query.where(jobs.c.state == state)
        return self._page(query, jobs.c.number, job_from, size, token, ["jobs", model, state])

    def models(self, size: int, token: str) -> Page[Model]:
        return self._page(select(models), models.c.name, _model_from, size, token, ["models"])

    def posteriors(self, model: str, size: int, token: str) -> Page[model_pb2.Posterior]:
        own = posteriors.c.model == self.model(model).name
        return self._page(
            select(posteriors.c.version, posteriors.c.summary).where(own),
            posteriors.c.version,
            lambda row: model_pb2.Posterior.FromString(row.summary),
            min(size, _PAGE_SIZE),
            token,
            ["posteriors", model],
        )

    def _page(
        self,
        query: Select[Any],
        key: ColumnElement[Any],
        read: Callable[[Row[Any]], Item],
        size: int,
        token: str,
        listing: list[Any],
    ) -> Page[Item]:
        """By key rather than offset, so that writes between pages repeat and skip nothing.

        Names ascend and numbers descend. A page also ends before it outgrows a default gRPC client.
        """
        if size < 0:
            raise InvalidInputError("page_size must not be negative.", "page_size")
        size, by_name = min(size or _PAGE_SIZE, _MAX_PAGE_SIZE), key.type.python_type is str
        if token:
            after = _read_token(token, listing, by_name)
            query = query.where(key > after if by_name else key < after)
        rows: list[Row[Any]] = []
        weight = 0
        with self._database.read() as connection:
            ordered = query.order_by(key if by_name else key.desc()).limit(size + 1)
            for row in connection.execute(ordered).all():
                weight += sum(len(value) for value in row if isinstance(value, str | bytes))
                if len(rows) == size or (rows and weight > _PAGE_BYTES):
                    following = json.dumps([listing, rows[-1]._mapping[key]]).encode()
                    return Page(list(map(read, rows)), base64.urlsafe_b64encode(following).decode())
                rows.append(row)
        return Page(list(map(read, rows)), "")


def _read_token(token: str, listing: list[Any], by_name: bool) -> str | int:
    try:
        issued_for, after = json.loads(base64.urlsafe_b64decode(token[:8000]))
    except (ValueError, TypeError, RecursionError):
        issued_for = after = None
    if issued_for == listing:
        if by_name and isinstance(after, str) and after.isprintable():
            return after
        if not by_name and isinstance(after, int) and 0 <= after < 2**31:
            return after
    raise InvalidInputError("page_token is not from this list, with these filters.", "page_token")
