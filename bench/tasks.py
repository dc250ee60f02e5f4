"""A job whose tasks read through many nodes at once, from drives of emulated speed."""

import asyncio
import time
from collections.abc import Mapping, Sequence

import uvloop

from bench.lab import Target
from bench.load import drive
from bench.requests import Request

MB = 1_000_000
MIB = 1 << 20


def emulating(megabytes_per_second: Mapping[str, int]) -> dict[str, object]:
    """The settings that slow the reads of each named tier or node."""
    speeds = {name: speed * MB for name, speed in megabytes_per_second.items()}
    return {"emulated_read_bytes_per_second": speeds}


def job_seconds(target: Target, reads: Mapping[int, Sequence[Request]], tasks: int) -> float:
    """Until the last read ends, when each node works through its own with `tasks` at a time."""

    async def job() -> None:
        await asyncio.gather(*(drive(target.urls[node], reads[node], tasks) for node in reads))

    began = time.perf_counter()
    uvloop.run(job())
    return time.perf_counter() - began
