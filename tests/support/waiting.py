"""Waiting for real processes, and finding ports for them."""

import itertools
import os
import socket
import time

# Below the range that the kernel hands out, so that a restarted server finds its port still free.
_PORTS = itertools.cycle(range(20_000 + os.getpid() % 40 * 300, 20_300 + os.getpid() % 40 * 300))


def free_port():
    for port in itertools.islice(_PORTS, 300):
        try:
            socket.create_server(("127.0.0.1", port)).close()
        except OSError:
            continue
        return port
    raise RuntimeError("no free port")


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def until(condition, seconds=60):
    """The condition's first true value. The limit is generous: it only keeps a failure finite."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.03)
    return value
