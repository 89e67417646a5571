"""The processes that do the page's work.

Reading files and drawing charts hold the GIL, which the JSON routes need. A lower priority leaves
those the cores, too.
"""

import asyncio
import logging
import os
from concurrent.futures import BrokenExecutor
from typing import Any

import loky
from starlette.responses import Response

from yieldplan import parallel
from yieldplan.errors import UnavailableError
from yieldplan.runtime import logs
from yieldplan.web.settings import PageSettings

_IDLE_SECONDS = 1800  # after which a process ends, and gives its memory back


class Processes:
    """They start with the first request, and again after one has died. For the event loop only."""

    def __init__(self, settings: PageSettings) -> None:
        self._settings = settings
        self._pool: Any = None

    async def answer(self, *request: object) -> Response:
        # Not loky's reusable executor, of which each thread has its own.
        pool = self._pool = self._pool or loky.ProcessPoolExecutor(
            self._settings.page_processes,
            timeout=_IDLE_SECONDS,
            initializer=_prepare,
            initargs=(os.getpid(), self._settings.log_level),
            env=parallel.ONE_BLAS_THREAD | {"YIELDPLAN_TOKEN": ""},  # only a visitor's own counts
        )
        try:
            reply: Response = await asyncio.wrap_future(pool.submit(_answer, *request))
        except BrokenExecutor:
            if self._pool is pool:
                self._pool = None
                logs.log("a page process died", logging.ERROR)
            message = "The work was cut short, perhaps for lack of memory. Try again."
            raise UnavailableError(message) from None
        return reply

    def close(self) -> None:
        if self._pool:
            self._pool.shutdown(kill_workers=True)


def _prepare(parent: int, log_level: str) -> None:
    parallel.follow(parent)
    logs.configure(log_level)
    from yieldplan.web.screens import answering

    answering.load_views()
    os.nice(5)


def _answer(*request: Any) -> Response:
    from yieldplan.web.screens import answering

    return answering.answer(*request)
