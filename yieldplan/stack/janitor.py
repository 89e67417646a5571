"""Ends the stack's processes if their supervisor dies without doing so, even by SIGKILL.

Each line of standard input lists the process groups now alive. When the input ends, so do they, and
so does the folder named by the argument.
"""

import contextlib
import os
import shutil
import signal
import sys


def kill_group(group: int, number: int = signal.SIGKILL) -> None:
    with contextlib.suppress(ProcessLookupError, PermissionError):
        os.killpg(group, number)


def main() -> None:
    groups = ""
    for line in sys.stdin:
        groups = line
    for group in groups.split():
        kill_group(int(group))
    shutil.rmtree(sys.argv[1], ignore_errors=True)


if __name__ == "__main__":
    main()
