"""Named workloads: what is stored first, and the requests that are then timed."""

import os
import random
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import cycle
from typing import Self

from bench.load import Outcome, load
from bench.requests import Request, Signer
from bench.target import Target
from bench.watch import Use, watch
from objstore.errors import SetupError

_UNITS = {"": 1, "KiB": 1 << 10, "MiB": 1 << 20}
_FORM = re.compile(r"(put|get|mixed|list|delete):([1-9]\d*)(KiB|MiB|):([1-9]\d*)")

Timed = tuple[Outcome, Use]


@dataclass(frozen=True)
class Workload:
    name: str
    kind: str
    size: int  # Of an object, or of a listing's page.
    connections: int

    @classmethod
    def parse(cls, text: str) -> Self:
        if not (found := _FORM.fullmatch(text)):
            raise SetupError(f"{text!r} is not a workload: write one like get:4KiB:64")
        kind, number, unit, connections = found.groups()
        if kind == "list" and int(number) * _UNITS[unit] > 1000:
            raise SetupError("a listing's page holds 1,000 keys at most")
        return cls(text, kind, int(number) * _UNITS[unit], int(connections))

    def timer(self, target: Target, bucket: str, seconds: float, node: int) -> Callable[[], Timed]:
        """Stores what the workload needs, and returns what times one round of it."""
        signer = Signer(target, bucket, node)
        reused = None if self.kind == "delete" else self.prepare(signer, seconds)

        def time_round() -> Timed:
            requests = reused or self.prepare(signer, seconds)
            if seconds >= 1:
                os.sync()  # So that one store does not pay for what another left unwritten.
            with watch(target) as use:
                outcome = load(signer.url, requests, self.connections, seconds)
            return outcome, use

        return time_round

    def prepare(self, signer: Signer, seconds: float) -> Iterable[Request]:
        prefix = os.urandom(4).hex()
        if self.kind == "list":
            load(signer.url, signer.puts(_keys(prefix, self.size), b"x"), 8)
            return cycle([signer.listing(self.size, prefix=prefix)])
        body = os.urandom(self.size)
        if self.kind == "put":
            keys = _keys(prefix, self._count(int(8000 * seconds), 6 << 30))
            return cycle(list(signer.puts(keys, body)))
        if self.kind == "delete":  # Deletes as many as the target stores in the time.
            keys = _keys(prefix, self._count(int(8000 * seconds), 2 << 30))
            stored = load(signer.url, signer.puts(keys, body), 16, seconds)
            return list(signer.deletes(keys[: len(stored.latencies)]))
        keys = _keys(prefix, self._count(300, 128 << 20))
        load(signer.url, signer.puts(keys, body), 8)
        requests = list(signer.gets(keys, body))
        if self.kind == "mixed":  # Four reads to each write.
            requests = [*requests * 4, *signer.puts(_keys(f"{prefix}w", len(keys)), body)]
            random.Random(0).shuffle(requests)
        return cycle(requests)

    def _count(self, most: int, most_bytes: int) -> int:
        return max(1, min(most, most_bytes // self.size))


def _keys(prefix: str, count: int) -> list[str]:
    """Not in order, since an append at the end of an index is the easy case."""
    return [f"{prefix}/{n:06}" for n in random.Random(0).sample(range(count), count)]


@contextmanager
def new_bucket(target: Target, remove: bool = False) -> Iterator[str]:
    """`remove` is for a store that outlives the run."""
    s3, name = target.s3(), f"bench-{os.urandom(4).hex()}"
    s3.create_bucket(Bucket=name)
    try:
        yield name
    finally:
        if remove:
            for page in s3.get_paginator("list_objects_v2").paginate(Bucket=name):
                if keys := [{"Key": entry["Key"]} for entry in page.get("Contents", [])]:
                    s3.delete_objects(Bucket=name, Delete={"Objects": keys})
            s3.delete_bucket(Bucket=name)
