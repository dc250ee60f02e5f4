"""Moves each group that this node leads toward the nodes that the ring names for it."""

import asyncio
import contextlib

from objstore.catalog.groups import node_of
from objstore.cluster.buckets import SetRoster
from objstore.cluster.record import RECORD, Roster
from objstore.errors import StoreError
from objstore.upkeep.parts import Parts

_IDLE_SECONDS = 1.0
_BUSY_SECONDS = 0.1
_SPREAD_SECONDS = 30.0


async def run(parts: Parts) -> None:
    async with asyncio.TaskGroup() as tasks:
        tasks.create_task(_spread_leaders(parts))
        tasks.create_task(_follow_ring(parts))


async def _spread_leaders(parts: Parts) -> None:
    """Gives a node that has come back its groups again, once it has stayed up for a while."""
    cluster = parts.cluster
    while True:
        was_up = set(filter(parts.rpc.is_up, cluster.nodes))
        await asyncio.sleep(_SPREAD_SECONDS)
        for group in parts.groups.led():
            first = cluster.shard_nodes(group)[0]
            if first != cluster.node_id and first in was_up and parts.rpc.is_up(first):
                for member in cluster.members_on([first]):
                    parts.groups.prefer(group, member)


async def _follow_ring(parts: Parts) -> None:
    cluster, groups = parts.cluster, parts.groups
    wanted: dict[int, list[str]] = {}
    position = None
    while True:
        moved = False
        if cluster.is_fresh:
            if RECORD in groups.led():
                # Whoever changed the nodes may have died before it stored the ring.
                with contextlib.suppress(StoreError):
                    await cluster.settle_ring()
            if position != cluster.copy.position:
                position = cluster.copy.position
                wanted.clear()
            for group in groups.led():
                if group not in wanted:
                    wanted[group] = cluster.members_on(cluster.shard_nodes(group))
            moved = any(await asyncio.gather(*(_step(parts, g, wanted[g]) for g in groups.led())))
        await asyncio.sleep(_BUSY_SECONDS if moved else _IDLE_SECONDS)


async def _step(parts: Parts, group: int, wanted: list[str]) -> bool:
    """Returns whether the group is on its way, rather than there or stuck."""
    groups = parts.groups
    before = groups.members(group)
    with contextlib.suppress(StoreError):
        if parts.cluster.copy.rosters.get(str(group)) != Roster(before.voters, established=True):
            await groups.submit(RECORD, SetRoster(group, before.voters))
            await parts.cluster.refresh()
        # A ring that is behind the nodes may name one that was removed.
        if parts.cluster.is_ring_current and (before.learners or {*before.voters} != {*wanted}):
            arrived = await groups.reconfigure(group, wanted)
            return not arrived and all(parts.rpc.is_up(node_of(member)) for member in wanted)
    return False
