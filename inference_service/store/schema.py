"""The tables as they stand. Every change here needs a migration; a test compares the two.

Times are seconds since 1970 by the database's clock, so that leases ignore the machines' clocks.
"""

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Double,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    String,
    Table,
    Text,
    UniqueConstraint,
    false,
)

metadata = MetaData()

# A deleted model keeps its row, so that its version numbers are never given out again.
models = Table(
    "models",
    metadata,
    Column("name", String(128), primary_key=True),
    Column("last_version", Integer, nullable=False),  # the last one given out
    Column("latest_version", Integer),  # the highest one with a posterior
    Column("run_count", Integer, nullable=False),
    Column("attributes", Text, nullable=False),  # JSON: each name, and whether it is a category
    Column("create_time", Double, nullable=False),
    Column("update_time", Double, nullable=False),
    # This version and those before it went with a deletion. Equal to `last_version`: no model.
    Column("deleted_version", Integer, nullable=False, server_default="0"),
    # Of the track record at `latest_version`, for lists and metrics.
    Column("tracked_count", Integer, nullable=False, server_default="0"),
    Column("below_count", Double, nullable=False, server_default="0"),
    Column("above_count", Double, nullable=False, server_default="0"),
    Column("in_doubt", Boolean, nullable=False, server_default=false()),
)

# What each write changed. A version's history is the rows from its `first_version` to itself.
submissions = Table(
    "submissions",
    metadata,
    Column("model", String(128), ForeignKey("models.name"), primary_key=True),
    Column("version", Integer, primary_key=True),
    Column("first_version", Integer, nullable=False),
    Column("options", LargeBinary, nullable=False),  # a yieldplan.v1.FitOptions
    Column("runs", LargeBinary, nullable=False),  # see formats.py
)

# The submissions up to a version, merged, so that a recent history loads from a few rows.
checkpoints = Table(
    "checkpoints",
    metadata,
    Column("model", String(128), ForeignKey("models.name"), primary_key=True),
    Column("version", Integer, primary_key=True),
    Column("runs", LargeBinary, nullable=False),
)

# What each append or correction does to the track record: see tracking.py.
tracked_writes = Table(
    "tracked_writes",
    metadata,
    Column("model", String(128), ForeignKey("models.name"), primary_key=True),
    Column("version", Integer, primary_key=True),
    Column("forecast_version", Integer),  # of an append, where its history had a posterior
    Column("removed", Text),  # JSON: the ids that a correction removed; null for an append
    Column("placed", Boolean, nullable=False),
    Column("content", LargeBinary, nullable=False),  # the runs, and then their places
)

# Rows are never deleted: they answer watchers, and know a write's `request_id` again.
jobs = Table(
    "jobs",
    metadata,
    Column("number", BigInteger().with_variant(Integer, "sqlite"), primary_key=True),
    Column("job_id", String(32), nullable=False),
    Column("model", String(128), ForeignKey("models.name"), nullable=False),
    Column("version", Integer, nullable=False),
    Column("state", String(16), nullable=False),
    Column("attempts", Integer, nullable=False),
    Column("progress", Double, nullable=False),
    Column("error", Text, nullable=False),
    Column("run_count", Integer, nullable=False),
    Column("request_id", String(128)),
    Column("request_digest", String(64), nullable=False),
    Column("lease", String(32)),
    Column("lease_end", Double),
    Column("converged", Boolean),
    Column("create_time", Double, nullable=False),
    Column("start_time", Double),
    Column("end_time", Double),
    UniqueConstraint("job_id", name="jobs_job_id"),
    UniqueConstraint("model", "version", name="jobs_model_version"),
    UniqueConstraint("request_id", name="jobs_request_id"),
    Index("jobs_state", "state", "number"),
    Index("jobs_start_time", "start_time"),
)

UNFINISHED = jobs.c.state.in_(["queued", "running"])

# The answers that hold more than a job of their own, for a repeat of their `request_id`.
receipts = Table(
    "receipts",
    metadata,
    Column("request_id", String(128), primary_key=True),
    Column("request_digest", String(64), nullable=False),
    Column("model", String(128), ForeignKey("models.name"), nullable=False),
    Column("version", Integer),  # of the answer's job; null for a deletion
    Column("answer", LargeBinary, nullable=False),  # a yieldplan.v1.RunChanges or Removal
)

# A job that succeeded and has no row here was pruned.
posteriors = Table(
    "posteriors",
    metadata,
    Column("model", String(128), ForeignKey("models.name"), primary_key=True),
    Column("version", Integer, primary_key=True),
    Column("format_version", Integer, nullable=False),  # of the draws
    Column("summary", LargeBinary, nullable=False),  # a yieldplan.v1.Posterior
    Column("draws", LargeBinary, nullable=False),
)
