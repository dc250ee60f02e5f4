"""How long a large read or write waits when a holder is killed, frozen or slow."""

import os
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from itertools import cycle

from bench.lab import Lab, Table, target_of
from bench.load import load
from bench.report import Cell
from bench.requests import Signer
from bench.tasks import MIB
from bench.workloads import new_bucket
from objstore.local import LocalCluster

_KEYS = ["a", "b"]


def run(lab: Lab) -> list[Table]:
    body, seconds = os.urandom((1 if lab.quick else 16) * MIB), 0.2 if lab.quick else 3
    # Only n2 is an SSD, so `greedy` asks it first.
    with lab.cluster(tiers=("hdd", "hdd", "ssd")) as cluster:
        rows = [_measure(cluster, "none", nullcontext(), body, seconds)]
        rows.append(_measure(cluster, "killed", cluster.stopped("n2"), body, seconds))
        if not lab.quick:
            rows.append(_measure(cluster, "frozen", cluster.frozen("n2"), body, seconds))
            cluster.stop()
            cluster.settings = {"emulated_read_bytes_per_second": {"n2": 100_000}}
            rows.append(
                _measure(cluster.start(), "reads at 0.1 MB/s", nullcontext(), body, seconds)
            )
    note = "The requests start with the fault. Writes are pinned to its node; reads prefer it."
    columns = ["fault", "slowest GET", "slowest PUT"]
    return [Table(f"Seconds for {len(body) // MIB} MiB", columns, rows, note=note)]


def _measure(
    cluster: LocalCluster,
    name: str,
    fault: AbstractContextManager[None],
    body: bytes,
    seconds: float,
) -> list[Cell]:
    cluster.wait_until_healthy()
    target = target_of(cluster)
    with new_bucket(target) as bucket:
        load(target.url, Signer(target, bucket, x_objstore_ack="3").puts(_KEYS, body), 2)
        gets = Signer(target, bucket, 0, x_objstore_read_strategy="greedy").gets(_KEYS, body)
        puts = Signer(target, bucket, 1, x_objstore_location="n2").puts(["new"], body)
        with fault, ThreadPoolExecutor() as pool:
            runs = [
                pool.submit(load, url, cycle(list(requests)), 1, seconds)
                for url, requests in zip(target.urls, (gets, puts), strict=False)
            ]
            return [name, *(max(each.result().latencies) for each in runs)]
