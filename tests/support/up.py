"""`yieldplan up` as a user runs it."""

import re
import subprocess
from contextlib import contextmanager

from tests.support.cluster import clean_environment


@contextmanager
def up(folder, *flags, **settings):
    """Yields the process, and the addresses of its `ready` line."""
    command = [
        "yieldplan",
        "up",
        "--data-dir",
        folder,
        "--inference-port",
        "0",
        "--optimizer-port",
        "0",
        *flags,
    ]
    env = clean_environment(**settings)
    with subprocess.Popen(command, env=env, stdout=subprocess.PIPE, text=True) as process:
        try:
            line = process.stdout.readline()
            assert "ready" in line
            yield process, dict(re.findall(r"(\w+)=(\S+)", line))
        finally:
            process.terminate()
            process.wait(60)
