"""The latency of reading a pinned object, against one that the ring placed."""

import os
from statistics import median

from bench.lab import Lab, Plot, Table, Target, target_of
from bench.load import load
from bench.report import Cell
from bench.requests import Signer
from bench.workloads import new_bucket

_NODES = 5
_SIZES = {"4 KiB": 4 << 10, "128 KiB": 128 << 10, "1 MiB": 1 << 20, "8 MiB": 8 << 20}


def run(lab: Lab) -> list[Table]:
    rows: list[list[Cell]] = []
    with lab.cluster(_NODES) as cluster:
        cluster.wait_until_healthy()
        target = target_of(cluster)
        with new_bucket(target) as bucket:
            for name, size in list(_SIZES.items())[: 2 if lab.quick else None]:
                plain, pinned = _latencies_ms(target, bucket, size, 1 if lab.quick else 8)
                rows.append([name, plain, pinned, pinned / plain])
    note = (
        f"Medians, one GET at a time through each of {_NODES} nodes in turn. An unpinned 4 KiB "
        "object is inline in the catalog, while a pinned one has to be a chunk."
    )
    plot = Plot("size", ["unpinned", "pinned"], label="ms", log_y=True)
    return [Table("GET latency in ms", ["size", "unpinned", "pinned", "ratio"], rows, plot, note)]


def _latencies_ms(target: Target, bucket: str, size: int, rounds: int) -> list[float]:
    body = os.urandom(size)
    plain, pinned = ([f"{kind}/{size}/{n}" for n in range(2 * _NODES)] for kind in ("ring", "pin"))
    load(target.url, Signer(target, bucket, x_objstore_ack="3").puts(plain, body), 2)
    for n, key in enumerate(pinned):
        signer = Signer(target, bucket, x_objstore_ack="3", x_objstore_location=f"n{n % _NODES}")
        load(target.url, signer.puts([key], body), 1)
    samples: tuple[list[float], ...] = [], []
    for node in list(range(_NODES)) * rounds:
        signer = Signer(target, bucket, node)
        for keys, latencies in zip((plain, pinned), samples, strict=True):
            latencies += load(signer.url, list(signer.gets(keys, body)), 1).latencies
    return [1000 * median(latencies) for latencies in samples]
