"""The reconciler: closes the gap between where chunks are and where they should be.

Each shard's leader works through the shard's queue. A commit puts its chunks there, and a change
of the ring, the nodes or a bucket's tiers has every chunk surveyed and the misplaced ones queued.
The queue is in the catalog, so a new leader goes on where the old one stopped.
"""

import asyncio
import logging
import time
from collections import Counter
from collections.abc import Callable, Iterator

from msgspec import Struct
from msgspec.structs import replace

from objstore.catalog.chunk_holders import (
    AllClaims,
    Backlog,
    BucketTiers,
    Change,
    QueueChunks,
    QueuedClaims,
    SetHolders,
    Tallies,
)
from objstore.catalog.messages import Query
from objstore.chunks.calls import restore_on
from objstore.errors import StoreError
from objstore.model.chunks import Claim, Holder
from objstore.proxy.placement import is_current
from objstore.upkeep.collect import Notices
from objstore.upkeep.outlook import Outlook, Step
from objstore.upkeep.parts import Parts

log = logging.getLogger(__name__)

_TICK_SECONDS = 0.5
_PROBE_TICKS = 10
_MOVES = 8  # At once, across all the shards that one node leads.
_FIRST_RETRY_SECONDS, _LAST_RETRY_SECONDS = 1.0, 60.0


class ShardHealth(Struct):
    under_replicated: int  # Chunks with fewer replicas on live drives than they should have.
    misplaced: int  # Chunks that the reconciler has yet to check or move.
    lost: int  # Chunks with no replica on any drive of the cluster, up or down.
    held: dict[str, int]  # Chunks by node.
    settled: bool  # False while a change has not been surveyed, so `misplaced` may be low.


async def shard_health(parts: Parts, shard: int) -> ShardHealth:
    """Ask the shard's leader: elsewhere `settled` is always false."""
    await parts.cluster.refresh()
    worker = parts.shared(Reconciler).workers.get(shard)
    surveyed = worker and worker.surveyed
    session = parts.groups.session(shard)
    queued, policies = await session.read(Backlog())
    settled = surveyed == (parts.shared(Reconciler).outlook(), policies)
    replicas = len(parts.cluster.ring.place(b""))
    short = lost = 0
    held: Counter[str] = Counter()
    tallies = await session.read(Tallies())
    for tally in tallies:
        nodes = [h.node for h in tally.holders if is_current(h, parts.cluster.nodes)]
        held.update(dict.fromkeys(nodes, tally.chunks))
        lost += 0 if nodes else tally.chunks
        if sum(map(parts.rpc.is_up, nodes)) < (tally.copies or replicas):
            short += tally.chunks
    return ShardHealth(short, queued, lost, dict(held), settled or not tallies)


class Reconciler:
    def __init__(self, parts: Parts) -> None:
        self.parts = parts
        self.workers: dict[int, ShardWorker] = {}
        self.moves = asyncio.Semaphore(_MOVES)
        self._down_since: dict[str, float] = {}

    def outlook(self) -> Outlook:
        cluster, now = self.parts.cluster, time.monotonic()
        drives = [node for node in cluster.nodes.values() if node.incarnation]
        self._down_since = {
            node.id: self._down_since.get(node.id, now)
            for node in drives
            if not self.parts.rpc.is_up(node.id)
        }
        patience = self.parts.settings.down_grace_seconds
        return Outlook(
            cluster.ring,
            frozenset(Holder(node.id, node.incarnation) for node in drives),
            frozenset(self._down_since),
            frozenset(node for node, since in self._down_since.items() if now - since > patience),
            frozenset(node.id for node in drives if self.parts.bodies.peers.is_full(node.id)),
        )

    def tick(self) -> None:
        led = set(self.parts.groups.led()).intersection(self.parts.cluster.shards)
        for shard in self.workers.keys() - led:
            self.workers.pop(shard).stop()
        outlook = self.outlook()
        for shard in led:
            if shard not in self.workers:
                self.workers[shard] = ShardWorker(self, shard)
            self.workers[shard].wake(outlook)

    def probe(self) -> None:
        """A node is only found to be down when something is sent to it."""
        if self.workers:
            for node in self.parts.cluster.ring.devices.keys() - {self.parts.rpc.node_id}:
                self.parts.rpc.send(node, "probe", b"")


