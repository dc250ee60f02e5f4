"""Ten times the load that a node can serve, over a thousand connections, for five minutes."""

import resource
from collections.abc import Coroutine, Iterator
from contextlib import contextmanager
from itertools import chain, cycle, islice
from typing import Generic, NamedTuple, TypeVar

import uvloop

from bench.flood import flood
from bench.lab import Lab, Table, shard_members, target_of
from bench.load import Outcome, drive
from bench.metrics import metric
from bench.report import Cell
from bench.requests import Signer
from bench.turns import in_turns
from bench.watch import watch
from bench.workloads import Workload, new_bucket
from objstore.local import LocalCluster

T = TypeVar("T", bound=Outcome)

_MIX = {"get:4KiB:1": 12, "put:4KiB:1": 4, "list:1000:1": 1}
_USUAL, _MANY = 64, 1000
_COLUMNS = ["phase", "served/s", "503s/s", "p99 ms", "peak MB a node", "elections"]


class _Phase(NamedTuple, Generic[T]):
    outcome: T
    cells: list[Cell]


class _Store:
    def __init__(self, cluster: LocalCluster, bucket: str, seconds: float) -> None:
        signer = Signer(target_of(cluster), bucket, shard_members(cluster, bucket)[-1])
        kinds = [iter(Workload.parse(name).prepare(signer, seconds)) for name in _MIX]
        self.mix = chain.from_iterable(map(islice, cycle(kinds), cycle(_MIX.values())))
        self.url, self._cluster, self._seconds = signer.url, cluster, seconds

    def usual(self, allow_503: bool = False) -> _Phase[Outcome]:
        return self.measure(drive(self.url, self.mix, _USUAL, self._seconds, allow_503))

    def measure(self, load: Coroutine[None, None, T]) -> _Phase[T]:
        cluster = self._cluster
        terms = metric(cluster, "shard_terms")
        with watch(target_of(cluster)) as use:
            got = uvloop.run(load)
        elections = (metric(cluster, "shard_terms") - terms) / cluster.nodes
        refused, peak = got.refused / got.seconds, use.peak_process_bytes / 1e6
        return _Phase(got, [got.rate, refused, got.percentile_ms(99), peak, elections])


@contextmanager
def _store(lab: Lab) -> Iterator[_Store]:
    with lab.cluster() as cluster, new_bucket(target_of(cluster)) as bucket:
        yield _Store(cluster, bucket, 0.3 if lab.quick else 2)


def run(lab: Lab) -> list[Table]:
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most, 8192), most))
    seconds, rounds = (1, 1) if lab.quick else (300, 5)
    with _store(lab) as store, _store(lab) as spared:
        phases = in_turns({"before": store.usual}, rounds, lambda it: it.outcome.rate)
        rate = 10 * phases["before"].outcome.rate
        lab.say(f"offering {rate:,.0f} requests/s for {seconds} s")
        flooded, cells = store.measure(flood(store.url, store.mix, _MANY, rate, seconds))
        phases["flood"] = _Phase(flooded, cells)
        phases["straight after"] = store.usual(allow_503=True)
        later = {"later": store.usual, "later, a cluster that was spared": spared.usual}
        phases |= in_turns(later, rounds, lambda it: it.outcome.rate)
    note = (
        "Of 17 requests, 12 are GETs and 4 PUTs of 4 KiB, and one lists 1,000 keys. All enter by "
        f"one follower. Before and after, {_USUAL} connections ask again as they are answered. The "
        f"flood offered {flooded.offered / flooded.seconds:,.0f} requests a second on {_MANY:,} "
        f"connections, and {flooded.held_back / flooded.offered:.0%} of them found that the node "
        "had stopped reading theirs. Any error but a 503 fails the run."
    )
    rows: list[list[Cell]] = [[name, *phase.cells] for name, phase in phases.items()]
    return [Table("Overload", _COLUMNS, rows, note=note)]
