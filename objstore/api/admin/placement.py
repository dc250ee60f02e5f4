"""A bucket's defaults for where its data goes and how it is read."""

from msgspec import Struct, structs

from objstore.access import authorize
from objstore.api.admin.routes import AdminRequest, Route
from objstore.errors import StoreError

_MAX_TIERS = 8


class BucketPlacement(Struct, forbid_unknown_fields=True):
    """What is left out stays as it is. An empty value goes back to the default."""

    bucket: str
    tiers: tuple[str, ...] | None = None
    chunk_bytes: int | None = None
    ack: int | None = None
    read_strategy: str | None = None


async def placement(request: AdminRequest) -> object:
    asked = structs.asdict(request.json(BucketPlacement))
    bucket = await request.parts.store.open(asked.pop("bucket"))
    changes = {name: value for name, value in asked.items() if value is not None}
    action = "s3:PutBucketPlacement" if changes else "s3:GetBucketPlacement"
    authorize(request.principal, action, bucket, context=request.http)
    if len(changes.get("tiers", ())) > _MAX_TIERS:
        raise StoreError("InvalidArgument", "name at most one tier for each replica")
    if changes:
        await bucket.configure(**changes)
    return {"bucket": bucket.entry.name} | {name: getattr(bucket.settings, name) for name in asked}


ROUTES = [Route("POST", "placement", placement, "key")]