class ShardWorker:
    def __init__(self, reconciler: Reconciler, shard: int) -> None:
        self.surveyed: tuple[Outlook, int] | None = None
        self._reconciler = reconciler
        self._parts = reconciler.parts
        self._shard = shard
        self._task: asyncio.Task[None] | None = None
        self._started_on: tuple[Outlook, int] | None = None
        self._failed: set[bytes] = set()
        self._retry_at = 0.0
        self._retry_seconds = _FIRST_RETRY_SECONDS

    def stop(self) -> None:
        if self._task:
            self._task.cancel()

    def wake(self, outlook: Outlook) -> None:
        queued, policies = self._parts.groups.peek(self._shard, Backlog())
        basis = outlook, policies
        if basis != self._started_on:
            self.stop()  # Copies under way go on at their holders, and are found there.
            self._retry_at, self._retry_seconds = 0, _FIRST_RETRY_SECONDS
        elif self._task and not self._task.done():
            return
        if time.monotonic() >= self._retry_at:
            self._failed.clear()
        if basis != self.surveyed or basis != self._started_on or queued > len(self._failed):
            self._started_on = basis
            self._task = asyncio.create_task(self._work(basis))

    async def _work(self, basis: tuple[Outlook, int]) -> None:
        failed = len(self._failed)
        try:
            await self._parts.groups.read(self._shard, Backlog())  # Brings `peek` up to date.
            if basis != self.surveyed:
                self.surveyed = None
                await self._survey(basis[0])
                self.surveyed = basis
            for page in self._pages(QueuedClaims):
                await self._work_on(basis[0], [c for c in page if c.chunk.id not in self._failed])
        except StoreError as error:
            log.info("reconciling stopped", extra={"shard": self._shard, "reason": error.message})
        except Exception:
            self._parts.counters["job_failures"] += 1
            log.exception("reconciling failed", extra={"shard": self._shard})
        if not self._failed:
            self._retry_seconds = _FIRST_RETRY_SECONDS
        elif not failed:
            self._retry_at = time.monotonic() + self._retry_seconds
            self._retry_seconds = min(2 * self._retry_seconds, _LAST_RETRY_SECONDS)

    def _pages(self, query: Callable[[bytes], Query[list[Claim]]]) -> Iterator[list[Claim]]:
        after = b""
        while page := self._parts.groups.peek(self._shard, query(after)):
            yield page
            after = page[-1].chunk.id

    def _next_step(self, outlook: Outlook, claim: Claim) -> Step | None:
        tiers = self._parts.groups.peek(self._shard, BucketTiers(claim.bucket))
        return outlook.next_step(claim.chunk, tiers)

    async def _survey(self, outlook: Outlook) -> None:
        for page in self._pages(AllClaims):
            started = time.monotonic()
            ids = [claim.chunk.id for claim in page if self._next_step(outlook, claim)]
            await asyncio.sleep(2 * (time.monotonic() - started))  # Requests come first.
            if ids:
                await self._parts.groups.submit(self._shard, QueueChunks(ids))

    async def _work_on(self, outlook: Outlook, claims: list[Claim]) -> None:
        in_place, misplaced = [], []
        for claim in claims:
            if self._next_step(outlook, claim):
                misplaced.append(claim)
            else:
                chunk = claim.chunk
                copies = chunk.placement.copies
                in_place.append(Change(chunk.id, claim.revision, chunk.holders, True, copies))
        await asyncio.sleep(0)
        if in_place:
            await self._parts.groups.submit(self._shard, SetHolders(in_place))
        await asyncio.gather(*(self._move(outlook, claim) for claim in misplaced))

    async def _move(self, outlook: Outlook, claim: Claim) -> None:
        async with self._reconciler.moves:
            try:
                current: Claim | None = claim
                while current and (step := self._next_step(outlook, current)):
                    current = await self._take(step, current)
            except StoreError as error:
                if not self._failed:
                    fields = {"chunk": claim.chunk.id.hex(), "reason": error.message}
                    log.warning("a chunk could not be put in place", extra=fields)
                self._failed.add(claim.chunk.id)

    async def _take(self, step: Step, claim: Claim) -> Claim | None:
        """The claim after the step, or None if something else changed it meanwhile."""
        parts, chunk = self._parts, claim.chunk
        holders = {holder.node: holder for holder in chunk.holders}
        for node in step.restore:
            holders[node] = await restore_on(parts.rpc, node, chunk, claim.blob)
            if not is_current(holders[node], parts.cluster.nodes):
                raise StoreError("OperationAborted", f"the drive of node {node} was just replaced")
        kept = tuple(holders[node] for node in step.keep or holders)
        dropped = holders.keys() - {holder.node for holder in kept}
        await parts.shared(Notices).doom({node: [chunk.name] for node in dropped})
        change = Change(chunk.id, claim.revision, kept, step.keep is not None, step.copies)
        if not await parts.groups.submit(self._shard, SetHolders([change])):
            return None
        parts.counters["chunks_reconciled"] += 1
        chunk = replace(chunk, holders=kept, placement=replace(chunk.placement, copies=step.copies))
        return replace(claim, chunk=chunk, revision=claim.revision + 1)


async def run(parts: Parts) -> None:
    reconciler = parts.shared(Reconciler)
    try:
        while True:
            reconciler.probe()
            for _ in range(_PROBE_TICKS):
                reconciler.tick()
                await asyncio.sleep(_TICK_SECONDS)
    finally:
        while reconciler.workers:
            reconciler.workers.popitem()[1].stop()
