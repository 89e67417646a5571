"""The CPU time of `yieldplan plan` from a small file, to that of importing NumPy and scipy.special.

Each is a new process with one BLAS thread. They take turns, and each figure is a median. Unix only.
"""

import argparse
import resource
import subprocess
import sys

import numpy as np

from benchmarks.common import print_header, print_row
from benchmarks.earlier import CHECKOUT, RELEASE_1_0, environment, exported

ROUNDS = 7
IMPORTS = ["-c", "import numpy, scipy.special"]
PLAN = (
    "-m yieldplan plan examples/simulated_protein_runs.csv --set temperature=31 --set host=yeast "
    "--set hydrophobicity=0.62 --demand 500 --unit-cost 40 --shortage-cost 900"
).split()


def cpu_seconds(arguments, folder):
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    command = [sys.executable, *arguments]
    subprocess.run(command, cwd=folder, env=environment(folder), capture_output=True, check=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--revision", default=RELEASE_1_0, help="the earlier release, for git")
    with exported(parser.parse_args().revision) as earlier:
        commands = {
            "Importing NumPy and scipy.special": (IMPORTS, CHECKOUT),
            "`plan`": (PLAN, CHECKOUT),
            "`plan`, in the earlier release": (PLAN, earlier),
        }
        rounds = [[cpu_seconds(*c) for c in commands.values()] for _ in range(ROUNDS + 1)]
    seconds = np.array(rounds[1:])  # the first round compiles the bytecode
    print_header("Command", "CPU seconds", "To the imports")
    for name, column in zip(commands, seconds.T, strict=True):
        print_row(name, np.median(column), np.median(column / seconds[:, 0]))


if __name__ == "__main__":
    main()
