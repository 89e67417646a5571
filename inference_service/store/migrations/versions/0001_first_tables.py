"""The first tables. Frozen: a later schema is a later file."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def upgrade() -> None:
    def required(**kinds: type[sa.types.TypeEngine[Any]] | sa.String) -> list[sa.Column[Any]]:
        return [sa.Column(name, kind, nullable=False) for name, kind in kinds.items()]

    def of_model(**options: Any) -> list[sa.Column[Any]]:
        model = sa.Column("model", sa.String(128), sa.ForeignKey("models.name"), **options)
        return [model, sa.Column("version", sa.Integer, **options)]

    op.create_table(
        "models",
        sa.Column("name", sa.String(128), primary_key=True),
        sa.Column("latest_version", sa.Integer),
        *required(last_version=sa.Integer, run_count=sa.Integer, attributes=sa.Text),
        *required(create_time=sa.Double, update_time=sa.Double),
    )
    op.create_table(
        "submissions",
        *of_model(primary_key=True),
        *required(first_version=sa.Integer, options=sa.LargeBinary, runs=sa.LargeBinary),
    )
    op.create_table(
        "jobs",
        sa.Column("number", sa.BigInteger().with_variant(sa.Integer, "sqlite"), primary_key=True),
        *of_model(nullable=False),
        *required(job_id=sa.String(32), state=sa.String(16), request_digest=sa.String(64)),
        *required(attempts=sa.Integer, progress=sa.Double, error=sa.Text, run_count=sa.Integer),
        *required(create_time=sa.Double),
        *(sa.Column(name, sa.Double) for name in ("start_time", "end_time", "lease_end")),
        sa.Column("request_id", sa.String(128)),
        sa.Column("lease", sa.String(32)),
        sa.Column("converged", sa.Boolean),
        sa.UniqueConstraint("job_id", name="jobs_job_id"),
        sa.UniqueConstraint("model", "version", name="jobs_model_version"),
        sa.UniqueConstraint("request_id", name="jobs_request_id"),
    )
    op.create_index("jobs_state", "jobs", ["state", "number"])
    op.create_table(
        "posteriors",
        *of_model(primary_key=True),
        *required(format_version=sa.Integer, summary=sa.LargeBinary, draws=sa.LargeBinary),
    )
