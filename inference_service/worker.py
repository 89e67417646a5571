"""The Celery worker. It forks, so nothing that it imports may import gRPC."""

import os
import socket
from functools import cache

from celery import signals

from inference_service.attempt import attempt
from inference_service.broker import TASK, celery_app
from inference_service.settings import JobSettings
from inference_service.store.database import Database
from yieldplan.model.fitting import fit
from yieldplan.runs.history import History
from yieldplan.runtime import logs


def run_worker(settings: JobSettings) -> None:
    app = celery_app(settings)

    @cache
    def database() -> Database:
        """Opened in each child, since connections must not cross a fork."""
        return Database(settings.database_url.get_secret_value())

    def run_fit(job_id: object) -> None:
        attempt(database(), settings.lease_seconds, str(job_id))

    app.task(run_fit, name=TASK)
    fit(History([0.4, 0.5, 0.6]))  # imports all that a fit needs once, before the fork
    signals.setup_logging.connect(lambda **_: None, weak=False)  # keeps Celery from replacing ours
    signals.worker_ready.connect(lambda **_: logs.announce(), weak=False)
    if alive_file := settings.worker_alive_file:  # touched every 2 s, for a container's probe
        signals.heartbeat_sent.connect(lambda **_: alive_file.touch(), weak=False)
    worker = app.Worker(
        hostname=f"{os.getpid()}@{socket.gethostname()}",
        concurrency=settings.worker_processes,
        without_gossip=True,
        without_mingle=True,
        without_heartbeat=not alive_file,
        quiet=True,
    )
    worker.start()
    raise SystemExit(worker.exitcode)
