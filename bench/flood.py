"""Load that keeps its pace whatever the server does.

A client that waits for each answer can offer no more than is served. Here each request goes out
when it is due, pipelined behind those that its connection still waits for.
"""

import asyncio
import socket
import time
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import cycle, islice
from urllib.parse import urlsplit

from bench.load import Client, Outcome
from bench.requests import Request

_STEP_SECONDS = 0.01
_SOCKET_BYTES = 16 << 10  # Or the kernel would queue gigabytes on the server's behalf.


@dataclass
class Flooded(Outcome):
    offered: int = 0
    held_back: int = 0  # Due on a connection that the server had stopped reading.


class _Pipeline(Client):
    def __init__(self, outcome: Flooded) -> None:
        super().__init__(outcome, allow_503=True)
        self.takes_more = True
        self._waiting: deque[tuple[Request, float]] = deque()

    def offer(self, request: Request) -> None:
        self._waiting.append((request, time.perf_counter()))
        if len(self._waiting) == 1:
            self.expect(*self._waiting[0])
        self.transport.writelines((request.head, request.body))

    def connected(self) -> None:
        self.transport.set_write_buffer_limits(0)
        sock = self.transport.get_extra_info("socket")
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SOCKET_BYTES)

    def answered(self) -> None:
        self._waiting.popleft()
        if self._waiting:
            self.expect(*self._waiting[0])

    def pause_writing(self) -> None:
        self.takes_more = False

    def resume_writing(self) -> None:
        self.takes_more = True


async def flood(
    url: str, requests: Iterable[Request], connections: int, rate: float, seconds: float
) -> Flooded:
    """Offers `rate` requests a second, then hangs up on those that are still unanswered."""
    where, loop, outcome = urlsplit(url), asyncio.get_running_loop(), Flooded()

    async def connect() -> _Pipeline:
        address = where.hostname or "", where.port or 80
        return (await loop.create_connection(lambda: _Pipeline(outcome), *address))[1]

    pipelines = [await connect() for _ in range(connections)]
    turns, stream = cycle(pipelines), iter(requests)
    began, cpu = time.perf_counter(), time.thread_time()
    while outcome.seconds < seconds or not outcome.latencies:
        await asyncio.sleep(_STEP_SECONDS)
        outcome.seconds = time.perf_counter() - began
        for pipeline in islice(turns, int(rate * outcome.seconds) - outcome.offered):
            outcome.offered += 1
            if pipeline.over.done():
                await pipeline.over  # Raises the cause.
            elif pipeline.takes_more:
                pipeline.offer(next(stream))
            else:
                outcome.held_back += 1
    outcome.cpu_seconds = time.thread_time() - cpu
    for pipeline in pipelines:
        pipeline.end(False)
    await asyncio.gather(*(pipeline.over for pipeline in pipelines))
    return outcome
