"""Small GETs while a rebalance or an index build runs."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from itertools import takewhile

from analytics.summary import Index
from bench.lab import Lab, Plot, Table, target_of
from bench.load import Outcome, load
from bench.report import Cell
from bench.requests import Request, Signer
from bench.workloads import Workload, new_bucket
from objstore.client.indexes import Indexes

_CONNECTIONS = 16


def run(lab: Lab) -> list[Table]:
    objects, seconds = (4, 0.3) if lab.quick else (96, 5)
    lines = (f"{n},{os.urandom(8).hex()},{n % 97 / 7:.3f}\n" for n in range(objects * 1500))
    table = "".join(["id,name,temp\n", *lines]).encode()
    with lab.cluster(4) as cluster, new_bucket(target := target_of(cluster)) as bucket:
        signer, client = Signer(target, bucket), cluster.connect()
        load(signer.url, signer.puts((f"table/{n}.csv" for n in range(objects)), table), 4)
        gets = Workload.parse("get:4KiB:1").prepare(signer, seconds)
        cluster.wait_until_healthy()

        def rebalance() -> None:
            client.admin("POST", "cluster/change", {"change": {"action": "drain", "node": "n3"}})
            cluster.wait_until_healthy(600)

        def index() -> None:
            indexes, kinds = (
                Indexes(client),
                [Index("minmax", ("temp",)), Index("bloom", ("name",))],
            )
            indexes.create(bucket, "table/", kinds)
            assert indexes.wait(bucket, "table/")["indexed"] == objects

        os.sync()
        results = {
            "idle": load(signer.url, gets, _CONNECTIONS, seconds),
            "index build": _during(index, signer.url, gets),
            "rebalance": _during(rebalance, signer.url, gets),
        }
    idle = results["idle"].percentile_ms(99)
    rows: list[list[Cell]] = [
        [state, got.seconds, got.rate, got.percentile_ms(99), got.percentile_ms(99) / idle]
        for state, got in results.items()
    ]
    note = (
        f"Four nodes hold {objects} CSV objects of {len(table) / 1e6:.1f} MB. The rebalance drains "
        f"one node. GETs are of 4 KiB, {_CONNECTIONS} at a time."
    )
    columns = ["state", "seconds", "GET/s", "p99 ms", "times idle"]
    return [Table("GETs beside background work", columns, rows, Plot("state", ["p99 ms"]), note)]


def _during(work: Callable[[], None], url: str, requests: Iterable[Request]) -> Outcome:
    with ThreadPoolExecutor(1) as pool:
        working = pool.submit(work)
        outcome = load(url, takewhile(lambda _: not working.done(), requests), _CONNECTIONS)
        working.result()
    return outcome
