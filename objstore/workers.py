"""Worker processes, for work that would stall the event loop or that a bad file could crash.

A worker starts when it is needed, and ends when it has been idle for a while or its node is gone.
Messages are pickles on its standard input and output, which nothing else can reach.
"""

import asyncio
import io
import os
import pickle
import signal
import sys
import threading
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any, TypeVar

from objstore.errors import StoreError

R = TypeVar("R")
Fetch = Callable[[int, int], Awaitable[bytes]]

IDLE_SECONDS = 30.0
_CORES = os.cpu_count() or 1


class WorkerDied(StoreError):
    """The job crashed its process, or ran out of time."""

    def __init__(self, message: str) -> None:
        super().__init__("InternalError", message)


class Pool:
    def __init__(self, size: int, niceness: int = 0) -> None:
        self.size = size
        self._niceness = niceness
        self._turns = asyncio.Semaphore(size)
        self._idle: dict[asyncio.subprocess.Process, asyncio.TimerHandle] = {}

    async def run(
        self,
        function: Callable[..., R],
        *arguments: object,
        fetch: Fetch | None = None,
        seconds: float | None = None,
    ) -> R:
        """Call a module-level function in a worker, and raise here what it raises there.

        A `FetchedFile` in the worker reads through `fetch(start, stop)`. Cancelling ends the job.
        """
        async with self._turns:
            worker = await self._take()
            try:
                async with asyncio.timeout(seconds) as limit:
                    failed, outcome = await _converse(worker, (function, arguments), fetch)
            except BaseException as error:
                with suppress(ProcessLookupError):
                    worker.kill()
                if limit.expired():
                    raise WorkerDied(f"the work took more than {seconds:.0f} s") from None
                if isinstance(error, asyncio.IncompleteReadError | ConnectionError):
                    raise WorkerDied("the worker process crashed") from None
                raise
            loop = asyncio.get_running_loop()
            self._idle[worker] = loop.call_later(IDLE_SECONDS, self._retire, worker)
        if failed:
            raise outcome
        result: R = outcome
        return result

    async def _take(self) -> asyncio.subprocess.Process:
        while self._idle:
            worker, timer = self._idle.popitem()
            timer.cancel()
            if worker.returncode is None:
                return worker
        return await asyncio.create_subprocess_exec(
            *(sys.executable, "-P", "-m", __name__, str(self._niceness)),
            stdin=asyncio.subprocess.PIPE,
            stdout=asyncio.subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "OMP_NUM_THREADS": "1"},
            limit=1 << 20,
        )

    def _retire(self, worker: asyncio.subprocess.Process) -> None:
        del self._idle[worker]
        assert worker.stdin
        worker.stdin.close()


# Two pools, so that no backlog of upkeep can keep a request waiting.
for_requests = Pool(min(max(_CORES, 2), 8))
for_upkeep = Pool(min(max(_CORES // 2, 2), 4), niceness=10)


async def _converse(
    worker: asyncio.subprocess.Process, job: object, fetch: Fetch | None
) -> tuple[bool, Any]:
    assert worker.stdin and worker.stdout
    while True:
        worker.stdin.writelines(_frame(job))
        await worker.stdin.drain()
        length = int.from_bytes(await worker.stdout.readexactly(8))
        kind, value = pickle.loads(await worker.stdout.readexactly(length))
        if kind != "fetch":
            return kind == "raised", value
        assert fetch
        job = await fetch(*value)


def _frame(message: object) -> tuple[bytes, bytes]:
    data = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
    return len(data).to_bytes(8), data


class _Line:
    """The worker's end of the conversation."""

    def __init__(self) -> None:
        self._lock = threading.Lock()  # Arrow may read a file from threads of its own.
        self._out = os.fdopen(os.dup(1), "wb")
        os.dup2(2, 1)  # A stray print must not land among the messages.

    def receive(self) -> Any:
        length = int.from_bytes(sys.stdin.buffer.read(8))
        data = sys.stdin.buffer.read(length)
        if not length or len(data) < length:
            os._exit(0)
        return pickle.loads(data)

    def exchange(self, kind: str, value: object) -> Any:
        with self._lock:
            self._out.writelines(_frame((kind, value)))
            self._out.flush()
            return self.receive()


_line: _Line


class FetchedFile(io.RawIOBase):
    """In a worker, a file whose bytes the node supplies as they are read."""

    def __init__(self, size: int) -> None:
        self._size, self._position = size, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = max(0, offset + (0, self._position, self._size)[whence])
        return self._position

    def read(self, size: int = -1) -> bytes:
        start = self._position
        stop = self._size if size < 0 else min(start + size, self._size)
        if stop <= start:
            return b""
        self._position = stop
        data: bytes = _line.exchange("fetch", (start, stop))
        return data


def serve(niceness: int) -> None:
    global _line
    _line = _Line()
    os.nice(niceness)
    with suppress(OSError), open("/proc/self/oom_score_adj", "w") as score:
        score.write("1000")  # If a file exhausts the host's memory, Linux ends this and no node.
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the node, which then lets go.
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    function, arguments = _line.receive()
    while True:
        try:
            outcome = "returned", function(*arguments)
        except Exception as error:
            outcome = "raised", error
        del arguments
        function, arguments = _line.exchange(*outcome)


if __name__ == "__main__":
    from objstore import workers  # The module that jobs import, of which this is a second copy.

    workers.serve(int(sys.argv[1]))
