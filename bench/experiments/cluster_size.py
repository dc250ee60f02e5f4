"""Messages and CPU per request as nodes are added."""

import asyncio
import time
from collections.abc import Iterable

import uvloop

from bench import metrics
from bench.lab import Lab, Plot, Table, Target, target_of
from bench.load import Request, Signer, drive
from bench.report import Cell
from bench.watch import watch
from bench.workloads import Workload, new_bucket

_CONNECTIONS = 48


def run(lab: Lab) -> list[Table]:
    rows: list[list[Cell]] = []
    seconds = 0.3 if lab.quick else 3
    for nodes in (4,) if lab.quick else (3, 6, 12):
        lab.say(f"{nodes} nodes")
        with lab.cluster(nodes, zones=3) as cluster, new_bucket(t := target_of(cluster)) as bucket:
            cluster.wait_until_healthy()
            row: list[Cell] = [nodes]
            for kind in "get", "put":
                workload = Workload(kind, kind, 4096, _CONNECTIONS)
                loads = [workload.prepare(Signer(t, bucket, n), 0.2) for n in range(nodes)]
                row += _cost(t, loads, seconds)
            sent = metrics.total(t, "rpc_messages_sent_total")
            time.sleep(seconds)
            row.append((metrics.total(t, "rpc_messages_sent_total") - sent) / seconds / nodes)
            rows.append(row)
    costs = ["messages/GET", "CPU µs/GET", "messages/PUT", "CPU µs/PUT"]
    note = (
        f"4 KiB objects in one bucket, with {_CONNECTIONS} connections spread over all nodes. "
        "Requests that wait together share a message."
    )
    plot = Plot("nodes", costs[1::2], label="µs")
    columns = ["nodes", *costs, "idle messages/s a node"]
    return [Table("Cost of a request by cluster size", columns, rows, plot, note)]


def _cost(target: Target, loads: list[Iterable[Request]], seconds: float) -> list[Cell]:
    async def through_every_node() -> int:
        each = _CONNECTIONS // len(loads)
        runs = (drive(*through, each, seconds) for through in zip(target.urls, loads, strict=True))
        return sum(len(outcome.latencies) for outcome in await asyncio.gather(*runs))

    sent = metrics.total(target, "rpc_messages_sent_total")
    with watch(target) as use:
        served = uvloop.run(through_every_node())
    sent = metrics.total(target, "rpc_messages_sent_total") - sent
    return [sent / served, 1e6 * use.cpu_seconds / served]
