"""A job reading one object through every node, by the size of the object's chunks."""

import os
from functools import partial

from bench.lab import Lab, Plot, Table, Target, target_of
from bench.load import load
from bench.report import Cell
from bench.requests import Request, Signer
from bench.tasks import MB, MIB, emulating, job_seconds
from bench.workloads import new_bucket

_MB_PER_SECOND = 15
_STRATEGIES = ("local", "adaptive")


def run(lab: Lab) -> list[Table]:
    nodes, share_mib, sizes_mib = (4, 1, (4, 1)) if lab.quick else (16, 16, (256, 64, 16, 4, 1))
    body = os.urandom(nodes * share_mib * MIB)
    seconds: dict[int, list[float]] = {}
    with lab.cluster(nodes, settings=emulating({"ssd": _MB_PER_SECOND})) as cluster:
        cluster.wait_until_healthy()
        target = target_of(cluster)
        with new_bucket(target) as bucket:
            for mib in sizes_mib:
                lab.say(f"chunks of {mib} MiB")
                placement = {"x_objstore_chunk_size": str(mib * MIB), "x_objstore_ack": "3"}
                load(target.url, Signer(target, bucket, 0, **placement).puts([str(mib)], body), 1)
                jobs = (_shares(target, bucket, str(mib), body, name) for name in _STRATEGIES)
                seconds[mib] = [job_seconds(target, reads, 1) for reads in jobs]
    whole = seconds[sizes_mib[0]]
    rows: list[list[Cell]] = [
        [
            f"{mib} MiB",
            *(len(body) / MB / took for took in times),
            *(first / took for first, took in zip(whole, times, strict=True)),
        ]
        for mib, times in seconds.items()
    ]
    columns = ["chunk size", *_STRATEGIES, *(f"{name}: times one chunk" for name in _STRATEGIES)]
    note = (
        f"Each of {nodes} nodes reads its own {share_mib} MiB of one object. Drives are emulated "
        f"at {_MB_PER_SECOND} MB/s, a tenth of an HDD, so that they and not the CPU set the pace."
    )
    plot = Plot("chunk size", list(_STRATEGIES), label="MB/s")
    return [Table("Parallel reads in MB/s", columns, rows, plot, note)]


def _shares(
    target: Target, bucket: str, key: str, body: bytes, strategy: str
) -> dict[int, list[Request]]:
    share = len(body) // len(target.urls)
    reads = {}
    for node, start in enumerate(range(0, len(body), share)):
        span = f"bytes={start}-{start + share - 1}"
        signer = Signer(target, bucket, node, range=span, x_objstore_read_strategy=strategy)
        head = signer.head("GET", key, "UNSIGNED-PAYLOAD")
        reads[node] = [Request(head, check=partial(_is_at, body, start, share))]
    return reads


def _is_at(body: bytes, start: int, size: int, answer: bytes) -> bool:
    return len(answer) == size and body.startswith(answer, start)
