"""Jobs and models. The records mirror `protos/yieldplan/v1/inference.proto`."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal, TypeAlias

JobState: TypeAlias = Literal["queued", "running", "succeeded", "failed", "cancelled"]


@dataclass(frozen=True, kw_only=True)
class Job:
    """One fit of one model. Its posterior gets the number `version`."""

    job_id: str
    model: str
    version: int
    state: JobState
    attempts: int
    progress: float
    error: str
    run_count: int
    create_time: datetime
    start_time: datetime | None
    end_time: datetime | None

    @property
    def ended(self) -> bool:
        return self.state not in ("queued", "running")


@dataclass(frozen=True, kw_only=True)
class Model:
    """A named history. `latest_version` is None until a fit has succeeded."""

    name: str
    latest_version: int | None
    run_count: int
    attributes: tuple[str, ...]
    categorical: tuple[str, ...]
    create_time: datetime
    update_time: datetime
