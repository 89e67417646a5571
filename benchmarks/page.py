"""Whether the page's work holds up the JSON routes: their latency beside it, to that with none."""

import threading
import time

import numpy as np

from benchmarks.common import print_header, print_row
from tests.support.cluster import Cluster
from tests.support.http import post
from tests.support.simulated import FIVE_YIELDS
from tests.support.visitor import Visitor
from yieldplan import History

ORDER = {"model": "m", "demand": 20, "unit_cost": 1, "shortage_cost": 50}
SECONDS, ROUNDS = 4, 3


def large_file():
    """50,000 simulated runs by 50 attributes."""
    cells = np.random.default_rng(0).uniform(0.5, 0.9, (50_000, 51))
    header = ",".join(["yield", *(f"x{index}" for index in range(50))])
    return "large.csv", "\n".join(
        [header, *(",".join(map("{:.4f}".format, r)) for r in cells)]
    ).encode()


def latencies(base, work):
    """Of GetModel, in milliseconds, while two visitors repeat this work."""
    stop, found = threading.Event(), []

    def repeat():
        while work and not stop.is_set():
            assert work().status == 200

    visitors = [threading.Thread(target=repeat) for _ in range(2)]
    for visitor in visitors:
        visitor.start()
    end = time.monotonic() + SECONDS
    while (start := time.monotonic()) < end:
        assert post(base, "InferenceService/GetModel", {"model": "m"})[0] == 200
        found.append(1000 * (time.monotonic() - start))
    stop.set()
    for visitor in visitors:
        visitor.join()
    return found


def main():
    members = "broker", "inference", "worker", "optimizer", "gateway"
    with Cluster(*members, lease_seconds=15) as cluster, cluster.client() as client:
        client.wait(client.submit_fit("m", History(FIVE_YIELDS)).job_id)
        visitor, file = Visitor(f"http://{cluster.addresses('gateway')}"), large_file()
        form = visitor.get("new").form("new")
        works = {
            "Nothing": None,
            "Drawing plans": lambda: visitor.get("plan", version=1, **ORDER),
            f"Reading files of {len(file[1]) >> 20} MiB": lambda: visitor.send(form, file=file),
        }
        found = {name: [] for name in works}
        for _ in range(ROUNDS):
            for name, work in works.items():
                found[name] += latencies(visitor.base, work)
        idle = np.percentile(found["Nothing"], [50, 99])
        print_header("Two visitors do", "Median, ms", "To idle", "99th percentile, ms", "To idle")
        for name, times in found.items():
            median, tail = np.percentile(times, [50, 99])
            print_row(name, median, median / idle[0], tail, tail / idle[1])
        sizes = [f"{p.memory_info().rss / 1e6:.0f}" for p in cluster.processes("gateway")]
        print(f"\nMB in the gateway and in each of its processes afterwards: {', '.join(sizes)}")


if __name__ == "__main__":
    main()
