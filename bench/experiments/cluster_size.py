"""Messages and CPU per request as nodes are added.

A request costs what its path costs, and there are two paths: by a member of the bucket's shard,
and by any other node. Only their shares of the requests depend on the size of the cluster.
"""

import time
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from functools import partial

from bench.lab import Lab, Plot, Table, shard_members, target_of
from bench.load import load
from bench.metrics import metric
from bench.report import Cell
from bench.requests import Request, Signer
from bench.turns import in_turns
from bench.watch import watch
from bench.workloads import Workload, new_bucket
from objstore.local import LocalCluster

_CONNECTIONS = 16
_KINDS = "get", "put"

Cost = tuple[float, float]  # Messages, and microseconds of CPU.


def run(lab: Lab) -> list[Table]:
    sizes, seconds, rounds = ((4,), 0.2, 1) if lab.quick else ((3, 6, 12), 1.5, 5)
    with ExitStack() as stack:
        clusters = {nodes: stack.enter_context(lab.cluster(nodes, zones=3)) for nodes in sizes}
        runs: dict[tuple[str, int, str], Callable[[], Cost]] = {}
        for nodes, cluster in clusters.items():
            bucket = stack.enter_context(new_bucket(target := target_of(cluster)))
            for entry, node in _entries(cluster, bucket).items():
                signer = Signer(target, bucket, node)
                for kind in _KINDS:
                    requests = Workload(kind, kind, 4096, _CONNECTIONS).prepare(signer, 0.2)
                    runs[entry, nodes, kind] = partial(_cost, cluster, node, requests, seconds)
        costs = in_turns(runs, rounds, lambda cost: cost[1])
        idle = {nodes: _idle_messages(c, seconds) for nodes, c in clusters.items()}
    rows: list[list[Cell]] = [
        [f"{entry}, {nodes}", *costs[entry, nodes, "get"], *costs[entry, nodes, "put"], idle[nodes]]
        for entry, nodes in sorted({name[:2] for name in costs})
    ]
    columns = ["entry, nodes", "messages/GET", "CPU µs/GET", "messages/PUT", "CPU µs/PUT"]
    note = (
        f"4 KiB objects in one bucket, {_CONNECTIONS} at a time through one node: a follower in "
        "the bucket's shard, or a node outside it. Messages and CPU are those of all nodes. "
        "Requests that wait together share a message."
    )
    plot = Plot(columns[0], columns[2::2], label="µs")
    title = "Cost of a request by cluster size"
    return [Table(title, [*columns, "idle messages/s a node"], rows, plot, note)]


def _entries(cluster: LocalCluster, bucket: str) -> dict[str, int]:
    members = shard_members(cluster, bucket)
    outside = [node for node in range(cluster.nodes) if node not in members]
    return {"follower": members[-1]} | ({"outside": outside[0]} if outside else {})


def _cost(cluster: LocalCluster, node: int, requests: Iterable[Request], seconds: float) -> Cost:
    sent = metric(cluster, "rpc_messages_sent")
    with watch(target_of(cluster)) as use:
        served = len(load(cluster.url(node), requests, _CONNECTIONS, seconds).latencies)
    sent = metric(cluster, "rpc_messages_sent") - sent
    return sent / served, 1e6 * use.cpu_seconds / served


def _idle_messages(cluster: LocalCluster, seconds: float) -> float:
    sent = metric(cluster, "rpc_messages_sent")
    time.sleep(seconds)
    return (metric(cluster, "rpc_messages_sent") - sent) / seconds / cluster.nodes
