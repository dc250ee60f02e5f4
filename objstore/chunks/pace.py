"""A limit on bytes per second."""

import asyncio
import time


class Pace:
    """Callers take turns, first come first served. Idle time earns no credit."""

    def __init__(self, bytes_per_second: float) -> None:
        self._bytes_per_second = bytes_per_second
        self._free_at = 0.0

    async def take(self, size: int) -> None:
        now = time.monotonic()
        self._free_at = max(self._free_at, now) + size / self._bytes_per_second
        if self._free_at - now > 0.001:  # Timers are no finer; the debt stays for the next caller.
            await asyncio.sleep(self._free_at - now)
