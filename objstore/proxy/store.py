"""Where every request for a bucket starts."""

from typing import Any

from objstore.catalog.buckets import GetSettings, SealBucket
from objstore.catalog.groups import Groups
from objstore.cluster.cluster import Cluster
from objstore.errors import StoreError
from objstore.model.buckets import BucketEntry, View
from objstore.proxy.bodies import Bodies
from objstore.proxy.bucket import Bucket
from objstore.proxy.views import ViewBucket
from objstore.rpc import Rpc


class Store:
    def __init__(self, rpc: Rpc, groups: Groups, cluster: Cluster, bodies: Bodies) -> None:
        self.rpc = rpc
        self.groups = groups
        self.cluster = cluster
        self.bodies = bodies

    async def open(self, name: str) -> Bucket:
        """The bucket as it is now. Open it once per request.

        This is the request's one round with the shard's leader: what the bucket reads afterwards
        is at least as new, so it needs no round of its own.
        """
        entry = await self.cluster.bucket(name)
        while entry:
            if bucket := await self._open(entry):
                return bucket
            # Sealed. Either our copy of the name is stale, or a deletion stopped halfway.
            await self.cluster.remove_bucket(entry)
            sealed, entry = entry, await self.cluster.bucket(name, fresh=True)
            if entry and entry.id == sealed.id:
                break
        raise StoreError("NoSuchBucket", "the bucket does not exist", {"BucketName": name})

    async def _open(self, entry: BucketEntry) -> Bucket | None:
        session = self.groups.session(entry.shard)
        try:
            settings = await session.read(GetSettings(entry.id))
        except StoreError as error:
            if error.code == "NoSuchBucket":
                return None
            raise
        if entry.view is None:
            return Bucket(self, entry, settings, session)
        source = await self.cluster.bucket(entry.view.source)
        if source is None or source.id != entry.view.source_id:
            source = await self.cluster.bucket(entry.view.source, fresh=True)
        opened = await self._open(source) if source and source.id == entry.view.source_id else None
        return ViewBucket(self, entry, settings, session, opened)

    async def create_bucket(
        self, name: str, owner: str, view: View | None = None, **settings: Any
    ) -> Bucket:
        """`settings` are as for `Bucket.configure`. The API has checked the name."""
        try:
            await self.cluster.add_bucket(name, owner, view)
        except StoreError as error:
            if error.status != 409 or await self._exists(name):
                raise
            await self.cluster.add_bucket(name, owner, view)
        bucket = await self.open(name)
        if settings:
            try:
                await bucket.configure(**settings)
            except StoreError as error:
                if error.status < 500:
                    await self.delete_bucket(bucket)
                raise
        return bucket

    async def delete_bucket(self, bucket: Bucket) -> None:
        # Seal first: a node with a stale copy of the name can then never write into the bucket.
        await self.groups.submit(bucket.entry.shard, SealBucket(bucket.entry.id))
        await self.cluster.remove_bucket(bucket.entry)

    async def _exists(self, name: str) -> bool:
        try:
            await self.open(name)
        except StoreError as error:
            if error.code == "NoSuchBucket":
                return False
            raise
        return True
