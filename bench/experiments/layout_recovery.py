"""What rebuilding a lost drive's extents reads, on twelve nodes in three zones."""

import time

from bench.experiments.layout_conversion import VISITS_BY
from bench.lab import Lab, Table
from bench.metrics import metric
from bench.report import Cell
from bench.weblogs import Weblogs
from objstore.client.layouts import Layouts
from objstore.local import LocalCluster, wait_for


def run(lab: Lab) -> list[Table]:
    data = b"".join(Weblogs((4 if lab.quick else 128) * 10**6).visits())
    ways = {"identical replicas": None, "layout, no parity": 0, "layout, groups of 2": 2}
    with lab.cluster(12, zones=3, settings={"collect_grace_seconds": 1}) as cluster:
        rows = [
            [way, *_lose_a_drive(cluster, f"way{number}", data, parity)]
            for number, (way, parity) in enumerate(ways.items())
        ]
        survived = _lose_each_node(cluster, data[: 1 << 20], 2 if lab.quick else cluster.nodes)
    columns = ["stored as", "MB lost", "MB read", "read / lost", "MB by a stand-in", "seconds"]
    note = (
        "One drive is wiped. Bytes read are those that the other drives served. To serve a cell, a "
        "drive also checks the rest of the 256 KiB blocks that it lies in, which is not counted. "
        "A chunk that is repaired before the node answers again goes to a stand-in first, and is "
        "read once more to bring it home. "
        "The time includes the node's restart. With groups of 2, an object also read back whole "
        f"with each of {survived} nodes killed in turn."
    )
    return [Table("Recovering a drive", columns, rows, None, note)]


def _lose_a_drive(
    cluster: LocalCluster, bucket: str, data: bytes, parity: int | None
) -> list[Cell]:
    with cluster.connect() as client:
        client.create_bucket(bucket)
        client.put(bucket, "visits.csv", data)
        if parity is not None:
            Layouts(client).apply(
                bucket,
                "visits.csv",
                VISITS_BY,
                parity=parity,
                extents=10,
                extent_bytes=len(data) // 40,
            )
        victim = client.locations(bucket, "visits.csv")[0].replicas[0].node
    cluster.wait_until_healthy()
    read_before, written_before = (
        metric(cluster, name) - metric(cluster, name, victim)
        for name in ("chunk_read_bytes", "chunk_written_bytes")
    )
    began = time.perf_counter()
    cluster.wipe(victim)
    wait_for(lambda: metric(cluster, "chunk_written_bytes", victim), "the first repair")
    cluster.wait_until_healthy()
    seconds = time.perf_counter() - began

    def counts() -> tuple[int, int, int]:
        lost = metric(cluster, "chunk_written_bytes", victim)
        detour = metric(cluster, "chunk_written_bytes") - written_before - lost
        return metric(cluster, "chunk_read_bytes") - read_before, lost, detour

    def is_within_bound(read: int, lost: int, detour: int) -> bool:
        return read <= 1.1 * lost + detour

    # A stand-in that is no longer needed may have read a chunk, and not have written it yet.
    wait_for(lambda: is_within_bound(*counts()), lambda: f"read, lost, detour: {counts()}")
    read, lost, detour = counts()
    with cluster.connect() as client:
        assert client.get(bucket, "visits.csv") == data
        client.delete(bucket, "visits.csv")
    return [lost / 1e6, read / 1e6, read / lost, detour / 1e6, seconds]


def _lose_each_node(cluster: LocalCluster, data: bytes, nodes: int) -> int:
    with cluster.connect() as client:
        client.create_bucket("each")
        client.put("each", "visits.csv", data)
        Layouts(client).apply("each", "visits.csv", VISITS_BY, parity=2)
    for node in range(nodes):
        # Each time through a node that has nothing of the object in memory.
        with cluster.stopped(node), cluster.connect((node + 1) % cluster.nodes) as client:
            assert client.get("each", "visits.csv") == data
    return nodes
