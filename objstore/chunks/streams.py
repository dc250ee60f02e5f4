"""Who is reading from a drive, so that it can tell the `nbd` and `sbd` strategies it is busy."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from analytics.strategies import NETWORK
from objstore.chunks.calls import BUSY, ReadPiece
from objstore.errors import StoreError
from objstore.model.settings import Settings

_GONE_AFTER_SECONDS = 1.0


class Streams:
    def __init__(self, settings: Settings) -> None:
        self.reads = 0  # At the drive right now.
        self._settings = settings
        self._open: dict[int, tuple[float, bool]] = {}  # (last seen, remote), oldest first.

    @contextmanager
    def reading(self, call: ReadPiece) -> Iterator[None]:
        """A stream that was let in is never refused later."""
        now = time.monotonic()
        self._forget(now - _GONE_AFTER_SECONDS)
        if self._open.pop(call.stream, None) is None and self._is_saturated(call.unless_busy):
            raise StoreError(BUSY, f"the holder's {call.unless_busy} is saturated", status=503)
        self._open[call.stream] = now, call.remote
        self.reads += 1
        try:
            yield
            if call.last:
                self._open.pop(call.stream, None)
        finally:
            self.reads -= 1

    def _is_saturated(self, limit: str) -> bool:
        if limit == NETWORK:
            remote = sum(remote for _, remote in self._open.values())
            return remote >= self._settings.busy_network_readers
        return bool(limit) and len(self._open) >= self._settings.busy_storage_readers

    def _forget(self, before: float) -> None:
        while self._open:
            stream, (seen, _) = next(iter(self._open.items()))
            if seen >= before:
                return
            del self._open[stream]
