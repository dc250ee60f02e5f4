"""Whether requests slow as a bucket fills and as buckets multiply.

The small store and the large one run side by side, and are timed in turns.
"""

import random
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from functools import partial
from itertools import count, cycle, islice

from bench.lab import Lab, Plot, Table, shard_members, target_of
from bench.load import Outcome, load
from bench.report import Cell
from bench.requests import Request, Signer
from bench.turns import in_turns
from objstore.local import LocalCluster

_BODY = b"x" * 256
_FOLDERS = 100

Loads = dict[str, tuple[str, list[Request], int]]  # A URL, its requests, and how many go at once.


def run(lab: Lab) -> list[Table]:
    objects, buckets = ((500, 1000), (2, 4)) if lab.quick else ((100_000, 1_000_000), (100, 1000))
    return [
        _compare(lab, "One bucket, by its number of objects", "objects", objects, _objects),
        _compare(lab, "Requests spread over all buckets", "buckets", buckets, _buckets),
    ]


def _compare(
    lab: Lab,
    title: str,
    unit: str,
    sizes: Iterable[int],
    fill: Callable[[Lab, LocalCluster, int], Loads],
) -> Table:
    seconds, rounds = (0.1, 1) if lab.quick else (0.5, 21)
    with ExitStack() as stack:
        clusters = {size: stack.enter_context(lab.cluster()) for size in sizes}
        loads = {}
        for size in sorted(clusters, reverse=True):  # Signatures do not outlast a long fill.
            lab.say(f"filling to {size:,} {unit}")
            loads[size] = fill(lab, clusters[size], size)
        small, large = sorted(clusters)
        rows: list[list[Cell]] = []
        for name in loads[small]:
            runs = {size: _timer(*loads[size][name], seconds) for size in clusters}
            got = in_turns(runs, rounds, lambda outcome: outcome.rate)
            before, after = got[small].rate, got[large].rate
            rows.append([name, before, after, 100 * (1 - after / before)])
    columns = ["requests a second", f"{small:,} {unit}", f"{large:,} {unit}", "% slower"]
    return Table(title, columns, rows, Plot(columns[0], columns[1:3], log_y=True))


def _timer(
    url: str, requests: list[Request], at_once: int, seconds: float
) -> Callable[[], Outcome]:
    return partial(load, url, cycle(requests), at_once, seconds)


def _key(number: int) -> str:
    return f"{number % _FOLDERS:03}/{number // _FOLDERS:07}"


def _objects(lab: Lab, cluster: LocalCluster, size: int) -> Loads:
    sample, page = (200, 5) if lab.quick else (20_000, 1000)
    target = target_of(cluster)
    load(target.url, Signer(target, "objects").puts([""], b""), 1)
    signer = Signer(target, "objects", shard_members(cluster, "objects")[-1])  # A follower.
    # In folder order, as a job writes. The timed requests are at random.
    load(signer.url, signer.puts(sorted(map(_key, range(size))), _BODY), 256)
    old = [_key(n) for n in random.Random(0).sample(range(size), sample)]
    pages = [signer.listing(page, prefix=f"{n:03}/", max_keys=str(page)) for n in range(_FOLDERS)]
    return {
        "PUT": (signer.url, list(signer.puts((f"{key}+" for key in old), _BODY)), 64),
        "GET": (signer.url, list(signer.gets(old, _BODY)), 64),
        f"page of {page:,} keys": (signer.url, pages, 8),
        f"listing of {_FOLDERS} folders": (
            signer.url,
            [signer.listing(_FOLDERS, delimiter="/")],
            8,
        ),
    }


def _buckets(lab: Lab, cluster: LocalCluster, size: int) -> Loads:
    target, page = target_of(cluster), 10 if lab.quick else 1000
    signers = [Signer(target, f"bucket-{n}") for n in range(size)]
    for key, body in ("", b""), ("first", _BODY):
        load(target.url, [put for signer in signers for put in signer.puts([key], body)], 4)
    load(target.url, signers[0].puts((f"page/{n}" for n in range(page)), _BODY), 16)
    turns = zip(islice(cycle(signers), size if lab.quick else 20_000), count())
    return {
        "PUT": (
            target.url,
            [put for signer, n in turns for put in signer.puts([f"new/{n}"], _BODY)],
            64,
        ),
        "GET": (
            target.url,
            [get for signer in signers for get in signer.gets(["first"], _BODY)],
            64,
        ),
        f"page of {page:,} keys": (target.url, [signers[0].listing(page, prefix="page/")], 8),
    }
