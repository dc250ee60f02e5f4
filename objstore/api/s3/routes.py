"""Every S3 operation, by method, level and subresource. What is not here answers 501."""

from collections.abc import Awaitable, Callable
from typing import NamedTuple

from objstore.api.http import Response
from objstore.api.s3 import (
    acls,
    buckets,
    controls,
    cors,
    deletes,
    extras,
    form_uploads,
    lifecycle,
    listings,
    locks,
    reads,
    sts,
    tagging,
    uploads,
    writes,
)
from objstore.api.s3.request import S3Request
from objstore.errors import StoreError


class Route(NamedTuple):
    handler: Callable[[S3Request], Awaitable[Response]]
    parameters: str = ""  # What it takes in the query, besides its subresource.
    opens_bucket: bool = True


_LISTING = "prefix delimiter encoding-type"
READ = Route(reads.get_object, "versionId partNumber")

ROUTES: dict[tuple[str, str, str], Route] = {
    ("GET", "service", ""): Route(buckets.list_buckets),
    ("GET", "service", "Action"): Route(sts.call),
    ("POST", "service", ""): Route(sts.call),
    ("POST", "service", "Action"): Route(sts.call, sts.PARAMETERS),
    ("PUT", "bucket", ""): Route(buckets.create_bucket, opens_bucket=False),
    ("HEAD", "bucket", ""): Route(buckets.head_bucket),
    ("DELETE", "bucket", ""): Route(buckets.delete_bucket),
    ("GET", "bucket", "location"): Route(buckets.get_location),
    ("GET", "bucket", "versioning"): Route(buckets.get_versioning),
    ("PUT", "bucket", "versioning"): Route(buckets.put_versioning),
    ("GET", "bucket", ""): Route(listings.list_objects, f"{_LISTING} marker start-after where"),
    ("GET", "bucket", "versions"): Route(listings.list_versions, f"{_LISTING} version-id-marker"),
    ("GET", "bucket", "uploads"): Route(listings.list_uploads, f"{_LISTING} upload-id-marker"),
    ("POST", "bucket", ""): Route(form_uploads.post_object),
    ("POST", "bucket", "delete"): Route(deletes.delete_objects),
    ("GET", "bucket", "acl"): Route(acls.get_bucket_acl),
    ("PUT", "bucket", "acl"): Route(acls.put_bucket_acl),
    ("GET", "bucket", "policy"): Route(controls.get_policy),
    ("PUT", "bucket", "policy"): Route(controls.put_policy),
    ("DELETE", "bucket", "policy"): Route(controls.POLICY.delete),
    ("GET", "bucket", "policyStatus"): Route(controls.get_policy_status),
    ("GET", "bucket", "publicAccessBlock"): Route(controls.BLOCK.get),
    ("PUT", "bucket", "publicAccessBlock"): Route(controls.BLOCK.put),
    ("DELETE", "bucket", "publicAccessBlock"): Route(controls.BLOCK.delete),
    ("GET", "bucket", "ownershipControls"): Route(controls.get_ownership),
    ("PUT", "bucket", "ownershipControls"): Route(controls.put_ownership),
    ("DELETE", "bucket", "ownershipControls"): Route(controls.OWNERSHIP.delete),
    ("GET", "bucket", "cors"): Route(cors.RULES.get),
    ("PUT", "bucket", "cors"): Route(cors.RULES.put),
    ("DELETE", "bucket", "cors"): Route(cors.RULES.delete),
    ("GET", "bucket", "lifecycle"): Route(lifecycle.RULES.get),
    ("PUT", "bucket", "lifecycle"): Route(lifecycle.RULES.put),
    ("DELETE", "bucket", "lifecycle"): Route(lifecycle.RULES.delete),
    ("GET", "bucket", "tagging"): Route(tagging.OF_BUCKET.get),
    ("PUT", "bucket", "tagging"): Route(tagging.OF_BUCKET.put),
    ("DELETE", "bucket", "tagging"): Route(tagging.OF_BUCKET.delete),
    ("GET", "bucket", "object-lock"): Route(locks.get_configuration),
    ("PUT", "bucket", "object-lock"): Route(locks.put_configuration),
    ("GET", "bucket", "placement"): Route(extras.get_placement),
    ("PUT", "bucket", "placement"): Route(extras.put_placement),
    ("POST", "bucket", "rename"): Route(extras.rename_prefix, "from to overwrite"),
    ("GET", "object", ""): READ,
    ("HEAD", "object", ""): READ,
    ("GET", "object", "attributes"): Route(reads.get_attributes, "versionId"),
    ("PUT", "object", ""): Route(writes.put_object),
    ("DELETE", "object", ""): Route(deletes.delete_object, "versionId"),
    ("POST", "object", "uploads"): Route(uploads.create),
    ("PUT", "object", "uploadId"): Route(uploads.put_part, "partNumber"),
    ("GET", "object", "uploadId"): Route(uploads.list_parts, "part-number-marker"),
    ("POST", "object", "uploadId"): Route(uploads.complete),
    ("DELETE", "object", "uploadId"): Route(uploads.abort),
    ("GET", "object", "acl"): Route(acls.get_object_acl, "versionId"),
    ("PUT", "object", "acl"): Route(acls.put_object_acl, "versionId"),
    ("GET", "object", "tagging"): Route(tagging.get_tags, "versionId"),
    ("PUT", "object", "tagging"): Route(tagging.put_tags, "versionId"),
    ("DELETE", "object", "tagging"): Route(tagging.delete_tags, "versionId"),
    ("GET", "object", "retention"): Route(locks.get_retention, "versionId"),
    ("PUT", "object", "retention"): Route(locks.put_retention, "versionId"),
    ("GET", "object", "legal-hold"): Route(locks.get_legal_hold, "versionId"),
    ("PUT", "object", "legal-hold"): Route(locks.put_legal_hold, "versionId"),
    ("GET", "object", "locations"): Route(extras.locations, "versionId"),
    ("PUT", "object", "renameObject"): Route(extras.rename_object),
}
_SUBRESOURCES = frozenset(subresource for _, _, subresource in ROUTES)
_METHODS = frozenset(method for method, _, _ in ROUTES)
_OF_SIGNATURES = ("AWSAccessKeyId", "Signature", "Expires", "content-type", "content-md5")
_MAY_BE_EMPTY = ("key-marker", "continuation-token", "fetch-owner", "prefix", "bucket-region")


