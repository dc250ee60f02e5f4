import hashlib
import pickle
import random
import subprocess
import sys

import pytest

from objstore.client import Client, Placement, StoreError
from objstore.errors import SetupError

MIB = 1 << 20
ODD_KEYS = ["a b+c", "q?x=1#&<y>", "%2F", "a//b", "../up", "line\r\nbreak", "日本語😀", "dir/"]


def test_odd_keys_survive_every_operation(client, bucket, keys):
    for key in ODD_KEYS:
        client.put(bucket, key, key.encode())
        client.copy(bucket, key, bucket, f"copy/{key}")
        client.rename(bucket, f"copy/{key}", f"moved/{key}")
    client.rename_prefix(bucket, "moved/", "a & b/")
    assert [client.get(bucket, f"a & b/{key}").decode() for key in ODD_KEYS] == ODD_KEYS
    paged = [info.key for info in client.objects(bucket, page_size=3)]
    assert paged == sorted(ODD_KEYS + [f"a & b/{key}" for key in ODD_KEYS])
    client.delete_many(bucket, paged)
    assert keys() == []


def test_stat_gives_back_what_was_put(client, bucket):
    etag = client.put(bucket, "k", b"body", content_type="text/csv", metadata={"city": "Köln"})
    info = client.stat(bucket, "k")
    assert etag == info.etag == hashlib.md5(b"body").hexdigest()
    assert (info.size, info.content_type, info.metadata) == (4, "text/csv", {"city": "Köln"})


@pytest.mark.parametrize("span", [(2, 5), (8, None), (8, 99), (10, None), (50, 60), (4, 4)])
def test_ranges_are_slices(client, bucket, span):
    client.put(bucket, "k", b"0123456789")
    assert client.get(bucket, "k", *span) == b"0123456789"[slice(*span)]


def test_a_long_upload_goes_in_parts_to_the_pinned_node(client, bucket):
    body = random.Random(0).randbytes(11 * MIB)
    with client.writer(bucket, "k", part_bytes=5 * MIB, placement=Placement("n2")) as upload:
        for start in range(0, len(body), 3 * MIB):
            upload.write(body[start : start + 3 * MIB])
    assert client.get(bucket, "k") == body
    assert [chunk.replicas[0].node for chunk in client.locations(bucket, "k")] == ["n2"] * 3


def test_an_upload_that_ends_in_an_error_leaves_the_old_object(client, bucket):
    client.put(bucket, "k", b"old")
    with pytest.raises(ZeroDivisionError), client.writer(bucket, "k", part_bytes=5 * MIB) as upload:
        upload.write(bytes(6 * MIB))
        raise ZeroDivisionError
    client.writer(bucket, "k").write(b"never closed")
    assert client.get(bucket, "k") == b"old"
    assert list(client.uploads(bucket)) == []


def test_refusals_carry_their_code(client, bucket):
    client.put(bucket, "k", b"")
    client.put(bucket, "other", b"")
    refusals = {
        "NoSuchKey": lambda: client.get(bucket, "missing"),
        "NoSuchBucket": lambda: client.put("no-such-bucket", "k", bytes(8 * MIB)),
        "PreconditionFailed": lambda: client.rename(bucket, "k", "other", overwrite=False),
        "InvalidArgument": lambda: client.delete(bucket, ""),
    }
    for code, refused in refusals.items():
        with pytest.raises(StoreError) as caught:
            refused()
        assert caught.value.code == code


def test_a_path_is_not_taken_for_a_bucket(client, bucket):
    client.put(bucket, "k", b"kept")
    for call in (client.create_bucket, client.delete_bucket):
        with pytest.raises(StoreError, match="not the name of a bucket"):
            call(f"{bucket}/k")
    assert client.get(bucket, "k") == b"kept"


def test_a_range_from_the_end_is_refused(client, bucket):
    client.put(bucket, "k", b"0123456789")
    for span in ((-3, None), (0, -3)):
        with pytest.raises(StoreError, match="from the start"):
            client.get(bucket, "k", *span)


def test_a_pickled_client_works(client, bucket):
    pickle.loads(pickle.dumps(client)).put(bucket, "k", b"v")
    assert client.get(bucket, "k") == b"v"


def test_tls_needs_the_authority(tls_cluster):
    key = tls_cluster.access_key, tls_cluster.secret_key
    bucket = tls_cluster.new_bucket()
    trusting = Client(tls_cluster.url(), *key, tls_cluster.ca_file)
    trusting.put(bucket, "k", b"v")
    assert trusting.get(bucket, "k") == b"v"
    with pytest.raises(SetupError, match="OBJSTORE_CA_FILE"):
        Client(tls_cluster.url(), *key).buckets()


@pytest.mark.parametrize("endpoint", ["localhost:9000", "ftp://h", "http://h:x", "http://h/path"])
def test_a_malformed_endpoint_is_named(endpoint):
    with pytest.raises(SetupError, match="http://host:9000"):
        Client(endpoint, "key", "secret")


def test_importing_the_client_loads_no_heavy_library():
    code = "import sys, objstore.client; print({'pyarrow', 'fsspec', 'aiohttp'} & {*sys.modules})"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
