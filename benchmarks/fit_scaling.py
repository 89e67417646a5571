"""A worker's time and peak memory as a simulated history of 50 attributes grows. Linux only."""

import re
from pathlib import Path

from benchmarks.common import print_header, print_row
from tests.support.cluster import Cluster
from tests.support.simulated import simulate_history


def peak_megabytes(process):
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(re.search(r"VmHWM:\s*(\d+)", status)[1]) * 1024 / 1e6


def main():
    print_header("Runs", "Job, s", "Time for each run, to the first row's", "Worker's peak, MB")
    with (
        Cluster("broker", "inference", "worker", lease_seconds=15) as cluster,
        cluster.client() as client,
    ):
        first = None
        for runs in (1250, 2500, 5000, 10_000, 20_000):
            job = client.wait(
                client.submit_fit("m", simulate_history(runs, 50, effect_sd=0.1)).job_id
            )
            seconds = (job.end_time - job.start_time).total_seconds()
            first = first or seconds / runs
            # The parent and its child together, with the pages that they share counted twice.
            peak = sum(map(peak_megabytes, cluster.processes("worker")))
            print_row(f"{runs:,}", seconds, seconds / runs / first, peak)


if __name__ == "__main__":
    main()