def find(method: str, bucket: str, key: str, query: dict[str, str]) -> Route:
    level = "object" if key else "bucket" if bucket else "service"
    subresource = next((name for name in query if name in _SUBRESOURCES), "") if query else ""
    route = ROUTES.get((method, level, subresource))
    if key and not bucket:
        raise StoreError("InvalidURI", "The path names no bucket.")
    if route is None and (not query or method not in _METHODS):
        raise StoreError("MethodNotAllowed", f"{method} is not allowed on this {level}.")
    if route is None:
        raise _unbuilt(method, subresource or next(iter(query)))
    for name, value in query.items():
        if name != subresource and not _is_harmless(method, route, name, value):
            raise _unbuilt(method, name)
    return route


def _is_harmless(method: str, route: Route, name: str, value: str) -> bool:
    if name[:2] in ("x-", "X-") or name in _OF_SIGNATURES or name in route.parameters.split():
        return True
    # A write with an unknown parameter may mean something else altogether. A read can have one
    # to get past a cache, but a bare word is a subresource.
    if method not in ("GET", "HEAD") or name in _SUBRESOURCES or name == "where":
        return False
    return (
        bool(value)
        or name in _MAY_BE_EMPTY
        or name.startswith(("max-", "response-"))
        or name.isdigit()
    )


def _unbuilt(method: str, name: str) -> StoreError:
    return StoreError("NotImplemented", f"{method} with ?{name[:80]} is not implemented.")
