"""Starting a scrub of every drive, and following it."""

import asyncio

from msgspec import structs

from objstore.api.admin.routes import AdminRequest, Route
from objstore.errors import StoreError
from objstore.rpc import Call
from objstore.upkeep.parts import Parts
from objstore.upkeep.scrub import GetScrub, Scrub, StartScrub


async def _ask_drives(parts: Parts, call: Call[Scrub]) -> object:
    async def ask(node: str) -> dict[str, object]:
        try:
            scrub = await parts.rpc.call(node, call)
        except StoreError as error:
            return {"node": node, "error": error.message}
        fields = structs.asdict(scrub)
        del fields["after"]
        return {"node": node, "error": "", **fields}

    drives = [node.id for node in parts.cluster.nodes.values() if node.incarnation]
    return {"nodes": await asyncio.gather(*map(ask, drives))}


async def start_scrub(request: AdminRequest) -> object:
    return await _ask_drives(request.parts, StartScrub())


async def get_scrub(request: AdminRequest) -> object:
    return await _ask_drives(request.parts, GetScrub())


ROUTES = [Route("POST", "scrub", start_scrub), Route("GET", "scrub", get_scrub)]
