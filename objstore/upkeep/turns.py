"""Shares the event loop between requests and the jobs that walk a shard's rows."""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from objstore.upkeep.parts import Parts


class Turns:
    """One at a time for the whole node, or a slice of each shard would fall between two polls."""

    def __init__(self, parts: Parts) -> None:
        self._lock = asyncio.Lock()

    @asynccontextmanager
    async def take(self) -> AsyncIterator[None]:
        """For about a millisecond of work that does not wait. Requests then get twice as long."""
        async with self._lock:
            started = time.thread_time()
            yield
            await asyncio.sleep(2 * (time.thread_time() - started))
