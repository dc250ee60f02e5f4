"""Works through one lane of one shard's queue of chunks, on the shard's leader."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Callable
from functools import partial

from msgspec.structs import replace

from objstore.catalog.chunk_holders import (
    AllClaims,
    Backlog,
    BucketTiers,
    Change,
    QueueChunks,
    QueuedClaims,
    SetHolders,
)
from objstore.catalog.chunk_tables import SURVEYED
from objstore.catalog.messages import Query
from objstore.chunks.calls import restore_on
from objstore.errors import StoreError
from objstore.model.chunks import Claim
from objstore.proxy.placement import is_current
from objstore.upkeep.collect import Notices
from objstore.upkeep.outlook import Outlook, Step
from objstore.upkeep.parts import Parts
from objstore.upkeep.turns import Turns

log = logging.getLogger(__name__)

_FIRST_RETRY_SECONDS, _LAST_RETRY_SECONDS = 1.0, 60.0

_PLANS_IN_A_TURN = 16

Basis = tuple[Outlook, int]  # With the count of changes to the buckets' tiers.


class Lane:
    def __init__(self, parts: Parts, shard: int, name: bytes, moves: asyncio.Semaphore) -> None:
        self.surveyed: Basis | None = None
        self._parts = parts
        self._name = name
        self._moves = moves
        self._shard = shard
        self._task: asyncio.Task[None] | None = None
        self._started_on: Basis | None = None
        self._failed: set[bytes] = set()
        self._retry_at = 0.0
        self._retry_seconds = _FIRST_RETRY_SECONDS

    def stop(self) -> None:
        if self._task:
            self._task.cancel()

    def wake(self, basis: Basis, queued: int) -> bool:
        """Returns whether the lane has work left, be it under way or waiting for a retry."""
        if basis != self._started_on:
            self.stop()  # Copies under way go on at their holders, and are found there.
            self.surveyed = None
            self._retry_at, self._retry_seconds = 0, _FIRST_RETRY_SECONDS
        elif self._task and not self._task.done():
            return True
        if time.monotonic() >= self._retry_at:
            self._failed.clear()
        self._started_on = basis
        if self._needs_survey(basis) or queued > len(self._failed):
            self._task = asyncio.create_task(self._work(basis))
        return self._needs_survey(basis) or queued > 0

    def _needs_survey(self, basis: Basis) -> bool:
        return self._name == SURVEYED and basis != self.surveyed

    async def _work(self, basis: Basis) -> None:
        failed = len(self._failed)
        try:
            await self._parts.groups.read(self._shard, Backlog())  # Brings `peek` up to date.
            if self._needs_survey(basis):
                await self._survey(basis[0])
                self.surveyed = basis
            async for page in self._sorted_pages(partial(QueuedClaims, self._name), basis[0]):
                await self._work_on(basis[0], *page)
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

    async def _sorted_pages(
        self, query: Callable[[bytes], Query[list[Claim]]], outlook: Outlook
    ) -> AsyncIterator[tuple[list[Claim], list[Claim]]]:
        """For each page, the claims that are in place and those that are not."""
        turns, after = self._parts.shared(Turns), b""
        while True:
            async with turns.take():
                page = self._parts.groups.peek(self._shard, query(after))
            if not page:
                return
            in_place: list[Claim] = []
            misplaced: list[Claim] = []
            for start in range(0, len(page), _PLANS_IN_A_TURN):
                async with turns.take():
                    for claim in page[start : start + _PLANS_IN_A_TURN]:
                        (misplaced if self._next_step(outlook, claim) else in_place).append(claim)
            yield in_place, misplaced
            after = page[-1].chunk.id

    def _next_step(self, outlook: Outlook, claim: Claim) -> Step | None:
        tiers = self._parts.groups.peek(self._shard, BucketTiers(claim.bucket))
        return outlook.next_step(claim.chunk, tiers)

    async def _survey(self, outlook: Outlook) -> None:
        async for _, misplaced in self._sorted_pages(AllClaims, outlook):
            if ids := [claim.chunk.id for claim in misplaced]:
                await self._parts.groups.submit(self._shard, QueueChunks(ids))

    async def _work_on(
        self, outlook: Outlook, in_place: list[Claim], misplaced: list[Claim]
    ) -> None:
        done = [
            Change(it.chunk.id, it.revision, it.chunk.holders, True, it.chunk.placement.copies)
            for it in in_place
        ]
        if done:
            await self._parts.groups.submit(self._shard, SetHolders(done))
        due = [claim for claim in misplaced if claim.chunk.id not in self._failed]
        await asyncio.gather(*(self._move(outlook, claim) for claim in due))

    async def _move(self, outlook: Outlook, claim: Claim) -> None:
        async with self._moves:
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
