"""Local upload: makes an object of a file that the caller has linked into this node's spool."""

import re

from msgspec import Struct

from objstore.access import authorize
from objstore.api.admin.routes import AdminRequest, Route
from objstore.errors import StoreError
from objstore.model.chunks import WriteOptions
from objstore.model.objects import Attributes

_CONTENT_TYPE = re.compile(r"[ -~]{0,1024}")


class Adoption(Struct, forbid_unknown_fields=True):
    token: str
    bucket: str
    key: str
    content_type: str = ""
    ack: int = 0


async def get_spool(request: AdminRequest) -> object:
    parts = request.parts
    folder = str(parts.bodies.spool().folder)
    return {"node": parts.cluster.node_id, "folder": folder, "majority": _majority(request)}


def _majority(request: AdminRequest) -> int:
    return request.parts.cluster.replicas // 2 + 1


async def adopt(request: AdminRequest) -> object:
    parts, asked = request.parts, request.json(Adoption)
    bucket = await parts.store.open(asked.bucket)
    authorize(request.principal, "s3:PutObject", bucket, asked.key, context=request.http)
    parts.bodies.spool().path(asked.token)
    if not _CONTENT_TYPE.fullmatch(asked.content_type):
        raise StoreError("InvalidArgument", "a content type is up to 1,024 ASCII characters")
    # The caller is about to delete the file, so nothing less than a majority will do.
    ack = max(asked.ack or bucket.settings.ack, _majority(request))
    attributes = Attributes(asked.content_type, owner=request.principal.account)
    options = WriteOptions("local", ack=ack, spooled=asked.token)
    row = (await bucket.put(asked.key, b"", attributes, options=options)).row
    return {"size": row.size, "etag": row.etag}


ROUTES = [Route("GET", "spool", get_spool, "key"), Route("POST", "spool", adopt, "key")]
