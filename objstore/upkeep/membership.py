"""Moves each group that this node leads toward the nodes that the ring names for it."""

import asyncio
import contextlib

from objstore.catalog.groups import node_of
from objstore.cluster.buckets import SetRoster
from objstore.cluster.record import RECORD, Roster
from objstore.errors import StoreError
from objstore.upkeep.parts import Parts
from objstore.upkeep.watch import Watch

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
    cluster, watch = parts.cluster, Watch(parts)
    while True:
        moved = False
        if cluster.is_fresh:
            if not cluster.is_ring_current and RECORD in parts.groups.led():
                # Whoever changed the nodes may have died before it stored the ring.
                with contextlib.suppress(StoreError):
                    await cluster.settle_ring()
            if unsettled := [g for g in watch.changed_groups() if not _is_settled(parts, g)]:
                for group in unsettled:
                    watch.again(group)
                moved = any(await asyncio.gather(*(_step(parts, group) for group in unsettled)))
        await asyncio.sleep(_BUSY_SECONDS if moved else _IDLE_SECONDS)


def _is_settled(parts: Parts, group: int) -> bool:
    return _is_on_record(parts, group) and _is_in_place(parts, group)


def _is_on_record(parts: Parts, group: int) -> bool:
    roster = Roster(parts.groups.members(group).voters, established=True)
    return parts.cluster.copy.rosters.get(str(group)) == roster


def _is_in_place(parts: Parts, group: int) -> bool:
    members = parts.groups.members(group)
    return not members.learners and {*members.voters} == {*parts.cluster.shard_members(group)}


async def _step(parts: Parts, group: int) -> bool:
    """Returns whether the group is on its way, rather than there or stuck."""
    cluster, groups = parts.cluster, parts.groups
    with contextlib.suppress(StoreError):
        if group in groups.led() and not _is_on_record(parts, group):
            await groups.submit(RECORD, SetRoster(group, groups.members(group).voters))
            await cluster.refresh()
        # A ring that is behind the nodes may name one that was removed.
        if cluster.is_ring_current and not _is_in_place(parts, group):
            wanted = cluster.shard_members(group)
            arrived = await groups.reconfigure(group, wanted)
            return not arrived and all(parts.rpc.is_up(node_of(member)) for member in wanted)
    return False
