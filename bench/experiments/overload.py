"""Ten times the load that a node can serve, over a thousand connections, for five minutes."""

import resource
from collections.abc import Coroutine, Iterator
from itertools import chain, cycle, islice
from typing import TypeVar

import uvloop

from bench.flood import flood
from bench.lab import Lab, Table, target_of
from bench.load import Outcome, drive
from bench.metrics import metric
from bench.report import Cell
from bench.requests import Request, Signer
from bench.watch import watch
from bench.workloads import Workload, new_bucket
from objstore.local import LocalCluster

T = TypeVar("T", bound=Outcome)

_MIX = {"get:4KiB:1": 12, "put:4KiB:1": 4, "list:1000:1": 1}
_USUAL, _MANY = 64, 1000
_COLUMNS = ["phase", "served/s", "503s/s", "p99 ms", "peak MB a node", "elections"]


def run(lab: Lab) -> list[Table]:
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most, 8192), most))
    short, long = (0.3, 1.0) if lab.quick else (5.0, 300.0)
    rows: list[list[Cell]] = []
    with lab.cluster() as cluster, new_bucket(target := target_of(cluster)) as bucket:
        url, mix = target.url, _mix(Signer(target, bucket), short / 5)
        cluster.wait_until_healthy()
        rate = _phase(cluster, "before", drive(url, mix, _USUAL, short), rows).rate
        lab.say(f"offering {10 * rate:,.0f} requests/s for {long:g} s")
        flooded = _phase(cluster, "flood", flood(url, mix, _MANY, 10 * rate, long), rows)
        _phase(cluster, "straight after", drive(url, mix, _USUAL, short, allow_503=True), rows)
        cluster.wait_until_healthy()
        _phase(cluster, "after that", drive(url, mix, _USUAL, short), rows)
    note = (
        "Of 17 requests, 12 are GETs and 4 PUTs of 4 KiB, and one lists 1,000 keys. All enter by "
        f"one node. Before and after, {_USUAL} connections ask again as they are answered. The "
        f"flood offered {flooded.offered / flooded.seconds:,.0f} requests a second on {_MANY:,} "
        f"connections, and {flooded.held_back / flooded.offered:.0%} of them found that the node "
        "had stopped reading theirs. Any error but a 503 fails the run."
    )
    return [Table("Overload", _COLUMNS, rows, note=note)]


def _mix(signer: Signer, seconds: float) -> Iterator[Request]:
    kinds = [iter(Workload.parse(name).prepare(signer, seconds)) for name in _MIX]
    return chain.from_iterable(map(islice, cycle(kinds), cycle(_MIX.values())))


def _phase(
    cluster: LocalCluster, name: str, load: Coroutine[None, None, T], rows: list[list[Cell]]
) -> T:
    terms = metric(cluster, "shard_terms")
    with watch(target_of(cluster)) as use:
        got = uvloop.run(load)
    elections = (metric(cluster, "shard_terms") - terms) / cluster.nodes
    refused, peak = got.refused / got.seconds, use.peak_process_bytes / 1e6
    rows.append([name, got.rate, refused, got.percentile_ms(99), peak, elections])
    return got
