"""What can be done with one bucket. Callers have authorized the request already."""

from __future__ import annotations

import builtins
from collections.abc import AsyncGenerator
from typing import TYPE_CHECKING, Any, TypeVar

from objstore.catalog.attributes import AmendObject
from objstore.catalog.buckets import ConfigureBucket, GetUsage
from objstore.catalog.listing import ListObjects, ListVersions
from objstore.catalog.messages import Command, Query
from objstore.catalog.objects import DeleteObjects, GetObject, GetParts
from objstore.catalog.renames import RenameObject, RenamePrefix
from objstore.errors import StoreError
from objstore.model.buckets import BucketEntry, BucketSettings, Usage
from objstore.model.chunks import WriteOptions
from objstore.model.limits import check_key
from objstore.model.objects import (
    ALWAYS,
    Attributes,
    Conditions,
    Deleted,
    Deletion,
    Listing,
    Location,
    Part,
    Row,
    Stored,
    VersionListing,
)
from objstore.proxy import reading, writing
from objstore.proxy.bodies import check_strategy
from objstore.proxy.filtering import list_where
from objstore.proxy.uploads import Uploads
from objstore.proxy.writing import NO_OPTIONS, Body, ChecksumAtEnd

if TYPE_CHECKING:
    from objstore.catalog.groups import Session
    from objstore.proxy.store import Store

R = TypeVar("R")


class Bucket:
    source: Bucket | None = None  # What a view shows. None too when a view's source is gone.

    def __init__(
        self,
        store: Store,
        entry: BucketEntry,
        settings: BucketSettings,
        session: Session,
        fetched: Stored | None = None,
    ) -> None:
        self.store = store
        self.entry = entry
        self.settings = settings
        self.session = session
        self._fetched = fetched  # Answers the first lookup, if that is for its key.

    @property
    def uploads(self) -> Uploads:
        return Uploads(self)

    def check_writable(self) -> None:
        """Raises for a view."""

    async def submit(self, command: Command[R]) -> R:
        self.check_writable()
        return await self.session.submit(command)

    async def query(self, query: Query[R]) -> R:
        return await self.session.read(query)

    async def configure(self, **changes: Any) -> None:
        """Sets fields of BucketSettings. `metadata` and `documents` merge; None removes a name."""
        check_strategy(changes.get("read_strategy", ""))
        placement = {
            name: changes[name] for name in changes.keys() & {"chunk_bytes", "ack", "tiers"}
        }
        self.store.bodies.check(WriteOptions(**placement))
        self.settings = await self.session.submit(ConfigureBucket(self.entry.id, changes))

    async def usage(self) -> Usage:
        return await self.query(GetUsage(self.entry.id))

    async def lookup(self, key: str, version: str | None = None) -> Stored:
        """The error for a delete marker has the details DeleteMarker and VersionId."""
        fetched, self._fetched = self._fetched, None
        if fetched and fetched.key == key and version is None:
            return fetched
        check_key(key)
        return await self.session.read(GetObject(self.entry.id, key, version))

    def read(
        self, stored: Stored, start: int = 0, stop: int | None = None, strategy: str = ""
    ) -> AsyncGenerator[bytes, None]:
        """Verified bytes. A small object's are also at hand as `stored.blob.inline`."""
        stop = stored.row.size if stop is None else min(stop, stored.row.size)
        return reading.read(self, stored, start, stop, strategy or self.settings.read_strategy)

    async def parts(self, stored: Stored) -> builtins.list[Part]:
        return await self.query(GetParts(stored.row.blob)) if stored.blob.parts else []

    async def locations(self, stored: Stored) -> builtins.list[Location]:
        return await reading.locations(self, stored)

    async def list(
        self,
        prefix: str = "",
        delimiter: str = "",
        after: str = "",
        limit: int = 1000,
        *,
        before: str = "",
        reverse: bool = False,
        where: str = "",
    ) -> Listing:
        query = ListObjects(self.entry.id, prefix, delimiter, after, limit, before, reverse)
        return await (list_where(self, query, where) if where else self.query(query))

    async def list_versions(
        self,
        prefix: str = "",
        delimiter: str = "",
        after: str = "",
        after_version: str = "",
        limit: int = 1000,
        *,
        before: str = "",
    ) -> VersionListing:
        query = ListVersions(self.entry.id, prefix, delimiter, after, after_version, limit, before)
        return await self.query(query)

    async def put(
        self,
        key: str,
        body: Body,
        attributes: Attributes,
        *,
        when: Conditions = ALWAYS,
        options: WriteOptions = NO_OPTIONS,
        md5: str | None = None,
        checksum: ChecksumAtEnd | None = None,
    ) -> Stored:
        """Stores nothing if the body raises, or its MD5 (in hex) is not `md5`."""
        check_key(key)
        self.check_writable()
        return await writing.put(self, key, body, attributes, when, options, md5, checksum)

    async def copy(
        self,
        key: str,
        source: Bucket,
        stored: Stored,
        attributes: Attributes,
        *,
        when: Conditions = ALWAYS,
        options: WriteOptions = NO_OPTIONS,
        checksum_algorithm: str = "",
    ) -> Stored:
        """Copies `stored`, which `source` looked up, to `key` without writing its data again."""
        check_key(key)
        self.check_writable()
        return await writing.copy(
            self, key, source.source or source, stored, attributes, when, options,
            checksum_algorithm,
        )  # fmt: skip

    async def amend(
        self,
        key: str,
        version: str | None = None,
        *,
        when: Conditions = ALWAYS,
        touch: bool = False,
        bypass_governance: bool = False,
        **changes: Any,
    ) -> Row:
        """Replaces fields of the object's Attributes. `touch` is as for AmendObject."""
        check_key(key)
        return await self.submit(
            AmendObject(self.entry.id, key, version, changes, when, touch, bypass_governance)
        )

    async def delete(
        self,
        key: str,
        version: str | None = None,
        *,
        when: Conditions = ALWAYS,
        owner: str = "",
        bypass_governance: bool = False,
    ) -> Deleted:
        """A key that does not exist is no error, unless `when` asks for a match."""
        [deleted] = await self.delete_many(
            [Deletion(key, version, when)], owner=owner, bypass_governance=bypass_governance
        )
        if deleted.error:
            raise StoreError(*deleted.error, {"Key": key})
        return deleted

    async def delete_many(
        self,
        deletions: builtins.list[Deletion],
        *,
        owner: str = "",
        bypass_governance: bool = False,
    ) -> builtins.list[Deleted]:
        for deletion in deletions:
            check_key(deletion.key)
        owner = owner or self.entry.owner
        return await self.submit(DeleteObjects(self.entry.id, deletions, owner, bypass_governance))

    async def rename(
        self,
        source: str,
        target: str,
        *,
        when: Conditions = ALWAYS,
        source_when: Conditions = ALWAYS,
        token: str = "",
    ) -> None:
        check_key(source)
        check_key(target)
        await self.submit(RenameObject(self.entry.id, source, target, when, source_when, token))

    async def rename_prefix(self, source: str, target: str, *, overwrite: bool = False) -> int:
        """How many keys moved. A target key that exists is a 409, unless `overwrite` is set."""
        check_key(source)
        if target:
            check_key(target)
        return await self.submit(RenamePrefix(self.entry.id, source, target, overwrite))
