"""One supervised process, with its log."""

import json
import logging
import signal
import subprocess
import threading
import time
from collections import deque
from collections.abc import Mapping, Sequence
from contextlib import suppress
from logging.handlers import RotatingFileHandler
from pathlib import Path
from typing import IO

from yieldplan.runtime.logs import CANNOT_START
from yieldplan.stack.janitor import kill_group


class Child:
    """Runs in a process group of its own, so that whatever it starts ends with it."""

    def __init__(
        self, name: str, command: Sequence[str], env: Mapping[str, str], ready_text: str, logs: Path
    ) -> None:
        self.name, self.log_path = name, logs / f"{name}.log"
        self._command, self._env, self._ready_text = command, env, ready_text
        self._log = RotatingFileHandler(
            self.log_path, maxBytes=10 << 20, backupCount=2, encoding="utf-8"
        )
        self._log.handleError = lambda record: None  # type: ignore[method-assign]  # a full disk
        self._recent: deque[str] = deque(maxlen=3)
        self.ready = threading.Event()
        self.process: subprocess.Popen[str] | None = None
        self._reader: threading.Thread | None = None
        self.started = 0.0

    def start(self) -> None:
        self.started = time.monotonic()
        self.process = subprocess.Popen(
            self._command,
            env=self._env,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
            errors="replace",
            start_new_session=True,
        )
        self._reader = threading.Thread(target=self._read, args=[self.process.stdout], daemon=True)
        self._reader.start()

    def _read(self, output: IO[str]) -> None:
        with output:
            for line in output:
                self._recent.append(line.strip())
                self._log.emit(logging.makeLogRecord({"msg": line.rstrip()}))
                if self._ready_text in line:
                    self.ready.set()

    def has_died(self) -> bool:
        return self.process is not None and self.process.poll() is not None

    def last_words(self) -> str:
        """The reason that it gave for not starting, or else its last lines."""
        for line in self._recent:
            if f'"event": "{CANNOT_START}"' in line:
                with suppress(ValueError):
                    return str(json.loads(line)["error"])
        return "\n".join(self._recent)

    def ask_to_stop(self) -> None:
        if self.process:
            self.process.send_signal(signal.SIGTERM)

    def finish(self, patience: float = 0.0) -> None:
        """Wait for it that long, then end all that is left of it."""
        if self.process and self._reader:
            with suppress(subprocess.TimeoutExpired):
                self.process.wait(patience)
            kill_group(self.process.pid)
            self.process.wait()
            self._reader.join(2)
            self._log.close()
        self.process = None
