"""Deleted models, checkpoints, receipts, the order of starts, track records. Frozen; only adds."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.add_column(
        "models", sa.Column("deleted_version", sa.Integer, nullable=False, server_default="0")
    )
    op.create_table(
        "checkpoints",
        sa.Column("model", sa.String(128), sa.ForeignKey("models.name"), primary_key=True),
        sa.Column("version", sa.Integer, primary_key=True),
        sa.Column("runs", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "receipts",
        sa.Column("request_id", sa.String(128), primary_key=True),
        sa.Column("request_digest", sa.String(64), nullable=False),
        sa.Column("model", sa.String(128), sa.ForeignKey("models.name"), nullable=False),
        sa.Column("version", sa.Integer),
        sa.Column("answer", sa.LargeBinary, nullable=False),
    )
    op.create_index("jobs_start_time", "jobs", ["start_time"])
    for column in (
        sa.Column("tracked_count", sa.Integer, nullable=False, server_default="0"),
        sa.Column("below_count", sa.Double, nullable=False, server_default="0"),
        sa.Column("above_count", sa.Double, nullable=False, server_default="0"),
        sa.Column("in_doubt", sa.Boolean, nullable=False, server_default=sa.false()),
    ):
        op.add_column("models", column)
    op.create_table(
        "tracked_writes",
        sa.Column("model", sa.String(128), sa.ForeignKey("models.name"), primary_key=True),
        sa.Column("version", sa.Integer, primary_key=True),
        sa.Column("forecast_version", sa.Integer),
        sa.Column("removed", sa.Text),
        sa.Column("placed", sa.Boolean, nullable=False),
        sa.Column("content", sa.LargeBinary, nullable=False),
    )
