"""Streams a backup of the catalog."""

import time
from collections.abc import AsyncIterator

from objstore.api.admin.routes import AdminRequest, Route
from objstore.api.http import Response
from objstore.catalog.replication.backup_file import FIRST_LINE, Contents, frame
from objstore.cluster.record import RECORD
from objstore.errors import Unreachable
from objstore.upkeep.parts import Parts


async def _frames(parts: Parts) -> AsyncIterator[bytes]:
    cluster = parts.cluster
    await cluster.refresh()
    shards = cluster.shards
    contents = Contents(
        cluster.copy.charter[""].cluster_id,
        time.time_ns() // 1_000_000,
        {node.id: node.incarnation for node in cluster.nodes.values()},
        [RECORD, *shards],
    )
    record = [frame(page) async for page in parts.groups.export(RECORD)]
    await cluster.refresh()
    if cluster.shards != shards:
        raise Unreachable("a shard was founded just as the backup began: try again")
    yield b"".join([FIRST_LINE, frame(contents), *record])
    for shard in shards:
        async for page in parts.groups.export(shard):
            yield frame(page)


async def back_up(request: AdminRequest) -> Response:
    headers = {"Content-Type": "application/octet-stream", "Cache-Control": "no-store"}
    return Response(200, headers, _frames(request.parts))


ROUTES = [Route("GET", "catalog/backup", back_up)]
