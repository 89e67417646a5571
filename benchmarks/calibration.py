"""Simulation-based calibration of the kernels, priors, families and parts."""

import argparse
from functools import partial

from benchmarks.common import print_header, print_row
from tests.support import parts
from tests.support.calibration import ranks, uniformity
from yieldplan.parallel import map_on_cores

CASES = (
    ("independence", 2, 1, 2000),
    ("independence", 6, 2, 2000),
    ("independence", 4, 8, 2000),
    ("independence", 40, 3, 2000),
    ("hamiltonian", 12, 6, 300),
)
PIECES = (
    ("independence", 3, 1, (1, 2, 5), 1000),
    ("independence", 8, 2, (1, 3, 20, 500), 1000),
    ("independence", 40, 3, (2, 50, 100_000), 1000),
    ("hamiltonian", 12, 6, (1, 3, 20, 500), 150),
)


def replicate(arguments):
    return ranks(*arguments)


def yields():
    worst = 1.0
    print_header(
        "Kernel", "Runs", "Attributes", "Histories", "p, default prior", "p, paper's prior"
    )
    for kernel, runs, attributes, count in CASES:
        values = []
        for prior in ("default", "paper"):
            tasks = ((prior, runs, attributes, seed, kernel) for seed in range(count))
            values.append(uniformity(list(map_on_cores(replicate, tasks))))
        print_row(kernel, runs, attributes, count, *values)
        worst = min(worst, *values)
    return worst * 2 * len(CASES)


def pieces():
    values = []
    print_header("Kernel", "Runs", "Attributes", "Lots", "Histories", "p")
    for kernel, runs, attributes, lots, count in PIECES:
        tasks = (("default", runs, attributes, seed, kernel, lots) for seed in range(count))
        values.append(uniformity(list(map_on_cores(replicate, tasks))))
        print_row(kernel, runs, attributes, ", ".join(map(str, lots)), count, values[-1])
    return min(values) * len(values)


def of_parts():
    """Each effect has an even chance, and its switch is ranked too."""
    cases = [([kind], 16, False, 200) for kind in parts.PARTS]
    cases += [(parts.PARTS, 24, pieces, 200) for pieces in (False, True)]
    values = []
    print_header("Parts", "Runs", "Histories", "p")
    for kinds, runs, pieces, count in cases:
        found = map_on_cores(partial(parts.ranks, kinds, runs, pieces), range(count))
        values.append(uniformity(list(found)))
        name = kinds[0].replace("_", " ") if len(kinds) == 1 else "all" + ", as pieces" * pieces
        print_row(name, runs, count, values[-1])
    values.append(uniformity(list(map_on_cores(partial(parts.failure_ranks, 24), range(400)))))
    print_row("failures", 24, 400, values[-1])
    return min(values) * len(values)


def main():
    families = {"yields": yields, "pieces": pieces, "parts": of_parts}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=families)
    only = parser.parse_args().only
    worst = min(calibrate() for name, calibrate in families.items() if only in (None, name))
    raise SystemExit("Calibration fails." if worst < 0.01 else 0)


if __name__ == "__main__":
    main()
