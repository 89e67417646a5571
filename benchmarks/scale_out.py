"""One replica or worker against two, and against the same work in process. Linux only.

Each replica or worker is pinned to a core of its own, as it would have in a fleet. The load, the
inference service, PostgreSQL and Redis run on the same machine and take their share of those cores.
"""

import argparse
import dataclasses
import os
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from benchmarks.common import print_header, print_row
from benchmarks.solver_speed import random_orders
from tests.support.cluster import Cluster
from tests.support.postgres import Postgres
from tests.support.simulated import PLAIN, simulate_history
from yieldplan import fit, size_order
from yieldplan.codec.messages import to_message
from yieldplan.rpc.channels import open_channel
from yieldplan.runtime.settings import ClientSettings
from yieldplan.v1.optimizer_pb2 import SizeOrderRequest

HISTORY = simulate_history(15, 2)
CALLERS = 4


def pin(cluster, names):
    for name, core in zip(names, sorted(os.sched_getaffinity(0)), strict=False):
        for process in cluster.processes(name):
            for thread in process.threads():
                os.sched_setaffinity(thread.id, {core})


def drive(addresses, orders):
    """Orders a second, and each one's time. Requests are encoded first, to keep the load light."""
    requests = [to_message(SizeOrderRequest, order=order).SerializeToString() for order in orders]
    with open_channel(addresses, ClientSettings()) as channel, ThreadPoolExecutor(CALLERS) as pool:
        call = channel.unary_unary("/yieldplan.v1.OptimizerService/SizeOrder")

        def timed(request):
            started = time.perf_counter()
            call(request, timeout=60)
            return time.perf_counter() - started

        started = time.perf_counter()
        seconds = list(pool.map(timed, requests))
        return len(orders) / (time.perf_counter() - started), seconds


def orders_a_second(cluster, client):
    client.wait(client.submit_fit("m2", HISTORY, PLAIN).job_id)
    posterior, orders, started = (
        client.download_posterior("m2"),
        random_orders(3000),
        time.perf_counter(),
    )
    for order in orders[:1000]:
        size_order(posterior, order)
    local = 1000 / (time.perf_counter() - started)
    pin(cluster, ["optimizer", "optimizer2"])
    print_header(
        "Orders", "Replicas", "A second", "p50, ms", "p99, ms", "To in process", "To one replica"
    )
    for name, version in (("Pinned version", 1), ("Latest version", None)):
        batch, rates = [dataclasses.replace(order, version=version) for order in orders], []
        addresses = cluster.addresses("optimizer").split(",")
        for replicas in (1, 2):
            drive(target := ",".join(addresses[:replicas]), batch[:100])
            rate, seconds = drive(target, batch)
            rates.append(rate)
            print_row(
                name,
                replicas,
                rate,
                *1e3 * np.quantile(seconds, [0.5, 0.99]),
                rate / local,
                rate / rates[0],
            )


def fits_a_second(cluster, client):
    history, count, started, rates = simulate_history(32, 10), 200, time.perf_counter(), []
    for seed in range(50):
        fit(history, replace(PLAIN, seed=seed))
    local = 50 / (time.perf_counter() - started)
    print_header("Workers", "Fits a second", "To in process", "To one worker")
    for workers in (["worker"], ["worker", "worker2"]):
        cluster.kill("worker")
        jobs = [
            client.submit_fit(f"f{seed}", history, replace(PLAIN, seed=seed))
            for seed in range(count)
        ]
        cluster.start(*workers)
        pin(cluster, workers)
        client.wait(jobs[-1].job_id)
        ends = sorted(client.wait(job.job_id).end_time for job in jobs)
        rates.append((count - 21) / (ends[-1] - ends[20]).total_seconds())
        print_row(len(workers), rates[-1], rates[-1] / local, rates[-1] / rates[0])


def memory():
    """100,000 orders at random over 60 models, of which the cache holds 40."""
    with Cluster(
        "broker", "inference", "worker", "optimizer", cache_bytes=2_000_000, latest_ttl_seconds=5
    ) as cluster:
        with cluster.client() as client:
            for index in range(60):
                client.wait(
                    client.submit_fit(f"m{index}", HISTORY, replace(PLAIN, draws=1000)).job_id
                )
        print_header("Orders so far", "Optimizer, MB", "Pulls so far")
        rng, (process,) = np.random.default_rng(0), cluster.processes("optimizer")
        for step in range(1, 6):
            orders = [
                dataclasses.replace(o, model=f"m{rng.integers(60)}")
                for o in random_orders(20_000, step)
            ]
            drive(cluster.addresses("optimizer"), orders)
            pulls = cluster.metric("optimizer", "yieldplan_cache_pulls_total")
            print_row(f"{20_000 * step:,}", process.memory_info().rss / 1e6, pulls)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--memory", action="store_true", help=memory.__doc__)
    if parser.parse_args().memory:
        return memory()
    members = "broker", "inference", "worker", "optimizer", "optimizer2"
    with (
        Postgres() as postgres,
        Cluster(*members, database_url=postgres.new_database(), lease_seconds=15) as cluster,
        cluster.client() as client,
    ):
        orders_a_second(cluster, client)
        print()
        return fits_a_second(cluster, client)


if __name__ == "__main__":
    main()
