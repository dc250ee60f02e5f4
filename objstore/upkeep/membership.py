"""Moves each group that this node leads toward the nodes that the ring names for it."""

import asyncio
import contextlib

from objstore.cluster.buckets import SetRoster
from objstore.cluster.record import RECORD, Roster
from objstore.errors import StoreError
from objstore.upkeep.parts import Parts

_IDLE_SECONDS = 1.0
_BUSY_SECONDS = 0.1


async def run(parts: Parts) -> None:
    cluster, groups = parts.cluster, parts.groups
    wanted: dict[int, list[str]] = {}
    position = None
    while True:
        moved = False
        if cluster.is_fresh:
            if RECORD in groups.led():
                # Whoever changed the nodes may have died before it stored the ring.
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
    """Returns whether the group's members changed."""
    groups = parts.groups
    before = groups.members(group)
    with contextlib.suppress(StoreError):
        if parts.cluster.copy.rosters.get(str(group)) != Roster(before.voters, established=True):
            await groups.submit(RECORD, SetRoster(group, before.voters))
            await parts.cluster.refresh()
        # A ring that is behind the nodes may name one that was removed.
        if parts.cluster.is_ring_current and (before.learners or {*before.voters} != {*wanted}):
            await groups.reconfigure(group, wanted)
            return groups.holds(group) and groups.members(group) != before
    return False
