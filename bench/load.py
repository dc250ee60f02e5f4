"""The load generator.

Answers are parsed in C, so a request costs it a small part of what it costs any server. Every
answer is checked.
"""

import asyncio
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import cast
from urllib.parse import urlsplit

import httptools
import uvloop
import xxhash

from bench.requests import Request

_DRAIN_SECONDS = 120


class WrongAnswer(Exception):
    pass


@dataclass
class Outcome:
    seconds: float = 0
    cpu_seconds: float = 0  # The generator's own.
    latencies: list[float] = field(default_factory=list)  # Of the requests that succeeded.
    refused: int = 0  # 503s, where they are allowed.

    @property
    def rate(self) -> float:
        return len(self.latencies) / self.seconds

    def percentile_ms(self, percent: float) -> float:
        ordered = sorted(self.latencies)
        return 1000 * ordered[min(len(ordered) - 1, int(len(ordered) * percent / 100))]


class Client(asyncio.Protocol):
    """One connection, which checks each answer. `over` is True if it should be reopened."""

    def __init__(self, outcome: Outcome, allow_503: bool = False) -> None:
        self.over: asyncio.Future[bool] = asyncio.get_running_loop().create_future()
        self.outcome = outcome
        self.parser = httptools.HttpResponseParser(self)
        self._allow_503 = allow_503
        self._hash = xxhash.xxh3_64()
        self._pieces: list[bytes] = []

    def connected(self) -> None:
        raise NotImplementedError

    def answered(self) -> None:
        raise NotImplementedError

    def expect(self, request: Request, sent: float) -> None:
        """Names the request that the next answer is for."""
        self._request, self._sent = request, sent
        self._hash.reset()
        self._pieces.clear()

    def end(self, result: bool | Exception) -> None:
        if self.over.done():
            return
        if isinstance(result, Exception):
            self.over.set_exception(result)
        else:
            self.over.set_result(result)
        self.transport.abort()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        self.connected()

    def data_received(self, data: bytes) -> None:
        try:
            self.parser.feed_data(data)
        except httptools.HttpParserError as error:
            self.end(error)

    def on_body(self, piece: bytes) -> None:
        if self._request.digest is not None and self.parser.get_status_code() == 200:
            self._hash.update(piece)
        else:
            self._pieces.append(piece)

    def on_message_complete(self) -> None:
        status, request = self.parser.get_status_code(), self._request
        if status == 503 and self._allow_503:
            self.outcome.refused += 1
        elif (
            not 200 <= status < 300
            or request.digest not in (None, self._hash.intdigest())
            or (request.check and not request.check(b"".join(self._pieces)))
        ):
            asked, said = request.head.partition(b"\r\n")[0], b"".join(self._pieces)[:300]
            return self.end(WrongAnswer(f"{asked!r} got a wrong answer: {status} {said!r}"))
        else:
            self.outcome.latencies.append(time.perf_counter() - self._sent)
        self.answered()

    def connection_lost(self, exc: Exception | None) -> None:
        self.end(WrongAnswer(f"the server closed a connection before its answer: {exc}"))


class _OneAtATime(Client):
    """Sends the next request as each answer ends."""

    def __init__(
        self, requests: Iterator[Request], deadline: float, outcome: Outcome, allow_503: bool
    ) -> None:
        super().__init__(outcome, allow_503)
        self._requests = requests
        self._deadline = deadline

    def connected(self) -> None:
        now = time.perf_counter()
        due = now < self._deadline or not self.outcome.latencies
        request = next(self._requests, None) if due else None
        if request is None:
            return self.end(False)
        self.expect(request, now)
        self.transport.writelines((request.head, request.body))

    def answered(self) -> None:
        if self.parser.should_keep_alive():
            self.connected()
        else:
            self.end(True)


async def drive(
    url: str,
    requests: Iterable[Request],
    connections: int,
    seconds: float = 3600,
    allow_503: bool = False,
) -> Outcome:
    """Keeps `connections` requests in flight until they or the time run out, and one is served."""
    where, loop = urlsplit(url), asyncio.get_running_loop()
    tls = where.scheme == "https"
    began, cpu = time.perf_counter(), time.thread_time()
    stream, outcome = iter(requests), Outcome()

    async def keep_one_busy() -> None:
        again = True
        while again:
            _, connection = await loop.create_connection(
                lambda: _OneAtATime(stream, began + seconds, outcome, allow_503),
                where.hostname or "",
                where.port or (443 if tls else 80),
                ssl=tls or None,
            )
            again = await connection.over

    async with asyncio.timeout(seconds + _DRAIN_SECONDS):
        await asyncio.gather(*(keep_one_busy() for _ in range(connections)))
    outcome.seconds = time.perf_counter() - began
    outcome.cpu_seconds = time.thread_time() - cpu
    return outcome


def load(url: str, requests: Iterable[Request], connections: int, seconds: float = 3600) -> Outcome:
    return uvloop.run(drive(url, requests, connections, seconds))
