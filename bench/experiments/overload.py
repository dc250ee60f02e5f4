"""A thousand connections that never pause, for five minutes."""

import resource
from itertools import chain, cycle, islice

import uvloop

from bench import metrics
from bench.lab import Lab, Table, target_of
from bench.load import Signer, drive
from bench.report import Cell
from bench.watch import watch
from bench.workloads import Workload, new_bucket

_MIX = {"get:4KiB:1": 12, "put:4KiB:1": 4, "list:1000:1": 1}


def run(lab: Lab) -> list[Table]:
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most, 8192), most))
    short, long = (0.3, 1.0) if lab.quick else (5.0, 300.0)
    rows: list[list[Cell]] = []
    with lab.cluster() as cluster, new_bucket(target := target_of(cluster)) as bucket:
        signer = Signer(target, bucket)
        kinds = [iter(Workload.parse(name).prepare(signer, short / 5)) for name in _MIX]
        mix = chain.from_iterable(map(islice, cycle(kinds), cycle(_MIX.values())))
        phases = ("before", 64, short), ("overload", 1000, long), ("after", 64, short)
        for phase, connections, seconds in phases:
            lab.say(f"{phase}: {seconds:g} s")
            terms = metrics.total(target, "shard_terms")
            with watch(target) as use:
                got = uvloop.run(drive(signer.url, mix, connections, seconds, phase == "overload"))
            elections = (metrics.total(target, "shard_terms") - terms) / len(target.urls)
            refused, peak = got.refused / got.seconds, use.peak_process_bytes / 1e6
            rows.append(
                [phase, connections, got.rate, refused, got.percentile_ms(99), peak, elections]
            )
        cluster.wait_until_healthy()
    columns = [
        "phase",
        "connections",
        "served/s",
        "503s/s",
        "p99 ms",
        "peak MB a node",
        "elections",
    ]
    note = (
        "Of 17 requests, 12 are GETs and 4 PUTs of 4 KiB, and one lists 1,000 keys. All enter by "
        "one node. Each connection asks again as soon as it is answered, a 503 too, which is the "
        "most that it can offer. Any other error fails the run."
    )
    return [Table("Overload", columns, rows, note=note)]
