"""The collector's part on a shard's leader: forgets discarded blobs, and tells their holders.

Nothing here removes a file. A holder does that, in `sweep`, and only on the shard's own word.
"""

import asyncio
import time
from collections import defaultdict
from contextlib import suppress

from objstore.catalog.chunk_garbage import DropGarbage, LastDiscarded, NextGarbage
from objstore.chunks.calls import DoomChunks
from objstore.errors import StoreError
from objstore.upkeep.parts import Parts

_NOTICE_TIMEOUT_SECONDS = 2.0


class Notices:
    """Tells holders which files to ask about. One that misses a notice sweeps its whole drive."""

    def __init__(self, parts: Parts) -> None:
        self._parts = parts
        self._missed: set[str] = set()

    async def doom(self, names: dict[str, list[bytes]]) -> None:
        await asyncio.gather(*(self._tell(node, names[node]) for node in names))

    async def catch_up(self) -> None:
        missed, self._missed = self._missed & self._parts.cluster.nodes.keys(), set()
        await asyncio.gather(*(self._tell(node, None) for node in missed))

    async def _tell(self, node: str, names: list[bytes] | None) -> None:
        if self._parts.rpc.is_up(node):
            with suppress(StoreError):
                return await self._parts.rpc.call(node, DoomChunks(names), _NOTICE_TIMEOUT_SECONDS)
        self._missed.add(node)


async def _collect(parts: Parts, shard: int, through: int) -> None:
    while True:
        names = defaultdict(list)
        for claim in await parts.groups.read(shard, NextGarbage(through)):
            for node in claim.chunk.nodes:
                names[node].append(claim.chunk.name)
        # Tell first: if this node dies in between, the next leader tells them again.
        await parts.shared(Notices).doom(names)
        if not await parts.groups.submit(shard, DropGarbage(through)):
            return


async def run(parts: Parts) -> None:
    # A discarded blob's rows stay for a while, for the reader that has only just looked it up.
    wait_seconds = parts.settings.collect_grace_seconds / 4
    seen: dict[int, tuple[int, float]] = {}
    while True:
        await asyncio.sleep(min(wait_seconds / 2, 2.0))
        await parts.shared(Notices).catch_up()
        for shard in parts.cluster.shards:
            if shard not in parts.groups.led():
                seen.pop(shard, None)
            elif shard not in seen:
                if last := parts.groups.peek(shard, LastDiscarded()):
                    seen[shard] = last, time.monotonic()
            elif time.monotonic() - seen[shard][1] >= wait_seconds:
                with suppress(StoreError):  # It is found again at the next turn.
                    await _collect(parts, shard, seen.pop(shard)[0])
