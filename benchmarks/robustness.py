"""The long fault run, and how soon a job runs again under the default settings."""

import argparse
import os
import time

from benchmarks.common import print_header, print_row
from tests.support.chaos import run_chaos
from tests.support.cluster import ENDLESS, Cluster
from tests.support.simulated import FIVE_YIELDS
from tests.support.waiting import until
from yieldplan import History


def seconds_to_run_again():
    cluster = Cluster("broker", "inference", "worker")
    del cluster.settings["lease_seconds"]
    with cluster, cluster.client() as client:
        job = client.submit_fit("m", History(FIVE_YIELDS), ENDLESS)
        until(lambda: client.get_job(job.job_id).state == "running")
        cluster.start("worker2")
        cluster.kill("worker")
        killed = time.monotonic()
        until(lambda: client.get_job(job.job_id).attempts == 2, 300)
        return time.monotonic() - killed


def main():
    # As root, pg_ctl is started by a fork, which gRPC's fork handlers can abort beside live calls.
    os.environ["GRPC_ENABLE_FORK_SUPPORT"] = "0"
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=10_000)
    parser.add_argument("--draws", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    print(f"A killed worker's job was running again after {seconds_to_run_again():.1f} s.\n")
    tally = run_chaos(arguments.jobs, arguments.seed, arguments.draws)
    print_header("Event", "Count")
    for event, count in tally.items():
        print_row(event, count)


if __name__ == "__main__":
    main()
