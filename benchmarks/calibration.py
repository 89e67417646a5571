"""Simulation-based calibration of both kernels under both priors, on simulated histories."""

from benchmarks.common import print_header, print_row
from tests.support.calibration import ranks, uniformity
from yieldplan.parallel import map_on_cores

CASES = (
    ("independence", 2, 1, 2000),
    ("independence", 6, 2, 2000),
    ("independence", 4, 8, 2000),
    ("independence", 40, 3, 2000),
    ("hamiltonian", 12, 6, 300),
)


def replicate(arguments):
    return ranks(*arguments)


def main():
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
    raise SystemExit("Calibration fails." if worst < 0.01 / (2 * len(CASES)) else 0)


if __name__ == "__main__":
    main()
