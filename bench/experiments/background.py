"""Small GETs while an index build or a rebalance runs."""

import multiprocessing
import os
from collections.abc import Callable, Iterable
from concurrent.futures import Executor, ProcessPoolExecutor
from itertools import takewhile

from analytics.summary import Index
from bench.lab import Lab, Plot, Table, Target, target_of
from bench.load import Outcome, load
from bench.report import Cell
from bench.requests import Request, Signer
from bench.workloads import Workload, new_bucket
from objstore.client import Client
from objstore.client.indexes import Indexes
from objstore.local import wait_for

_CONNECTIONS = 16
_INDEXED_SHARE = 4  # One object in so many.

Work = Callable[[Client, str], None]


def run(lab: Lab) -> list[Table]:
    objects, rounds = (4, 1) if lab.quick else (96, 3)
    lines = (f"{n},{os.urandom(8).hex()},{n % 97 / 7:.3f}\n" for n in range(objects * 1500))
    table = "".join(["id,name,temp\n", *lines]).encode()
    # The operator has a process apart, or its polling would hold up the load generator.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as operator:
        results = [_round(lab, operator, table, objects) for _ in range(rounds)]
    rows: list[list[Cell]] = []
    for name in results[0]:
        pairs = sorted((each[name] for each in results), key=lambda pair: _slowdown(*pair))
        idle, busy = pairs[rounds // 2]
        p99s = idle.percentile_ms(99), busy.percentile_ms(99)
        worst = _slowdown(*pairs[-1])
        rows.append([name, busy.seconds, busy.rate, *p99s, _slowdown(idle, busy), worst])
    note = (
        f"Four nodes hold {objects} CSV objects of {len(table) / 1e6:.1f} MB. The index covers one "
        f"in {_INDEXED_SHARE}, and the rebalance drains one node. GETs are of 4 KiB, "
        f"{_CONNECTIONS} at a time. The median of {rounds} clusters, each timed idle just before."
    )
    columns = ["work", "seconds", "GET/s", "idle p99 ms", "p99 ms", "times idle", "at worst"]
    return [Table("GETs beside background work", columns, rows, Plot("work", columns[3:5]), note)]


def _slowdown(idle: Outcome, busy: Outcome) -> float:
    return busy.percentile_ms(99) / idle.percentile_ms(99)


def _round(
    lab: Lab, operator: Executor, table: bytes, objects: int
) -> dict[str, tuple[Outcome, Outcome]]:
    with lab.cluster(4) as cluster, new_bucket(target := target_of(cluster)) as bucket:
        signer = Signer(target, bucket)
        keys = (f"{n % _INDEXED_SHARE}/{n}.csv" for n in range(objects))
        load(signer.url, signer.puts(keys, table), 4)
        gets = Workload.parse("get:4KiB:1").prepare(signer, 1)
        remote = Target(target.name, target.urls, target.access_key, target.secret_key)
        results = {}
        for name, work in ("index build", _index), ("rebalance", _rebalance):
            operator.submit(_operate, _settle, remote, bucket).result()
            os.sync()
            idle = load(signer.url, gets, _CONNECTIONS, 0.2 if lab.quick else 4)
            results[name] = idle, _during(operator, work, remote, bucket, gets)
    return results


def _during(
    operator: Executor, work: Work, target: Target, bucket: str, gets: Iterable[Request]
) -> Outcome:
    working = operator.submit(_operate, work, target, bucket)
    outcome = load(target.url, takewhile(lambda _: not working.done(), gets), _CONNECTIONS)
    working.result()
    return outcome


def _operate(work: Work, target: Target, bucket: str) -> None:
    with Client(target.url, target.access_key, target.secret_key) as client:
        work(client, bucket)


def _index(client: Client, bucket: str) -> None:
    indexes = Indexes(client)
    indexes.create(bucket, "0/", [Index("minmax", ("temp",)), Index("bloom", ("name",))])
    assert indexes.wait(bucket, "0/")["indexed"] == len(list(client.objects(bucket, "0/")))


def _rebalance(client: Client, bucket: str) -> None:
    client.admin("POST", "cluster/change", {"change": {"action": "drain", "node": "n3"}})
    _settle(client, bucket)


def _settle(client: Client, bucket: str) -> None:
    def is_settled() -> bool:
        status = client.admin("GET", "status")
        return bool(status["healthy"] and status["balanced"])

    wait_for(is_settled, "every replica to be in place", 600)
