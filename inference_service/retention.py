"""The optional retention setting. Every replica may apply it, and they need not agree."""

import logging
import threading

from inference_service.store.database import Database
from inference_service.store.removing import prune_settled
from yieldplan.errors import YieldplanError
from yieldplan.runtime import logs

# A job that newer ones overtook is outside the kept versions as soon as it ends.
GRACE_SECONDS = 60.0
_SWEEP_SECONDS = 10.0


def retain(database: Database, keep: int, stopping: threading.Event) -> None:
    while not stopping.is_set():
        try:
            prune_settled(database, keep, GRACE_SECONDS)
        except YieldplanError:
            pass  # the database's trouble is logged already; the next sweep tries again
        except Exception:
            logs.log("pruning failed", logging.ERROR, exc_info=True)
        stopping.wait(_SWEEP_SECONDS)
