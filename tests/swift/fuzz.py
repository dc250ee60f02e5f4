"""Fuzzes the Swift API's parsers with atheris. A parser may refuse its input, and nothing worse.

python -m tests.swift.fuzz -max_total_time=60
"""

import asyncio
import bz2
import contextlib
import gzip
import sys
import tarfile
import tempfile
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["objstore.api", "objstore.access"]):
    from objstore.access import container_acl
    from objstore.api.swift import (
        container_settings,
        deleting,
        formats,
        listings,
        manifests,
        metadata,
        request,
        signatures,
        tar,
        tokens,
    )

from objstore.api.http import query_pairs
from objstore.errors import StoreError
from objstore.model.buckets import BucketSettings
from objstore.model.identity import STRANGER
from tests.swift.test_bulk import archive_of

_LOOP = asyncio.new_event_loop()


def text_of(data):
    return data.decode(errors="replace")


def read_archive(data, kind="tar"):
    async def stream():
        for start in range(0, len(data), 700):
            yield data[start : start + 700]

    async def read():
        async for member in tar.members(stream(), kind):
            assert sum([len(piece) async for piece in member.content]) == member.size

    _LOOP.run_until_complete(read())


def read_mended_archive(data):
    """Mends each header's checksum, which would otherwise stop almost every mutation."""
    blocks = bytearray(data)
    for start in range(0, len(blocks) - 511, 512):
        if blocks[start + 257 : start + 262] == b"ustar":
            blocks[start + 148 : start + 156] = b" " * 8
            blocks[start + 148 : start + 155] = b"%06o\0" % sum(blocks[start : start + 512])
    read_archive(bytes(blocks))


def read_manifest(data):
    for claim in manifests.parse_claims(data):
        start, stop = manifests.span_in(claim.range, 1000)
        assert 0 <= start < stop <= 1000


def read_acl(data):
    acl, _, referer = text_of(data).partition("\n")
    stored = container_acl.normalize(container_acl.READ_ACL, acl)
    assert container_acl.normalize(container_acl.READ_ACL, stored) == stored
    settings = BucketSettings(documents={container_acl.READ_ACL: stored})
    if container_acl.grants(settings, STRANGER, "s3:GetObject", referer):
        assert container_acl.is_public(settings)


def read_headers(data):
    headers = dict(line.partition(": ")[::2] for line in text_of(data).split("\n"))
    assert 0 <= metadata.attributes_in(headers).expires_ms < 2**63
    container_settings.changes_in(headers, BucketSettings())
    formats.choose_format(None, headers.get("accept"), formats.ALL_FORMATS)


def read_url(data):
    path, _, raw_query = text_of(data).partition("?")
    query = dict(query_pairs(raw_query))
    request.split_url("/v1/" + path)
    listings.window_in(query).bounds()
    tokens.parse_token(query.get("token", ""))
    signatures.parse_signature(query.get("sig", ""))
    signatures.parse_expiry(query.get("expires", ""))


_SMALL = archive_of({"é" * 60: b"data"}, attributes={"size": "4"})[:4096]
# Each target with a valid input to start from.
TARGETS = [
    (read_mended_archive, _SMALL),
    (read_mended_archive, archive_of({"n" * 120: b"data"}, tarfile.GNU_FORMAT)[:4096]),
    (lambda data: read_archive(data, "tar.gz"), gzip.compress(_SMALL)),
    (lambda data: read_archive(data, "tar.bz2"), bz2.compress(_SMALL)),
    (read_manifest, b'[{"path":"/c/o","etag":"e","size_bytes":5,"range":"1-2"},{"data":"QQ=="}]'),
    (deleting.parse_names, b"c/o%20x\r\n/c\n"),
    (read_acl, b".r:*.a.com, .ref:-b.com,.rlistings,a:b\nhttp://x.a.com/"),
    (
        read_headers,
        b"x-delete-after: 5\nx-object-manifest: c/p\nx-object-meta-a: 1\naccept: */*;q=1",
    ),
    (
        read_headers,
        b"x-container-meta-quota-bytes: 5\nx-history-location: c\nx-versions-enabled: f",
    ),
    (read_url, b"AUTH_a/c/o?limit=5&token=AUTH_tk61_1_0&sig=sha1:QQ&expires=2999-01-01T00:00:00Z"),
]


def one_input(data):
    with contextlib.suppress(StoreError):
        if data:
            TARGETS[data[0] % len(TARGETS)][0](data[1:])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as corpus:
        for number, (target, seed) in enumerate(TARGETS):
            target(seed)
            Path(corpus, str(number)).write_bytes(bytes([number]) + seed)
        atheris.Setup([*sys.argv, "-timeout=10", "-rss_limit_mb=1024", corpus], one_input)
        atheris.Fuzz()
