"""A laid-out blob: its manifest, and its chunks as the storage that a layout's reader needs."""

from __future__ import annotations

import asyncio
from bisect import bisect_right
from collections.abc import AsyncGenerator, Awaitable, Callable, Iterator, Sequence
from contextlib import aclosing, contextmanager
from typing import TYPE_CHECKING, Any, TypeVar

from analytics.errors import AnalyticsError
from analytics.layout import tasks
from analytics.layout.manifest import Manifest, Selection
from analytics.layout.placement import DIMENSIONS
from analytics.layout.reader import Missing, Reader
from objstore import workers
from objstore.catalog.chunks import ChunksOf
from objstore.errors import StoreError, Unreachable
from objstore.model.chunks import Chunk
from objstore.model.layouts import MARK
from objstore.model.objects import Stored

if TYPE_CHECKING:
    from objstore.proxy.bucket import Bucket
    from objstore.proxy.store import Store

T = TypeVar("T")
FindChunks = Callable[[ChunksOf], Awaitable[list[Chunk]]]

_FETCHES_AT_ONCE = 8
_CACHED_MANIFEST_BYTES = 4 << 20  # As stored; decoded they are about eight times that.

# By the id of the manifest's file, which never changes and which an object's copies share.
_manifests: dict[bytes, tuple[Manifest, int]] = {}


async def collect(pieces: AsyncGenerator[bytes, None]) -> bytes:
    async with aclosing(pieces):
        parts = [piece async for piece in pieces]
    # A long join lets go of the GIL.
    return await asyncio.to_thread(b"".join, parts) if len(parts) > 2 else b"".join(parts)


async def compute(function: Callable[..., T], *arguments: Any) -> T:
    with refusals():
        return await workers.for_requests.run(function, *arguments)


@contextmanager
def refusals() -> Iterator[None]:
    """Turns the layout's own errors into the store's."""
    try:
        yield
    except AnalyticsError as error:
        raise StoreError("InvalidArgument", str(error)) from None
    except Missing as error:
        raise Unreachable(str(error) or "too little of the layout can be read") from None


class ChunkStorage:
    """Chunks, in order, whose offsets are a layout's addresses plus `base`."""

    def __init__(
        self,
        store: Store,
        chunks: Sequence[Chunk],
        base: int,
        run: Callable[..., Awaitable[Any]] = compute,
    ) -> None:
        self.chunks = chunks
        self._run = run
        self._store = store
        self._base = base
        self._fetches = asyncio.Semaphore(_FETCHES_AT_ONCE)

    def chunk_at(self, address: int) -> Chunk:
        return self.chunks[bisect_right(self.chunks, address + self._base, key=_offset) - 1]

    async def fetch(self, address: int, size: int) -> bytes:
        start = address + self._base
        async with self._fetches:
            try:
                chunks = [self.chunk_at(address)]
                return await collect(self._store.bodies.read(chunks, start, start + size))
            except StoreError as error:
                raise Missing(error.message) from None

    async def compute(self, function: Callable[..., T], *arguments: Any) -> T:
        result: T = await self._run(function, *arguments)
        return result


class LaidOut:
    def __init__(
        self, store: Store, find: FindChunks, blob: bytes, first: Chunk, manifest: Manifest
    ) -> None:
        self.store = store
        self.manifest = manifest
        self.blob = blob
        self.id = first.file.hex()
        self.first = first
        self.base = first.length
        self._find = find

    @staticmethod
    async def of(bucket: Bucket, stored: Stored) -> LaidOut:
        if stored.blob.layout != MARK:
            raise StoreError("NotImplemented", "the object's layout needs a newer objstore")
        return await LaidOut._open(bucket.store, bucket.query, stored.row.blob)

    @staticmethod
    async def in_shard(store: Store, shard: int, blob: bytes) -> LaidOut:
        return await LaidOut._open(store, store.groups.session(shard).read, blob)

    @staticmethod
    async def _open(store: Store, find: FindChunks, blob: bytes) -> LaidOut:
        found = await find(ChunksOf(blob, 0, 1))
        if not found:
            raise _replaced()
        first = found[0]
        if first.file not in _manifests:
            data = await collect(store.bodies.read(found, 0, first.length))
            with refusals():
                manifest = Manifest.from_bytes(data)
            while _manifests and sum(s for _, s in _manifests.values()) > _CACHED_MANIFEST_BYTES:
                del _manifests[next(iter(_manifests))]
            _manifests[first.file] = manifest, first.length
        return LaidOut(store, find, blob, first, _manifests[first.file][0])

    async def storage(self, first: int = 0, stop: int | None = None) -> ChunkStorage:
        """Of a range of super-extents."""
        last = (len(self.manifest.super_extents) if stop is None else stop) - 1
        start = self.base + self.manifest.addresses(first, 0)[0]
        end = self.base + self.manifest.addresses(last, DIMENSIONS - 1)[-1]
        chunks = await self._find(ChunksOf(self.blob, start, end))
        if sum(chunk.length for chunk in chunks) != end - start:
            raise _replaced()
        return ChunkStorage(self.store, chunks, self.base)

    def holders(self, storage: ChunkStorage, selection: Selection) -> list[str]:
        at = self.manifest.addresses(selection.super_extent, selection.dimension)
        chunks = (storage.chunk_at(at[i]) for i in range(*selection.extents) if at[i] < at[i + 1])
        return list(dict.fromkeys(n for chunk in chunks for n in self.store.bodies.holders(chunk)))

    async def source(self, storage: ChunkStorage, number: int) -> bytes:
        """One super-extent's bytes, from a copy whose nodes are all up, and near if possible."""
        rpc, everything = self.store.rpc, (0, self.manifest.scheme.extents)

        def distance(dimension: int) -> tuple[bool, bool]:
            nodes = self.holders(storage, Selection(number, dimension, everything))
            return not (nodes and all(map(rpc.is_up, nodes))), rpc.node_id not in nodes

        with refusals():
            order = sorted(range(DIMENSIONS), key=distance)
            return await Reader(self.manifest, number, storage).source(order)

    async def records(self, selection: Selection) -> bytes:
        number, cells = selection.super_extent, selection.cells
        storage = await self.storage(number, number + 1)
        async with self.store.bodies.hold(storage.chunks):
            with refusals():
                return await Reader(self.manifest, number, storage).records(
                    selection.dimension, range(*selection.extents), range(*cells) if cells else None
                )

    async def file(self, selection: Selection) -> bytes:
        """The selected rows as a self-describing file in the source's format."""
        records, shape = await self.records(selection), self.manifest.shape
        return (
            await compute(tasks.render, records, shape) if shape.origin else shape.header + records
        )


def _offset(chunk: Chunk) -> int:
    return chunk.offset


def _replaced() -> StoreError:
    return StoreError("SlowDown", "the object was replaced while the request waited: try again")
