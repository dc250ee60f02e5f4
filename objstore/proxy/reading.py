"""An object's bytes and their whereabouts, whichever form they are kept in."""

from __future__ import annotations

from collections.abc import AsyncGenerator, AsyncIterator, Callable
from contextlib import aclosing, asynccontextmanager
from functools import partial
from typing import TYPE_CHECKING

from objstore.catalog.chunks import ChunksOf
from objstore.errors import StoreError
from objstore.model.chunks import Chunk
from objstore.model.objects import Location, Replica, Stored
from objstore.proxy.layouts import hold_laid_out, locate_laid_out, read_laid_out

if TYPE_CHECKING:
    from objstore.proxy.bucket import Bucket

Read = Callable[[int, int], AsyncGenerator[bytes, None]]


async def chunks_of(bucket: Bucket, stored: Stored, start: int, stop: int) -> list[Chunk]:
    chunks = await bucket.query(ChunksOf(stored.row.blob, start, stop))
    covered = sum(min(chunk.stop, stop) - max(chunk.offset, start) for chunk in chunks)
    if covered != stop - start:
        raise StoreError("SlowDown", "the object was replaced while the request waited: try again")
    return chunks


async def read(
    bucket: Bucket, stored: Stored, start: int, stop: int, strategy: str
) -> AsyncGenerator[bytes, None]:
    if start >= stop:
        return
    if stored.blob.inline is not None:
        yield stored.blob.inline[start:stop]
        return
    if stored.blob.layout is None:
        chunks = await chunks_of(bucket, stored, start, stop)
        pieces = bucket.store.bodies.read(chunks, start, stop, strategy)
    else:
        pieces = read_laid_out(bucket, stored, start, stop)
    async with aclosing(pieces):
        async for piece in pieces:
            yield piece


@asynccontextmanager
async def held(bucket: Bucket, stored: Stored, strategy: str) -> AsyncIterator[Read]:
    """Reads ranges of one object in turn. Its chunks stay, even if it is replaced meanwhile."""
    bucket = bucket.source or bucket
    strategy = strategy or bucket.settings.read_strategy
    if stored.blob.inline is not None:
        yield partial(read, bucket, stored, strategy=strategy)
    elif stored.blob.layout is None:
        chunks = await chunks_of(bucket, stored, 0, stored.row.size)
        async with bucket.store.bodies.hold(chunks):
            yield partial(bucket.store.bodies.read, chunks, strategy=strategy)
    else:
        async with hold_laid_out(bucket, stored, 0, stored.row.size) as read_range:
            yield read_range


async def locations(bucket: Bucket, stored: Stored) -> list[Location]:
    cluster, size = bucket.store.cluster, stored.row.size
    if stored.blob.inline is not None:
        ranges = [(0, size, list(cluster.shard_nodes(bucket.entry.shard)))]
    elif stored.blob.layout is None:
        chunks = await chunks_of(bucket, stored, 0, size)
        ranges = [(c.offset, c.length, bucket.store.bodies.holders(c)) for c in chunks]
    else:
        ranges = await locate_laid_out(bucket, stored)
    nodes = cluster.nodes
    replicas = {n.id: Replica(n.id, n.host, n.url, n.zone, n.tier) for n in nodes.values()}
    return [
        Location(offset, length, [replicas[node] for node in holders if node in replicas])
        for offset, length, holders in ranges
    ]
