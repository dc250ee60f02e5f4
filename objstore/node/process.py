"""The process of one node, which a supervisor starts and steers through its standard input."""

import asyncio
import contextlib
import logging
import os
import resource
import signal
import threading
from collections.abc import Callable
from functools import partial
from typing import NoReturn, TextIO

import msgspec
import uvloop

from objstore.cluster.joining import Removed, first_of
from objstore.errors import SetupError
from objstore.node.allocator import keep_freed_buffers
from objstore.node.logs import start_logging
from objstore.node.node import Node
from objstore.node.spec import EXIT_REMOVED, FAILED, FINISH, FINISHED, READY, NodeSpec

log = logging.getLogger("objstore.node")


class Line:
    """The pipes to the supervisor, kept from worker processes and from stray prints."""

    def __init__(self) -> None:
        self._orders: TextIO = os.fdopen(os.dup(0), encoding="utf-8")
        self._answers = os.dup(1)
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        os.dup2(2, 1)

    def read_spec(self) -> NodeSpec:
        return msgspec.json.decode(self._orders.readline() or _exit(0), type=NodeSpec)

    def say(self, text: str) -> None:
        with contextlib.suppress(BrokenPipeError):
            os.write(self._answers, " ".join(text.splitlines()).encode(errors="replace") + b"\n")

    def obey(self, on_finish: Callable[[], object]) -> None:
        """Runs on a thread, so that the node dies with its supervisor whatever its loop is at."""
        for order in self._orders:
            if order.strip() == FINISH:
                on_finish()
        _exit(0)


def _exit(status: int) -> NoReturn:
    """At once: all that was acknowledged is synced, and a thread may be stuck on a dead drive."""
    os._exit(status)


async def _live(spec: NodeSpec, line: Line) -> None:
    loop = asyncio.get_running_loop()
    finishing, stopping = asyncio.Event(), asyncio.Event()
    on_finish = partial(loop.call_soon_threadsafe, finishing.set)
    threading.Thread(target=line.obey, args=[on_finish], daemon=True).start()
    node = Node(spec)
    await node.start()
    loop.add_signal_handler(signal.SIGTERM, stopping.set)
    line.say(READY)

    async def finish() -> None:
        await finishing.wait()
        await node.finish_requests()
        line.say(FINISHED)
        await stopping.wait()  # The other nodes may need this one to finish theirs.

    await first_of(node.watch(), stopping.wait(), finish())
    await node.stop()


async def _run(spec: NodeSpec, line: Line) -> NoReturn:
    try:
        start_logging(spec.id, spec.log_file)
        await _live(spec, line)
    except (SetupError, OSError) as error:
        if spec.log_file and logging.root.handlers:
            log.error("cannot go on", extra={"reason": str(error)})
        line.say(f"{FAILED} {error}")
        _exit(EXIT_REMOVED if isinstance(error, Removed) else 1)
    except Exception as error:
        log.exception("crashed")
        line.say(f"{FAILED} {spec.id} crashed with {error!r}: see {spec.log_file or 'its log'}")
        _exit(1)
    _exit(0)


def main() -> None:
    keep_freed_buffers()
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    with contextlib.suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (min(most_files, 1 << 16), most_files))
    # Ctrl-C reaches every process of the terminal, and the supervisor stops the nodes in order.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    line = Line()
    uvloop.run(_run(line.read_spec(), line))


if __name__ == "__main__":
    main()
