"""Deleted models, checkpoints, receipts, and the order of starts. Frozen, and it only adds."""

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
