"""Every read strategy against local-first, with one replica on an SSD and two on HDDs."""

import os
import random
from typing import NamedTuple

from analytics.strategies import STRATEGIES
from bench.lab import Lab, Plot, Table, target_of
from bench.load import load
from bench.report import Cell
from bench.requests import Signer
from bench.tasks import MIB, emulating, job_seconds
from objstore.local import LocalCluster

_NODES = 6  # The even ones are SSDs.
_SPEEDS = {"hdd": 15, "ssd": 50}
_BUCKET = "tiered"


class Scenario(NamedTuple):
    name: str
    nodes: range  # Where tasks run.
    tasks: int  # At once on each.
    data_local: bool  # Tasks read only objects that their node holds.


_WELL = (
    Scenario("one reader", range(1, 2), 1, True),
    Scenario("busy, data-local", range(_NODES), 4, True),
    Scenario("busy, placed anywhere", range(_NODES), 4, False),
)
_AILING = Scenario("busy, one SSD as slow as an HDD", range(_NODES), 4, False)


def run(lab: Lab) -> list[Table]:
    body = os.urandom(MIB // 8 if lab.quick else 2 * MIB)
    reads = 2 if lab.quick else 24
    with lab.cluster(_NODES, tiers=("ssd", "hdd"), settings=emulating(_SPEEDS)) as cluster:
        holders = _fill(cluster, body)
        results = {each.name: _race(lab, cluster, each, holders, body, reads) for each in _WELL}
        if not lab.quick:
            cluster.stop()
            cluster.settings = emulating({**_SPEEDS, "n0": _SPEEDS["hdd"]})
            cluster.start().wait_until_healthy()
            results[_AILING.name] = _race(lab, cluster, _AILING, holders, body, reads)
    rows: list[list[Cell]] = []
    for name, seconds in results.items():
        best_fixed = min(took for strategy, took in seconds.items() if strategy != "adaptive")
        speedups = (seconds["local"] / took for took in seconds.values())
        rows.append([name, seconds["local"], *speedups, best_fixed / seconds["adaptive"]])
    columns = ["scenario", "seconds with local", *STRATEGIES, "adaptive against the best fixed"]
    note = (
        f"A job ends when its last read does. Drives are emulated, HDDs at {_SPEEDS['hdd']} and "
        f"SSDs at {_SPEEDS['ssd']} MB/s: a tenth of real ones, so that they set the pace."
    )
    plot = Plot("scenario", list(STRATEGIES), label="times local")
    return [Table("Job speed by read strategy, as times that of local", columns, rows, plot, note)]


def _fill(cluster: LocalCluster, body: bytes) -> dict[str, set[str]]:
    """Returns the holders of each key."""
    cluster.wait_until_healthy()
    keys = [str(n) for n in range(12 * _NODES)]
    with cluster.connect() as client:
        client.create_bucket(_BUCKET)
        policy = b'{"tiers": ["ssd", "hdd"]}'
        client.transport.request("PUT", f"/{_BUCKET}", {"placement": ""}, None, policy)
        load(cluster.url(), Signer(target_of(cluster), _BUCKET).puts(keys, body), 4)
        cluster.wait_until_healthy()
        placed = {key: client.locations(_BUCKET, key)[0].replicas for key in keys}
    assert all(sorted(r.tier for r in found) == ["hdd", "hdd", "ssd"] for found in placed.values())
    return {key: {replica.node for replica in found} for key, found in placed.items()}


def _race(
    lab: Lab,
    cluster: LocalCluster,
    scenario: Scenario,
    holders: dict[str, set[str]],
    body: bytes,
    reads: int,
) -> dict[str, float]:
    lab.say(scenario.name)
    target, draw = target_of(cluster), random.Random(0)
    work = {}
    for node in scenario.nodes:
        keys = [key for key in holders if f"n{node}" in holders[key] or not scenario.data_local]
        work[node] = draw.choices(keys, k=reads)
    seconds = {}
    for strategy in STRATEGIES:
        signers = {n: Signer(target, _BUCKET, n, x_objstore_read_strategy=strategy) for n in work}
        requests = {node: list(signers[node].gets(keys, body)) for node, keys in work.items()}
        seconds[strategy] = job_seconds(target, requests, scenario.tasks)
    return seconds
