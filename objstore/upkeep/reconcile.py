"""The reconciler: closes the gap between where chunks are and where they should be.

Each shard's leader works through the shard's queue. A commit puts its chunks there, and a change
of the ring, the nodes or a bucket's tiers has every chunk surveyed and the misplaced ones queued.
The queue is in the catalog, so a new leader goes on where the old one stopped.
"""

import asyncio
import time
from collections import Counter

from msgspec import Struct

from objstore.catalog.chunk_holders import Backlog, Tallies
from objstore.catalog.chunk_tables import LANES, SURVEYED
from objstore.errors import StoreError
from objstore.model.chunks import Holder
from objstore.proxy.placement import is_current
from objstore.upkeep.lane import Lane
from objstore.upkeep.outlook import Outlook
from objstore.upkeep.parts import Parts
from objstore.upkeep.watch import Watch

_TICK_SECONDS = 0.5
_PROBE_TICKS = 10
_MOVES = 8  # At once in each lane, across all the shards that one node leads.


class ShardHealth(Struct):
    under_replicated: int  # Chunks with fewer replicas on live drives than they should have.
    misplaced: int  # Chunks that the reconciler has yet to check or move.
    lost: int  # Chunks with no replica on any drive of the cluster, up or down.
    held: dict[str, int]  # Chunks by node.
    settled: bool  # False while a change has not been surveyed, so `misplaced` may be low.


async def shard_health(parts: Parts, shard: int) -> ShardHealth:
    """Ask the shard's leader: elsewhere `settled` is always false."""
    await parts.cluster.refresh()
    reconciler = parts.shared(Reconciler)
    lane = reconciler.lanes.get((shard, SURVEYED))
    surveyed = lane and lane.surveyed
    session = parts.groups.session(shard)
    queued, policies = await session.read(Backlog())
    settled = surveyed == (reconciler.outlook(), policies)
    replicas = parts.cluster.replicas
    short = lost = 0
    held: Counter[str] = Counter()
    tallies = await session.read(Tallies())
    for tally in tallies:
        nodes = [h.node for h in tally.holders if is_current(h, parts.cluster.nodes)]
        held.update(dict.fromkeys(nodes, tally.chunks))
        lost += 0 if nodes else tally.chunks
        if sum(map(parts.rpc.is_up, nodes)) < (tally.copies or replicas):
            short += tally.chunks
    return ShardHealth(short, sum(queued.values()), lost, dict(held), settled or not tallies)


class Reconciler:
    def __init__(self, parts: Parts) -> None:
        self.parts = parts
        self.lanes: dict[tuple[int, bytes], Lane] = {}
        self._moves = {lane: asyncio.Semaphore(_MOVES) for lane in LANES}
        self._down_since: dict[str, float] = {}
        self._watch = Watch(parts)
        self._last_outlook: Outlook | None = None

    def down_seconds(self, node: str) -> float:
        now = time.monotonic()
        return now - self._down_since.get(node, now)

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
        led = set(self.parts.groups.led())
        for key in [key for key in self.lanes if key[0] not in led]:
            self.lanes.pop(key).stop()
        outlook = self.outlook()
        if outlook != self._last_outlook:
            self._last_outlook, self._watch = outlook, Watch(self.parts)
        for shard in self._watch.changed_shards():
            if self._wake(shard, outlook):
                self._watch.again(shard)

    def _wake(self, shard: int, outlook: Outlook) -> bool:
        """Returns whether the shard has work left."""
        try:
            queued, policies = self.parts.groups.peek(shard, Backlog())
        except StoreError:  # Our copy of the shard is being mended.
            return True
        is_busy = False
        for name, length in queued.items():
            if (shard, name) not in self.lanes:
                self.lanes[shard, name] = Lane(self.parts, shard, name, self._moves[name])
            is_busy |= self.lanes[shard, name].wake((outlook, policies), length)
        return is_busy

    def stop(self) -> None:
        self._last_outlook = None
        while self.lanes:
            self.lanes.popitem()[1].stop()

    def probe(self) -> None:
        """A node is only found to be down when something is sent to it."""
        if self.lanes:
            for node in self.parts.cluster.ring.devices.keys() - {self.parts.rpc.node_id}:
                self.parts.rpc.send(node, "probe", b"")


async def run(parts: Parts) -> None:
    reconciler = parts.shared(Reconciler)
    try:
        while True:
            reconciler.probe()
            for _ in range(_PROBE_TICKS):
                reconciler.tick()
                await asyncio.sleep(_TICK_SECONDS)
    finally:
        reconciler.stop()
