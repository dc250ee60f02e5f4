"""Tells the other nodes while this drive is full, so that they write elsewhere or refuse early."""

import asyncio
import logging

from objstore.proxy.peers import FULL_NOTICE, FULL_NOTICE_SECONDS
from objstore.upkeep.parts import Parts

log = logging.getLogger(__name__)


async def run(parts: Parts) -> None:
    was_full = False
    while parts.drive:
        is_full = parts.drive.is_full()  # The kernel has the figure in memory.
        if is_full != was_full:
            log.warning("the drive is full" if is_full else "the drive has room again")
        was_full = is_full
        for node in parts.cluster.nodes if is_full else ():
            parts.rpc.send(node, FULL_NOTICE, b"")
        await asyncio.sleep(FULL_NOTICE_SECONDS)
