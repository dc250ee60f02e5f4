"""Whether requests slow as a bucket fills and as buckets multiply."""

import random
from itertools import count, cycle, islice

from bench.lab import Lab, Plot, Table, Target, target_of
from bench.load import Request, Signer, load
from bench.report import Cell
from bench.workloads import new_bucket

_BODY = b"x" * 256
_FOLDERS = 100
_RATES = ["PUT/s", "GET/s", "pages/s"]


def run(lab: Lab) -> list[Table]:
    return [_by_objects(lab), _by_buckets(lab)]


def _key(number: int) -> str:
    return f"{number % _FOLDERS:03}/{number // _FOLDERS:07}"


def _rates(lab: Lab, url: str, *loads: tuple[list[Request], int]) -> list[Cell]:
    """The best of three rounds, since a shared machine only ever makes a round slower."""
    seconds, rounds = (0.1, 1) if lab.quick else (1.5, 3)
    streams = [(cycle(requests), connections) for requests, connections in loads]
    rates = [[load(url, *stream, seconds).rate for stream in streams] for _ in range(rounds)]
    return [max(column) for column in zip(*rates, strict=True)]


def _by_objects(lab: Lab) -> Table:
    rows: list[list[Cell]] = []
    rng, stored = random.Random(0), 0
    sample, page = (200, 5) if lab.quick else (20_000, 1000)
    with lab.cluster() as cluster, new_bucket(target := target_of(cluster)) as bucket:
        signer = Signer(target, bucket)
        for size in (500, 1000) if lab.quick else (100_000, 1_000_000):
            lab.say(f"filling to {size:,} objects")
            # In folder order, as a job writes. The timed requests below are at random.
            keys = sorted(map(_key, range(stored, size)))
            load(signer.url, signer.puts(keys, _BODY), 256)
            stored, old = size, [_key(n) for n in rng.sample(range(size), sample)]
            puts = list(signer.puts((f"{key}+" for key in old), _BODY))
            pages = [signer.listing(page, prefix=f"{n:03}/", max_keys=str(page)) for n in range(99)]
            folders = [signer.listing(_FOLDERS, delimiter="/")]
            loads = (puts, 64), (list(signer.gets(old, _BODY)), 64), (pages, 8), (folders, 8)
            rows.append([size, *_rates(lab, signer.url, *loads)])
    columns = ["objects", *_RATES, f"listings of {_FOLDERS} folders/s"]
    plot = Plot("objects", columns[1:], log_y=True)
    return Table("One bucket, by its number of objects", columns, rows, plot)


def _by_buckets(lab: Lab) -> Table:
    rows: list[list[Cell]] = []
    signers: list[Signer] = []
    page = 10 if lab.quick else 1000
    with lab.cluster() as cluster:
        target = target_of(cluster)
        for size in (2, 4) if lab.quick else (100, 1000):
            lab.say(f"filling to {size:,} buckets")
            signers += _new_buckets(target, len(signers), size)
            load(target.url, signers[0].puts((f"page/{n}" for n in range(page)), _BODY), 16)
            turns = zip(islice(cycle(signers), size if lab.quick else 20_000), count())
            puts = [request for s, n in turns for request in s.puts([f"new/{n}"], _BODY)]
            gets = [request for signer in signers for request in signer.gets(["first"], _BODY)]
            pages = [signers[0].listing(page, prefix="page/")]
            rows.append([size, *_rates(lab, target.url, (puts, 64), (gets, 64), (pages, 8))])
    plot = Plot("buckets", _RATES, log_y=True)
    return Table("Requests spread over all buckets", ["buckets", *_RATES], rows, plot)


def _new_buckets(target: Target, start: int, stop: int) -> list[Signer]:
    signers = [Signer(target, f"bucket-{n}") for n in range(start, stop)]
    for key, body in ("", b""), ("first", _BODY):
        load(target.url, [put for signer in signers for put in signer.puts([key], body)], 4)
    return signers
