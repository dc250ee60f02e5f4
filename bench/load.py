"""The load generator.

Requests are signed before the clock starts and answers are parsed in C, so a request costs it a
small part of what it costs any server. Every answer is checked.
"""

import asyncio
import hashlib
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple, cast
from urllib.parse import quote, urlsplit

import httptools
import uvloop
import xxhash

from bench.target import Target
from objstore.client.signing import encode_query, sign
from objstore.credentials import Credentials

_SIGNED_BODY_BYTES = 64 << 10  # Larger bodies go as UNSIGNED-PAYLOAD.
_DRAIN_SECONDS = 120


class WrongAnswer(Exception):
    pass


class Request(NamedTuple):
    head: bytes
    body: bytes = b""
    digest: int | None = None  # xxh3 of the body that must come back.
    check: Callable[[bytes], bool] | None = None  # For a body that is not known to the byte.


class Signer:
    """Makes requests for one bucket through one URL. They are good for 15 minutes."""

    def __init__(self, target: Target, bucket: str, node: int = 0, **headers: str) -> None:
        self._headers = {name.replace("_", "-"): value for name, value in headers.items()}
        self.url = target.urls[node]
        self._bucket = bucket
        self._credentials = Credentials(self.url, target.access_key, target.secret_key)
        self._host = urlsplit(self.url).netloc

    def head(self, method: str, key: str, sha256: str, size: int = 0, **query: str) -> bytes:
        path = quote(f"/{self._bucket}/{key}" if key else f"/{self._bucket}")
        asked = encode_query({name.replace("_", "-"): value for name, value in query.items()})
        headers = {"host": self._host, "x-amz-content-sha256": sha256, **self._headers}
        headers = sign(self._credentials, method, path, asked, headers)
        if method == "PUT":
            headers["content-length"] = str(size)
        lines = "".join(f"{name}: {value}\r\n" for name, value in headers.items())
        return f"{method} {path}{asked and '?'}{asked} HTTP/1.1\r\n{lines}\r\n".encode()

    def puts(self, keys: Iterable[str], body: bytes) -> Iterator[Request]:
        small = len(body) <= _SIGNED_BODY_BYTES
        sha256 = hashlib.sha256(body).hexdigest() if small else "UNSIGNED-PAYLOAD"
        return (Request(self.head("PUT", key, sha256, len(body)), body) for key in keys)

    def gets(self, keys: Iterable[str], body: bytes) -> Iterator[Request]:
        digest = xxhash.xxh3_64_intdigest(body)
        return (Request(self.head("GET", key, _EMPTY), digest=digest) for key in keys)

    def deletes(self, keys: Iterable[str]) -> Iterator[Request]:
        return (Request(self.head("DELETE", key, _EMPTY)) for key in keys)

    def listing(self, entries: int, **query: str) -> Request:
        def is_full(page: bytes) -> bool:
            return page.count(b"</Contents>") + page.count(b"</CommonPrefixes>") == entries

        return Request(self.head("GET", "", _EMPTY, 0, list_type="2", **query), check=is_full)


_EMPTY = hashlib.sha256().hexdigest()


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


@dataclass
class _Run:
    requests: Iterator[Request]
    deadline: float
    allow_503: bool
    outcome: Outcome


class _Connection(asyncio.Protocol):
    """Sends the next request as each answer ends. `over` is True if it should be reopened."""

    def __init__(self, run: _Run) -> None:
        self.over: asyncio.Future[bool] = asyncio.get_running_loop().create_future()
        self._run = run
        self._parser = httptools.HttpResponseParser(self)
        self._hash = xxhash.xxh3_64()
        self._pieces: list[bytes] = []

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._send()

    def _send(self) -> None:
        self._sent = time.perf_counter()
        run = self._run
        due = self._sent < run.deadline or not run.outcome.latencies
        request = next(run.requests, None) if due else None
        if request is None:
            return self._end(False)
        self._request = request
        self._hash.reset()
        self._pieces.clear()
        self._transport.writelines((request.head, request.body))

    def data_received(self, data: bytes) -> None:
        try:
            self._parser.feed_data(data)
        except httptools.HttpParserError as error:
            self._end(error)

    def on_body(self, piece: bytes) -> None:
        if self._request.digest is not None and self._parser.get_status_code() == 200:
            self._hash.update(piece)
        else:
            self._pieces.append(piece)

    def on_message_complete(self) -> None:
        status, request, outcome = self._parser.get_status_code(), self._request, self._run.outcome
        if status == 503 and self._run.allow_503:
            outcome.refused += 1
        elif (
            not 200 <= status < 300
            or request.digest not in (None, self._hash.intdigest())
            or (request.check and not request.check(b"".join(self._pieces)))
        ):
            asked, said = request.head.partition(b"\r\n")[0], b"".join(self._pieces)[:300]
            return self._end(WrongAnswer(f"{asked!r} got a wrong answer: {status} {said!r}"))
        else:
            outcome.latencies.append(time.perf_counter() - self._sent)
        if self._parser.should_keep_alive():
            self._send()
        else:
            self._end(True)

    def connection_lost(self, exc: Exception | None) -> None:
        self._end(WrongAnswer(f"the server closed a connection before its answer: {exc}"))

    def _end(self, result: bool | Exception) -> None:
        if self.over.done():
            return
        if isinstance(result, Exception):
            self.over.set_exception(result)
        else:
            self.over.set_result(result)
        self._transport.abort()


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
    run = _Run(iter(requests), began + seconds, allow_503, Outcome())

    async def keep_one_busy() -> None:
        again = True
        while again:
            _, connection = await loop.create_connection(
                lambda: _Connection(run),
                where.hostname or "",
                where.port or (443 if tls else 80),
                ssl=tls or None,
            )
            again = await connection.over

    async with asyncio.timeout(seconds + _DRAIN_SECONDS):
        await asyncio.gather(*(keep_one_busy() for _ in range(connections)))
    run.outcome.seconds = time.perf_counter() - began
    run.outcome.cpu_seconds = time.thread_time() - cpu
    return run.outcome


def load(url: str, requests: Iterable[Request], connections: int, seconds: float = 3600) -> Outcome:
    return uvloop.run(drive(url, requests, connections, seconds))
