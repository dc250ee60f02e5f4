"""The longest that a client waits when a node is killed, frozen or told to stop."""

import itertools
import os
import signal
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from functools import partial

from bench.lab import Lab, Table
from bench.report import Cell
from objstore.local import LocalCluster

BUCKETS = [f"failover-{number}" for number in range(6)]  # So that every node leads some.
SIZES = (4 << 10, 1 << 20)


def run(lab: Lab) -> list[Table]:
    rows: list[list[Cell]] = []
    with lab.cluster() as cluster:
        with cluster.connect() as client:
            for bucket in BUCKETS:
                client.create_bucket(bucket)
        faults: dict[str, Callable[[int], AbstractContextManager[None]]] = {
            "SIGKILL": cluster.stopped,
            "SIGSTOP": cluster.frozen,
            "SIGTERM": partial(cluster.stopped, how=signal.SIGTERM),
        }
        for name, fault in faults.items():
            lab.say(name)
            longest = []
            for _ in range(1 if lab.quick else 3):
                leads = [node["leads"] for node in cluster.wait_until_healthy()["nodes"]]
                victim = leads.index(max(leads))
                with fault(victim):
                    longest.append(_longest_wait(cluster, victim, 0 if lab.quick else 3))
            rows.append([name, min(longest), max(longest)])
    note = "A PUT and a GET of 4 KiB or 1 MiB, without retries. The node hit leads the most shards."
    columns = ["signal", "longest wait, best run (s)", "longest wait, worst run (s)"]
    return [Table("One node of three fails", columns, rows, note=note)]


def _longest_wait(cluster: LocalCluster, victim: int, seconds: float) -> float:
    def use(node: int, bucket: str, size: int) -> float:
        longest, until = 0.0, time.perf_counter() + seconds
        with cluster.connect(node, attempts=1) as client:
            while not longest or time.perf_counter() < until:
                key, body, began = f"{node}-{size}", os.urandom(size), time.perf_counter()
                client.put(bucket, key, body)
                assert client.get(bucket, key) == body
                longest = max(longest, time.perf_counter() - began)
                time.sleep(0.1)
        return longest

    users = list(itertools.product({0, 1, 2} - {victim}, BUCKETS, SIZES))
    with ThreadPoolExecutor(len(users)) as pool:
        return max(pool.map(lambda user: use(*user), users))
